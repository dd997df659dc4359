//! The report for programs. `docs/decode.md` lists the keys.

use std::io::{self, Write};
use std::time::Duration;

use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::observer::text::{hex, severity};
use pnrt_protocol::observer::{
    Change, Connection, End, Event, Kind, Search, Station, Stream, Submodule, UNKNOWN,
};
use pnrt_protocol::wire::diagnosis::{Diagnosis, WHOLE_SUBMODULE};
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_protocol::wire::status::Status;
use serde_json::{Value, json};

use super::{CaptureReport, direction_name, utc};
use crate::catalog::Description;
use crate::signals::{self, Signal};

impl CaptureReport<'_> {
    /// Writes one JSON object, an entry at a time: all of it at once would take much memory.
    pub fn write_json(&self, out: &mut impl Write, warnings: &[String]) -> io::Result<()> {
        let capture = json!({
            "frames": self.frames,
            "start": self.clock.first.map(utc),
            "seconds": self.clock.seconds(self.clock.latest),
            "omitted_events": self.omitted_events,
        });
        write!(out, "{{\n  \"capture\": {capture}")?;
        let search = |(name, search): (&String, &Search)| json!({ "name": name, "asked_by": mac(search.by), "requests": search.unanswered });

        let (stations, streams) = (self.observer.stations(), self.observer.unknown_streams());
        list(out, "stations", stations.into_iter().map(|one| self.station_json(one)))?;
        list(out, "connections", self.connections().iter().map(|one| self.connection_json(one)))?;
        list(out, "unknown_streams", streams.iter().map(|one| self.stream_json(one)))?;
        list(out, "unanswered_names", self.unanswered().map(search))?;
        list(out, "events", self.events().iter().map(|(frame, one)| self.event_json(*frame, one)))?;
        // Last, since only now has the catalog been asked for everything.
        let warnings = warnings.iter().cloned().chain(self.catalog.warnings());
        list(out, "warnings", warnings.map(Value::from))?;
        writeln!(out, "\n}}")
    }

    fn station_json(&self, station: &Station) -> Value {
        let ports = station.ports.iter().map(|(&address, port)| {
            let neighbour = port.neighbour.as_ref().map(|one| json!({ "station": one.station, "port": one.port, "mac": mac(one.mac) }));
            at(address, json!({ "up": port.link.up, "speed_mbit": (port.link.speed > 0).then_some(port.link.speed), "neighbour": neighbour }))
        });
        let im = station.im().into_iter().map(|(address, im)| {
            let texts = json!({
                "order_id": im.order_id,
                "serial_number": im.serial_number,
                "hardware_revision": im.hardware_revision,
                "software_revision": im.software_revision,
                "function": im.tag_function,
                "location": im.tag_location,
                "date": im.date,
                "descriptor": im.descriptor,
            });
            at(address, texts)
        });
        let diagnosis = station.diagnosis.iter().map(|(address, one)| {
            join(
                diagnosis_json(*address, one),
                json!({ "text": self.diagnosis_text(station.mac, *address, one) }),
            )
        });
        json!({
            "mac": mac(station.mac),
            "name": text(&station.name),
            "address": station.address.is_set().then(|| station.address.address.to_string()),
            "vendor_id": station.ids.map(|ids| ids.0),
            "device_id": station.ids.map(|ids| ids.1),
            "product": text(&station.product),
            "ports": Vec::from_iter(ports),
            "im": Vec::from_iter(im),
            "diagnosis": Vec::from_iter(diagnosis),
        })
    }

    fn connection_json(&self, connection: &Connection) -> Value {
        let name = |mac| self.observer.station(mac).and_then(|station| text(&station.name));
        let input = connection.layout.as_ref().and_then(|layout| layout.input());
        let streams = connection.crs.iter().filter(|cr| cr.stream.frames > 0);
        let streams = streams.map(|cr| {
            join(self.stream_json(&cr.stream), json!({ "direction": direction_name(cr.direction) }))
        });
        let records = connection.records.iter().map(|(&(address, index), record)| {
            at(address, json!({ "index": index, "data": hex(&record.data), "status": record.status.map(status) }))
        });
        let end = connection.end.map(|(time, end)| {
            let (by_device, code) = match end {
                End::Refused(code) => (Some(true), Some(code)),
                End::Rejected(_) => (Some(true), None),
                End::Aborted { by_device, status } => (Some(by_device), Some(status)),
                End::Released | End::Replaced => (Some(false), None),
                End::Refuted => (None, None),
            };
            let by = by_device.map(|by_device| if by_device { "device" } else { "controller" });
            json!({ "time": self.clock.seconds(time), "by": by, "status": code.map(status) })
        });
        let submodules = connection.submodules().iter().zip(self.catalog.describe(connection));
        let (state, summary) = (connection.state_word(), self.outcome(connection));
        json!({
            "id": connection.id.0,
            "ar_uuid": connection.uuid.to_string(),
            "controller_mac": mac(connection.controller),
            "controller_name": name(connection.controller),
            "device_mac": mac(connection.device),
            "device_name": name(connection.device),
            "vendor_id": connection.ids().map(|ids| ids.0),
            "device_id": connection.ids().map(|ids| ids.1),
            "layout": connection.layout_word(),
            "gsdml": self.catalog.gsdml(connection).map(|gsdml| gsdml.path),
            "rt_class": input.map(|cr| cr.rt_class),
            "cycle_us": input.map(|cr| micros(cr.cycle())),
            "watchdog_us": input.map(|cr| micros(cr.data_hold())),
            "start": self.clock.seconds(connection.start),
            "state": state,
            "summary": summary,
            "end": end,
            "input_frames": connection.frames(Direction::Input),
            "output_frames": connection.frames(Direction::Output),
            "streams": Vec::from_iter(streams),
            "submodules": Vec::from_iter(submodules.map(|(one, description)| submodule_json(connection, one, &description))),
            "records": Vec::from_iter(records),
        })
    }

    fn stream_json(&self, stream: &Stream) -> Value {
        let intervals = &stream.intervals;
        let measured = |time| (intervals.count > 0).then(|| micros(time));
        json!({
            "source_mac": mac(stream.id.source),
            "destination_mac": mac(stream.id.destination),
            "frame_id": stream.id.frame_id,
            "frames": stream.frames,
            "duplicates": stream.duplicates,
            "gaps": stream.gaps,
            "frames_missed": stream.missing,
            "status_changes": stream.status_changes,
            "first": self.clock.seconds(stream.first),
            "last": self.clock.seconds(stream.last),
            "cycle_us": stream.cycle().map(micros),
            "mean_us": measured(intervals.mean()),
            "min_us": measured(intervals.min),
            "max_us": measured(intervals.max),
            "jitter_us": measured(intervals.jitter()),
            "data_status": stream.status.map(|status| status.data_status),
            "data": hex(&stream.data),
        })
    }

    fn event_json(&self, frame: Option<u64>, event: &Event) -> Value {
        let (kind, details) = match &event.kind {
            Kind::Set(_) | Kind::SetRefused { .. } => ("setting", json!({})),
            Kind::Phase(_) | Kind::Recognized | Kind::Unconfirmed | Kind::Confirmed => {
                ("startup", json!({}))
            }
            Kind::Refused { status: code, .. } => ("refusal", json!({ "status": status(*code) })),
            Kind::Alarm(alarm) => {
                let own = json!({ "alarm_type": alarm.notification.alarm_type, "data": hex(&alarm.payload) });
                ("alarm", at(alarm.notification.address, own))
            }
            Kind::Diagnosis { address, diagnosis, appears } => (
                "diagnosis",
                join(diagnosis_json(*address, diagnosis), json!({ "appears": appears })),
            ),
            Kind::Stream { change: Change::Gap { .. }, .. } => ("gap", json!({})),
            Kind::Stream { change: Change::Status { .. } | Change::Providers { .. }, .. } => {
                ("status", json!({}))
            }
            Kind::Stream { .. } => ("stream", json!({})),
            Kind::Ended(_) | Kind::Aborted(_) | Kind::Retired(_) => ("end", json!({})),
        };
        let common = json!({
            "time": self.clock.seconds(event.time),
            "frame": frame,
            "connection": event.connection.map(|id| id.0),
            "station_mac": mac(event.station),
            "peer_mac": event.peer.and_then(mac),
            "kind": kind,
            "text": self.sentence(event),
        });
        join(common, details)
    }
}

