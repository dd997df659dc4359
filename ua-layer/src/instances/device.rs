//! The station as an IPnDeviceType, with its real modules and submodules (OPC 30140).

use opcua::types::{ByteString, DateTime, DateTimeUtc, LocalizedText, StatusCode, Variant};
use pnrt_process_image::SubmoduleLayout;
use pnrt_protocol::device::state::{DiagnosisEntry, State};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::Specifier;
use pnrt_protocol::wire::im::Im;

use super::builder::{Builder, Result, Source};
use super::view::Value;
use crate::model::Structures;

/// Of PnDeviceStateEnumeration.
const OFFLINE: i32 = 0;
const ONLINE: i32 = 2;

/// The BrowseName of a real or an expected submodule.
pub(super) fn subslot_name(address: Address) -> String {
    format!("{:#X}", address.subslot)
}

/// The path of the real module in `slot`.
pub(super) fn module_path(station: &str, slot: u16) -> String {
    format!("{station}/Modules/{slot}")
}

/// The path of the real submodule at `address`.
pub(super) fn submodule_path(station: &str, address: Address) -> String {
    format!("{}/Submodules/{}", module_path(station, address.slot), subslot_name(address))
}

pub(super) fn add(builder: &mut Builder, station: &str, layouts: &[SubmoduleLayout]) -> Result<()> {
    builder.implement(station, "IPnDeviceType")?;
    builder.state(station, "Vendor", |state| Ok(state.identity.vendor.as_str().into()))?;
    builder.state(station, "State", |state| {
        let is_online = state.relations.iter().any(|relation| relation.timing.is_some());
        Ok(if is_online { ONLINE } else { OFFLINE }.into())
    })?;
    diagnosis(builder, station, |_| true)?;
    identification(builder, station, layouts)?;

    let modules = builder.member(station, "Modules")?;
    for layouts in layouts.chunk_by(|a, b| a.plugged.address.slot == b.plugged.address.slot) {
        let SubmoduleLayout { plugged, label, .. } = &layouts[0];
        let slot = plugged.address.slot;
        let module = builder.member_as(&modules, "<Modules>", &slot.to_string(), None)?;
        builder.label(&module, label)?;
        builder.fixed(&module, "Slot", slot)?;
        builder.variable(&module, "IdentNumber", Source::Plugged(plugged.module.ident.into()))?;
        builder.variable(
            &module,
            "GSDName",
            Source::Plugged(plugged.module.name.as_str().into()),
        )?;
        diagnosis(builder, &module, move |address| address.slot == slot)?;
        identification(builder, &module, layouts)?;
        let submodules = builder.member(&module, "Submodules")?;
        layouts.iter().try_for_each(|layout| submodule(builder, &submodules, layout))?;
    }
    Ok(())
}

fn submodule(builder: &mut Builder, submodules: &str, layout: &SubmoduleLayout) -> Result<()> {
    let (address, submodule) = (layout.plugged.address, &layout.plugged.submodule);
    let path = builder.member_as(submodules, "<Submodules>", &subslot_name(address), None)?;
    builder.label(&path, &submodule.name)?;
    builder.fixed(&path, "API", address.api)?;
    builder.fixed(&path, "Subslot", address.subslot)?;
    builder.variable(&path, "IdentNumber", Source::Plugged(submodule.ident.into()))?;
    builder.variable(&path, "GSDName", Source::Plugged(submodule.name.as_str().into()))?;
    diagnosis(builder, &path, move |other| other == address)?;
    identification(builder, &path, std::slice::from_ref(layout))
}

