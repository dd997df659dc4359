//! The state of a device, as a plain value for those who show it.

use std::collections::BTreeMap;

use uuid::Uuid;

use super::cm::{Ar, ContextManager, RealSubmodule};
use super::pdev::{INSTANCE, PhysicalDevice, Port};
use super::{LinkState, Peer, Settings, records};
use crate::exchange::ArId;
use crate::model::{Address, Direction, Identity};
use crate::observer::text::error_type;
use crate::wire::connect::{ArInfo, IdentInfo, IocrBlockReq, ModuleState};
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
    /// The active diagnoses, by slot and subslot.
    pub diagnoses: Vec<DiagnosisEntry>,
    /// The connections, the oldest first.
    pub relations: Vec<Relation>,
}

/// A port and what is at the other end of its cable.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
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

/// An active diagnosis.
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

impl From<&IocrBlockReq> for Timing {
    fn from(iocr: &IocrBlockReq) -> Self {
        let IocrBlockReq { send_clock_factor, reduction_ratio, data_hold_factor, .. } = *iocr;
        Self { send_clock_factor, reduction_ratio, data_hold_factor }
    }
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

impl State {
    pub(super) fn of(cm: &ContextManager, pdev: &PhysicalDevice, settings: &Settings) -> Self {
        let interface = &pdev.interface;
        let carriers = cm.real().iter().map(|real| &real.plugged).filter(|it| it.carries_im());
        let im = carriers.filter_map(|plugged| {
            let read = |index| records::im::read(interface, settings, plugged, index);
            let blocks = Vec::from_iter((index::IM0..=index::IM4).flat_map(read));
            Some((plugged.address, Im::parse(&blocks).ok()?))
        });
        Self {
            identity: interface.identity.clone(),
            instance: INSTANCE,
            name: interface.name().into(),
            mac: interface.mac(),
            address: interface.address(),
            ports: pdev.ports().iter().map(|port| (port.address(), port_state(port))).collect(),
            im: im.collect(),
            diagnoses: cm.real().iter().flat_map(diagnoses).collect(),
            relations: cm.ars().iter().map(|ar| relation(cm, ar)).collect(),
        }
    }
}

fn port_state(port: &Port) -> PortState {
    let neighbour = port.remote().map(|remote| {
        let (station, port) = remote.lldpdu.names();
        Neighbour { station, port, mac: remote.mac }
    });
    PortState { link: port.link(), neighbour }
}

fn relation(cm: &ContextManager, ar: &Ar) -> Relation {
    let request = ar.request();
    Relation {
        id: ar.id,
        uuid: request.ar.ar_uuid,
        ar_type: request.ar.ar_type,
        peer: ar.peer.clone(),
        mac: request.ar.initiator_mac,
        timing: request.iocr(Direction::Input).map(Timing::from),
        expected: cm.compare(ar).collect(),
    }
}

fn diagnoses(real: &RealSubmodule) -> impl Iterator<Item = DiagnosisEntry> {
    real.diagnosis.iter().map(|diagnosis| {
        let (message, help) = match real.plugged.submodule.diagnosis_text(diagnosis.error_type) {
            Some(text) => (text.name.to_string(), text.help.to_string()),
            None => (error_type(&diagnosis).unwrap_or_default().into(), String::new()),
        };
        DiagnosisEntry { address: real.plugged.address, diagnosis, message, help }
    })
}
