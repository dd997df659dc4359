//! How start-up, memory and a cycle's work grow with the channels. `docs/remote-io.md` describes
//! the method.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use pnrt_bench::virtual_device::VirtualDevice;
use pnrt_bench::{Result, config, peak_megabytes, sibling};
use serde_json::json;

use crate::report::{Report, figure};

/// In units of [`UNIT`].
const SIZES: [u16; 3] = [1, 5, 10];
const UNIT: u16 = 200;
/// Each time is the least of so many, since whatever else the machine does can only add to it.
const TRIES: usize = 5;
const TURNS: u32 = 300;
const TARGET_SECONDS: f64 = 3.0;
const TARGET_MEGABYTES: f64 = 200.0;
/// By how much the largest station may exceed the line through the two smaller ones.
const TOLERANCE: f64 = 1.25;

/// The modules of 200 channels of all eight kinds, ten times which just fit in a frame. The last
/// output is of FA, since the `MemoryPort` counts its frames there.
const MIXED: [&str; 4] = [
    "type = 'digital-io'|profile = 'pa'|inputs = 28|outputs = 24",
    "type = 'analog-io'|profile = 'pa'|inputs = 8|outputs = 4|signal = '4-20mA'|damping_s = 1",
    "type = 'analog-io'|inputs = 16|outputs = 8|signal = '0-10V'|damping_s = 1",
    "type = 'digital-io'|inputs = 64|outputs = 48",
];
/// The 200 channels with the most nodes. Ten times as many need several controllers.
const HEAVIEST: &str =
    "type = 'analog-output'|profile = 'pa'|channels = 200|signal = '4-20mA'|readback = true";

pub fn run(report: &mut Report) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let mixed = MIXED.map(|module| format!("{module}|simulate = {{ wave = 'sine' }}"));
    let mut rows = Vec::new();
    for units in SIZES {
        let text = station(&mixed, units);
        let [seconds, megabytes] = start_up(&text, folder.path())?;
        rows.push([seconds, megabytes, cycle_work(&text)?]);
    }
    let [seconds, megabytes] = start_up(&station(&[HEAVIEST.into()], SIZES[2]), folder.path())?;

    let columns = [
        ("channels", "Channels"),
        ("kinds", "Kinds"),
        ("ready_s", "Ready, s"),
        ("peak_mb", "Peak memory, MB"),
        ("work_us", "A cycle's work, µs"),
    ];
    let row = |units: u16, kinds: &str, figures: [f64; 3]| {
        [json!(units * UNIT), json!(kinds)].into_iter().chain(figures.map(Into::into)).collect()
    };
    let mut table =
        Vec::from_iter(SIZES.iter().zip(&rows).map(|(units, it)| row(*units, "all", *it)));
    table.push(row(SIZES[2], "PA AO with readback", [seconds, megabytes, f64::NAN]));
    report.table("channels", "Remote IO by its channels", &columns, &table)?;

    let [least, middle, most] = SIZES.map(f64::from);
    for (column, name) in ["start-up", "memory", "a cycle's work"].into_iter().enumerate() {
        let slope = (rows[1][column] - rows[0][column]) / (middle - least);
        let ratio = rows[2][column] / (rows[0][column] + slope * (most - least));
        let what = format!("{name} at most {TOLERANCE} times the straight line");
        report.target(&what, &figure(ratio), ratio > 0.0 && ratio <= TOLERANCE)?;
    }
    let (seconds, megabytes) = (seconds.max(rows[2][0]), megabytes.max(rows[2][1]));
    report.target(
        &format!("ready within {TARGET_SECONDS} s"),
        &figure(seconds),
        seconds < TARGET_SECONDS,
    )?;
    report.target(
        &format!("under {TARGET_MEGABYTES} MB"),
        &figure(megabytes),
        megabytes < TARGET_MEGABYTES,
    )
}

fn station(modules: &[String], units: u16) -> String {
    let modules = (0..units).flat_map(|_| modules).zip(1..);
    let tables = modules.map(|(module, slot)| format!("[[module]]|slot = {slot}|{module}|"));
    format!("[device]|name = 'scaling'|{}", String::from_iter(tables)).replace('|', "\n")
}

/// In microseconds.
fn cycle_work(text: &str) -> Result<f64> {
    let mut device = VirtualDevice::new(&config(text)?.station);
    let times = [(); TRIES].map(|()| {
        let start = Instant::now();
        (0..TURNS).for_each(|_| device.turn());
        start.elapsed() / TURNS
    });
    device.check();
    Ok(times.into_iter().min().unwrap_or_default().as_secs_f64() * 1e6)
}

/// The seconds until `pnrt run` serves OPC UA, and its peak resident megabytes by then.
fn start_up(text: &str, folder: &Path) -> Result<[f64; 2]> {
    const SCRIPT: &str = r#"ip link set lo up && ip link add device0 up type veth peer name plc0 &&
        echo starting >&2 && exec "$0" run "$1/a.toml" --interface device0 --state-dir "$1/state""#;
    fs::write(folder.join("a.toml"), text)?;
    let (mut time, mut peak) = (Duration::MAX, 0.0);
    for _ in 0..TRIES {
        let mut child = Command::new("unshare")
            .args(["--net", "sh", "-c", SCRIPT])
            .args([&sibling("pnrt")?, folder])
            .stderr(Stdio::piped())
            .spawn()?;
        let (mut start, mut log) = (Instant::now(), String::new());
        let mut lines = BufReader::new(child.stderr.take().ok_or("no log")?).lines();
        let is_ready = lines.by_ref().map_while(std::io::Result::ok).any(|line| {
            if line == "starting" {
                start = Instant::now();
            }
            log += &format!("{line}\n");
            line.contains("OPC UA on")
        });
        time = time.min(start.elapsed());
        let megabytes = peak_megabytes(child.id());
        child.kill()?;
        child.wait()?;
        if !is_ready {
            return Err(format!("pnrt did not start:\n{log}").into());
        }
        peak = f64::max(peak, megabytes?);
    }
    Ok([time.as_secs_f64(), peak])
}
