//! Imports a GSDML of any schema version. Later versions only add to earlier ones, so one reader
//! serves all, and passes over what it does not know.

mod diagnosis;
mod error;
mod modules;
mod records;
mod submodules;
#[cfg(test)]
mod tests;
mod xml;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::Arc;

pub use error::Error;
use error::Result;
use xml::{Node, integer};

use super::Description;
use crate::model::ValueList;

/// The most bytes of a file.
pub const MAX_SIZE: usize = 64 << 20;
/// The most bytes of what is not shared, and what a small file can therefore multiply: records, ranges,
/// and the names of modules and signals.
const MAX_CONTENT: usize = 256 << 20;
const MAX_WARNINGS: usize = 100;

/// The vendor id and device id in a file, which is read no further.
pub fn identify(bytes: &[u8]) -> Result<(u16, u16)> {
    let node = parse(bytes, Some("DeviceIdentity"))?;
    ids(Some(&node).filter(|node| node.name() == "DeviceIdentity"))
}

/// Imports a file. Texts are in `language`, such as `de`, where the file has them so.
///
/// A faulty item is left out with a warning, so that it does not cost the rest of the catalogue.
pub fn read(bytes: &[u8], language: Option<&str>) -> Result<Description> {
    let root = parse(bytes, None)?;
    let (vendor_id, device_id) = ids(root.first("ProfileBody/DeviceIdentity"))?;
    let list = |path| root.all(&format!("ProfileBody/ApplicationProcess/{path}"));

    let translations = list("ExternalTextList/Language");
    let is_wanted = |node: &&&Node| {
        node.get("lang").zip(language).is_some_and(|(own, wanted)| own.eq_ignore_ascii_case(wanted))
    };
    let translated = translations.iter().filter(is_wanted).flat_map(|node| node.all("Text"));
    let texts = list("ExternalTextList/PrimaryLanguage/Text").into_iter().chain(translated);
    let texts = texts.filter_map(|node| node.get("TextId").zip(node.get("Value")));
    let texts = texts.filter(|(_, text)| !text.is_empty());
    let mut reader = Reader {
        texts: texts.map(|(id, text)| (id, text.into())).collect(),
        values: HashMap::new(),
        room: Cell::new(MAX_CONTENT),
        faults: RefCell::default(),
    };
    let values = list("ValueList/ValueItem").into_iter();
    let values = values.filter_map(|node| Some((node.get("ID")?, reader.value_list(node))));
    let values = Vec::from_iter(values);
    reader.values.extend(values.iter().cloned());

    let submodules = reader.each(list("SubmoduleList/*"), |node| reader.submodule(node, None))?;
    let pluggable = by_id(&submodules, |item| &item.id);
    let modules = list("ModuleList/ModuleItem");
    let modules = reader.each(modules, |node| reader.module(node, &pluggable).map(Arc::new))?;
    let useable = by_id(&modules, |item| &item.id);
    let access_points = reader
        .each(list("DeviceAccessPointList/DeviceAccessPointItem"), |node| {
            reader.access_point(node, &pluggable, &useable)
        })?;
    if access_points.is_empty() {
        let fault = reader.faults.take().pop().map(|(_, fault)| fault);
        return Err(fault.unwrap_or_else(|| root.faulty("has no DeviceAccessPointItem")));
    }
    let family = |name| root.string("ProfileBody/DeviceFunction/Family", name);
    Ok(Description {
        vendor_id,
        device_id,
        vendor: root.string("ProfileBody/DeviceIdentity/VendorName", "Value"),
        info: reader.text_at(&root, "ProfileBody/DeviceIdentity/InfoText"),
        family: family("MainFamily"),
        product_family: family("ProductFamily"),
        languages: translations.iter().filter_map(|node| Some(node.get("lang")?.into())).collect(),
        value_lists: values.into_iter().map(|(id, list)| (id.into(), list)).collect(),
        diagnoses: reader.diagnoses(list("ChannelDiagList/*"))?,
        unit_diagnoses: reader.each(list("UnitDiagTypeList/UnitDiagTypeItem"), |node| {
            Ok((node.required("UserStructureIdentifier", integer)?, reader.text_at(node, "Name")))
        })?,
        warnings: reader.warnings(),
        access_points,
        modules,
        submodules,
    })
}

