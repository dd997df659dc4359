//! A device before its start.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, OnceLock};

use pnrt_rt_core::test_network::TestNetwork;
use pnrt_rt_core::{CaptureFile, DeviceOptions};
use pnrt_signals::{Cyclic, Hub};

use super::handlers::Handlers;
use super::{
    Data, Description, Error, ErrorKind, Event, Names, Refusal, Running, Sample, Signals,
    Submodule, Submodules, write_gsdml,
};
use crate::Runtime;
use crate::config::{Config, state_dir};

/// A device that has been checked, and has yet to start. The [crate's page](crate) shows a whole one.
#[must_use]
pub struct Device {
    pub(crate) config: Config,
    pub(crate) hub: Arc<Hub>,
    pub(crate) cyclic: Cyclic,
    pub(crate) handlers: Handlers,
    pub(crate) submodules: Arc<Submodules>,
    ports: Vec<String>,
    keeps_state: bool,
    capture: Option<CaptureFile>,
}

impl Device {
    /// The device of a description. Paths in it count from the current folder.
    pub fn new(description: &Description) -> Result<Self, Error> {
        Self::of(Config::of_table(description.0.clone())?)
    }

    /// The device of a configuration file, as `pnrt run` has it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::of(Config::load(path.as_ref())?)
    }

    /// For the project's own commands and tests.
    #[doc(hidden)]
    pub fn of(config: Config) -> Result<Self, Error> {
        let (hub, cyclic) = Hub::new(&config.station)?;
        let (sender, receiver) = mpsc::channel();
        let submodules = Submodules {
            station: config.station.clone(),
            handle: OnceLock::new(),
            handlers: sender,
        };
        Ok(Self {
            submodules: Arc::new(submodules),
            handlers: Handlers::new(hub.clone(), receiver),
            ports: config.interface.iter().cloned().collect(),
            config,
            hub,
            cyclic,
            keeps_state: true,
            capture: None,
        })
    }

    /// Sets the network interface towards the PLC, in place of the configured one.
    pub fn interface(self, name: &str) -> Self {
        self.ports([name])
    }

    /// Sets the network interface of each of its ports. A start refuses more than one, since pnrt
    /// does not forward frames between ports.
    pub fn ports(mut self, interfaces: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.ports = interfaces.into_iter().map(Into::into).collect();
        self
    }

    /// Sets where it keeps its name, address and other settings, in place of the configured folder
    /// or the default: `/var/lib/pnrt/NAME` for root, else `~/.local/state/pnrt/NAME`.
    pub fn state_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        (self.config.state_dir, self.keeps_state) = (Some(folder.into()), true);
        self
    }

    /// Makes it forget its settings when it stops, and write no state at all.
    pub fn without_state(mut self) -> Self {
        self.keeps_state = false;
        self
    }

    /// Has its traffic written to `file` as pcapng. Earlier frames move to a second file with `.1`
    /// behind its name, and both together take at most `bytes`.
    pub fn capture(mut self, file: impl Into<PathBuf>, bytes: u64) -> Self {
        self.capture = Some(CaptureFile { path: file.into(), limit: bytes });
        self
    }

    /// Writes the GSDML and its icon into `folder`, and gives the GSDML's path.
    pub fn write_gsdml(&self, folder: impl AsRef<Path>) -> Result<PathBuf, Error> {
        write_gsdml(&self.config, folder.as_ref())
    }

    /// Its signals. They can be used before the start, and at any time after it.
    pub fn signals(&self) -> Signals {
        self.hub.signals()
    }

    /// Receives all that happens to it from its start. Each call gives a receiver of its own, for
    /// which up to 1024 events wait; a loss beyond these is logged.
    pub fn events(&self) -> Receiver<Event> {
        self.handlers.subscribers.subscribe()
    }

    /// Has `answer` make `inputs` from `outputs` within each cycle, so that the next frame already
    /// answers the PLC's latest. `None` makes the inputs bad.
    ///
    /// It runs on the real-time thread, also while no PLC is connected, so it must not allocate,
    /// lock, log or wait. [`Running::closure_overruns`] counts when it is slow. If it panics it is
    /// not run again, its inputs are bad, and the log and [`Event::Panicked`] say why.
    ///
    /// ```
    /// # use pnrt::{Description, Device, Module, Sample};
    /// let echo = Module::free_form(1, 0x100).output::<u16>("ping").input::<u16>("pong");
    /// let mut device = Device::new(&Description::new("echo").module(echo))?;
    /// device.on_cycle("ping", "pong", |ping: Sample<u16>| Some(ping.value))?;
    /// # Ok::<(), pnrt::Error>(())
    /// ```
    pub fn on_cycle<O: Data, I: Data>(
        &mut self,
        outputs: impl Names,
        inputs: impl Names,
        answer: impl FnMut(Sample<O>) -> Option<I> + Send + 'static,
    ) -> Result<(), Error> {
        self.cyclic.on_cycle(outputs, inputs, answer)
    }

    /// The only submodule of the module with this name.
    pub fn submodule(&self, module: &str) -> Result<Submodule, Error> {
        self.submodules.named(module)
    }

    /// The submodule in this slot and subslot.
    pub fn submodule_at(&self, slot: u16, subslot: u16) -> Result<Submodule, Error> {
        self.submodules.at(slot, subslot)
    }

    /// [`Submodule::on_read`] by slot and subslot.
    pub fn on_read(
        &mut self,
        slot: u16,
        subslot: u16,
        index: u16,
        handler: impl FnMut() -> Result<Vec<u8>, Refusal> + Send + 'static,
    ) -> Result<(), Error> {
        self.submodule_at(slot, subslot)?.on_read(index, handler)
    }

    /// [`Submodule::on_write`] by slot and subslot.
    pub fn on_write(
        &mut self,
        slot: u16,
        subslot: u16,
        index: u16,
        handler: impl FnMut(&[u8]) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<(), Error> {
        self.submodule_at(slot, subslot)?.on_write(index, handler)
    }

    /// Starts it, with all that is configured. It answers on the network when this returns. To run
    /// several devices in one process, give them to [`Runtime::start`] instead.
    ///
    /// It needs the privileges of `pnrt run`, and locks the whole process in RAM if it may.
    pub fn start(self) -> Result<Running, Error> {
        self.start_in(None)
    }

    /// The same in a `network` of the project's own.
    #[doc(hidden)]
    pub fn start_in(self, network: Option<&TestNetwork>) -> Result<Running, Error> {
        Ok(Runtime::start_in(vec![self], network)?.devices.remove(0))
    }

    pub(crate) fn options(&self) -> Result<DeviceOptions, Error> {
        let Config { state_dir: named, station, .. } = &self.config;
        let state_dir = self.keeps_state.then(|| state_dir(named.as_deref(), &station.name));
        Ok(DeviceOptions {
            ports: self.ports.clone(),
            state_dir: state_dir.transpose().map_err(|it| Error::new(ErrorKind::Storage, it))?,
            capture: self.capture.clone(),
            ..self.config.options()
        })
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Device").field("name", &self.config.station.name).finish_non_exhaustive()
    }
}
