//! Modules of `type = "custom"`, which spell out their idents, data and records.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use pnrt_profiles::{Function, PluggableModule};
use pnrt_protocol::model::{
    Address, DataItem, DataType, DiagnosisText, IoData, MAX_IO_DATA, Module, ParameterRecord,
    Submodule, Subslot,
};
use pnrt_signals::Kind;

use super::Problem;
use super::modules::Idents;
use super::schema::Key;
use super::schema::Shape::*;
use super::size::Size;
use super::table::{Table, Value};

pub(super) const KEYS: &[Key] = &[
    ("ident", Integer, "The ModuleIdentNumber"),
    ("substitutes", List(&Integer), "Idents of modules that it stands in for"),
    ("submodule", List(&Inner(&[SUBMODULE, CONTENT])), "What is in a subslot"),
];
/// Of a submodule, or of a module that lists none and so has one.
pub(super) const CONTENT: &[Key] = &[
    ("input", List(&Inner(&[ITEM])), "The data items that go to the PLC"),
    ("output", List(&Inner(&[ITEM])), "The data items that come from the PLC"),
    ("process_alarms", Flag, "Announces process alarms in the GSDML"),
    ("record", List(&Inner(&[RECORD])), "Parameter records"),
    ("diagnosis", List(&Inner(&[DIAGNOSIS])), "Diagnosis texts for the GSDML"),
];
const SUBMODULE: &[Key] = &[
    ("subslot", Integer, "The number of its subslot"),
    ("api", Integer, "Its API"),
    ("ident", Integer, "The SubmoduleIdentNumber"),
    ("name", Text, "Its name, in place of the module's"),
    ("input_bytes", Integer, "So many plain bytes, in place of `input`"),
    ("output_bytes", Integer, "So many plain bytes, in place of `output`"),
    ("loopback", Flag, "The inputs repeat the outputs, until they are written"),
    ("substitutes", List(&Integer), "Idents of submodules that it stands in for"),
    ("alternative", Flag, "Offers it in a subslot that has a default already"),
];
const ITEM: &[Key] = &[
    ("name", Text, "The name of its signal"),
    ("type", Word(&Kind::ALL), "Its data type"),
    ("length", Integer, "Its length, for the type `bytes`"),
];
const RECORD: &[Key] = &[
    ("index", Integer, "Its index"),
    ("name", Text, "Its name in the GSDML"),
    ("default", Text, "Its bytes in hexadecimal, such as 00 1F A0"),
    ("length", Integer, "Its length in bytes"),
];
const DIAGNOSIS: &[Key] = &[
    ("error_type", Integer, "The ChannelErrorType"),
    ("name", Text, "What the engineering tool shows"),
    ("help", Text, "What to do about it"),
];

