//! The acyclic thread: everything of PROFINET that is not cyclic, for all stations.
//! It may block; the cycle goes on.

mod handle;
mod host;
mod led;
mod modules;
mod network;
mod path;
mod planner;
mod requests;
mod settings;
mod station;
mod udp;

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use handle::AcyclicHandle;
pub use host::LinuxHost;
pub(crate) use led::Led;
pub(crate) use modules::Modules;
pub use network::check_ports;
pub(crate) use network::{Network, Ports};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::EventFd;
pub use path::CurrentPath;
pub(crate) use path::CyclicPath;
pub(crate) use planner::Planner;
use pnrt_process_image::Heartbeat;
use pnrt_protocol::device::{Device, Host};
pub(crate) use settings::load as load_settings;
pub(crate) use station::AcyclicStation;

use crate::clock::{Clock, Monotonic};
use crate::cyclic::ArEvent;
use crate::net::LinkMonitor;

/// For so long after a request or a task, the stations have their turns more often.
const BUSY_TIME: Duration = Duration::from_millis(100);
/// The bytes that can wait in the kernel for each socket, while the thread writes to the disk.
const SOCKET_ROOM: usize = 1 << 20;

/// Something that another thread wants done with the device.
pub(crate) type Task = Box<dyn FnOnce(&mut Device<LinuxHost>, Duration) + Send>;

/// Passes on what the modules have done.
fn apply_changes(device: &mut Device<LinuxHost>, now: Duration) {
    let changes = device.host().modules.publish();
    device.set_diagnoses(now, &changes);
    for address in std::mem::take(&mut device.host().modules.environment.returns) {
        device.return_of_submodule(now, address);
    }
}

/// Passes on what the cyclic thread has reported.
pub(crate) fn handle_event(device: &mut Device<impl Host>, now: Duration, event: ArEvent) {
    match event {
        ArEvent::FirstFrame(id) => device.handle_first_frame(id),
        ArEvent::Running(id, running) => device.handle_run_state(id, running),
        ArEvent::DataHoldExpired(id) => device.handle_data_hold(now, id),
    }
}

pub(crate) struct AcyclicThread {
    pub(crate) stations: Vec<AcyclicStation>,
    pub(crate) clock: Monotonic,
    pub(crate) monitor: LinkMonitor,
    /// Written for each task, and when their senders have gone.
    pub(crate) waker: Arc<EventFd>,
    pub(crate) heartbeat: Heartbeat,
}

impl AcyclicThread {
    /// Serves until the senders of tasks have gone.
    pub(crate) fn run(mut self) {
        let mut buffer = vec![0; 0x1_0000];
        let (mut link_changed, mut busy_until) = (true, Duration::ZERO);
        while self.stations.iter_mut().all(|it| it.turn(&self.clock, &mut buffer, link_changed)) {
            self.heartbeat.beat();
            link_changed = self.wait(&mut busy_until);
        }
        // All controllers are told before the first interface is given back, which can take seconds.
        self.stations.iter_mut().for_each(|station| station.stop(self.clock.now()));
    }

    /// Waits for something to do, and says whether a link or an address has changed.
    fn wait(&mut self, busy_until: &mut Duration) -> bool {
        let now = self.clock.now();
        let timeout = self.stations.iter_mut().map(|it| it.timeout(now, now < *busy_until)).min();
        let sockets = self.stations.iter_mut().flat_map(AcyclicStation::descriptors);
        let descriptors = [self.monitor.as_fd(), self.waker.as_fd()].into_iter().chain(sockets);
        let mut descriptors: Vec<_> =
            descriptors.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // Interrupted or not, the loop looks at everything.
        if ppoll(&mut descriptors, timeout.map(Into::into), None) != Ok(0) {
            *busy_until = self.clock.now() + BUSY_TIME;
        }
        _ = self.waker.read();
        let link_changed = descriptors[0].any() == Some(true);
        if link_changed {
            self.monitor.drain();
        }
        link_changed
    }
}
