//! The one place that knows every kind of submodule.

use std::sync::Arc;
use std::time::Duration;

use crate::encoder::{Encoder, EncoderState, EncoderValues, Telegram};
use crate::rio::{ChannelGroup, ChannelValues};

/// What a submodule does.
#[derive(Clone, Debug, Default)]
pub enum Function {
    /// Nothing: inputs stay zero, and outputs are only shown.
    #[default]
    Passive,
    /// Inputs repeat the outputs, as far as both reach.
    Loopback,
    /// The telegram of an encoder. Its values are one [`EncoderValues`].
    Encoder(Arc<Encoder>, &'static Telegram),
    /// Remote IO. Its values are one [`ChannelValues`] for each channel.
    RemoteIo(Arc<ChannelGroup>),
}

impl Function {
    /// How many words its decoded values take in a snapshot.
    pub fn value_words(&self) -> usize {
        let bytes = match self {
            Self::Passive | Self::Loopback => 0,
            Self::Encoder(..) => size_of::<EncoderValues>(),
            Self::RemoteIo(group) => usize::from(group.channels) * size_of::<ChannelValues>(),
        };
        bytes / size_of::<u64>()
    }
}

/// A submodule's share of one cycle.
#[derive(Debug)]
pub struct Cycle<'a> {
    /// The cycle's deadline, since the device started.
    pub now: Duration,
    /// The controller's data, or the submodule's substitute for them.
    pub output: &'a [u8],
    /// Whether `output` is the controller's.
    pub output_valid: bool,
    /// The data for the controller, to be filled.
    pub input: &'a mut [u8],
    /// [`Function::value_words`] words for the decoded values, to be filled.
    pub values: &'a mut [u64],
}

/// A [`Function`] at work.
#[derive(Debug)]
pub struct Behaviour {
    function: Function,
    encoder: EncoderState,
}

impl Behaviour {
    /// The behaviour as after power-on.
    pub fn new(function: Function) -> Self {
        Self { function, encoder: EncoderState::default() }
    }

    /// Carries on from what sat in this subslot before, if that was the same piece of equipment:
    /// an encoder keeps its offset when the controller chooses another telegram.
    pub fn take_over(&mut self, old: &mut Self) {
        if let (Function::Encoder(ours, _), Function::Encoder(theirs, _)) =
            (&self.function, &old.function)
            && Arc::ptr_eq(ours, theirs)
        {
            std::mem::swap(&mut self.encoder, &mut old.encoder);
        }
    }

    /// Does one cycle's work.
    pub fn step(&mut self, cycle: Cycle<'_>) {
        match &self.function {
            Function::Passive => {}
            Function::Loopback => {
                cycle.input.fill(0);
                for (input, output) in cycle.input.iter_mut().zip(cycle.output) {
                    *input = *output;
                }
            }
            Function::Encoder(encoder, telegram) => self.encoder.step(encoder, telegram, cycle),
            Function::RemoteIo(group) => group.step(cycle),
        }
    }
}
