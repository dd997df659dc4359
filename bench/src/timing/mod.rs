//! The contest of the intervals between frames.

mod intervals;
mod plot;
mod results;
mod targets;

use std::process::Command;
use std::time::{Duration, Instant, SystemTime};

use pnrt_bench::{Result, peak_megabytes};
use pnrt_protocol::wire::cyclic::TICK;

use crate::contestant::{Contestant, FLOOR, PNRT, Sender, Size};
use crate::harness::Harness;
use crate::opcua;
use crate::report::Report;
use crate::wire::{Recorder, window};
use intervals::Intervals;
use results::{Case, Measurement, Results};

/// Lets the start of a sender or a load pass.
const WARM_UP: Duration = Duration::from_millis(150);
const STRESSORS: &str = "--cpu 0 --cache 1 --switch 1 --vm 1 --vm-bytes 256M";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Load {
    /// Nothing
    Idle,
    /// Ten OPC UA clients with 10,000 monitored items, for those that have a server
    Clients,
    /// stress-ng on all cores
    Stress,
}

pub struct Plan {
    pub contestants: Vec<Contestant>,
    /// In ticks.
    pub cycles: Vec<u16>,
    pub sizes: Vec<Size>,
    pub loads: Vec<Load>,
    pub rounds: u32,
    pub seconds: Duration,
}

pub fn compare(harness: &Harness, plan: &Plan, report: &mut Report) -> Result<()> {
    let mut results = Results::default();
    let finished = contest(harness, plan, &mut results);
    results.table("timing", "The error of the interval between frames, in µs", report)?;
    report.file("intervals.svg", &plot::histograms(&results))?;
    finished?;
    targets::judge(&results, &plan.contestants, report)
}

/// The shortest cycle, for a minute on end.
pub fn hold(harness: &Harness, report: &mut Report) -> Result<()> {
    let plan = Plan {
        contestants: Contestant::all(&[], &[PNRT.into(), FLOOR.into()])?,
        cycles: vec![1],
        sizes: vec![Size::Small],
        loads: vec![Load::Idle],
        rounds: 2,
        seconds: Duration::from_secs(60),
    };
    let mut results = Results::default();
    contest(harness, &plan, &mut results)?;
    results.table("hold", "The shortest cycle for a minute", report)?;
    targets::judge_hold(&results, report)
}

fn contest(harness: &Harness, plan: &Plan, results: &mut Results) -> Result<()> {
    let (mut order, mut loads) = (plan.contestants.clone(), plan.loads.clone());
    // Clients leave their sessions behind, and stress its caches.
    loads.sort();
    for round in 1..=plan.rounds {
        eprintln!("round {round} of {}", plan.rounds);
        for (&ticks, &size) in
            plan.cycles.iter().flat_map(|c| plan.sizes.iter().map(move |s| (c, s)))
        {
            for contestant in order.iter().filter(|contestant| contestant.offers(size)) {
                let case = |load| Case { ticks, size, load, name: contestant.name.clone() };
                if results.has_given_up(&case(loads[0])) {
                    continue;
                }
                let Some(sender) = contestant.start(harness, size, ticks)? else {
                    eprintln!(
                        "  {} has not reached data exchange at {:?}",
                        contestant.name,
                        TICK * ticks.into()
                    );
                    results.of(case(loads[0])).failures += 1;
                    continue;
                };
                for &load in
                    loads.iter().filter(|load| **load != Load::Clients || contestant.has_opcua())
                {
                    match turn(harness, &sender, &case(load), plan.seconds)? {
                        Some(turn) => results.of(case(load)).turns.push(turn),
                        None => {
                            eprintln!("  {} has ended or fallen silent", contestant.name);
                            results.of(case(load)).failures += 1;
                            break;
                        }
                    }
                }
            }
        }
        // So that nobody always goes first.
        order.rotate_left(1);
    }
    Ok(())
}

/// `None` if the sender is no longer there.
fn turn(
    harness: &Harness,
    sender: &Sender,
    case: &Case,
    time: Duration,
) -> Result<Option<Measurement>> {
    let (mut clients, mut _stress) = (None, None);
    match case.load {
        Load::Idle => {}
        Load::Clients => clients = Some(opcua::ClientLoad::start(harness, case.size)?),
        Load::Stress => {
            let stress =
                harness.spawn("stress", Command::new("stress-ng").args(STRESSORS.split(' ')))?;
            stress.expect(harness, "dispatching")?;
            _stress = Some(stress);
        }
    }
    let recorder = Recorder::open(harness)?;
    // A real card may still be coming back from the reset that XDP has cost it.
    let mut is_sending = false;
    harness
        .until(|| {
            let heard = recorder
                .record(window(Duration::ZERO, Duration::from_millis(10)), |_, _, _| {
                    is_sending = true
                });
            (is_sending || heard.is_err()).then_some(heard)
        })?
        .transpose()?;
    recorder.record(window(WARM_UP, Duration::ZERO), |_, _, _| {})?;

    let cycle = TICK * case.ticks.into();
    let (mut intervals, mut before, mut bytes) = (Intervals::new(cycle), None, 0);
    let (start, cpu, window) =
        (Instant::now(), sender.process.cpu_time()?, window(Duration::ZERO, time));
    let (mut first, mut last) = (None, window.start);
    recorder.record(window.clone(), |stamps, frame, _| {
        let kernel = stamps.kernel.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        // There is no interval across the recorder's own losses, or between two clocks.
        let (now, series) =
            (stamps.card.unwrap_or(kernel), (stamps.dropped, stamps.card.is_some()));
        if let Some((then, _)) = before.replace((now, series)).filter(|it| it.1 == series) {
            intervals.add(now.saturating_sub(then));
        }
        first.get_or_insert(stamps.kernel);
        (last, bytes) = (stamps.kernel, 14 + frame.payload.len());
    })?;
    let cpu = (sender.process.cpu_time()? - cpu).div_duration_f64(start.elapsed());
    // No interval shows a silence at either end.
    for (from, to) in [(window.start, first.unwrap_or(window.start)), (last, window.end)] {
        to.duration_since(from)
            .into_iter()
            .filter(|it| *it > 2 * cycle)
            .for_each(|it| intervals.add(it));
    }
    clients.map(opcua::ClientLoad::finish).transpose()?;
    let megabytes = peak_megabytes(sender.process.pid()).ok();
    let (path, cpu_percent) = (sender.path.clone(), 100.0 * cpu);
    Ok(megabytes.zip(before).map(|(megabytes, (_, (unrecorded, _)))| Measurement {
        intervals,
        bytes,
        unrecorded,
        path,
        cpu_percent,
        megabytes,
    }))
}
