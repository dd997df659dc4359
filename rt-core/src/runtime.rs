//! Starts and stops the threads of one device.

use std::fs::File;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

use nix::sys::eventfd::{EfdFlags, EventFd};
use pnrt_process_image::{Application, Component, Heartbeat, Image, Layout, StationHandle, Worker};
use pnrt_profiles::Station;
use pnrt_protocol::device::{Communities, Device, Setup};
use pnrt_protocol::exchange::Exchange;
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_store::Store;

use crate::acyclic::{
    AcyclicHandle, AcyclicThread, CurrentPath, CyclicPath, InterfaceLock, Led, LinuxHost, Modules,
    Network, Planner, Task, load_settings,
};
use crate::capture::{CaptureFile, Capturing};
use crate::clock::{Clock, Monotonic};
use crate::cyclic::{Engine, Optimize, Plan, Statistics};
use crate::error::{Context, Error};
use crate::net::{LinkMonitor, Mode, NoPort, PortChannel};
use crate::realtime;

/// The cyclic thread's heartbeat beats once in so many turns, to keep that work out of most cycles.
const TURNS_PER_BEAT: usize = 16;

/// What to run, and where.
#[derive(Debug)]
pub struct Options {
    /// The device.
    pub station: Arc<Station>,
    /// The name of its network interface.
    pub interface: String,
    /// Its address until DCP sets one. Without it, an address that the interface has serves.
    pub address: Option<IpSuite>,
    /// The only mode that will do.
    pub mode: Option<Mode>,
    /// The core of the cyclic thread.
    pub cpu: Option<usize>,
    /// Its SCHED_FIFO priority.
    pub priority: u8,
    /// What it spends CPU on.
    pub optimize: Optimize,
    /// Who may use SNMP.
    pub communities: Communities,
    /// A file that switches an LED.
    pub signal_led: Option<PathBuf>,
    /// Without a state directory, settings last until the device stops.
    pub state_dir: Option<PathBuf>,
    /// Where its traffic is written.
    pub capture: Option<CaptureFile>,
}

/// A running device. Dropping it aborts its connections and leaves the interface as it was found.
#[derive(Debug)]
pub struct Runtime {
    /// The acyclic thread ends when this has gone.
    tasks: Option<Arc<mpsc::Sender<Task>>>,
    handle: AcyclicHandle,
    // They stop in this order, so that the last frames are sent.
    acyclic: Worker,
    cyclic: Worker,
    path: CurrentPath,
    _idle_limit: Option<File>,
    image: StationHandle,
}

impl Runtime {
    /// Starts the device in the network namespace of the calling thread. It answers when this returns.
    pub fn start(options: Options) -> Result<Self, Error> {
        Self::start_with(options, Application::default())
    }

