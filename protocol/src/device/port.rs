//! The port: its link, LLDP in both directions, and the check against what was engineered.

use std::time::Duration;

use super::records::PortSettings;
use super::{Device, Event, Host, LinkState};
use crate::model::Address;
use crate::wire::diagnosis::{Diagnosis, Maintenance, WHOLE_SUBMODULE, port_error};
use crate::wire::ethernet::{Frame, LLDP, Mac};
use crate::wire::lldp::{self, Id, Lldpdu, MacPhy};

/// The name of the one port that has a link.
pub(super) const PORT_NAME: &str = "port-001";
/// The ifIndex of the port in SNMP and LLDP.
pub(super) const IF_INDEX: u32 = 1;
pub(super) const LLDP_INTERVAL: Duration = Duration::from_secs(5);
pub(super) const LLDP_TTL: u16 = 20;

/// The station at the other end of the cable.
#[derive(Debug)]
pub(super) struct Neighbour {
    pub(super) lldpdu: Lldpdu,
    pub(super) mac: Mac,
    /// When it was found, or last said something new.
    pub(super) since: Duration,
    expires: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Port {
    pub(super) link: LinkState,
    /// When the link last came or went.
    pub(super) link_changed: Duration,
    pub(super) neighbour: Option<Neighbour>,
    next_lldp: Option<Duration>,
}

impl Port {
    pub(super) fn deadline(&self) -> Option<Duration> {
        let expires = self.neighbour.as_ref().map(|neighbour| neighbour.expires);
        self.next_lldp.into_iter().chain(expires).min()
    }

    /// The name by which a controller finds a replaced device: where it is plugged in.
    pub(super) fn alias(&self) -> Option<String> {
        let (station, port) = self.neighbour.as_ref()?.lldpdu.names();
        Some(format!("{port}.{station}"))
    }
}

impl<H: Host> Device<H> {
    /// Hears of the state of the link.
    pub fn set_link(&mut self, now: Duration, link: LinkState) {
        self.step(now, |device| {
            let before = std::mem::replace(&mut device.port.link, link);
            if before == link {
                return;
            }
            device.host.notify(Event::Link(link));
            if before.up != link.up {
                device.port.link_changed = now;
            }
            if !link.up {
                device.set_neighbour(None);
            } else if !before.up && !device.name.is_empty() {
                device.send_hello(device.hello_delays());
            }
            device.check_port();
            device.send_lldp();
        });
    }

    pub(super) fn handle_lldp(&mut self, frame: &Frame<'_>) {
        let Ok(lldpdu) = Lldpdu::parse(frame.payload) else { return };
        if frame.destination != lldp::MULTICAST {
            return;
        }
        let expires = self.now + Duration::from_secs(lldpdu.ttl.into());
        match &mut self.port.neighbour {
            Some(known) if known.lldpdu == lldpdu => known.expires = expires,
            Some(known) if lldpdu.ttl == 0 && known.lldpdu.names() == lldpdu.names() => {
                self.set_neighbour(None)
            }
            _ if lldpdu.ttl == 0 => {}
            _ => self.set_neighbour(Some(Neighbour {
                lldpdu,
                mac: frame.source,
                since: self.now,
                expires,
            })),
        }
    }

    pub(super) fn port_timeout(&mut self) {
        if self.port.neighbour.as_ref().is_some_and(|neighbour| neighbour.expires <= self.now) {
            self.set_neighbour(None);
        }
        if self.port.next_lldp.is_some_and(|next| next <= self.now) {
            self.send_lldp();
        }
    }

    fn set_neighbour(&mut self, neighbour: Option<Neighbour>) {
        let names = |neighbour: &Option<Neighbour>| neighbour.as_ref().map(|n| n.lldpdu.names());
        if names(&neighbour) != names(&self.port.neighbour) {
            self.host.notify(Event::Neighbour(names(&neighbour)));
        }
        self.port.neighbour = neighbour;
        self.check_port();
    }

