//! The device's hold on its interface. That may vanish and return, as a USB adapter does, or a card
//! whose driver is reloaded. All that was bound to it is then made anew.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::time::Duration;

use nix::net::if_::if_nametoindex;
use pnrt_process_image::{Component, Health};
use pnrt_protocol::device::{LinkState, PortStatistics, Socket};
use pnrt_protocol::wire::dcp::{self, IpSuite};
use pnrt_protocol::wire::ethernet::{Frame, MAX_FRAME, Mac};
use pnrt_protocol::wire::lldp;

use super::requests::{Kind, Origin};
use super::udp::{self, Udp};
use super::{CyclicPath, SOCKET_ROOM};
use crate::capture::Capturing;
use crate::error::{Context, Error};
use crate::net::{self, AddressBinding, Frames, Interface, LinkUpGuard, PacketSocket};

/// Each has a socket, so that a flood of one does not fill the kernel's queue for another.
const FRAMES: [(Frames, Kind, Option<Mac>); 4] = [
    (Frames::Alarms, Kind::Alarm, None),
    (Frames::Identify, Kind::Identify, Some(dcp::IDENTIFY_MULTICAST)),
    (Frames::GetSet, Kind::GetSet, None),
    (Frames::Lldp, Kind::Lldp, Some(lldp::MULTICAST)),
];
/// The most frames or datagrams from one socket before the others have their turn.
const BATCH: usize = 64;
/// The pause after a failure to take the interface back. An attempt changes the link, which would
/// else set off the next one at once.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// What is bound to the interface, apart from the cyclic thread's port and the UDP sockets.
#[derive(Debug)]
struct Attached {
    interface: Interface,
    /// In the order of [`FRAMES`]. The first sends for all.
    frames: Vec<PacketSocket>,
    binding: AddressBinding,
    has_link: bool,
    /// Whether a bridge or a bond takes its frames.
    is_member: bool,
    /// Whether its VLAN filter is known to drop a PLC's frames.
    drops_priority_tags: bool,
    /// It keeps the card promiscuous.
    promiscuous: Option<PacketSocket>,
    _lock: InterfaceLock,
}

/// Keeps an interface up, and other pnrt processes off it. It is dropped after all that uses it.
#[derive(Debug)]
struct InterfaceLock {
    link_up: LinkUpGuard,
    _claim: UnixDatagram,
}

/// The interfaces of a station, reserved for it.
#[derive(Debug)]
pub(crate) struct Ports {
    pub(crate) interface: Interface,
    lock: InterfaceLock,
}

impl Ports {
    pub(crate) fn take(names: &[String]) -> Result<Self, Error> {
        let (interface, link_up) = Interface::open_guarded(only_port(names)?)?;
        let _claim = interface.claim()?;
        Ok(Self { interface, lock: InterfaceLock { link_up, _claim } })
    }

    pub(crate) fn names(&self) -> Vec<String> {
        vec![self.interface.name().into()]
    }
}

/// Fails unless a station could have these ports. It changes nothing.
pub fn check_ports(names: &[String]) -> Result<(), Error> {
    Interface::check(only_port(names)?)
}

fn only_port(names: &[String]) -> Result<&str, Error> {
    match names {
        [] => Err(Error::NoPort),
        [name] => Ok(name),
        _ => Err(Error::SeveralPorts(names.into())),
    }
}

impl Attached {
    fn new(Ports { interface, lock }: Ports) -> Result<Self, Error> {
        let open = |&(frames, _, group): &(Frames, Kind, Option<Mac>)| {
            let socket = PacketSocket::open(&interface, frames)?;
            net::make_room(&socket, SOCKET_ROOM)
                .and_then(|()| group.map_or(Ok(()), |group| socket.join(group)))
                .context(format_args!("listen on {}", interface.name()))?;
            Ok(socket)
        };
        let frames = FRAMES.iter().map(open).collect::<Result<Vec<_>, Error>>()?;
        let mut this = Self {
            binding: AddressBinding::new(&interface),
            drops_priority_tags: interface.drops_priority_tags(),
            interface,
            frames,
            has_link: false,
            is_member: false,
            promiscuous: None,
            _lock: lock,
        };
        this.set_promiscuous(false)?;
        Ok(this)
    }

    /// Has the card accept all frames if its filter is known or `is_suspected` to drop tagged ones.
    fn set_promiscuous(&mut self, is_suspected: bool) -> Result<(), Error> {
        let (name, is_wanted) = (self.interface.name(), is_suspected || self.drops_priority_tags);
        self.promiscuous.take_if(|_| !is_wanted);
        if is_wanted && self.promiscuous.is_none() {
            let socket = PacketSocket::open(&self.interface, Frames::Nothing)?;
            socket.make_promiscuous().context(format_args!("listen on {name}"))?;
            self.promiscuous = Some(socket);
            if is_suspected {
                tracing::info!("{name} is promiscuous now, in case its filter drops tagged frames");
            }
        }
        Ok(())
    }

