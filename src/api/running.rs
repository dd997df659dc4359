//! A device at work.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pnrt_protocol::wire::cyclic::TICK;
use pnrt_rt_core::DeviceHandle;

use super::{Diagnosis, Error, Submodule, classified};
use crate::runtime::{Process, Started};

/// A device at work, which any thread may use. Dropping it stops the device.
#[must_use = "dropping it stops the device"]
pub struct Running {
    process: Arc<Process>,
    index: usize,
}

/// How well a device keeps its cycle. Counts and times are from its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// The shortest cycle of its connections, if it has one.
    pub cycle: Option<Duration>,
    /// Cyclic frames that have left.
    pub frames_sent: u64,
    /// Cyclic frames that were left out because the cycle was late.
    pub frames_skipped: u64,
    /// Cyclic frames that have come from a controller, and count.
    pub frames_accepted: u64,
    /// Cyclic frames of a controller that never came.
    pub frames_missed: u64,
    /// Half of all frames were sent within this time after their deadline. `None` before the first.
    pub lateness_median: Option<Duration>,
    /// The same for 99 frames of 100.
    pub lateness_p99: Option<Duration>,
    /// The same for all.
    pub lateness_max: Option<Duration>,
}

impl Running {
    pub(crate) fn new(process: Arc<Process>, index: usize) -> Self {
        Self { process, index }
    }

    fn device(&self) -> &Started {
        &self.process.devices[self.index]
    }

    /// Its configured name, which DCP does not change.
    pub fn name(&self) -> &str {
        &self.device().submodules.station.name
    }

    /// Says why the device has stopped by itself, if it has: a thread of it has died.
    pub fn check(&self) -> Result<(), Error> {
        self.process.threads.check().map_err(classified)
    }

    /// Whether a PLC exchanges data with it, be that PLC in RUN or in STOP.
    pub fn is_connected(&self) -> bool {
        pnrt_monitor::status::is_connected(&self.handle().image)
    }

    /// How well it keeps its cycle.
    pub fn timing(&self) -> Timing {
        let (state, statistics) = (self.handle().image.state(), self.handle().image.statistics());
        let timings = state.iter().flat_map(|it| &it.relations).filter_map(|it| it.timing);
        let cycles =
            timings.map(|it| TICK * it.send_clock_factor.into() * it.reduction_ratio.into());
        Timing {
            cycle: cycles.min(),
            frames_sent: statistics.sent.get(),
            frames_skipped: statistics.skipped.get(),
            frames_accepted: statistics.accepted.get(),
            frames_missed: statistics.missed.get(),
            lateness_median: statistics.lateness.quantile(0.5),
            lateness_p99: statistics.lateness.quantile(0.99),
            lateness_max: statistics.lateness.quantile(1.0),
        }
    }

    /// In how many cycles the closures of [`Device::on_cycle`](crate::Device::on_cycle) have together
    /// taken longer than 50 µs, or than half a cycle if that is less.
    pub fn closure_overruns(&self) -> u64 {
        self.device().hub.callback_faults.overruns.get()
    }

    /// The only submodule of the module with this name.
    pub fn submodule(&self, module: &str) -> Result<Submodule, Error> {
        self.device().submodules.named(module)
    }

    /// The submodule in this slot and subslot.
    pub fn submodule_at(&self, slot: u16, subslot: u16) -> Result<Submodule, Error> {
        self.device().submodules.at(slot, subslot)
    }

    /// [`Submodule::process_alarm`] by slot and subslot.
    pub fn process_alarm(
        &self,
        slot: u16,
        subslot: u16,
        structure: u16,
        data: &[u8],
    ) -> Result<(), Error> {
        self.submodule_at(slot, subslot)?.process_alarm(structure, data)
    }

    /// [`Submodule::diagnose`] by slot and subslot.
    pub fn diagnose(
        &self,
        slot: u16,
        subslot: u16,
        diagnosis: Diagnosis,
        appears: bool,
    ) -> Result<(), Error> {
        self.submodule_at(slot, subslot)?.diagnose(diagnosis, appears)
    }

    /// [`Submodule::pull`] by slot and subslot.
    pub fn pull(&self, slot: u16, subslot: u16) -> Result<(), Error> {
        self.submodule_at(slot, subslot)?.pull()
    }

    /// [`Submodule::plug`] by slot and subslot.
    pub fn plug(&self, slot: u16, subslot: u16) -> Result<(), Error> {
        self.submodule_at(slot, subslot)?.plug()
    }

    /// Gives outputs their substitute values, aborts the connections, and takes the device's address
    /// off its interface. It is the same as dropping it.
    pub fn stop(self) {}

    /// For the project's own commands and tests.
    #[doc(hidden)]
    pub fn handle(&self) -> &DeviceHandle {
        &self.device().handle
    }
}

impl fmt::Debug for Running {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Running").field("name", &self.name()).finish_non_exhaustive()
    }
}
