//! The device's hold on its interface. That may vanish and return, as a USB adapter does, or a card
//! whose driver is reloaded. All that was bound to it is then made anew.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use nix::net::if_::if_nametoindex;
use pnrt_protocol::device::{Link, Socket, Statistics};
use pnrt_protocol::exchange::Exchange;
use pnrt_protocol::wire::dcp::{self, IpSuite};
use pnrt_protocol::wire::ethernet::{Frame, MAX_FRAME, Mac};
use pnrt_protocol::wire::lldp;
use pnrt_xdp_prog::{Counters, Program};

use super::SOCKET_ROOM;
use super::intake::{Kind, Origin};
use super::udp::{self, Udp};
use crate::capture::Capturing;
use crate::error::{Context, Error};
use crate::net::{self, Frames, Interface, Mode, PacketSocket, Path, Raised, Swap, Unplugged};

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
const RETRY: Duration = Duration::from_secs(1);

/// What is bound to the interface, apart from the cyclic thread's port and the UDP sockets.
#[derive(Debug)]
struct Attached {
    interface: Interface,
    /// In the order of [`FRAMES`]. The first sends for all.
    frames: Vec<PacketSocket>,
    program: Option<Program>,
    was_up: bool,
    was_member: bool,
    /// How many of the program's strays have been passed on.
    strays: u64,
    _loan: Loan,
}

/// Keeps the interface up, and other pnrt processes off it. It is dropped after all that uses it.
#[derive(Debug)]
pub(crate) struct Loan {
    _raised: Raised,
    _claim: UnixDatagram,
}

impl Loan {
    /// Takes the interface into use.
    pub(crate) fn take(name: &str) -> Result<(Interface, Self), Error> {
        let (interface, _raised) = Interface::borrow(name)?;
        let _claim = interface.claim()?;
        Ok((interface, Self { _raised, _claim }))
    }
}

impl Attached {
    fn new(interface: Interface, _loan: Loan, program: Option<Program>) -> Result<Self, Error> {
        let open = |&(frames, _, group): &(Frames, Kind, Option<Mac>)| {
            let socket = PacketSocket::open(&interface, frames)?;
            net::make_room(&socket, SOCKET_ROOM)
                .and_then(|()| group.map_or(Ok(()), |group| socket.join(group)))
                .context(format_args!("listen on {}", interface.name()))?;
            Ok(socket)
        };
        let frames = FRAMES.iter().map(open).collect::<Result<_, Error>>()?;
        Ok(Self { interface, frames, program, was_up: false, was_member: false, strays: 0, _loan })
    }

    /// `None` if the interface has gone, or has another name or MAC address.
    fn link(&self) -> Option<Link> {
        let Self { interface, frames, .. } = self;
        let is_same = frames[0].bound_to() == Some((interface.index(), interface.mac()))
            && if_nametoindex(interface.name()) != Err(nix::errno::Errno::ENODEV);
        interface.link().filter(|_| is_same)
    }

    /// Whoever has put it into a bridge may need it there, so that is not undone.
    fn warn_of_bridge(&mut self) {
        let (name, is_member) = (self.interface.name(), self.interface.is_member());
        if !std::mem::replace(&mut self.was_member, is_member) && is_member {
            tracing::warn!(
                "{name} is in a bridge or bond, which takes the PLC's requests; \
                 run `ip link set dev {name} nomaster`, or use another interface"
            );
        }
    }

    /// Puts back what the interface has lost: its routes when it was set down, or its address.
    fn restore(&mut self, link: Link, address: IpSuite) {
        let has_returned = !std::mem::replace(&mut self.was_up, link.up) && link.up;
        let is_lost = address.is_set() && self.interface.lacks(address);
        if is_lost {
            let name = self.interface.name();
            tracing::warn!(
                "another program has taken the address {address} off {name}, so it is put back; \
                 tell the network manager to leave {name} alone"
            );
        }
        if is_lost || has_returned && address.router().is_some() {
            _ = self.interface.set_address(address).inspect_err(|error| tracing::warn!("{error}"));
        }
    }
}

impl Drop for Attached {
    fn drop(&mut self) {
        _ = self.interface.set_address(IpSuite::NONE);
    }
}

/// Dropping it leaves the interface as it was found.
#[derive(Debug)]
pub(crate) struct Network {
    name: String,
    mode: Option<Mode>,
    attached: Option<Attached>,
    retry_at: Duration,
    ports: Swap,
    capture: Option<Capturing>,
    udp: Udp,
    address: IpSuite,
    peers: Vec<(Mac, Ipv4Addr)>,
    /// Source and FrameID of the controllers' cyclic frames.
    streams: Vec<([u8; 6], u16)>,
}

