//! Modules of `type = "custom"`, which spell out their idents, lengths and records.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use pnrt_profiles::{Function, Offer};
use pnrt_protocol::model::{
    Address, DataItem, DataType, DiagnosisText, IoData, MAX_IO_DATA, Module, ParameterRecord,
    Submodule, Subslot,
};

use super::Problem;
use super::modules::check_alternative;
use super::table::{Table, Value};

const SUBMODULE_KEYS: &[&str] = &[
    "subslot",
    "api",
    "ident",
    "name",
    "input_bytes",
    "output_bytes",
    "loopback",
    "substitutes",
    "alternative",
    "process_alarms",
    "record",
    "diagnosis",
];

pub(super) fn module(table: Table<'_>, slot: u16) -> Result<Offer, Problem> {
    let ident = table.require("ident", "0x100")?.integer(1..=u32::MAX)?;
    let name = table.text_or("name", &format!("Module {ident:#x}"))?;
    table.require("submodule", "[{ input_bytes = 2 }]")?;
    let mut subslots: BTreeMap<u16, Vec<Arc<Submodule>>> = BTreeMap::new();
    let mut functions = HashMap::new();
    for table in table.tables("submodule")? {
        let table = table.allow(&[SUBMODULE_KEYS])?;
        let place = table.require("subslot", "1")?;
        let address = Address { api: 0, slot, subslot: place.integer(1..=0x80FF)? };
        let submodule = submodule(table, &name)?;
        let has_io = submodule.input.length() + submodule.output.length() > 0;
        if (address.is_interface() || address.is_port())
            && (slot != 0
                || has_io
                || submodule.api != 0
                || subslots.contains_key(&address.subslot))
        {
            return Err(place.problem(
                "belongs to the interface or a port",
                "these are in slot 0 and API 0, once, without IO data",
            ));
        }
        let others = subslots.entry(address.subslot).or_default();
        check_alternative(
            table,
            place,
            submodule.ident,
            others.iter().map(|other| other.ident).collect(),
        )?;
        if table.flag_or("loopback", false)? {
            functions.insert((address.subslot, submodule.ident), Function::Loopback);
        }
        others.push(Arc::new(submodule));
    }
    if slot == 0 {
        // The device has its own submodule, an interface and a port, whether they are named or not.
        for Subslot { number, submodules, .. } in Module::access_point(&name).subslots {
            subslots.entry(number).or_insert(submodules);
        }
    }
    if subslots.is_empty() {
        return Err(table.problem("the module has no submodule", "add a [[module.submodule]]"));
    }
    let subslots =
        subslots.into_iter().map(|(number, submodules)| Subslot::new(number, submodules)).collect();
    let module = Module { ident, substitutes: substitutes(table)?, profile: None, name, subslots };
    Ok(Offer { functions, ..Offer::passive(module) })
}

fn substitutes(table: Table<'_>) -> Result<Vec<u32>, Problem> {
    table
        .get("substitutes")
        .into_iter()
        .flat_map(Value::items)
        .map(|value| value.integer(0..=u32::MAX))
        .collect()
}

fn submodule(table: Table<'_>, module_name: &str) -> Result<Submodule, Problem> {
    let data = |key, name: &str| -> Result<IoData, Problem> {
        let length = table.integer_or(key, 0..=MAX_IO_DATA as u16 - 1, 0)?;
        let item = DataItem::new(name, DataType::OctetString(length));
        Ok((length > 0).then_some(item).into_iter().collect())
    };
    let api = table.integer_or("api", 0..=u32::MAX, 0)?;
    let mut records: Vec<ParameterRecord> = Vec::new();
    for table in table.tables("record")? {
        let record = record(table.allow(&[&["index", "name", "default", "length"]])?)?;
        if records.iter().any(|other| other.index == record.index) {
            return Err(
                table.problem(format!("record {} is declared twice", record.index), "remove one")
            );
        }
        records.push(record);
    }
    Ok(Submodule {
        api,
        ident: table.integer_or("ident", 0..=u32::MAX, 1)?,
        substitutes: substitutes(table)?,
        name: table.text_or("name", module_name)?,
        input: data("input_bytes", "Inputs")?,
        output: data("output_bytes", "Outputs")?,
        fixed_substitute: None,
        records,
        process_alarms: table.flag_or("process_alarms", false)?,
        diagnosis_texts: table
            .tables("diagnosis")?
            .into_iter()
            .map(diagnosis)
            .collect::<Result<_, _>>()?,
    })
}

fn record(table: Table<'_>) -> Result<ParameterRecord, Problem> {
    let place = table.require("index", "1")?;
    let index = place.integer(0..=u16::MAX)?;
    if !ParameterRecord::is_open(index) {
        return Err(place.problem(
            "belongs to the standard",
            "use 0 to 0x7FFF, or a profile's from 0xB000 to 0xBFFF",
        ));
    }
    let mut default = table.optional("default", Value::bytes)?.unwrap_or_default();
    let most = ParameterRecord::MAX_LENGTH;
    if let Some(length) =
        table.optional("length", |value| value.integer(default.len().clamp(1, most)..=most))?
    {
        default.resize(length.max(default.len()), 0);
    }
    if !(1..=most).contains(&default.len()) {
        return Err(table.problem(
            format!("a record has 1 to {most} bytes"),
            "set `default`, `length` or both",
        ));
    }
    Ok(ParameterRecord::new(index, table.text_or("name", &format!("Record {index}"))?, default))
}

fn diagnosis(table: Table<'_>) -> Result<DiagnosisText, Problem> {
    let table = table.allow(&[&["error_type", "name", "help"]])?;
    Ok(DiagnosisText {
        api: None,
        error_type: table.require("error_type", "0x100")?.integer(0x100..=0x7FFF)?,
        name: table.require("name", "\"Filter clogged\"")?.text()?.into(),
        help: table.text_or("help", "")?,
    })
}