    /// Whether the interface has gone, or has another name or MAC address.
    fn is_lost(&self) -> bool {
        let Self { interface, frames, .. } = self;
        frames[0].bound_to() != Some((interface.index(), interface.mac()))
            || if_nametoindex(interface.name()) == Err(nix::errno::Errno::ENODEV)
    }

    /// Whoever has put it into a bridge may need it there, so that is not undone.
    fn trouble(&self) -> Option<String> {
        let name = self.interface.name();
        self.is_member.then(|| {
            format!(
                "{name} is in a bridge or bond, which takes the PLC's requests; \
                 run `ip link set dev {name} nomaster`, or use another interface"
            )
        })
    }

    fn set_address(&mut self, address: IpSuite) -> Result<(), Error> {
        let result = self.interface.set_address(address);
        self.binding.update(&self.interface, address);
        if result.is_ok() && address.is_set() {
            _ = self.frames[0].send(&self.interface.announcement(address.address));
        }
        result
    }

    /// Puts back what the interface has lost: its routes when it was set down, or its address.
    fn restore(&mut self, has_returned: bool, address: IpSuite) {
        let is_lost = address.is_set() && self.interface.lacks(address);
        if is_lost {
            let name = self.interface.name();
            tracing::warn!(
                "another program has taken the address {address} off {name}, so it is put back; \
                 tell the network manager to leave {name} alone"
            );
        }
        if is_lost || has_returned && address.is_set() {
            _ = self.set_address(address).inspect_err(|error| tracing::warn!("{error}"));
        } else {
            self.binding.update(&self.interface, address);
        }
    }
}

impl Drop for Attached {
    fn drop(&mut self) {
        _ = self.set_address(IpSuite::NONE);
    }
}

/// Dropping it leaves the interface as it was found.
#[derive(Debug)]
pub(crate) struct Network {
    name: String,
    attached: Option<Attached>,
    retry_at: Duration,
    pub(crate) path: CyclicPath,
    capture: Option<Capturing>,
    udp: Udp,
    address: IpSuite,
    peers: Vec<(Mac, Ipv4Addr)>,
    health: Arc<Health>,
}

impl Network {
    /// Returns once the link is up, if there is a reason to expect that.
    pub(crate) fn open(
        ports: Ports,
        path: CyclicPath,
        snmp: bool,
        capture: Option<Capturing>,
        health: Arc<Health>,
    ) -> Result<Self, Error> {
        let interface = &ports.interface;
        if ports.lock.link_up.was_down() {
            interface.wait_for_carrier();
        }
        let mut this = Self {
            name: interface.name().into(),
            attached: None,
            retry_at: Duration::ZERO,
            path,
            capture,
            udp: Udp::new(snmp),
            address: IpSuite::NONE,
            peers: Vec::new(),
            health,
        };
        let had_carrier = interface.report().has_carrier();
        this.attach(ports)?;
        if let Some(Attached { interface, .. }) = &this.attached
            && this.path.open(interface, Duration::ZERO)?
            && had_carrier
        {
            interface.wait_for_carrier();
        }
        Ok(this)
    }

    fn attach(&mut self, ports: Ports) -> Result<(), Error> {
        self.capture.iter().try_for_each(|capture| capture.listen(&ports.interface))?;
        self.attached = Some(Attached::new(ports)?);
        self.filter_alarms();
        Ok(())
    }

    fn detach(&mut self) {
        self.udp.close();
        self.path.close();
        self.attached = None;
    }

    fn reopen(&mut self) -> Result<(), Error> {
        let ports = Ports::take(std::slice::from_ref(&self.name))?;
        let mac = ports.interface.mac();
        self.attach(ports)?;
        self.set_address(self.address).inspect_err(|_| self.detach())?;
        tracing::info!("{} is back ({mac})", self.name);
        Ok(())
    }

    /// `None` while there is no interface.
    pub(super) fn mac(&self) -> Option<Mac> {
        Some(self.attached.as_ref()?.interface.mac())
    }

