//! The device access point: what the device as a whole can do.

use super::element::{Element, element, list};
use super::items::{Entry, Items, catalogue, hex, is_system_defined, numbers, physical_subslots};
use crate::model::{
    DeviceModel, INTERFACE_SUBSLOT, Limits, MAX_IO_DATA, Module, ParameterRecord, Submodule,
};

pub(super) const ICON_ID: &str = "IDG_1";

const ID: &str = "IDD_1";
const REDUCTION_RATIOS: &str = "1 2 4 8 16 32 64 128 256 512";
/// 10, 100 and 1000 Mbit/s over copper, full duplex.
const MAU_TYPES: [u16; 3] = [11, 16, 30];

/// From the start of the process; a device that offers Hello has to name such a time.
const READY_MS: u16 = 1000;

impl Items {
    pub(super) fn access_point(
        &mut self,
        model: &DeviceModel,
        module: &Module,
        station: &str,
    ) -> Element {
        let DeviceModel { identity, limits, slots } = model;
        let value = |name, value: &str| element(name).with("Value", value);
        let info = self
            .module_info(&identity.product, &module.name)
            .child(value("VendorName", &identity.vendor))
            .child(value("OrderNumber", &identity.order_id))
            .child(value("HardwareRelease", &identity.hardware_revision.to_string()))
            .child(value("SoftwareRelease", &identity.software_release()));
        // TIA Portal insists on this element. It says what the device is built for, not what was tested.
        let classes = element("CertificationInfo")
            .with("ConformanceClass", "B")
            .with("ApplicationClass", "")
            .with("NetloadClass", "I");
        let lengths = element("IOConfigData")
            .with("MaxInputLength", MAX_IO_DATA)
            .with("MaxOutputLength", MAX_IO_DATA);
        let system = module.subslots.iter().filter(|subslot| is_system_defined(subslot));
        let system: Vec<_> = system
            .flat_map(|subslot| {
                subslot.submodules.first().map(|submodule| (subslot.number, submodule))
            })
            .map(|(number, submodule)| match number {
                INTERFACE_SUBSLOT => self.interface(submodule, limits),
                _ => self.port(number, submodule),
            })
            .collect();
        let icon = element("GraphicItemRef")
            .with("Type", "DeviceSymbol")
            .with("GraphicItemTarget", ICON_ID);
        let last_slot = slots.last().map_or(0, |slot| slot.number).max(1);
        let label = station.split('.').next().filter(|label| !label.is_empty());
        element("DeviceAccessPointItem")
            .with("ID", ID)
            .with("PNIO_Version", "V2.35")
            .with("PhysicalSlots", format!("0..{last_slot}"))
            .with("FixedInSlots", 0)
            .with_some("PhysicalSubslots", physical_subslots(module))
            .with("ModuleIdentNumber", hex(module.ident))
            .with("MinDeviceInterval", limits.min_device_interval)
            .with("DNS_CompatibleName", label.unwrap_or("pnrt"))
            .with("ObjectUUID_LocalIndex", 1)
            .with("NameOfStationNotTransferable", false)
            .with("PowerOnToCommReady", READY_MS)
            .with("MultipleWriteSupported", true)
            .with("MaxSupportedRecordSize", ParameterRecord::MAX_LENGTH)
            .with("SharedDeviceSupported", limits.controllers > 1)
            .with("DeviceAccessSupported", true)
            .with("NumberOfDeviceAccessAR", limits.controllers)
            .with("IO_SupervisorSupported", true)
            .with("CheckDeviceID_Allowed", true)
            .with("LLDP_NoD_Supported", true)
            .with("ResetToFactoryModes", "1..4 8")
            .with("AdaptsRealIdentification", true)
            .children([info, classes, lengths])
            .children(useable_modules(model))
            .children(self.virtual_submodules(ID, module))
            .children(list("SystemDefinedSubmoduleList", system))
            .child(element("Graphics").child(icon))
            .children(self.useable_submodules(ID, module))
    }

    fn system_item(&mut self, name: &'static str, subslot: u16, submodule: &Submodule) -> Element {
        let item =
            self.texts.reference(name, &submodule.name).with("ID", format!("{ID}_{subslot}"));
        item.with("SubslotNumber", subslot).with("SubmoduleIdentNumber", hex(submodule.ident))
    }

    fn interface(&mut self, submodule: &Submodule, limits: &Limits) -> Element {
        // Every device has to offer the send clock of 1 ms, whatever its shortest cycle.
        let clocks = (0..8)
            .map(|power| 1 << power)
            .filter(|&clock| clock >= limits.min_device_interval.min(32));
        let timing = element("TimingProperties")
            .with("SendClock", numbers(clocks))
            .with("ReductionRatio", REDUCTION_RATIOS);
        // An S7-1200 project refuses a device that offers the advanced start-up only.
        let relations = element("ApplicationRelations")
            .with("StartupMode", "Legacy;Advanced")
            .with("NumberOfAR", limits.controllers);
        let signal = self.texts.reference(
            "DCP_FlashOnceSignalUnit",
            "A line in the log, and the LED if one is configured",
        );
        self.system_item("InterfaceSubmoduleItem", INTERFACE_SUBSLOT, submodule)
            .with("SupportedRT_Classes", "RT_CLASS_1")
            .with("SupportedProtocols", "SNMP;LLDP")
            .with("DCP_HelloSupported", true)
            .with("PTP_BoundarySupported", true)
            .with("DCP_BoundarySupported", true)
            .with("PDEV_CombinedObjectSupported", true)
            .child(element("General").child(signal))
            .children(self.records(submodule))
            .child(relations.child(timing))
    }

    fn port(&mut self, subslot: u16, submodule: &Submodule) -> Element {
        let mau_types = MAU_TYPES.map(|mau_type| element("MAUTypeItem").with("Value", mau_type));
        self.system_item("PortSubmoduleItem", subslot, submodule)
            .with("MAUTypes", numbers(MAU_TYPES))
            .with("LinkStateDiagnosisCapability", "Up")
            .with("CheckMAUTypeSupported", true)
            .with("CheckMAUTypeDifferenceSupported", true)
            .children(self.records(submodule))
            .children(list("MAUTypeList", mau_types))
    }
}

/// Where each module may go, and where it is by default.
fn useable_modules(model: &DeviceModel) -> Option<Element> {
    let reference = |Entry { id, allowed, used, .. }| {
        let reference = element("ModuleItemRef")
            .with("ModuleItemTarget", id)
            .with("AllowedInSlots", numbers(allowed));
        reference.with_some("UsedInSlots", (!used.is_empty()).then(|| numbers(used)))
    };
    list("UseableModules", catalogue(model).into_iter().map(reference))
}
