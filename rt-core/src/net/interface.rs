//! An Ethernet interface: its state and its counters.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};
use std::{io, thread};

use netlink_packet_core::NLM_F_DUMP;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::link::{
    InfoPortKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
};
use pnrt_protocol::device::{Counters, LinkState, PortStatistics};
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::ethernet::Mac;

use super::{Frames, Netlink, PacketSocket, ethtool};
use crate::error::{Context, Error};

/// A card that has been opened needs about 3 s to negotiate its link.
const NEGOTIATION: Duration = Duration::from_secs(6);
const CARRIER_POLL: Duration = Duration::from_millis(20);
/// The most that the XDP program has room for.
const MAX_QUEUES: u32 = 1024;

/// An interface in the network namespace of the thread that opened it.
#[derive(Debug)]
pub struct Interface {
    name: String,
    index: u32,
    mac: Mac,
    pub(super) netlink: Netlink,
}

/// Sets an interface that was found down down again when it is dropped.
#[derive(Debug)]
pub(crate) struct LinkUpGuard(Option<(Interface, Option<IpSuite>)>);

impl LinkUpGuard {
    pub(crate) fn was_down(&self) -> bool {
        self.0.is_some()
    }
}

impl Drop for LinkUpGuard {
    fn drop(&mut self) {
        // With a new address, someone else has begun to use it.
        if let Some((interface, address)) = &self.0
            && interface.foreign_address() == *address
        {
            _ = interface.set_up(false);
        }
    }
}

impl Interface {
    /// Fails unless the interface is there and this process may use its frames. It changes nothing.
    pub fn check(name: &str) -> Result<(), Error> {
        PacketSocket::open(&Self::find(name)?.0, Frames::Lldp).map(drop)
    }

    /// Finds the interface, and sets it up if it is down.
    pub fn open(name: &str) -> Result<Self, Error> {
        let (this, link) = Self::find(name)?;
        if !link.header.flags.contains(LinkFlags::Up) {
            this.set_up(true).needs("CAP_NET_ADMIN", format_args!("set {name} up"))?;
        }
        Ok(this)
    }

    /// The same, for as long as the second result lives.
    pub(crate) fn borrow(name: &str) -> Result<(Self, LinkUpGuard), Error> {
        let (found, link) = Self::find(name)?;
        let (was_down, address) =
            (!link.header.flags.contains(LinkFlags::Up), found.foreign_address());
        Ok((Self::open(name)?, LinkUpGuard(was_down.then_some((found, address)))))
    }

    fn set_up(&self, is_up: bool) -> io::Result<()> {
        let mut request = LinkMessage::default();
        (request.header.index, request.header.change_mask) = (self.index, LinkFlags::Up);
        request.header.flags.set(LinkFlags::Up, is_up);
        self.netlink.request(Message::SetLink(request), 0).map(drop)
    }

    /// Finds an interface that nothing else can be using, and leaves it down.
    pub(crate) fn spare(name: &str) -> Result<Self, Error> {
        let (this, link) = Self::find(name)?;
        let is_member = link.attributes.iter().any(|it| matches!(it, LinkAttribute::Controller(_)));
        if link.header.flags.contains(LinkFlags::Up)
            || is_member
            || this.foreign_address().is_some()
        {
            return Err(Error(format!(
                "{name} may be in use; a spare port is down, has no address, and is in no bridge or bond"
            )));
        }
        Ok(this)
    }

    pub(super) fn find(name: &str) -> Result<(Self, LinkMessage), Error> {
        let netlink = Netlink::open().context("talk to the kernel's routing service")?;
        let all = netlink.request(Message::GetLink(LinkMessage::default()), NLM_F_DUMP);
        let all = all.context("list the network interfaces")?;
        let ethernet: Vec<_> = all.iter().filter_map(describe).collect();
        let Some(&(_, link, mac)) = ethernet.iter().find(|(other, ..)| *other == name) else {
            let names: Vec<_> = ethernet.iter().map(|(name, ..)| *name).collect();
            let names = if names.is_empty() { "none".into() } else { names.join(", ") };
            return Err(Error(format!(
                "there is no Ethernet interface {name:?}; this machine has: {names}"
            )));
        };
        Ok((Self { name: name.into(), index: link.header.index, mac, netlink }, link.clone()))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its index.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// Its MAC address.
    pub fn mac(&self) -> Mac {
        self.mac
    }

    /// Keeps other pnrt processes off the interface, whose address they would take for their own
    /// leftover. An abstract socket belongs to the network namespace and goes with the process.
    pub(crate) fn claim(&self) -> Result<UnixDatagram, Error> {
        let address = SocketAddr::from_abstract_name(self.claim_name());
        match address.and_then(|address| UnixDatagram::bind_addr(&address)) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => Err(Error(format!(
                "another pnrt is using {}; stop it (`ss -xap | grep @pnrt` finds it), or name another interface",
                self.name
            ))),
            other => other.context(format_args!("claim {}", self.name)),
        }
    }

