//! How long a write to shared memory takes to reach the wire. `docs/performance.md` has the method.

use std::thread;
use std::time::{Duration, Instant, SystemTime};

use clap::Parser;
use pnrt::config::{Config, cycle_ticks};
use pnrt::{Device, Signals};
use pnrt_bench::Result;
use pnrt_protocol::wire::cyclic::TICK;
use pnrt_protocol::wire::ethernet::MAX_FRAME;
use pnrt_rt_core::net::{Frames, Interface, PacketSocket};
use pnrt_rt_core::test_network::{Side, TestNetwork};

const CONFIG: &str = r#"
device = { name = "pnrt-bench", min_cycle_us = 31.25, vendor_id = 1 }
opcua = { enabled = false }
shared_memory = { socket = "signals.sock" }
module = [{ slot = 1, type = "custom", ident = 1, input = { name = "stamp", type = "uint64" } }]
"#;
/// The upper half of each value, by which it is found in a frame.
const MARK: [u8; 4] = *b"mark";
const FRAME_TIMEOUT: Duration = Duration::from_secs(10);

/// Times writes to shared memory until their frame is at the controller's end of a veth pair
#[derive(Parser)]
struct Args {
    /// The cycle in microseconds
    #[arg(long, default_value_t = 250.0)]
    cycle_us: f64,
    /// How many values are written
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
    writes: u32,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let ticks =
        cycle_ticks(args.cycle_us).ok_or("a cycle is 31.25 µs, doubled any number of times")?;
    let (network, cycle) = (TestNetwork::new()?, TICK * ticks.into());
    let folder = std::env::temp_dir().join(format!("pnrt-bench-{}", std::process::id()));
    let config =
        Config::parse(CONFIG.as_bytes(), &folder).map_err(|problem| problem.to_string())?;
    let station = config.station.clone();
    let device = Device::of(config)?.interface(Side::Device.interface()).without_state();
    let running = network.inside(Side::Device, || Ok(device.start()))??;
    let plc = network.start_plc(&station, ticks, |_, _| {})?;
    let wire = network.inside(Side::Controller, || {
        PacketSocket::open(&Interface::open(Side::Controller.interface())?, Frames::Cyclic)
    })?;
    wire.enable_timestamps()?;
    let mut writer = Signals::connect(folder.join("signals.sock"))?.writer::<u64>("stamp")?;

    let (mut buffer, mut latencies) = ([0; MAX_FRAME], Vec::new());
    // The first write is not counted: it waits for the connection.
    for number in 0..=args.writes {
        // At any phase of the cycle alike, wherever the scheduler lets the thread run.
        let phase = f64::from(number) * 0.618_033_988_75 % 1.0;
        let due = Instant::now() + cycle.mul_f64(phase);
        while Instant::now() < due {}
        let value = (u64::from(u32::from_be_bytes(MARK)) << 32) | u64::from(number);
        let (written, start) = (SystemTime::now(), Instant::now());
        writer.write(value);
        let arrived = 'frames: loop {
            // The kernel stamps the frames, so a reader that each of them wakes is not needed.
            thread::sleep(3 * cycle);
            while let Some((time, frame)) = wire.receive_stamped(&mut buffer) {
                if frame.windows(8).any(|it| it == value.to_be_bytes()) {
                    break 'frames time.kernel;
                }
            }
            if start.elapsed() > FRAME_TIMEOUT {
                return Err(
                    "a value has not reached the wire; repeat the run on a quieter machine".into(),
                );
            }
        };
        latencies.extend((number > 0).then(|| arrived.duration_since(written).unwrap_or_default()));
    }
    let path = running.handle().path.get().ok_or("the device has no path")?.mode;
    drop((plc, running));
    _ = std::fs::remove_dir(folder);

    latencies.sort();
    let at = |quantile: f64| latencies[((latencies.len() - 1) as f64 * quantile) as usize];
    println!("{} writes at a cycle of {cycle:?}, on the path {path:?}", args.writes);
    for (name, quantile) in [("least", 0.0), ("median", 0.5), ("p99", 0.99), ("most", 1.0)] {
        let (micros, cycles) =
            (at(quantile).as_secs_f64() * 1e6, at(quantile).div_duration_f64(cycle));
        println!("{name:>6} {micros:9.1} µs {cycles:7.2} cycles");
    }
    if at(0.5) > 2 * cycle { Err("the median is more than two cycles".into()) } else { Ok(()) }
}
