//! Times the device's frames beside a bare loop's, and weighs the demo. `docs/performance.md`
//! describes the method.

mod contestant;
mod intervals;
mod memory;
mod report;
mod scaling;
mod wire;

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use pnrt::config::cycle_ticks;
use pnrt_bench::{DEMO, Result, config};
use pnrt_rt_core::lab::Lab;
use pnrt_rt_core::realtime;

use contestant::{Arena, Contestant};
use report::Round;

/// Times pnrt's cyclic frames at the far end of a veth pair, beside a bare wake-and-spin loop,
/// and weighs `pnrt demo`. Fails if a target is missed.
#[derive(Debug, Parser)]
struct Args {
    /// The cycle in microseconds: 31.25, 62.5, 125, 250, 500, 1000, 2000 and so on
    #[arg(long = "cycle-us", value_name = "N", default_value = "1000", value_parser = parse_cycle)]
    ticks: u16,
    /// How often each sender has its turn
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How long a turn is measured
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// Measure only how remote IO grows from 200 to 2,000 channels
    #[arg(long)]
    channels: bool,
}

fn parse_cycle(text: &str) -> Result<u16> {
    let ticks = cycle_ticks(text.parse()?);
    Ok(ticks.ok_or("a cycle is 31.25 µs, doubled any number of times up to 512000")?)
}

fn main() -> ExitCode {
    match run(&Args::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Whether all targets hold.
fn run(args: &Args) -> Result<bool> {
    if args.channels {
        return scaling::run();
    }
    // First, since without privileges the lab enters a user namespace that allows no further one.
    let memory = memory::peak_of_demo()?;
    let scales = scaling::run()?;

    let arena =
        Arena { lab: Lab::new()?, config: config(DEMO)?.allowing(args.ticks), ticks: args.ticks };
    report::conditions(&arena, realtime::lock_memory());
    let (mut rounds, mut order) = (Vec::new(), Contestant::ALL);
    for number in 1..=args.rounds {
        for contestant in order {
            let round = measure(&arena, contestant, Duration::from_secs(args.seconds.into()))?;
            report::progress(number, &round);
            rounds.push(round);
        }
        // So that nobody always follows the same other.
        order.rotate_left(1);
    }
    Ok(report::timing(&rounds, arena.cycle())? & report::memory(memory) & scales)
}

fn measure(arena: &Arena, contestant: Contestant, time: Duration) -> Result<Round> {
    let sender = contestant.start(arena)?;
    let recording = wire::record(&arena.lab, arena.cycle(), time)?;
    let intervals = intervals::Intervals::new(&recording.times, arena.cycle());
    Ok(Round {
        contestant,
        mode: sender.mode(),
        frame_length: recording.frame_length,
        intervals: intervals.ok_or("under two frames arrived in a turn; give it more --seconds")?,
    })
}
