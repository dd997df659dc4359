//! The address that the device puts on its interface, and its routes.

mod arp_filter;
mod binding;

use std::io;
use std::net::{IpAddr, Ipv4Addr};

pub(crate) use binding::AddressBinding;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_DUMP};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteProtocol, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use pnrt_protocol::wire::Writer;
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::ethernet::{Frame, Mac};

use super::Interface;
use crate::error::{Context, Error};

/// The metric of our address and routes. It tells them from the administrator's, even after a
/// crash, and lets the host's own routes win.
const METRIC: u32 = 34964;

impl Interface {
    /// The IPv4 addresses of the interfaces whose index `is_wanted`, each with whether it is ours.
    fn addresses_of(&self, is_wanted: impl Fn(u32) -> bool) -> io::Result<Vec<(IpSuite, bool)>> {
        let convert = |message| match message {
            Message::NewAddress(message) if is_wanted(message.header.index) => {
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

    fn addresses(&self) -> io::Result<Vec<(IpSuite, bool)>> {
        self.addresses_of(|index| index == self.index())
    }

    fn addresses_of_others(&self) -> Vec<IpSuite> {
        let all = self.addresses_of(|index| index != self.index()).unwrap_or_default();
        all.into_iter().map(|(address, _)| address).collect()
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
            _ = self.netlink.request(Message::DelRoute(self.route()), 0);
            if let Some(router) = suite.router() {
                let mut route = self.route();
                route.attributes.push(RouteAttribute::Gateway(RouteAddress::Inet(router)));
                self.netlink.request(Message::NewRoute(route), NLM_F_CREATE)?;
            }
            Ok(())
        };
        set().needs("CAP_NET_ADMIN", format_args!("give {} the address {suite}", self.name()))
    }

    fn address_message(&self, suite: IpSuite) -> AddressMessage {
        let mut message = AddressMessage::default();
        let header = &mut message.header;
        (header.family, header.prefix_len, header.index) =
            (AddressFamily::Inet, suite.prefix(), self.index());
        message.attributes = vec![
            AddressAttribute::Local(suite.address.into()),
            AddressAttribute::Address(suite.address.into()),
            AddressAttribute::RoutePriority(METRIC),
        ];
        message
    }

    /// Unless more is added, it is the default route.
    fn route(&self) -> RouteMessage {
        let mut message = RouteMessage::default();
        let header = &mut message.header;
        (header.address_family, header.table) = (AddressFamily::Inet, RouteHeader::RT_TABLE_MAIN);
        (header.protocol, header.kind) = (RouteProtocol::Static, RouteType::Unicast);
        message.attributes =
            vec![RouteAttribute::Oif(self.index()), RouteAttribute::Priority(METRIC)];
        message
    }

    fn routes_in(&self, table: u32) -> io::Result<Vec<RouteMessage>> {
        let mut request = RouteMessage::default();
        request.header.address_family = AddressFamily::Inet;
        let convert = |message| match message {
            Message::NewRoute(it) if it.attributes.contains(&RouteAttribute::Table(table)) => {
                Some(it)
            }
            _ => None,
        };
        let all = self.netlink.request(Message::GetRoute(request), NLM_F_DUMP)?;
        Ok(all.into_iter().filter_map(convert).collect())
    }

    /// RFC 5227's ARP Announcement, which corrects a station that has learnt another MAC address.
    pub(crate) fn announcement(&self, address: Ipv4Addr) -> Vec<u8> {
        use nix::libc::{ARPHRD_ETHER, ARPOP_REQUEST, ETH_P_ARP, ETH_P_IP};
        let (source, address) = (self.mac(), address.octets());
        let mut arp = Writer::new();
        arp.u16(ARPHRD_ETHER).u16(ETH_P_IP as u16).u8(6).u8(4).u16(ARPOP_REQUEST);
        let payload = &arp.put(&source).bytes(&address).zeros(6).bytes(&address).finish();
        let (destination, ether_type) = (Mac([0xFF; 6]), ETH_P_ARP as u16);
        Frame { destination, source, tag: None, ether_type, payload }.encode()
    }
}
