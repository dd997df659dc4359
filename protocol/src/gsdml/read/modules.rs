//! Access points and modules, and where their parts go.

use std::sync::Arc;

use super::xml::{Node, integer};
use super::{ById, Reader, Result};
use crate::gsdml::{AccessPoint, ItemRef, ModuleItem, Numbers, SubmoduleItem};
use crate::model::INTERFACE_SUBSLOT;

impl Reader<'_> {
    pub(super) fn access_point(
        &self,
        node: &Node,
        submodules: &ById<SubmoduleItem>,
        modules: &ById<ModuleItem>,
    ) -> Result<AccessPoint> {
        let slots = node.numbers("PhysicalSlots")?.unwrap_or_default();
        Ok(AccessPoint {
            module: self.module(node, submodules)?,
            slot: node.numbers("FixedInSlots")?.and_then(|slots| slots.iter().next()).unwrap_or(0),
            station_name: node.get("DNS_CompatibleName").unwrap_or_default().into(),
            min_device_interval: node.optional("MinDeviceInterval", integer)?.unwrap_or(32),
            modules: self.each(node.all("UseableModules/ModuleItemRef"), |node| {
                self.reference(node, "ModuleItemTarget", modules, "Slots", &slots)
            })?,
            slots,
        })
    }

    pub(super) fn module(
        &self,
        node: &Node,
        pluggable: &ById<SubmoduleItem>,
    ) -> Result<ModuleItem> {
        let id = node.required("ID", |id| Some(id.to_owned()))?;
        let ident = node.required("ModuleIdentNumber", integer)?;
        let name = self.copy(&self.text_at(node, "ModuleInfo/Name"))?;
        let built_in =
            [node.all("VirtualSubmoduleList/*"), node.all("SystemDefinedSubmoduleList/*")];
        let mut submodules = self.each(built_in.concat(), |node| {
            let usual = match node.name() {
                "InterfaceSubmoduleItem" => INTERFACE_SUBSLOT,
                _ => 1,
            };
            let fixed = node.numbers("FixedInSubslots")?.or(node.numbers("SubslotNumber")?);
            let fixed = fixed.unwrap_or(usual.into());
            let item = self.submodule(node, Some(&name))?;
            Ok(ItemRef { item, allowed: fixed.clone(), default: fixed.clone(), fixed })
        })?;
        let subslots = node.numbers("PhysicalSubslots")?.unwrap_or_default();
        submodules.extend(self.each(node.all("UseableSubmodules/SubmoduleItemRef"), |node| {
            self.reference(node, "SubmoduleItemTarget", pluggable, "Subslots", &subslots)
        })?);
        Ok(ModuleItem {
            id,
            ident,
            name,
            info: self.text_at(node, "ModuleInfo/InfoText"),
            order_number: node.string("ModuleInfo/OrderNumber", "Value"),
            hardware_release: node.string("ModuleInfo/HardwareRelease", "Value"),
            software_release: node.string("ModuleInfo/SoftwareRelease", "Value"),
            submodules,
        })
    }

    /// A ModuleItemRef or SubmoduleItemRef. One that names no `places` may go in all `physical` ones.
    fn reference<T>(
        &self,
        node: &Node,
        target: &str,
        items: &ById<T>,
        places: &str,
        physical: &Numbers,
    ) -> Result<ItemRef<T>> {
        let id = node.get(target).unwrap_or_default();
        let missing = || node.faulty(format_args!("refers to \"{id:.60}\", which is missing"));
        let item = items.get(id).map(Arc::clone).ok_or_else(missing)?;
        let list = |how| node.numbers(&format!("{how}In{places}"));
        let fixed = list("Fixed")?.unwrap_or_default();
        let default = list("Used")?.unwrap_or_default().union(&fixed);
        let allowed = match list("Allowed")? {
            Some(allowed) => allowed.union(&default),
            None if fixed.is_empty() => physical.union(&default),
            None => default.clone(),
        };
        self.spend(allowed.ranges().count() * size_of::<u64>())?;
        Ok(ItemRef { item, allowed, default, fixed })
    }
}
