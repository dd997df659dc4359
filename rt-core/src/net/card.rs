//! What an interface's driver offers, and how it is set.

use std::os::fd::AsFd;

use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkXdp};
use pnrt_protocol::device::Link;
use xdp::nic::NicIndex;

use super::{Interface, Mode, ethtool};
use crate::error::Error;

/// Reading it needs no privilege and changes nothing. A setting that the driver lacks is off.
#[derive(Debug)]
pub struct Card {
    /// The interface's name.
    pub name: String,
    /// Its index.
    pub index: u32,
    /// The abstract socket that a pnrt holds while it uses the interface.
    pub claim: String,
    /// The driver's name.
    pub driver: String,
    /// Where the card is, such as `0000:03:00.0`.
    pub bus: String,
    /// Whether it has been set up.
    pub is_up: bool,
    /// Whether it is a port of a bridge or a bond.
    pub is_member: bool,
    /// Its link.
    pub link: Link,
    /// By the driver's word. `None` before Linux 6.3.
    pub best_mode: Option<Mode>,
    /// Where an XDP program is attached, as `ip link` calls it.
    pub program: Option<&'static str>,
    /// The queues that only receive, and those that also send.
    pub channels: [u32; 2],
    /// For how long it holds back the interrupt for a received frame.
    pub coalesce_us: u32,
    /// Whether the driver varies that time.
    pub coalesces_adaptively: bool,
    /// Whether it takes VLAN tags off the frames that it receives.
    pub strips_vlan_tags: bool,
    /// Whether energy-efficient Ethernet is enabled.
    pub saves_energy: bool,
}

impl Card {
    /// The card behind the interface of this name.
    pub fn read(name: &str) -> Result<Self, Error> {
        let (interface, message) = Interface::find(name)?;
        let (socket, index) = (interface.netlink.as_fd(), interface.index());
        let offered = NicIndex::new(index).query_capabilities().map(|it| it.xdp_features);
        let best_mode = offered.ok().map(|it| match (it.redirect(), it.zero_copy()) {
            (true, true) => Mode::ZeroCopy,
            (true, false) => Mode::Native,
            (false, _) => Mode::Generic,
        });
        let program = message.attributes.iter().find_map(|attribute| match attribute {
            LinkAttribute::Xdp(all) => all.iter().find_map(|it| match it {
                LinkXdp::DrvProgId(_) => Some("xdpdrv"),
                LinkXdp::SkbProgId(_) => Some("xdpgeneric"),
                LinkXdp::HwProgId(_) => Some("xdpoffload"),
                _ => None,
            }),
            _ => None,
        });
        let [driver, bus] = ethtool::driver(socket, name);
        let (coalesce_us, coalesces_adaptively) = ethtool::coalescing(socket, name);
        Ok(Self {
            name: name.into(),
            index,
            claim: interface.claim_name(),
            driver,
            bus,
            is_up: message.header.flags.contains(LinkFlags::Up),
            is_member: interface.is_member(),
            link: interface.link().unwrap_or_default(),
            best_mode,
            program,
            channels: ethtool::channels(socket, name),
            coalesce_us,
            coalesces_adaptively,
            strips_vlan_tags: ethtool::strips_vlan_tags(socket, name),
            saves_energy: ethtool::saves_energy(socket, name),
        })
    }
}
