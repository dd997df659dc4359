//! The data items of an observed or a free-form submodule, each as a variable of its own type.

use opcua::types::{StatusCode, Variant};
use pnrt_process_image::observed::Measure;
use pnrt_protocol::model::{Coding, DataItem, DataType, Direction};
use pnrt_protocol::wire::padded_text;

use crate::instances::builder::{Builder, Source};
use crate::instances::telegram::{self, DIRECTIONS, Signal, Telegram};
use crate::instances::units::{Unit, range};
use crate::instances::view::{Value, View};

/// They go by their places, as in `Input_1`: a vendor's names change with language and version.
pub(in crate::instances) fn add(
    builder: &mut Builder,
    submodule: &str,
    telegram: &Telegram,
) -> Result<(), String> {
    let signals = builder.object(Some(submodule), "Signals", Some("SignalsType"))?;
    let (place, mut ids) = (telegram.place, 1..=u16::MAX);
    for direction in DIRECTIONS {
        let items =
            telegram.signals(direction).zip(place.plugged.submodule.data(direction).placed());
        for (number, (signal, (bytes, item))) in (1..).zip(items) {
            let name = format!("{}_{number}", telegram::name(direction));
            let mut measures = place.measures.iter();
            let measure = measures.find(|it| (it.direction, it.offset) == (direction, bytes.start));
            let variable = whole(builder, (&signals, &name), &signal, item, measure)?;
            telegram.link(builder, &signal, ids.next().unwrap_or_default(), &variable)?;

            for (offset, label) in &item.bits {
                let Some((at, bit)) = item.bit(*offset) else { continue };
                let (name, at) = (format!("{name}_Bit_{offset}"), bytes.start + at);
                let read =
                    move |view: &View| Ok((byte(view, direction, at)? >> bit & 1 != 0).into());
                typed(builder, (&signals, &name), "Boolean", label, read)?;
            }
            if item.has_status() {
                let (name, label) = (format!("{name}_Status"), format!("{}: status", item.name));
                let read = move |view: &View| Ok(byte(view, direction, bytes.end - 1)?.into());
                typed(builder, (&signals, &name), "Byte", &label, read)?;
            }
        }
    }
    Ok(())
}

fn byte(view: &View, direction: Direction, at: usize) -> Result<u8, StatusCode> {
    view.telegram(direction)?.get(at).copied().ok_or(StatusCode::BadInternalError)
}

/// Adds an item as a whole, and returns its path.
fn whole(
    builder: &mut Builder,
    at: (&str, &str),
    signal: &Signal,
    item: &DataItem,
    measure: Option<&Measure>,
) -> Result<String, String> {
    let is_number = item.data_type != DataType::Boolean
        && !matches!(item.data_type.coding(), Coding::Text | Coding::Octets);
    let measure = measure.filter(|_| is_number);
    let line = measure.and_then(|it| it.line);
    let type_name = if line.is_some() { "Double" } else { type_name(item.data_type) };
    let raw = signal.reader();
    let read = move |view: &View| {
        Ok(match (raw(view)?, type_name, line) {
            (number, _, Some(line)) => line.at(number.as_f64().unwrap_or(f64::NAN)).into(),
            (Variant::Byte(byte), "Boolean", _) => (byte != 0).into(),
            (Variant::ByteString(bytes), "String", _) => padded_text(bytes.as_ref()).into(),
            (value, ..) => value,
        })
    };
    let variable = typed(builder, at, type_name, &item.name, read)?;
    if let Some(unit) = measure.map(|it| &it.unit).filter(|unit| !unit.is_empty()) {
        builder.fixed(&variable, "EngineeringUnits", Unit::of_symbol(unit))?;
    }
    if let Some(values) = measure.and_then(|it| it.range.clone()) {
        builder.fixed(&variable, "EURange", range(values))?;
    }
    Ok(variable)
}

fn typed(
    builder: &mut Builder,
    (signals, name): (&str, &str),
    type_name: &str,
    label: &str,
    read: impl Fn(&View) -> Value + Send + Sync + 'static,
) -> Result<String, String> {
    let variable = builder.member_as(signals, &format!("<{type_name}>"), name, None)?;
    if !label.is_empty() {
        builder.label(&variable, label)?;
    }
    builder.bind(&variable, Source::Cyclic(builder.place, Box::new(read)))?;
    Ok(variable)
}

fn type_name(data_type: DataType) -> &'static str {
    match data_type.coding() {
        _ if data_type == DataType::Boolean => "Boolean",
        Coding::Unsigned(1) => "Byte",
        Coding::Unsigned(2) => "UInt16",
        Coding::Unsigned(4) => "UInt32",
        Coding::Unsigned(_) => "UInt64",
        Coding::Signed(1) => "SByte",
        Coding::Signed(2) => "Int16",
        Coding::Signed(4) => "Int32",
        Coding::Signed(_) => "Int64",
        Coding::Float(4) => "Float",
        Coding::Float(_) => "Double",
        Coding::Text => "String",
        Coding::Octets => "ByteString",
    }
}
