//! The `pnrt` command.
//!
//! `packaging/manual.rs` includes this file as a module, so paths here begin with `super`, not `crate`.

#![forbid(unsafe_code)]

#[cfg(feature = "opcua")]
mod cert;
mod check;
mod confirm;
mod decode;
mod demo;
mod doctor;
mod init;
mod inspect;
mod log;
mod output;
mod run;
mod schema;
#[cfg(feature = "monitoring")]
mod state;
mod status;
mod substitute;
mod supervisor;
mod tap;
#[cfg(feature = "monitoring")]
mod user;
mod values;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use output::{error_line, fail, outcome, print, printable_lines, say, stream, warn};

use pnrt::config::{Config, Problem};
use pnrt_text::printable;

/// One message with cause and remedy.
type Failure = Box<dyn std::error::Error>;

/// A PROFINET IO-Device with an OPC UA server inside
#[derive(Debug, Parser)]
#[command(name = "pnrt", version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a device and a built-in controller on a network of their own
    Demo(demo::Args),
    /// Run the device on a network interface
    Run(run::Args),
    /// Give the GPIO and IIO outputs of a device that has ended their substitute values
    Substitute(substitute::Args),
    /// Say whether this machine can hold a cycle, and what would mend it
    Doctor(doctor::Args),
    /// Show how a running device or tap stands
    Status(status::Args),
    /// Print signals of a running device
    Get(values::Read),
    /// Set inputs of a running device
    Set(values::Set),
    /// Print signals of a running device whenever they change
    Watch(values::Read),
    /// Print a commented starting configuration
    Init(init::Args),
    /// Print the JSON Schema of a configuration, for completion in editors
    Schema(schema::Args),
    /// Validate a configuration and show its modules
    Check(check::Args),
    /// Write the GSDML for a PLC's engineering tool
    Gsdml {
        /// The configuration file
        config: PathBuf,
        /// The folder for the GSDML and its icon
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Serve the devices at a mirror port or in a capture by OPC UA, without ever sending
    Tap(tap::Args),
    /// Tell a running tap that a layout which it only remembers still holds
    Confirm(confirm::Args),
    /// Tell what has happened in a capture of PROFINET traffic
    Decode(decode::Args),
    /// Show what a vendor's GSDML holds
    Inspect(inspect::Args),
    /// Manage the users of the OPC UA server and the status page
    #[cfg(feature = "monitoring")]
    #[command(subcommand)]
    User(user::Command),
    /// Manage the OPC UA server's certificate, and its trust in clients
    #[cfg(feature = "opcua")]
    #[command(subcommand)]
    Cert(cert::Command),
}

fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) if error.use_stderr() => error.exit(),
        // Help or the version, whose loss clap would pass over.
        Err(text) => return outcome(text.print()).map_or_else(fail, |_| ExitCode::SUCCESS),
    };
    let service = match &cli.command {
        Command::Run(args) => Some(args.log),
        Command::Tap(args) => Some(args.log),
        _ => None,
    };
    let log = log::start(service.unwrap_or_default());
    if service.is_some() {
        supervisor::prepare();
    }
    let result = match cli.command {
        Command::Demo(args) => demo::run(&args),
        Command::Run(args) => run::run(&args),
        Command::Substitute(args) => substitute::run(&args),
        Command::Doctor(args) => return doctor::run(&args),
        Command::Status(args) => status::run(&args),
        Command::Get(args) => values::get(&args),
        Command::Set(args) => values::set(&args),
        Command::Watch(args) => values::watch(&args),
        Command::Init(args) => init::run(&args),
        Command::Schema(args) => schema::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Gsdml { config, out } => write_gsdml(&config, &out),
        Command::Tap(args) => tap::run(&args),
        Command::Confirm(args) => confirm::run(&args),
        Command::Decode(args) => decode::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        #[cfg(feature = "monitoring")]
        Command::User(command) => user::run(command),
        #[cfg(feature = "opcua")]
        Command::Cert(command) => cert::run(command),
    };
    match &result {
        Ok(()) => {}
        Err(error) if log::is_strict(log) => tracing::error!("{error}"),
        // Its signals are caught, so it must not wait for a reader.
        Err(error) if service.is_some() => log.write(&error_line(error)),
        Err(error) => _ = fail(error),
    }
    pnrt::log::drain();
    if result.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn print_warnings(warnings: &[Problem], path: &Path) {
    for warning in warnings {
        warn(&printable(&warning.clone().in_file(path).to_string()));
    }
}

fn write_gsdml(path: &Path, folder: &Path) -> Result<(), Failure> {
    let config = Config::load(path)?;
    let file = pnrt::write_gsdml(&config, folder)?;
    print_warnings(&config.warnings, path);
    say(file.display())?;
    Ok(())
}
