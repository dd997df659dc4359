//! One station: who it is, whether it is connected and why not, and what has happened to it.

use std::net::Ipv4Addr;

use pnrt_process_image::history::{Entry, Topic};
use pnrt_process_image::observed::Report;
use pnrt_process_image::{Capabilities, Layout, Snapshot, StationHandle};
use pnrt_profiles::signal::UNSEEN;
use pnrt_protocol::device::state::{PortState, Relation, State};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::cyclic::TICK;
use serde::Serialize;

use crate::status::modules::{Match, Module, NamedDiagnosis, Severity};
use crate::status::timing::{LinkStatus, Timing, micros};
use crate::status::{Time, words};

words! {
    /// How far a connection has come. A station is as far as its best one.
    Phase {
        Disconnected "disconnected",
        Starting "starting",
        Stopped "stopped",
        Running "running",
    }
}

impl Phase {
    fn of(relation: &Relation, layout: &Layout, snapshot: &Snapshot) -> Self {
        let is_owned = |address| {
            relation.expected.get(address).is_some_and(|it| !Match::of(it).is_difference())
        };
        let (mut is_ready, mut has_outputs, mut is_driven) = (false, false, false);
        for submodule in
            layout.submodules.iter().filter(|submodule| is_owned(&submodule.plugged.address))
        {
            let status = snapshot.status(submodule);
            let provider = status.input_provider;
            is_ready |= status.exchanging && (provider.is_good() || provider == UNSEEN);
            has_outputs |= !submodule.plugged.submodule.output.items.is_empty()
                && status.output_provider != UNSEEN;
            is_driven |=
                status.output_valid && !submodule.plugged.submodule.output.items.is_empty();
        }
        match is_ready {
            false => Self::Starting,
            true if has_outputs && !is_driven => Self::Stopped,
            true => Self::Running,
        }
    }

    pub(crate) fn is_connected(self) -> bool {
        self >= Self::Stopped
    }
}

/// What a list of stations shows of each.
#[derive(Debug, Serialize)]
pub struct StationSummary {
    /// The name that its NodeIds begin with.
    pub name: String,
    pub(crate) state: Phase,
    pub(crate) severity: Option<Severity>,
    /// How many expected submodules are wrong, missing or locked.
    pub(crate) differences: usize,
    /// Whether a tap decodes its data by a layout that it only remembers.
    pub(crate) layout_unconfirmed: bool,
    /// Whether its frames tell of a fault whose diagnosis a tap has not seen.
    pub(crate) unknown_fault: bool,
}

impl StationSummary {
    /// How a station stands now.
    pub fn of(handle: &StationHandle) -> Self {
        let image = handle.image();
        Self::new(handle, image.layout(), &image.latest(), handle.state().as_deref())
    }

    fn new(
        handle: &StationHandle,
        layout: &Layout,
        snapshot: &Snapshot,
        state: Option<&State>,
    ) -> Self {
        let relations = || state.iter().flat_map(|state| &state.relations);
        let cyclic = relations().filter(|relation| relation.timing.is_some());
        let findings = state.iter().flat_map(|state| &state.diagnoses);
        let expected = relations().flat_map(|relation| relation.expected.values());
        let severity = findings.map(|finding| Severity::of(&finding.diagnosis)).max();
        let has_problem = matches!(
            handle.report().as_deref(),
            Some(Report::Station(links)) if links.iter().any(|it| it.streams[0].has_problem())
        );
        let mut exchanged = layout.submodules.iter().filter(|it| snapshot.status(it).exchanging);
        Self {
            name: layout.station.clone(),
            state: (cyclic.map(|relation| Phase::of(relation, layout, snapshot)).max())
                .unwrap_or(Phase::Disconnected),
            severity: severity.max(has_problem.then_some(Severity::Fault)),
            layout_unconfirmed: exchanged.any(|submodule| snapshot.is_unconfirmed(submodule)),
            unknown_fault: has_problem && severity != Some(Severity::Fault),
            differences: expected.filter(|it| Match::of(it).is_difference()).count(),
        }
    }

