//! The profile of a channel group, with its signal table.

use std::sync::Arc;

use pnrt_protocol::model::{Direction, Submodule};

use super::acyclic::Channels;
use super::{Cause, ChannelGroup, ChannelValues, Parameters, ProcessValue, Scale, ValueType};
use crate::signal::{Annotation, Kind, Quality, Reading, Signal, SubmoduleData, Visibility};
use crate::{AcyclicHandler, Companion, SubmoduleProfile, Summary};

/// The bit that all good status bytes of PA have.
const PA_GOOD: u32 = 0x80;

/// The submodule of a [`ChannelGroup`].
#[derive(Clone, Debug)]
pub struct GroupProfile {
    /// Its channels.
    pub group: Arc<ChannelGroup>,
    /// Whether they are the device's own. Only then are there decoded values, which are one
    /// [`ChannelValues`] for each channel.
    pub has_terminals: bool,
    /// The units and scales that a tap's configuration gives them.
    pub annotations: Vec<Annotation>,
}

impl GroupProfile {
    /// The process values by channel number, and those that are read back from the outputs.
    pub fn process_values(&self, submodule: &Submodule) -> [Vec<ProcessValue>; 2] {
        let mut values = ProcessValue::all(submodule, Direction::Input, self);
        let readbacks = values.split_off(self.group.inputs.into());
        values.extend(ProcessValue::all(submodule, Direction::Output, self));
        [values, readbacks]
    }

    /// What applications have of a channel: its terminal, or its process value if that cannot be seen.
    fn field_signal(&self, value: ProcessValue, parameters: &Parameters) -> Signal {
        let (group, number, signal_type) = (&self.group, value.wire.number, parameters.signal_type);
        let (setup, direction) = (&group.channels[usize::from(number)], value.wire.direction);
        let kind = if group.value_type.is_analog() { Kind::F64 } else { Kind::Bool };
        let unit = Some(signal_type.unit()).filter(|it| !it.is_empty()).unwrap_or(&setup.unit);
        let good = if group.profile.is_pa() { PA_GOOD } else { 1 };
        let level = move |signal: f64| match kind {
            Kind::Bool => (signal >= 0.5).into(),
            _ => signal,
        };
        let terminal = move |data: &SubmoduleData<'_>| {
            let values = data.value::<ChannelValues>(number);
            let Some(values) = values.filter(|it| it.signal_value.is_finite()) else {
                return Quality::NO_DATA.into();
            };
            let is_good = |_| (values.status & good != 0).then_some(()).ok_or(Quality::BAD);
            Reading::number(level(values.signal_value), data.provided(direction).and_then(is_good))
        };
        let signal = match self.has_terminals {
            true => Signal::decoded("", kind, unit, terminal),
            false => Signal::decoded("", kind, unit, move |data| value.reading(data)),
        };
        let substitute = parameters.substitute_value;
        let substitute = if parameters.inversion { 1.0 - substitute } else { substitute };
        let scale = Scale::new(signal_type, group.value_type, setup.range.as_ref());
        let is_output = direction == Direction::Output;
        Signal {
            range: signal_type.range(),
            is_writable: !is_output,
            visibility: Visibility::Applications,
            has_status: group.has_output_status(),
            substitute: if is_output { level(scale.signal(substitute)) } else { 0.0 },
            ..signal
        }
    }

    /// What servers have of a channel.
    fn process_signal(&self, value: ProcessValue, parameters: &Parameters) -> Signal {
        let setup = &self.group.channels[usize::from(value.wire.number)];
        let kind = match value.value_type() {
            ValueType::Boolean => Kind::Bool,
            analog => Kind::of(analog.data_type()),
        };
        let is_signal = kind == Kind::F32 && setup.range.is_none() && setup.unit.is_empty();
        let unit = if is_signal { parameters.signal_type.unit() } else { &setup.unit };
        let signal = Signal::decoded("", kind, unit, move |data| value.reading(data));
        Signal { range: setup.range.clone(), visibility: Visibility::Servers, ..signal }
    }
}

impl SubmoduleProfile for GroupProfile {
    /// The terminals lead the table, so that the index of each is its channel's number.
    fn signals(&self, submodule: &Submodule, summary: Option<&Summary>) -> Vec<Signal> {
        let settings = summary.cloned().and_then(Summary::remote_io);
        let [values, _] = self.process_values(submodule);
        let mut signals = Vec::new();
        for make in [Self::field_signal, Self::process_signal] {
            for ((index, value), setup) in values.iter().enumerate().zip(&self.group.channels) {
                // A controller can choose another signal type and substitute value.
                let set = settings.as_ref().and_then(|it| it.channels.get(index));
                signals.push(Signal {
                    name: self.group.channel_name(value.wire.number),
                    label: setup.label.clone(),
                    direction: value.wire.direction,
                    channel: Some(value.wire.number),
                    ..make(self, *value, set.map_or(&setup.parameters, |it| &it.parameters))
                });
            }
        }
        signals
    }

    fn value_words(&self) -> usize {
        let channels = if self.has_terminals { self.group.channels.len() } else { 0 };
        channels * size_of::<ChannelValues>() / size_of::<u64>()
    }

    fn acyclic_handler(&self) -> Option<Box<dyn AcyclicHandler>> {
        Some(Box::new(Channels::new(self.group.clone())))
    }

    fn channel(&self, number: u16) -> Option<(String, &str)> {
        let setup = self.group.channels.get(usize::from(number))?;
        Some((self.group.channel_name(number), &setup.label))
    }

    fn causes(&self, signal: &Signal, data: &SubmoduleData<'_>) -> Vec<&'static str> {
        let values = signal.channel.and_then(|number| data.value::<ChannelValues>(number));
        let causes = values.map(|it| it.causes).unwrap_or_default();
        Cause::ALL.into_iter().filter(|it| causes.has(*it)).map(Cause::text).collect()
    }

    fn companion(&self) -> Option<Companion<'_>> {
        Some(Companion::RemoteIo(self))
    }
}
