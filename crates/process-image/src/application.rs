//! Where the user's application meets the two threads of a device.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use pnrt_profiles::Written;
use pnrt_protocol::device::{Event, RecordAccess, Refusal};
use pnrt_protocol::wire::status::Error;

use crate::{Layout, Snapshot, SubmoduleLayout};

/// What a device runs beside its profiles. By default that is nothing.
#[derive(Debug)]
pub struct Application {
    /// On the cyclic thread, and bound by its rules.
    pub cyclic: Box<dyn CyclicApplication>,
    /// On the acyclic thread.
    pub acyclic: Box<dyn AcyclicApplication>,
    /// It is set while the signal LED is to be lit.
    pub led: Option<Arc<AtomicBool>>,
}

impl Default for Application {
    fn default() -> Self {
        Self { cyclic: Box::new(()), acyclic: Box::new(()), led: None }
    }
}

/// The application's share of a cycle, in the order of the methods.
#[allow(unused_variables)]
pub trait CyclicApplication: Debug + Send {
    /// Begins the cycle of the time `now`, and says whether it wants to [`Self::answer`].
    fn begin(&mut self, now: Duration) -> bool {
        false
    }

    /// Sees this cycle's outputs, before any of its inputs is made.
    fn answer(&mut self, cycle: u64, layout: &Layout, snapshot: &Snapshot) {}

    /// What it has written to the signals of a submodule whose handler makes its inputs.
    fn written(&self, submodule: &SubmoduleLayout) -> Written<'_> {
        Written(None)
    }

    /// Has the last word on the input data of any other submodule, and says whether they are good.
    fn provide(&mut self, submodule: &SubmoduleLayout, input: &mut [u8]) -> bool {
        true
    }

    /// Says whether the IOCS of a submodule's output data may be good.
    fn consume(&mut self, submodule: &SubmoduleLayout) -> bool {
        true
    }

    /// Sees the whole cycle, after its frames have been sent.
    fn publish(&mut self, layout: &Layout, snapshot: &Snapshot) {}

    /// Hears every few turns of the thread, with or without a cycle, until when what it has published
    /// counts. The time is for [`crate::has_lapsed`].
    fn valid_until(&mut self, until: u64) {}
}

impl CyclicApplication for () {}

/// What the application hears and answers outside the cycle.
#[allow(unused_variables)]
pub trait AcyclicApplication: Debug + Send {
    /// Hears of what has happened.
    fn notify(&mut self, event: &Event) {}

    /// Does what its cyclic handler must not. It is called at least once a second.
    fn poll(&mut self) {}

    /// Answers a Read that no module has, or with `None` leaves it to the device.
    fn read_record(&mut self, access: RecordAccess) -> Option<Result<Vec<u8>, Error>> {
        None
    }

    /// The same for a Write.
    fn write_record(&mut self, access: RecordAccess, data: &[u8]) -> Option<Result<(), Refusal>> {
        None
    }
}

impl AcyclicApplication for () {}
