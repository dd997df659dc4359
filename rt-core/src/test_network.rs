//! A network of our own, for the demo and the benchmarks: two namespaces, a veth pair or two
//! real ports between them, and the built-in controller at the far end.
//!
//! The namespaces have no name and live through descriptors alone, so nothing outlasts the process.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, thread};

use netlink_packet_core::NLM_F_CREATE;
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{
    InfoData, InfoKind, InfoVeth, LinkAttribute, LinkInfo, LinkMessage,
};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sched::{CloneFlags, setns, unshare};
use pnrt_process_image::Worker;
use pnrt_profiles::Station;
use pnrt_protocol::controller::{Controller, Project, State, Transmit};
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_protocol::wire::{ByteOrder, rpc};

use crate::clock::{Clock, Monotonic};
use crate::error::{Context, Error};
use crate::net::{Frames, Interface, Netlink, PacketSocket};

const OWN_NAMESPACE: &str = "/proc/thread-self/ns/net";

/// One end of the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Side {
    Device,
    Controller,
}

impl Side {
    const BOTH: [Self; 2] = [Self::Device, Self::Controller];

    /// The name of its end of a veth pair.
    pub fn interface(self) -> &'static str {
        ["device0", "plc0"][self as usize]
    }

    /// The MAC address of that end.
    pub fn mac(self) -> Mac {
        Mac([2, 0, 0, 0, 0, 2 - self as u8])
    }

    /// An address from the range for documentation.
    pub fn address(self) -> IpSuite {
        IpSuite::new(Ipv4Addr::new(192, 0, 2, 2 - self as u8), 24)
    }

    fn link(self, namespace: &File) -> LinkMessage {
        let mut link = LinkMessage::default();
        link.attributes = vec![
            LinkAttribute::IfName(self.interface().into()),
            LinkAttribute::Address(self.mac().0.into()),
            LinkAttribute::NetNsFd(namespace.as_raw_fd()),
        ];
        link
    }
}

/// The two namespaces.
#[derive(Debug)]
pub struct TestNetwork {
    namespaces: [File; 2],
    /// The name and MAC address of each side's interface.
    ends: [(String, Mac); 2],
    /// The namespace that real ports go back to.
    home: Option<File>,
    /// Whether the process had to enter a user namespace, in which XDP and real time are not allowed.
    pub is_unprivileged: bool,
}

impl TestNetwork {
    /// Builds the network. Without privileges this works only while the process has one thread.
    pub fn new() -> Result<Self, Error> {
        let is_unprivileged =
            namespace().is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
        let build = || -> io::Result<Self> {
            if is_unprivileged {
                enter_user_namespace()?;
            }
            let ends = Side::BOTH.map(|side| (side.interface().into(), side.mac()));
            let network = Self {
                namespaces: [namespace()?, namespace()?],
                ends,
                home: None,
                is_unprivileged,
            };
            let mut veth = Side::Device.link(&network.namespaces[0]);
            let peer =
                InfoData::Veth(InfoVeth::Peer(Side::Controller.link(&network.namespaces[1])));
            veth.attributes.push(LinkAttribute::LinkInfo(vec![
                LinkInfo::Kind(InfoKind::Veth),
                LinkInfo::Data(peer),
            ]));
            network.enter(Side::Device, || {
                Netlink::open()?.request(RouteNetlinkMessage::NewLink(veth), NLM_F_CREATE)
            })??;
            Ok(network)
        };
        let network = build().map_err(|source| {
            let remedy = match is_unprivileged {
                true => "this system keeps ordinary users from having namespaces; run it with sudo",
                false => "the kernel needs network namespaces and the veth module",
            };
            Error::Namespaces { source, remedy }
        })?;
        network.address_controller()
    }

    /// Takes two ports with a cable between them, the device's and the controller's, until it is
    /// dropped. If the process dies, the kernel gives them back once nothing else is in there.
    pub fn on_ports(names: [&str; 2]) -> Result<Self, Error> {
        if names[0] == names[1] {
            return Err(Error::SameEnds(names[0].into()));
        }
        let ports = [Interface::spare(names[0])?, Interface::spare(names[1])?];
        let open = || Ok(([namespace()?, namespace()?], File::open(OWN_NAMESPACE)?));
        let opened: io::Result<_> = open();
        let (namespaces, home) = opened.needs("CAP_SYS_ADMIN", "make network namespaces")?;
        let ends = ports.each_ref().map(|port| (port.name().into(), port.mac()));
        let network = Self { namespaces, ends, home: Some(home), is_unprivileged: false };
        for (port, namespace) in ports.into_iter().zip(&network.namespaces) {
            port.move_to(namespace.as_fd())?;
        }
        network.address_controller()
    }

    fn address_controller(self) -> Result<Self, Error> {
        let side = Side::Controller;
        self.inside(side, || Interface::open(self.interface(side))?.set_address(side.address()))?;
        Ok(self)
    }

    /// The name of a side's interface.
    pub fn interface(&self, side: Side) -> &str {
        &self.ends[side as usize].0
    }