    /// What the device says about itself.
    pub(super) fn lldpdu(&self) -> Lldpdu {
        let (link, mac) = (self.port.link, self.setup.mac);
        let name = if self.name.is_empty() { lldp::mac_name(mac) } else { self.name.clone() };
        let (chassis_id, port_id) = match self.port_settings().legacy_names {
            true => (name, PORT_NAME.into()),
            false => (self.system_identification(), format!("{PORT_NAME}.{name}")),
        };
        // The bits of 10, 100 and 1000 Mbit/s full duplex; the one in use is certain.
        let advertised = match link.mau_type() {
            11 => 0x2000,
            16 => 0x0400,
            30 => 0x0001,
            _ => 0,
        };
        let autonegotiation = if link.autonegotiation { 0b11 } else { 0 };
        Lldpdu {
            chassis_id: Id::local(&chassis_id),
            port_id: Id::local(&port_id),
            ttl: LLDP_TTL,
            port_description: format!("{}, Ethernet port X1 P1", self.setup.model.identity.product),
            system_name: self.name.clone(),
            system_description: self.system_identification(),
            management: self.address.is_set().then_some((self.address.address, IF_INDEX)),
            port_status: Some([0, 0]),
            chassis_mac: Some(mac),
            mac_phy: Some(MacPhy { autonegotiation, advertised, mau_type: link.mau_type() }),
        }
    }

    fn system_identification(&self) -> String {
        format!("{} {:<16} {}", self.type_columns(), self.serial_number(), self.revision_columns())
    }

    /// Sends an LLDP frame now, and starts the interval anew.
    pub(super) fn send_lldp(&mut self) {
        let sends = self.port.link.up && !self.port_settings().lldp_blocked;
        self.port.next_lldp = sends.then_some(self.now + LLDP_INTERVAL);
        self.send_lldpdu(&self.lldpdu());
    }

    pub(super) fn withdraw_lldp(&mut self) {
        self.send_lldpdu(&Lldpdu { ttl: 0, ..self.lldpdu() });
        self.port.next_lldp = None;
    }

    fn send_lldpdu(&mut self, lldpdu: &Lldpdu) {
        if self.port.next_lldp.is_some() {
            let (destination, source, payload) =
                (lldp::MULTICAST, self.setup.mac, &lldpdu.encode());
            self.host.send_frame(
                &Frame { destination, source, tag: None, ether_type: LLDP, payload }.encode(),
            );
        }
    }

    /// When to send Hello after the link has come up; never, unless fast start-up is set.
    pub(super) fn hello_delays(&self) -> impl Iterator<Item = Duration> + use<H> {
        self.port_settings().hello.into_iter()
    }

    /// Brings the port's diagnosis in line with link, neighbour and settings.
    pub(super) fn check_port(&mut self) {
        self.state_outdated = true;
        let PortSettings { peers, mau_type, link_up, mau_difference, .. } = self.port_settings();
        let link = self.port.link;
        let neighbour = self.port.neighbour.as_ref().map(|neighbour| &neighbour.lldpdu);
        let names = neighbour.map(Lldpdu::names).filter(|_| !peers.is_empty());
        let station_fits =
            |station: &str| peers.iter().any(|peer| peer.0.eq_ignore_ascii_case(station));
        let port_fits = |port: &str| peers.iter().any(|peer| peer.1.eq_ignore_ascii_case(port));
        let peer_mau_type =
            neighbour.and_then(|lldpdu| lldpdu.mac_phy).map_or(0, |phy| phy.mau_type);
        let both_known = peer_mau_type != 0 && link.mau_type() != 0;
        let findings = [
            (port_error::LINK_DOWN, link_up && !link.up),
            (
                port_error::MAU_TYPE,
                link.up && mau_type.is_some_and(|wanted| wanted != link.mau_type()),
            ),
            (port_error::NO_PEER, !peers.is_empty() && neighbour.is_none()),
            (
                port_error::PEER_STATION,
                names.as_ref().is_some_and(|(station, _)| !station_fits(station)),
            ),
            (port_error::PEER_PORT, names.as_ref().is_some_and(|(_, port)| !port_fits(port))),
            (
                port_error::PEER_MAU_TYPE,
                mau_difference && both_known && peer_mau_type != link.mau_type(),
            ),
        ];
        for ((error_type, extended), appears) in findings {
            let (channel, maintenance) = (WHOLE_SUBMODULE, Maintenance::Fault);
            let diagnosis = Diagnosis {
                channel,
                properties: 0,
                maintenance,
                error_type,
                extended: Some((extended, 0)),
            };
            self.change_diagnosis(Address::PORT, diagnosis, appears);
        }
    }
}
