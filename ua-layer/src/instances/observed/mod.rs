//! What only a tap has: its own object, and the connections of its stations as it measures them.

mod events;

use std::time::Duration;

use opcua::types::{
    ByteString, ExtensionObject, KeyValuePair, StatusCode, Variant, VariantScalarTypeId,
};
use pnrt_process_image::observed::{LinkReport, Report, Totals};
use pnrt_protocol::observer::{Intervals, Stream, StreamId};
use pnrt_protocol::wire::lldp::mac_name;
use pnrt_protocol::wire::status::Status;

use super::builder::{Builder, Result, Source};
use super::telegram::{self, DIRECTIONS};
use super::view::{Value, doubted};
use crate::methods::Retained;

type Table<T> = &'static [(&'static str, fn(&T) -> Value)];

const TOTALS: Table<Totals> = &[
    ("FramesReceived", |it| Ok(it.received.into())),
    ("FramesDroppedByTap", |it| Ok(it.dropped.into())),
    ("FramesDroppedByCard", |it| Ok(it.dropped_by_card.into())),
    ("MessagesSkipped", |it| Ok(it.skipped.into())),
    ("LostEvents", |it| Ok(it.lost_events.into())),
];
const LINK: Table<LinkReport> = &[
    ("State", |it| Ok(it.state.into())),
    ("Layout", |it| Ok(it.layout.into())),
    ("Aborts", |it| Ok(it.aborts.into())),
    ("LastEnd", |it| Ok(it.last_end.as_str().into())),
    ("Records", |it| doubted(records(it), it.is_unconfirmed)),
];
const STREAM: Table<Stream> = &[
    ("FrameId", |it| it.status.map(|_| it.id.frame_id.into()).ok_or(StatusCode::BadNoData)),
    ("Data", |it| latest(it).map(|_| ByteString::from(it.data.clone()).into())),
    ("DataStatus", latest),
    ("Frames", |it| Ok(it.frames.into())),
    ("Duplicates", |it| Ok(it.duplicates.into())),
    ("Gaps", |it| Ok(it.gaps.into())),
    ("FramesMissed", |it| Ok(it.missing.into())),
    ("FramesDroppedByTap", |it| Ok(it.unseen.into())),
    ("StatusChanges", |it| Ok(it.status_changes.into())),
    ("Cycle", |it| it.cycle().map(millis).ok_or(StatusCode::BadNoData)),
    ("IntervalMean", |it| interval(it, Intervals::mean)),
    ("IntervalMin", |it| interval(it, |it| it.min)),
    ("IntervalMax", |it| interval(it, |it| it.max)),
    ("Jitter", |it| interval(it, Intervals::jitter)),
];
const MISSING: &str = "The start-up of this connection was not seen. Restart its device, or give the tap a capture of a start-up with --layouts.";

/// Those that the device has not refused, by `SLOT/SUBSLOT/INDEX`.
fn records(link: &LinkReport) -> Value {
    let taken = link.records.iter().filter(|(_, it)| it.status.is_none_or(|it| it == Status::OK));
    let pairs = taken.map(|((address, index), record)| {
        let key = format!("{}/{}/{index:#06X}", address.slot, address.subslot).into();
        let value = ByteString::from(record.data.clone()).into();
        ExtensionObject::from_message(KeyValuePair { key, value })
    });
    Ok((VariantScalarTypeId::ExtensionObject, Vec::from_iter(pairs)).into())
}

/// The DataStatus of a stream's latest frame, while frames come.
fn latest(stream: &Stream) -> Value {
    let status = stream.status.filter(|_| !stream.is_silent);
    Ok(status.ok_or(StatusCode::BadNoCommunication)?.data_status.into())
}

fn interval(stream: &Stream, read: fn(&Intervals) -> Duration) -> Value {
    let intervals = Some(&stream.intervals).filter(|it| it.count > 0);
    intervals.map(read).map(millis).ok_or(StatusCode::BadNoData)
}

/// OPC UA's Duration is in milliseconds.
fn millis(time: Duration) -> Variant {
    (time.as_secs_f64() * 1000.0).into()
}

/// Adds the tap's own object, with the cyclic data whose start-up it has not seen.
pub(super) fn tap(
    builder: &mut Builder,
    name: &str,
    strays: &[Stream],
    retained: &Retained,
) -> Result<()> {
    let tap = builder.object(None, name, Some("TapType"))?;
    events::add(builder, &tap, retained)?;
    bind(builder, &tap, TOTALS, |report| match report {
        Report::Tap { totals, .. } => Some(totals),
        Report::Station(_) => None,
    })?;
    let folder = builder.member(&tap, "UnknownStreams")?;
    for id @ StreamId { source, destination, frame_id, .. } in strays.iter().map(|it| it.id) {
        let name = format!("{}_{}_{frame_id:04X}", mac_name(source), mac_name(destination));
        let object = builder.object(Some(&folder), &name, Some("StreamType"))?;
        builder.fixed(&object, "Missing", MISSING)?;
        bind(builder, &object, STREAM, move |report| match report {
            Report::Tap { strays, .. } => strays.iter().find(|it| it.id == id),
            Report::Station(_) => None,
        })?;
    }
    Ok(())
}

/// Adds a station's events, and an object for each of its controllers. Unlike those in ARs, it
/// outlasts a connection.
pub(super) fn station(
    builder: &mut Builder,
    station: &str,
    links: &[LinkReport],
    retained: &Retained,
) -> Result<()> {
    events::add(builder, station, retained)?;
    let folder = builder.object(Some(station), "Connections", Some("FolderType"))?;
    for controller in links.iter().map(|link| link.controller) {
        let kind = Some("ObservedConnectionType");
        let object = builder.object(Some(&folder), &mac_name(controller), kind)?;
        let link = finder(move |report| match report {
            Report::Station(links) => links.iter().find(|link| link.controller == controller),
            Report::Tap { .. } => None,
        });
        bind(builder, &object, LINK, link)?;
        for direction in DIRECTIONS {
            let stream = builder.member(&object, telegram::name(direction))?;
            bind(builder, &stream, STREAM, move |it| Some(&link(it)?.streams[direction as usize]))?;
        }
    }
    Ok(())
}

/// Tells the compiler that what `find` gives is borrowed from the report.
fn finder<T, F: Fn(&Report) -> Option<&T>>(find: F) -> F {
    find
}

/// Has the members of `object` read from what `find` finds in the latest report.
fn bind<T>(
    builder: &mut Builder,
    object: &str,
    table: Table<T>,
    find: impl Fn(&Report) -> Option<&T> + Copy + Send + Sync + 'static,
) -> Result<()> {
    for (name, read) in table {
        let read = move |report: &Report| read(find(report).ok_or(StatusCode::BadNoData)?);
        builder.variable(object, name, Source::Report(Box::new(read)))?;
    }
    Ok(())
}