    /// What a tap has to add to the reason for its state.
    fn reservations(&self) -> String {
        let mut text = String::new();
        if self.unknown_fault {
            text += "; it reports a fault whose diagnosis the tap has not seen";
        }
        if self.layout_unconfirmed {
            text += "; its values are uncertain, because the tap only remembers their layout: restart the device, or if its project has not changed use `pnrt confirm`";
        }
        text
    }
}

/// All that is known of a station, but for its values.
#[derive(Debug, Serialize)]
pub struct Station {
    #[serde(flatten)]
    pub(crate) brief: StationSummary,
    pub(crate) reason: String,
    pub(crate) identity: Option<Identity>,
    pub(crate) ports: Vec<Port>,
    pub(crate) connections: Vec<Connection>,
    /// By slot.
    pub modules: Vec<Module>,
    /// What stands, the worst first.
    pub diagnosis: Vec<NamedDiagnosis>,
    pub(crate) abort_count: u64,
    pub(crate) aborts: Vec<Event>,
    pub(crate) events: Vec<Event>,
    pub(crate) timing: Timing,
    pub(crate) links: Vec<LinkStatus>,
}

impl Station {
    /// How a station stands now.
    pub fn of(handle: &StationHandle) -> Self {
        let (image, state, history) = (handle.image(), handle.state(), handle.history().get());
        let (layout, snapshot, state) = (image.layout(), image.latest(), state.as_deref());
        let brief = StationSummary::new(handle, layout, &snapshot, state);
        let relations = state.iter().flat_map(|state| &state.relations);
        let connections = Vec::from_iter(relations.map(|it| Connection::of(it, layout, &snapshot)));
        let findings = state.iter().flat_map(|state| &state.diagnoses);
        let mut diagnosis = Vec::from_iter(findings.map(|it| NamedDiagnosis::of(layout, it)));
        diagnosis.sort_by_key(|finding| std::cmp::Reverse(finding.severity));
        let mut modules = Module::all(layout, &snapshot, state);
        if !handle.capabilities().knows_modules {
            modules.iter_mut().for_each(|module| module.forget_differing(state));
        }
        let event = |entry| Event::of(entry, layout);
        Self {
            reason: reason(&brief, &connections, state, history.outage.as_ref(), handle)
                + &brief.reservations(),
            brief,
            identity: state.map(Identity::of),
            ports: state.iter().flat_map(|state| &state.ports).map(Port::of).collect(),
            connections,
            modules,
            diagnosis,
            abort_count: history.abort_count,
            aborts: history.aborts.iter().rev().map(event).collect(),
            events: history.entries.iter().rev().map(event).collect(),
            timing: Timing::of(handle),
            links: handle.report().map(|report| LinkStatus::all(&report)).unwrap_or_default(),
        }
    }
}

