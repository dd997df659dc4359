//! A status in Prometheus' text format. The only label with a name in it is `station`; all others
//! have a few fixed values.

use std::fmt::{Display, Write};
use std::time::SystemTime;

use pnrt_process_image::Component;

use crate::status::modules::Severity;
use crate::status::station::Phase;
use crate::status::timing::{COUNTERS, Distribution, HISTOGRAMS, Stream};
use crate::status::{Mode, Process, Station, Status};

/// The samples by family, since those of one family have to stand together.
#[derive(Default)]
struct Families(Vec<(String, String)>);

impl Families {
    fn family(&mut self, name: &str, kind: &str, help: &str) -> &mut String {
        let index = self.0.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            let head = format!("# HELP pnrt_{name} {help}.\n# TYPE pnrt_{name} {kind}\n");
            self.0.push((name.into(), head));
            self.0.len() - 1
        });
        &mut self.0[index].1
    }

    /// A counter if the name says so, or else a gauge.
    fn add(&mut self, name: &str, help: &str, labels: &[(&str, &str)], value: impl Display) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        sample(self.family(name, kind, help), name, labels, value);
    }

    fn histogram(&mut self, name: &str, help: &str, label: (&str, &str), of: &Distribution) {
        let (text, bucket) = (self.family(name, "histogram", help), format!("{name}_bucket"));
        let mut below = 0;
        for (bound, count) in &of.buckets {
            below += count;
            sample(text, &bucket, &[label, ("le", &seconds(*bound).to_string())], below);
        }
        sample(text, &bucket, &[label, ("le", "+Inf")], of.count);
        sample(text, &format!("{name}_sum"), &[label], seconds(of.sum_us));
        sample(text, &format!("{name}_count"), &[label], of.count);
    }
}

/// By way of whole nanoseconds, which leaves no stray last digit.
fn seconds(micros: f64) -> f64 {
    (micros * 1e3).round() / 1e9
}

fn sample(text: &mut String, name: &str, labels: &[(&str, &str)], value: impl Display) {
    let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
    let labels = labels.iter().map(|(label, value)| format!("{label}=\"{}\"", escape(value)));
    _ = match Vec::from_iter(labels).join(",") {
        labels if labels.is_empty() => writeln!(text, "pnrt_{name} {value}"),
        labels => writeln!(text, "pnrt_{name}{{{labels}}} {value}"),
    };
}

impl Status {
    /// The answer to `/metrics`.
    pub fn metrics(&self) -> String {
        let mut all = Families::default();
        process(&mut all, &self.process);
        self.stations.iter().for_each(|it| station(&mut all, it, self.process.mode));
        all.0.into_iter().map(|(_, text)| text).collect()
    }
}

#[rustfmt::skip]
fn process(all: &mut Families, process: &Process) {
    let mode = if process.mode == Mode::Tap { "tap" } else { "device" };
    all.add("build_info", "The version and the mode", &[("version", process.version), ("mode", mode)], 1);
    let started = process.started.0.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    all.add("start_time_seconds", "When the process started, since 1970", &[], started.as_secs());
    for part in Component::ALL.map(Component::word) {
        let is_troubled = process.troubles.iter().any(|it| it.part == part);
        all.add("trouble", "1 while that part has failed", &[("part", part)], u8::from(is_troubled));
    }
    if let Some(path) = process.path {
        all.add("path_info", "The path of cyclic frames", &[("path", path)], 1);
    }
    if let Some(tap) = &process.tap {
        all.add("tap_frames_received_total", "Frames of any kind", &[], tap.frames_received);
        all.add("tap_frames_dropped_total", "Frames that the kernel or the card dropped", &[], tap.frames_dropped);
        all.add("tap_messages_skipped_total", "Messages that were malformed or found no room", &[], tap.messages_skipped);
        all.add("tap_events_lost_total", "Events that came faster than they were passed on", &[], tap.events_lost);
        all.add("tap_unknown_streams", "Cyclic streams whose start-up was not seen", &[], tap.unknown_streams);
    }
    if let Some(opcua) = &process.opcua {
        all.add("opcua_sessions", "Activated OPC UA sessions", &[], opcua.clients.len());
    }
    if let Some(mqtt) = &process.mqtt {
        all.add("mqtt_connected", "1 while the broker is connected", &[], u8::from(mqtt.connected));
        all.add("mqtt_messages_sent_total", "Messages that the broker has acknowledged", &[], mqtt.sent);
        all.add("mqtt_queue_messages", "Messages that wait for the broker", &[], mqtt.queued);
        all.add("mqtt_queue_bytes", "The bytes in the queue", &[], mqtt.queued_bytes);
        for (kind, count) in [("data", mqtt.dropped_data), ("event", mqtt.dropped_events)] {
            all.add("mqtt_messages_dropped_total", "Messages that were given up", &[("kind", kind)], count);
        }
    }
}