fn submodule_json(
    connection: &Connection,
    submodule: &Submodule,
    description: &Description,
) -> Value {
    let sample = |direction| {
        let sample =
            connection.sample(submodule, direction).filter(|_| !connection.is_refuted())?;
        let signal = |signal: &Signal| {
            Some(json!({ "name": signal.name, "value": value(signal.read(sample.data)?) }))
        };
        Some(json!({
            "data": hex(sample.data),
            "iops": sample.iops.map(|status| status.0),
            "iocs": sample.iocs.map(|status| status.0),
            "signals": Vec::from_iter(description.signals[direction as usize].iter().filter_map(signal)),
        }))
    };
    let difference = connection.difference(submodule).map(|real| {
            json!({ "module_ident": real.module_ident, "submodule_ident": real.ident, "text": real.to_string() })
        });
    let own = json!({
        "module_ident": submodule.module_ident,
        "submodule_ident": submodule.ident,
        "input_length": submodule.input.length,
        "output_length": submodule.output.length,
        "module_name": text(&description.module),
        "name": text(&description.name),
        "difference": difference,
        "input": sample(Direction::Input),
        "output": sample(Direction::Output),
    });
    at(submodule.address, own)
}

fn list(out: &mut impl Write, key: &str, entries: impl Iterator<Item = Value>) -> io::Result<()> {
    write!(out, ",\n  \"{key}\": [")?;
    let mut separator = "";
    for entry in entries {
        write!(out, "{separator}\n    {}", format!("{entry:#}").replace('\n', "\n    "))?;
        separator = ",";
    }
    write!(out, "{}]", if separator.is_empty() { "" } else { "\n  " })
}

