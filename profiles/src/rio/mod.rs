//! Remote IO for factory automation: channels with one qualifier bit each.
//!
//! A submodule holds channels of one kind. Its values come first, then the qualifiers, which are
//! in the input data for outputs too.

mod layout;
mod signal;
mod step;

use std::collections::HashMap;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use pnrt_protocol::model::{DataType, Direction, Module, Subslot};

pub use layout::Role;
pub use signal::SignalType;

use crate::source::Terminals;
use crate::{Behaviour, Cycle, Equipment, Function, Offer};

/// The subslot of the channels.
pub const SUBSLOT: u16 = 1;

/// The channels of one submodule.
#[derive(Debug)]
pub struct ChannelGroup {
    /// Inputs or outputs.
    pub direction: Direction,
    /// What is on the terminals, which also tells digital from analog.
    pub signal_type: SignalType,
    /// How many there are; not zero.
    pub channels: u16,
    /// The process value of an input that has no signal, and of an output that has no valid data.
    pub substitute_value: f64,
    /// The signals of inputs. Without them, all inputs are bad.
    pub terminals: Option<Arc<dyn Terminals>>,
}

/// What a group's cycle reports.
#[derive(Clone, Copy, Debug)]
pub enum Notice {}

impl Equipment for Arc<ChannelGroup> {
    fn behaviour(&self) -> Box<dyn Behaviour> {
        Box::new(self.clone())
    }
}

impl Behaviour for Arc<ChannelGroup> {
    fn step(&mut self, cycle: Cycle<'_>) {
        ChannelGroup::step(self, cycle);
    }
}

impl ChannelGroup {
    pub(crate) fn equipment(self: &Arc<Self>) -> Box<dyn Equipment> {
        Box::new(self.clone())
    }

    /// Its values are one [`ChannelValues`] for each channel.
    pub(crate) fn value_words(&self) -> usize {
        usize::from(self.channels) * size_of::<ChannelValues>() / size_of::<u64>()
    }

    /// The type of an analog channel's process value; `None` for a digital channel.
    pub fn analog_type(&self) -> Option<DataType> {
        (self.signal_type != SignalType::Digital24V).then_some(DataType::Integer16)
    }

    /// `DI`, `DO`, `AI` or `AO`.
    pub fn kind(&self) -> &'static str {
        match (self.analog_type(), self.direction) {
            (None, Direction::Input) => "DI",
            (None, Direction::Output) => "DO",
            (Some(_), Direction::Input) => "AI",
            (Some(_), Direction::Output) => "AO",
        }
    }

    /// The name of a channel as OPC 30142 writes it: channel 0 of an analog input is `AI_1`.
    pub fn channel_name(&self, channel: u16) -> String {
        format!("{}_{}", self.kind(), u32::from(channel) + 1)
    }

    /// The module with these channels.
    pub fn offer(self, label: String) -> Offer {
        let submodule = self.submodule();
        let key = (SUBSLOT, submodule.ident);
        let module = Module {
            ident: self.module_ident(),
            name: submodule.name.clone(),
            subslots: vec![Subslot::fixed(SUBSLOT, submodule)],
            ..Module::default()
        };
        Offer { label, module, functions: HashMap::from([(key, Function::RemoteIo(self.into()))]) }
    }

    /// PLC projects store this number, so it depends on the IO data alone and must never change:
    /// `0xFA`, a digit for the direction, one for the type, and the number of channels.
    fn module_ident(&self) -> u32 {
        let direction = match self.direction {
            Direction::Input => 1,
            Direction::Output => 2,
        };
        let analog = u32::from(self.analog_type().is_some());
        0xFA00_0000 | direction << 20 | analog << 16 | u32::from(self.channels)
    }
}

/// What a channel decodes in each cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct ChannelValues {
    /// The value in the telegram, exactly; 0 or 1 for a digital channel. While the qualifier is
    /// bad, it is the substitute value.
    pub process_value: f64,
    /// The signal at the terminal, in the unit of the [`SignalType`].
    pub signal_value: f64,
    /// The qualifier bit: 1 is good.
    pub qualifier: u64,
}
