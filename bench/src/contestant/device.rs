//! `pnrt run` as a user starts it, OPC UA server included.

use std::fs;
use std::process::Command;

use pnrt_bench::{Result, sibling, station};
use pnrt_protocol::controller::Controller;
use pnrt_rt_core::test_network::Side;

use super::Sender;
use crate::harness::{Harness, PRIORITY};

/// `realtime` is a line for that table, and `program` runs in the controller.
pub fn start(
    harness: &Harness,
    realtime: &str,
    modules: &str,
    ticks: u16,
    program: impl FnMut(&mut Controller) + Send + 'static,
) -> Result<Sender> {
    let head = format!("[realtime]\ncpu = {}\npriority = {PRIORITY}\n{realtime}\n", harness.cpu);
    fs::write(
        harness.folder.path().join("device.toml"),
        format!("{}{head}{modules}", pnrt_bench::HEAD),
    )?;
    let mut command = Command::new(sibling("pnrt")?);
    command.args(["run", "device.toml", "--state-dir", "state", "--interface"]);
    let process = harness.spawn("pnrt", command.arg(harness.network.interface(Side::Device)))?;
    process.expect(harness, "OPC UA on")?;
    let path = process.expect(harness, "cyclic frames: ")?.split(" on ").next().map(String::from);
    let plc = harness.connect(&*station(modules)?, ticks, program)?;
    let plc =
        plc.ok_or_else(|| format!("pnrt has not reached data exchange:\n{}", process.log()))?;
    Ok(Sender { _controller: Box::new(plc), process, path })
}
