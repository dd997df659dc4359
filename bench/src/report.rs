//! Prints the results, and holds them against the targets.

use std::time::Duration;
use std::{fs, thread};

use pnrt_bench::Result;
use pnrt_rt_core::net::Mode;
use pnrt_rt_core::{Error, realtime};

use crate::contestant::{Arena, Contestant};
use crate::intervals::Intervals;

const TARGET_CYCLE: Duration = Duration::from_millis(1);
const TARGET_MEGABYTES: f64 = 64.0;

/// One contestant's turn.
pub struct Round {
    pub contestant: Contestant,
    pub mode: Mode,
    pub frame_length: usize,
    pub intervals: Intervals,
}

/// The machine, and what it grants a cyclic thread.
pub fn conditions(arena: &Arena, locked: std::result::Result<(), Error>) {
    let read = |path| fs::read_to_string(path).unwrap_or_default().trim().to_owned();
    let cpus = read("/proc/cpuinfo");
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    println!(
        "Machine: {}, {} cores{}; Linux {} {} PREEMPT_RT; load {}",
        model.map_or(std::env::consts::ARCH, |(_, model)| model),
        thread::available_parallelism().map_or(0, usize::from),
        if cpus.contains(" hypervisor") { ", virtual" } else { "" },
        read("/proc/sys/kernel/osrelease"),
        if read("/proc/sys/kernel/version").contains("PREEMPT_RT") { "with" } else { "without" },
        read("/proc/loadavg").split(' ').next().unwrap_or_default(),
    );
    let options = arena.options();
    let probe = thread::spawn(move || {
        let cpu = realtime::pin(options.cpu)?;
        realtime::prioritize(options.priority)?;
        Ok::<_, Error>(format!("core {cpu}, SCHED_FIFO priority {}", options.priority))
    });
    if let Ok(placement) = probe.join() {
        println!("Senders: {}", placement.unwrap_or_else(|error| error.to_string()));
    }
    if let Err(error) = locked {
        println!("Senders: {error}");
    }
}

pub fn progress(number: u32, Round { contestant, intervals, .. }: &Round) {
    let (name, median, missed) = (contestant.name(), intervals.error(0.5), intervals.missed);
    eprintln!("round {number:>2}  {name:<9}  median {median:>6.2} µs, {missed} missed");
}

/// Prints the table, and gives `false` if the target is missed.
pub fn timing(rounds: &[Round], cycle: Duration) -> Result<bool> {
    let path = |round: &Round| (round.mode, round.frame_length);
    let (mode, length) = rounds.first().map(path).ok_or("there was no round")?;
    if let Some((other, bytes)) = rounds.iter().map(path).find(|path| *path != (mode, length)) {
        let both = format!("{length} bytes on {mode}, then {bytes} on {other}");
        return Err(format!("the turns cannot be compared: {both}").into());
    }
    println!(
        "\nError of the interval in µs: cycle {cycle:?}, {length}-byte frames, {mode}, veth\n"
    );
    println!("| Sender    | Median | Medians of rounds |      p99 |  Maximum |    Missed cycles |");
    println!("|-----------|-------:|------------------:|---------:|---------:|-----------------:|");
    let (ours, floor) = (row(rounds, Contestant::Device)?, row(rounds, Contestant::Bare)?);

    let holds = ours <= (2.0 * floor).max(floor + 2.0);
    let verdict = if cycle == TARGET_CYCLE { verdict(holds) } else { "not judged at this cycle" };
    println!("\nMedian: {:.2} times the bare loop's, {:+.2} µs", ours / floor, ours - floor);
    println!("  Target at {TARGET_CYCLE:?}, within twice the bare loop's or 2 µs of it: {verdict}");
    Ok(holds || cycle != TARGET_CYCLE)
}

/// Prints a contestant's row, and gives its median.
fn row(rounds: &[Round], contestant: Contestant) -> Result<f64> {
    let own = rounds.iter().filter(|round| round.contestant == contestant);
    let turns: Vec<_> = own.map(|round| &round.intervals).collect();
    let all = Intervals::pool(&turns).ok_or("a contestant had no turn")?;
    let medians = || turns.iter().map(|turn| turn.error(0.5));
    let (least, most) = (medians().fold(f64::MAX, f64::min), medians().fold(0.0, f64::max));
    let [median, p99, maximum] = [0.5, 0.99, 1.0].map(|quantile| all.error(quantile));
    println!(
        "| {:<9} | {median:>6.2} | {:>17} | {p99:>8.1} | {maximum:>8.1} | {:>16} |",
        contestant.name(),
        format!("{least:.2} to {most:.2}"),
        format!("{} of {}", all.missed, all.cycles()),
    );
    Ok(median)
}

/// Prints the demo's peak, and gives `false` if the target is missed.
pub fn memory(bytes: u64) -> bool {
    let megabytes = bytes as f64 / 1e6;
    let holds = megabytes < TARGET_MEGABYTES;
    println!("Peak resident memory of `pnrt demo`: {megabytes:.1} MB");
    println!("  Target, under {TARGET_MEGABYTES} MB: {}", verdict(holds));
    holds
}

pub fn verdict(holds: bool) -> &'static str {
    if holds { "holds" } else { "MISSED" }
}
