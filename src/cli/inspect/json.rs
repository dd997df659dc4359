//! A GSDML as JSON. `docs/gsdml.md` lists the keys.

use pnrt_protocol::gsdml::{AccessPoint, ModuleItem, Numbers, Placed, SubmoduleItem};
use pnrt_protocol::model::{Channel, Field, IoData, Number, ParameterRecord};
use pnrt_protocol::observer::text::hex;
use serde_json::{Value, json};

use super::{microseconds, string};
use crate::library::Choice;

fn list<T>(items: impl IntoIterator<Item = T>, item: impl FnMut(T) -> Value) -> Value {
    items.into_iter().map(item).collect()
}

/// One object with the keys of two.
fn join(mut first: Value, second: Value) -> Value {
    if let (Some(first), Value::Object(second)) = (first.as_object_mut(), second) {
        first.extend(second);
    }
    first
}

pub(super) fn of(Choice { path, description, reason }: &Choice) -> Value {
    json!({
        "file": path.to_string_lossy(),
        "reason": reason,
        "vendor_id": description.vendor_id,
        "device_id": description.device_id,
        "vendor": description.vendor,
        "info": description.info,
        "family": description.family,
        "product_family": description.product_family,
        "languages": description.languages,
        "access_points": list(&description.access_points, access_point),
        "modules": list(&description.modules, |item| module(item)),
        "submodules": list(&description.submodules, |item| join(summary(item), details(item))),
        "diagnoses": list(&description.diagnoses, |text| json!({
            "api": text.api,
            "error_type": text.error_type,
            "extended_error_type": text.extended_type,
            "name": text.name,
            "help": text.help,
        })),
        "unit_diagnoses": list(&description.unit_diagnoses, |(usi, name)| json!({ "usi": usi, "name": name })),
        "warnings": description.warnings,
    })
}

fn ranges(numbers: &Numbers) -> Value {
    list(numbers.ranges(), |range| json!([range.start(), range.end()]))
}

fn places<T>(Placed { allowed, default, fixed, .. }: &Placed<T>) -> Value {
    json!({ "allowed": ranges(allowed), "default": ranges(default), "fixed": ranges(fixed) })
}

fn access_point(point: &AccessPoint) -> Value {
    let own = json!({
        "slot": point.slot,
        "slots": ranges(&point.slots),
        "station_name": point.station_name,
        "min_cycle_us": microseconds(point.min_device_interval),
        "modules": list(&point.modules, |placed| join(json!({ "id": placed.item.id }), places(placed))),
    });
    join(module(&point.module), own)
}

fn module(item: &ModuleItem) -> Value {
    let submodule = |placed: &Placed<SubmoduleItem>| {
        let details = if placed.item.built_in { details(&placed.item) } else { Value::Null };
        join(join(summary(&placed.item), places(placed)), details)
    };
    json!({
        "id": item.id,
        "module_ident": item.ident,
        "name": item.name,
        "info": item.info,
        "order_number": item.order_number,
        "hardware_release": item.hardware_release,
        "software_release": item.software_release,
        "submodules": list(&item.submodules, submodule),
    })
}

fn summary(SubmoduleItem { id, built_in, profisafe, submodule }: &SubmoduleItem) -> Value {
    json!({
        "id": id,
        "api": submodule.api,
        "submodule_ident": submodule.ident,
        "name": submodule.name,
        "built_in": built_in,
        "profisafe": profisafe,
        "input_length": submodule.input.length(),
        "output_length": submodule.output.length(),
    })
}

fn details(SubmoduleItem { submodule, .. }: &SubmoduleItem) -> Value {
    let (input, output) = (io_data(&submodule.input), io_data(&submodule.output));
    json!({ "input": input, "output": output, "records": list(&submodule.records, record) })
}

fn io_data(data: &IoData) -> Value {
    let items = list(data.placed(), |(bytes, item)| {
        json!({
            "name": item.name,
            "type": item.data_type.name(),
            "offset": bytes.start,
            "length": bytes.len(),
            "bits": list(&item.bits, |(offset, name)| json!({ "bit_offset": offset, "name": name })),
        })
    });
    json!({ "items": items, "channels": list(&data.channels, channel) })
}

fn channel(Channel { number, bits, quality }: &Channel) -> Value {
    let quality = quality.map(|quality| {
        json!({
            "bit_offset": quality.bit_offset,
            "format": quality.format.name(),
            "opposite_direction": quality.opposite_direction,
        })
    });
    json!({ "number": number, "bit_offset": bits.start, "bit_length": bits.len(), "quality": quality })
}

fn record(ParameterRecord { index, name, default, fields }: &ParameterRecord) -> Value {
    json!({
        "index": index,
        "name": name,
        "length": default.len(),
        "default": hex(default),
        "fields": list(fields, |own| field(own, default)),
    })
}

fn field(field: &Field, record: &[u8]) -> Value {
    let bits = field.field_type.bits().map(|bits| (bits.start, bits.len()));
    let (bit_offset, bit_length) = bits.unwrap_or((0, 8 * field.bytes().len()));
    json!({
        "name": field.name,
        "type": field.field_type.name(),
        "offset": field.offset,
        "bit_offset": bit_offset,
        "bit_length": bit_length,
        "default": field.read(record).map_or_else(|| string(field, record).into(), |n| number(&n)),
        "allowed": list(&field.allowed, |range| json!([number(range.start()), number(range.end())])),
        "values": list(&field.names, |(value, name)| json!({ "value": number(value), "name": name })),
        "changeable": field.changeable,
        "visible": field.visible,
    })
}

/// By way of text, so that a Float32 keeps its short form.
fn number(number: &Number) -> Value {
    number.to_string().parse().map_or(Value::Null, Value::Number)
}
