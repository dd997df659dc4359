//! A GSDML for people to read.

use std::collections::HashMap;
use std::io::{self, Write};

use pnrt_protocol::gsdml::{AccessPoint, Description, ItemRef, ModuleItem, SubmoduleItem};
use pnrt_protocol::model::{Field, IoData, Number, ParameterRecord, ValueList};

use super::super::printable;
use super::{ListKey, hex, list_key, microseconds, string};
use pnrt::library::Choice;

/// Writes one indented line, whatever characters the vendor's texts have.
macro_rules! line {
    ($out:expr, $depth:expr, $($format:tt)*) => {
        writeln!($out, "{}{}", "  ".repeat($depth), printable(format!($($format)*).trim_end()))?
    };
}

type Out<'a> = &'a mut dyn Write;

/// A list, and a value in it: a whole number, or else the bits of a float.
type ValueKey = (ListKey, Result<i128, u64>);
/// A search for each value of each field would take too long in a large list.
type ValueNames<'a> = HashMap<ValueKey, &'a str>;

fn value_key(list: &ValueList, value: Number) -> ValueKey {
    (list_key(list), value.integer().ok_or(value.float().to_bits()))
}

/// Of two names for a value the first counts.
fn value_names(description: &Description) -> ValueNames<'_> {
    let named = description.value_lists.iter().flat_map(|(_, list)| {
        list.iter().rev().map(|(value, name)| (value_key(list, *value), &**name))
    });
    named.collect()
}

pub(super) fn write(out: Out<'_>, Choice { path, description, reason }: &Choice) -> io::Result<()> {
    let Description { vendor_id, device_id, vendor, info, family, product_family, .. } =
        &**description;
    let Description { access_points, modules, submodules, diagnoses, .. } = &**description;
    line!(out, 0, "File       {} ({reason})", path.display());
    line!(out, 0, "Vendor     {vendor_id:#06X} {vendor}");
    line!(out, 0, "Device     {device_id:#06X} {info}");
    line!(out, 0, "Family     {family}, {product_family}");
    line!(out, 0, "Languages  en {}", description.languages.join(" "));
    let [points, modules_count, pluggable] = [access_points.len(), modules.len(), submodules.len()];
    line!(
        out,
        0,
        "Items      access points: {points}, modules: {modules_count}, pluggable submodules: {pluggable}"
    );
    let names = &value_names(description);
    for point in access_points {
        access_point(out, point, names)?;
    }
    for item in modules {
        heading(out, "Module", item)?;
        parts(out, item, names)?;
    }
    for item in submodules {
        writeln!(out)?;
        line!(out, 0, "Submodule {}", summary(item));
        details(out, 1, item, names)?;
    }
    if diagnoses.len() + description.unit_diagnoses.len() > 0 {
        writeln!(out, "\nDiagnosis")?;
    }
    for text in diagnoses {
        let api = text.api.map_or(String::new(), |api| format!(" in API {api:#x}"));
        let extended = text.extended_type.map_or(String::new(), |own| format!("/{own:#06x}"));
        line!(out, 1, "error type {:#06x}{extended}{api}: {}", text.error_type, text.name);
        if !text.help.is_empty() {
            line!(out, 2, "{}", text.help);
        }
    }
    for (usi, name) in &description.unit_diagnoses {
        line!(out, 1, "USI {usi:#06x}: {name}");
    }
    Ok(())
}

fn heading(out: Out<'_>, kind: &str, item: &ModuleItem) -> io::Result<()> {
    writeln!(out)?;
    line!(out, 0, "{kind} \"{}\", ident {:#x}: {}", item.id, item.ident, item.name);
    let facts = [
        ("order number", &item.order_number),
        ("hardware", &item.hardware_release),
        ("software", &item.software_release),
    ];
    let facts = facts.iter().filter(|(_, value)| !value.is_empty());
    let facts: Vec<_> = facts.map(|(name, value)| format!("{name} {value}")).collect();
    for text in [&*item.info, &facts.join(", ")].into_iter().filter(|text| !text.is_empty()) {
        line!(out, 1, "{text}");
    }
    Ok(())
}

fn access_point(out: Out<'_>, point: &AccessPoint, names: &ValueNames<'_>) -> io::Result<()> {
    heading(out, "Access point", &point.module)?;
    let cycle = microseconds(point.min_device_interval);
    line!(out, 1, "name {}, slots {}, shortest cycle {cycle} µs", point.station_name, point.slots);
    parts(out, &point.module, names)?;
    for placed in &point.modules {
        line!(out, 1, "slot {}: \"{}\" {}", places(placed), placed.item.id, placed.item.name);
    }
    Ok(())
}

