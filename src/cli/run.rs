//! `pnrt run`, and the wiring that the demo shares with it.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::path::PathBuf;
use std::time::Duration;

use pnrt_rt_core::{CaptureFile, Runtime, realtime};
use pnrt_ua_layer::{Server, Settings};

use super::signals::Signals;
use super::{Failure, load, state};
use crate::config::Config;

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
    let named = args.state_dir.as_deref().or(config.state_dir.as_deref());
    let state_dir = state::directory(named, &config.station.name)?;
    options.state_dir = Some(state_dir.clone());
    options.capture = args
        .capture
        .clone()
        .map(|path| CaptureFile { path, limit: u64::from(args.capture_mb) * 1_000_000 });

    let signals = Signals::catch()?;
    let listener = listen(&config, "set another `listen` under [opcua]")?;
    let running = Running::start(listener, Some(state_dir), || Runtime::start(options))?;
    for warning in &config.warnings {
        tracing::warn!("{}", warning.in_file(&args.config));
    }
    while !signals.wait(Duration::from_millis(250)) {
        running.runtime.check()?;
    }
    Ok(())
}

/// The server's port. It is taken before all else, so that one in use leaves nothing half set up.
pub(super) fn listen(
    config: &Config,
    otherwise: &str,
) -> Result<Option<(TcpListener, Settings)>, Failure> {
    config.opcua.clone().map(|settings| bind(settings, otherwise)).transpose()
}

pub(super) fn bind(
    settings: Settings,
    otherwise: &str,
) -> Result<(TcpListener, Settings), Failure> {
    let listener = TcpListener::bind(settings.listen).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::AddrNotAvailable => {
                "name an address that this machine has already, or 0.0.0.0 for all".into()
            }
            _ => format!("stop the program that has the port, or {otherwise}"),
        };
        format!("cannot serve OPC UA on {}: {error}; {remedy}", settings.listen)
    })?;
    Ok((listener, settings))
}

/// The device and its server. Dropping it stops both, and logs what the cycle has counted.
pub(super) struct Running {
    pub(super) runtime: Runtime,
    _server: Option<Server>,
}

impl Running {
    /// PROFINET starts first: a PLC waits for neither the address space nor a new key.
    pub(super) fn start(
        listener: Option<(TcpListener, Settings)>,
        state_dir: Option<PathBuf>,
        device: impl FnOnce() -> Result<Runtime, pnrt_rt_core::Error>,
    ) -> Result<Self, Failure> {
        let locked = realtime::lock_memory();
        let runtime = device()?;
        if let Err(error) = locked {
            tracing::warn!("{error}");
        }
        let server = listener
            .map(|(listener, settings)| {
                Server::start(pnrt_ua_layer::Options {
                    listener,
                    settings,
                    state_dir,
                    name: runtime.image().get().layout().station.clone(),
                    stations: runtime.image().into(),
                })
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
