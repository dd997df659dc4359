//! How a device stands, as a plain value for those who show it.

use std::collections::BTreeMap;

use uuid::Uuid;

use super::ar::{Ar, Member};
use super::rack::Real;
use super::{Device, Host, LinkState, Peer, calls};
use crate::exchange::ArId;
use crate::model::{Address, Direction, Identity};
use crate::observer::text::error_type;
use crate::wire::connect::{ArInfo, IdentInfo, ModuleState};
use crate::wire::dcp::IpSuite;
use crate::wire::diagnosis::Diagnosis;
use crate::wire::ethernet::Mac;
use crate::wire::im::Im;
use crate::wire::record::index;

/// Everything of a station that changes seldom, but for what is plugged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct State {
    /// Who made it and what it is called.
    pub identity: Identity,
    /// DeviceInstance.
    pub instance: u16,
    /// The station name; empty if it has none.
    pub name: String,
    /// Of its interface.
    pub mac: Mac,
    /// Its address.
    pub address: IpSuite,
    /// By the address of their submodules. A port that is missing here has no link.
    pub ports: BTreeMap<Address, PortState>,
    /// By the submodules that carry the records.
    pub im: BTreeMap<Address, Im>,
    /// The standing diagnosis, by slot and subslot.
    pub diagnoses: Vec<DiagnosisEntry>,
    /// The connections, the oldest first.
    pub relations: Vec<Relation>,
}

/// A port and what is at the other end of its cable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortState {
    /// Its link.
    pub link: LinkState,
    /// Whom LLDP has found.
    pub neighbour: Option<Neighbour>,
}

/// The port at the other end of a cable. The names are from the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Neighbour {
    /// The name of its station.
    pub station: String,
    /// Its own name.
    pub port: String,
    /// The source of its LLDP frames.
    pub mac: Mac,
}

/// A standing diagnosis.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiagnosisEntry {
    /// Of the submodule.
    pub address: Address,
    /// As the wire carries it.
    pub diagnosis: Diagnosis,
    /// What has happened; empty if there is no text for it.
    pub message: String,
    /// What to do about it; may be empty.
    pub help: String,
}

/// A connection. Only the states of what it expects change while it lasts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Relation {
    /// Unlike the UUID, this never comes again.
    pub id: ArId,
    /// ARUUID.
    pub uuid: Uuid,
    /// ARType.
    pub ar_type: u16,
    /// Who has made it.
    pub peer: Peer,
    /// The peer's MAC address.
    pub mac: Mac,
    /// Device access has none.
    pub timing: Option<Timing>,
    /// The submodules that it expects.
    pub expected: BTreeMap<Address, Expected>,
}

/// The timing of a connection's input frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Timing {
    pub send_clock_factor: u16,
    pub reduction_ratio: u16,
    pub data_hold_factor: u16,
}

/// A submodule that a connection expects, and how the real one compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expected {
    /// The expected ModuleIdentNumber.
    pub module_ident: u32,
    /// The expected SubmoduleIdentNumber.
    pub ident: u32,
    /// How the module compares.
    pub module_state: ModuleState,
    /// How the submodule compares.
    pub ident_info: IdentInfo,
    /// Who has it.
    pub ar_info: ArInfo,
    /// The [`Severity`](crate::wire::diagnosis::Severity) bits of its diagnosis, if the connection
    /// has it.
    pub severities: u16,
}

impl<H: Host> Device<H> {
    /// The state, if it may have changed since the last call. Otherwise this costs nothing.
    pub fn changed_state(&mut self) -> Option<State> {
        std::mem::take(&mut self.state_outdated).then(|| self.state())
    }

    /// How the device stands.
    pub fn state(&self) -> State {
        let neighbour = self.port.neighbour.as_ref().map(|neighbour| {
            let (station, port) = neighbour.lldpdu.names();
            Neighbour { station, port, mac: neighbour.mac }
        });
        let carriers = self.rack.iter().filter(|real| real.plugged.carries_im());
        let im = |real: &Real| {
            let records = (index::IM0..=index::IM4).flat_map(|index| self.read_im(real, index));
            Some((real.plugged.address, Im::parse(&Vec::from_iter(records)).ok()?))
        };
        State {
            identity: self.setup.model.identity.clone(),
            instance: calls::INSTANCE,
            name: self.name.clone(),
            mac: self.setup.mac,
            address: self.address,
            ports: [(Address::PORT, PortState { link: self.port.link, neighbour })].into(),
            im: carriers.filter_map(im).collect(),
            diagnoses: self.rack.iter().flat_map(diagnoses).collect(),
            relations: self.ars.iter().map(|ar| self.relation(ar)).collect(),
        }
    }

    fn relation(&self, ar: &Ar) -> Relation {
        let expected = |(&address, member): (&Address, &Member)| {
            let (module_state, ident_info) = self.rack.compare(address, member);
            let owned = self.rack.get(address).filter(|_| member.is_owned());
            let expected = Expected {
                module_ident: member.module_ident,
                ident: member.expected.ident,
                module_state,
                ident_info,
                ar_info: self.ar_info(address, member),
                severities: owned.map_or(0, Real::severities),
            };
            (address, expected)
        };
        Relation {
            id: ar.id,
            uuid: ar.request.ar.ar_uuid,
            ar_type: ar.request.ar.ar_type,
            peer: ar.peer.clone(),
            mac: ar.request.ar.initiator_mac,
            timing: ar.request.iocr(Direction::Input).map(|iocr| Timing {
                send_clock_factor: iocr.send_clock_factor,
                reduction_ratio: iocr.reduction_ratio,
                data_hold_factor: iocr.data_hold_factor,
            }),
            expected: ar.members().iter().map(expected).collect(),
        }
    }
}

fn diagnoses(real: &Real) -> impl Iterator<Item = DiagnosisEntry> {
    real.diagnosis.iter().map(|diagnosis| {
        let texts = &real.plugged.submodule.diagnosis_texts;
        let (message, help) =
            match texts.iter().find(|text| text.error_type == diagnosis.error_type) {
                Some(text) => (text.name.to_string(), text.help.to_string()),
                None => (error_type(&diagnosis).unwrap_or_default().into(), String::new()),
            };
        DiagnosisEntry { address: real.plugged.address, diagnosis, message, help }
    })
}
