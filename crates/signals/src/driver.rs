//! Outputs that go to hardware: what is to be there, and what is.
//!
//! A [`Driver`] reports from its own thread. The cyclic thread puts that in the output's cell, as
//! the bits of a float64, and takes a driver that is silent for one that has failed.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use crate::cells::Cells;
use crate::selector::Selector;
use crate::{Hub, Kind, RawReader, Signal};

/// The substitute value of an output.
#[derive(Debug)]
pub struct Substitute {
    hub: Arc<Hub>,
    kind: Kind,
    selector: Selector,
}

impl Substitute {
    /// That of the signal `output`.
    pub fn new(hub: &Arc<Hub>, output: usize) -> Self {
        let (kind, selector) =
            (hub.catalog().signals[output].kind, Selector::new(&hub.naming, &[output], None));
        Self { hub: hub.clone(), kind, selector }
    }

    /// The one that a controller has set, or else that of the configuration.
    pub fn value(&mut self) -> f64 {
        self.hub.station.get().inspect(|station| self.selector.follow_substitutes(station));
        self.kind.number(self.selector.blank[1]).float()
    }
}

/// Takes an output to hardware.
#[derive(Debug)]
pub struct Driver {
    /// For when the device stops.
    pub substitute: Substitute,
    reader: RawReader,
    report: Arc<Report>,
}

impl Driver {
    /// What the hardware is to have; `None` before the first cycle.
    pub fn wanted(&mut self) -> Option<f64> {
        let snapshot = self.reader.read();
        let (cycle, word) = (snapshot.cycle, snapshot.set[1]);
        match self.reader.is_stale {
            _ if cycle == 0 => None,
            true => Some(self.substitute.value()),
            false => Some(self.substitute.kind.number(word).float()),
        }
    }

    /// Says what the hardware has, or with `None` that it has failed.
    pub fn report(&self, driven: Option<f64>) {
        self.report.driven.store(driven.unwrap_or(f64::NAN).to_bits(), Relaxed);
        self.report.count.fetch_add(1, Release);
    }
}

#[derive(Debug, Default)]
struct Report {
    count: AtomicU64,
    /// NaN after a failure.
    driven: AtomicU64,
}

/// A driver, as the cyclic thread sees it.
#[derive(Debug)]
struct Watched {
    report: Arc<Report>,
    timeout: Duration,
    seen: u64,
    /// When the count last changed, or else was first looked at.
    heard: Option<Duration>,
}

impl Watched {
    /// What it drives, or NaN if it has failed. `None` while its first report is due.
    fn driven(&mut self, now: Duration) -> Option<f64> {
        let count = self.report.count.load(Acquire);
        if std::mem::replace(&mut self.seen, count) != count {
            self.heard = Some(now);
        }
        match now.saturating_sub(*self.heard.get_or_insert(now)) > self.timeout {
            true => Some(f64::NAN),
            false => (count > 0).then(|| f64::from_bits(self.report.driven.load(Relaxed))),
        }
    }
}

/// The outputs that have drivers. One with several has failed if any has.
#[derive(Debug, Default)]
pub(crate) struct Drivers(Vec<(Signal, Vec<Watched>)>);

impl Drivers {
    pub fn add(&mut self, hub: &Arc<Hub>, output: usize, timeout: Duration) -> Driver {
        let (signal, report) = (&hub.catalog().signals[output], Arc::<Report>::default());
        let watched = Watched { report: report.clone(), timeout, seen: 0, heard: None };
        match self.0.iter_mut().find(|it| it.0 == *signal) {
            Some((_, others)) => others.push(watched),
            None => self.0.push((signal.clone(), vec![watched])),
        }
        let (substitute, reader) =
            (Substitute::new(hub, output), RawReader::new(&hub.signals(), &[output]));
        Driver { substitute, reader, report }
    }

    /// Puts the reports in the cells, and says whether an output has failed.
    pub fn take(&mut self, now: Duration, cells: &Cells) -> bool {
        let mut has_failure = false;
        for (signal, drivers) in &mut self.0 {
            let reports = drivers.iter_mut().filter_map(|it| it.driven(now));
            if let Some(driven) =
                reports.reduce(|one, other| if other.is_nan() { other } else { one })
            {
                cells.set(signal, (!driven.is_nan()).then_some(&[driven.to_bits()]));
                has_failure |= driven.is_nan();
            }
        }
        has_failure
    }
}
