//! What the bytes of a submodule mean: by a profile's telegram, or by the device's GSDML.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use pnrt_profiles::encoder::{self, Telegram};
use pnrt_protocol::gsdml;
use pnrt_protocol::model::{self, Address, DataItem, Direction, IoData};
use pnrt_protocol::observer::{Connection, Submodule};
use pnrt_protocol::wire::diagnosis::Diagnosis;

use crate::signals::{Signal, signals};

pub(crate) const DIRECTIONS: [Direction; 2] = [Direction::Input, Direction::Output];
/// The most choices that are remembered, and the most warnings.
const MAX_ENTRIES: usize = 256;

/// VendorID and DeviceID.
type Ids = (u16, u16);
type Choose = dyn Fn(Ids, &[u32]) -> Result<Gsdml, String> + Send;
type Choices = HashMap<(Ids, Vec<u32>), Option<Gsdml>>;

/// The GSDML that was chosen for a device.
#[derive(Clone, Debug)]
pub struct Gsdml {
    /// Its file.
    pub path: String,
    /// Why this one.
    pub reason: String,
    /// Its content.
    pub content: Arc<gsdml::Description>,
}

/// Knows the submodules of devices; by default only the profiles' telegrams.
#[derive(Default)]
pub struct Catalog {
    choose: Option<Box<Choose>>,
    choices: RefCell<Choices>,
    warnings: RefCell<BTreeSet<String>>,
}

/// What is known of a submodule. What is not is empty.
#[derive(Debug, Default)]
pub struct Description {
    /// The name of its module.
    pub module: String,
    /// Its own name.
    pub name: String,
    /// Its inputs and its outputs.
    pub data: [IoData; 2],
    /// The values in both.
    pub signals: [Vec<Signal>; 2],
    /// The encoder telegram that it is.
    pub telegram: Option<&'static Telegram>,
    /// Its entry in the GSDML.
    pub item: Option<Arc<model::Submodule>>,
}

impl Catalog {
    /// `choose` finds the GSDML for a device with these module idents, or says why there is none.
    pub fn new(choose: impl Fn(Ids, &[u32]) -> Result<Gsdml, String> + Send + 'static) -> Self {
        Self { choose: Some(Box::new(choose)), ..Self::default() }
    }

    /// What was looked for in vain.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.borrow().iter().cloned().collect()
    }

    /// The GSDML that describes a connection's device.
    pub fn gsdml(&self, connection: &Connection) -> Option<Gsdml> {
        let idents =
            BTreeSet::from_iter(connection.submodules().iter().map(|one| one.module_ident));
        self.choice(connection.ids().filter(|_| !idents.is_empty())?, Vec::from_iter(idents))
    }

    /// The vendor's text for a diagnosis, with that for its extended type.
    pub fn diagnosis(&self, ids: Ids, address: Address, diagnosis: &Diagnosis) -> Option<String> {
        let content = self.choice(ids, Vec::new())?.content;
        let text =
            |extended| Some(&*content.diagnosis(address.api, diagnosis.error_type, extended)?.name);
        let detail = diagnosis.extended.and_then(|(extended, _)| text(Some(extended)));
        let texts = Vec::from_iter([text(None), detail].into_iter().flatten());
        (!texts.is_empty()).then(|| texts.join(": "))
    }

    /// What the vendor says to do about a diagnosis.
    pub fn help(&self, ids: Ids, address: Address, diagnosis: &Diagnosis) -> Option<String> {
        let content = self.choice(ids, Vec::new())?.content;
        let help = |extended| content.diagnosis(address.api, diagnosis.error_type, extended);
        let detail = help(diagnosis.extended.map(|it| it.0)).filter(|it| !it.help.is_empty());
        Some(detail.or(help(None))?.help.to_string())
    }

    /// One for each submodule. Signals are given only where their lengths are those on the wire.
    pub fn describe(&self, connection: &Connection) -> Vec<Description> {
        let gsdml = self.gsdml(connection);
        let describe = |submodule: &Submodule| {
            let mut description =
                gsdml.as_ref().and_then(|gsdml| self.look_up(gsdml, submodule)).unwrap_or_default();
            if let Some((telegram, data)) = telegram(submodule) {
                description.name = format!("Standard telegram {}", telegram.number);
                (description.data, description.telegram) = (data, Some(telegram));
            }
            description.signals = description.data.each_ref().map(signals);
            description
        };
        connection.submodules().iter().map(describe).collect()
    }

    fn look_up(&self, gsdml: &Gsdml, submodule: &Submodule) -> Option<Description> {
        let Submodule { address, module_ident, ident, .. } = *submodule;
        let Some(found) = gsdml.content.find(address, module_ident, ident, lengths(submodule))
        else {
            if lengths(submodule) != [0, 0] {
                let what = format!("submodule {ident:#010x} of module {module_ident:#010x}");
                self.warn(format!("{}: it lacks {what} with the lengths on the wire; add the GSDML that the project uses", gsdml.path));
            }
            return None;
        };
        let item = &found.submodule.submodule;
        Some(Description {
            module: found.module.name.clone(),
            name: item.name.clone(),
            data: DIRECTIONS.map(|direction| item.data(direction).clone()),
            item: Some(item.clone()),
            ..Description::default()
        })
    }

    fn choice(&self, ids: Ids, idents: Vec<u32>) -> Option<Gsdml> {
        let (choose, mut choices) = (self.choose.as_ref()?, self.choices.borrow_mut());
        if choices.len() >= MAX_ENTRIES {
            choices.clear();
        }
        let entry = choices.entry((ids, idents));
        entry
            .or_insert_with_key(|(ids, idents)| {
                choose(*ids, idents).map_err(|why| self.warn(why)).ok()
            })
            .clone()
    }

    fn warn(&self, warning: String) {
        let mut warnings = self.warnings.borrow_mut();
        if warnings.len() < MAX_ENTRIES {
            warnings.insert(warning);
        }
    }
}

fn lengths(submodule: &Submodule) -> [usize; 2] {
    DIRECTIONS.map(|direction| submodule.data_object(direction).length)
}

/// The encoder telegram that API and ident name, and its inputs and outputs.
fn telegram(submodule: &Submodule) -> Option<(&'static Telegram, [IoData; 2])> {
    let number =
        submodule.ident.try_into().ok().filter(|_| submodule.address.api == encoder::API)?;
    let telegram = Telegram::find(number)?;
    let data: [IoData; 2] = DIRECTIONS.map(|direction| {
        let signals = telegram.signals(direction).iter();
        signals.map(|signal| DataItem::new(signal.name(), signal.data_type())).collect()
    });
    (data.each_ref().map(IoData::length) == lengths(submodule)).then_some((telegram, data))
}