/// Why a station is as far as it is.
fn reason(
    brief: &StationSummary,
    connections: &[Connection],
    state: Option<&State>,
    outage: Option<&Entry>,
    handle: &StationHandle,
) -> String {
    let Some(state) = state else { return "nothing is known of the station yet".into() };
    let best = connections.iter().filter(|it| it.state == Some(brief.state));
    let controllers = Vec::from_iter(best.map(Connection::who)).join(" and ");
    let Capabilities { knows_interface, has_cycle, .. } = handle.capabilities();
    match (brief.state, outage) {
        _ if handle.health().is_stale() => {
            "the cycle has stopped, which is a fault of this machine".into()
        }
        (Phase::Running, _) => format!("in data exchange with {controllers}"),
        (Phase::Stopped, _) => {
            format!("{controllers} is in STOP, or marks all its outputs invalid")
        }
        (Phase::Starting, _) => format!("{controllers} has connected, and no valid data flow yet"),
        _ if knows_interface && !state.ports.values().any(|port| port.link.up) => {
            "the link is down; check the cable and the switch".into()
        }
        _ if knows_interface && state.name.is_empty() => {
            "the station has no name; assign one in the engineering tool".into()
        }
        (_, Some(outage)) => outage.text.clone(),
        _ if !has_cycle => "the tap has seen no start-up of this station".into(),
        _ => format!(
            "no controller has connected yet; the PLC's project needs a device named {:?}",
            state.name
        ),
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Identity {
    pub station_name: String,
    pub mac: String,
    pub address: Option<Ipv4Addr>,
    pub vendor_id: u16,
    pub device_id: u16,
    pub vendor: String,
    pub product: String,
    pub order_id: String,
    pub serial_number: String,
    pub hardware_revision: u16,
    pub software_revision: Option<String>,
}

impl Identity {
    fn of(State { identity, name, mac, address, im, .. }: &State) -> Self {
        // I&M0 has what stands in for a serial number that is not configured.
        let serial_number =
            im.values().next().map_or(&identity.serial_number, |im| &im.serial_number);
        Self {
            station_name: name.clone(),
            mac: mac.to_string(),
            address: address.is_set().then_some(address.address),
            vendor_id: identity.vendor_id,
            device_id: identity.device_id,
            vendor: identity.vendor.clone(),
            product: identity.product.clone(),
            order_id: identity.order_id.clone(),
            serial_number: serial_number.clone(),
            hardware_revision: identity.hardware_revision,
            // A tap knows it only once the controller has read it.
            software_revision: (identity.software_revision != [0; 3])
                .then(|| identity.software_release()),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Port {
    pub subslot: u16,
    pub up: bool,
    pub speed_mbit: Option<u32>,
    pub full_duplex: bool,
    pub neighbour: Option<String>,
    pub neighbour_port: Option<String>,
}

impl Port {
    fn of((address, PortState { link, neighbour }): (&Address, &PortState)) -> Self {
        Self {
            subslot: address.subslot,
            up: link.up,
            speed_mbit: Some(link.speed).filter(|&speed| link.up && speed > 0),
            full_duplex: link.full_duplex,
            neighbour: neighbour.as_ref().map(|it| it.station.clone()),
            neighbour_port: neighbour.as_ref().map(|it| it.port.clone()),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Connection {
    pub controller_name: String,
    pub address: Ipv4Addr,
    pub mac: String,
    pub ar_uuid: String,
    /// Device access has neither this nor the times.
    pub state: Option<Phase>,
    pub cycle_us: Option<f64>,
    pub watchdog_us: Option<f64>,
}

impl Connection {
    fn of(relation: &Relation, layout: &Layout, snapshot: &Snapshot) -> Self {
        let timing = relation.timing.map(|timing| {
            let ticks = u32::from(timing.send_clock_factor) * u32::from(timing.reduction_ratio);
            (micros(TICK * ticks), f64::from(timing.data_hold_factor))
        });
        Self {
            controller_name: relation.peer.name.clone(),
            address: relation.peer.address,
            mac: relation.mac.to_string(),
            ar_uuid: relation.uuid.to_string(),
            state: timing.map(|_| Phase::of(relation, layout, snapshot)),
            cycle_us: timing.map(|(cycle, _)| cycle),
            watchdog_us: timing.map(|(cycle, factor)| cycle * factor),
        }
    }

    pub fn who(&self) -> String {
        match self.controller_name.is_empty() {
            true => self.address.to_string(),
            false => format!("{:?} ({})", self.controller_name, self.address),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Event {
    pub time: Time,
    pub text: String,
    pub warning: bool,
    pub count: u64,
}

impl Event {
    pub fn of(entry: &Entry, layout: &Layout) -> Self {
        let text = match &entry.topic {
            Topic::Diagnosis { finding, appears } => {
                let NamedDiagnosis { source, text: message, .. } =
                    NamedDiagnosis::of(layout, finding);
                format!("{source}: {message}{}", if *appears { "" } else { ", gone" })
            }
            _ => entry.text.clone(),
        };
        Self { time: Time(entry.time), text, warning: entry.is_warning, count: entry.count }
    }
}
