//! The example devices, and what any device that is configured must be able to do.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pnrt::config::Config;
use pnrt_profiles::test_bench::TestBench;
use pnrt_profiles::{PluggableModule, Station};
use pnrt_protocol::model::Plugged;
use pnrt_signals::Hub;

use crate::rig::{MS, Rig};

/// The folder of the example configurations.
pub fn examples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples")
}

/// The device of one of them.
pub fn example(name: &str) -> Station {
    Station::clone(&Config::load(&examples().join(name)).unwrap().station)
}

/// The default modules that are encoders or remote IO.
pub fn modules_with_handlers(station: &Station) -> impl Iterator<Item = PluggableModule> {
    station.model.default_plugged().into_iter().filter_map(|plugged| {
        let profile = Some(station.profile(&plugged)).filter(|it| it.companion().is_some())?;
        let profiles = [((plugged.address.subslot, plugged.submodule.ident), profile)].into();
        Some(PluggableModule { profiles, ..PluggableModule::passive((*plugged.module).clone()) })
    })
}

/// The submodules of an offer as a [`TestBench`] plugs them.
pub fn plugged(offer: &PluggableModule) -> Vec<Plugged> {
    Plugged::defaults(1, &Arc::new(offer.module.clone())).collect()
}

/// Starts the device, its signals and its acyclic handler, and lets some time pass.
pub fn start(station: &Station) {
    let _signals = Hub::new(station).unwrap();
    Rig::with((*station.model).clone()).device.state();
    for offer in modules_with_handlers(station).take(4) {
        let mut bench = TestBench::new(&offer, BTreeMap::new()).unwrap();
        for millis in [0, 1, 1000, u32::MAX] {
            bench.cycle(millis * MS, None);
        }
    }
}
