//! Writes a device's GSDML (schema V2.35) from the model that also answers Connect.

mod access_point;
mod element;
mod items;
mod records;

use element::{Element, element, list};
use items::{Items, catalogue};

use crate::model::{DeviceModel, DiagnosisText};

const NAMESPACE: &str = "http://www.profibus.com/GSDML/2003/11/DeviceProfile";
/// The picture that engineering tools show for the device: a square wave of 70 by 40 pixels.
const ICON: &[u8] = include_bytes!("icon.bmp");

/// A file for an engineering tool.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct File {
    /// Its standard name, which tools rely on.
    pub name: String,
    /// Its content.
    pub content: Vec<u8>,
}

/// The GSDML and its icon. `station` is the name that a tool proposes, and `date` is `YYYYMMDD`.
pub fn files(model: &DeviceModel, station: &str, date: &str) -> [File; 2] {
    let identity = &model.identity;
    let in_name = |text: &str| text.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let (vendor, product) = (in_name(&identity.vendor), in_name(&identity.product));
    let icon = format!("GSDML-{:04X}-{:04X}-{product}", identity.vendor_id, identity.device_id);
    let root = element("ISO15745Profile")
        .with("xmlns", NAMESPACE)
        .with("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
        .with("xsi:schemaLocation", format!("{NAMESPACE} ..\\xsd\\GSDML-DeviceProfile-v2.35.xsd"))
        .child(header())
        .child(body(model, station, &icon));
    [
        File {
            name: format!("GSDML-V2.35-{vendor}-{product}-{date}.xml"),
            content: root.into_document(),
        },
        File { name: format!("{icon}.bmp"), content: ICON.into() },
    ]
}

/// The same in every GSDML, as ISO 15745 fixes it.
fn header() -> Element {
    let field = |(name, text)| element(name).text(text);
    let profile = [
        ("ProfileIdentification", "PROFINET Device Profile"),
        ("ProfileRevision", "1.00"),
        ("ProfileName", "Device Profile for PROFINET Devices"),
        ("ProfileSource", "PROFIBUS Nutzerorganisation e. V. (PNO)"),
        ("ProfileClassID", "Device"),
    ];
    let reference =
        [("ISO15745Part", "4"), ("ISO15745Edition", "1"), ("ProfileTechnology", "GSDML")];
    element("ProfileHeader")
        .children(profile.map(field))
        .child(element("ISO15745Reference").children(reference.map(field)))
}

fn body(model: &DeviceModel, station: &str, icon: &str) -> Element {
    let identity = &model.identity;
    let mut items = Items::default();
    let device = element("DeviceIdentity")
        .with("VendorID", format!("0x{:04X}", identity.vendor_id))
        .with("DeviceID", format!("0x{:04X}", identity.device_id))
        .child(items.texts.reference("InfoText", &identity.product))
        .child(element("VendorName").with("Value", &identity.vendor));
    let family = element("Family")
        .with("MainFamily", main_family(model))
        .with("ProductFamily", &identity.product);

    let access_point = model.slot(0).and_then(|slot| slot.modules.first());
    let access_point = access_point.map(|module| items.access_point(model, module, station));
    let modules: Vec<_> =
        catalogue(model).iter().map(|entry| items.module(entry, &identity.order_id)).collect();
    let diagnosis: Vec<_> =
        model.diagnosis_texts().map(|text| diagnosis_item(&mut items, text)).collect();
    let graphic =
        element("GraphicItem").with("ID", access_point::ICON_ID).with("GraphicFile", icon);
    let values = items.value_list();
    let process = element("ApplicationProcess")
        .children(list("DeviceAccessPointList", access_point))
        .children(list("ModuleList", modules))
        .children(list("SubmoduleList", items.submodules.into_values()))
        .children(values)
        .children(list("ChannelDiagList", diagnosis))
        .children(list("GraphicsList", [graphic]))
        .child(items.texts.finish());
    element("ProfileBody").children([device, element("DeviceFunction").child(family), process])
}

/// The folder of an engineering tool's catalogue.
fn main_family(model: &DeviceModel) -> &'static str {
    let modules = catalogue(model);
    let only_encoders =
        !modules.is_empty() && modules.iter().all(|entry| entry.module.is_encoder());
    if only_encoders { "Encoders" } else { "I/O" }
}

fn diagnosis_item(items: &mut Items, text: &DiagnosisText) -> Element {
    let item = match text.api {
        Some(api) => element("ProfileChannelDiagItem").with("API", api),
        None => element("ChannelDiagItem"),
    };
    let help = (!text.help.is_empty()).then(|| items.texts.reference("Help", &text.help));
    item.with("ErrorType", text.error_type)
        .child(items.texts.reference("Name", &text.name))
        .children(help)
}
