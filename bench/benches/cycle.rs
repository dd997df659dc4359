//! One cycle's work without the kernel, against what it takes to send a frame.

use std::sync::Arc;
use std::time::{Duration, Instant};

use criterion::Criterion;
use pnrt_bench::virtual_device::{TICKS, VirtualDevice};
use pnrt_bench::{DEMO, Result, config, connection, loopbacks, station};
use pnrt_profiles::Station;
use pnrt_protocol::exchange::{Connection, Provider};
use pnrt_protocol::model::MAX_IO_DATA;
use pnrt_protocol::wire::ethernet::MAX_FRAME;
use pnrt_rt_core::net::{self, Frames, Interface, PacketSocket};
use pnrt_rt_core::test_network::{Side, TestNetwork};

/// The `MemoryPort` counts its frames in the last output byte, which must not be that of G1_STW.
const OTHER: &str = "[[module]]\nslot = 2\ntype = 'custom'\nident = 0x100\n\
                     [[module.submodule]]\nsubslot = 1\ninput_bytes = 1\noutput_bytes = 1\n";

fn main() -> Result<()> {
    // First, since without privileges it needs a process with one thread.
    let network = TestNetwork::new()?;
    let criterion = &mut Criterion::default().configure_from_args();
    let encoder = DEMO.split("[[module]]").nth(1).ok_or("the demo has no module")?;
    let (alone, both) = (station(OTHER)?, station(&format!("{OTHER}[[module]]{encoder}"))?);
    // With their IOxS and those of the access point, both kinds fill the frames to the last byte.
    let (full, many) = (full_frames(1, 1435)?, full_frames(479, 1)?);

    cycle(criterion, "demo", &config(DEMO)?.station);
    cycle(criterion, "1440 bytes in 479 submodules", &many);
    let full_cycle = cycle(criterion, "1440 bytes in 1 submodule", &full);
    let without = cycle(criterion, "1 byte", &alone);
    let added = cycle(criterion, "1 byte and an encoder", &both).zip(without).map(|(a, b)| a - b);
    let [short_send, full_send] =
        sends(criterion, &network, [("40 bytes", &both), ("1440 bytes", &full)])?;
    criterion.final_summary();

    let mut holds = true;
    for (what, work, send, percent) in [
        ("a cycle with full frames", full_cycle, full_send, 100.0),
        ("an encoder", added, short_send, 5.0),
    ] {
        // A filter may have left some out.
        let Some((work, send)) = work.zip(send) else { continue };
        let share = 100.0 * work / send;
        let verdict = pnrt_bench::verdict(share < percent);
        println!(
            "- {verdict}: {what} under {percent} % of a send: {work:.0} ns are {share:.1} % of {send:.0} ns"
        );
        holds &= share < percent;
    }
    if holds { Ok(()) } else { Err("a target is missed".into()) }
}

/// A device with `count` submodules, each of which loops so many `bytes` back.
fn full_frames(count: u16, bytes: u16) -> Result<Arc<Station>> {
    let station = station(&loopbacks(count, bytes))?;
    let Connection { input, output, .. } = connection(&station, TICKS);
    assert_eq!([input.data_length, output.data_length], [MAX_IO_DATA; 2]);
    Ok(station)
}

/// Checks a frame, runs the submodules, builds a frame and publishes.
fn cycle(criterion: &mut Criterion, name: &str, station: &Station) -> Option<f64> {
    let mut device = VirtualDevice::new(station);
    // Enough for the cycle counter to wrap.
    for _ in 0..3000 {
        device.turn();
        device.check();
    }
    let time = median(criterion, &format!("cycle/{name}"), |runs| {
        let start = Instant::now();
        (0..runs).for_each(|_| device.turn());
        start.elapsed()
    });
    device.check();
    time
}

/// Sends each station's frame to a socket at the far end, on the best path that there is.
fn sends(
    criterion: &mut Criterion,
    network: &TestNetwork,
    stations: [(&str, &Station); 2],
) -> Result<[Option<f64>; 2]> {
    let open = |side: Side| Interface::open(network.interface(side));
    let (mut port, path) =
        network.inside(Side::Device, || net::open(&open(Side::Device)?, None))?;
    let far = network.inside(Side::Controller, || {
        PacketSocket::open(&open(Side::Controller)?, Frames::Cyclic)
    })?;
    Ok(stations.map(|(name, station)| {
        let (provider, mut buffer) =
            (Provider::new(&connection(station, TICKS).input), [0; MAX_FRAME]);
        let mut send = || {
            // As in a cycle, the buffers are taken back outside the time that counts.
            port.progress();
            let start = Instant::now();
            port.stage(provider.frame());
            port.flush();
            let time = start.elapsed();
            // A send that goes nowhere would be quick too.
            let mut tries = (0..1_000_000).map(|_| far.receive(&mut buffer).is_some());
            assert!(tries.any(|has_arrived| has_arrived), "each frame arrives");
            time
        };
        median(criterion, &format!("send/{name} on {}", path.mode), |runs| {
            (0..runs).map(|_| send()).sum()
        })
    }))
}

/// Has criterion time so many runs, and gives the median of its batches in nanoseconds for one.
fn median(
    criterion: &mut Criterion,
    name: &str,
    mut time: impl FnMut(u64) -> Duration,
) -> Option<f64> {
    let mut times = Vec::new();
    criterion.bench_function(name, |bencher| {
        bencher.iter_custom(|runs| {
            let all = time(runs);
            times.push(all.as_nanos() as f64 / runs as f64);
            all
        });
    });
    // `cargo test` has criterion run it once, which says nothing of its time.
    (times.len() > 1).then(|| pnrt_bench::median(times))
}
