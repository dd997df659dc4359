//! Builds a device's share of each of the two threads.

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

use nix::sys::eventfd::EventFd;
use pnrt_process_image::{
    AcyclicApplication, Application, Capabilities, Health, Image, Layout, StationHandle,
};
use pnrt_profiles::Station;
use pnrt_protocol::device::{Communities, Device, Setup};
use pnrt_protocol::exchange::Exchange;
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_store::Store;
use tracing::Span;

use crate::acyclic::{
    AcyclicHandle, AcyclicStation, CurrentPath, CyclicPath, Led, LinuxHost, Modules, Network,
    Planner, Ports, Task, load_settings,
};
use crate::capture::{CaptureFile, Capturing};
use crate::clock::{Clock, Monotonic};
use crate::cyclic::{CyclicStation, Plan};
use crate::error::Error;
use crate::net::{Mode, NoPort, PortChannel};

/// A device, and where it runs.
#[derive(Debug)]
pub struct DeviceOptions {
    /// The device.
    pub station: Arc<Station>,
    /// The names of its network interfaces.
    pub ports: Vec<String>,
    /// Its address until DCP sets one. Without it, an address that the interface has serves.
    pub address: Option<IpSuite>,
    /// The only mode that will do.
    pub mode: Option<Mode>,
    /// Who may use SNMP.
    pub communities: Communities,
    /// A file that switches an LED.
    pub signal_led: Option<PathBuf>,
    /// Without a state directory, settings last until the device stops.
    pub state_dir: Option<PathBuf>,
    /// Where its traffic is written.
    pub capture: Option<CaptureFile>,
}

/// A device, for other threads. It does not keep the device running.
#[derive(Clone, Debug)]
pub struct DeviceHandle {
    /// Its process image.
    pub image: StationHandle,
    /// The names of its network interfaces.
    pub ports: Vec<String>,
    /// Its state directory.
    pub state_dir: Option<PathBuf>,
    /// How its cyclic frames travel.
    pub path: CurrentPath,
    /// In it, lines of the log say whose they are, if there are several devices.
    pub span: Span,
    acyclic: AcyclicHandle,
}

impl DeviceHandle {
    /// Runs `task` on the acyclic thread with the device and the time, and waits for its result.
    /// `None` if that thread has ended.
    pub fn with_device<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Device<LinuxHost>, Duration) -> T + Send + 'static,
    ) -> Option<T> {
        self.acyclic.call(task)
    }
}

/// A device that has its ports and its files, and has sent nothing yet.
pub(crate) struct Reserved {
    setup: Setup,
    image: StationHandle,
    modules: Modules,
    path: CyclicPath,
    state_dir: Option<PathBuf>,
    led: Led,
    application: Box<dyn AcyclicApplication>,
    capture: Option<Capturing>,
    ports: Ports,
}

impl Reserved {
    pub(crate) fn new(
        options: DeviceOptions,
        application: Application,
        health: &Arc<Health>,
        clock: Monotonic,
    ) -> Result<(Self, CyclicStation), Error> {
        let DeviceOptions { station, communities, state_dir, .. } = options;
        let ports = Ports::take(&options.ports)?;
        let store = state_dir.as_deref().map(Store::open).transpose()?;
        let address = options.address.or_else(|| ports.interface.foreign_address());
        let setup = Setup {
            model: station.model.clone(),
            mac: ports.interface.mac(),
            name: station.name.clone(),
            address: address.unwrap_or(IpSuite::NONE),
            settings: store.as_ref().map(load_settings).transpose()?.unwrap_or_default(),
            boot_time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as u32,
            communities,
        };
        let led = Led::new(options.signal_led, application.led)?;
        let capture = options.capture.map(|file| Capturing::start(file, health.clone()));
        let (capture, recorder) = capture.transpose()?.unzip();

        let empty = Arc::new(Image::new(Layout::new(&station, &[])));
        let image = StationHandle::new(empty.clone(), Capabilities::DEVICE, health.clone());
        let (plan, statistics) = (Plan::fresh(&Exchange::default(), &empty), image.statistics());
        let (mut cyclic, handle) =
            CyclicStation::new(Box::new(NoPort), plan, statistics.clone(), recorder);
        let [offered, accepted] = PortChannel::pair();
        (cyclic.application, cyclic.ports) = (application.cyclic, Some(accepted));
        let planner = Planner::new(station.clone(), image.clone(), handle);
        let modules = Modules::new(&station, planner, store, image.clone(), clock)?;
        let path = CyclicPath::new(
            &ports.interface,
            options.mode,
            capture.is_some(),
            offered,
            image.clone(),
        );
        let application = application.acyclic;
        let this =
            Self { setup, image, modules, path, state_dir, led, application, capture, ports };
        Ok((this, cyclic))
    }

    /// Opens its sockets, for which the cyclic thread has to run. Its tasks come from the sender.
    pub(crate) fn open(
        self,
        clock: Monotonic,
        waker: &Arc<EventFd>,
        is_one_of_several: bool,
    ) -> Result<(AcyclicStation, DeviceHandle, Arc<mpsc::Sender<Task>>), Error> {
        let Self { setup, modules, image, state_dir, led, application, .. } = self;
        let span = match is_one_of_several {
            true => tracing::error_span!("station", name = %setup.name),
            false => Span::none(),
        };
        let _entered = span.clone().entered();
        let ports = self.ports.names();
        let description = describe(&setup, &ports.join(", "));
        let snmp = setup.communities != Communities::default();
        let network =
            Network::open(self.ports, self.path, snmp, self.capture, image.health().clone())?;
        let path = network.path.current.clone();
        let host = LinuxHost { network, modules, led, application };
        let device = Device::new(clock.now(), setup, host)?;

        let (sender, tasks) = mpsc::channel();
        let sender = Arc::new(sender);
        let acyclic = AcyclicHandle { tasks: Arc::downgrade(&sender), waker: waker.clone() };
        acyclic.clone().serve_commands(&image);
        let station = AcyclicStation::new(device, image.clone(), tasks, description, span.clone());
        Ok((station, DeviceHandle { image, ports, state_dir, path, span, acyclic }, sender))
    }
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
