//! The half of a module that lives on the service thread: parameters, records, diagnosis and what
//! is stored. It may allocate and wait. It reaches its [`CyclicHandler`] through [`Job`]s, and hears
//! from it through [`Notice`]s.

use std::any::Any;
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_protocol::device::state::State;
use pnrt_protocol::device::{HostError, RecordAccess, Refusal};
use pnrt_protocol::model::Plugged;
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_protocol::wire::status::Error;

use crate::{CyclicHandler, Notice};

/// A value for other threads. Each kind of equipment names its types.
pub type Shared = Arc<dyn Any + Send + Sync>;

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

/// An encoder or a group of channels. It lasts as long as the device, plugged or not.
#[allow(unused_variables)]
pub trait AcyclicHandler: Any + Debug + Send {
    /// Takes back, before all else, a value that it [stored](ModuleContext::store) in an earlier run.
    /// `None` if the value makes no sense.
    fn restore(&mut self, key: &str, value: &[u8]) -> Option<()> {
        None
    }

    /// Hears after that of each key that it has [marked](ModuleContext::mark_outdated) and not stored since.
    fn restore_outdated(&mut self, key: &str) {}

    /// A cyclic half to start with. One that is at work stays for as long as the module has a
    /// submodule with this function, also if that is exchanged for another.
    fn behaviour(&self) -> Box<dyn CyclicHandler>;

    /// What changes seldom, as other threads are to see it. It is asked after each change.
    fn summary(&self) -> Shared {
        Arc::new(())
    }

    /// Hears which of its submodules are plugged now. One that has gone took its diagnosis along.
    fn plugged(&mut self, site: &mut dyn ModuleContext, submodules: &[Plugged]) {}

    /// Hears from its cyclic half, in order, with the time of the cycle.
    fn notice(&mut self, site: &mut dyn ModuleContext, time: SystemTime, notice: Notice) {}

    /// Answers a Read, or with `None` leaves it to the device.
    fn read_record(
        &mut self,
        site: &mut dyn ModuleContext,
        access: RecordAccess,
    ) -> Option<Result<Vec<u8>, Error>> {
        None
    }

    /// Takes a Write, or with `None` leaves it to the device. Of a record that the submodule
    /// declares, owner and length have been checked.
    fn write_record(
        &mut self,
        site: &mut dyn ModuleContext,
        access: RecordAccess,
        data: &[u8],
    ) -> Option<Result<(), Refusal>> {
        None
    }

    /// Hears of PrmEnd for a submodule, with the indices that its controller has written.
    fn parameterized(
        &mut self,
        site: &mut dyn ModuleContext,
        subslot: u16,
        written: &BTreeSet<u16>,
    ) {
    }

    /// Goes back to its factory settings. What it had stored has been erased.
    fn reset(&mut self, site: &mut dyn ModuleContext) {}

    /// Stores what it has put off, because the device stops.
    fn stop(&mut self, site: &mut dyn ModuleContext) {}
}

/// What is around a piece of [`AcyclicHandler`].
pub trait ModuleContext {
    /// The time since the device started, as in [`Cycle::now`](crate::Cycle::now).
    fn now(&self) -> Duration;
    /// The wall clock.
    fn time(&self) -> SystemTime;
    /// The device's identity, name and address.
    fn device(&self) -> Option<Arc<State>>;
    /// Runs `job` between two cycles and gives it back, or `None` if no cyclic half is at work.
    fn run(&mut self, job: Box<dyn Job>) -> Option<Box<dyn Job>>;
    /// Makes a diagnosis of a submodule appear or disappear, with its alarm.
    fn diagnose(&mut self, subslot: u16, diagnosis: Diagnosis, appears: bool);
    /// Tells the controller that the IOPS of a submodule is [good](CyclicHandler::has_good_input) again.
    fn tell_return(&mut self, subslot: u16);
    /// Returns once the value would survive a power loss. A failure has been logged.
    fn store(&mut self, key: &str, value: &[u8]) -> Result<(), HostError>;
    /// Leaves word for the next run that the value of `key` is outdated, until one is stored. This
    /// works on a full disk too. A failure has been logged.
    fn mark_outdated(&mut self, key: &str);
    /// Writes a warning about the module to the log.
    fn warn(&mut self, text: &str);
    /// Tells other threads of something that has happened. They get it after the next summary.
    fn announce(&mut self, time: SystemTime, event: Shared);
}

impl dyn ModuleContext + '_ {
    /// Runs `work` with the cyclic half and the time. It does so on the cyclic thread, where it must
    /// neither allocate nor free: swap a buffer rather than replace it.
    pub fn in_cycle<B: CyclicHandler, T: Send + 'static>(
        &mut self,
        work: impl FnMut(&mut B, Duration) -> T + Send + 'static,
    ) -> Option<T> {
        fn call<B: CyclicHandler, T: Send + 'static, F>(
            site: &mut dyn ModuleContext,
            work: F,
        ) -> Option<T>
        where
            F: FnMut(&mut B, Duration) -> T + Send + 'static,
        {
            let job = Box::new(Call { work, result: None, behaviour: PhantomData });
            let job: Box<dyn Any> = site.run(job)?;
            job.downcast::<Call<B, T, F>>().ok()?.result
        }
        call(self, work)
    }
}

/// Work for a [`CyclicHandler`], which travels to the cyclic thread and back.
pub trait Job: Any + Send {
    /// Does it.
    fn run(&mut self, behaviour: &mut dyn CyclicHandler, now: Duration);
}

struct Call<B, T, F> {
    work: F,
    result: Option<T>,
    behaviour: PhantomData<fn(B)>,
}

impl<B: CyclicHandler, T: Send + 'static, F> Job for Call<B, T, F>
where
    F: FnMut(&mut B, Duration) -> T + Send + 'static,
{
    fn run(&mut self, behaviour: &mut dyn CyclicHandler, now: Duration) {
        let behaviour: &mut dyn Any = behaviour;
        self.result = behaviour.downcast_mut().map(|behaviour| (self.work)(behaviour, now));
    }
}
