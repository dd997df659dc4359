//! The handler of a group on the acyclic thread: parameters, an operator's commands, and diagnosis.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use pnrt_protocol::device::{RecordAccess, Refusal};
use pnrt_protocol::model::{Direction, Plugged};
use pnrt_protocol::wire::status::Error;

use super::cyclic::CyclicGroup;
use super::event::CyclicEvent;
use super::{
    Cause, Causes, ChannelEvent, ChannelGroup, ChannelSetup, Mode, Operation, Parameters, Profile,
    Reason, SUBSLOT, Scale, Wire,
};
use crate::{AcyclicHandler, AcyclicQueues, CyclicHandler, ModuleContext, ModuleEvent};

/// The events that can wait for the acyclic thread, for a group and for each of its channels.
const EVENTS: (usize, usize) = (1024, 16);

/// All that is set for a channel now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    /// From the configuration or a controller.
    pub parameters: Parameters,
    /// When they last changed, or else when the group was first plugged.
    pub changed: Option<SystemTime>,
    /// From an operator.
    pub operation: Operation,
    /// It follows from the parameters.
    pub scale: Scale,
}

impl Settings {
    fn new(group: &ChannelGroup, setup: &ChannelSetup, parameters: Parameters) -> Self {
        Self {
            parameters,
            changed: None,
            operation: Operation::new(parameters.substitute_value),
            scale: Scale::new(parameters.signal_type, group.value_type, setup.range.as_ref()),
        }
    }

    /// The process value of a signal, not yet fitted to its type.
    pub(super) fn value(&self, signal: f64) -> f64 {
        match self.parameters.signal_type.is_digital() {
            true => ((signal >= 0.5) != self.parameters.inversion).into(),
            false => self.scale.value(signal),
        }
    }
}

/// What other threads see of a group.
#[derive(Clone, Debug)]
pub struct Summary {
    /// By channel number.
    pub channels: Arc<Vec<Settings>>,
    /// The events that have come and not gone, by channel and cause, each with its time.
    pub active: BTreeMap<(u16, Cause), (SystemTime, ChannelEvent)>,
}

/// What an operator can have a group do: one change for all of some channels, or for none.
#[derive(Clone, Debug, PartialEq)]
pub struct Command {
    /// The numbers of the channels.
    pub numbers: Range<u16>,
    /// What is set for them.
    pub change: Change,
}

/// What an operator can set for a PA channel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Change {
    Mode(Mode),
    ManualValue(f64),
    Simulation(bool),
    SimulationValue(f64, u8),
}

/// What is wrong with a [`Command`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    /// It is no PA channel of this group.
    Channel,
    /// It is not finite, or more than an output can drive.
    Value,
    /// The table of the group's status mode does not list it.
    Status,
}

/// The [`AcyclicHandler`] of a [`ChannelGroup`]. It raises [`ChannelEvent`]s, has a [`Summary`], and
/// stores nothing: no value stays forced over a restart.
#[derive(Debug)]
pub(super) struct Channels {
    queues: AcyclicQueues<CyclicGroup, CyclicEvent>,
    group: Arc<ChannelGroup>,
    wires: Vec<Wire>,
    summary: Arc<Summary>,
}

impl Channels {
    pub(super) fn new(group: Arc<ChannelGroup>) -> Self {
        let channels = group.channels.iter().map(|it| Settings::new(&group, it, it.parameters));
        let summary = Summary { channels: Arc::new(channels.collect()), active: BTreeMap::new() };
        let wires = [Direction::Input, Direction::Output].map(|side| group.wires(side)).concat();
        Self { queues: AcyclicQueues::default(), group, wires, summary: Arc::new(summary) }
    }

    fn operate(
        &mut self,
        context: &mut dyn ModuleContext,
        Command { numbers, change }: Command,
    ) -> Result<(), Invalid> {
        let Profile::Pa(mode) = self.group.profile else { return Err(Invalid::Channel) };
        let mut channels = Vec::clone(&self.summary.channels);
        for number in numbers {
            let Settings { operation, scale, .. } =
                channels.get_mut(usize::from(number)).ok_or(Invalid::Channel)?;
            let range = match self.group.kind(number).direction {
                Direction::Input => self.group.value_type.range(),
                Direction::Output => scale.output_range(),
            };
            let checked = |value| match range.contains(&value) {
                true => Ok(self.group.value_type.fit(value)),
                false => Err(Invalid::Value),
            };
            match change {
                Change::Mode(mode) => operation.mode = mode,
                Change::ManualValue(value) => operation.manual_value = checked(value)?,
                Change::Simulation(is_on) => operation.simulation = is_on,
                Change::SimulationValue(value, status) => {
                    operation.simulation_value = checked(value)?;
                    mode.listed(status).ok_or(Invalid::Status)?;
                    operation.simulation_status = status;
                }
            }
        }
        self.apply(context, channels);
        Ok(())
    }

    /// Hands other settings to the cyclic handler.
    fn apply(&mut self, context: &mut dyn ModuleContext, channels: Vec<Settings>) {
        if channels != *self.summary.channels {
            let mut channels = Arc::new(channels);
            Arc::make_mut(&mut self.summary).channels = channels.clone();
            self.queues
                .in_cycle(context, move |it| std::mem::swap(&mut it.settings, &mut channels));
        }
    }

