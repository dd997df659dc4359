//! What the settings of all profiles build on.
//!
//! Settings are structs that serde fills. Their JSON Schema is derived from them, and a file is held
//! against it first, so a conversion finds the right types, words and `schemars` ranges. It checks
//! only what depends on other keys. Each field is an `Option`, so that [`Default`] can begin a builder.

mod invalid;
mod occupancy;

use std::fmt::Display;
use std::ops::RangeInclusive;

pub use invalid::{Invalid, Result, Step};
pub use occupancy::{Idents, Size};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::PluggableModule;

/// The most entries of a list that each cycle goes through.
pub const MAX_ENTRIES: usize = 256;

/// The keys that a `[[module]]` of one profile has, beside `slot`, `type`, `name` and `alternative`.
pub trait ModuleConfig: DeserializeOwned + JsonSchema + 'static {
    /// The words for it in the key `type`.
    const TYPES: &[&str];

    /// What such modules of one station have in common while they are made; usually `()`.
    type Shared: Default;

    /// The module that these keys describe.
    fn module(&self, common: CommonKeys<'_>, shared: &mut Self::Shared) -> Result<PluggableModule>;

    /// Checks how the modules refer to each other, once all are made. The path of an error begins
    /// with the [index](CommonKeys::index) of a module.
    fn check_references(_: &Self::Shared) -> Result<()> {
        Ok(())
    }
}

/// What every `[[module]]` says.
#[derive(Clone, Copy, Debug)]
pub struct CommonKeys<'a> {
    /// How many modules come before it in the file.
    pub index: usize,
    /// Its slot.
    pub slot: u16,
    /// One of the [`ModuleConfig::TYPES`].
    pub module_type: &'a str,
    /// What the user calls it.
    pub name: Option<&'a str>,
}

/// The value of a `key` that has to be there. `example` shows one.
pub fn required<T>(key: &str, value: Option<T>, example: &str) -> Result<T> {
    value.ok_or_else(|| Invalid::missing(key, example))
}

/// Converts the value of a `key` that may be missing.
pub fn optional<T, U>(
    key: &str,
    value: Option<T>,
    convert: impl FnOnce(T) -> Result<U>,
) -> Result<Option<U>> {
    value.map(convert).transpose().map_err(|invalid| invalid.at(key))
}

/// Converts each item of the list under `key`.
pub fn each<'a, T, U>(
    key: &str,
    list: &'a Option<Vec<T>>,
    mut convert: impl FnMut(&'a T) -> Result<U>,
) -> Result<Vec<U>> {
    let items = list.iter().flatten().enumerate();
    items.map(|(index, item)| convert(item).map_err(|it| it.at(index).at(key))).collect()
}

/// Refuses a `key` that `is_misplaced`, since it is only for some `others`.
pub fn only_for(key: &str, is_misplaced: bool, others: &str) -> Result<()> {
    match is_misplaced {
        true => Err(Invalid::key(key, format!("is only for {others}"), "remove it")),
        false => Ok(()),
    }
}

/// Checks a whole number.
pub fn whole<T: PartialOrd + Display>(value: T, range: RangeInclusive<T>) -> Result<T> {
    in_range("whole number", value, range)
}

/// Checks a number.
pub fn number(value: f64, range: RangeInclusive<f64>) -> Result<f64> {
    in_range("number", value, range)
}

fn in_range<T: PartialOrd + Display>(noun: &str, value: T, range: RangeInclusive<T>) -> Result<T> {
    if range.contains(&value) {
        return Ok(value);
    }
    let remedy = format!("write a {noun} from {} to {}", range.start(), range.end());
    Err(Invalid::value("is out of range", remedy))
}

/// The names of the keys that are set.
pub fn keys_of(settings: &impl Serialize) -> Vec<String> {
    let Ok(serde_json::Value::Object(keys)) = serde_json::to_value(settings) else {
        return Vec::new();
    };
    keys.into_iter().filter(|(_, value)| !value.is_null()).map(|(key, _)| key).collect()
}

/// How a file spells a variant of an enum.
pub fn word(variant: impl Serialize) -> String {
    serde_json::to_value(variant).unwrap_or_default().as_str().unwrap_or_default().into()
}
