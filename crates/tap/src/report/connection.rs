//! Connections and cyclic data, for people.

use std::io;
use std::time::Duration;

use pnrt_protocol::model::Direction;
use pnrt_protocol::observer::text::{frame_status, hex, reason};
use pnrt_protocol::observer::{Connection, Stream, Submodule};
use pnrt_protocol::wire::connect::ar_type;
use pnrt_protocol::wire::status::Status;

use super::text::{Lines, count, say};
use super::{CaptureReport, direction_name};
use crate::catalog::{Description, Gsdml};

/// So many bytes of a submodule's data are shown, and so many of its signals.
const MAX_SHOWN: usize = 16;

impl CaptureReport<'_> {
    pub(super) fn write_connection(
        &self,
        out: &mut Lines<'_>,
        connection: &Connection,
    ) -> io::Result<()> {
        let (controller, device) = (self.name(connection.controller), self.name(connection.device));
        let start = self.clock.seconds(connection.start);
        out.heading(&format!(
            "Connection #{}: {controller} to {device}, from {start:.6} s",
            connection.id.0
        ))?;
        say!(out, "  {}", self.outcome(connection));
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
                let (cycle, watchdog) = (cr.cycle(), cr.data_hold());
                say!(
                    out,
                    "  {class} at a cycle of {cycle:?}, with a watchdog of {watchdog:?}{kind}."
                );
            }
        }
        if connection.is_refuted() {
            say!(out, "  ! The modules are those of an earlier start-up, and no longer hold.");
        } else if connection.is_unconfirmed() {
            say!(
                out,
                "  ! The modules are those of an earlier start-up. They hold only if the project has not changed since."
            );
        } else if connection.is_earlier {
            say!(out, "  The modules are those of an earlier start-up, as confirmed.");
        }
        if let Some(Gsdml { path, reason, .. }) = self.catalog.gsdml(connection) {
            say!(out, "  Names and signals are from {path}: {reason}.");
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
            let records = count(connection.records.len() as u64, "record");
            say!(out, "  The controller wrote {records}.");
        }
        for ((address, index), record) in &connection.records {
            if let Some(reason) = record.status.filter(|&it| it != Status::OK).map(reason) {
                say!(out, "  ! The device refused record {index:#06x} of {address}: {reason}");
            }
        }
        if !connection.submodules().is_empty() {
            say!(out, "    slot  subslot      module   submodule    in   out");
        }
        let mut submodules = connection.submodules().iter().zip(self.catalog.describe(connection));
        submodules.try_for_each(|(one, description)| {
            Self::write_submodule(out, connection, one, &description)
        })
    }

    fn write_submodule(
        out: &mut Lines<'_>,
        connection: &Connection,
        submodule: &Submodule,
        description: &Description,
    ) -> io::Result<()> {
        let Submodule { address, module_ident, ident, input, output, .. } = submodule;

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
        if connection.is_refuted() {
            return Ok(());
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
            if values.len() > MAX_SHOWN {
                values.splice(MAX_SHOWN.., ["...".into()]);
            } else if values.is_empty() {
                let more = if sample.data.len() > MAX_SHOWN { "..." } else { "" };
                values.push(format!(
                    "0x{}{more}",
                    hex(&sample.data[..sample.data.len().min(MAX_SHOWN)])
                ));
            }
            let mark = match sample.iops {
                Some(iops) if !iops.is_good() => format!(" (bad, IOPS {:#04x})", iops.0),
                _ if connection.is_unconfirmed() => " (uncertain)".into(),
                _ => String::new(),
            };
            let (direction, values) = (direction_name(direction), values.join(", "));
            say!(out, "            last {direction}{mark}: {values}");
        }
        Ok(())
    }

    pub(super) fn write_unknown_streams(&self, out: &mut Lines<'_>) -> io::Result<()> {
        if self.observer.unknown_streams().is_empty() {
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
        self.observer.unknown_streams().iter().try_for_each(|stream| {
            let [from, to] = [stream.id.source, stream.id.destination].map(|mac| self.name(mac));
            let label = format!("{from} to {to}, FrameID {:#06x}", stream.id.frame_id);
            self.write_stream(out, &label, stream, true)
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
            let [mean, min, max] = [intervals.mean(), intervals.min, intervals.max].map(millis);
            let jitter = millis(intervals.jitter()) * 1e3;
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
