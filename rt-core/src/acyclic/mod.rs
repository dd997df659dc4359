//! The acyclic thread: everything of PROFINET that is not cyclic. It may block; the cycle goes on.

mod handle;
mod host;
mod led;
mod modules;
mod network;
mod path;
mod planner;
mod requests;
mod settings;
mod udp;

use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::time::Duration;

pub(crate) use handle::AcyclicHandle;
pub use host::LinuxHost;
pub(crate) use led::Led;
pub(crate) use modules::Modules;
pub(crate) use network::{InterfaceLock, Network};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::EventFd;
pub use path::CurrentPath;
pub(crate) use path::CyclicPath;
pub(crate) use planner::Planner;
use pnrt_process_image::{Heartbeat, StationHandle};
use pnrt_protocol::device::{Device, Host};
use pnrt_xdp_prog::Counters;
use requests::RequestQueues;
pub(crate) use settings::load as load_settings;

use crate::clock::{Clock, Monotonic};
use crate::cyclic::ArEvent;
use crate::net::LinkMonitor;

/// The cyclic thread makes no system call to wake us, so its rings are looked at this often while
/// something is going on, and for [`BUSY_TIME`] after.
const BUSY_INTERVAL: Duration = Duration::from_millis(5);
const BUSY_TIME: Duration = Duration::from_millis(100);
/// The same at other times, if there is a connection or equipment to hear from.
const CALM_INTERVAL: Duration = Duration::from_millis(20);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// How often the path of cyclic frames is checked.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// The bytes that can wait in the kernel for each socket, while the thread writes to the disk.
const SOCKET_ROOM: usize = 1 << 20;

/// Something that another thread wants done with the device.
pub(crate) type Task = Box<dyn FnOnce(&mut Device<LinuxHost>, Duration) + Send>;

/// Passes on what equipment has done.
fn apply_changes(device: &mut Device<LinuxHost>, now: Duration) {
    let changes = device.host().modules.publish();
    device.set_diagnoses(now, &changes);
    for address in std::mem::take(&mut device.host().modules.environment.returns) {
        device.tell_return(now, address);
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
    pub(crate) device: Device<LinuxHost>,
    pub(crate) clock: Monotonic,
    pub(crate) monitor: LinkMonitor,
    pub(crate) tasks: mpsc::Receiver<Task>,
    /// Rung for each task, and when their sender has gone.
    pub(crate) waker: Arc<EventFd>,
    pub(crate) image: StationHandle,
    pub(crate) heartbeat: Heartbeat,
}

impl AcyclicThread {
    /// Serves until the sender of tasks has gone.
    pub(crate) fn run(mut self) {
        let (mut buffer, mut requests) = (vec![0; 0x1_0000], RequestQueues::default());
        let (mut lost_events, mut link_changed) = (0, true);
        let (mut busy_until, mut checked_at) = (Duration::ZERO, Duration::ZERO);
        loop {
            if link_changed || self.device.host().network.mac().is_none() {
                self.refresh();
            }
            self.take_events();
            let (now, network) = (self.clock.now(), &mut self.device.host().network);
            network.receive(&mut buffer, |kind, origin, bytes| {
                requests.push(now, kind, origin, bytes);
            });
            if now >= checked_at + CHECK_INTERVAL {
                checked_at = now;
                network.check(now);
            }
            requests.serve(&self.clock, &mut self.device);
            requests.warnings(now).for_each(|warning| tracing::warn!("{warning}"));
            self.device.handle_timeout(self.clock.now());
            self.device.host().led.tick();
            if std::mem::replace(&mut lost_events, self.image.statistics().lost_events.get())
                != lost_events
            {
                tracing::warn!("{lost_events} events of the cyclic thread have been lost so far");
            }
            _ = self.waker.read();
            loop {
                match self.tasks.try_recv() {
                    Ok(task) => task(&mut self.device, self.clock.now()),
                    Err(mpsc::TryRecvError::Empty) => break,
                    Err(mpsc::TryRecvError::Disconnected) => {
                        return self.stop();
                    }
                }
            }
            apply_changes(&mut self.device, self.clock.now());
            if let Some(state) = self.device.changed_state() {
                self.image.publish_state(state);
            }
            self.heartbeat.beat();
            link_changed = self.wait(requests.deadline(), &mut busy_until);
        }
    }

    fn stop(mut self) {
        self.device.shut_down(self.clock.now());
        if let Some(Counters { redirected, passed, strays, .. }) =
            self.device.host().network.path.counters()
        {
            tracing::info!(
                "XDP redirected {redirected} frames and passed {passed} to the kernel; it dropped {strays}"
            );
        }
    }

    fn refresh(&mut self) {
        self.monitor.drain();
        let network = &mut self.device.host().network;
        let link = network.refresh(self.clock.now());
        if let Some(mac) = network.mac() {
            self.device.set_mac(self.clock.now(), mac);
        }
        self.device.set_link(self.clock.now(), link);
    }

    /// Waits for something to do, and says whether a link or an address has changed.
    fn wait(&mut self, queued: Option<Duration>, busy_until: &mut Duration) -> bool {
        let due = self.device.deadline().into_iter().chain(queued).min();
        let due = due.map_or(LONGEST_WAIT, |deadline| deadline.saturating_sub(self.clock.now()));
        let host = self.device.host();
        let timeout = due.min(if self.clock.now() < *busy_until || host.led.is_flashing() {
            BUSY_INTERVAL
        } else if host.planner().has_connections() || !host.modules.is_empty() {
            CALM_INTERVAL
        } else {
            LONGEST_WAIT
        });
        let descriptors = [self.monitor.as_fd(), self.waker.as_fd()]
            .into_iter()
            .chain(host.network.descriptors());
        let mut descriptors: Vec<_> =
            descriptors.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // Interrupted or not, the loop looks at everything.
        if ppoll(&mut descriptors, Some(timeout.into()), None) != Ok(0) {
            *busy_until = self.clock.now() + BUSY_TIME;
        }
        descriptors[0].any() == Some(true)
    }

    fn take_events(&mut self) {
        self.device.host().modules.take_notices();
        while let Some(event) = self.device.host().planner().next_event() {
            handle_event(&mut self.device, self.clock.now(), event);
        }
    }
}
