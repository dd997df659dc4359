//! A device at work.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pnrt_process_image::{StationHandle, Worker};
use pnrt_profiles::Station;
use pnrt_protocol::device::{ApplicationError, Device};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::{self, Maintenance, WHOLE_SUBMODULE};
use pnrt_rt_core::{LinuxHost, Runtime};
use pnrt_signals::Hub;
use pnrt_signals::linux_io::Outputs;

use super::Error;

/// A device at work, which any thread may use. Dropping it stops the device.
///
/// Its methods wait for the device's acyclic thread, so neither a record's handler nor a closure in
/// the cycle can call them.
#[must_use = "dropping it stops the device"]
pub struct Running {
    // They stop in this order, so that outputs have their substitute values before their users go.
    pub(super) _watch: Worker,
    pub(super) _steward: Worker,
    pub(super) runtime: Arc<Runtime>,
    pub(super) ending: Ending,
    /// Servers and pollers.
    pub(super) others: Vec<Box<dyn Send + Sync>>,
    /// Until it stops.
    pub(super) outputs: Option<Outputs>,
    pub(super) station: Arc<Station>,
}

/// Tells readers when it is dropped that the device has stopped.
pub(super) struct Ending {
    pub hub: Arc<Hub>,
    pub image: StationHandle,
}

impl Drop for Ending {
    fn drop(&mut self) {
        self.hub.finish(&self.image);
    }
}

impl Running {
    /// Says why the device has stopped by itself, if it has: a thread of it has died.
    pub fn check(&self) -> Result<(), Error> {
        self.runtime().check().map_err(Error::other)
    }

    /// In how many cycles the closures of [`Device::on_cycle`](crate::Device::on_cycle) have together
    /// taken longer than 50 µs, or than half a cycle if that is less.
    pub fn closure_overruns(&self) -> u64 {
        self.ending.hub.callback_faults.overruns.get()
    }

    /// Sends a process alarm. A `structure` below 0x8000 leaves the form of `data` to you. It fails
    /// without a controller, and while too many alarms wait for one.
    pub fn process_alarm(
        &self,
        slot: u16,
        subslot: u16,
        structure: u16,
        data: &[u8],
    ) -> Result<(), Error> {
        let data = data.to_vec();
        self.call(slot, subslot, move |device, now, at| {
            device.process_alarm(now, at, structure, &data)
        })
    }

    /// Makes a diagnosis appear or disappear. It stands with or without a controller.
    pub fn diagnose(
        &self,
        slot: u16,
        subslot: u16,
        diagnosis: Diagnosis,
        appears: bool,
    ) -> Result<(), Error> {
        self.call(slot, subslot, move |device, now, at| {
            device.set_diagnosis(now, at, diagnosis.0, appears)
        })
    }

    /// Takes a submodule out, with its diagnosis and parameters.
    pub fn pull(&self, slot: u16, subslot: u16) -> Result<(), Error> {
        self.call(slot, subslot, Device::pull)
    }

    /// Puts a pulled submodule back.
    pub fn plug(&self, slot: u16, subslot: u16) -> Result<(), Error> {
        self.call(slot, subslot, Device::plug)
    }

    /// Gives outputs their substitute values, aborts the connections, and takes the device's address
    /// off its interface. It is the same as dropping it.
    pub fn stop(self) {}

    /// For the project's own commands and tests.
    #[doc(hidden)]
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    fn call(
        &self,
        slot: u16,
        subslot: u16,
        task: impl FnOnce(&mut Device<LinuxHost>, Duration, Address) -> Result<(), ApplicationError>
        + Send
        + 'static,
    ) -> Result<(), Error> {
        if matches!(std::thread::current().name(), Some("pnrt-service" | "pnrt-cyclic")) {
            return Err(Error::other(
                "the device cannot wait for itself; call this from a thread of your own",
            ));
        }
        let address = Address { api: self.api(slot, subslot).unwrap_or(0), slot, subslot };
        let result = self.runtime().with_device(move |device, now| task(device, now, address));
        result.ok_or(Error::other("the device has stopped"))?.map_err(Error::other)
    }

    /// That of the submodule that is plugged there, or else of one that could be.
    fn api(&self, slot: u16, subslot: u16) -> Option<u32> {
        let image = self.ending.image.get();
        let mut plugged = image.layout().places.iter().map(|place| place.plugged.address);
        plugged.find(|it| (it.slot, it.subslot) == (slot, subslot)).map(|it| it.api).or_else(|| {
            let mut subslots =
                self.station.model.slot(slot)?.modules.iter().flat_map(|it| &it.subslots);
            Some(subslots.find(|it| it.number == subslot)?.submodules.first()?.api)
        })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Before all else, since any thread and the log may hang.
        self.outputs = None;
        tracing::info!("stopping; {}", self.runtime().statistics());
        if self.closure_overruns() > 0 {
            tracing::warn!(
                "closures have overrun their time in {} cycles",
                self.closure_overruns()
            );
        }
    }
}

impl fmt::Debug for Running {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Running").field("name", &self.station.name).finish_non_exhaustive()
    }
}

/// A channel diagnosis, for [`Running::diagnose`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Diagnosis(diagnosis::Diagnosis);

/// How bad a [`Diagnosis`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// It does not work.
    Fault,
    /// It works, and needs maintenance soon.
    MaintenanceDemanded,
    /// It works, and needs maintenance some time.
    MaintenanceRequired,
}

impl Diagnosis {
    /// A fault of the whole submodule, with one of the standard's ChannelErrorTypes or one of your
    /// own from 0x100 to 0x7FFF.
    pub const fn new(error_type: u16) -> Self {
        let (channel, maintenance) = (WHOLE_SUBMODULE, Maintenance::Fault);
        Self(diagnosis::Diagnosis {
            channel,
            properties: 0,
            maintenance,
            error_type,
            extended: None,
        })
    }

    /// The same of one channel, counted from 0.
    pub const fn channel(mut self, channel: u16) -> Self {
        self.0.channel = channel;
        self
    }

    /// The same with another severity.
    pub const fn severity(mut self, severity: Severity) -> Self {
        self.0.maintenance = match severity {
            Severity::Fault => Maintenance::Fault,
            Severity::MaintenanceDemanded => Maintenance::Demanded,
            Severity::MaintenanceRequired => Maintenance::Required,
        };
        self
    }

    /// The same with an ExtChannelErrorType and its value.
    pub const fn extended(mut self, error_type: u16, value: u32) -> Self {
        self.0.extended = Some((error_type, value));
        self
    }
}