    /// The same, with an application.
    pub fn start_with(options: Options, application: Application) -> Result<Self, Error> {
        let Options { station, communities, .. } = options;
        let (interface, lock) = InterfaceLock::take(&options.interface)?;
        let store = options.state_dir.as_deref().map(Store::open).transpose()?;
        let settings = store.as_ref().map(load_settings).transpose()?.unwrap_or_default();
        let led = Led::new(options.signal_led, application.led)?;
        let monitor = LinkMonitor::open().context("watch the link")?;

        let empty = Arc::new(Image::new(Layout::new(&station, &[])));
        let image = StationHandle::new(empty.clone());
        let capture = options.capture.map(|file| Capturing::start(file, image.health().clone()));
        let (capture, recorder) = capture.transpose()?.unzip();
        let (clock, statistics) = (Monotonic::start(), image.statistics().clone());
        let plan = Plan::fresh(&Exchange::default(), &empty);
        let (mut engine, handle) =
            Engine::new(Box::new(NoPort), options.optimize, plan, statistics, recorder);
        engine.application = application.cyclic;
        let heartbeat = image.health().heart(Component::Cycle);
        let [ports, ports_in] = PortChannel::pair();
        let (cyclic, placement) =
            start_cyclic(engine, clock, heartbeat, ports_in, options.cpu, options.priority)?;

        let setup = Setup {
            model: station.model.clone(),
            mac: interface.mac(),
            name: station.name.clone(),
            address: options
                .address
                .or_else(|| interface.foreign_address())
                .unwrap_or(IpSuite::NONE),
            settings,
            boot_time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as u32,
            communities,
        };
        let description = describe(&setup, &options.interface);
        let snmp = setup.communities != Communities::default();
        let planner = Planner::new(station.clone(), image.clone(), handle);
        let modules = Modules::new(&station, planner, store, image.clone(), clock)?;
        let path =
            CyclicPath::new(&interface, options.mode, capture.is_some(), ports, image.clone());
        let network =
            Network::open((interface, lock), path, snmp, capture, image.health().clone())?;
        let path = network.path.current.clone();
        let host = LinuxHost { network, modules, led, application: application.acyclic };
        let mut device =
            Device::new(clock.now(), setup, host).map_err(|error| Error(error.to_string()))?;
        tracing::info!("{description}");
        device.host().network.path.log();
        match placement {
            (cpu, Ok(())) => tracing::info!(
                "cyclic thread: core {cpu}, SCHED_FIFO priority {}",
                options.priority
            ),
            (cpu, Err(error)) => tracing::warn!("cyclic thread: core {cpu}; {error}"),
        }

        let waker = Arc::new(
            EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)
                .context("make an eventfd")?,
        );
        let (sender, tasks) = mpsc::channel();
        let sender = Arc::new(sender);
        let handle = AcyclicHandle { tasks: Arc::downgrade(&sender), waker: waker.clone() };
        handle.clone().serve_commands(&image);
        let heartbeat = image.health().heart(Component::Service);
        let acyclic =
            AcyclicThread { device, clock, monitor, tasks, waker, image: image.clone(), heartbeat };
        let acyclic = Worker::spawn("pnrt-service", move |_| acyclic.run())?;
        Ok(Self {
            tasks: Some(sender),
            handle,
            acyclic,
            cyclic,
            _idle_limit: options.optimize.idle_latency().and_then(realtime::limit_idle_latency),
            path,
            image,
        })
    }

    /// The process image.
    pub fn image(&self) -> StationHandle {
        self.image.clone()
    }

    /// What the cyclic thread has counted.
    pub fn statistics(&self) -> &Statistics {
        self.image.statistics()
    }

    /// How cyclic frames travel.
    pub fn path(&self) -> CurrentPath {
        self.path.clone()
    }

    /// Says why the device has stopped, if it has.
    pub fn check(&self) -> Result<(), Error> {
        if self.acyclic.is_alive() && self.cyclic.is_alive() {
            return Ok(());
        }
        let panicked =
            "a thread of the device has died; restart pnrt, and report the message above as a bug";
        Err(Error(panicked.into()))
    }

    /// Runs `task` on the acyclic thread with the device and the time, and waits for its result.
    /// `None` if that thread has ended.
    pub fn with_device<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Device<LinuxHost>, Duration) -> T + Send + 'static,
    ) -> Option<T> {
        self.handle.call(task)
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.tasks = None;
        _ = self.handle.waker.write(1);
    }
}

/// The core that the cyclic thread got, and whether it got its priority.
type Placement = (usize, Result<(), Error>);

fn start_cyclic(
    mut engine: Engine,
    clock: Monotonic,
    mut heartbeat: Heartbeat,
    mut ports_in: PortChannel,
    cpu: Option<usize>,
    priority: u8,
) -> Result<(Worker, Placement), Error> {
    let (sender, placement) = mpsc::channel();
    let worker = Worker::spawn("pnrt-cyclic", move |stop| {
        let placement = realtime::pin(cpu).map(|cpu| (cpu, realtime::prioritize(priority)));
        let is_pinned = placement.is_ok();
        _ = sender.send(placement);
        drop(sender);
        while is_pinned && !stop.load(Relaxed) {
            engine.application.valid_until(heartbeat.beat());
            for _ in 0..TURNS_PER_BEAT {
                engine.turn(&clock);
                ports_in.accept(&mut engine.port);
            }
        }
    })?;
    let placement =
        placement.recv().map_err(|_| Error("the cyclic thread ended at its start".into()))??;
    Ok((worker, placement))
}

/// Says what the device is called and where it is, and what of that DCP has overridden.
fn describe(setup: &Setup, interface: &str) -> String {
    let name = match &setup.settings.name {
        Some(stored) if *stored != setup.name => {
            format!("{stored:?} (set by DCP, in place of {:?})", setup.name)
        }
        _ => format!("{:?}", setup.name),
    };
    let address = match setup.settings.address.unwrap_or(setup.address) {
        address if !address.is_set() => "no address until a controller gives it one".into(),
        address if address != setup.address => format!("address {address} (set by DCP)"),
        address => format!("address {address}"),
    };
    format!("station {name} on {interface} ({}), {address}", setup.mac)
}
