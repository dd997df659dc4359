//! A GSDML as JSON. `docs/gsdml.md` lists the keys.

use std::collections::HashMap;
use std::io::{self, Write};

use pnrt_protocol::gsdml::{AccessPoint, Description, ItemRef, ModuleItem, Numbers, SubmoduleItem};
use pnrt_protocol::model::{Channel, Field, IoData, Number, ParameterRecord, ValueList};
use pnrt_protocol::observer::text::hex;
use serde::Serialize;
use serde_json::Value;

use super::lazy::{Entries, Entry, Object, list, object};
use super::{ListKey, list_key, microseconds, string};
use pnrt::library::Choice;

/// Fields repeat the values of their lists unless those would be more than so many in all.
const MAX_REPEATED_VALUES: usize = 4_000_000;

pub(super) fn write(out: &mut dyn Write, choice: &Choice) -> io::Result<()> {
    let Choice { path, description, reason } = choice;
    let lists = &Lists::of(description);
    let whole = object! {
        "file": path.to_string_lossy(),
        "reason": reason,
        "vendor_id": description.vendor_id,
        "device_id": description.device_id,
        "vendor": &description.vendor,
        "info": &*description.info,
        "family": &description.family,
        "product_family": &description.product_family,
        "languages": &description.languages,
        "access_points": list(&description.access_points, |point| access_point(point, lists)),
        "modules": list(&description.modules, |item| module(item, lists)),
        "submodules": list(&description.submodules, |item| Object((summary(item), details(item, lists)))),
        "value_lists": list(&description.value_lists, |(id, own)| object! { "id": id, "values": values(own), }),
        "diagnoses": list(&description.diagnoses, |text| object! {
            "api": text.api,
            "error_type": text.error_type,
            "extended_error_type": text.extended_type,
            "name": &*text.name,
            "help": &*text.help,
        }),
        "unit_diagnoses": list(&description.unit_diagnoses, |(usi, name)| object! { "usi": usi, "name": &**name, }),
        "warnings": &description.warnings,
    };
    serde_json::to_writer_pretty(&mut *out, &whole)?;
    writeln!(out)
}

/// How fields show their value lists.
struct Lists<'a> {
    ids: HashMap<ListKey, &'a str>,
    are_repeated: bool,
}

impl<'a> Lists<'a> {
    fn of(description: &'a Description) -> Self {
        let placed = description.all_modules().flat_map(|module| &module.submodules);
        let built_in = placed.map(|placed| &placed.item).filter(|item| item.built_in);
        let records = built_in.chain(&description.submodules).flat_map(|it| &it.submodule.records);
        let count: usize = records.flat_map(|it| &it.fields).map(|field| field.names.len()).sum();
        let lists = description.value_lists.iter().filter(|(_, list)| !list.is_empty());
        Self {
            ids: lists.map(|(id, list)| (list_key(list), id.as_str())).collect(),
            are_repeated: count <= MAX_REPEATED_VALUES,
        }
    }
}

fn ranges(numbers: &Numbers) -> Vec<[u16; 2]> {
    numbers.ranges().map(|range| [*range.start(), *range.end()]).collect()
}

fn places<T>(ItemRef { allowed, default, fixed, .. }: &ItemRef<T>) -> impl Entries {
    object! { "allowed": ranges(allowed), "default": ranges(default), "fixed": ranges(fixed), }
}

fn access_point(point: &AccessPoint, lists: &Lists<'_>) -> impl Serialize {
    object! {
        "slot": point.slot,
        "slots": ranges(&point.slots),
        "station_name": &point.station_name,
        "min_cycle_us": microseconds(point.min_device_interval),
        "modules": list(&point.modules, |placed| object! { "id": &placed.item.id, ..places(placed) }),
        ..module(&point.module, lists)
    }
}

fn module(item: &ModuleItem, lists: &Lists<'_>) -> impl Serialize + Entries {
    object! {
        "id": &item.id,
        "module_ident": item.ident,
        "name": &item.name,
        "info": &*item.info,
        "order_number": &item.order_number,
        "hardware_release": &item.hardware_release,
        "software_release": &item.software_release,
        "submodules": list(&item.submodules, move |placed| {
            let details = placed.item.built_in.then(|| details(&placed.item, lists));
            Object((summary(&placed.item), (places(placed), details)))
        }),
    }
}

fn summary(SubmoduleItem { id, built_in, profisafe, submodule }: &SubmoduleItem) -> impl Entries {
    object! {
        "id": id,
        "api": submodule.api,
        "submodule_ident": submodule.ident,
        "name": &submodule.name,
        "built_in": built_in,
        "profisafe": profisafe,
        "input_length": submodule.input.length(),
        "output_length": submodule.output.length(),
    }
}

fn details(SubmoduleItem { submodule, .. }: &SubmoduleItem, lists: &Lists<'_>) -> impl Entries {
    object! {
        "input": io_data(&submodule.input),
        "output": io_data(&submodule.output),
        "records": list(&submodule.records, move |own| record(own, lists)),
    }
}

fn io_data(data: &IoData) -> impl Serialize {
    let items = data.placed().map(|(bytes, item)| {
        object! {
            "name": &item.name,
            "type": item.data_type.name(),
            "offset": bytes.start,
            "length": bytes.len(),
            "bits": list(&item.bits, |(offset, name)| object! { "bit_offset": offset, "name": name, }),
        }
    });
    object! { "items": Vec::from_iter(items), "channels": list(&data.channels, channel), }
}

fn channel(Channel { number, bits, quality }: &Channel) -> impl Serialize {
    let quality = quality.map(|quality| {
        object! {
            "bit_offset": quality.bit_offset,
            "format": quality.format.name(),
            "opposite_direction": quality.opposite_direction,
        }
    });
    object! { "number": number, "bit_offset": bits.start, "bit_length": bits.len(), "quality": quality, }
}

fn record(record: &ParameterRecord, lists: &Lists<'_>) -> impl Serialize {
    let ParameterRecord { index, name, default, fields } = record;
    object! {
        "index": index,
        "name": &**name,
        "length": default.len(),
        "default": hex(default),
        "fields": list(fields, move |own| field(own, default, lists)),
    }
}

fn field(field: &Field, record: &[u8], lists: &Lists<'_>) -> impl Serialize {
    let bits = field.field_type.bits().map(|bits| (bits.start, bits.len()));
    let (bit_offset, bit_length) = bits.unwrap_or((0, 8 * field.bytes().len()));
    object! {
        "name": &*field.name,
        "type": field.field_type.name(),
        "offset": field.offset,
        "bit_offset": bit_offset,
        "bit_length": bit_length,
        "default": field.read(record).map_or_else(|| string(field, record).into(), |n| number(&n)),
        "allowed": list(&field.allowed, |range| [number(range.start()), number(range.end())]),
        "value_list": lists.ids.get(&list_key(&field.names)),
        "values": lists.are_repeated.then(|| values(&field.names)),
        "changeable": field.changeable,
        "visible": field.visible,
    }
}

fn values(values: &ValueList) -> impl Serialize {
    list(values, |(value, name)| object! { "value": number(value), "name": &**name, })
}

/// By way of text, so that a Float32 keeps its short form.
fn number(number: &Number) -> Value {
    number.to_string().parse().map_or(Value::Null, Value::Number)
}
