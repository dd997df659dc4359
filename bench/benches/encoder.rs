//! What one encoder adds to a cycle, against what it takes to send a frame.

use std::time::Instant;

use criterion::Criterion;
use pnrt_bench::rig::{Rig, TICKS};
use pnrt_bench::{DEMO, Result, connection, station};
use pnrt_protocol::exchange::Provider;
use pnrt_rt_core::lab::{Lab, Side};
use pnrt_rt_core::net::{self, Interface};

/// The largest share of a send.
const TARGET: f64 = 0.05;
/// The rig counts its frames in the last output byte, which must not be that of G1_STW.
const OTHER: &str = "[[module]]\nslot = 2\ntype = 'custom'\nident = 0x100\n\
                     [[module.submodule]]\nsubslot = 1\ninput_bytes = 1\noutput_bytes = 1\n";

fn main() -> Result<()> {
    // First, since without privileges it needs a process with one thread.
    let lab = Lab::new()?;
    let mut criterion = Criterion::default().configure_from_args();
    let encoder = DEMO.split("[[module]]").nth(1).ok_or("the demo has no module")?;
    let (alone, both) = (station(OTHER)?, station(&format!("{OTHER}[[module]]{encoder}"))?);

    let [without, with] = [("without", &alone), ("with", &both)].map(|(name, station)| {
        let mut rig = Rig::new(station);
        rig.turn();
        let time = median(&mut criterion, &format!("a cycle {name} it"), || rig.turn());
        rig.check();
        time
    });

    let (mut port, path) =
        lab.inside(Side::Device, || net::open(&Interface::open(Side::Device.interface())?, None))?;
    let provider = Provider::new(&connection(&both, TICKS).input);
    let mut unsent = 0;
    // Nobody listens at the far end, which makes a send as cheap as it gets. As in a cycle, it is
    // `receive` that takes the buffers back.
    let send = median(&mut criterion, "a bare send", || {
        port.receive(&mut |_, _| {});
        port.stage(provider.frame());
        unsent += 1 - port.flush();
    });
    let receive = median(&mut criterion, "an idle receive", || port.receive(&mut |_, _| {}));
    criterion.final_summary();

    // A filter may have left some out.
    let (Some(without), Some(with), Some(send), Some(receive)) = (without, with, send, receive)
    else {
        return Ok(());
    };
    let (added, send) = (with - without, send - receive);
    let (share, mode) = (added / send, path.mode);
    println!(
        "An encoder adds {added:.0} ns: {:.1} % of a send of {send:.0} ns on {mode}",
        share * 100.0
    );
    match unsent {
        0 if share < TARGET => Ok(()),
        0 => Err(format!("the target is under {} %", TARGET * 100.0).into()),
        _ => Err(format!("{unsent} frames were not sent").into()),
    }
}

/// Has criterion time `work`, and gives the median of its batches in nanoseconds for one run.
fn median(criterion: &mut Criterion, name: &str, mut work: impl FnMut()) -> Option<f64> {
    let mut times = Vec::new();
    criterion.bench_function(&format!("encoder/{name}"), |bencher| {
        bencher.iter_custom(|runs| {
            let start = Instant::now();
            (0..runs).for_each(|_| work());
            let time = start.elapsed();
            times.push(time.as_nanos() as f64 / runs as f64);
            time
        });
    });
    times.sort_by(f64::total_cmp);
    // `cargo test` has criterion run it once, which says nothing of its time.
    times.get(times.len() / 2).copied().filter(|_| times.len() > 1)
}
