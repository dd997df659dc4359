//! A status in words, for `pnrt status`.

use std::fmt::{self, Display, Formatter};

use crate::status::modules::{Match, Module};
use crate::status::station::Event;
use crate::status::timing::Timing;
use crate::status::{Mode, Process, Station, Status, Time};

/// The most lines of a list. The JSON has them all.
const LINES: usize = 10;

impl Display for Time {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.utc().format("%Y-%m-%d %H:%M:%S UTC").fmt(f)
    }
}

impl Display for Event {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}  {}", self.time, self.text)
    }
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        process(f, &self.process)?;
        self.stations.iter().try_for_each(|it| station(f, it))
    }
}

/// Lines under one heading. A name from outside can neither break a line nor steer a terminal.
fn section(
    f: &mut Formatter<'_>,
    title: &str,
    lines: impl IntoIterator<Item = String>,
) -> fmt::Result {
    for (number, line) in lines.into_iter().enumerate() {
        write!(f, "  {:13}", if number == 0 { title } else { "" })?;
        line.trim_end().chars().try_for_each(|c| match c {
            '"' | '\'' | '\\' => c.fmt(f),
            _ => c.escape_debug().fmt(f),
        })?;
        writeln!(f)?;
    }
    Ok(())
}

/// The first of `lines`, and how many more there are; or a word for none.
fn some(lines: impl ExactSizeIterator<Item = String>) -> Vec<String> {
    let remark = match lines.len() {
        0 => Some("none".into()),
        count => (count > LINES).then(|| format!("and {} more", count - LINES)),
    };
    lines.take(LINES).chain(remark).collect()
}

fn duration(micros: f64) -> String {
    let round = |value: f64| (value * 100.0).round() / 100.0;
    match micros {
        ..1000.0 => format!("{} µs", round(micros)),
        _ => format!("{} ms", round(micros / 1000.0)),
    }
}

fn process(f: &mut Formatter<'_>, it: &Process) -> fmt::Result {
    let mode = if it.mode == Mode::Tap { "tap" } else { "device" };
    writeln!(
        f,
        "pnrt {}: {mode} {:?}, process {}, since {}",
        it.version, it.name, it.pid, it.started
    )?;
    section(f, "Trouble", it.troubles.iter().map(|trouble| trouble.text.clone()))?;
    let totals = it.tap.iter().map(|tap| {
        format!(
            "{} received, {} dropped; {} streams without a known start-up",
            tap.frames_received, tap.frames_dropped, tap.unknown_streams
        )
    });
    section(f, "Frames", [it.source.clone()].into_iter().chain(totals))?;
    let warnings = it.tap.iter().flat_map(|tap| &tap.events).filter(|event| event.warning);
    section(f, "Warnings", warnings.take(LINES).map(ToString::to_string))?;
    section(f, "Page", it.page.clone())?;
    if let Some(opcua) = &it.opcua {
        section(f, "OPC UA", [opcua.url.clone()])?;
        let clients = opcua.clients.iter().map(|client| {
            let (user, security) =
                (client.user.as_deref().unwrap_or("anonymous"), &client.security_mode);
            format!(
                "{:?} as {user}, security {security}, since {}",
                client.application, client.since
            )
        });
        section(f, "Clients", some(clients))?;
    }
    let mqtt = it.mqtt.iter().flat_map(|mqtt| {
        let state = if mqtt.connected { "connected" } else { "not connected" };
        let counts = format!(
            "{} messages sent, {} queued; dropped: {} with values, {} events",
            mqtt.sent, mqtt.queued, mqtt.dropped_data, mqtt.dropped_events
        );
        [format!("{}, {state}", mqtt.broker)].into_iter().chain(mqtt.error.clone()).chain([counts])
    });
    section(f, "MQTT", mqtt)
}

