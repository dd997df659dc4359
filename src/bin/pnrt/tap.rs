//! `pnrt tap`.

use std::path::PathBuf;

use pnrt_monitor::status::socket::Responder;
use pnrt_monitor::status::{FrameSource, Mode, Monitor};
use pnrt_process_image::Component;
use pnrt_protocol::observer::Observer;
use pnrt_rt_core::net::Interface;
use pnrt_tap::live::{Options, Source, Tap};

use super::supervisor::supervise;
use super::{Failure, decode, log};
use pnrt::config::{TapConfig, state_dir};
use pnrt::runtime::{ANOTHER_PORT, BoundServers, watch};
use pnrt::{Interrupt, library};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A configuration file, for names, scaling and the OPC UA server
    config: Option<PathBuf>,
    /// The network interface at the mirror port, in place of the configured one
    #[arg(long, value_name = "IF")]
    interface: Option<String>,
    /// A capture to play instead: pcap or pcapng, plain or in gzip
    #[arg(long, value_name = "FILE", conflicts_with = "interface")]
    capture: Option<PathBuf>,
    /// How many times as fast as recorded, or `max`
    #[arg(long, value_name = "N", default_value = "1", requires = "capture", value_parser = speed)]
    speed: f64,
    /// Start the capture again at its end
    #[arg(long = "loop", requires = "capture")]
    repeats: bool,
    /// GSDML files for names, signals and channels: a folder, a ZIP or one file
    #[arg(long, value_name = "DIR")]
    gsdml: Option<PathBuf>,
    /// An earlier capture with start-ups that the tap has not seen; may be given several times
    #[arg(long, value_name = "FILE")]
    layouts: Vec<PathBuf>,
    /// The project has not changed, so the capture's values by an earlier layout are Good
    #[arg(long, requires = "capture", conflicts_with = "interface")]
    confirm_layouts: bool,
    /// Where the tap keeps layouts, users and certificates
    /// [default: /var/lib/pnrt/NAME for root, else ~/.local/state/pnrt/NAME]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    #[command(flatten)]
    pub log: log::Args,
}

fn speed(text: &str) -> Result<f64, String> {
    match text.parse() {
        Ok(speed @ 0.001..=1e6) => Ok(speed),
        _ if text.eq_ignore_ascii_case("max") => Ok(f64::INFINITY),
        _ => Err("write a number from 0.001 to 1000000, or max".into()),
    }
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let config = args.config.as_deref().map_or_else(TapConfig::bare, TapConfig::load)?;
    let options = options(args, &config)?;
    let (is_live, state_dir) = (args.capture.is_none(), options.state_dir.clone());

    let interrupt = Interrupt::catch()?;
    let (opcua, monitoring) = (config.opcua.as_ref(), &config.monitoring);
    let servers = BoundServers::bind(opcua, monitoring, state_dir.clone(), None, ANOTHER_PORT)?;
    let frames = match &options.source {
        Source::Interface(name) => name.clone(),
        Source::Capture { path, .. } => format!("the capture {}", path.display()),
    };
    let mut tap = Tap::open(options)?;
    // A network does not wait for the server. A capture does, so that clients miss little of it.
    if is_live {
        tap.start()?;
    }
    let source = move || FrameSource { text: frames.clone(), path: None };
    let monitor = Monitor::new(Mode::Tap, config.name, source, tap.stations());
    let health = monitor.stations.health();
    let watch = watch(health.clone(), state_dir.into_iter().collect())?;
    let confirmer = tap.confirmer();
    let confirming = Responder::confirming(&monitor, move |station| confirmer.confirm(station));
    let mut servers = servers.start(&monitor)?;
    servers.keep(confirming)?;
    tap.start()?;
    supervise(&interrupt, || {
        tap.check()?;
        Ok([health.pulse(Component::Tap)])
    })?;
    drop(watch);
    tap.stop()?;
    let totals = tap.totals();
    tracing::info!(
        "stopping; frames: {} received, {} dropped by the tap, {} dropped by the card",
        totals.received,
        totals.dropped,
        totals.dropped_by_card
    );
    Ok(())
}

fn options(args: &Args, config: &TapConfig) -> Result<Options, Failure> {
    let source = match (&args.capture, args.interface.as_ref().or(config.interface.as_ref())) {
        (Some(path), _) if args.repeats && path.exists() && !path.is_file() => {
            Err(format!("{} can be read only once; give --loop a file", path.display()))?
        }
        (Some(path), _) => {
            Source::Capture { path: path.clone(), speed: args.speed, repeats: args.repeats }
        }
        (None, Some(interface)) => {
            Interface::check(interface)?;
            Source::Interface(interface.clone())
        }
        (None, None) => Err(
            "there is nothing to listen to; add --interface IF or --capture FILE, or `interface` under [tap]",
        )?,
    };
    let mut options = Options { notes: config.notes.clone(), ..Options::new(source) };
    options.confirms_layouts = args.confirm_layouts;
    let mut warnings = Vec::new();
    if let Some(path) = args.gsdml.as_ref().or(config.gsdml.as_ref()) {
        (options.catalog, warnings) = library::catalog(path)?;
    }
    let mut earlier = Observer::default();
    for path in &args.layouts {
        warnings.extend(decode::learn(path, &mut earlier)?);
    }
    options.layouts = earlier.layouts().collect();
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));

    // An old capture must not replace the layouts of the plant, unless it is told to.
    options.stores_layouts = args.capture.is_none() || args.state_dir.is_some();
    if options.stores_layouts || args.config.is_some() {
        let named = args.state_dir.as_deref().or(config.state_dir.as_deref());
        options.state_dir = Some(state_dir(named, &config.name)?);
    }
    Ok(options)
}