fn places<T>(ItemRef { allowed, default, fixed, .. }: &ItemRef<T>) -> String {
    match () {
        _ if default.is_empty() => allowed.to_string(),
        _ if fixed == allowed => format!("{allowed} (fixed)"),
        _ if fixed == default => format!("{allowed} (fixed in {fixed})"),
        _ => format!("{allowed} (default in {default})"),
    }
}

fn parts(out: Out<'_>, module: &ModuleItem, names: &ValueNames<'_>) -> io::Result<()> {
    for placed in &module.submodules {
        line!(out, 1, "subslot {}: {}", places(placed), summary(&placed.item));
        if placed.item.built_in {
            details(out, 2, &placed.item, names)?;
        }
    }
    Ok(())
}

fn summary(SubmoduleItem { id, built_in, profisafe, submodule }: &SubmoduleItem) -> String {
    let id = if *built_in { String::new() } else { format!("\"{id}\" ") };
    let api =
        if submodule.api == 0 { String::new() } else { format!(", API {:#x}", submodule.api) };
    let (input, output) = (submodule.input.length(), submodule.output.length());
    let safety = if *profisafe { ", PROFIsafe (not supported)" } else { "" };
    let (name, ident) = (&submodule.name, submodule.ident);
    format!("{id}{name}, ident {ident:#x}{api}, {input} bytes in, {output} out{safety}")
}

fn details(
    out: Out<'_>,
    depth: usize,
    item: &SubmoduleItem,
    names: &ValueNames<'_>,
) -> io::Result<()> {
    io_data(out, depth, "input", &item.submodule.input)?;
    io_data(out, depth, "output", &item.submodule.output)?;
    for ParameterRecord { index, name, default, fields } in &item.submodule.records {
        line!(out, depth, "record {index} ({index:#x}), {} bytes: {name}", default.len());
        line!(out, depth + 1, "default {}", hex(default));
        for own in fields {
            field(out, depth + 1, own, default, names)?;
        }
    }
    Ok(())
}

fn io_data(out: Out<'_>, depth: usize, direction: &str, data: &IoData) -> io::Result<()> {
    for (bytes, item) in data.placed() {
        let length = item.data_type.length().map_or(String::new(), |length| format!("[{length}]"));
        line!(
            out,
            depth,
            "{direction} byte {}, {}{length}: {}",
            bytes.start,
            item.data_type.name(),
            item.name
        );
        for (offset, name) in &item.bits {
            line!(out, depth + 1, "bit {offset}: {name}");
        }
    }
    for channel in &data.channels {
        let quality = channel.quality.map_or(String::new(), |quality| {
            let place = if quality.opposite_direction { " of the other direction" } else { "" };
            format!(", {} at bit {}{place}", quality.format.name(), quality.bit_offset)
        });
        let (start, length) = (channel.bits.start, channel.bits.len());
        line!(
            out,
            depth,
            "{direction} channel {}: {length} bits from bit {start}{quality}",
            channel.number
        );
    }
    Ok(())
}

fn field(
    out: Out<'_>,
    depth: usize,
    field: &Field,
    record: &[u8],
    names: &ValueNames<'_>,
) -> io::Result<()> {
    let named = |value| match names.get(&value_key(&field.names, value)) {
        Some(name) => format!("{value} ({name})"),
        None => value.to_string(),
    };
    let kind = match field.field_type.bits() {
        Some(bits) if bits.len() == 1 => format!("bit {}", bits.start),
        Some(bits) => format!("{} bits from bit {}", bits.len(), bits.start),
        None => field.field_type.name().into(),
    };
    let default =
        field.read(record).map_or_else(|| format!("\"{}\"", string(field, record)), named);
    let ranges = field.allowed.iter().map(|range| match (*range.start(), *range.end()) {
        (least, most) if least == most => named(least),
        (least, most) => format!("{}..{}", named(least), named(most)),
    });
    // Piece by piece, since the line can name one long text any number of times.
    let head = format!("byte {}, {kind}: {} = {default}", field.offset, field.name);
    write!(out, "{}{}", "  ".repeat(depth), printable(&head))?;
    for (place, range) in ranges.enumerate() {
        write!(out, "{}{}", if place == 0 { "; allowed: " } else { ", " }, printable(&range))?;
    }
    writeln!(out)
}
