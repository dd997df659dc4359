//! A device before its start.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use pnrt_process_image::Worker;
use pnrt_profiles::Station;
use pnrt_protocol::gsdml;
use pnrt_protocol::model::ParameterRecord;
use pnrt_rt_core::net::Interface;
use pnrt_rt_core::test_network::{Side, TestNetwork};
use pnrt_rt_core::{CaptureFile, Runtime, realtime};
use pnrt_signals::linux_io::Outputs;
use pnrt_signals::{Cyclic, Hub, Server};

use super::records::{Record, Service};
use super::running::Ending;
use super::{
    Data, Description, Error, Event, Names, Refusal, Running, Sample, Signals, Substitutes, server,
    steward,
};
use crate::config::{Config, state_dir};
use crate::monitoring::{self, Prepared};

/// A device that has been checked, and has yet to start. The [crate's page](crate) shows a whole one.
#[must_use]
pub struct Device {
    config: Config,
    warnings: Vec<String>,
    hub: Arc<Hub>,
    cyclic: Cyclic,
    service: Service,
    keeps_state: bool,
    capture: Option<CaptureFile>,
}

impl Device {
    /// The device of a description. Paths in it count from the current folder.
    pub fn new(description: &Description) -> Result<Self, Error> {
        Self::of(
            Config::of_table(description.table())
                .map_err(|problem| Error::other(problem.to_string()))?,
            None,
        )
    }

