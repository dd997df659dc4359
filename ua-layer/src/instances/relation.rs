//! A connection as a PnApplicationRelationType, with what it expects (OPC 30140, 6.3.1.4).

use opcua::types::{Guid, StatusCode, Variant};
use pnrt_process_image::Layout;
use pnrt_protocol::device::state::{Expected, Relation, State};
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::connect::{ArInfo, IdentInfo, ModuleState, ar_type};
use pnrt_protocol::wire::diagnosis::Severity;
use pnrt_protocol::wire::lldp::mac_name;

use super::builder::{Builder, Result};
use super::device::{module_path, submodule_path, subslot_name};
use super::network::{interface_path, ipv4};

/// Of PnARStateEnumeration.
const CONNECTED: i32 = 0;
/// Of PnARTypeEnumeration, whose other values are those of the wire.
const IOCAR_SINGLE: i32 = 0;
/// Of PnModuleStateEnumeration, beyond the states that the wire has.
const OK: i32 = 4;

/// Adds the station's container of connections, and returns its path.
pub(super) fn container(builder: &mut Builder, station: &str) -> Result<String> {
    builder.object(Some(station), "ARs", Some("PnApplicationRelationContainerType"))
}

/// The first BrowseName for `relation` that `is_free`.
///
/// OPC 30140 wants the ARUUID, but a controller may choose a new one for each connection, and a
/// NodeId has to outlast that. Its station name is text from the wire, and no fit part of a path.
pub(super) fn name(relation: &Relation, is_free: impl Fn(&str) -> bool) -> String {
    let kind = if relation.timing.is_some() { "" } else { "_DeviceAccess" };
    let first = format!("{}{kind}", mac_name(relation.mac));
    let (mut name, mut number) = (first.clone(), 1);
    while !is_free(&name) {
        number += 1;
        name = format!("{first}_{number}");
    }
    name
}

/// Adds `relation` to a station whose nodes have been made before.
pub(super) fn add(
    builder: &mut Builder,
    layout: &Layout,
    relation: &Relation,
    name: &str,
) -> Result<()> {
    let station = &layout.station;
    let container = container(builder, station)?;
    builder.leave_out(&container)?;
    let path = builder.member_as(&container, "<ARs>", name, Some("ConnectionType"))?;
    if !relation.peer.name.is_empty() {
        builder.label(&path, &relation.peer.name)?;
    }
    builder.fixed(&path, "Id", Guid::from(relation.uuid))?;
    let ar_type = match relation.ar_type {
        ar_type::CONTROLLER => IOCAR_SINGLE,
        other => other.into(),
    };
    builder.fixed(&path, "Type", ar_type)?;
    builder.fixed(&path, "State", CONNECTED)?;
    builder.fixed(&path, "InitiatorStationName", relation.peer.name.as_str())?;
    builder.fixed(&path, "InitiatorIpAddress", ipv4(relation.peer.address))?;
    builder.refer(&path, "IsPnApplicationRelationDeviceInterface", &interface_path(station))?;
    if let Some(timing) = relation.timing {
        builder.fixed(&path, "SendClockFactor", timing.send_clock_factor)?;
        builder.fixed(&path, "ReductionRatio", timing.reduction_ratio)?;
        builder.fixed(&path, "DataHoldFactor", timing.data_hold_factor)?;
    }

    let id = relation.id;
    for (&address, expected) in &relation.expected {
        let (modules, slot) = (builder.member(&path, "Modules")?, address.slot);
        let module = builder.member_as(&modules, "<Modules>", &slot.to_string(), None)?;
        builder.fixed(&module, "Slot", slot)?;
        builder.fixed(&module, "IdentNumber", expected.module_ident)?;
        builder.state(&module, "State", move |s| Ok(module_state(find(s, id)?, slot).into()))?;
        if layout.submodules.iter().any(|entry| entry.plugged.address.slot == slot) {
            builder.refer(&module, "IsPnRealModule", &module_path(station, slot))?;
        }

        let submodules = builder.member(&module, "Submodules")?;
        let submodule =
            builder.member_as(&submodules, "<Submodules>", &subslot_name(address), None)?;
        builder.fixed(&submodule, "API", address.api)?;
        builder.fixed(&submodule, "Subslot", address.subslot)?;
        builder.fixed(&submodule, "IdentNumber", expected.ident)?;
        submodule_state(builder, &submodule, id, address)?;
        if layout.position(address).is_some() {
            builder.refer(&submodule, "IsPnRealSubmodule", &submodule_path(station, address))?;
        }
    }
    Ok(())
}

fn find(state: &State, id: ArId) -> Result<&Relation, StatusCode> {
    state.relations.iter().find(|relation| relation.id == id).ok_or(StatusCode::BadNoData)
}

/// PROPER_MODULE stands for the right module with a submodule that is locked, wrong or missing.
fn module_state(relation: &Relation, slot: u16) -> i32 {
    let in_slot = relation.expected.iter().filter(|(address, _)| address.slot == slot);
    let differing = in_slot.map(|(_, expected)| expected).find(|expected| {
        (expected.ident_info, expected.ar_info) != (IdentInfo::Ok, ArInfo::Own)
            || expected.module_state != ModuleState::Proper
    });
    differing.map_or(OK, |expected| expected.module_state as i32)
}

fn submodule_state(
    builder: &mut Builder,
    submodule: &str,
    id: ArId,
    address: Address,
) -> Result<()> {
    fn has(expected: &Expected, severity: Severity) -> Variant {
        (expected.severities & severity as u16 != 0).into()
    }
    type Read = fn(&Expected) -> Variant;
    // The enumerations have the values of their bits in SubmoduleState.
    const VARIABLES: [(&str, Read); 6] = [
        ("IdentInfo", |expected| ((expected.ident_info as i32) << 11).into()),
        ("ARInfo", |expected| ((expected.ar_info as i32) << 7).into()),
        ("DiagInfo", |expected| has(expected, Severity::Fault)),
        ("MaintenanceDemanded", |expected| has(expected, Severity::MaintenanceDemanded)),
        ("MaintenanceRequired", |expected| has(expected, Severity::MaintenanceRequired)),
        ("QualifiedInfo", |expected| has(expected, Severity::Advice)),
    ];
    let object = builder.member(submodule, "State")?;
    for (name, read) in VARIABLES {
        builder.state(&object, name, move |state| {
            find(state, id)?.expected.get(&address).map(read).ok_or(StatusCode::BadNoData)
        })?;
    }
    Ok(())
}