    /// The state of the link. On the way, lets go of an interface that has gone, and takes one that
    /// is back.
    pub(super) fn refresh(&mut self, now: Duration) -> LinkState {
        if self.attached.as_ref().is_some_and(Attached::is_lost) {
            tracing::warn!("the interface {} has gone or changed; waiting for it", self.name);
            self.detach();
        }
        if self.attached.is_none()
            && now >= self.retry_at
            && if_nametoindex(&*self.name).is_ok()
            && let Err(error) = self.reopen()
        {
            tracing::warn!("{} is back, but: {error}", self.name);
            self.retry_at = now + RETRY_INTERVAL;
        }
        // First, so that no controller hears of a link that the XDP program takes down again.
        self.open_path(now);
        let Some(attached) = &mut self.attached else { return LinkState::default() };
        let report = attached.interface.report();
        let link = attached.interface.link(&report);
        let has_returned = !std::mem::replace(&mut attached.has_link, link.up) && link.up;
        if has_returned {
            self.path.link_has_returned(now);
        }
        attached.restore(has_returned, self.address);
        attached.is_member = report.is_member();
        link
    }

    /// A failure is the path's trouble, and is tried again.
    fn open_path(&mut self, now: Duration) {
        if let Some(Attached { interface, .. }) = &self.attached
            && self.path.open(interface, now).unwrap_or(false)
        {
            self.path.log();
        }
    }

    /// Sees to it that cyclic frames travel, and says why they do not.
    pub(super) fn check(&mut self, now: Duration) {
        if let Some(attached) = &mut self.attached {
            self.path.check(&self.name, attached.has_link && !attached.is_member, now);
            // If it fails, the path does not work, and that is reported.
            _ = attached.set_promiscuous(self.path.suspects_filter());
        }
        self.open_path(now);
        let trouble = self.attached.as_ref().and_then(Attached::trouble);
        self.health.set_trouble(
            Component::Network,
            &self.name,
            trouble.or_else(|| self.path.trouble()),
        );
    }

    pub(super) fn set_address(&mut self, address: IpSuite) -> Result<(), Error> {
        self.address = address;
        let Some(attached) = &mut self.attached else { return Ok(()) };
        attached.set_address(address).and_then(|()| self.udp.bind(&attached.interface, address))
    }

    pub(super) fn set_peers(&mut self, peers: &[(Mac, Ipv4Addr)]) {
        if peers != self.peers {
            self.peers = peers.into();
            self.filter_alarms();
        }
    }

    fn filter_alarms(&self) {
        let Some(Attached { frames, .. }) = &self.attached else { return };
        let sources = Vec::from_iter(self.peers.iter().map(|(mac, _)| *mac));
        // The kernel may have no room for a long filter. The device tells strangers apart anyway.
        _ = frames[0].accept_from(Some(&sources)).or_else(|_| frames[0].accept_from(None));
    }

    pub(super) fn statistics(&self) -> PortStatistics {
        self.attached.as_ref().and_then(|it| it.interface.report().statistics()).unwrap_or_default()
    }

    pub(super) fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let frames = self.attached.iter().flat_map(|attached| &attached.frames);
        frames.map(AsFd::as_fd).chain(self.udp.descriptors())
    }

    /// Lends `take` some of what has arrived for the device.
    pub(super) fn receive(&self, buffer: &mut [u8], mut take: impl FnMut(Kind, Origin, &[u8])) {
        let Some(Attached { interface, frames, .. }) = &self.attached else { return };
        for (socket, (_, kind, group)) in frames.iter().zip(FRAMES) {
            for _ in 0..BATCH {
                let Some(bytes) = socket.receive(&mut buffer[..MAX_FRAME]) else { break };
                if let Ok(Frame { destination, source, .. }) = Frame::parse(bytes)
                    && (destination == interface.mac() || Some(destination) == group)
                {
                    take(kind, Origin::Frame(source), bytes);
                }
            }
        }
        for socket in udp::SOCKETS {
            for _ in 0..BATCH {
                let Some((from, bytes)) = self.udp.receive(socket, buffer) else { break };
                let is_peer = self.peers.iter().any(|(_, address)| address == from.ip());
                let kind = match socket {
                    Socket::Snmp => Kind::Snmp,
                    _ if is_peer => Kind::PeerRpc,
                    _ => Kind::Rpc,
                };
                take(kind, Origin::Datagram(socket, from), bytes);
            }
        }
    }

    // Sending fails while the link is down. The protocol's own retries and timeouts deal with that.

    pub(super) fn send_frame(&self, frame: &[u8]) {
        _ = self.attached.as_ref().map(|attached| attached.frames[0].send(frame));
    }

    pub(super) fn send_datagram(&self, from: Socket, to: SocketAddrV4, datagram: &[u8]) {
        _ = self.udp.send(from, to, datagram);
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        // First, or it would miss the last frames of an interface that is set down.
        self.capture = None;
        self.detach();
    }
}
