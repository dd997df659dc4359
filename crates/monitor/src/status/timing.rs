//! What a device's cycle has counted, and what a tap has measured.

use std::collections::BTreeMap;
use std::time::Duration;

use pnrt_process_image::observed::Report;
use pnrt_process_image::{Counter, Histogram, StationHandle, Statistics};
use pnrt_protocol::observer;
use serde::Serialize;

use crate::status::station::Event;

/// A key of the JSON, what it means, and where it is counted.
type Row<T> = (&'static str, &'static str, fn(&Statistics) -> &T);

/// Each is also the metric `pnrt_KEY_total`.
pub(crate) const COUNTERS: [Row<Counter>; 13] = [
    ("frames_sent", "Cyclic frames that have left", |it| &it.sent),
    ("frames_unsent", "Cyclic frames that the kernel or the card did not take", |it| &it.unsent),
    ("frames_skipped", "Cyclic frames left out because the cycle was late", |it| &it.skipped),
    ("overruns", "Times that the cycle was too late for a frame or more", |it| &it.overruns),
    ("frames_accepted", "Cyclic frames received that count", |it| &it.accepted),
    ("frames_missed", "Cyclic frames of a controller that never came", |it| &it.missed),
    ("frames_foreign", "Cyclic frames of another station or connection", |it| &it.foreign),
    ("frames_wrong_length", "Cyclic frames too short or too long", |it| &it.wrong_length),
    ("frames_out_of_sequence", "Cyclic frames repeated or overtaken", |it| &it.out_of_sequence),
    ("frames_invalid", "Cyclic frames that their sender marked invalid", |it| &it.invalid),
    ("frames_without_socket", "Cyclic frames lost on an unheard queue", |it| &it.without_socket),
    ("path_faults", "Times that the path of frames did not work", |it| &it.path_faults),
    ("events_lost", "Events of the cyclic thread that found their ring full", |it| &it.lost_events),
];

/// Each is also the metric `pnrt_KEY_seconds`.
pub(crate) const HISTOGRAMS: [Row<Histogram>; 4] = [
    ("lateness", "How long after its deadline a cycle began to send", |it| &it.lateness),
    ("wake_latency", "How much later than asked the cyclic thread woke", |it| &it.wake_latency),
    ("cycle_work", "From waking until a cycle's frames were ready", |it| &it.cycle_work),
    ("receive_jitter", "How far received frames were off their cycle", |it| &it.receive_jitter),
];

/// The buckets end at these powers of two of nanoseconds, from 0.256 µs to 134 ms.
const BOUNDS: std::ops::RangeInclusive<u32> = 8..=27;

pub(crate) fn micros(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1000.0
}

#[derive(Debug, Serialize)]
pub(crate) struct Timing {
    #[serde(flatten)]
    pub counters: BTreeMap<&'static str, u64>,
    #[serde(flatten)]
    pub histograms: BTreeMap<&'static str, Distribution>,
}

impl Timing {
    /// A tap has no cycle of its own, and only times the frames that it sees.
    pub fn of(handle: &StationHandle) -> Self {
        let (statistics, is_own) = (handle.statistics(), handle.capabilities().has_cycle);
        let counters = COUNTERS.iter().filter(|_| is_own);
        let histograms = HISTOGRAMS.iter().filter(|(key, ..)| is_own || *key == "receive_jitter");
        Self {
            counters: counters.map(|(key, _, it)| (*key, it(statistics).get())).collect(),
            histograms: histograms
                .map(|(key, _, it)| (*key, Distribution::of(it(statistics))))
                .collect(),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Distribution {
    pub count: u64,
    pub sum_us: f64,
    pub median_us: Option<f64>,
    pub p99_us: Option<f64>,
    pub max_us: Option<f64>,
    /// Each upper bound in microseconds, with the count from the bound before. What lies beyond the
    /// last is in `count` alone.
    pub buckets: Vec<(f64, u64)>,
}

impl Distribution {
    fn of(histogram: &Histogram) -> Self {
        let (mut count, mut before, mut buckets) = (0, 0, Vec::new());
        for (bound, more) in histogram.buckets() {
            count += more;
            let nanos = bound.as_nanos();
            if nanos.is_power_of_two() && BOUNDS.contains(&nanos.ilog2()) {
                buckets.push((micros(bound), count - std::mem::replace(&mut before, count)));
            }
        }
        let [median_us, p99_us, max_us] =
            [0.5, 0.99, 1.0].map(|q| histogram.quantile(q).map(micros));
        Self { count, sum_us: micros(histogram.sum()), median_us, p99_us, max_us, buckets }
    }
}

/// The frames between an observed station and one controller.
#[derive(Debug, Serialize)]
pub(crate) struct LinkStatus {
    pub controller_mac: String,
    pub layout: &'static str,
    pub input: Stream,
    pub output: Stream,
}

impl LinkStatus {
    pub fn all(report: &Report) -> Vec<Self> {
        let Report::Station(links) = report else { return Vec::new() };
        let link = |link: &pnrt_process_image::observed::LinkReport| {
            let [input, output] = link.streams.each_ref().map(Stream::of);
            Self { controller_mac: link.controller.to_string(), layout: link.layout, input, output }
        };
        links.iter().map(link).collect()
    }

    pub fn streams(&self) -> [(&'static str, &Stream); 2] {
        [("input", &self.input), ("output", &self.output)]
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Stream {
    pub frames: u64,
    pub frames_missed: u64,
    pub cycle_us: Option<f64>,
    pub jitter_us: Option<f64>,
    pub max_us: Option<f64>,
}

impl Stream {
    fn of(observer::Stream { frames, missing, intervals, .. }: &observer::Stream) -> Self {
        let measured = |duration| (intervals.count > 0).then(|| micros(duration));
        Self {
            frames: *frames,
            frames_missed: *missing,
            cycle_us: measured(intervals.mean()),
            jitter_us: measured(intervals.jitter()),
            max_us: measured(intervals.max),
        }
    }
}

/// What a tap has received and lost.
#[derive(Debug, Serialize)]
pub(crate) struct Tap {
    pub frames_received: u64,
    pub frames_dropped: u64,
    pub messages_skipped: u64,
    pub events_lost: u64,
    pub unknown_streams: u64,
    /// Those of stations that it does not show.
    pub events: Vec<Event>,
}

impl Tap {
    pub fn of(handle: &StationHandle) -> Option<Self> {
        let Report::Tap { totals, strays, .. } = &*handle.report()? else { return None };
        let (image, entries) = (handle.image(), handle.history().get().entries);
        Some(Self {
            frames_received: totals.received,
            frames_dropped: totals.dropped + totals.dropped_by_card,
            messages_skipped: totals.skipped,
            events_lost: totals.lost_events,
            unknown_streams: strays.len() as u64,
            events: entries.iter().rev().map(|entry| Event::of(entry, image.layout())).collect(),
        })
    }
}
