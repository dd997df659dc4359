//! A module's work on the acyclic thread: parameters, records, diagnosis and what is stored. It may
//! allocate and wait. It reaches its [`CyclicHandler`] through [`AcyclicQueues`](crate::AcyclicQueues).

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_protocol::device::state::State;
use pnrt_protocol::device::{HostError, RecordAccess, Refusal};
use pnrt_protocol::model::Plugged;
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_protocol::wire::status::Error;

use crate::{Command, CyclicHandler, ModuleEvent, Summary};

/// One module that one slot offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ModuleKey {
    /// SlotNumber.
    pub slot: u16,
    /// ModuleIdentNumber.
    pub module: u32,
}

impl ModuleKey {
    /// That of the module around a submodule.
    pub fn of(plugged: &Plugged) -> Self {
        Self { slot: plugged.address.slot, module: plugged.module.ident }
    }
}

/// The state of a module outside the cycle. It lasts as long as the device, plugged or not.
#[allow(unused_variables)]
pub trait AcyclicHandler: Debug + Send {
    /// Takes back, before all else, a value that it [stored](ModuleContext::store) in an earlier run.
    /// `None` if the value makes no sense.
    fn restore(&mut self, key: &str, value: &[u8]) -> Option<()> {
        None
    }

    /// Hears after that of each key that it has [marked](ModuleContext::mark_outdated) and not stored since.
    fn restore_outdated(&mut self, key: &str) {}

    /// A cyclic handler that takes the place of any earlier one.
    fn cyclic_handler(&mut self) -> Box<dyn CyclicHandler>;

    /// What changes seldom, as other threads are to see it. It is asked after each change.
    fn summary(&self) -> Option<Summary> {
        None
    }

    /// Carries out a command and replies, or drops one that is for another profile.
    fn command(&mut self, context: &mut dyn ModuleContext, command: Command) {}

    /// Hears which of its submodules are plugged now. One that has gone took its diagnosis along.
    fn plugged(&mut self, context: &mut dyn ModuleContext, submodules: &[Plugged]) {}

    /// Acts on the events of its cyclic handler, and says whether there were any.
    fn take_events(&mut self, context: &mut dyn ModuleContext) -> bool {
        false
    }

    /// Answers a Read, or with `None` leaves it to the device.
    fn read_record(
        &mut self,
        context: &mut dyn ModuleContext,
        access: RecordAccess,
    ) -> Option<Result<Vec<u8>, Error>> {
        None
    }

    /// Takes a Write, or with `None` leaves it to the device. Of a record that the submodule
    /// declares, owner and length have been checked.
    fn write_record(
        &mut self,
        context: &mut dyn ModuleContext,
        access: RecordAccess,
        data: &[u8],
    ) -> Option<Result<(), Refusal>> {
        None
    }

    /// Hears of PrmEnd for a submodule, with the indices that its controller has written.
    fn parameterized(
        &mut self,
        context: &mut dyn ModuleContext,
        subslot: u16,
        written: &BTreeSet<u16>,
    ) {
    }

    /// Goes back to its factory settings. What it had stored has been erased.
    fn reset(&mut self, context: &mut dyn ModuleContext) {}

    /// Stores what it has put off, because the device stops.
    fn stop(&mut self, context: &mut dyn ModuleContext) {}
}

/// What an [`AcyclicHandler`] acts on.
pub trait ModuleContext {
    /// The time since the device started, as in [`Cycle::now`](crate::Cycle::now).
    fn now(&self) -> Duration;
    /// The wall clock.
    fn time(&self) -> SystemTime;
    /// The wall clock at an earlier [`Self::now`].
    fn time_at(&self, earlier: Duration) -> SystemTime;
    /// The device's identity, name and address.
    fn device(&self) -> Option<Arc<State>>;
    /// Returns once the cyclic handler has [run its job](CyclicHandler::run_job), if one is at work.
    fn run_job(&mut self);
    /// Makes a diagnosis of a submodule appear or disappear, with its alarm.
    fn diagnose(&mut self, subslot: u16, diagnosis: Diagnosis, appears: bool);
    /// Tells the controller that the IOPS of a submodule is [good](CyclicHandler::has_good_input) again.
    fn return_of_submodule(&mut self, subslot: u16);
    /// Returns once the value would survive a power loss. A failure has been logged.
    fn store(&mut self, key: &str, value: &[u8]) -> Result<(), HostError>;
    /// Leaves word for the next run that the value of `key` is outdated, until one is stored. This
    /// works on a full disk too. A failure has been logged.
    fn mark_outdated(&mut self, key: &str);
    /// Writes a warning about the module to the log.
    fn warn(&mut self, text: &str);
    /// Tells other threads of something that has happened. They get it after the next summary.
    fn raise(&mut self, time: SystemTime, event: ModuleEvent);
}
