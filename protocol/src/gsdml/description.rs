//! What an imported GSDML says, in the types of the device model as far as they reach.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Numbers;
use crate::model::{
    Address, Direction, ENCODER_API, Module, Plugged, Submodule, Subslot, ValueList,
};

/// A vendor's GSDML, with its texts in one language.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    /// VendorID.
    pub vendor_id: u16,
    /// DeviceID.
    pub device_id: u16,
    /// The vendor's name.
    pub vendor: String,
    /// What the device is.
    pub info: Arc<str>,
    /// MainFamily, such as `I/O`.
    pub family: String,
    /// ProductFamily.
    pub product_family: String,
    /// The languages that it has beside the primary one, which is English.
    pub languages: Vec<String>,
    /// Never empty.
    pub access_points: Vec<AccessPoint>,
    /// The ModuleList.
    pub modules: Vec<Arc<ModuleItem>>,
    /// The SubmoduleList: those that are plugged rather than built in.
    pub submodules: Vec<Arc<SubmoduleItem>>,
    /// The ValueList: the lists that fields refer to, each with its ID.
    pub value_lists: Vec<(String, ValueList)>,
    /// What its error types mean.
    pub diagnoses: Vec<ChannelDiagItem>,
    /// The names of the vendor's own diagnosis formats, by UserStructureIdentifier.
    pub unit_diagnoses: Vec<(u16, Arc<str>)>,
    /// What was left out because it is faulty, each with its line.
    pub warnings: Vec<String>,
}

/// One variant of the device: its head module, and the modules that it takes.
#[derive(Clone, Debug, PartialEq)]
pub struct AccessPoint {
    /// The access point as a module.
    pub module: ModuleItem,
    /// Where it sits itself.
    pub slot: u16,
    /// The slots that it has.
    pub slots: Numbers,
    /// The name that an engineering tool proposes.
    pub station_name: String,
    /// The shortest cycle, in units of 31.25 µs.
    pub min_device_interval: u16,
    /// The modules that it takes, by slot.
    pub modules: Vec<ItemRef<ModuleItem>>,
}

/// An entry of an engineering tool's catalogue. Several can have the same ident.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ModuleItem {
    /// Its ID in the file.
    pub id: String,
    /// ModuleIdentNumber.
    pub ident: u32,
    /// Its name.
    pub name: String,
    /// What it is.
    pub info: Arc<str>,
    /// OrderNumber.
    pub order_number: String,
    /// HardwareRelease, which is free text.
    pub hardware_release: String,
    /// SoftwareRelease, which is free text.
    pub software_release: String,
    /// The built-in, system-defined and pluggable submodules, by subslot.
    pub submodules: Vec<ItemRef<SubmoduleItem>>,
}

/// A submodule of the file.
#[derive(Clone, Debug, PartialEq)]
pub struct SubmoduleItem {
    /// Its ID in the file; interfaces and ports of old files have none.
    pub id: String,
    /// Whether it is built into its module.
    pub built_in: bool,
    /// Whether its data are PROFIsafe messages.
    pub profisafe: bool,
    /// Idents, data and records.
    pub submodule: Arc<Submodule>,
}

/// An item with the slots or subslots where it goes.
#[derive(Clone, Debug, PartialEq)]
pub struct ItemRef<T> {
    /// The module or submodule.
    pub item: Arc<T>,
    /// Where it may be. This includes `default`.
    pub allowed: Numbers,
    /// Where an engineering tool plugs it at first. This includes `fixed`.
    pub default: Numbers,
    /// Where it cannot be taken out.
    pub fixed: Numbers,
}

/// The text for a ChannelErrorType, or for one of its ExtChannelErrorTypes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChannelDiagItem {
    /// The profile that defines it, or `None` for the vendor.
    pub api: Option<u32>,
    /// ChannelErrorType.
    pub error_type: u16,
    /// ExtChannelErrorType.
    pub extended_type: Option<u16>,
    /// What has happened.
    pub name: Arc<str>,
    /// What to do about it; may be empty.
    pub help: Arc<str>,
}

