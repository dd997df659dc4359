//! What is known of each station, and its [`State`].

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use uuid::Uuid;

use super::{Connection, MAX_ENTRIES, Observer, Phase, Submodule, UNKNOWN, discovery, text};
use crate::device::state::{DiagnosisEntry, Expected, Neighbour, PortState, Relation, State};
use crate::device::{LinkState, Peer};
use crate::model::{Address, Identity};
use crate::wire::connect::{ArInfo, IdentInfo, ModuleState};
use crate::wire::dcp::IpSuite;
use crate::wire::diagnosis::Diagnosis;
use crate::wire::ethernet::Mac;
use crate::wire::im::Im;
use crate::wire::port::PortDataReal;
use crate::wire::rpc::object_ids;

const MAX_PORTS: usize = 64;
const MAX_IM_RECORDS: usize = 512;
const MAX_IM_LENGTH: usize = 60;
const MAX_DIAGNOSIS: usize = 512;

/// A network interface that speaks PROFINET. What the traffic has not told is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Station {
    /// Of its interface.
    pub mac: Mac,
    /// NameOfStation, from the wire.
    pub name: String,
    /// Its address. Only DCP tells mask and gateway.
    pub address: IpSuite,
    /// VendorID and DeviceID.
    pub ids: Option<(u16, u16)>,
    /// DeviceInstance.
    pub instance: u16,
    /// DeviceVendorValue, from the wire.
    pub product: String,
    /// By the address of their submodules.
    pub ports: BTreeMap<Address, PortState>,
    /// The active diagnosis, the oldest first.
    pub diagnosis: Vec<(Address, Diagnosis)>,
    /// By submodule and index.
    im_records: BTreeMap<(Address, u16), Vec<u8>>,
}

impl Station {
    /// The I&M data that were read or written, by submodule.
    pub fn im(&self) -> BTreeMap<Address, Im> {
        let mut joined: BTreeMap<_, Vec<u8>> = BTreeMap::new();
        for ((address, _), record) in &self.im_records {
            joined.entry(*address).or_default().extend(record);
        }
        joined
            .into_iter()
            .filter_map(|(address, records)| Some((address, Im::parse(&records).ok()?)))
            .collect()
    }

    /// Takes what a call says of it. What is not `current` only fills gaps.
    pub(super) fn update(
        &mut self,
        name: &str,
        address: Ipv4Addr,
        object: Option<Uuid>,
        current: bool,
    ) {
        if !name.is_empty() && (current || self.name.is_empty()) {
            self.name = discovery::name(name.as_bytes());
        }
        if address != self.address.address && (current || !self.address.is_set()) {
            self.address = IpSuite::new(address, 0);
        }
        // DCP tells the ids, but seldom the instance.
        let is_news = |object: &Uuid| {
            self.ids.is_none() || self.instance == 0 && self.ids == object_ids(*object)
        };
        if let Some(object) = object.filter(is_news) {
            (self.ids, self.instance) = (object_ids(object), (object.as_u128() >> 32) as u16);
        }
    }

    pub(super) fn set_im(&mut self, address: Address, index: u16, record: &[u8]) {
        let has_room = self.im_records.len() < MAX_IM_RECORDS
            || self.im_records.contains_key(&(address, index));
        if has_room && record.len() <= MAX_IM_LENGTH && Im::parse(record).is_ok() {
            self.im_records.insert((address, index), record.into());
        }
    }

    pub(super) fn set_diagnosis(&mut self, address: Address, diagnosis: Diagnosis, appears: bool) {
        self.diagnosis.retain(|(at, old)| *at != address || !old.is_same(&diagnosis));
        if appears && self.diagnosis.len() < MAX_DIAGNOSIS {
            self.diagnosis.push((address, diagnosis));
        }
    }

    pub(super) fn set_link(
        &mut self,
        address: Address,
        up: bool,
        mau_type: u16,
        negotiates: Option<bool>,
    ) {
        if self.ports.len() < MAX_PORTS || self.ports.contains_key(&address) {
            let port = self.ports.entry(address).or_default();
            let (speed, full_duplex) = match mau_type {
                10..=13 => (10, mau_type % 2 == 1),
                15..=18 => (100, mau_type.is_multiple_of(2)),
                21..=30 => (1000, mau_type.is_multiple_of(2)),
                _ => (0, false),
            };
            let autonegotiation = negotiates.unwrap_or(port.link.autonegotiation);
            port.link = LinkState { up, speed, full_duplex, autonegotiation };
        }
    }

