//! A submodule's work on the cyclic thread, where nothing may allocate, free or wait.

use std::cell::Cell;
use std::fmt::Debug;
use std::time::Duration;

use pnrt_protocol::model::{Number, Submodule};

use crate::source::CounterStatus;

/// A profile at work in the cycle.
pub trait CyclicHandler: Debug + Send {
    /// Does one cycle's work.
    fn step(&mut self, cycle: Cycle<'_>);

    /// Decodes the outputs alone, ahead of the step of the same cycle and without changing its result.
    fn drive(&mut self, _cycle: Cycle<'_>) {}

    /// Whether the inputs of the latest step get a good IOPS, as all do that have a status of their own.
    fn has_good_input(&self) -> bool {
        true
    }

    /// Runs the job that waits in its [queues](crate::CyclicQueues), between two cycles.
    fn run_job(&mut self) {}
}

/// A submodule's share of one cycle.
pub struct Cycle<'a> {
    /// The cycle's deadline, since the device started.
    pub now: Duration,
    /// The submodule that is plugged.
    pub submodule: &'a Submodule,
    /// The controller's data, or the submodule's substitute for them.
    pub output: &'a [u8],
    /// Whether `output` is the controller's.
    pub output_valid: bool,
    /// What applications have written to its signals.
    pub written: Written<'a>,
    /// The data for the controller, to be filled.
    pub input: &'a mut [u8],
    /// [So many](crate::SubmoduleProfile::value_words) words for the decoded values, to be filled.
    pub values: &'a mut [u64],
    /// Counts the events that found their queue full.
    pub lost_events: &'a Cell<u64>,
}

/// What has been written to one signal. Of an output, it is what its driver says the hardware has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WrittenValue {
    /// It has never had a writer, so a simulation may stand in.
    Unwritten,
    /// A Boolean is 0 or 1.
    Good(Number),
    /// Its writer has failed or gone.
    Failed,
}

/// Holds what has been written to the signals of one submodule, by their indices in its table.
pub trait WrittenSignals: Debug + Send + Sync {
    /// The value of this cycle.
    fn get(&self, signal: usize) -> WrittenValue;

    /// The hardware counter that writes it, if one does.
    fn counter(&self, signal: usize) -> Option<&CounterStatus>;
}

/// [`WrittenSignals`], or none if nothing has ever been written on the device.
#[derive(Clone, Copy, Debug, Default)]
pub struct Written<'a>(pub Option<&'a dyn WrittenSignals>);

impl<'a> Written<'a> {
    /// The value of the signal with this index in the submodule's table.
    #[inline]
    pub fn get(self, signal: usize) -> WrittenValue {
        self.0.map_or(WrittenValue::Unwritten, |all| all.get(signal))
    }

    /// The hardware counter that writes it, if one does.
    #[inline]
    pub fn counter(self, signal: usize) -> Option<&'a CounterStatus> {
        self.0?.counter(signal)
    }
}
