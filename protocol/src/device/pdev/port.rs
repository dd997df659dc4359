//! One port: its link, the LLDP machines of both directions, and the check against what was
//! engineered. A method that gives a `bool` tells whether the port has to be checked again.

use std::time::Duration;

use super::{Interface, PortSettings};
use crate::device::{Env, Event, LinkState, Settings};
use crate::model::Address;
use crate::wire::diagnosis::{Diagnosis, Maintenance, WHOLE_SUBMODULE, port_error};
use crate::wire::ethernet::{Frame, LLDP, Mac};
use crate::wire::lldp::{self, Id, Lldpdu, MacPhy};

pub const LLDP_INTERVAL: Duration = Duration::from_secs(5);
pub const LLDP_TTL: u16 = 20;
/// The ifIndex of the interface that has the device's address.
const MANAGEMENT_IF_INDEX: u32 = 1;

/// What LLDP knows of the neighbour.
#[derive(Debug)]
pub struct RemoteSystem {
    pub lldpdu: Lldpdu,
    pub mac: Mac,
    /// When it was found, or last said something new.
    pub since: Duration,
    expires: Duration,
}

#[derive(Debug, Default)]
pub struct Port {
    address: Address,
    settings: PortSettings,
    link: LinkState,
    link_changed: Duration,
    remote: Option<RemoteSystem>,
    next_lldp: Option<Duration>,
}

pub fn port_name(address: Address) -> String {
    format!("port-{:03}", address.subslot & 0xFF)
}

impl Port {
    pub fn new(address: Address, stored: &Settings) -> Self {
        Self { address, settings: PortSettings::load(stored, address), ..Self::default() }
    }

    /// Of its submodule.
    pub fn address(&self) -> Address {
        self.address
    }

    /// From 1. It is also its ifIndex in SNMP.
    pub fn number(&self) -> u32 {
        (self.address.subslot & 0xFF).into()
    }

    pub fn link(&self) -> LinkState {
        self.link
    }

    /// When the link last came or went.
    pub fn link_changed(&self) -> Duration {
        self.link_changed
    }

    pub fn remote(&self) -> Option<&RemoteSystem> {
        self.remote.as_ref()
    }

    /// The name by which a controller finds a replaced device: where it is plugged in.
    pub fn alias(&self) -> Option<String> {
        let (station, port) = self.remote()?.lldpdu.names();
        Some(format!("{port}.{station}"))
    }

    /// When to send Hello after the link has come up; never, unless fast start-up is set.
    pub fn hello_delays(&self) -> impl Iterator<Item = Duration> {
        self.settings.hello.iter().copied()
    }

    pub fn load_settings(&mut self, stored: &Settings) -> bool {
        let settings = PortSettings::load(stored, self.address);
        std::mem::replace(&mut self.settings, settings) != self.settings
    }

    pub fn set_link(&mut self, env: &mut Env, link: LinkState) -> bool {
        let before = std::mem::replace(&mut self.link, link);
        if before == link {
            return false;
        }
        env.host.notify(Event::Link(link));
        if before.up != link.up {
            self.link_changed = env.now;
        }
        if !link.up {
            self.set_remote(env, None);
        }
        true
    }

    pub fn handle_lldp(&mut self, env: &mut Env, frame: &Frame<'_>) -> bool {
        let lldpdu = Lldpdu::parse(frame.payload).ok();
        let Some(lldpdu) = lldpdu.filter(|_| frame.destination == lldp::MULTICAST) else {
            return false;
        };
        let expires = env.now + Duration::from_secs(lldpdu.ttl.into());
        let remote = match &mut self.remote {
            Some(known) if known.lldpdu == lldpdu => {
                known.expires = expires;
                return false;
            }
            Some(known) if lldpdu.ttl == 0 && known.lldpdu.names() == lldpdu.names() => None,
            _ if lldpdu.ttl == 0 => return false,
            _ => Some(RemoteSystem { lldpdu, mac: frame.source, since: env.now, expires }),
        };
        self.set_remote(env, remote);
        true
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.next_lldp.into_iter().chain(self.remote().map(|remote| remote.expires)).min()
    }

    pub fn handle_timeout(&mut self, env: &mut Env, interface: &Interface) -> bool {
        let has_expired = self.remote().is_some_and(|remote| remote.expires <= env.now);
        if has_expired {
            self.set_remote(env, None);
        }
        if self.next_lldp.is_some_and(|next| next <= env.now) {
            self.send_lldp(env, interface);
        }
        has_expired
    }