/// The items behind the idents of a Connect.
#[derive(Clone, Copy, Debug)]
pub struct MatchedItems<'a> {
    /// Where they are.
    pub address: Address,
    /// The module or access point.
    pub module: &'a ModuleItem,
    /// Its submodule.
    pub submodule: &'a SubmoduleItem,
}

impl MatchedItems<'_> {
    /// The same in the device model, with a module that has this submodule alone.
    pub fn plugged(&self) -> Plugged {
        let (address, submodule) = (self.address, self.submodule.submodule.clone());
        let subslots = vec![Subslot::new(address.subslot, vec![submodule.clone()])];
        Plugged { address, module: Arc::new(self.module.with(subslots)), submodule }
    }
}

impl Description {
    /// The access points as modules, and then the others.
    pub fn all_modules(&self) -> impl Iterator<Item = &ModuleItem> {
        let heads = self.access_points.iter().map(|point| &point.module);
        heads.chain(self.modules.iter().map(|module| &**module))
    }

    /// What a controller means by these idents at `address`. The API and the `lengths` of input
    /// and output have to agree too, so that the data are never read by a wrong layout.
    pub fn find(
        &self,
        address: Address,
        module_ident: u32,
        submodule_ident: u32,
        lengths: [usize; 2],
    ) -> Option<MatchedItems<'_>> {
        let fits = |submodule: &Submodule| {
            (submodule.api, submodule.ident) == (address.api, submodule_ident)
                && [Direction::Input, Direction::Output].map(|d| submodule.data(d).length())
                    == lengths
        };
        // An access point and a module may have the same ident.
        let heads = self.access_points.iter().filter(|point| point.slot == address.slot);
        let modules = heads.map(|point| &point.module).chain(self.modules.iter().map(|m| &**m));
        modules.filter(|module| module.ident == module_ident).find_map(|module| {
            let mut submodules = module.submodules.iter();
            let reference = submodules
                .find(|p| p.allowed.contains(address.subslot) && fits(&p.item.submodule))?;
            Some(MatchedItems { address, module, submodule: &reference.item })
        })
    }

    /// The text for a diagnosis in `api`: that of an error type, or that of its extended type.
    pub fn diagnosis(
        &self,
        api: u32,
        error_type: u16,
        extended_type: Option<u16>,
    ) -> Option<&ChannelDiagItem> {
        self.diagnoses.iter().find(|text| {
            (text.error_type, text.extended_type) == (error_type, extended_type)
                && text.api.is_none_or(|own| own == api)
        })
    }
}

impl ModuleItem {
    /// Whether it has a PROFIsafe submodule.
    pub fn has_profisafe(&self) -> bool {
        self.submodules.iter().any(|reference| reference.item.profisafe)
    }

    /// Whether it follows the encoder profile.
    pub fn is_encoder(&self) -> bool {
        self.submodules.iter().any(|reference| reference.item.submodule.api == ENCODER_API)
    }

    fn with(&self, subslots: Vec<Subslot>) -> Module {
        Module { ident: self.ident, name: self.name.clone(), subslots, ..Module::default() }
    }
}

/// The one module that answers for `items`, which have the same ident and which a controller tells
/// apart by their submodules alone. Name and defaults are those of the first. PROFIsafe submodules
/// are left out, and if nothing remains there is no module.
pub fn merge(items: &[&ModuleItem]) -> Option<Module> {
    let mut subslots = BTreeMap::new();
    for (rank, item) in items.iter().enumerate() {
        for reference in item.submodules.iter().filter(|reference| !reference.item.profisafe) {
            for number in reference.allowed.iter() {
                let empty = || Subslot { optional: true, ..Subslot::new(number, Vec::new()) };
                let subslot = subslots.entry(number).or_insert_with(empty);
                let is_default =
                    rank == 0 && subslot.optional && reference.default.contains(number);
                let position = if is_default { 0 } else { subslot.submodules.len() };
                subslot.submodules.insert(position, reference.item.submodule.clone());
                subslot.optional &= !is_default;
            }
        }
    }
    let first = items.first().filter(|_| !subslots.is_empty())?;
    Some(first.with(subslots.into_values().collect()))
}
