//! The cyclic handler of a group: it takes each channel from its terminal to its wire, or back.

use std::ops::Range;
use std::sync::Arc;

use pnrt_protocol::model::Direction;

use super::channel::{Channel, Memory};
use super::event::CyclicEvent;
use super::status::Condition;
use super::{Causes, ChannelGroup, ChannelValues, Settings, Wire};
use crate::{Cycle, CyclicHandler, CyclicQueues, WrittenValue};

#[derive(Debug)]
pub(super) struct CyclicGroup {
    group: Arc<ChannelGroup>,
    queues: CyclicQueues<Self, CyclicEvent>,
    pub settings: Arc<Vec<Settings>>,
    channels: Vec<ChannelState>,
}

/// One channel.
#[derive(Clone, Debug, Default)]
struct ChannelState {
    /// An input's value, or what is read back from an output.
    sent: Option<Wire>,
    /// An output's value.
    received: Option<Wire>,
    memory: Memory,
    /// The value that was last read back.
    readback: Option<f64>,
    /// What the acyclic handler has been told, and what has stood since and found the ring full.
    told: Causes,
    untold: Causes,
}

impl CyclicGroup {
    pub fn new(
        group: Arc<ChannelGroup>,
        queues: CyclicQueues<Self, CyclicEvent>,
        settings: Arc<Vec<Settings>>,
        wires: &[Wire],
    ) -> Self {
        let mut channels = vec![ChannelState::default(); settings.len()];
        for wire in wires {
            let state = &mut channels[usize::from(wire.number)];
            match wire.direction {
                Direction::Input => state.sent = Some(*wire),
                Direction::Output => state.received = Some(*wire),
            }
        }
        Self { group, queues, settings, channels }
    }
}

impl CyclicHandler for CyclicGroup {
    fn step(&mut self, cycle: Cycle<'_>) {
        self.work(cycle, self.group.numbers(Direction::Input));
    }

    fn drive(&mut self, cycle: Cycle<'_>) {
        self.work(cycle, 0..0);
    }

    fn run_job(&mut self) {
        if let Some(job) = self.queues.next_job() {
            job.run(self);
        }
    }
}

impl CyclicGroup {
    fn work(&mut self, cycle: Cycle<'_>, inputs: Range<u16>) {
        let notify = &mut self.queues.sender(&cycle);
        let Cycle { now, input, output, output_valid, written, .. } = cycle;
        let (group, terminals) = (&*self.group, self.group.terminals.as_deref());
        let all_values: &mut [ChannelValues] = bytemuck::cast_slice_mut(cycle.values);
        input.fill(0);
        // Outputs first, so that an input that is wired to one follows it in the same cycle.
        for number in group.numbers(Direction::Output).chain(inputs) {
            let index = usize::from(number);
            let (state, settings) = (&mut self.channels[index], &self.settings[index]);
            let written = written.get(index);
            let signal = |unconnected| match written {
                WrittenValue::Unwritten => {
                    terminals.map_or(unconnected, |it| it.signal(number, now))
                }
                WrittenValue::Good(signal) => Some(signal.float()),
                WrittenValue::Failed => None,
            };
            let is_simulated =
                state.received.is_some() || matches!(written, WrittenValue::Unwritten);
            let faults = terminals.filter(|_| is_simulated).map(|it| it.faults(number, now));
            let faults = faults.unwrap_or_default();
            let channel = Channel { group, settings, memory: &mut state.memory, now, faults };
            let mut values = match state.received {
                Some(wire) => {
                    // FA's qualifier is the device's to send.
                    let status = wire.status(output).filter(|_| group.profile.is_pa());
                    let received = wire.value(output).filter(|_| output_valid);
                    let is_unwritable = matches!(written, WrittenValue::Failed);
                    channel.output(received.map(|value| (value, status)), is_unwritable)
                }
                None => channel.input(signal(None)),
            };
            let (mut value, mut status) = (values.process_value, values.status as u8);
            if let Some(wire) = state.received {
                terminals.inspect(|it| it.drive(number, values.signal_value, now));
                if wire.status_direction == Direction::Input {
                    wire.set_status(input, status);
                }
                if group.readback {
                    match signal(Some(values.signal_value)).filter(|signal| signal.is_finite()) {
                        Some(signal) => {
                            values.signal_readback = signal;
                            state.readback = Some(group.value_type.fit(settings.value(signal)));
                        }
                        None => status = Condition::Fault.status(group.profile),
                    }
                    value = state.readback.unwrap_or(settings.parameters.substitute_value);
                }
            }
            if let Some(wire) = state.sent {
                wire.set_value(input, value);
                wire.set_status(input, status);
            }
            state.tell(number, values.causes, notify);
            all_values[index] = values;
        }
    }
}

impl ChannelState {
    /// A cause that is gone before the ring has room is still told, and its end a cycle later.
    fn tell(&mut self, channel: u16, causes: Causes, notify: &mut impl FnMut(CyclicEvent) -> bool) {
        let causes = Causes(causes.0 | self.untold.0);
        if causes == self.told {
            return;
        }
        match notify(CyclicEvent { channel, causes }) {
            true => (self.told, self.untold) = (causes, Causes::default()),
            false => self.untold = Causes(causes.0 & !self.told.0),
        }
    }
}