fn station(f: &mut Formatter<'_>, it: &Station) -> fmt::Result {
    writeln!(f, "\nStation {:?}", it.brief.name)?;
    section(f, "State", [format!("{}: {}", it.brief.state.word(), it.reason)])?;
    let identity = it.identity.iter().flat_map(|id| {
        let revision = String::from_iter(id.software_revision.iter().map(|it| format!(" {it}")));
        let address = id.address.map_or("no address".into(), |address| address.to_string());
        [
            format!("{:?}, {}, {address}", id.station_name, id.mac),
            format!(
                "{:?}{revision}, vendor {:#06x}, device {:#06x}, serial number {:?}",
                id.product, id.vendor_id, id.device_id, id.serial_number
            ),
        ]
    });
    section(f, "Identity", identity)?;
    let ports = it.ports.iter().map(|port| {
        let speed = port.speed_mbit.map(|speed| format!(", {speed} Mbit/s")).unwrap_or_default();
        let neighbour = port.neighbour.iter().zip(&port.neighbour_port);
        let neighbour = neighbour.map(|(station, port)| format!(", to {port:?} of {station:?}"));
        format!("{}{speed}{}", if port.up { "up" } else { "down" }, String::from_iter(neighbour))
    });
    section(f, "Link", ports)?;
    let connections =
        it.connections.iter().map(|one| match (one.state, one.cycle_us, one.watchdog_us) {
            (Some(state), Some(cycle), Some(watchdog)) => {
                let (cycle, watchdog) = (duration(cycle), duration(watchdog));
                format!("{}: {}, cycle {cycle}, watchdog {watchdog}", one.who(), state.word())
            }
            _ => format!("{}: device access", one.who()),
        });
    section(f, "Connections", some(connections))?;
    section(f, "Modules", modules(&it.modules))?;
    let findings = it.diagnosis.iter().map(|one| {
        format!("{}: slot {}, {}: {}", one.severity.word(), one.slot, one.source, one.text)
    });
    section(f, "Diagnosis", some(findings))?;
    let count = (it.abort_count > 0).then(|| format!("{} since the start", it.abort_count));
    let aborts = it.aborts.iter().map(ToString::to_string);
    section(f, "Aborts", count.into_iter().chain(some(aborts)))?;
    section(f, "Timing", timing(it))
}

fn modules(modules: &[Module]) -> Vec<String> {
    let ident = |ident: Option<u32>| ident.map_or("-".into(), |ident| format!("{ident:#010x}"));
    let row = |slot: &str, real: &str, expected: &str, state: &str, name: &str| {
        format!("{slot:12}{real:12}{expected:12}{state:12}{name}")
    };
    let mut lines = vec![row("slot", "real", "expected", "state", "name")];
    for it in modules {
        let name = if it.label == it.name {
            it.name.clone()
        } else {
            format!("{} ({})", it.label, it.name)
        };
        let (slot, real, expected) =
            (it.slot.to_string(), ident(it.ident), ident(it.expected_ident));
        lines.push(row(&slot, &real, &expected, it.state.word(), &name));
        for sub in it.submodules.iter().filter(|sub| sub.state > Match::Ok) {
            let (real, expected) = (ident(sub.ident), ident(sub.expected_ident));
            lines.push(row(
                &format!("{slot}/{}", sub.subslot),
                &real,
                &expected,
                sub.state.word(),
                &sub.name,
            ));
        }
    }
    lines
}

fn timing(station: &Station) -> Vec<String> {
    let Timing { counters, histograms } = &station.timing;
    let counts = counters.iter().filter(|(_, count)| **count > 0);
    let counts =
        Vec::from_iter(counts.map(|(key, count)| format!("{count} {}", key.replace('_', " "))));
    let mut lines = Vec::from_iter((!counts.is_empty()).then(|| counts.join(", ")));
    for (key, it) in histograms {
        let quantiles = [it.median_us, it.p99_us, it.max_us].map(|micros| micros.map(duration));
        if let [Some(median), Some(p99), Some(max)] = quantiles {
            lines.push(format!("{}: median {median}, p99 {p99}, max {max}", key.replace('_', " ")));
        }
    }
    for (direction, it) in station.links.iter().flat_map(|link| link.streams()) {
        let times = it.cycle_us.map(duration).zip(it.jitter_us.map(duration));
        let times = times.map(|(cycle, jitter)| format!(", every {cycle}, jitter {jitter}"));
        let (frames, missed) = (it.frames, it.frames_missed);
        lines.push(format!(
            "{direction}: {frames} frames, {missed} missed{}",
            times.unwrap_or_default()
        ));
    }
    lines
}