    pub(super) fn set_port(&mut self, real: PortDataReal) {
        let address = Address { api: 0, slot: real.slot, subslot: real.subslot };
        self.set_link(address, real.is_up, real.mau_type, None);
        let neighbour =
            real.peers.into_iter().next().map(|(station, port, mac)| match port.split_once('.') {
                Some((port, station)) => {
                    Neighbour { station: station.into(), port: port.into(), mac }
                }
                None => Neighbour { station, port, mac },
            });
        self.ports.entry(address).and_modify(|port| port.neighbour = neighbour);
    }
}

impl Observer {
    /// The station with that address.
    pub fn station(&self, mac: Mac) -> Option<&Station> {
        self.stations.get(&mac)
    }

    /// All stations, by MAC address.
    pub fn stations(&self) -> Vec<&Station> {
        let mut stations = Vec::from_iter(self.stations.values());
        stations.sort_by_key(|station| station.mac.0);
        stations
    }

    /// A station whose [`Self::state`] or connections may have changed since it was last named here.
    pub fn next_changed(&mut self) -> Option<Mac> {
        self.changed.pop_front()
    }

    /// The state of a station. Its relations are those that it has accepted as a device, and whose
    /// frames have not stopped. The texts of its diagnoses are the standard's.
    pub fn state(&self, mac: Mac) -> Option<State> {
        let station = self.station(mac)?;
        let (im, (vendor_id, device_id)) = (station.im(), station.ids.unwrap_or_default());
        let own = im.iter().find(|(address, _)| address.slot == 0);
        let own = own.map(|(_, im)| im.clone()).unwrap_or_default();
        let numbers = own.software_revision.split(|c: char| !c.is_ascii_digit());
        let mut revision = numbers.filter_map(|number| number.parse().ok());
        let identity = Identity {
            vendor_id,
            device_id,
            product: station.product.clone(),
            software_revision: [(); 3].map(|()| revision.next().unwrap_or(0)),
            hardware_revision: own.hardware_revision,
            order_id: own.order_id,
            serial_number: own.serial_number,
            ..Identity::default()
        };
        let mut diagnoses =
            Vec::from_iter(station.diagnosis.iter().map(|&(address, diagnosis)| {
                let message = text::error_type(&diagnosis).unwrap_or_default().into();
                DiagnosisEntry { address, diagnosis, message, help: String::new() }
            }));
        diagnoses.sort_by_key(|entry| (entry.address.slot, entry.address.subslot));
        let lasts = |one: &&Connection| {
            let is_accepted =
                one.phase > Phase::Requested && !one.crs.iter().any(|cr| cr.stream.is_silent);
            one.device == mac && one.end.is_none() && (is_accepted || one.is_flowing())
        };
        let connections = self.connections.iter().filter(lasts);
        Some(State {
            identity,
            instance: station.instance,
            name: station.name.clone(),
            mac,
            address: station.address,
            ports: station.ports.clone(),
            im,
            diagnoses,
            relations: connections.map(|one| self.relation(one, station)).collect(),
        })
    }

    fn relation(&self, connection: &Connection, station: &Station) -> Relation {
        let expected = |submodule: &Submodule| {
            let difference = connection.difference(submodule);
            let active =
                station.diagnosis.iter().filter(|(address, _)| *address == submodule.address);
            let reported = connection.reported.get(&submodule.address).copied().unwrap_or(0);
            let expected = Expected {
                module_ident: submodule.module_ident,
                ident: submodule.ident,
                module_state: difference.map_or(ModuleState::Proper, |one| one.module_state()),
                ident_info: difference.map_or(IdentInfo::Ok, |one| one.ident_info()),
                ar_info: difference.map_or(ArInfo::Own, |one| one.ar_info()),
                severities: active
                    .fold(reported, |bits, (_, diagnosis)| bits | diagnosis.severity() as u16),
            };
            (submodule.address, expected)
        };
        let name = self.station(connection.controller).map(|station| station.name.clone());
        Relation {
            id: connection.id,
            uuid: connection.uuid,
            ar_type: connection.ar_type,
            peer: Peer { name: name.unwrap_or_default(), address: connection.controller_address },
            mac: connection.controller,
            timing: connection.layout.as_ref().and_then(|layout| Some(layout.input()?.timing)),
            expected: connection.submodules().iter().map(expected).collect(),
        }
    }

    /// Changes what is known of a station, which may be new.
    pub(super) fn learn(&mut self, mac: Mac, change: impl FnOnce(&mut Station)) {
        if mac != UNKNOWN && !mac.is_multicast() {
            change(self.stations.entry(self.now, mac, || Station { mac, ..Station::default() }));
            self.note_change(mac);
        }
    }

    pub(super) fn note_change(&mut self, mac: Mac) {
        if !self.changed.contains(&mac) && self.stations.get(&mac).is_some() {
            if self.changed.len() >= MAX_ENTRIES {
                self.changed.retain(|mac| self.stations.get(mac).is_some());
            }
            self.changed.push_back(mac);
        }
    }
}
