//! What the cyclic thread counts, as a CycleStatisticsType object.

use opcua::types::StatusCode;
use pnrt_image::{Counter, Statistics};

use super::builder::{Builder, Source};

type Select = fn(&Statistics) -> &Counter;

const COUNTERS: [(&str, Select); 9] = [
    ("FramesSent", |statistics| &statistics.sent),
    ("FramesUnsent", |statistics| &statistics.unsent),
    ("FramesSkipped", |statistics| &statistics.skipped),
    ("FramesAccepted", |statistics| &statistics.accepted),
    ("FramesForeign", |statistics| &statistics.foreign),
    ("FramesOfWrongLength", |statistics| &statistics.wrong_length),
    ("FramesOutOfSequence", |statistics| &statistics.out_of_sequence),
    ("FramesInvalid", |statistics| &statistics.invalid),
    ("LostEvents", |statistics| &statistics.lost_events),
];
const QUANTILES: [(&str, f64); 3] =
    [("LatenessMedian", 0.5), ("LatenessP99", 0.99), ("LatenessMax", 1.0)];

pub(super) fn add(builder: &mut Builder, station: &str) -> Result<(), String> {
    let object = builder.object(Some(station), "CycleStatistics", Some("CycleStatisticsType"))?;
    for (name, select) in COUNTERS {
        let read = move |statistics: &Statistics| Ok(select(statistics).get().into());
        let variable = builder.member(&object, name)?;
        builder.bind(&variable, Source::Statistics(Box::new(read)))?;
    }
    for (name, quantile) in QUANTILES {
        let read = move |statistics: &Statistics| {
            let lateness = statistics.lateness(quantile).ok_or(StatusCode::BadNoData)?;
            // OPC UA's Duration is in milliseconds.
            Ok((lateness.as_secs_f64() * 1000.0).into())
        };
        let variable = builder.member(&object, name)?;
        builder.bind(&variable, Source::Statistics(Box::new(read)))?;
    }
    Ok(())
}
