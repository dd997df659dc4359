//! The story for people.

use std::io::{self, Write};
use std::time::Duration;

use pnrt_protocol::model::Direction;
use pnrt_protocol::observer::text::{frame_status, hex, reason, severity};
use pnrt_protocol::observer::{Connection, Station, Stream, Submodule, UNKNOWN};
use pnrt_protocol::wire::connect::ar_type;
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_protocol::wire::status::Status;

use super::{Story, direction_name, utc};

/// So many bytes of a submodule's data are shown.
const SHOWN: usize = 16;

/// Lines, in which nothing from a capture or a GSDML can steer a terminal or pass for a line.
struct Lines<'a>(&'a mut dyn Write);

impl Lines<'_> {
    fn say(&mut self, line: &str) -> io::Result<()> {
        let escape = |c: char| match c {
            '"' | '\'' | '\\' => c.to_string(),
            _ => c.escape_debug().to_string(),
        };
        writeln!(self.0, "{}", String::from_iter(line.trim_end_matches(' ').chars().map(escape)))
    }

    fn heading(&mut self, title: &str) -> io::Result<()> {
        self.say("")?;
        self.say(title)
    }
}

macro_rules! say {
    ($out:expr, $($text:tt)*) => { $out.say(&format!($($text)*))? };
}

