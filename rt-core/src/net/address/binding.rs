//! Ties the device's address to its interface, on a machine with further ports that may be on the
//! same switch. It concerns that one address, and changes no setting of any interface.

use std::io;
use std::net::Ipv4Addr;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteScope};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use pnrt_protocol::wire::dcp::IpSuite;

use super::METRIC;
use super::arp_filter::ArpFilter;
use crate::net::Interface;

/// Shortly before the rule for the main table, which has 32766.
const RULE_PRIORITY: u32 = 32000;

/// [`update`](Self::update) it with no address to undo it.
#[derive(Debug, Default)]
pub(crate) struct AddressBinding {
    /// The address that other ports keep silent about. `None` within if the kernel has refused.
    filtered: Option<(Ipv4Addr, Option<ArpFilter>)>,
    /// The address whose packets have a routing table of their own.
    routed: Option<IpSuite>,
}

impl AddressBinding {
    /// Removes what a pnrt that was killed has left.
    pub fn new(interface: &Interface) -> Self {
        interface.remove_source_route();
        Self::default()
    }

    /// Call it whenever `suite`, a link or another address has changed.
    pub fn update(&mut self, interface: &Interface, suite: IpSuite) {
        let others = interface.addresses_of_others();
        // An address that the machine has twice must not be taken from whoever uses the other.
        let is_ours = suite.is_set() && others.iter().all(|it| it.address != suite.address);
        let is_shared = others.iter().any(|it| overlap(*it, suite));
        self.filter(interface, is_ours.then_some(suite.address));
        self.route(interface, (is_ours && is_shared).then_some(suite));
    }

    fn filter(&mut self, interface: &Interface, wanted: Option<Ipv4Addr>) {
        self.filtered.take_if(|(address, _)| Some(*address) != wanted);
        if let Some(address) = wanted
            && self.filtered.is_none()
            && interface.has_other_ports()
        {
            let filter = ArpFilter::new(interface.index(), address).inspect_err(|error| {
                tracing::warn!(
                    "other ports may answer ARP for {address}, since no nftables rule can be added: \
                     {error}; if one is on the PLC's switch, run \
                     `sysctl net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.all.arp_announce=2`"
                );
            });
            self.filtered = Some((address, filter.ok()));
        }
    }

    /// Without this, answers would leave by the other port, whose ARP requests would then claim the
    /// address. A strict `rp_filter` would even drop what the PLC sends.
    fn route(&mut self, interface: &Interface, wanted: Option<IpSuite>) {
        if self.routed.take_if(|suite| Some(*suite) != wanted).is_some() {
            interface.remove_source_route();
        }
        // Each time, since the route goes when the interface is set down, and fails until it is up.
        if let Some(suite) = wanted {
            _ = interface.add_source_route(suite);
            self.routed = wanted;
        }
    }
}

fn network(suite: IpSuite) -> Ipv4Addr {
    suite.address & suite.mask
}

fn overlap(a: IpSuite, b: IpSuite) -> bool {
    a.address & b.mask == network(b) || b.address & a.mask == network(a)
}

impl Interface {
    /// The number of its own routing table.
    fn table(&self) -> u32 {
        (METRIC << 16).wrapping_add(self.index())
    }

    fn source_rule(&self) -> RuleMessage {
        let mut rule = RuleMessage::default();
        (rule.header.family, rule.header.action) = (AddressFamily::Inet, RuleAction::ToTable);
        rule.attributes =
            vec![RuleAttribute::Priority(RULE_PRIORITY), RuleAttribute::Table(self.table())];
        rule
    }

    /// Has packets from `suite`'s address to its network leave by this interface.
    fn add_source_route(&self, suite: IpSuite) -> io::Result<()> {
        let (mut route, mut rule) = (self.route(), self.source_rule());
        (route.header.destination_prefix_length, route.header.scope) =
            (suite.prefix(), RouteScope::Link);
        route.attributes.extend([
            RouteAttribute::Table(self.table()),
            RouteAttribute::Destination(RouteAddress::Inet(network(suite))),
            // With that the kernel removes the route together with the address.
            RouteAttribute::PrefSource(RouteAddress::Inet(suite.address)),
        ]);
        rule.header.src_len = 32;
        rule.attributes.push(RuleAttribute::Source(suite.address.into()));
        self.netlink.request(Message::NewRoute(route), NLM_F_CREATE | NLM_F_REPLACE)?;
        self.netlink.request(Message::NewRule(rule), NLM_F_CREATE | NLM_F_EXCL).map(drop)
    }

    fn remove_source_route(&self) {
        let Ok(routes) = self.routes_in(self.table()) else { return };
        // There may be none, and no right to ask.
        _ = self.netlink.request(Message::DelRule(self.source_rule()), 0);
        routes.into_iter().for_each(|it| _ = self.netlink.request(Message::DelRoute(it), 0));
    }
}
