//! What the channels of a group do in one cycle.

use pnrt_protocol::model::{Direction, Substitute};

use super::{ChannelGroup, ChannelValues};
use crate::Cycle;

impl ChannelGroup {
    pub(crate) fn step(&self, cycle: Cycle<'_>) {
        cycle.input.fill(0);
        for (channel, values) in (0..self.channels).zip(bytemuck::cast_slice_mut(cycle.values)) {
            let measured = self.terminals.as_ref().and_then(|t| t.signal(channel, cycle.now));
            let valid = match self.direction {
                Direction::Input => measured.and_then(|s| self.signal_type.process_value(s)),
                Direction::Output => {
                    self.read(cycle.output, channel).filter(|_| cycle.output_valid)
                }
            };
            let process_value = valid.unwrap_or(self.substitute_value);
            if self.direction == Direction::Input {
                self.write(cycle.input, channel, process_value);
            }
            set_bit(cycle.input, self.qualifier_bit(channel), valid.is_some());
            *values = ChannelValues {
                process_value,
                signal_value: measured.unwrap_or_else(|| self.signal_type.signal(process_value)),
                qualifier: valid.is_some().into(),
            };
        }
    }

    /// The output data that hold the substitute value in each channel.
    pub(super) fn substitute(&self) -> Substitute {
        if self.direction == Direction::Input || self.substitute_value == 0.0 {
            return Substitute::Zero;
        }
        let mut data = vec![0; self.value_bits(self.channels).start.div_ceil(8)];
        (0..self.channels)
            .for_each(|channel| self.write(&mut data, channel, self.substitute_value));
        Substitute::Replacement(data)
    }

    fn read(&self, data: &[u8], channel: u16) -> Option<f64> {
        let bit = self.value_bits(channel).start;
        let bytes = data.get(bit / 8..)?;
        Some(match self.analog_type() {
            Some(_) => i16::from_be_bytes(*bytes.first_chunk()?).into(),
            None => (bytes.first()? >> (bit % 8) & 1).into(),
        })
    }

    fn write(&self, data: &mut [u8], channel: u16, value: f64) {
        let bit = self.value_bits(channel).start;
        match self.analog_type() {
            Some(_) => data[bit / 8..][..2].copy_from_slice(&(value as i16).to_be_bytes()),
            None => set_bit(data, bit, value != 0.0),
        }
    }
}

fn set_bit(data: &mut [u8], bit: usize, on: bool) {
    data[bit / 8] |= u8::from(on) << (bit % 8);
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use super::*;
    use crate::rio::SignalType;
    use crate::source::Terminals;

    #[derive(Debug)]
    struct Fixed(Vec<f64>);

    impl Terminals for Fixed {
        fn signal(&self, channel: u16, _: Duration) -> Option<f64> {
            self.0.get(usize::from(channel)).copied()
        }
    }

    fn group(direction: Direction, signal_type: SignalType, channels: u16) -> ChannelGroup {
        ChannelGroup { direction, signal_type, channels, substitute_value: 0.0, terminals: None }
    }

    fn cycle(group: &ChannelGroup, output: Option<&[u8]>) -> (Vec<u8>, Vec<ChannelValues>) {
        let mut input = vec![0xAA; group.submodule().input.length()];
        let mut values = vec![ChannelValues::default(); group.channels.into()];
        let words = bytemuck::cast_slice_mut(&mut values);
        let (output_valid, output) = (output.is_some(), output.unwrap_or(&[]));
        group.step(Cycle {
            now: Duration::ZERO,
            output,
            output_valid,
            input: &mut input,
            values: words,
            function: &Default::default(),
            notify: &mut |_| true,
        });
        (input, values)
    }

    #[test]
    fn analog_inputs_follow_the_27648_convention() {
        let mut inputs = group(Direction::Input, SignalType::Current4To20, 6);
        inputs.terminals = Some(Arc::new(Fixed(vec![4.0, 12.0, 20.0, 23.0, f64::NAN])));
        let (input, _) = cycle(&inputs, None);
        assert_eq!(input, [0, 0, 0x36, 0, 0x6C, 0, 0, 0, 0, 0, 0, 0, 0b000111]);
    }

    #[test]
    fn digital_qualifiers_start_on_a_byte_boundary() {
        let mut inputs = group(Direction::Input, SignalType::Digital24V, 10);
        let signals = vec![1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0];
        inputs.terminals = Some(Arc::new(Fixed(signals)));
        assert_eq!(cycle(&inputs, None).0, [0b101, 0b01, 0xFF, 0b01]);
    }

    #[test]
    fn outputs_take_the_substitute_value_without_valid_data() {
        let mut outputs = group(Direction::Output, SignalType::VoltagePlusMinus10, 2);
        outputs.substitute_value = 13824.0;
        let signals = |(input, values): (Vec<u8>, Vec<ChannelValues>)| {
            (input, values.iter().map(|v| v.signal_value).collect::<Vec<_>>())
        };
        assert_eq!(
            signals(cycle(&outputs, Some(&[0x94, 0, 0, 0]))),
            (vec![0b11], vec![-10.0, 0.0])
        );
        assert_eq!(signals(cycle(&outputs, None)), (vec![0], vec![5.0, 5.0]));
    }

    #[test]
    fn signals_are_named_as_in_opc_30142() {
        let input = group(Direction::Input, SignalType::Digital24V, 33).submodule().input;
        let names: Vec<_> = input.placed().map(|(at, item)| (at.start, &*item.name)).collect();
        assert_eq!(
            names,
            [(0, "DI_1-DI_32_Value"), (4, "DI_33_Value"), (5, "DI_1-DI_32_Q"), (9, "DI_33_Q")]
        );
    }
}