#[rustfmt::skip]
fn station(all: &mut Families, station: &Station, mode: Mode) {
    let (brief, label) = (&station.brief, ("station", &*station.brief.name));
    all.add("connected", "1 while a controller exchanges data with the station", &[label], u8::from(brief.state.is_connected()));
    all.add("running", "1 while it does, and its outputs are valid", &[label], u8::from(brief.state == Phase::Running));
    all.add("connections", "Connections of controllers and tools", &[label], station.connections.len());
    all.add("aborts_total", "Connections that ended though nobody meant them to", &[label], station.abort_count);
    all.add("submodule_differences", "Expected submodules that are wrong, missing or locked", &[label], brief.differences);
    for &severity in Severity::ALL {
        let count = station.diagnosis.iter().filter(|it| it.severity == severity).count();
        all.add("diagnoses", "Standing diagnoses", &[label, ("severity", severity.word())], count);
    }
    if let Some(cycle) = station.connections.iter().filter_map(|it| it.cycle_us).reduce(f64::min) {
        all.add("cycle_seconds", "The shortest cycle of the station's connections", &[label], seconds(cycle));
    }
    if mode == Mode::Device {
        all.add("link_up", "1 while the device's link is up", &[label], u8::from(station.ports.iter().any(|it| it.up)));
    }
    if mode == Mode::Tap {
        all.add("layout_unconfirmed", "1 while its values are uncertain, because the tap only remembers their layout", &[label], u8::from(brief.layout_unconfirmed));
        all.add("unknown_fault", "1 while its frames tell of a fault whose diagnosis the tap has not seen", &[label], u8::from(brief.unknown_fault));
    }
    for (key, help, _) in COUNTERS {
        if let Some(count) = station.timing.counters.get(key) {
            all.add(&format!("{key}_total"), help, &[label], count);
        }
    }
    for (key, help, _) in HISTOGRAMS {
        if let Some(distribution) = station.timing.histograms.get(key) {
            all.histogram(&format!("{key}_seconds"), help, label, distribution);
        }
    }
    for (side, direction) in ["input", "output"].into_iter().enumerate().filter(|_| !station.links.is_empty()) {
        let (labels, streams) = ([label, ("direction", direction)], station.links.iter().map(|it| it.streams()[side].1));
        let sum = |count: fn(&Stream) -> u64| streams.clone().map(count).sum::<u64>();
        all.add("observed_frames_total", "Cyclic frames that the tap has seen", &labels, sum(|it| it.frames));
        all.add("observed_frames_missed_total", "Cyclic frames that it has not, by their counter", &labels, sum(|it| it.frames_missed));
        if let Some(jitter) = streams.filter_map(|it| it.jitter_us).reduce(f64::max) {
            all.add("observed_jitter_seconds", "The standard deviation of the time between frames", &labels, seconds(jitter));
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_cannot_leave_its_label() {
        let mut text = String::new();
        super::sample(&mut text, "x", &[("station", "a\"} 1\n\\")], 2);
        assert_eq!(text, "pnrt_x{station=\"a\\\"} 1\\n\\\\\"} 2\n");
    }
}
