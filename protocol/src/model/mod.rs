//! What a device is and offers. The same model answers Connect and writes the GSDML.

mod data_type;
mod io;
mod record;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

pub use data_type::{Coding, DataType, Number};
pub use io::{Channel, DataItem, Direction, IoData, Quality, QualityFormat};
pub use record::{Field, FieldType, ParameterRecord, ValueList};

/// The API of the encoder profile.
pub const ENCODER_API: u32 = 0x3D00;
/// The most bytes of IO data and status that one cyclic frame carries.
pub const MAX_IO_DATA: usize = 1440;
/// The subslot of the interface submodule, in slot 0.
pub const INTERFACE_SUBSLOT: u16 = 0x8000;
/// The subslot of the one port, in slot 0.
pub const PORT_SUBSLOT: u16 = 0x8001;

/// An IO-Device with everything that a controller may choose from.
#[derive(Clone, Debug, PartialEq)]
pub struct DeviceModel {
    /// Who made it and what it is called.
    pub identity: Identity,
    /// What it promises controllers.
    pub limits: Limits,
    /// In ascending order, starting with the access point in slot 0.
    pub slots: Vec<Slot>,
}

/// What a device promises in its GSDML, and holds controllers to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The shortest cycle, in units of 31.25 µs.
    pub min_device_interval: u16,
    /// How many controllers may exchange data at once. As many tools may have device access.
    pub controllers: u16,
}

impl Default for Limits {
    fn default() -> Self {
        Self { min_device_interval: 8, controllers: 4 }
    }
}

/// What DCP, I&M0 and the GSDML say about the product.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    /// VendorID, assigned by PI.
    pub vendor_id: u16,
    /// DeviceID, assigned by the vendor.
    pub device_id: u16,
    /// The vendor's name.
    pub vendor: String,
    /// The product's name, also DCP's DeviceVendorValue.
    pub product: String,
    /// At most 20 visible ASCII characters.
    pub order_id: String,
    /// At most 16 visible ASCII characters; empty stands for the MAC address.
    pub serial_number: String,
    /// IM_Hardware_Revision.
    pub hardware_revision: u16,
    /// Functional enhancement, bug fix and internal change.
    pub software_revision: [u8; 3],
}

impl Identity {
    /// The software revision as engineering tools show it.
    pub fn software_release(&self) -> String {
        let [major, minor, patch] = self.software_revision;
        format!("V{major}.{minor}.{patch}")
    }
}

/// A slot and the modules that it takes.
#[derive(Clone, Debug, PartialEq)]
pub struct Slot {
    /// SlotNumber.
    pub number: u16,
    /// Never empty; the first is plugged until a controller asks for another.
    pub modules: Vec<Arc<Module>>,
    /// Whether it is empty instead, until a controller asks for a module.
    pub optional: bool,
}

impl Slot {
    /// What is plugged before any controller has chosen.
    pub fn default_module(&self) -> Option<&Arc<Module>> {
        self.modules.first().filter(|_| !self.optional)
    }
}

/// A module and its subslots.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Module {
    /// ModuleIdentNumber.
    pub ident: u32,
    /// The idents of modules that it can stand in for.
    pub substitutes: Vec<u32>,
    /// I&M0's profile id and profile specific type, unless it is plain IO.
    pub profile: Option<(u16, u16)>,
    /// The name in an engineering tool's catalogue.
    pub name: String,
    /// In ascending order.
    pub subslots: Vec<Subslot>,
}

/// A subslot and the submodules that it takes.
#[derive(Clone, Debug, PartialEq)]
pub struct Subslot {
    /// SubslotNumber.
    pub number: u16,
    /// Never empty; the first is plugged until a controller asks for another.
    pub submodules: Vec<Arc<Submodule>>,
    /// Whether it is empty instead, until a controller asks for a submodule.
    pub optional: bool,
}

impl Subslot {
    /// A subslot that takes one submodule only.
    pub fn fixed(number: u16, submodule: Submodule) -> Self {
        Self::new(number, vec![Arc::new(submodule)])
    }

    /// A subslot that takes one of `submodules`, the first by default.
    pub fn new(number: u16, submodules: Vec<Arc<Submodule>>) -> Self {
        Self { number, submodules, optional: false }
    }

    /// What is plugged before any controller has chosen.
    pub fn default_submodule(&self) -> Option<&Arc<Submodule>> {
        self.submodules.first().filter(|_| !self.optional)
    }
}

/// A submodule: the provider and consumer of one telegram.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Submodule {
    /// The application process that it belongs to.
    pub api: u32,
    /// SubmoduleIdentNumber.
    pub ident: u32,
    /// The idents of submodules that it can stand in for.
    pub substitutes: Vec<u32>,
    /// The name in an engineering tool's catalogue.
    pub name: String,
    /// Device to controller.
    pub input: IoData,
    /// Controller to device.
    pub output: IoData,
    /// What its outputs are while the controller's are invalid; `None` if the controller chooses.
    pub fixed_substitute: Option<Substitute>,
    /// Parameter records.
    pub records: Vec<ParameterRecord>,
    /// Whether its data items are the user's own.
    pub is_free_form: bool,
    /// Whether it may send process alarms.
    pub process_alarms: bool,
    /// What its error types mean, as far as the standard does not say.
    pub diagnosis_texts: Vec<DiagnosisText>,
}

