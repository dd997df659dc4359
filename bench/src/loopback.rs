//! In which frame an output comes back as an input, as the controller's end of the link sees it.

use std::time::{Duration, SystemTime};

use pnrt_bench::{Result, connection, loopbacks, station};
use pnrt_rt_core::test_network::Side;
use serde_json::json;

use crate::contestant::device;
use crate::harness::Harness;
use crate::report::Report;
use crate::wire::{Recorder, window};

const TICKS: u16 = 32;
/// The outputs are sorted by how long before the next input frame they were sent. The device wakes
/// within the last 50 µs or so; the last of these leaves room for a slow machine, and is judged.
const LEADS_US: [u64; 4] = [0, 50, 100, 250];

pub fn run(harness: &Harness, rounds: u32, report: &mut Report) -> Result<()> {
    let modules = loopbacks(1, 4);
    let mapping = connection(&*station(&modules)?, TICKS).submodules.pop().ok_or("no submodule")?;
    let (input, output) = mapping.input.data.zip(mapping.output.data).ok_or("no data")?;
    // For each lead: the outputs, and those that were in the next frame.
    let mut counts = [[0u64; 2]; LEADS_US.len()];
    // The controller has another phase in each connection.
    for _ in 0..3 * rounds {
        let mut count = 0u32;
        let _sender = device::start(harness, "", &modules, TICKS, move |plc| {
            count += 1;
            plc.output(mapping.address)
                .into_iter()
                .for_each(|it| it.copy_from_slice(&count.to_be_bytes()));
        })?;
        let recorder = Recorder::both_ways(harness)?;
        let (mut sent, mut before) = (Vec::<(SystemTime, u32)>::new(), None);
        recorder.record(
            window(Duration::from_millis(50), Duration::from_millis(300)),
            |stamps, frame, data| {
                let is_output = frame.source == harness.network.mac(Side::Controller);
                let bytes = data.get(if is_output { output.clone() } else { input.clone() });
                let value = bytes.and_then(|it| it.try_into().ok()).map_or(0, u32::from_be_bytes);
                if is_output {
                    return sent.push((stamps.kernel, value));
                }
                // A late frame tells nothing of when the device woke.
                let gap = before
                    .replace(stamps.kernel)
                    .and_then(|it| stamps.kernel.duration_since(it).ok());
                let is_on_time = gap.is_some_and(|gap| gap.as_micros().abs_diff(1000) <= 20);
                for (time, output) in sent.drain(..).filter(|_| is_on_time) {
                    let lead =
                        stamps.kernel.duration_since(time).unwrap_or_default().as_micros() as u64;
                    let count = &mut counts[LEADS_US.partition_point(|least| *least <= lead) - 1];
                    *count = [count[0] + 1, count[1] + u64::from(value >= output)];
                }
            },
        )?;
    }
    let columns = [
        ("lead_us", "Sent at least so many µs before a frame"),
        ("outputs", "Outputs"),
        ("in_next_frame", "Back in that frame"),
    ];
    let rows = LEADS_US
        .iter()
        .zip(counts)
        .map(|(lead, [all, back])| vec![json!(lead), json!(all), json!(back)]);
    report.table("loopback", "An output looped back, at 1 ms", &columns, &Vec::from_iter(rows))?;
    let [all, back] = counts[LEADS_US.len() - 1];
    let what = "an output from well before the wake-up is in the next frame";
    report.target(what, &format!("{back} of {all}"), all > 0 && back == all)
}