/// Adds IM, from the first of `submodules` that carries the records.
fn identification(
    builder: &mut Builder,
    parent: &str,
    submodules: &[SubmoduleLayout],
) -> Result<()> {
    type Read = fn(&Im) -> Value;
    const PROPERTIES: [(&str, Read); 15] = [
        ("VendorId", |im| Ok(im.vendor_id.into())),
        ("OrderId", |im| Ok(im.order_id.as_str().into())),
        ("SerialNumber", |im| Ok(im.serial_number.as_str().into())),
        ("HardwareRevision", |im| Ok(im.hardware_revision.to_string().into())),
        ("SoftwareRevision", |im| Ok(im.software_revision.as_str().into())),
        ("RevisionCounter", |im| Ok(im.revision_counter.into())),
        ("ProfileId", |im| Ok(u32::from(im.profile_id).into())),
        ("ProfileSpecificType", |im| Ok(im.profile_specific_type.into())),
        ("Version", |im| Ok(format!("{}.{}", im.version[0], im.version[1]).into())),
        ("IMSupported", |im| Ok(im.supported.into())),
        ("TagFunction", |im| Ok(im.tag_function.as_str().into())),
        ("TagLocation", |im| Ok(im.tag_location.as_str().into())),
        ("Date", |im| date(&im.date)),
        ("Descriptor", |im| Ok(im.descriptor.as_str().into())),
        ("Signature", |im| Ok(ByteString::from(im.signature.clone()).into())),
    ];
    let Some(carrier) = submodules.iter().find(|submodule| submodule.plugged.carries_im()) else {
        return Ok(());
    };
    let (object, address) = (builder.member(parent, "IM")?, carrier.plugged.address);
    for (name, read) in PROPERTIES {
        builder.state(&object, name, move |state| {
            read(state.im.get(&address).ok_or(StatusCode::BadNoData)?)
        })?;
    }
    Ok(())
}

/// I&M2 names no time zone, so its time is served as if it were UTC.
fn date(text: &str) -> Value {
    let (day, time) = text.split_once(' ').unwrap_or((text, "00:00"));
    // Not parsed as a DateTime, which would log each text that is none.
    let date = format!("{day}T{time}:00Z").parse::<DateTimeUtc>().ok();
    let range = DateTime::epoch().as_chrono()..DateTime::endtimes().as_chrono();
    let date = date.filter(|date| range.contains(date)).ok_or(StatusCode::BadNoData)?;
    Ok(DateTime::from(date).into())
}

/// Adds Diagnosis, with that of the submodules `in_scope`.
fn diagnosis(
    builder: &mut Builder,
    parent: &str,
    in_scope: impl Fn(Address) -> bool + Send + Sync + 'static,
) -> Result<()> {
    let read = move |state: &State, structures: &Structures| {
        let findings = state.diagnoses.iter().filter(|finding| in_scope(finding.address));
        let entries = findings.map(|finding| {
            structures.structure("PnDeviceDiagnosisDataType", &fields(finding, Specifier::Appears))
        });
        Ok(entries.collect::<Result<Vec<_>, _>>()?.into())
    };
    builder.variable(parent, "Diagnosis", Source::State(Box::new(read))).map(drop)
}

/// Those of PnDeviceDiagnosisDataType, and of PnDiagnosisAlarmType.
pub(super) fn fields(
    DiagnosisEntry { address, diagnosis, message, help }: &DiagnosisEntry,
    specifier: Specifier,
) -> [(&'static str, Variant); 17] {
    // The enumerations have the values of their bits in ChannelProperties.
    let bits = |mask| i32::from(diagnosis.channel_properties(specifier) & mask).into();
    let (extended, value) = diagnosis.extended.unwrap_or_default();
    [
        ("API", address.api.into()),
        ("Slot", address.slot.into()),
        ("Subslot", address.subslot.into()),
        ("ChannelNumber", diagnosis.channel.into()),
        ("Type", bits(0x00FF)),
        ("Accumulative", bits(0x0100)),
        ("Maintenance", bits(0x0600)),
        ("Specifier", bits(0x1800)),
        ("Direction", bits(0xE000)),
        ("UserStructureIdentifier", diagnosis.structure().into()),
        ("ChannelErrorType", diagnosis.error_type.into()),
        ("ExtChannelErrorType", extended.into()),
        ("ExtChannelAddValue", value.into()),
        ("QualifiedChannelQualifier", diagnosis.qualifier().unwrap_or(0).into()),
        ("ManufacturerData", ByteString::null().into()),
        ("Message", LocalizedText::from(message.as_str()).into()),
        ("HelpText", LocalizedText::from(help.as_str()).into()),
    ]
}