    /// Its MAC address.
    pub fn mac(&self, side: Side) -> Mac {
        self.ends[side as usize].1
    }

    /// Runs `work` on a thread in the namespace of `side`. Sockets and threads that it makes stay there.
    pub fn inside<T: Send>(
        &self,
        side: Side,
        work: impl FnOnce() -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        self.enter(side, work).context("enter a network namespace")?
    }

    fn enter<T: Send>(&self, side: Side, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        on_thread(|| {
            Ok(setns(&self.namespaces[side as usize], CloneFlags::CLONE_NEWNET).map(|()| work())?)
        })
    }

    /// Starts a controller that expects the default modules of `station` at a cycle of `ticks`, a
    /// power of two. `program` runs after everything that the controller does, like a PLC's program.
    pub fn start_plc(
        &self,
        station: &Station,
        ticks: u16,
        program: impl FnMut(&mut Controller, Duration) + Send + 'static,
    ) -> Result<Plc, Error> {
        let (identity, send_clock_factor) = (&station.model.identity, ticks.min(32));
        let project = Project {
            mac: self.mac(Side::Controller),
            station: station.name.clone(),
            address: Side::Device.address(),
            ids: (identity.vendor_id, identity.device_id),
            plugged: station.model.default_plugged(),
            send_clock_factor,
            reduction_ratio: ticks / send_clock_factor,
            // Long, since the controller is an ordinary thread on an ordinary machine.
            data_hold: Duration::from_secs(1),
            order: ByteOrder::Little,
        };
        self.inside(Side::Controller, || {
            let frames = PacketSocket::open(
                &Interface::open(self.interface(Side::Controller))?,
                Frames::Profinet,
            )?;
            let udp = UdpSocket::bind((Side::Controller.address().address, rpc::PORT));
            let udp = udp
                .and_then(|udp| udp.set_nonblocking(true).map(|()| udp))
                .context("open the controller's port")?;
            let work =
                move |stop: &_| run_plc(Controller::new(project), &frames, &udp, program, stop);
            Ok(Plc { _worker: Worker::spawn("pnrt-plc", work)? })
        })
    }
}

impl Drop for TestNetwork {
    fn drop(&mut self) {
        for (side, home) in
            Side::BOTH.into_iter().flat_map(|side| Some((side, self.home.as_ref()?)))
        {
            // A port that never came has nothing to go back from.
            _ = self.inside(side, || Interface::open(self.interface(side))?.move_to(home.as_fd()));
        }
    }
}

/// The built-in controller at work. Dropping it releases the device.
#[derive(Debug)]
pub struct Plc {
    _worker: Worker,
}

fn run_plc(
    mut controller: Controller,
    frames: &PacketSocket,
    udp: &UdpSocket,
    mut program: impl FnMut(&mut Controller, Duration),
    stop: &std::sync::atomic::AtomicBool,
) {
    let (clock, mut buffer) = (Monotonic::start(), [0; 2048]);
    while let Some(deadline) = controller.deadline() {
        // Once it runs, it reads when it wakes to send: a PLC's CPU is not the device's to wake.
        let mut descriptors =
            [udp.as_fd(), frames.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let watched = if controller.state() == State::Running { 1 } else { 2 };
        let timeout = deadline.saturating_sub(clock.now()).min(Duration::from_millis(50));
        _ = ppoll(&mut descriptors[..watched], Some(timeout.into()), None);

        let now = clock.now();
        while let Some(frame) = frames.receive(&mut buffer) {
            controller.handle_frame(now, frame);
        }
        while let Ok((length, SocketAddr::V4(from))) = udp.recv_from(&mut buffer) {
            controller.handle_datagram(now, from, &buffer[..length]);
        }
        program(&mut controller, now);
        if stop.load(Relaxed) && !matches!(controller.state(), State::Releasing | State::Released) {
            controller.release(now);
        }
        controller.handle_timeout(now);
        while let Some(transmit) = controller.poll_transmit() {
            // What is lost is sent again.
            _ = match transmit {
                Transmit::Frame(frame) => frames.send(&frame),
                Transmit::Datagram(to, datagram) => udp.send_to(&datagram, to).map(drop),
            };
        }
    }
}

fn namespace() -> io::Result<File> {
    on_thread(|| {
        unshare(CloneFlags::CLONE_NEWNET)?;
        File::open(OWN_NAMESPACE)
    })
}

/// Namespaces belong to threads, so the caller's own stay as they are.
fn on_thread<T: Send>(work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    thread::scope(|scope| {
        thread::Builder::new()
            .spawn_scoped(scope, work)?
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn enter_user_namespace() -> io::Result<()> {
    let user = nix::unistd::getuid();
    // The kernel refuses while a thread that has just been joined is still being taken down.
    let mut result = unshare(CloneFlags::CLONE_NEWUSER);
    for _ in 0..100 {
        if result == Err(Errno::EINVAL) {
            thread::sleep(Duration::from_millis(5));
            result = unshare(CloneFlags::CLONE_NEWUSER);
        }
    }
    result?;
    fs::write("/proc/self/uid_map", format!("{user} {user} 1"))
}