fn diagnosis_json(address: Address, diagnosis: &Diagnosis) -> Value {
    let own = json!({
        "channel": Some(diagnosis.channel).filter(|&channel| channel != WHOLE_SUBMODULE),
        "severity": severity(diagnosis.severity()),
        "error_type": diagnosis.error_type,
        "extended_error_type": diagnosis.extended.map(|extended| extended.0),
    });
    at(address, own)
}

fn at(Address { api, slot, subslot }: Address, object: Value) -> Value {
    join(json!({ "api": api, "slot": slot, "subslot": subslot }), object)
}

fn join(mut object: Value, more: Value) -> Value {
    if let (Value::Object(object), Value::Object(more)) = (&mut object, more) {
        object.extend(more);
    }
    object
}

fn mac(mac: Mac) -> Option<String> {
    (mac != UNKNOWN).then(|| mac.to_string())
}

fn text(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

fn status(status: Status) -> String {
    hex(&status.0.to_be_bytes())
}

/// A whole number where it is one.
fn micros(time: Duration) -> Value {
    let micros = time.as_nanos() as f64 / 1e3;
    if micros.fract() == 0.0 { json!(micros as u64) } else { json!(micros) }
}

fn value(value: signals::Value<'_>) -> Value {
    match value {
        // By its text, so that a Float32 of 0.1 stays 0.1. JSON has no number for NaN.
        signals::Value::Number(number) => {
            number.to_string().parse().map_or(Value::Null, Value::Number)
        }
        signals::Value::Text(text) => json!(text),
        signals::Value::Bytes(bytes) => json!(hex(bytes)),
    }
}
