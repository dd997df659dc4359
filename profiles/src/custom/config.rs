//! A `[[module]]` of the type `custom`, which spells out its idents, data and records.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use derive_setters::Setters;
use pnrt_protocol::model::{Address, Module, Submodule, Subslot};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::content::{DiagnosisSettings, ItemSettings, MAX_BYTES, RecordSettings, data};
use crate::config::{
    CommonKeys, Idents, Invalid, ModuleConfig, Result, Size, each, keys_of, required,
};
use crate::{Loopback, PluggableModule};

/// The keys of a custom module. It lists its submodules, or has the content of its only one.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct CustomSettings {
    /// The ModuleIdentNumber. It is required.
    #[schemars(range(min = 1))]
    #[setters(into = false)]
    ident: Option<u32>,
    /// Idents of modules that it stands in for.
    substitutes: Option<Vec<u32>>,
    /// What is in a subslot.
    submodule: Option<Vec<SubmoduleSettings>>,
    #[serde(flatten)]
    #[setters(skip)]
    content: Content,
}

/// What is in a subslot. It needs `subslot`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct SubmoduleSettings {
    /// The number of its subslot.
    #[schemars(range(min = 1, max = 0x80FF))]
    subslot: Option<u16>,
    /// Its API.
    api: Option<u32>,
    /// The SubmoduleIdentNumber.
    ident: Option<u32>,
    /// Its name, in place of the module's.
    #[setters(into)]
    name: Option<String>,
    /// So many plain bytes, in place of `input`.
    #[schemars(range(max = MAX_BYTES))]
    input_bytes: Option<u16>,
    /// So many plain bytes, in place of `output`.
    #[schemars(range(max = MAX_BYTES))]
    output_bytes: Option<u16>,
    /// The inputs repeat the outputs, until they are written.
    loopback: Option<bool>,
    /// Idents of submodules that it stands in for.
    #[setters(into)]
    substitutes: Option<Vec<u32>>,
    /// Offers it in a subslot that has a default already.
    alternative: Option<bool>,
    #[serde(flatten)]
    #[setters(skip)]
    content: Content,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into, generate_delegates(ty = "CustomSettings", field = "content"))]
#[setters(generate_delegates(ty = "SubmoduleSettings", field = "content"))]
#[allow(clippy::duplicated_attributes, reason = "each type calls the field the same")]
struct Content {
    /// The data items that go to the PLC.
    input: Option<Vec<ItemSettings>>,
    /// The data items that come from the PLC.
    output: Option<Vec<ItemSettings>>,
    /// Announces process alarms in the GSDML.
    process_alarms: Option<bool>,
    /// Parameter records.
    record: Option<Vec<RecordSettings>>,
    /// Diagnosis texts for the GSDML.
    diagnosis: Option<Vec<DiagnosisSettings>>,
}

impl ModuleConfig for CustomSettings {
    const TYPES: &[&str] = &["custom"];
    type Shared = ();

    fn module(&self, common: CommonKeys<'_>, _: &mut ()) -> Result<PluggableModule> {
        let ident = required("ident", self.ident, "0x100")?;
        let name = common.name.map_or(format!("Module {ident:#x}"), String::from);
        let mut subslots: BTreeMap<u16, Vec<Arc<Submodule>>> = BTreeMap::new();
        let (mut profiles, mut idents) = (HashMap::new(), Idents::default());
        let size = &mut Size::default();
        match (keys_of(&self.content).first(), &self.submodule) {
            (Some(key), Some(_)) => {
                return Err(Invalid::key(key, "stands beside submodules", "move it into one"));
            }
            (Some(_), None) => {
                let only =
                    SubmoduleSettings { content: self.content.clone(), ..Default::default() };
                subslots.insert(1, vec![only.to_submodule(&name, size)?.into()]);
            }
            (None, Some(_)) => {}
            (None, None) => {
                return Err(Invalid::missing("submodule", "[{ subslot = 1, input_bytes = 2 }]"));
            }
        }
        each("submodule", &self.submodule, |settings| {
            let subslot = required("subslot", settings.subslot, "1")?;
            let submodule = settings.to_submodule(&name, size)?;
            let address = Address { api: submodule.api, slot: common.slot, subslot };
            let offered = subslots.entry(subslot).or_default();
            check_reserved(address, &submodule, offered.is_empty())?;
            idents.add("subslot", subslot, submodule.ident, settings.alternative == Some(true))?;
            if settings.loopback == Some(true) {
                profiles.insert((subslot, submodule.ident), Arc::new(Loopback) as _);
            }
            offered.push(Arc::new(submodule));
            Ok(())
        })?;
        if common.slot == 0 {
            // The device has its own submodule, an interface and a port, whether they are named or not.
            for Subslot { number, submodules, .. } in Module::access_point(&name).subslots {
                subslots.entry(number).or_insert(submodules);
            }
        }
        if subslots.is_empty() {
            return Err(Invalid::table(
                "the module has no submodule",
                "add a [[module.submodule]]",
            ));
        }
        let subslots = subslots.into_iter().map(|(number, it)| Subslot::new(number, it)).collect();
        let substitutes = self.substitutes.clone().unwrap_or_default();
        let module = Module { ident, substitutes, profile: None, name, subslots };
        Ok(PluggableModule { profiles, ..PluggableModule::passive(module) })
    }
}

/// The subslots of the interface and the ports take nothing else.
fn check_reserved(address: Address, submodule: &Submodule, is_first: bool) -> Result<()> {
    let has_io = submodule.input.length() + submodule.output.length() > 0;
    let suits = address.slot == 0 && address.api == 0 && is_first && !has_io;
    if (address.is_interface() || address.is_port()) && !suits {
        let remedy = "these are in slot 0 and API 0, once, without IO data";
        return Err(Invalid::key("subslot", "belongs to the interface or a port", remedy));
    }
    Ok(())
}

impl SubmoduleSettings {
    fn to_submodule(&self, module_name: &str, size: &mut Size) -> Result<Submodule> {
        let (content, mut indices, mut names) = (&self.content, HashSet::new(), HashSet::new());
        let records = each("record", &content.record, |settings| {
            let record = settings.to_record()?;
            size.add_records(record.default.len())?;
            let twice = || format!("record {} is declared twice", record.index);
            match indices.insert(record.index) {
                true => Ok(record),
                false => Err(Invalid::table(twice(), "remove one")),
            }
        })?;
        let input = data(["input", "Inputs"], &content.input, self.input_bytes, &mut names)?;
        let output = data(["output", "Outputs"], &content.output, self.output_bytes, &mut names)?;
        Ok(Submodule {
            api: self.api.unwrap_or(0),
            ident: self.ident.unwrap_or(1),
            substitutes: self.substitutes.clone().unwrap_or_default(),
            name: self.name.as_deref().unwrap_or(module_name).into(),
            input,
            output,
            is_free_form: !names.is_empty(),
            fixed_substitute: None,
            records,
            process_alarms: content.process_alarms.unwrap_or(false),
            diagnosis_texts: each("diagnosis", &content.diagnosis, DiagnosisSettings::to_text)?,
        })
    }
}
