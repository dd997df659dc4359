//! Modules that the user lays out, without a standard's profile.

mod config;
mod content;
mod profile;

pub use config::{CustomSettings, SubmoduleSettings};
pub use content::{DiagnosisSettings, ItemSettings, ItemType, RecordSettings};
pub use profile::{Loopback, Passive};
