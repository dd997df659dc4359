//! What all benchmarks share: the device that they measure, and its connection.

pub mod plant;
mod process;
pub mod virtual_device;

use std::error::Error;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use pnrt::config::Config;
use pnrt_profiles::Station;
use pnrt_protocol::controller::{Project, pack};
use pnrt_protocol::exchange::{ArId, Connection, Cr, Mapping};
use pnrt_protocol::wire::ByteOrder;
use pnrt_protocol::wire::cyclic::Ioxs;
use pnrt_rt_core::test_network::Side;
pub use process::{children_peak_megabytes, peak_megabytes, sibling};

/// The configuration of `pnrt demo`.
pub const DEMO: &str = include_str!("../../examples/demo.toml");

/// How the configuration of a benchmark's device begins.
pub const HEAD: &str = "[device]\nname = 'bench'\nmin_cycle_us = 31.25\n";

/// A measurement, or why there is none.
pub type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// Success only if a benchmark has run and its targets hold. An error is printed.
pub fn exit_code(holds: Result<bool>) -> ExitCode {
    let holds = holds.inspect_err(|error| eprintln!("error: {error}"));
    if holds.unwrap_or(false) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// The word for a target that holds, or for one that does not.
pub fn verdict(holds: bool) -> &'static str {
    if holds { "holds" } else { "MISSED" }
}

/// The middle value, or NaN without any.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// Reads a configuration.
pub fn config(text: &str) -> Result<Config> {
    Ok(Config::parse(text.as_bytes(), Path::new("")).map_err(|problem| problem.to_string())?)
}

/// The device with these `[[module]]` tables.
pub fn station(modules: &str) -> Result<Arc<Station>> {
    Ok(config(&format!("{HEAD}{modules}"))?.station)
}

/// A module with `count` submodules, each of which loops so many `bytes` back.
pub fn loopbacks(count: u16, bytes: u16) -> String {
    let submodule = |subslot| {
        let data = format!("input_bytes = {bytes}\noutput_bytes = {bytes}\nloopback = true\n");
        format!("[[module.submodule]]\nsubslot = {subslot}\n{data}")
    };
    let submodules = String::from_iter((1..=count).map(submodule));
    format!("[[module]]\nslot = 1\ntype = 'custom'\nident = 0x100\n{submodules}")
}

/// The connection that the built-in controller would make to `station`, at a cycle of `ticks`.
pub fn connection(station: &Station, ticks: u16) -> Connection {
    let (device, controller) = (Side::Device.mac(), Side::Controller.mac());
    let (identity, send_clock_factor) = (&station.model.identity, ticks.min(32));
    let project = Project {
        mac: controller,
        station: station.name.clone(),
        address: Side::Device.address(),
        ids: (identity.vendor_id, identity.device_id),
        plugged: station.model.default_plugged(),
        send_clock_factor,
        reduction_ratio: ticks / send_clock_factor,
        // The least that the standard allows: three cycles.
        data_hold: Duration::ZERO,
        order: ByteOrder::Little,
    };
    let iocrs = project.connect(1).iocrs;
    let input = Cr::new(&iocrs[0], device, controller);
    // The request leaves this FrameID for the device to choose.
    let output = Cr { frame_id: input.frame_id + 1, ..Cr::new(&iocrs[1], controller, device) };
    let placed = project.plugged.iter().zip(pack(&project.plugged).0);
    let submodules = placed.map(|(plugged, [input, output])| Mapping {
        address: plugged.address,
        status: Ioxs::GOOD,
        input,
        output,
    });
    Connection { id: ArId(1), input, output, problem: false, submodules: submodules.collect() }
}
