//! Remote IO for factory automation (FA) and for process automation (PA).
//!
//! A [`ChannelGroup`] describes a submodule. `layout` turns it into a list of `Channel`s, from which
//! a [`Wire`] reads and writes each value and status. `channel` is what any of the eight kinds does
//! in a cycle, and `acyclic` is the handler on the acyclic thread.

mod acyclic;
mod channel;
pub mod config;
mod cyclic;
mod event;
mod layout;
pub mod observed;
mod parameters;
mod process_value;
mod record;
mod signal;
mod signals;
pub mod simulation;
mod status;
#[cfg(test)]
mod tests;
mod wire;

use std::collections::HashMap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use pnrt_protocol::model::{Direction, Module, Subslot};

pub use acyclic::{Change, Command, Invalid, Settings, Summary};
pub use event::{Cause, Causes, ChannelEvent, DiagnosisStatus, Reason};
pub use layout::{BIT_FIELD, Role};
pub use parameters::{LONGEST_TIME, Mode, Operation, Parameter, Parameters, Policy};
pub use process_value::ProcessValue;
pub use signal::{Scale, SignalType};
pub use signals::GroupProfile;
pub use status::{Grade, StatusMode};
pub use wire::{ValueType, Wire};

use crate::source::Terminals;
use crate::{PluggableModule, SubmoduleProfile};

/// The subslot of the channels.
pub const SUBSLOT: u16 = 1;
/// The most channels of each direction in a group that has both, as its ident can tell them.
pub const MOST_MIXED: u16 = 0xFF;

/// How a value's status travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// Not at all. In all else it is FA.
    Plain,
    /// As a qualifier bit.
    Fa,
    /// As a status byte.
    Pa(StatusMode),
}

impl Profile {
    /// Whether it is PA.
    pub fn is_pa(self) -> bool {
        matches!(self, Self::Pa(_))
    }
}

/// One of the eight kinds of channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Kind {
    pub is_pa: bool,
    pub is_analog: bool,
    pub direction: Direction,
}

impl Kind {
    /// `DI`, `DO`, `AI` or `AO`.
    pub fn letters(self) -> &'static str {
        match (self.is_analog, self.direction) {
            (false, Direction::Input) => "DI",
            (false, Direction::Output) => "DO",
            (true, Direction::Input) => "AI",
            (true, Direction::Output) => "AO",
        }
    }

    /// The name of a channel as OPC 30142 writes it: analog input 0 is `AI_1`.
    pub fn name(self, index: u16) -> String {
        format!("{}_{}", self.letters(), u32::from(index) + 1)
    }
}

/// One channel as configured.
#[derive(Clone, Debug)]
pub struct ChannelSetup {
    /// What the user calls it; may be empty.
    pub label: String,
    /// The unit of the process value; may be empty.
    pub unit: String,
    /// The process values at both ends of the nominal signal.
    pub range: Option<RangeInclusive<f64>>,
    /// They hold unless a controller writes others.
    pub parameters: Parameters,
}

/// The channels of one submodule.
#[derive(Clone, Debug)]
pub struct ChannelGroup {
    /// FA or PA.
    pub profile: Profile,
    /// The type of all process values, which also tells digital from analog.
    pub value_type: ValueType,
    /// By channel number: the inputs, then the outputs. Not empty.
    pub channels: Vec<ChannelSetup>,
    /// How many of them are inputs.
    pub inputs: u16,
    /// Whether the input data carry what is read back from the outputs.
    pub readback: bool,
    /// They stand in until an application writes a channel. Without either, an input is bad and an
    /// output reads back what it drives.
    pub terminals: Option<Arc<dyn Terminals>>,
}

impl ChannelGroup {
    /// The numbers of all channels.
    pub fn all(&self) -> Range<u16> {
        0..self.channels.len() as u16
    }

    /// The numbers of the channels of one direction.
    pub fn numbers(&self, direction: Direction) -> Range<u16> {
        match direction {
            Direction::Input => 0..self.inputs,
            Direction::Output => self.inputs..self.all().end,
        }
    }

    /// Whether the input data have a qualifier or a status for each output.
    pub fn has_output_status(&self) -> bool {
        self.profile == Profile::Fa || self.profile.is_pa() && self.readback
    }

    /// What kind of channel has `number`.
    pub fn kind(&self, number: u16) -> Kind {
        let direction = if number < self.inputs { Direction::Input } else { Direction::Output };
        Kind { is_pa: self.profile.is_pa(), is_analog: self.value_type.is_analog(), direction }
    }

    /// Such as `AI_1`. Each direction counts from 1.
    pub fn channel_name(&self, number: u16) -> String {
        let kind = self.kind(number);
        kind.name(number - self.numbers(kind.direction).start)
    }

    /// The module with these channels.
    pub fn offer(self, label: String) -> PluggableModule {
        let submodule = self.submodule();
        let key = (SUBSLOT, submodule.ident);
        let module = Module {
            ident: self.module_ident(),
            name: submodule.name.clone(),
            subslots: vec![Subslot::fixed(SUBSLOT, submodule)],
            ..Module::default()
        };
        let profile: Arc<dyn SubmoduleProfile> =
            Arc::new(GroupProfile { group: self.into(), has_terminals: true, annotations: vec![] });
        PluggableModule { label, module, profiles: HashMap::from([(key, profile)]) }
    }

    /// PLC projects store this number, so it depends on the IO data alone and must never change:
    /// two digits for the profile, one for the directions, one for the type, four for the counts.
    fn module_ident(&self) -> u32 {
        let profile = match self.profile {
            Profile::Plain => 0xF0,
            Profile::Fa => 0xFA,
            Profile::Pa(_) => 0xFB,
        };
        let (inputs, outputs) = (self.inputs.into(), self.numbers(Direction::Output).len() as u32);
        let (directions, counts) = match (inputs, outputs) {
            (_, 0) => (1, inputs),
            (0, _) => (2, outputs),
            _ => (3, inputs << 8 | outputs),
        };
        let directions = directions | u32::from(self.readback) << 2;
        profile << 24 | directions << 20 | (self.value_type as u32) << 16 | counts
    }
}

/// What a channel decodes in each cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct ChannelValues {
    /// What an input sends, or what an output drives; 0 or 1 for a digital channel.
    pub process_value: f64,
    /// The signal at the terminal, in the unit of the [`SignalType`]. NaN if an input has none.
    pub signal_value: f64,
    /// The signal that is read back from an output, or NaN.
    pub signal_readback: f64,
    /// Of `process_value`: PA's status byte, or else 1 for good and 0 for bad.
    pub status: u32,
    /// What is the matter with the channel.
    pub causes: Causes,
}
