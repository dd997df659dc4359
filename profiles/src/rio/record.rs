//! The start-up records: each has a block of parameters for up to 32 channels, so that it fits
//! in one datagram. PLC projects store their layout, which must never change.

use std::ops::Range;

use pnrt_protocol::model::{DataType, Field, FieldType, ParameterRecord};

use super::{ChannelGroup, LONGEST_TIME, Parameter, Parameters, Policy, SignalType, ValueType};
use crate::config::word;

const FIRST_INDEX: u16 = 1;
const CHANNELS: u16 = 32;

impl ChannelGroup {
    /// The indices of the records.
    pub(super) fn indices(&self) -> Range<u16> {
        FIRST_INDEX..FIRST_INDEX + self.all().end.div_ceil(CHANNELS)
    }

    /// The channels in the record with one of the [indices](Self::indices).
    pub(super) fn in_record(&self, index: u16) -> Range<u16> {
        let start = (index - FIRST_INDEX) * CHANNELS;
        start..self.all().end.min(start + CHANNELS)
    }

    pub(super) fn records(&self) -> Vec<ParameterRecord> {
        let record = |index| {
            let numbers = self.in_record(index);
            let [first, last] = [numbers.start, numbers.end - 1].map(|n| self.channel_name(n));
            let data = vec![0; numbers.len() * self.block()];
            let mut record = ParameterRecord::new(index, format!("{first} to {last}"), data);
            for number in numbers {
                let parameters = &self.channels[usize::from(number)].parameters;
                for (parameter, field) in self.fields(number) {
                    record = record.with(field, parameters.get(parameter));
                }
            }
            record
        };
        self.indices().map(record).collect()
    }

    /// The parameters of a channel in its record's `data`, or what is wrong with them.
    pub(super) fn parameters_in(&self, number: u16, data: &[u8]) -> Result<Parameters, String> {
        let mut parameters = self.channels[usize::from(number)].parameters;
        for (parameter, field) in self.fields(number) {
            let value = field.read(data).filter(|value| field.allows(*value));
            value
                .and_then(|value| parameters.set(parameter, value.float()))
                .ok_or_else(|| format!("its {} is not allowed", field.name))?;
        }
        if parameters.low_limit > parameters.high_limit {
            return Err(format!("its {} low limit is above the high", self.channel_name(number)));
        }
        Ok(parameters)
    }

    /// The signal types that a channel can take in place of the configured one.
    pub fn signal_types(&self, number: u16) -> impl Iterator<Item = SignalType> {
        let setup = &self.channels[usize::from(number)];
        let family = |signal: SignalType| (signal.is_digital(), signal.range().is_some());
        let own = family(setup.parameters.signal_type);
        let has_sign = setup.range.is_some() || *self.value_type.range().start() < 0.0;
        SignalType::ALL.into_iter().filter(move |&signal| {
            family(signal) == own && (has_sign || signal != SignalType::VoltagePlusMinus10)
        })
    }

    /// The bytes of one channel.
    fn block(&self) -> usize {
        if self.value_type.is_analog() { 20 } else { 8 }
    }

    fn fields(&self, number: u16) -> impl Iterator<Item = (Parameter, Field)> {
        let (kind, channel) = (self.kind(number), self.channel_name(number));
        let start = usize::from(number % CHANNELS) * self.block();
        let parameters = Parameter::ALL.into_iter().filter(move |row| row.0.applies(kind));
        parameters.map(move |(parameter, key, _)| {
            let name = format!("{channel} {}", key.replace('_', " "));
            let name = name.strip_suffix(" s").map_or(name.clone(), |name| format!("{name} in s"));
            let field = |offset, field_type| Field::new(name, start + offset, field_type);
            let (byte, value) = (DataType::Unsigned8.into(), self.value_type.data_type().into());
            let field = match parameter {
                Parameter::SignalType => field(0, byte)
                    .named(self.signal_types(number).map(|signal| (signal as u8, word(signal)))),
                Parameter::WireCheck => field(1, FieldType::Bit(0)),
                Parameter::ShortCircuitCheck => field(1, FieldType::Bit(1)),
                Parameter::SupplyCheck => field(1, FieldType::Bit(2)),
                Parameter::LoadCheck => field(1, FieldType::Bit(3)),
                Parameter::RangeCheck => field(1, FieldType::Bit(4)),
                Parameter::Inversion => field(1, FieldType::Bit(5)),
                Parameter::SubstitutePolicy => {
                    field(2, byte).named(Policy::ALL.map(|policy| (policy as u8, word(policy))))
                }
                Parameter::SubstituteValue if self.value_type == ValueType::Boolean => {
                    field(3, FieldType::Bit(0))
                }
                Parameter::SubstituteTime | Parameter::Damping => {
                    field(4, DataType::Float32.into()).allow(0.0..=LONGEST_TIME)
                }
                Parameter::SubstituteValue => field(8, value),
                Parameter::HighLimit => field(12, value),
                Parameter::LowLimit => field(16, value),
            };
            (parameter, field)
        })
    }
}
