//! Modules and submodules as GSDML items.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::element::{Element, Texts, element, list};
use crate::model::{
    Address, DataItem, DeviceModel, Direction, IoData, Module, Submodule, Subslot, ValueList,
};

pub(super) fn hex(ident: u32) -> String {
    format!("0x{ident:08X}")
}

/// A ValueListT.
pub(super) fn numbers(numbers: impl IntoIterator<Item = u16>) -> String {
    numbers.into_iter().map(|number| number.to_string()).collect::<Vec<_>>().join(" ")
}

/// A module of the catalogue, and where it goes.
#[derive(Debug)]
pub(super) struct Entry<'a> {
    pub(super) id: String,
    pub(super) module: &'a Module,
    pub(super) allowed: Vec<u16>,
    /// The slots in which it is plugged by default.
    pub(super) used: Vec<u16>,
}

/// Each module once, apart from the access point. PLC projects refer to the IDs, so those depend on
/// the ident alone, and on the slot only where two modules share an ident.
pub(super) fn catalogue(model: &DeviceModel) -> Vec<Entry<'_>> {
    let mut entries: Vec<Entry<'_>> = Vec::new();
    let (mut by_name, mut idents) = (HashMap::<_, Vec<usize>>::new(), HashSet::new());
    for slot in model.slots.iter().filter(|slot| slot.number != 0) {
        for (position, module) in slot.modules.iter().enumerate() {
            let namesakes = by_name.entry((module.ident, &module.name)).or_default();
            let known = namesakes.iter().copied().find(|&it| *entries[it].module == **module);
            let known = known.unwrap_or_else(|| {
                let is_shared = !idents.insert(module.ident);
                let suffix = if is_shared { format!("_S{}", slot.number) } else { String::new() };
                let id = format!("IDM_{:08X}{suffix}", module.ident);
                namesakes.push(entries.len());
                entries.push(Entry { id, module, allowed: Vec::new(), used: Vec::new() });
                entries.len() - 1
            });
            entries[known].allowed.push(slot.number);
            entries[known].used.extend((position == 0 && !slot.optional).then_some(slot.number));
        }
    }
    entries
}

/// Builds items, and collects what they refer to.
#[derive(Debug, Default)]
pub(super) struct Items {
    pub(super) texts: Texts,
    /// The submodules that can be chosen, by ID.
    pub(super) submodules: BTreeMap<String, Element>,
    /// The lists of named values.
    pub(super) values: Vec<ValueList>,
}

impl Items {
    pub(super) fn module_info(&mut self, name: &str, info: &str) -> Element {
        element("ModuleInfo")
            .child(self.texts.reference("Name", name))
            .child(self.texts.reference("InfoText", info))
    }

    pub(super) fn module(
        &mut self,
        Entry { id, module, .. }: &Entry<'_>,
        order_id: &str,
    ) -> Element {
        let info = self
            .module_info(&module.name, &module.name)
            .child(element("OrderNumber").with("Value", order_id));
        element("ModuleItem")
            .with("ID", id)
            .with("ModuleIdentNumber", hex(module.ident))
            .with_some("PhysicalSubslots", physical_subslots(module))
            .child(info)
            .children(self.virtual_submodules(id, module))
            .children(self.useable_submodules(id, module))
    }

    /// The submodules that are built into `module`, apart from interface and ports.
    pub(super) fn virtual_submodules(
        &mut self,
        module_id: &str,
        module: &Module,
    ) -> Option<Element> {
        let fixed = module.subslots.iter().filter(|it| !has_choice(it) && !is_system_defined(it));
        let items = fixed.flat_map(|subslot| {
            subslot.submodules.iter().map(move |submodule| (subslot, submodule))
        });
        let items = items.map(|(subslot, submodule)| {
            let item = element("VirtualSubmoduleItem")
                .with("ID", format!("{module_id}_{}", subslot.number));
            self.submodule(item.with("FixedInSubslots", subslot.number), module, subslot, submodule)
        });
        list("VirtualSubmoduleList", items)
    }