pub(super) fn module(table: Table<'_>, slot: u16) -> Result<PluggableModule, Problem> {
    let ident = table.require("ident", "0x100")?.integer(1..=u32::MAX)?;
    let name = table.text_or("name", &format!("Module {ident:#x}"))?;
    let mut subslots: BTreeMap<u16, Vec<Arc<Submodule>>> = BTreeMap::new();
    let (mut functions, mut idents) = (HashMap::new(), Idents::default());
    match (CONTENT.iter().find_map(|key| table.get(key.0)), table.get("submodule")) {
        (Some(own), Some(_)) => {
            return Err(own.problem("stands beside submodules", "move it into one"));
        }
        (Some(_), None) => {
            _ = subslots.insert(1, vec![submodule(table, 1, Vec::new(), &name)?.into()])
        }
        (None, _) => _ = table.require("submodule", "[{ subslot = 1, input_bytes = 2 }]")?,
    }
    for table in table.tables("submodule")? {
        let table = table.allow(&[SUBMODULE, CONTENT])?;
        let place = table.require("subslot", "1")?;
        let address = Address { api: 0, slot, subslot: place.integer(1..=0x80FF)? };
        let ident = table.integer_or("ident", 0..=u32::MAX, 1)?;
        let submodule = submodule(table, ident, substitutes(table)?, &name)?;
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
        idents.add(table, place, address.subslot, submodule.ident)?;
        if table.flag_or("loopback", false)? {
            functions.insert((address.subslot, submodule.ident), Function::Loopback);
        }
        subslots.entry(address.subslot).or_default().push(Arc::new(submodule));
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
    Ok(PluggableModule { functions, ..PluggableModule::passive(module) })
}

fn substitutes(table: Table<'_>) -> Result<Vec<u32>, Problem> {
    table
        .get("substitutes")
        .into_iter()
        .flat_map(Value::items)
        .map(|value| value.integer(0..=u32::MAX))
        .collect()
}

/// The items under `key`, whose names `taken` collects, or else plain bytes called `name`.
fn data<'a>(
    table: Table<'a>,
    [key, bytes, name]: [&'a str; 3],
    taken: &mut HashSet<&'a str>,
) -> Result<IoData, Problem> {
    let most = MAX_IO_DATA as u16 - 1;
    let Some(list) = table.get(key) else {
        let length = table.integer_or(bytes, 0..=most, 0)?;
        let item = DataItem::new(name, DataType::OctetString(length));
        return Ok((length > 0).then_some(item).into_iter().collect());
    };
    if let Some(value) = table.get(bytes) {
        return Err(value.problem(format!("stands beside `{key}`"), "remove one"));
    }
    let item = |item: Table<'a>| {
        let name = item.allow(&[ITEM])?.require("name", "\"weight\"")?;
        if name.text()?.is_empty() || !taken.insert(name.text()?) {
            return Err(name.problem("is empty or taken", "give each item a name of its own"));
        }
        let kinds = Kind::ALL.map(|(name, kind, _)| (name, kind));
        let data_type =
            match (item.require("type", "\"float32\"")?.choice(&kinds)?, item.get("length")) {
                (Kind::Bytes, _) => {
                    DataType::OctetString(item.require("length", "4")?.integer(1..=most)?)
                }
                (_, Some(length)) => return Err(length.problem("is only for bytes", "remove it")),
                (kind, None) => kind.data_type(),
            };
        Ok(DataItem::new(name.text()?, data_type))
    };
    let data: IoData = table.tables(key)?.into_iter().map(item).collect::<Result<_, _>>()?;
    match data.length() {
        length if length > most.into() => Err(list.problem(
            format!("takes {length} bytes, and a submodule has room for {most}"),
            "use fewer or smaller items",
        )),
        _ => Ok(data),
    }
}

fn submodule(
    table: Table<'_>,
    ident: u32,
    substitutes: Vec<u32>,
    module_name: &str,
) -> Result<Submodule, Problem> {
    let names = &mut HashSet::new();
    let api = table.integer_or("api", 0..=u32::MAX, 0)?;
    let (mut records, mut indices, mut size) = (Vec::new(), HashSet::new(), Size::default());
    for table in table.tables("record")? {
        let record = record(table.allow(&[RECORD])?)?;
        size.add_records(record.default.len(), table)?;
        if !indices.insert(record.index) {
            return Err(
                table.problem(format!("record {} is declared twice", record.index), "remove one")
            );
        }
        records.push(record);
    }
    Ok(Submodule {
        api,
        ident,
        substitutes,
        name: table.text_or("name", module_name)?,
        input: data(table, ["input", "input_bytes", "Inputs"], names)?,
        output: data(table, ["output", "output_bytes", "Outputs"], names)?,
        is_free_form: !names.is_empty(),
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
    let table = table.allow(&[DIAGNOSIS])?;
    Ok(DiagnosisText {
        api: None,
        error_type: table.require("error_type", "0x100")?.integer(0x100..=0x7FFF)?,
        name: table.require("name", "\"Filter clogged\"")?.text()?.into(),
        help: table.text_or("help", "")?.into(),
    })
}
