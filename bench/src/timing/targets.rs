//! The targets, each a ratio within one run. One whose contestants were not asked for is left out.

use pnrt_bench::Result;

use super::Load;
use super::results::{Results, Row};
use crate::contestant::{Contestant, FLOOR, PNRT};
use crate::report::{Report, figure};

const MILLISECOND: u16 = 32;

pub fn judge(results: &Results, contestants: &[Contestant], report: &mut Report) -> Result<()> {
    let near = |ours: f64, other: f64| ours <= (1.5 * other).max(other + 1.0);
    for ticks in [MILLISECOND, MILLISECOND / 4] {
        check_soundness(results, ticks, report)?;
        let find = |name: &str, load| results.find(name, ticks, load);
        let Some(pnrt) = find(PNRT, Load::Idle) else { continue };
        let mut target = |what: &str,
                          measure: fn(&Row) -> f64,
                          ours: &Row,
                          other: &Row,
                          holds: &dyn Fn(f64, f64) -> bool| {
            let (a, b) = (measure(ours), measure(other));
            let figures = format!("{} against {} of {}", figure(a), figure(b), other.case.name);
            report.target(&format!("at {:?}, {what}", ours.case.cycle()), &figures, holds(a, b))
        };
        let median = |row: &Row| row.intervals().error(0.5);
        let p99 = |row: &Row| row.intervals().error(0.99);
        if let Some(floor) = find(FLOOR, Load::Idle) {
            target(
                "a median within 1.5 times the floor's or 1 µs of it",
                median,
                pnrt,
                floor,
                &near,
            )?;
            target("a p99 within 1.25 times the floor's", p99, pnrt, floor, &|a, b| a <= 1.25 * b)?;
        }
        let rivals = contestants.iter().filter(|contestant| contestant.is_rival());
        for rival in rivals.filter_map(|rival| find(&rival.name, Load::Idle)) {
            target("a median of at most a fifth of a rival's", median, pnrt, rival, &|a, b| {
                a <= b / 5.0
            })?;
            target("a p99 no worse than a rival's", p99, pnrt, rival, &|a, b| a <= b)?;
            if ticks == MILLISECOND && rival.case.name == "p-net" {
                target("no more CPU than p-net", Row::cpu_percent, pnrt, rival, &|a, b| a <= b)?;
            }
        }
        if let Some(busy) = find(PNRT, Load::Clients) {
            target(
                "a median with clients within 1.5 times the idle one or 1 µs of it",
                median,
                busy,
                pnrt,
                &near,
            )?;
        }
    }
    Ok(())
}

pub fn judge_hold(results: &Results, report: &mut Report) -> Result<()> {
    check_soundness(results, 1, report)?;
    let missed = |name| Some(results.find(name, 1, Load::Idle)?.intervals().missed);
    let (ours, floor) = missed(PNRT).zip(missed(FLOOR)).ok_or("a contestant had no turn")?;
    let what = "at most 1.25 times as many missed cycles as the floor";
    report.target(what, &format!("{ours} against {floor}"), 4 * ours <= 5 * floor)
}

fn check_soundness(results: &Results, ticks: u16, report: &mut Report) -> Result<()> {
    results.unsound(ticks).try_for_each(|row| {
        let what = format!("at {:?}, {} runs in all its turns", row.case.cycle(), row.case.name);
        report.target(
            &what,
            &format!("{} failed, {} cycles missed", row.failures, row.intervals().missed),
            false,
        )
    })
}