    /// The submodules of `module` among which the engineer chooses.
    pub(super) fn useable_submodules(
        &mut self,
        module_id: &str,
        module: &Module,
    ) -> Option<Element> {
        let mut references = Vec::new();
        for subslot in module.subslots.iter().filter(|subslot| has_choice(subslot)) {
            for (position, submodule) in subslot.submodules.iter().enumerate() {
                let id = format!("{module_id}_{}_{:X}", subslot.number, submodule.ident);
                let item = element("SubmoduleItem").with("ID", &id);
                let item = self.submodule(item, module, subslot, submodule);
                let reference = element("SubmoduleItemRef").with("SubmoduleItemTarget", &id);
                let default = (position == 0 && !subslot.optional).then_some(subslot.number);
                let reference = reference.with("AllowedInSubslots", subslot.number);
                references.push(reference.with_some("UsedInSubslots", default));
                self.submodules.insert(id, item);
            }
        }
        list("UseableSubmodules", references)
    }

    fn submodule(
        &mut self,
        item: Element,
        module: &Module,
        subslot: &Subslot,
        submodule: &Submodule,
    ) -> Element {
        let carries_im =
            module.subslots.first().is_some_and(|first| first.number == subslot.number);
        let takes_substitute =
            submodule.output.length() > 0 && submodule.fixed_substitute.is_none();
        let data =
            [Direction::Input, Direction::Output].map(|d| self.io_data(d, submodule.data(d)));
        item.with("SubmoduleIdentNumber", hex(submodule.ident))
            .with("API", submodule.api)
            .with_some("Writeable_IM_Records", carries_im.then_some("1 2 3 4"))
            .with_some("SupportedSubstitutionModes", takes_substitute.then_some("0 1 2"))
            .with("MayIssueProcessAlarm", submodule.process_alarms)
            .child(element("IOData").children(data.into_iter().flatten()))
            .children(self.records(submodule))
            .child(self.module_info(&submodule.name, &submodule.name))
    }

    fn io_data(&mut self, direction: Direction, data: &IoData) -> Option<Element> {
        let name = if direction == Direction::Output { "Output" } else { "Input" };
        let channels = data.channels.iter().map(|channel| {
            let value = element("Data")
                .with("BitOffset", channel.bits.start)
                .with("BitLength", channel.bits.len());
            let quality = channel.quality.map(|quality| {
                element("Quality")
                    .with("BitOffset", quality.bit_offset)
                    .with("Format", quality.format.name())
                    .with_some("OppositeDirection", quality.opposite_direction.then_some(true))
            });
            element("Channel").with("Number", channel.number).child(value).children(quality)
        });
        let items = data.items.iter().map(|item| self.data_item(item)).chain(channels);
        Some(list(name, items)?.with("Consistency", "All items consistency"))
    }

    fn data_item(&mut self, item: &DataItem) -> Element {
        let element = self.texts.reference("DataItem", &item.name);
        let bit = |(offset, name): &(u8, String)| {
            self.texts.reference("BitDataItem", name).with("BitOffset", offset)
        };
        element
            .with("DataType", item.data_type.name())
            .with_some("Length", item.data_type.length())
            .with_some("UseAsBits", (item.use_as_bits || !item.bits.is_empty()).then_some(true))
            .children(item.bits.iter().map(bit))
    }
}

fn has_choice(subslot: &Subslot) -> bool {
    (subslot.optional || subslot.submodules.len() > 1) && !is_system_defined(subslot)
}

pub(super) fn is_system_defined(subslot: &Subslot) -> bool {
    let address = Address { subslot: subslot.number, ..Address::default() };
    address.is_interface() || address.is_port()
}

pub(super) fn physical_subslots(module: &Module) -> Option<String> {
    let choices = module.subslots.iter().filter(|subslot| has_choice(subslot));
    Some(numbers(choices.map(|subslot| subslot.number))).filter(|list| !list.is_empty())
}
