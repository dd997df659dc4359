//! `pnrt run`.

use std::path::PathBuf;

use pnrt_process_image::Component;

use super::supervisor::supervise;
use super::{Failure, log};
use pnrt::{Device, Interrupt};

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
    #[command(flatten)]
    pub log: log::Args,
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
    let health = running.handle().image.health().clone();
    supervise(&interrupt, || {
        running.check()?;
        Ok([Component::Cycle, Component::Acyclic].map(|part| health.pulse(part)))
    })
}
