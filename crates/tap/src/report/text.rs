//! The report for people.

use std::io::{self, Write};

use pnrt_protocol::observer::text::severity;
use pnrt_protocol::observer::{Station, UNKNOWN};
use pnrt_protocol::wire::ethernet::Mac;

use super::{CaptureReport, utc};

/// Lines, in which nothing from a capture or a GSDML can steer a terminal or pass for a line.
pub(super) struct Lines<'a>(&'a mut dyn Write);

impl Lines<'_> {
    pub(super) fn say(&mut self, line: &str) -> io::Result<()> {
        let escape = |c: char| match c {
            '"' | '\'' | '\\' => c.to_string(),
            _ => c.escape_debug().to_string(),
        };
        writeln!(self.0, "{}", String::from_iter(line.trim_end_matches(' ').chars().map(escape)))
    }

    pub(super) fn heading(&mut self, title: &str) -> io::Result<()> {
        self.say("")?;
        self.say(title)
    }
}

macro_rules! say {
    ($out:expr, $($text:tt)*) => { $out.say(&format!($($text)*))? };
}
pub(super) use say;

impl CaptureReport<'_> {
    /// Writes the report in plain words.
    pub fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let out = &mut Lines(out);
        let Some(first) = self.clock.first else { return out.say("The capture has no frames.") };
        let (stations, connections, events) =
            (self.observer.stations(), self.connections(), self.events());
        let seconds = self.clock.seconds(self.clock.latest);
        let (frames, start) = (count(self.frames, "frame"), utc(first));
        say!(out, "{frames} in {seconds:.3} s, from {start}. Times count from the first frame.");
        let in_all = [
            count(stations.len() as u64, "station"),
            count(connections.len() as u64, "connection"),
        ];
        say!(out, "{}.", in_all.join(", "));
        if stations.is_empty() && events.is_empty() && self.unanswered().next().is_none() {
            say!(
                out,
                "No PROFINET IO is in it. Record on a mirror port between the controller and a device."
            );
        }
        if !stations.is_empty() {
            out.heading("Stations")?;
            for station in &stations {
                self.write_station(out, station)?;
                write_clashes(out, station, &stations)?;
            }
        }
        if self.unanswered().next().is_some() {
            out.heading("Names that were asked for, with no answer in the capture")?;
        }
        for (name, search) in self.unanswered() {
            let since = if search.was_answered { " since the last answer" } else { "" };
            let requests = count(search.unanswered, "request");
            say!(out, "  {name:?}: {requests} from {}{since}", self.name(search.by));
        }
        connections
            .into_iter()
            .try_for_each(|connection| self.write_connection(out, connection))?;
        self.write_unknown_streams(out)?;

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
            let time = self.clock.seconds(event.time);
            let frame = frame.map(|frame| frame.to_string()).unwrap_or_default();
            let mark = if event.kind.is_warning() { '!' } else { ' ' };
            say!(out, "  {time:>12.6}  {frame:>8} {mark} {subject}: {}", self.sentence(event));
        }
        if self.omitted_events > 0 {
            say!(out, "  {} more are not listed.", self.omitted_events);
        }
        Ok(())
    }

    pub(super) fn name(&self, mac: Mac) -> String {
        match self.observer.station(mac).filter(|station| !station.name.is_empty()) {
            Some(station) => station.name.clone(),
            None if mac == UNKNOWN => "an unknown station".into(),
            None => mac.to_string(),
        }
    }

    fn write_station(&self, out: &mut Lines<'_>, station: &Station) -> io::Result<()> {
        let name = if station.name.is_empty() { "no name known" } else { &station.name };
        let facts = [
            Some(name.into()),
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
            let known = Vec::from_iter(known.map(|(what, text)| format!("{what} {text:?}")));
            say!(out, "      {address}: {}", known.join(", "));
        }
        for (address, port) in &station.ports {
            let number = address.subslot & 0xFF;
            match &port.neighbour {
                Some(it) => say!(out, "      port {number} leads to {} of {}", it.port, it.station),
                None if !port.link.up => say!(out, "      port {number} has no link"),
                None => {}
            }
        }
        for (address, diagnosis) in &station.diagnosis {
            let text = self.diagnosis_text(station.mac, *address, diagnosis);
            say!(out, "    ! {address}: standing {}: {text}", severity(diagnosis.severity()));
        }
        Ok(())
    }
}

/// A controller does not connect to a device whose name or address is there twice.
fn write_clashes(out: &mut Lines<'_>, station: &Station, all: &[&Station]) -> io::Result<()> {
    let others = || all.iter().filter(|other| other.mac != station.mac);
    let same_name = others().find(|it| !it.name.is_empty() && it.name == station.name);
    let address = station.address.address;
    let same_address = others().find(|it| it.address.is_set() && it.address.address == address);
    for (other, what) in [(same_name, "name"), (same_address, "IP address")] {
        if let Some(Station { mac, .. }) = other {
            say!(
                out,
                "    ! {mac} has this {what} too; change one, unless it has replaced the other"
            );
        }
    }
    Ok(())
}

pub(super) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
