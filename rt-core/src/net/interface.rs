//! An Ethernet interface: its state, its counters, and the address that the device puts on it.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_DUMP};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{
    InfoPortKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteProtocol, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use pnrt_protocol::device::{Counters, Link, Statistics};
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::ethernet::Mac;

use super::{Frames, Netlink, PacketSocket, ethtool};
use crate::error::{Context, Error};

/// The metric of our address and routes. It tells them from the administrator's, even after a
/// crash, and lets the host's own routes win.
const METRIC: u32 = 34964;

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
pub(crate) struct Raised(Option<(Interface, Option<IpSuite>)>);

impl Drop for Raised {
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
    pub(crate) fn borrow(name: &str) -> Result<(Self, Raised), Error> {
        let (found, link) = Self::find(name)?;
        let (was_down, address) =
            (!link.header.flags.contains(LinkFlags::Up), found.foreign_address());
        Ok((Self::open(name)?, Raised(was_down.then_some((found, address)))))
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

    pub(crate) fn receive_queues(&self) -> u32 {
        ethtool::receive_queues(self.netlink.as_fd(), &self.name)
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
    pub(crate) fn link(&self) -> Option<Link> {
        Some(match self.query()?.header.flags.contains(LinkFlags::LowerUp) {
            true => ethtool::link(self.netlink.as_fd(), &self.name),
            false => Link::default(),
        })
    }

    /// Whether a bridge, a bond or the like takes its frames. A VRF leaves them.
    pub(crate) fn is_member(&self) -> bool {
        let takes =
            |info: &LinkInfo| matches!(info, LinkInfo::PortKind(it) if *it != InfoPortKind::Vrf);
        let mut attributes = self.query().into_iter().flat_map(|link| link.attributes);
        attributes.any(|it| matches!(it, LinkAttribute::LinkInfo(all) if all.iter().any(takes)))
    }

    pub(crate) fn statistics(&self) -> Statistics {
        let convert = |attribute| match attribute {
            LinkAttribute::Stats64(s) => Some(Statistics {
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
        self.query()
            .and_then(|link| link.attributes.into_iter().find_map(convert))
            .unwrap_or_default()
    }

    /// The IPv4 addresses, each with whether it is ours.
    fn addresses(&self) -> io::Result<Vec<(IpSuite, bool)>> {
        let convert = |message| match message {
            Message::NewAddress(message) if message.header.index == self.index => {
                let is_ours = message.attributes.contains(&AddressAttribute::RoutePriority(METRIC));
                message.attributes.iter().find_map(|attribute| match attribute {
                    AddressAttribute::Local(IpAddr::V4(local)) => {
                        Some((IpSuite::new(*local, message.header.prefix_len), is_ours))
                    }
                    _ => None,
                })
            }
            _ => None,
        };
        let all =
            self.netlink.request(Message::GetAddress(AddressMessage::default()), NLM_F_DUMP)?;
        Ok(all.into_iter().filter_map(convert).collect())
    }

    pub(crate) fn lacks(&self, suite: IpSuite) -> bool {
        self.addresses()
            .is_ok_and(|all| all.iter().all(|(other, _)| other.address != suite.address))
    }

    /// The first address that someone else has given the interface.
    pub(crate) fn foreign_address(&self) -> Option<IpSuite> {
        self.addresses()
            .ok()?
            .into_iter()
            .find(|(address, is_ours)| !is_ours && address.check().is_ok())
            .map(|(address, _)| address)
    }

    /// Makes `suite` the one address and router of ours. Others' addresses stay.
    pub fn set_address(&self, suite: IpSuite) -> Result<(), Error> {
        let set = || -> io::Result<()> {
            let wanted = IpSuite::new(suite.address, suite.prefix());
            let present = self.addresses()?;
            for &(stale, _) in
                present.iter().filter(|(address, is_ours)| *is_ours && *address != wanted)
            {
                self.netlink.request(Message::DelAddress(self.address_message(stale)), 0)?;
            }
            if suite.is_set() && !present.iter().any(|(address, _)| *address == wanted) {
                self.netlink
                    .request(Message::NewAddress(self.address_message(wanted)), NLM_F_CREATE)?;
            }
            // There may be none, and no right to ask.
            _ = self.netlink.request(Message::DelRoute(self.default_route()), 0);
            if let Some(router) = suite.router() {
                let mut route = self.default_route();
                route.attributes.push(RouteAttribute::Gateway(RouteAddress::Inet(router)));
                self.netlink.request(Message::NewRoute(route), NLM_F_CREATE)?;
            }
            Ok(())
        };
        set().needs("CAP_NET_ADMIN", format_args!("give {} the address {suite}", self.name))
    }

    fn address_message(&self, suite: IpSuite) -> AddressMessage {
        let mut message = AddressMessage::default();
        let header = &mut message.header;
        (header.family, header.prefix_len, header.index) =
            (AddressFamily::Inet, suite.prefix(), self.index);
        message.attributes = vec![
            AddressAttribute::Local(suite.address.into()),
            AddressAttribute::Address(suite.address.into()),
            AddressAttribute::RoutePriority(METRIC),
        ];
        message
    }

    fn default_route(&self) -> RouteMessage {
        let mut message = RouteMessage::default();
        let header = &mut message.header;
        (header.address_family, header.table) = (AddressFamily::Inet, RouteHeader::RT_TABLE_MAIN);
        (header.protocol, header.kind) = (RouteProtocol::Static, RouteType::Unicast);
        message.attributes =
            vec![RouteAttribute::Oif(self.index), RouteAttribute::Priority(METRIC)];
        message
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