    pub(super) fn claim_name(&self) -> String {
        format!("pnrt/{}", self.index)
    }

    /// Moves it to another network namespace, where it arrives down and without addresses.
    pub(crate) fn move_to(self, namespace: BorrowedFd<'_>) -> Result<(), Error> {
        let mut request = LinkMessage::default();
        request.header.index = self.index;
        request.attributes.push(LinkAttribute::NetNsFd(namespace.as_raw_fd()));
        let moved = self.netlink.request(Message::SetLink(request), 0).map(drop);
        moved.needs("CAP_NET_ADMIN", format_args!("move {} to another namespace", self.name))
    }

    /// As far as the driver tells.
    pub(super) fn receive_queues(&self) -> u32 {
        match ethtool::channels(self.netlink.as_fd(), &self.name).iter().sum() {
            0 => self.allocated_receive_queues().unwrap_or(1),
            queues => queues,
        }
    }

    /// No more than these can be in use.
    pub(super) fn most_receive_queues(&self) -> u32 {
        self.allocated_receive_queues().unwrap_or(MAX_QUEUES).min(MAX_QUEUES)
    }

    /// A kernel for one core does not say.
    fn allocated_receive_queues(&self) -> Option<u32> {
        self.attributes().find_map(|it| match it {
            LinkAttribute::NumRxQueues(queues) => Some(queues),
            _ => None,
        })
    }

    pub(super) fn mtu(&self) -> Option<u32> {
        self.attributes().find_map(|it| match it {
            LinkAttribute::Mtu(mtu) => Some(mtu),
            _ => None,
        })
    }

    fn attributes(&self) -> impl Iterator<Item = LinkAttribute> {
        self.query().into_iter().flat_map(|link| link.attributes)
    }

    /// Whether the machine has another Ethernet interface.
    pub(super) fn has_other_ports(&self) -> bool {
        let all = self.netlink.request(Message::GetLink(LinkMessage::default()), NLM_F_DUMP);
        all.iter().flatten().filter_map(describe).any(|(_, it, _)| it.header.index != self.index)
    }

    pub(crate) fn has_carrier(&self) -> bool {
        self.query().is_some_and(|link| link.header.flags.contains(LinkFlags::LowerUp))
    }

    /// Gives a card that has just been opened the time to find its link.
    pub(crate) fn wait_for_carrier(&self) {
        let start = Instant::now();
        while !self.has_carrier() && start.elapsed() < NEGOTIATION {
            thread::sleep(CARRIER_POLL);
        }
    }

    /// What the kernel says of it now. `None` if it has gone.
    pub(super) fn query(&self) -> Option<LinkMessage> {
        let mut request = LinkMessage::default();
        request.header.index = self.index;
        match self.netlink.request(Message::GetLink(request), 0).ok()?.pop()? {
            Message::NewLink(link) => Some(link),
            _ => None,
        }
    }

    /// `None` if the interface has gone.
    pub(crate) fn link(&self) -> Option<LinkState> {
        Some(match self.query()?.header.flags.contains(LinkFlags::LowerUp) {
            true => ethtool::link(self.netlink.as_fd(), &self.name),
            false => LinkState::default(),
        })
    }

    /// Whether a bridge, a bond or the like takes its frames. A VRF leaves them.
    pub(crate) fn is_member(&self) -> bool {
        let takes =
            |info: &LinkInfo| matches!(info, LinkInfo::PortKind(it) if *it != InfoPortKind::Vrf);
        self.attributes()
            .any(|it| matches!(it, LinkAttribute::LinkInfo(all) if all.iter().any(takes)))
    }

    pub(crate) fn statistics(&self) -> PortStatistics {
        let convert = |attribute| match attribute {
            LinkAttribute::Stats64(s) => Some(PortStatistics {
                incoming: Counters {
                    octets: s.rx_bytes,
                    unicast: s.rx_packets.saturating_sub(s.multicast),
                    non_unicast: s.multicast,
                    discards: s.rx_dropped,
                    errors: s.rx_errors,
                },
                // Linux does not count the multicast frames that it sends.
                outgoing: Counters {
                    octets: s.tx_bytes,
                    unicast: s.tx_packets,
                    non_unicast: 0,
                    discards: s.tx_dropped,
                    errors: s.tx_errors,
                },
            }),
            _ => None,
        };
        self.attributes().find_map(convert).unwrap_or_default()
    }
}

/// Name and MAC address of an Ethernet interface.
fn describe(message: &Message) -> Option<(&str, &LinkMessage, Mac)> {
    let Message::NewLink(link) = message else { return None };
    let (mut name, mut mac) = (None, None);
    for attribute in &link.attributes {
        match attribute {
            LinkAttribute::IfName(text) => name = Some(text.as_str()),
            LinkAttribute::Address(bytes) => mac = bytes.as_slice().try_into().ok().map(Mac),
            _ => {}
        }
    }
    (link.header.link_layer_type == LinkLayerType::Ether).then_some((name?, link, mac?))
}
