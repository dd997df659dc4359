//! A handle for one submodule of a device.

use std::fmt;
use std::sync::mpsc::Sender;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pnrt_profiles::Station;
use pnrt_protocol::device::{ApplicationError, Device};
use pnrt_protocol::model::{Address, ParameterRecord, Plugged, Slot};
use pnrt_rt_core::{DeviceHandle, LinuxHost, Threads};

use super::handlers::{Handler, Record};
use super::{Diagnosis, Error, ErrorKind, Refusal, classified};

/// A submodule of a device: its records, alarms and diagnosis. [`Device::submodule`] and
/// [`Running::submodule`] give one, and any thread may use it.
///
/// Handlers can be set at any time. The other methods need the device to run, and wait for its
/// acyclic thread; so neither a handler nor a closure in the cycle can call them.
///
/// ```no_run
/// # use pnrt::{Description, Device, Diagnosis, Module};
/// let module = Module::free_form(1, 0x100).name("Scale").input::<f32>("weight");
/// let device = Device::new(&Description::new("scale").module(module))?;
/// let scale = device.submodule("Scale")?;
/// scale.on_read(1, || Ok(b"calibrated".into()))?;
///
/// let running = device.interface("eth1").start()?;
/// scale.diagnose(Diagnosis::new(0x100), true)?;
/// # Ok::<(), pnrt::Error>(())
/// ```
///
/// [`Device::submodule`]: crate::Device::submodule
/// [`Running::submodule`]: crate::Running::submodule
#[derive(Clone)]
pub struct Submodule {
    submodules: Arc<Submodules>,
    slot: u16,
    subslot: u16,
}

/// Those of one device. By this their handles reach it, before its start and after, without keeping
/// it running.
pub(crate) struct Submodules {
    pub station: Arc<Station>,
    pub handle: OnceLock<DeviceHandle>,
    pub(super) handlers: Sender<(Record, Handler)>,
}

#[derive(Debug, thiserror::Error)]
enum SubmoduleError {
    #[error("slot {0} has no subslot {1}; name one of a module")]
    NoSubslot(u16, u16),
    #[error("there is no module {0:?}; {1}")]
    NoModule(String, String),
    #[error("{0:?} has several submodules; use `submodule_at` with one of {1:?}")]
    Ambiguous(String, Vec<(u16, u16)>),
    #[error("record {0:#x} belongs to the standard; use an index up to 0x7FFF")]
    StandardRecord(u16),
    #[error("the device cannot wait for itself; call this from a thread of your own")]
    OwnThread,
    #[error("the device has not started; call this after `start`")]
    NotStarted,
    #[error("the device has stopped")]
    Stopped,
}

impl From<SubmoduleError> for Error {
    fn from(error: SubmoduleError) -> Self {
        use SubmoduleError::*;
        let kind = match error {
            NoSubslot(..) | NoModule(..) => ErrorKind::NotFound,
            Ambiguous(..) | StandardRecord(_) | OwnThread => ErrorKind::InvalidInput,
            NotStarted | Stopped => ErrorKind::Stopped,
        };
        Self::new(kind, error)
    }
}

/// All that a slot can take.
fn offered(slot: &Slot) -> impl Iterator<Item = Plugged> {
    slot.modules.iter().flat_map(move |module| {
        module.subslots.iter().flat_map(move |subslot| {
            subslot
                .submodules
                .iter()
                .map(move |it| Plugged::new(slot.number, module, subslot.number, it))
        })
    })
}

impl Submodules {
    pub(super) fn named(self: &Arc<Self>, module: &str) -> Result<Submodule, Error> {
        let all = self.station.model.slots.iter().flat_map(offered);
        let named = all.filter(|it| self.station.label(it) == module);
        let mut indices = Vec::from_iter(named.map(|it| (it.address.slot, it.address.subslot)));
        indices.sort_unstable();
        indices.dedup();
        match indices[..] {
            [] => {
                let all = Vec::from_iter(self.station.model.slots.iter().flat_map(offered));
                let like =
                    pnrt_text::did_you_mean(module, all.iter().map(|it| self.station.label(it)));
                let remedy = like
                    .map_or("give the `name` of one, or use `submodule_at`".into(), |it| {
                        format!("did you mean {it:?}?")
                    });
                Err(SubmoduleError::NoModule(module.into(), remedy).into())
            }
            [(slot, subslot)] => Ok(Submodule { submodules: self.clone(), slot, subslot }),
            _ => Err(SubmoduleError::Ambiguous(module.into(), indices).into()),
        }
    }

    pub(super) fn at(self: &Arc<Self>, slot: u16, subslot: u16) -> Result<Submodule, Error> {
        self.offered_at(slot, subslot).ok_or(SubmoduleError::NoSubslot(slot, subslot))?;
        Ok(Submodule { submodules: self.clone(), slot, subslot })
    }

    fn offered_at(&self, slot: u16, subslot: u16) -> Option<Address> {
        offered(self.station.model.slot(slot)?)
            .map(|it| it.address)
            .find(|it| it.subslot == subslot)
    }
}

impl Submodule {
    /// The number of its slot.
    pub fn slot(&self) -> u16 {
        self.slot
    }

    /// The number of its subslot.
    pub fn subslot(&self) -> u16 {
        self.subslot
    }

