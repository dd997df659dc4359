//! Starts the parts of a process with devices in the order that they need, and stops them again.

use std::sync::Arc;

use pnrt_monitor::status::{FrameSource, Gsdml, Mode, Monitor};
use pnrt_process_image::{Stations, Worker};
use pnrt_rt_core::test_network::{Side, TestNetwork};
use pnrt_rt_core::{DeviceHandle, DeviceOptions, Threads, check_ports, realtime};
use pnrt_signals::linux_io::{self, Outputs};
use pnrt_signals::{Hub, Server};

use super::servers::{ANOTHER_PORT, BoundServers, Servers};
use super::{Substitutes, conflicts, diagnosis, watch};
use crate::api::{Classify, Submodules, classified, gsdml_files};
use crate::{Device, Error, ErrorKind};

/// The failure of one of several devices.
#[derive(Debug, thiserror::Error)]
#[error("{0}: {1}")]
struct DeviceError(String, #[source] pnrt_rt_core::Error);

/// A device at work.
#[derive(Clone)]
pub(crate) struct Started {
    pub submodules: Arc<Submodules>,
    pub hub: Arc<Hub>,
    pub handle: DeviceHandle,
}

/// Its parts stop in this order, so that outputs have their substitute values before their users go.
pub(crate) struct Process {
    /// Those of all devices, so that hardware which hangs holds up none of the others.
    outputs: Option<Outputs>,
    /// The watch and the diagnosis reporter.
    workers: Vec<Worker>,
    pub threads: Threads,
    _stopped: Stopped,
    /// Pollers, the server of shared memory, and the recorder of substitute values.
    signal_users: Vec<Box<dyn Send + Sync>>,
    servers: Option<Servers>,
    pub devices: Vec<Started>,
}

impl Process {
    pub(super) fn start(
        devices: Vec<Device>,
        network: Option<&TestNetwork>,
    ) -> Result<Self, Error> {
        // These come before all else, so that a wrong name or a port in use leaves nothing half set up.
        let options = devices.iter().map(Device::options).collect::<Result<Vec<_>, _>>()?;
        conflicts::check(&Vec::from_iter(devices.iter().map(|it| &it.config).zip(&options)))
            .map_err(|conflict| Error::new(ErrorKind::Configuration, conflict))?;
        if network.is_none() {
            for DeviceOptions { station, ports, .. } in &options {
                check_ports(ports).map_err(|error| match options.len() {
                    1 => classified(error),
                    _ => Error::new(error.kind(), DeviceError(station.name.clone(), error)),
                })?;
            }
        }
        let first = &devices[0].config;
        let servers = BoundServers::bind(
            first.opcua.as_ref(),
            &first.monitoring,
            options[0].state_dir.clone(),
            Some(gsdml(&devices)),
            network.map_or(ANOTHER_PORT, |_| "stop the other demo or pnrt.service"),
        )?;
        let mut warnings = Vec::new();
        for Device { config, .. } in &devices {
            let name = if devices.len() > 1 {
                format!("{}: ", config.station.name)
            } else {
                String::new()
            };
            warnings.extend(config.warnings.iter().map(|warning| format!("{name}{warning}")));
        }

        let locked = realtime::lock_memory();
        let mut this = Self::start_devices(devices, options, network)?;
        if let Err(error) = locked {
            tracing::warn!("{error}");
        }
        let monitor = monitor(&this.devices);
        let state_dirs = this.devices.iter().filter_map(|it| it.handle.state_dir.clone()).collect();
        this.workers.push(watch(monitor.stations.health().clone(), state_dirs)?);
        this.workers.push(diagnosis::report(this.devices.clone())?);
        // PROFINET has started first: a PLC waits for neither the address space nor a new key.
        this.servers = Some(servers.start(&monitor)?);
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(this)
    }

    /// Starts the two threads, and all that reads or writes the devices' signals.
    fn start_devices(
        devices: Vec<Device>,
        options: Vec<DeviceOptions>,
        network: Option<&TestNetwork>,
    ) -> Result<Self, Error> {
        let cyclic_options = devices[0].config.cyclic;
        let mut signal_users = Vec::<Box<dyn Send + Sync>>::new();
        let shared =
            devices.iter().filter_map(|it| Some((it.config.shared_memory.as_ref()?, &it.hub)));
        let shared = Vec::from_iter(shared);
        if !shared.is_empty() {
            signal_users.push(Box::new(Server::start(&shared)?));
        }
        let (outputs, mut substitutes) = (Outputs::default(), Substitutes::default());
        let (mut applications, mut starting) = (Vec::new(), Vec::new());
        for (device, options) in devices.into_iter().zip(options) {
            let Device { config, hub, mut cyclic, handlers, submodules, .. } = device;
            if !config.bindings.is_empty() {
                signal_users.push(Box::new(linux_io::start(&config.bindings, &hub.signals())?));
            }
            outputs.add(&config.bindings, &mut cyclic)?;
            substitutes.add(&config.bindings, &hub);
            starting.push((submodules, hub));
            applications.push((options, cyclic.application(Box::new(handlers))));
        }
        let start = || Threads::start(cyclic_options, applications);
        let started = match network {
            Some(network) => network.inside(Side::Device, start),
            None => start(),
        };
        let (threads, handles) = started.map_err(classified)?;

        let mut devices = Vec::new();
        for ((submodules, hub), handle) in starting.into_iter().zip(handles) {
            hub.follow(handle.image.clone());
            _ = submodules.handle.set(handle.clone());
            devices.push(Started { submodules, hub, handle });
        }
        let mut this = Self {
            outputs: Some(outputs),
            workers: Vec::new(),
            threads,
            _stopped: Stopped(devices.clone()),
            signal_users,
            servers: None,
            devices,
        };
        let recorder = substitutes.record(&this.devices[0].submodules.station.name)?;
        this.signal_users.push(Box::new(recorder));
        Ok(this)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Before all else, since any thread and the log may hang.
        self.outputs = None;
        for Started { hub, handle, .. } in &self.devices {
            let _entered = handle.span.enter();
            tracing::info!("stopping; {}", handle.image.statistics());
            let overruns = hub.callback_faults.overruns.get();
            if overruns > 0 {
                tracing::warn!("closures have overrun their time in {overruns} cycles");
            }
        }
    }
}

/// Tells the readers of signals when it is dropped that the devices have stopped.
struct Stopped(Vec<Started>);

impl Drop for Stopped {
    fn drop(&mut self) {
        self.0.iter().for_each(|it| it.hub.finish(&it.handle.image));
    }
}

fn monitor(devices: &[Started]) -> Arc<Monitor> {
    let stations = Stations::from(devices[0].handle.image.clone());
    devices[1..].iter().for_each(|it| stations.add(it.handle.image.clone()));
    let handles = Vec::from_iter(devices.iter().map(|it| it.handle.clone()));
    let source = move || {
        let texts = handles.iter().map(|it| match it.path.get() {
            Some(path) => format!("{}: {path}", it.ports.join(", ")),
            None => format!("{}: no path for cyclic frames yet", it.ports.join(", ")),
        });
        let slowest = handles.iter().filter_map(|it| Some(it.path.get()?.mode)).max();
        FrameSource { text: Vec::from_iter(texts).join("; "), path: slowest.map(|it| it.word()) }
    };
    Monitor::new(Mode::Device, devices[0].submodules.station.name.clone(), source, stations)
}

/// For the page to offer.
fn gsdml(devices: &[Device]) -> Gsdml {
    let all = Vec::from_iter(
        devices.iter().map(|it| (it.config.station.clone(), it.config.gsdml.clone())),
    );
    Box::new(move |name| {
        let (station, twin) = all.iter().find(|(it, _)| name.is_none_or(|name| name == it.name))?;
        Some(
            gsdml_files(station, twin.as_deref())
                .map(|mut it| it.swap_remove(0))
                .map_err(Into::into),
        )
    })
}