    fn set_remote(&mut self, env: &mut Env, remote: Option<RemoteSystem>) {
        let names = |remote: &Option<RemoteSystem>| remote.as_ref().map(|it| it.lldpdu.names());
        if names(&remote) != names(&self.remote) {
            env.host.notify(Event::Neighbour(names(&remote)));
        }
        self.remote = remote;
    }

    /// What the device says about itself.
    pub fn lldpdu(&self, interface: &Interface) -> Lldpdu {
        let (link, mac, address) = (self.link, interface.mac(), interface.address());
        let name = match interface.name() {
            "" => lldp::mac_name(mac),
            name => name.into(),
        };
        let (chassis_id, port_id) = match self.settings.legacy_names {
            true => (name, port_name(self.address)),
            false => (interface.description(true), format!("{}.{name}", port_name(self.address))),
        };
        // The bits of 10, 100 and 1000 Mbit/s full duplex; the one in use is certain.
        let advertised = match link.mau_type() {
            11 => 0x2000,
            16 => 0x0400,
            30 => 0x0001,
            _ => 0,
        };
        let autonegotiation = if link.autonegotiation { 0b11 } else { 0 };
        let product = &interface.identity.product;
        Lldpdu {
            chassis_id: Id::local(&chassis_id),
            port_id: Id::local(&port_id),
            ttl: LLDP_TTL,
            port_description: format!("{product}, Ethernet port X1 P{}", self.number()),
            system_name: interface.name().into(),
            system_description: interface.description(true),
            management: address.is_set().then_some((address.address, MANAGEMENT_IF_INDEX)),
            port_status: Some([0, 0]),
            chassis_mac: Some(mac),
            mac_phy: Some(MacPhy { autonegotiation, advertised, mau_type: link.mau_type() }),
        }
    }

    /// Sends an LLDP frame now, and starts the interval anew.
    pub fn send_lldp(&mut self, env: &mut Env, interface: &Interface) {
        let sends = self.link.up && !self.settings.lldp_blocked;
        self.next_lldp = sends.then_some(env.now + LLDP_INTERVAL);
        self.send(env, interface, LLDP_TTL);
    }

    pub fn withdraw_lldp(&mut self, env: &mut Env, interface: &Interface) {
        self.send(env, interface, 0);
        self.next_lldp = None;
    }

    fn send(&self, env: &mut Env, interface: &Interface, ttl: u16) {
        if self.next_lldp.is_some() {
            let (destination, source) = (lldp::MULTICAST, interface.mac());
            let payload = &Lldpdu { ttl, ..self.lldpdu(interface) }.encode();
            let frame = Frame { destination, source, tag: None, ether_type: LLDP, payload };
            env.host.send_frame(&frame.encode());
        }
    }

    /// Each diagnosis that a port can have, and whether this one has it.
    pub fn diagnoses(&self) -> [(Diagnosis, bool); 6] {
        let PortSettings { ref peers, mau_type, link_up, mau_difference, .. } = self.settings;
        let (link, own_mau) = (self.link, self.link.mau_type());
        let remote = self.remote().map(|remote| &remote.lldpdu);
        let (station, port) = remote.map(Lldpdu::names).filter(|_| !peers.is_empty()).unzip();
        let is_wrong_station =
            |name: String| !peers.iter().any(|it| it.0.eq_ignore_ascii_case(&name));
        let is_wrong_port = |name: String| !peers.iter().any(|it| it.1.eq_ignore_ascii_case(&name));
        let peer_mau = remote.and_then(|lldpdu| lldpdu.mac_phy).map_or(0, |phy| phy.mau_type);
        let both_known = peer_mau != 0 && own_mau != 0;
        let checks = [
            (port_error::LINK_DOWN, link_up && !link.up),
            (port_error::MAU_TYPE, link.up && mau_type.is_some_and(|wanted| wanted != own_mau)),
            (port_error::NO_PEER, !peers.is_empty() && remote.is_none()),
            (port_error::PEER_STATION, station.is_some_and(is_wrong_station)),
            (port_error::PEER_PORT, port.is_some_and(is_wrong_port)),
            (port_error::PEER_MAU_TYPE, mau_difference && both_known && peer_mau != own_mau),
        ];
        checks.map(|((error_type, extended), appears)| {
            let (channel, maintenance) = (WHOLE_SUBMODULE, Maintenance::Fault);
            let extended = Some((extended, 0));
            (Diagnosis { channel, properties: 0, maintenance, error_type, extended }, appears)
        })
    }
}
