//! The `[[module]]` tables, and the one list of their types.

use pnrt_profiles::PluggableModule;
use pnrt_profiles::config::{CommonKeys, Idents, Invalid, ModuleConfig, Result, Size, required};
use pnrt_protocol::model::{Module, PORT_SUBSLOT};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use toml::Table;

use super::{json_schema, read};

/// One line for each profile.
const MODULE_TYPES: &[ModuleType] = &[
    ModuleType::of::<pnrt_profiles::encoder::config::EncoderSettings>(),
    ModuleType::of::<pnrt_profiles::rio::config::RemoteIoSettings>(),
    ModuleType::of::<pnrt_profiles::custom::CustomSettings>(),
];

/// A profile, as the configuration knows it.
#[derive(Clone, Copy, Debug)]
pub struct ModuleType {
    words: &'static [&'static str],
    reader: fn() -> Box<dyn Reader>,
}

impl ModuleType {
    /// The profile whose modules have the keys of `T`.
    pub const fn of<T: ModuleConfig>() -> Self {
        Self { words: T::TYPES, reader: || Box::new(ReaderOf::<T>::new()) }
    }
}

/// What is in a slot.
#[derive(Deserialize, JsonSchema)]
struct ModuleSettings<T> {
    /// The number of its slot. It is required.
    #[schemars(range(max = 0x7FFF))]
    slot: Option<u16>,
    /// What kind of module it is. It is required.
    #[serde(rename = "type")]
    module_type: Option<String>,
    /// Its label in OPC UA.
    name: Option<String>,
    /// Offers it in a slot that has a default module already.
    alternative: Option<bool>,
    #[serde(flatten)]
    own: T,
}

/// Reads the modules of one type in one station.
trait Reader {
    fn schema(&self) -> &Json;
    /// Gives slot and module, and whether that is an alternative.
    fn read(&mut self, table: Table, index: usize) -> Result<(u16, PluggableModule, bool)>;
    fn check_references(&self) -> Result<()>;
}

struct ReaderOf<T: ModuleConfig> {
    schema: Json,
    shared: T::Shared,
}

impl<T: ModuleConfig> ReaderOf<T> {
    fn new() -> Self {
        let mut schema = json_schema::of::<ModuleSettings<T>>();
        schema["properties"]["type"]["enum"] = json!(T::TYPES);
        Self { schema, shared: T::Shared::default() }
    }
}

impl<T: ModuleConfig> Reader for ReaderOf<T> {
    fn schema(&self) -> &Json {
        &self.schema
    }

    fn read(&mut self, table: Table, index: usize) -> Result<(u16, PluggableModule, bool)> {
        let ModuleSettings::<T> { slot, module_type, name, alternative, own } =
            read::settings(table, &self.schema)?;
        let slot = required("slot", slot, "1")?;
        let module_type = module_type.as_deref().unwrap_or_default();
        let common = CommonKeys { index, slot, module_type, name: name.as_deref() };
        let mut offer = own.module(common, &mut self.shared)?;
        offer.label = name.unwrap_or_else(|| offer.module.name.clone());
        Ok((slot, offer, alternative.unwrap_or(false)))
    }

    fn check_references(&self) -> Result<()> {
        T::check_references(&self.shared)
    }
}

/// The schema of each type.
pub(super) fn schemas() -> impl Iterator<Item = Json> {
    MODULE_TYPES.iter().map(|it| (it.reader)().schema().clone())
}

/// What each slot offers, the access point included.
pub(super) fn offers(
    tables: Vec<Table>,
    more: &[ModuleType],
    product: &str,
) -> Result<Vec<(u16, PluggableModule)>> {
    let types = [MODULE_TYPES, more].concat();
    let mut readers = Vec::from_iter(types.iter().map(|it| (it.reader)()));
    let words =
        types.iter().enumerate().flat_map(|(at, it)| it.words.iter().map(move |w| (*w, at)));
    let words = Vec::from_iter(words);
    let (mut idents, mut size, mut has_access_point) = (Idents::default(), Size::default(), false);
    let mut add = |index, table: Table| {
        let Some(word) = read::find(&table, "type") else { return Err(no_type(&table, &readers)) };
        let reader = read::choose(word.as_str().unwrap_or_default(), &words);
        let reader = &mut readers[reader.map_err(|it| it.at("type"))?];
        let (slot, offer, is_alternative) = reader.read(table, index)?;
        let has_port = offer.module.subslots.iter().any(|it| it.number == PORT_SUBSLOT);
        if slot == 0 && (has_access_point || !has_port) {
            let fault = "is the device's one access point";
            return Err(Invalid::key("slot", fault, "number modules from 1"));
        }
        has_access_point |= slot == 0;
        size.add(&offer.module)?;
        idents.add("slot", slot, offer.module.ident, is_alternative)?;
        Ok((slot, offer))
    };
    let mut offers = Vec::new();
    for (index, table) in tables.into_iter().enumerate() {
        offers.push(add(index, table).map_err(|it| it.at(index).at("module"))?);
    }
    for reader in readers {
        reader.check_references().map_err(|it| it.at("module"))?;
    }
    if !has_access_point {
        offers.push((0, PluggableModule::passive(Module::access_point(product))));
    }
    Ok(offers)
}

/// An unknown key may be the misspelt `type`.
fn no_type(table: &Table, readers: &[Box<dyn Reader>]) -> Invalid {
    let mut known = Vec::from_iter(readers.iter().flat_map(|it| read::keys(it.schema())));
    known.sort_unstable();
    known.dedup();
    read::check_keys(table, &known).err().unwrap_or(Invalid::missing("type", "\"digital-input\""))
}
