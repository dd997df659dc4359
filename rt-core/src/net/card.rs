//! What an interface's driver offers, and how it is set.

use std::os::fd::AsFd;

use pnrt_protocol::device::LinkState;
use xdp::nic::NicIndex;

use super::{Coalescing, Feature, Interface, Mode, ethtool};
use crate::error::Error;

/// The flags of i40e and of ice, each with the value at which the firmware speaks LLDP.
const LLDP_AGENTS: [(&str, bool); 2] = [("disable-fw-lldp", false), ("fw-lldp-agent", true)];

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
    pub link: LinkState,
    /// By the driver's word. `None` before Linux 6.3.
    pub best_mode: Option<Mode>,
    /// Where an XDP program is attached, as `ip link` calls it.
    pub program: Option<&'static str>,
    /// The largest payload of its frames.
    pub mtu: u32,
    /// How many queues receive frames.
    pub receive_queues: u32,
    /// For the frames that it receives, and for those that it has sent.
    pub coalescing: [Coalescing; 2],
    /// Whether its VLAN filter drops frames with a priority tag.
    pub drops_priority_tags: bool,
    /// Why zero-copy would send nothing, although the driver offers it.
    pub zero_copy_defect: Option<String>,
    /// Taking VLAN tags off the frames that it receives.
    pub vlan_stripping: Feature,
    /// The driver's flag for the LLDP agent in the card's firmware, and its value, if that runs.
    pub lldp_agent: Option<(&'static str, bool)>,
    /// Whether energy-efficient Ethernet is enabled.
    pub saves_energy: bool,
}

impl Card {
    /// The card behind the interface of this name.
    pub fn read(name: &str) -> Result<Self, Error> {
        let (interface, report) = Interface::find(name)?;
        let (socket, index) = (interface.netlink.as_fd(), interface.index());
        let offered = NicIndex::new(index).query_capabilities().map(|it| it.xdp_features);
        let best_mode = offered.ok().map(|it| match (it.redirect(), it.zero_copy()) {
            (true, true) => Mode::ZeroCopy,
            (true, false) => Mode::Native,
            (false, _) => Mode::Generic,
        });
        let [driver, bus] = ethtool::driver(socket, name);
        let is_running = |&(flag, on): &_| ethtool::private_flag(socket, name, flag) == Some(on);
        Ok(Self {
            name: name.into(),
            index,
            claim: interface.claim_name(),
            driver,
            bus,
            is_up: report.is_up(),
            is_member: report.is_member(),
            link: interface.link(&report),
            best_mode,
            program: report.xdp_hook(),
            mtu: report.mtu(),
            receive_queues: interface.receive_queues(),
            coalescing: ethtool::coalescing(socket, name),
            drops_priority_tags: interface.drops_priority_tags(),
            zero_copy_defect: interface.zero_copy_defect(),
            vlan_stripping: ethtool::feature(socket, name, "rx-vlan-hw-parse").unwrap_or_default(),
            lldp_agent: LLDP_AGENTS.into_iter().find(is_running),
            saves_energy: ethtool::saves_energy(socket, name),
        })
    }
}
