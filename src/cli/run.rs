//! `pnrt run`, and the wiring that the demo shares with it.

use std::env;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use pnrt_rt_core::{CaptureFile, Runtime, realtime};
use pnrt_ua_layer::Server;

use super::signals::Signals;
use super::{Failure, load};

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
    let config = load(&args.config)?;
    let interface = args.interface.as_ref().or(config.interface.as_ref());
    let interface = interface.ok_or(
        "no network interface is named; add --interface IF, or `interface` under [device]",
    )?;
    let mut options = config.options(interface);
    let state_dir = args.state_dir.clone().or_else(|| config.state_dir.clone());
    let state_dir =
        state_dir.or_else(|| Some(state_home()?.join("pnrt").join(&config.station.name)));
    options.state_dir = Some(
        state_dir.ok_or("there is no home folder for the device's state; add --state-dir DIR")?,
    );
    options.capture = args
        .capture
        .clone()
        .map(|path| CaptureFile { path, limit: u64::from(args.capture_mb) * 1_000_000 });

    let signals = Signals::catch()?;
    let listener = config
        .opcua
        .map(|address| listen(address, "set another `listen` under [opcua]"))
        .transpose()?;
    let running = Running::start(listener, || Runtime::start(options))?;
    for warning in &config.warnings {
        tracing::warn!("{}", warning.in_file(&args.config));
    }
    while !signals.wait(Duration::from_millis(250)) {
        running.runtime.check()?;
    }
    Ok(())
}

fn state_home() -> Option<PathBuf> {
    if nix::unistd::geteuid().is_root() {
        return Some("/var/lib".into());
    }
    let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    named.or_else(|| Some(env::home_dir()?.join(".local/state")))
}

/// Comes before all else, so that a port in use leaves nothing half set up.
pub(super) fn listen(address: SocketAddr, otherwise: &str) -> Result<TcpListener, Failure> {
    TcpListener::bind(address).map_err(|error| {
        format!("cannot serve OPC UA on {address}: {error}; stop the program that has the port, or {otherwise}").into()
    })
}

/// The device and its server. Dropping it stops both, and logs what the cycle has counted.
pub(super) struct Running {
    pub(super) runtime: Runtime,
    _server: Option<Server>,
}

impl Running {
    /// PROFINET starts first: a PLC does not wait for the address space.
    pub(super) fn start(
        listener: Option<TcpListener>,
        device: impl FnOnce() -> Result<Runtime, pnrt_rt_core::Error>,
    ) -> Result<Self, Failure> {
        let locked = realtime::lock_memory();
        let runtime = device()?;
        if let Err(error) = locked {
            tracing::warn!("{error}");
        }
        let server = listener
            .map(|listener| {
                Server::start(pnrt_ua_layer::Options { listener, image: runtime.image() })
            })
            .transpose()?;
        if let Some(server) = &server {
            tracing::info!("OPC UA on {}", server.url());
        }
        Ok(Self { runtime, _server: server })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        tracing::info!("stopping; {}", self.runtime.statistics());
        if let Some(counters) = self.runtime.path().counters() {
            tracing::info!(
                "XDP redirected {} frames and passed {} to the kernel",
                counters.redirected,
                counters.passed
            );
        }
    }
}