impl Network {
    /// Gives the cyclic thread its port, and says which it is.
    pub(crate) fn open(
        (interface, loan): (Interface, Loan),
        mode: Option<Mode>,
        snmp: bool,
        ports: Swap,
        capture: Option<Capturing>,
    ) -> Result<(Self, Path), Error> {
        let mut this = Self {
            name: interface.name().into(),
            mode,
            attached: None,
            retry_at: Duration::ZERO,
            ports,
            capture,
            udp: Udp::new(snmp),
            address: IpSuite::NONE,
            peers: Vec::new(),
            streams: Vec::new(),
        };
        this.attach(interface, loan).map(|path| (this, path))
    }

    fn attach(&mut self, interface: Interface, loan: Loan) -> Result<Path, Error> {
        let (port, mut path) = net::open(&interface, self.mode)?;
        self.capture.iter().try_for_each(|capture| capture.listen(&interface))?;
        self.attached = Some(Attached::new(interface, loan, path.program.take())?);
        self.filter_alarms();
        self.filter_streams();
        self.ports.offer(port);
        Ok(path)
    }

    fn detach(&mut self) {
        self.udp.close();
        self.ports.offer(Box::new(Unplugged));
        self.attached = None;
    }

    fn reopen(&mut self) -> Result<(), Error> {
        let (interface, loan) = Loan::take(&self.name)?;
        let (mac, path) = (interface.mac(), self.attach(interface, loan)?);
        self.set_address(self.address).inspect_err(|_| self.detach())?;
        tracing::info!("{} is back ({mac}); cyclic frames: {path}", self.name);
        Ok(())
    }

    /// `None` while there is no interface.
    pub(super) fn mac(&self) -> Option<Mac> {
        Some(self.attached.as_ref()?.interface.mac())
    }

    /// The state of the link. On the way, lets go of an interface that has gone, and takes one that
    /// is back.
    pub(super) fn refresh(&mut self, now: Duration) -> Link {
        if let Some(attached) = &mut self.attached {
            if let Some(link) = attached.link() {
                attached.restore(link, self.address);
                attached.warn_of_bridge();
                return link;
            }
            tracing::warn!("the interface {} has gone or changed; waiting for it", self.name);
            self.detach();
        }
        if now >= self.retry_at
            && if_nametoindex(&*self.name).is_ok()
            && let Err(error) = self.reopen()
        {
            tracing::warn!("{} is back, but: {error}", self.name);
            self.retry_at = now + RETRY;
        }
        self.attached.as_ref().and_then(Attached::link).unwrap_or_default()
    }

    pub(super) fn set_address(&mut self, address: IpSuite) -> Result<(), Error> {
        self.address = address;
        let Some(Attached { interface, .. }) = &self.attached else { return Ok(()) };
        interface.set_address(address).and_then(|()| self.udp.bind(interface, address))
    }

    pub(super) fn set_peers(&mut self, peers: &[(Mac, Ipv4Addr)]) {
        if peers != self.peers {
            self.peers = peers.into();
            self.filter_alarms();
        }
    }

    /// Lets the cyclic frames of `exchange` through.
    pub(super) fn expect(&mut self, exchange: &Exchange) {
        let outputs = exchange.connections.iter().map(|connection| connection.output);
        let streams = Vec::from_iter(outputs.map(|cr| (cr.source.0, cr.frame_id)));
        if streams != self.streams {
            self.streams = streams;
            self.filter_streams();
        }
    }

    fn filter_alarms(&self) {
        let Some(Attached { frames, .. }) = &self.attached else { return };
        let sources = Vec::from_iter(self.peers.iter().map(|(mac, _)| *mac));
        // The kernel may have no room for a long filter. The device tells strangers apart anyway.
        _ = frames[0].accept_from(Some(&sources)).or_else(|_| frames[0].accept_from(None));
    }

    fn filter_streams(&self) {
        let Some(Attached { program: Some(program), .. }) = &self.attached else { return };
        let told = program.expect(self.streams.iter().copied()).inspect_err(|error| {
            tracing::warn!("cannot tell XDP which frames to take, so it takes all: {error}");
        });
        // A capture is to show strays too, and gets cyclic frames only from the cyclic thread.
        _ = program.drop_strays(told.is_ok() && self.capture.is_none());
    }

    /// What XDP has counted on the present interface.
    pub(super) fn counters(&self) -> Option<Counters> {
        self.attached.as_ref()?.program.as_ref()?.counters().ok()
    }

    /// How many cyclic frames to our address XDP has kept from the cyclic thread since the last call.
    pub(super) fn take_strays(&mut self) -> u64 {
        let Some((now, attached)) = self.counters().zip(self.attached.as_mut()) else { return 0 };
        now.strays.saturating_sub(std::mem::replace(&mut attached.strays, now.strays))
    }

    pub(super) fn statistics(&self) -> Statistics {
        self.attached.as_ref().map(|it| it.interface.statistics()).unwrap_or_default()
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
