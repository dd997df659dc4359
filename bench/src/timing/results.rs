//! The turns of a contest, by case.

use std::time::Duration;

use pnrt_bench::{Result, median};
use pnrt_protocol::wire::cyclic::TICK;
use serde_json::{Value, json};

use super::plot::bounds;
use super::{Intervals, Load};
use crate::contestant::Size;
use crate::report::{Report, spread};

const COLUMNS: [(&str, &str); 20] = [
    ("cycle_us", ""),
    ("cycle", "Cycle"),
    ("frames", "Frames"),
    ("load", "Load"),
    ("contestant", "Contestant"),
    ("path", "Path"),
    ("frame_bytes", "Bytes"),
    ("median_us", "Median"),
    ("medians_of_rounds_us", "Medians of rounds"),
    ("p99_us", "p99"),
    ("p99_of_rounds_us", "p99 of rounds"),
    ("p999_us", "p99.9"),
    ("max_us", "Maximum"),
    ("missed", "Missed"),
    ("cycles", "of cycles"),
    ("cpu_percent", "CPU, %"),
    ("peak_mb", "MB"),
    ("failures", "Failed turns"),
    ("unrecorded", "Lost by the recorder"),
    ("histogram", ""),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Case {
    pub ticks: u16,
    pub size: Size,
    pub load: Load,
    /// The contestant's.
    pub name: String,
}

impl Case {
    pub fn cycle(&self) -> Duration {
        TICK * self.ticks.into()
    }
}

pub struct Measurement {
    pub intervals: Intervals,
    /// Of a frame, without its VLAN tag.
    pub bytes: usize,
    /// The frames that the recorder has lost.
    pub unrecorded: u32,
    pub path: Option<String>,
    pub cpu_percent: f64,
    pub megabytes: f64,
}

pub struct Row {
    pub case: Case,
    pub turns: Vec<Measurement>,
    pub failures: u32,
}

impl Row {
    /// Those of all rounds together.
    pub fn intervals(&self) -> Intervals {
        let mut all = Intervals::new(self.case.cycle());
        self.turns.iter().for_each(|turn| all.pool(&turn.intervals));
        all
    }

    pub fn cpu_percent(&self) -> f64 {
        median(self.turns.iter().map(|turn| turn.cpu_percent))
    }

    fn cells(&self) -> Vec<Value> {
        let (case, all) = (&self.case, self.intervals());
        let rounds =
            |quantile| spread(self.turns.iter().map(|turn| turn.intervals.error(quantile)));
        let mut paths = Vec::from_iter(self.turns.iter().filter_map(|turn| turn.path.clone()));
        paths.dedup();
        let bins = bounds().into_iter().zip(all.counts(&bounds())).filter(|(_, count)| *count > 0);
        let measured = |value: Value| if self.turns.is_empty() { Value::Null } else { value };
        vec![
            json!(case.cycle().as_nanos() as f64 / 1e3),
            json!(format!("{:?}", case.cycle())),
            json!(format!("{:?}", case.size).to_lowercase()),
            json!(format!("{:?}", case.load).to_lowercase()),
            json!(case.name),
            json!(paths.join(", ")),
            json!(self.turns.iter().map(|turn| turn.bytes).max()),
            measured(json!(all.error(0.5))),
            measured(rounds(0.5)),
            measured(json!(all.error(0.99))),
            measured(rounds(0.99)),
            measured(json!(all.error(0.999))),
            measured(json!(all.error(1.0))),
            measured(json!(all.missed)),
            measured(json!(all.cycles())),
            json!(self.cpu_percent()),
            json!(median(self.turns.iter().map(|turn| turn.megabytes))),
            json!(self.failures),
            json!(self.turns.iter().map(|turn| turn.unrecorded).sum::<u32>()),
            bins.map(|(bound, count)| json!({ "up_to_us": bound, "intervals": count })).collect(),
        ]
    }
}

#[derive(Default)]
pub struct Results(Vec<Row>);

impl Results {
    pub fn of(&mut self, case: Case) -> &mut Row {
        let place = self.0.iter().position(|row| row.case == case).unwrap_or_else(|| {
            self.0.push(Row { case, turns: Vec::new(), failures: 0 });
            self.0.len() - 1
        });
        &mut self.0[place]
    }

    /// Whether a contestant has failed twice and never run, so that waiting for it is no use.
    pub fn has_given_up(&self, case: &Case) -> bool {
        self.0.iter().any(|row| row.case == *case && row.turns.is_empty() && row.failures >= 2)
    }

    /// The rows that have figures.
    pub fn measured(&self) -> impl Iterator<Item = &Row> {
        self.0.iter().filter(|row| !row.turns.is_empty())
    }

    /// With small frames.
    pub fn find(&self, name: &str, ticks: u16, load: Load) -> Option<&Row> {
        let case = Case { ticks, size: Size::Small, load, name: name.into() };
        self.measured().find(|row| row.case == case)
    }

    /// Those with small frames that cannot be judged: a turn has failed, or most frames are missing.
    pub fn unsound(&self, ticks: u16) -> impl Iterator<Item = &Row> {
        self.0.iter().filter(move |row| {
            let (Case { size, load, .. }, all) = (&row.case, row.intervals());
            let is_judged =
                (row.case.ticks, *size) == (ticks, Size::Small) && *load != Load::Stress;
            is_judged && (row.failures > 0 || 2 * all.missed > all.cycles())
        })
    }

    pub fn table(&self, key: &str, title: &str, report: &mut Report) -> Result<()> {
        let mut rows = Vec::from_iter(&self.0);
        rows.sort_by_key(|Row { case, .. }| (!case.ticks, case.size as u8, case.load));
        report.table(key, title, &COLUMNS, &Vec::from_iter(rows.into_iter().map(Row::cells)))
    }
}