    /// Has `handler` answer each Read of a record, unless the submodule's profile has that index.
    /// It takes the place of an earlier one.
    ///
    /// Handlers run on the acyclic thread, where all else of PROFINET but the cycle waits for them.
    /// One that panics has refused.
    pub fn on_read(
        &self,
        index: u16,
        handler: impl FnMut() -> Result<Vec<u8>, Refusal> + Send + 'static,
    ) -> Result<(), Error> {
        self.set_handler(index, Handler::Read(Box::new(handler)))
    }

    /// The same for each Write by whoever owns the submodule. Of a [declared](crate::Module::record)
    /// record the length has been checked, and the device answers Reads with what was taken.
    pub fn on_write(
        &self,
        index: u16,
        handler: impl FnMut(&[u8]) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<(), Error> {
        self.set_handler(index, Handler::Write(Box::new(handler)))
    }

    /// Sends a process alarm. A `structure` below 0x8000 leaves the form of `data` to you. It fails
    /// without a controller, and while too many alarms wait for one.
    pub fn process_alarm(&self, structure: u16, data: &[u8]) -> Result<(), Error> {
        let data = data.to_vec();
        self.call(move |device, now, at| device.process_alarm(now, at, structure, &data))
    }

    /// Makes a diagnosis appear or disappear. It stands with or without a controller.
    pub fn diagnose(&self, diagnosis: Diagnosis, appears: bool) -> Result<(), Error> {
        self.call(move |device, now, at| device.set_diagnosis(now, at, diagnosis.0, appears))
    }

    /// Takes it out, with its diagnosis and parameters.
    pub fn pull(&self) -> Result<(), Error> {
        self.call(Device::pull)
    }

    /// Puts it back after it was pulled.
    pub fn plug(&self) -> Result<(), Error> {
        self.call(Device::plug)
    }

    fn set_handler(&self, index: u16, handler: Handler) -> Result<(), Error> {
        if !ParameterRecord::is_open(index) {
            return Err(SubmoduleError::StandardRecord(index).into());
        }
        let sent = self.submodules.handlers.send(((self.slot, self.subslot, index), handler));
        sent.map_err(|_| SubmoduleError::Stopped.into())
    }

    fn call(
        &self,
        task: impl FnOnce(&mut Device<LinuxHost>, Duration, Address) -> Result<(), ApplicationError>
        + Send
        + 'static,
    ) -> Result<(), Error> {
        if Threads::is_current() {
            return Err(SubmoduleError::OwnThread.into());
        }
        let handle = self.submodules.handle.get().ok_or(SubmoduleError::NotStarted)?;
        let address = self.address(handle);
        let result = handle.with_device(move |device, now| task(device, now, address));
        result.ok_or(SubmoduleError::Stopped)?.map_err(classified)
    }

    /// With the API of the submodule that is plugged there, or else of one that could be.
    fn address(&self, handle: &DeviceHandle) -> Address {
        let (image, &Self { slot, subslot, .. }) = (handle.image.image(), self);
        let mut plugged = image.layout().submodules.iter().map(|it| it.plugged.address);
        let found = plugged.find(|it| (it.slot, it.subslot) == (slot, subslot));
        let found = found.or_else(|| self.submodules.offered_at(slot, subslot));
        found.unwrap_or(Address { api: 0, slot, subslot })
    }
}

impl fmt::Debug for Submodule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { slot, subslot, .. } = self;
        f.debug_struct("Submodule")
            .field("slot", slot)
            .field("subslot", subslot)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use crate::{Description, Device, ErrorKind, Module};

    fn device() -> Device {
        let gate = Module::free_form(4, 0x400).name("Gate").output::<u32>("request");
        let description = Description::new("a").module(Module::encoder(1).name("Belt"));
        Device::new(&description.module(gate)).unwrap()
    }

    #[test]
    fn it_is_found_by_its_module_or_its_place() {
        let device = device();
        for found in [device.submodule("Gate"), device.submodule_at(4, 1)] {
            assert_eq!(found.map(|it| (it.slot(), it.subslot())).unwrap(), (4, 1));
        }
        for subslot in [1, 0x8000, 0x8001] {
            assert!(device.submodule_at(0, subslot).is_ok(), "the access point has {subslot}");
        }
        for (found, kind, words) in [
            (device.submodule("Door"), ErrorKind::NotFound, "no module \"Door\""),
            (device.submodule_at(4, 2), ErrorKind::NotFound, "no subslot 2"),
            (device.submodule("Belt"), ErrorKind::InvalidInput, "one of [(1, 1), (1, 2)]"),
        ] {
            let error = found.unwrap_err();
            assert!(error.kind() == kind && error.to_string().contains(words), "{error}");
        }
    }

    #[test]
    fn it_says_when_its_device_does_not_run() {
        let device = device();
        let gate = device.submodule("Gate").unwrap();
        assert_eq!(gate.pull().unwrap_err().kind(), ErrorKind::Stopped);
        gate.on_read(1, || Ok(Vec::new())).unwrap();
        assert_eq!(gate.on_write(0xAFF0, |_| Ok(())).unwrap_err().kind(), ErrorKind::InvalidInput);
        drop(device);
        assert_eq!(gate.on_write(1, |_| Ok(())).unwrap_err().kind(), ErrorKind::Stopped);
    }

    #[test]
    fn errors_of_the_machine_have_their_kind_and_their_source() {
        let error = device().interface("none0").without_state().start().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NotFound);
        let file = tempfile::NamedTempFile::new().unwrap();
        let error = device().write_gsdml(file.path().join("gsdml")).unwrap_err();
        let source = error.source().and_then(|it| it.downcast_ref::<std::io::Error>());
        assert_eq!(source.unwrap().kind(), std::io::ErrorKind::NotADirectory);
    }
}
