//! What the kernel says of an interface at one time.

use netlink_packet_route::link::{
    InfoPortKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage, LinkXdp, Stats64,
};
use pnrt_protocol::device::{Counters, PortStatistics};
use pnrt_protocol::wire::ethernet::Mac;

use super::USUAL_MTU;

/// By default that of an interface that has gone.
#[derive(Debug, Default)]
pub(crate) struct LinkReport(pub(super) LinkMessage);

impl LinkReport {
    fn find<'a, T>(&'a self, pick: impl FnMut(&'a LinkAttribute) -> Option<T>) -> Option<T> {
        self.0.attributes.iter().find_map(pick)
    }

    /// Name and MAC address, if it is an Ethernet interface.
    pub(super) fn ethernet(&self) -> Option<(&str, Mac)> {
        let (mut name, mut mac) = (None, None);
        for attribute in &self.0.attributes {
            match attribute {
                LinkAttribute::IfName(text) => name = Some(text.as_str()),
                LinkAttribute::Address(bytes) => mac = bytes.as_slice().try_into().ok().map(Mac),
                _ => {}
            }
        }
        (self.0.header.link_layer_type == LinkLayerType::Ether).then_some((name?, mac?))
    }

    pub(super) fn is_up(&self) -> bool {
        self.0.header.flags.contains(LinkFlags::Up)
    }

    pub(crate) fn has_carrier(&self) -> bool {
        self.0.header.flags.contains(LinkFlags::LowerUp)
    }

    /// Whether it belongs to another interface of any kind.
    pub(super) fn has_master(&self) -> bool {
        self.0.attributes.iter().any(|it| matches!(it, LinkAttribute::Controller(_)))
    }

    /// Whether a bridge, a bond or the like takes its frames. A VRF leaves them.
    pub(crate) fn is_member(&self) -> bool {
        let takes =
            |info: &LinkInfo| matches!(info, LinkInfo::PortKind(it) if *it != InfoPortKind::Vrf);
        let mut attributes = self.0.attributes.iter();
        attributes.any(|it| matches!(it, LinkAttribute::LinkInfo(all) if all.iter().any(takes)))
    }

    pub(super) fn mtu(&self) -> u32 {
        let mtu = self.find(|it| match it {
            LinkAttribute::Mtu(mtu) => Some(*mtu),
            _ => None,
        });
        mtu.unwrap_or(USUAL_MTU)
    }

    /// A kernel for one core does not say.
    pub(super) fn allocated_receive_queues(&self) -> Option<u32> {
        self.find(|it| match it {
            LinkAttribute::NumRxQueues(queues) => Some(*queues),
            _ => None,
        })
    }

    /// Where an XDP program is attached, as `ip link` calls it.
    pub(super) fn xdp_hook(&self) -> Option<&'static str> {
        self.find(|attribute| match attribute {
            LinkAttribute::Xdp(all) => all.iter().find_map(|it| match it {
                LinkXdp::DrvProgId(_) => Some("xdpdrv"),
                LinkXdp::SkbProgId(_) => Some("xdpgeneric"),
                LinkXdp::HwProgId(_) => Some("xdpoffload"),
                _ => None,
            }),
            _ => None,
        })
    }

    pub(super) fn counters(&self) -> Option<&Stats64> {
        self.find(|it| match it {
            LinkAttribute::Stats64(counters) => Some(counters),
            _ => None,
        })
    }

    pub(crate) fn statistics(&self) -> Option<PortStatistics> {
        self.counters().map(|s| PortStatistics {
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
        })
    }
}