impl Story<'_> {
    /// Writes the story in plain words.
    pub fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let out = &mut Lines(out);
        let Some(first) = self.clock.first else { return out.say("The capture has no frames.") };
        let (stations, connections, events) =
            (self.observer.stations(), self.connections(), self.events());
        let seconds = self.clock.seconds(self.clock.latest);
        say!(
            out,
            "{} in {seconds:.3} s, from {}. Times count from the first frame.",
            count(self.frames, "frame"),
            utc(first)
        );
        say!(
            out,
            "{}, {}.",
            count(stations.len() as u64, "station"),
            count(connections.len() as u64, "connection")
        );
        if stations.is_empty() && events.is_empty() && self.unanswered().next().is_none() {
            say!(
                out,
                "No PROFINET IO is in it. Record on a mirror port between the controller and a device."
            );
        }
        if !stations.is_empty() {
            out.heading("Stations")?;
            stations.into_iter().try_for_each(|station| self.write_station(out, station))?;
        }
        if self.unanswered().next().is_some() {
            out.heading("Names that were asked for, with no answer in the capture")?;
        }
        for (name, search) in self.unanswered() {
            say!(
                out,
                "  {name:?}: {} from {}",
                count(search.unanswered, "request"),
                self.name(search.by)
            );
        }
        connections
            .into_iter()
            .try_for_each(|connection| self.write_connection(out, connection))?;
        self.write_strays(out)?;

        if !events.is_empty() {
            out.heading("Events")?;
            say!(out, "       seconds     frame");
        }
        for (frame, event) in events {
            let subject = match (event.connection, event.peer) {
                (Some(id), _) => format!("#{} {}", id.0, self.name(event.station)),
                (None, Some(peer)) => {
                    format!("{} (with {})", self.name(event.station), self.name(peer))
                }
                (None, None) => self.name(event.station),
            };
            let (time, frame) = (
                self.clock.seconds(event.time),
                frame.map(|frame| frame.to_string()).unwrap_or_default(),
            );
            let mark = if event.kind.is_warning() { '!' } else { ' ' };
            say!(out, "  {time:>12.6}  {frame:>8} {mark} {subject}: {}", self.sentence(event));
        }
        if self.omitted_events > 0 {
            say!(out, "  {} more are not listed.", self.omitted_events);
        }
        Ok(())
    }

    fn name(&self, mac: Mac) -> String {
        match self.observer.station(mac).filter(|station| !station.name.is_empty()) {
            Some(station) => station.name.clone(),
            None if mac == UNKNOWN => "an unknown station".into(),
            None => mac.to_string(),
        }
    }

    fn write_station(&self, out: &mut Lines<'_>, station: &Station) -> io::Result<()> {
        let facts = [
            Some(if station.name.is_empty() {
                "no name known".into()
            } else {
                station.name.clone()
            }),
            station.address.is_set().then(|| station.address.address.to_string()),
            Some(station.product.clone()).filter(|product| !product.is_empty()),
            station
                .ids
                .map(|(vendor, device)| format!("vendor {vendor:#06x}, device {device:#06x}")),
        ];
        say!(out, "  {}  {}", station.mac, Vec::from_iter(facts.into_iter().flatten()).join(", "));
        for (address, im) in station.im() {
            let facts = [
                ("order number", im.order_id),
                ("serial number", im.serial_number),
                ("firmware", im.software_revision),
                ("function", im.tag_function),
                ("location", im.tag_location),
                ("installed", im.date),
                ("description", im.descriptor),
            ];
            let known = facts.iter().filter(|(_, text)| !text.is_empty());
            say!(
                out,
                "      {address}: {}",
                Vec::from_iter(known.map(|(what, text)| format!("{what} {text:?}"))).join(", ")
            );
        }
        for (address, port) in &station.ports {
            match &port.neighbour {
                Some(other) => say!(
                    out,
                    "      port {} leads to {} of {}",
                    address.subslot & 0xFF,
                    other.port,
                    other.station
                ),
                None if !port.link.up => {
                    say!(out, "      port {} has no link", address.subslot & 0xFF)
                }
                None => {}
            }
        }
        for (address, diagnosis) in &station.diagnosis {
            let finding = self.finding(station.mac, *address, diagnosis);
            say!(out, "    ! {address}: standing {}: {finding}", severity(diagnosis.severity()));
        }
        Ok(())
    }

    fn write_connection(&self, out: &mut Lines<'_>, connection: &Connection) -> io::Result<()> {
        let (controller, device) = (self.name(connection.controller), self.name(connection.device));
        let start = self.clock.seconds(connection.start);
        out.heading(&format!(
            "Connection #{}: {controller} to {device}, from {start:.6} s",
            connection.id.0
        ))?;
        say!(out, "  {}", self.outcome(connection).1);
        match connection.layout.as_ref().map(|layout| layout.input()) {
            None => say!(
                out,
                "  The controller's Connect is not in the capture, so the modules are unknown. Mirror both directions, or give --layouts."
            ),
            Some(None) => say!(out, "  It has no cyclic data, and is for records only."),
            Some(Some(cr)) => {
                let class = if cr.rt_class == 3 { "IRT" } else { "RT" };
                let kind = match connection.ar_type {
                    ar_type::SYSTEM_REDUNDANCY => ", with system redundancy",
                    ar_type::SUPERVISOR => ", by an engineering tool",
                    _ => "",
                };
                say!(
                    out,
                    "  {class} at a cycle of {:?}, with a watchdog of {:?}{kind}.",
                    cr.cycle(),
                    cr.data_hold()
                );
            }
        }
        if connection.is_earlier {
            say!(
                out,
                "  The modules are those of an earlier start-up. They hold only if the project has not changed since."
            );
        }
        if let Some(file) = self.catalog.file(connection) {
            say!(out, "  Names and signals are from {file}.");
        }
        let has_frames = connection.crs.iter().any(|cr| cr.stream.frames > 0);
        for cr in connection.crs.iter().filter(|_| has_frames) {
            let label = if cr.direction == Direction::Input { "Inputs" } else { "Outputs" };
            if cr.stream.frames == 0 {
                say!(out, "  {label}: no frame; the capture may show one direction only.");
            } else {
                self.write_stream(out, label, &cr.stream, connection.layout.is_none())?;
            }
        }
        if !connection.records.is_empty() && !connection.is_earlier {
            say!(
                out,
                "  The controller wrote {}.",
                count(connection.records.len() as u64, "record")
            );
        }
        for ((address, index), record) in &connection.records {
            if let Some(status) = record.status.filter(|&status| status != Status::OK) {
                say!(
                    out,
                    "  ! The device refused record {index:#06x} of {address}: {}",
                    reason(status)
                );
            }
        }
        if !connection.submodules().is_empty() {
            say!(out, "    slot  subslot      module   submodule    in   out");
        }
        connection
            .submodules()
            .iter()
            .try_for_each(|one| self.write_submodule(out, connection, one))
    }

    fn write_submodule(
        &self,
        out: &mut Lines<'_>,
        connection: &Connection,
        submodule: &Submodule,
    ) -> io::Result<()> {
        let Submodule { address, module_ident, ident, input, output, .. } = submodule;
        let description = self.catalog.describe(connection, submodule);
        let subslot = if address.subslot < 0x8000 {
            address.subslot.to_string()
        } else {
            format!("{:#x}", address.subslot)
        };
        let api = if address.api == 0 { String::new() } else { format!("API {:#x}", address.api) };
        let mut names = vec![api.as_str(), &description.module, &description.name];
        names.retain(|name| !name.is_empty());
        names.dedup();
        say!(
            out,
            "   {:>5}  {subslot:>7}  {module_ident:#010x}  {ident:#010x}  {:>4}  {:>4}  {}",
            address.slot,
            input.length,
            output.length,
            names.join(", ")
        );
        if let Some(difference) = connection.difference(submodule) {
            say!(out, "          ! {difference}");
        }
        for direction in [Direction::Input, Direction::Output] {
            let Some(sample) =
                connection.sample(submodule, direction).filter(|sample| !sample.data.is_empty())
            else {
                continue;
            };
            let signals =
                description.signals[direction as usize].iter().filter(|signal| !signal.is_bit());
            let mut values = Vec::from_iter(signals.filter_map(|signal| {
                Some(format!("{} = {}", signal.name, signal.read(sample.data)?))
            }));
            if values.is_empty() {
                let more = if sample.data.len() > SHOWN { "..." } else { "" };
                values
                    .push(format!("0x{}{more}", hex(&sample.data[..sample.data.len().min(SHOWN)])));
            }
            let bad = sample
                .iops
                .filter(|iops| !iops.is_good())
                .map(|iops| format!(" (bad, IOPS {:#04x})", iops.0));
            say!(
                out,
                "            last {}{}: {}",
                direction_name(direction),
                bad.unwrap_or_default(),
                values.join(", ")
            );
        }
        Ok(())
    }

    fn write_strays(&self, out: &mut Lines<'_>) -> io::Result<()> {
        if self.observer.strays().is_empty() {
            return Ok(());
        }
        out.heading("Cyclic data without a start-up")?;
        say!(
            out,
            "  No Connect in the capture fits these frames, so their modules and signals are unknown. Record while"
        );
        say!(
            out,
            "  the device or the controller restarts, or give an earlier capture of a start-up with --layouts."
        );
        self.observer.strays().iter().try_for_each(|stream| {
            let (source, destination) =
                (self.name(stream.id.source), self.name(stream.id.destination));
            self.write_stream(
                out,
                &format!("{source} to {destination}, FrameID {:#06x}", stream.id.frame_id),
                stream,
                true,
            )
        })
    }

    fn write_stream(
        &self,
        out: &mut Lines<'_>,
        label: &str,
        stream: &Stream,
        is_raw: bool,
    ) -> io::Result<()> {
        let mut facts = vec![count(stream.frames, "frame")];
        facts.push(match stream.gaps {
            0 => "none missing".into(),
            gaps => format!("{} missing in {}", stream.missing, count(gaps, "gap")),
        });
        facts.extend((stream.duplicates > 0).then(|| count(stream.duplicates, "duplicate")));
        facts.extend(
            (stream.status_changes > 0).then(|| count(stream.status_changes, "status change")),
        );
        facts.extend(stream.status.map(|status| format!("last in {}", frame_status(status))));
        say!(out, "  {label}: {}.", facts.join(", "));
        let (intervals, millis) = (&stream.intervals, |time: Duration| time.as_secs_f64() * 1e3);
        if intervals.count > 0 {
            let (mean, min, max, jitter) = (
                millis(intervals.mean()),
                millis(intervals.min),
                millis(intervals.max),
                millis(intervals.jitter()) * 1e3,
            );
            say!(
                out,
                "      One every {mean:.3} ms, from {min:.3} to {max:.3} ms, with a jitter of {jitter:.1} µs."
            );
        }
        if is_raw {
            say!(out, "      Last data, {} bytes: {}", stream.data.len(), hex(&stream.data));
        }
        Ok(())
    }
}

fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
