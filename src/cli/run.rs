//! `pnrt run`, and the wiring of the demo, whose device is on another network than its server.

use std::path::PathBuf;
use std::time::Duration;

use pnrt_rt_core::lab::Side;
use pnrt_rt_core::{Runtime, realtime};

use super::Failure;
use crate::api::server::Port;
use crate::config::Config;
use crate::monitoring::{self, Prepared, Service};
use crate::{Device, Interrupt};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The configuration file
    config: PathBuf,
    /// The network interface towards the PLC, in place of the configured one
    #[arg(long, value_name = "IF")]
    interface: Option<String>,
    /// Where the device keeps its name, address and other settings
    /// [default: /var/lib/pnrt/NAME for root, else ~/.local/state/pnrt/NAME]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Write the device's traffic to FILE as pcapng; earlier frames move to FILE.1
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// The most megabytes in both capture files together
    #[arg(long, value_name = "N", default_value_t = 200, requires = "capture", value_parser = clap::value_parser!(u32).range(1..))]
    capture_mb: u32,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let mut device = Device::load(&args.config)?;
    if let Some(interface) = &args.interface {
        device = device.interface(interface);
    }
    if let Some(folder) = &args.state_dir {
        device = device.state_dir(folder);
    }
    if let Some(file) = &args.capture {
        device = device.capture(file, u64::from(args.capture_mb) * 1_000_000);
    }
    let interrupt = Interrupt::catch()?;
    let running = device.start()?;
    while !interrupt.wait(Duration::from_millis(250)) {
        running.check()?;
    }
    Ok(())
}

/// The servers' ports. They are taken before all else, so that one in use leaves nothing half set up.
pub(super) fn listen(config: &Config, otherwise: &str) -> Result<(Port, Prepared), Failure> {
    Ok((
        Port::bind(config.opcua.as_ref().cloned(), otherwise)?,
        Prepared::for_device(config, None)?,
    ))
}

/// The demo's device and its server. Dropping it stops both.
pub(super) struct Running {
    pub(super) runtime: Runtime,
    _servers: Vec<Service>,
}

impl Running {
    pub(super) fn start(
        (port, watchers): (Port, Prepared),
        state_dir: Option<PathBuf>,
        device: impl FnOnce() -> Result<Runtime, pnrt_rt_core::Error>,
    ) -> Result<Self, Failure> {
        let locked = realtime::lock_memory();
        let runtime = device()?;
        if let Err(error) = locked {
            tracing::warn!("{error}");
        }
        let monitor = monitoring::of_device(&runtime, Side::Device.interface());
        let mut _servers = watchers.start(&monitor)?;
        _servers.push(port.serve(state_dir, &monitor)?);
        Ok(Self { _servers, runtime })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        crate::api::log_stop(&self.runtime);
    }
}
