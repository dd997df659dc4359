//! What a device and a tap have alike for those who watch them.

use std::path::Path;

use super::Problem;
use super::mqtt::{self, Mqtt};
use super::schema::Key;
use super::schema::Shape::*;
use super::table::Table;
use super::web::{self, Web};

pub(super) const TABLES: &[Key] = &[
    ("web", Inner(&[web::KEYS]), "The status page and the metrics"),
    ("mqtt", Inner(&[mqtt::KEYS]), "OPC UA PubSub over MQTT"),
];

/// Each unless it is off.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Monitoring {
    pub web: Option<Web>,
    pub mqtt: Option<Mqtt>,
}

pub(super) fn settings(root: Table<'_>, folder: &Path) -> Result<Monitoring, Problem> {
    Ok(Monitoring { web: web::settings(root, folder)?, mqtt: mqtt::settings(root, folder)? })
}