    fn set_parameters(&mut self, context: &mut dyn ModuleContext, new: Vec<(u16, Parameters)>) {
        let mut channels = Vec::clone(&self.summary.channels);
        for (number, parameters) in new {
            let index = usize::from(number);
            let (setup, old) = (&self.group.channels[index], channels[index]);
            if old.parameters != parameters {
                let (changed, operation) = (Some(context.time()), old.operation);
                channels[index] = Settings {
                    changed,
                    operation,
                    ..Settings::new(&self.group, setup, parameters)
                };
            }
        }
        self.apply(context, channels);
    }

    /// Makes `causes` be what stands on a channel. What goes is told before what comes.
    fn set_causes(
        &mut self,
        context: &mut dyn ModuleContext,
        time: SystemTime,
        channel: u16,
        causes: Causes,
    ) {
        let Summary { channels, active } = Arc::make_mut(&mut self.summary);
        let mut tell = |event: ChannelEvent| {
            event.diagnosis.inspect(|it| context.diagnose(SUBSLOT, *it, event.appears()));
            context.raise(time, ModuleEvent::RemoteIo(event));
        };
        for cause in Cause::ALL.into_iter().filter(|cause| !causes.has(*cause)) {
            let Some((_, event)) = active.remove(&(channel, cause)) else { continue };
            let mut alike = Cause::ALL.into_iter().filter(|it| it.severity() == cause.severity());
            let reason = match alike.any(|other| active.contains_key(&(channel, other))) {
                true => Reason::DisappearsOthersRemain,
                false => Reason::Disappears,
            };
            tell(ChannelEvent { reason, ..event });
        }
        for cause in Cause::ALL.into_iter().filter(|cause| causes.has(*cause)) {
            active.entry((channel, cause)).or_insert_with(|| {
                let policy = channels[usize::from(channel)].parameters.policy;
                let event = ChannelEvent::appearing(&self.group, channel, cause, policy);
                tell(event);
                (time, event)
            });
        }
    }
}

impl AcyclicHandler for Channels {
    fn cyclic_handler(&mut self) -> Box<dyn CyclicHandler> {
        let (group, settings) = (self.group.clone(), self.summary.channels.clone());
        let queues = self.queues.connect(EVENTS.0 + EVENTS.1 * settings.len());
        Box::new(CyclicGroup::new(group, queues, settings, &self.wires))
    }

    fn summary(&self) -> Option<crate::Summary> {
        Some(crate::Summary::RemoteIo(self.summary.clone()))
    }

    fn command(&mut self, context: &mut dyn ModuleContext, command: crate::Command) {
        if let crate::Command::RemoteIo(command, reply) = command {
            _ = reply.send(self.operate(context, command));
        }
    }

    fn plugged(&mut self, context: &mut dyn ModuleContext, submodules: &[Plugged]) {
        let time = context.time();
        if submodules.is_empty() {
            self.group
                .all()
                .for_each(|number| self.set_causes(context, time, number, Causes::default()));
            // The device forgets the records of a submodule that goes.
            return self.parameterized(context, SUBSLOT, &BTreeSet::new());
        }
        // The first cycle can have reported before there was a submodule to diagnose.
        let diagnoses = self.summary.active.values().filter_map(|(_, event)| event.diagnosis);
        diagnoses.for_each(|diagnosis| context.diagnose(SUBSLOT, diagnosis, true));
        let channels = Arc::make_mut(&mut Arc::make_mut(&mut self.summary).channels);
        channels.iter_mut().for_each(|settings| _ = settings.changed.get_or_insert(time));
    }

    fn take_events(&mut self, context: &mut dyn ModuleContext) -> bool {
        let events = self.queues.take_events(context);
        events.iter().for_each(|(time, it)| self.set_causes(context, *time, it.channel, it.causes));
        !events.is_empty()
    }

    fn write_record(
        &mut self,
        context: &mut dyn ModuleContext,
        access: RecordAccess,
        data: &[u8],
    ) -> Option<Result<(), Refusal>> {
        self.group.indices().contains(&access.index).then(|| {
            let numbers = self.group.in_record(access.index);
            let new = numbers.map(|number| Ok((number, self.group.parameters_in(number, data)?)));
            let new = new.collect::<Result<_, String>>();
            self.set_parameters(
                context,
                new.map_err(|it| Refusal::new(Error::INVALID_PARAMETER, it))?,
            );
            Ok(())
        })
    }

    fn parameterized(&mut self, context: &mut dyn ModuleContext, _: u16, written: &BTreeSet<u16>) {
        let group = &self.group;
        let unwritten = group.indices().filter(|index| !written.contains(index));
        let numbers = unwritten.flat_map(|index| group.in_record(index));
        let configured = numbers.map(|n| (n, group.channels[usize::from(n)].parameters)).collect();
        self.set_parameters(context, configured);
    }

    fn reset(&mut self, context: &mut dyn ModuleContext) {
        self.parameterized(context, SUBSLOT, &BTreeSet::new());
        let released = self.summary.channels.iter().map(|settings| Settings {
            operation: Operation::new(settings.parameters.substitute_value),
            ..*settings
        });
        self.apply(context, released.collect());
    }
}