fn parse(bytes: &[u8], wanted: Option<&str>) -> Result<Node> {
    if bytes.len() > MAX_SIZE {
        return Err(Error::Limit("64 MiB"));
    }
    match pnrt_text::decode_xml(bytes) {
        Ok(text) => xml::parse(&text, wanted),
        // That a file is something else, or is cut off, says more than its encoding.
        Err(error @ pnrt_text::Error::Malformed { .. }) => {
            let other = xml::parse(&pnrt_text::decode_lossy(bytes), None).err();
            let says_more = |it: &Error| it.is_foreign() || matches!(it, Error::CutOff { .. });
            Err(other.filter(says_more).unwrap_or(Error::Encoding(error)))
        }
        Err(error) => Err(Error::Encoding(error)),
    }
}

fn ids(identity: Option<&Node>) -> Result<(u16, u16)> {
    let identity = identity.filter(|node| node.get("VendorID").or(node.get("DeviceID")).is_some());
    let node = identity.ok_or(Error::OtherXml("another kind of ISO 15745 profile".into()))?;
    Ok((node.required("VendorID", integer)?, node.required("DeviceID", integer)?))
}

type ById<T> = HashMap<String, Arc<T>>;

fn by_id<T>(items: &[Arc<T>], id: impl Fn(&T) -> &String) -> ById<T> {
    items.iter().rev().map(|item| (id(item).clone(), item.clone())).collect()
}

/// What items refer to, and what was wrong with them.
struct Reader<'a> {
    texts: HashMap<&'a str, Arc<str>>,
    values: HashMap<&'a str, ValueList>,
    /// What is left of [`MAX_CONTENT`].
    room: Cell<usize>,
    /// Each with the name of the element that was left out for it.
    faults: RefCell<Vec<(Box<str>, Error)>>,
}

impl Reader<'_> {
    /// What `read` makes of each node, without the faulty ones.
    fn each<T>(&self, nodes: Vec<&Node>, read: impl Fn(&Node) -> Result<T>) -> Result<Vec<T>> {
        let sound = nodes.into_iter().filter_map(|node| match read(node) {
            Err(fault @ Error::Faulty { .. }) => {
                self.faults.borrow_mut().push((node.name().into(), fault));
                None
            }
            other => Some(other),
        });
        sound.collect()
    }

    fn warnings(&self) -> Vec<String> {
        let faults = self.faults.take();
        let more = faults.len().saturating_sub(MAX_WARNINGS);
        let warnings = faults.into_iter().take(MAX_WARNINGS).map(|(name, fault)| match fault {
            Error::Faulty { line, cause } => {
                format!("line {line}: {cause}, so the {name:.60} is left out")
            }
            other => other.to_string(),
        });
        warnings.chain((more > 0).then(|| format!("{more} more items are left out"))).collect()
    }

    /// Takes `bytes` of what the description may hold.
    fn spend(&self, bytes: usize) -> Result<()> {
        let room = self.room.get().checked_sub(bytes);
        self.room.set(room.ok_or(Error::Limit("256 MiB of names and records"))?);
        Ok(())
    }

    /// The text that `node` refers to, or its TextId if the file lacks it.
    fn text(&self, node: &Node) -> Arc<str> {
        let id = node.get("TextId").unwrap_or_default();
        self.texts.get(id).cloned().unwrap_or_else(|| id.into())
    }

    /// A name that devices and taps copy again, and that therefore counts each time.
    fn copy(&self, name: &str) -> Result<String> {
        self.spend(name.len() + size_of::<String>())?;
        Ok(name.into())
    }

    /// The text of the element at `path`, or nothing.
    fn text_at(&self, node: &Node, path: &str) -> Arc<str> {
        node.first(path).map(|node| self.text(node)).unwrap_or_default()
    }
}