impl Submodule {
    /// The data of one direction.
    pub fn data(&self, direction: Direction) -> &IoData {
        match direction {
            Direction::Input => &self.input,
            Direction::Output => &self.output,
        }
    }

    /// The parameter record with that index.
    pub fn record(&self, index: u16) -> Option<&ParameterRecord> {
        self.records.iter().find(|record| record.index == index)
    }

    /// Its own text for a ChannelErrorType.
    pub fn diagnosis_text(&self, error_type: u16) -> Option<&DiagnosisText> {
        self.diagnosis_texts.iter().find(|text| text.error_type == error_type)
    }
}

/// What outputs are while the controller's data are invalid.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Substitute {
    /// All bits are 0.
    #[default]
    Zero,
    /// They keep the last valid data.
    LastValue,
    /// They take these data.
    Replacement(Vec<u8>),
}

/// What an engineering tool shows for a ChannelErrorType.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiagnosisText {
    /// The profile that defines the type, or `None` for the vendor.
    pub api: Option<u32>,
    /// ChannelErrorType.
    pub error_type: u16,
    /// What has happened.
    pub name: Arc<str>,
    /// What to do about it; may be empty.
    pub help: Arc<str>,
}

/// Where a submodule sits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    /// API.
    pub api: u32,
    /// SlotNumber.
    pub slot: u16,
    /// SubslotNumber.
    pub subslot: u16,
}

impl Address {
    /// The port that is the network interface.
    pub const PORT: Self = Self { api: 0, slot: 0, subslot: PORT_SUBSLOT };

    /// Whether the interface submodule belongs here.
    pub fn is_interface(self) -> bool {
        self.subslot == INTERFACE_SUBSLOT
    }

    /// Whether a port submodule belongs here.
    pub fn is_port(self) -> bool {
        (PORT_SUBSLOT..=0x80FF).contains(&self.subslot)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.subslot {
            0x8000.. => write!(f, "slot {} subslot {:#x}", self.slot, self.subslot)?,
            _ => write!(f, "slot {} subslot {}", self.slot, self.subslot)?,
        }
        match self.api {
            0 => Ok(()),
            api => write!(f, " (API {api:#x})"),
        }
    }
}

/// A submodule that is in its subslot now.
#[derive(Clone, Debug, PartialEq)]
pub struct Plugged {
    /// Where it is.
    pub address: Address,
    /// The module around it.
    pub module: Arc<Module>,
    /// The submodule itself.
    pub submodule: Arc<Submodule>,
}

impl Plugged {
    /// `submodule` of `module`, in the given slot and subslot.
    pub fn new(slot: u16, module: &Arc<Module>, subslot: u16, submodule: &Arc<Submodule>) -> Self {
        Self {
            address: Address { api: submodule.api, slot, subslot },
            module: module.clone(),
            submodule: submodule.clone(),
        }
    }

    /// Whether it holds the I&M records of its module, as the module's first submodule does.
    pub fn carries_im(&self) -> bool {
        self.module.subslots.first().is_some_and(|first| first.number == self.address.subslot)
    }

    /// `module` in `slot`, with the default of each of its subslots.
    pub fn defaults(slot: u16, module: &Arc<Module>) -> impl Iterator<Item = Self> {
        module.subslots.iter().filter_map(move |subslot| {
            Some(Self::new(slot, module, subslot.number, subslot.default_submodule()?))
        })
    }
}

impl DeviceModel {
    /// What is plugged before any controller has chosen, by slot and subslot.
    pub fn default_plugged(&self) -> Vec<Plugged> {
        let modules = self.slots.iter().filter_map(|s| Some((s.number, s.default_module()?)));
        modules.flat_map(|(slot, module)| Plugged::defaults(slot, module)).collect()
    }

    /// The diagnosis texts of all submodules, each error type once.
    pub fn diagnosis_texts(&self) -> impl Iterator<Item = &DiagnosisText> {
        let subslots =
            self.slots.iter().flat_map(|slot| &slot.modules).flat_map(|module| &module.subslots);
        let texts = subslots
            .flat_map(|subslot| &subslot.submodules)
            .flat_map(|submodule| &submodule.diagnosis_texts);
        texts
            .map(|text| ((text.api, text.error_type), text))
            .collect::<BTreeMap<_, _>>()
            .into_values()
    }

    /// The slot with that number.
    pub fn slot(&self, number: u16) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.number == number)
    }
}

impl Module {
    /// Whether it follows the encoder profile.
    pub fn is_encoder(&self) -> bool {
        let mut submodules = self.subslots.iter().flat_map(|subslot| &subslot.submodules);
        submodules.any(|submodule| submodule.api == ENCODER_API)
    }

    /// The usual device access point: its own submodule, the interface and one port.
    pub fn access_point(name: &str) -> Self {
        let subslot = |number, ident, name: &str| {
            Subslot::fixed(number, Submodule { ident, name: name.into(), ..Submodule::default() })
        };
        Self {
            ident: 1,
            name: name.into(),
            subslots: vec![
                subslot(1, 1, name),
                subslot(INTERFACE_SUBSLOT, 0x8000, "X1"),
                subslot(PORT_SUBSLOT, 0x8001, "X1 P1"),
            ],
            ..Self::default()
        }
    }
}
