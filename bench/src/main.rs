//! Times pnrt beside a bare loop and its rivals. `docs/performance.md` describes the method.

mod contestant;
mod harness;
mod loopback;
mod memory;
mod opcua;
mod report;
mod scaling;
mod timing;
mod wire;

use std::env;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::time::Duration;

use clap::{Parser, ValueEnum};
use nix::unistd::geteuid;
use pnrt::config::cycle_ticks;
use pnrt_bench::Result;

use contestant::{Contestant, Size};
use harness::Harness;
use report::Report;
use timing::{Load, Plan};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Benchmark {
    /// The intervals between frames, for each cycle, frame size and load
    Timing,
    /// pnrt and the bare loop at 31.25 µs, for a minute at a time
    Hold,
    /// In which frame an output comes back as an input
    Loopback,
    /// Reads and notifications beside open62541, and the delay from the wire to a client
    Opcua,
    /// The peak memory of `pnrt demo`
    Memory,
    /// How remote IO grows from 200 to 2,000 channels
    Channels,
}

/// Times pnrt's cyclic frames at the far end of a link, beside a bare wake-and-spin loop and other
/// stacks. Fails if a target is missed.
#[derive(Debug, Parser)]
struct Args {
    /// What to measure [default: all]
    parts: Vec<Benchmark>,
    /// The cycles in microseconds: 31.25, doubled any number of times up to 4000
    #[arg(long = "cycle-us", value_name = "N,..", value_delimiter = ',', value_parser = parse_cycle)]
    #[arg(default_value = "1000,250,125,62.5,31.25")]
    cycles: Vec<u16>,
    /// The sizes of frames
    #[arg(long, value_delimiter = ',', default_value = "small,full")]
    frames: Vec<Size>,
    /// What else the machine does
    #[arg(long, value_delimiter = ',', default_value = "idle,clients,stress")]
    load: Vec<Load>,
    /// How often each contestant has its turn
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How long a turn is measured under each load
    #[arg(long, value_name = "N", default_value = "1", value_parser = parse_seconds)]
    seconds: Duration,
    /// Another device. The command runs in a shell, with INTERFACE, STATION, ADDRESS and CYCLE_US set
    #[arg(long, num_args = 3, value_names = ["NAME", "GSDML", "COMMAND"])]
    rival: Vec<String>,
    /// The contestants that take part [default: all but pnrt-jitter and pnrt-cpu]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',')]
    only: Vec<String>,
    /// Two ports that are down and have a cable between them, in place of a veth pair
    #[arg(long, num_args = 2, value_names = ["DEVICE", "CONTROLLER"])]
    ports: Option<Vec<String>>,
    /// The core of the senders [default: the last isolated one, or else the last]
    #[arg(long, value_name = "N")]
    cpu: Option<usize>,
    /// Where results.json, results.md and intervals.svg are written
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    out: PathBuf,
    /// Be the bare loop
    #[arg(long, hide = true, num_args = 1..)]
    floor: Option<Vec<String>>,
}

fn parse_cycle(text: &str) -> Result<u16> {
    let ticks = cycle_ticks(text.parse()?).filter(|&ticks| ticks <= 128);
    Ok(ticks.ok_or("a cycle is 31.25 µs, doubled any number of times up to 4000")?)
}

fn parse_seconds(text: &str) -> Result<Duration> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=1e6).contains(seconds));
    Ok(Duration::from_secs_f64(seconds.ok_or("it takes a number from 0.1 to 1000000")?))
}

fn main() -> ExitCode {
    pnrt_bench::exit_code(run(Args::parse()))
}

/// Whether all targets hold.
fn run(args: Args) -> Result<bool> {
    if let Some(arguments) = &args.floor {
        return contestant::floor::run(arguments);
    }
    if !geteuid().is_root() {
        // The programs that it starts keep their capabilities only as root of a user namespace.
        let mut again = Command::new("unshare");
        again.arg("--map-root-user").arg(env::current_exe()?).args(env::args_os().skip(1));
        return Err(format!("cannot run unshare: {}; install util-linux", again.exec()).into());
    }
    let contestants = Contestant::all(&args.rival, &args.only)?;
    let wants = |part| args.parts.is_empty() || args.parts.contains(&part);
    let mut report = Report::new(&args.out)?;
    if wants(Benchmark::Memory) {
        memory::run(&mut report)?;
    }
    if wants(Benchmark::Channels) {
        scaling::run(&mut report)?;
    }

    let harness = Harness::new(args.ports.as_deref(), args.cpu)?;
    harness.describe(&mut report)?;
    let Args { cycles, frames: sizes, load: loads, rounds, seconds, .. } = args;
    if wants(Benchmark::Timing) {
        timing::compare(
            &harness,
            &Plan { contestants, cycles, sizes, loads, rounds, seconds },
            &mut report,
        )?;
    }
    if wants(Benchmark::Hold) {
        timing::hold(&harness, &mut report)?;
    }
    if wants(Benchmark::Loopback) {
        loopback::run(&harness, rounds, &mut report)?;
    }
    if wants(Benchmark::Opcua) {
        opcua::throughput::run(&harness, rounds, &mut report)?;
        opcua::latency::run(&harness, &mut report)?;
    }
    Ok(report.all_hold())
}