    /// The device of a configuration file, as `pnrt run` has it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::of(
            Config::load(path).map_err(|problem| Error::other(problem.in_file(path)))?,
            Some(path),
        )
    }

    /// For the project's own commands and tests.
    #[doc(hidden)]
    pub fn of(mut config: Config, file: Option<&Path>) -> Result<Self, Error> {
        let warnings =
            config.warnings.iter().map(|it| file.map_or(it.to_string(), |file| it.in_file(file)));
        let warnings = warnings.collect();
        let (hub, cyclic) = Hub::new(Arc::make_mut(&mut config.station))?;
        Ok(Self {
            config,
            warnings,
            hub,
            cyclic,
            service: Service::default(),
            keeps_state: true,
            capture: None,
        })
    }

    /// Sets the network interface towards the PLC, in place of the configured one.
    pub fn interface(mut self, name: &str) -> Self {
        self.config.interface = Some(name.into());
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
    /// Writes the GSDML and its icon into `folder`, and returns the path of the former.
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
        self.service.subscribers.join()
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

    /// Has `handler` answer each Read of a record, unless the submodule's profile has that index.
    ///
    /// Handlers run on the acyclic thread, where all else of PROFINET but the cycle waits for them.
    /// One that panics has refused.
    pub fn on_read(
        &mut self,
        slot: u16,
        subslot: u16,
        index: u16,
        handler: impl FnMut() -> Result<Vec<u8>, Refusal> + Send + 'static,
    ) -> Result<(), Error> {
        let record = self.record(slot, subslot, index)?;
        self.service.reads.insert(record, Box::new(handler));
        Ok(())
    }

    /// The same for each Write by whoever owns the submodule. Of a [declared](crate::Module::record)
    /// record the length has been checked, and the device answers Reads with what was taken.
    pub fn on_write(
        &mut self,
        slot: u16,
        subslot: u16,
        index: u16,
        handler: impl FnMut(&[u8]) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<(), Error> {
        let record = self.record(slot, subslot, index)?;
        self.service.writes.insert(record, Box::new(handler));
        Ok(())
    }

    fn record(&self, slot: u16, subslot: u16, index: u16) -> Result<Record, Error> {
        let modules = self.config.station.model.slot(slot).into_iter().flat_map(|it| &it.modules);
        if !modules.flat_map(|module| &module.subslots).any(|it| it.number == subslot) {
            Err(Error::other(format!("slot {slot} has no subslot {subslot}; name one of a module")))
        } else if !ParameterRecord::is_open(index) {
            Err(Error::other(format!(
                "record {index:#x} belongs to the standard; use an index up to 0x7FFF"
            )))
        } else {
            Ok((slot, subslot, index))
        }
    }

    /// Starts it, with all that is configured. It answers on the network when this returns.
    ///
    /// It needs the privileges of `pnrt run`, and locks the whole process in RAM if it may.
    pub fn start(self) -> Result<Running, Error> {
        self.start_in(None)
    }

    /// The demo's device is in its `lab`, and its servers are not.
    #[doc(hidden)]
    pub fn start_in(self, lab: Option<&TestNetwork>) -> Result<Running, Error> {
        let Self { config, warnings, hub, mut cyclic, service, keeps_state, capture } = self;
        let no_interface = "no network interface is named; add --interface IF, or `interface` under [device] in the configuration";
        let mut options =
            config.options(config.interface.as_ref().ok_or(Error::other(no_interface))?);
        let state_dir =
            keeps_state.then(|| state_dir(config.state_dir.as_deref(), &config.station.name));
        let state_dir = state_dir.transpose().map_err(Error::other)?;
        (options.state_dir, options.capture) = (state_dir.clone(), capture);
        // These come before all else, so that a wrong name or a port in use leaves nothing half set up.
        if lab.is_none() {
            Interface::check(&options.interface).map_err(Error::other)?;
        }
        let otherwise = lab.map_or(server::ANOTHER_PORT, |_| "stop the other demo or pnrt.service");
        let port = server::Port::bind(config.opcua.as_ref().cloned(), otherwise)?;
        let watchers = Prepared::for_device(&config, state_dir.as_deref()).map_err(Error::other)?;
        let interface = options.interface.clone();

        let locked = realtime::lock_memory();
        let clients = config.shared_memory.map(|listen| Server::start(&listen, hub.clone()));
        let mut others: Vec<Box<dyn Send + Sync>> = vec![Box::new(clients.transpose()?)];
        if !config.ties.is_empty() {
            others.push(Box::new(pnrt_signals::linux_io::start(&config.ties, &hub.signals())?));
        }
        let outputs = Some(Outputs::start(&config.ties, &mut cyclic)?);
        let subscribers = service.subscribers.clone();
        let start = || Runtime::start_with(options, cyclic.application(Box::new(service)));
        let runtime = match lab {
            Some(lab) => lab.inside(Side::Device, start),
            None => start(),
        };
        let runtime = runtime.map_err(Error::other)?;
        if let Err(error) = locked {
            tracing::warn!("{error}");
        }
        let monitor = monitoring::of_device(&runtime, &interface);
        let (image, runtime) = (runtime.image(), Arc::new(runtime));
        hub.follow(image.clone());
        others.push(Box::new(Substitutes::new(&config.ties, &hub).record(&config.station.name)?));
        let shared = (hub.clone(), runtime.clone(), image.clone());
        let steward = Worker::spawn("pnrt-steward", move |stop| {
            steward::run(&shared.0, &shared.1, &shared.2, &subscribers, stop)
        });
        let _steward = steward.map_err(Error::other)?;
        let _watch = monitoring::watch(image.health().clone(), state_dir.clone());
        let (_watch, ending) = (_watch.map_err(Error::other)?, Ending { hub, image });
        let mut running =
            Running { outputs, _watch, _steward, runtime, ending, others, station: config.station };
        // PROFINET has started first: a PLC waits for neither the address space nor a new key.
        running.others.extend(watchers.start(&monitor).map_err(Error::other)?);
        running.others.push(port.serve(state_dir, &monitor)?);
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(running)
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Device").field("name", &self.config.station.name).finish_non_exhaustive()
    }
}

/// The GSDML, and then what goes with it. A `twin` has no description but the vendor's.
pub(crate) fn gsdml_files(
    station: &Station,
    twin: Option<&Path>,
) -> Result<Vec<gsdml::File>, Error> {
    let today = chrono::Utc::now().date_naive().to_string().replace('-', "");
    Ok(match twin {
        Some(file) => {
            let name = file.file_name().unwrap_or_default().to_string_lossy().into();
            vec![gsdml::File {
                name,
                content: crate::library::content(file).map_err(Error::other)?,
            }]
        }
        None => gsdml::files(&station.model, &station.name, &today).into(),
    })
}

/// Writes the GSDML and its icon into `folder`, and returns the path of the former.
pub fn write_gsdml(config: &Config, folder: &Path) -> Result<PathBuf, Error> {
    let files = gsdml_files(&config.station, config.gsdml.as_deref())?;
    let write = |gsdml::File { name, content }: &gsdml::File| {
        let path = folder.join(name);
        let is_there = std::fs::read(&path).is_ok_and(|old| old == *content);
        if is_there {
            return Ok(());
        }
        // By way of a draft, so that a full disk leaves the earlier file whole.
        let draft = folder.join(format!(".{name}.{}", std::process::id()));
        let written = std::fs::write(&draft, content).and_then(|()| std::fs::rename(&draft, path));
        written.inspect_err(|_| _ = std::fs::remove_file(&draft))
    };
    let written = std::fs::create_dir_all(folder).and_then(|()| files.iter().try_for_each(write));
    written.map_err(|error| {
        Error::other(format!(
            "cannot write to {}: {error}; name a writable folder with room",
            folder.display()
        ))
    })?;
    Ok(folder.join(&files[0].name))
}
