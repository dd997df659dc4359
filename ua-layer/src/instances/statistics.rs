//! What the cyclic thread counts, as a CycleStatisticsType object.

use opcua::types::StatusCode;
use pnrt_process_image::{Counter, Histogram, Statistics};

use super::builder::{Builder, Result, Source};

type Select<T> = fn(&Statistics) -> &T;

const COUNTERS: [(&str, Select<Counter>); 11] = [
    ("FramesSent", |statistics| &statistics.sent),
    ("FramesUnsent", |statistics| &statistics.unsent),
    ("FramesSkipped", |statistics| &statistics.skipped),
    ("Overruns", |statistics| &statistics.overruns),
    ("FramesMissed", |statistics| &statistics.missed),
    ("FramesAccepted", |statistics| &statistics.accepted),
    ("FramesForeign", |statistics| &statistics.foreign),
    ("FramesOfWrongLength", |statistics| &statistics.wrong_length),
    ("FramesOutOfSequence", |statistics| &statistics.out_of_sequence),
    ("FramesInvalid", |statistics| &statistics.invalid),
    ("LostEvents", |statistics| &statistics.lost_events),
];
const HISTOGRAMS: [(&str, Select<Histogram>); 4] = [
    ("Lateness", |statistics| &statistics.lateness),
    ("WakeLatency", |statistics| &statistics.wake_latency),
    ("CycleWork", |statistics| &statistics.cycle_work),
    ("ReceiveJitter", |statistics| &statistics.receive_jitter),
];
const QUANTILES: [(&str, f64); 3] = [("Median", 0.5), ("P99", 0.99), ("Max", 1.0)];

pub(super) fn add(builder: &mut Builder, station: &str) -> Result<()> {
    let object = builder.object(Some(station), "CycleStatistics", Some("CycleStatisticsType"))?;
    for (name, select) in COUNTERS {
        let read = move |statistics: &Statistics| Ok(select(statistics).get().into());
        builder.variable(&object, name, Source::Statistics(Box::new(read)))?;
    }
    for (name, select) in HISTOGRAMS {
        for (suffix, quantile) in QUANTILES {
            let read = move |statistics: &Statistics| {
                let duration =
                    select(statistics).quantile(quantile).ok_or(StatusCode::BadNoData)?;
                // OPC UA's Duration is in milliseconds.
                Ok((duration.as_secs_f64() * 1000.0).into())
            };
            let name = format!("{name}{suffix}");
            builder.variable(&object, &name, Source::Statistics(Box::new(read)))?;
        }
    }
    Ok(())
}
