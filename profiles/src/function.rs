//! The one place that knows every kind of submodule.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use crate::AcyclicHandler;
use crate::encoder::{self, Encoder, Telegram};
use crate::rio::{self, ChannelGroup};

/// What a submodule does.
#[derive(Clone, Debug, Default)]
pub enum Function {
    /// Nothing: inputs stay zero, and outputs are only shown.
    #[default]
    Passive,
    /// Inputs repeat the outputs, as far as both reach.
    Loopback,
    /// The telegram of an encoder.
    Encoder(Arc<Encoder>, &'static Telegram),
    /// Remote IO.
    RemoteIo(Arc<ChannelGroup>),
}

impl Function {
    /// How many words its decoded values take in a snapshot.
    pub fn value_words(&self) -> usize {
        match self {
            Self::Passive | Self::Loopback => 0,
            Self::Encoder(encoder, _) => encoder.value_words(),
            Self::RemoteIo(group) => group.value_words(),
        }
    }

    /// The equipment behind it, as it leaves the factory. A module is at most one piece.
    pub fn equipment(&self) -> Option<Box<dyn AcyclicHandler>> {
        match self {
            Self::Passive | Self::Loopback => None,
            Self::Encoder(encoder, _) => Some(encoder.equipment()),
            Self::RemoteIo(group) => Some(group.equipment()),
        }
    }

    /// Whether there is equipment behind it.
    pub fn is_equipment(&self) -> bool {
        matches!(self, Self::Encoder(..) | Self::RemoteIo(_))
    }

    /// Whether the same piece of equipment is behind both, as behind two telegrams of an encoder.
    pub fn is_same_equipment(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Encoder(ours, _), Self::Encoder(theirs, _)) => Arc::ptr_eq(ours, theirs),
            (Self::RemoteIo(ours), Self::RemoteIo(theirs)) => Arc::ptr_eq(ours, theirs),
            _ => false,
        }
    }

    /// Its behaviour with the factory's settings, if it does anything.
    pub fn behaviour(&self) -> Option<Box<dyn CyclicHandler>> {
        match self {
            Self::Loopback => Some(Box::new(Loopback)),
            _ => Some(self.equipment()?.behaviour()),
        }
    }
}

/// What a [`CyclicHandler`] tells its [`AcyclicHandler`], so that it is not missed between two samples.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Notice {
    Encoder(encoder::Notice),
    RemoteIo(rio::Notice),
}

/// A submodule's share of one cycle.
pub struct Cycle<'a> {
    /// The cycle's deadline, since the device started.
    pub now: Duration,
    /// What the submodule does that is plugged now.
    pub function: &'a Function,
    /// The controller's data, or the submodule's substitute for them.
    pub output: &'a [u8],
    /// Whether `output` is the controller's.
    pub output_valid: bool,
    /// The data for the controller, to be filled.
    pub input: &'a mut [u8],
    /// [`Function::value_words`] words for the decoded values, to be filled.
    pub values: &'a mut [u64],
    /// Sends a notice. If it says `false` the ring was full, which is counted and logged; offer
    /// again what still holds in the next cycle.
    pub notify: &'a mut dyn FnMut(Notice) -> bool,
}

/// A [`Function`] at work on the cyclic thread.
pub trait CyclicHandler: Any + Debug + Send {
    /// Does one cycle's work.
    fn step(&mut self, cycle: Cycle<'_>);

    /// Decodes the outputs alone, ahead of the step of the same cycle and without changing its result.
    fn drive(&mut self, _cycle: Cycle<'_>) {}

    /// Whether the inputs of the latest step get a good IOPS, as all do that have a status of their own.
    fn has_good_input(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct Loopback;

impl CyclicHandler for Loopback {
    fn step(&mut self, cycle: Cycle<'_>) {
        cycle.input.fill(0);
        for (input, output) in cycle.input.iter_mut().zip(cycle.output) {
            *input = *output;
        }
    }
}
