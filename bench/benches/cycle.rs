//! One cycle's work without the kernel: check a frame, run the submodules, build a frame, publish.

use std::sync::Arc;

use criterion::Criterion;
use pnrt_bench::rig::{Rig, TICKS};
use pnrt_bench::{DEMO, Result, config, connection, loopbacks, station};
use pnrt_profiles::Station;
use pnrt_protocol::exchange::Connection;
use pnrt_protocol::model::MAX_IO_DATA;

fn main() -> Result<()> {
    let mut criterion = Criterion::default().configure_from_args();
    // With their IOxS and those of the access point, both kinds fill the frames to the last byte.
    for (name, station) in [
        ("demo", config(DEMO)?.station),
        ("1440 bytes in 1 submodule", full_frames(1, 1435)?),
        ("1440 bytes in 479 submodules", full_frames(479, 1)?),
    ] {
        let mut rig = Rig::new(&station);
        // Enough for the cycle counter to wrap.
        for _ in 0..3000 {
            rig.turn();
            rig.check();
        }
        criterion.bench_function(&format!("cycle/{name}"), |bencher| bencher.iter(|| rig.turn()));
        rig.check();
    }
    criterion.final_summary();
    Ok(())
}

/// A device with `count` submodules, each of which loops so many `bytes` back.
fn full_frames(count: u16, bytes: u16) -> Result<Arc<Station>> {
    let station = station(&loopbacks(count, bytes))?;
    let Connection { input, output, .. } = connection(&station, TICKS);
    assert_eq!([input.data_length, output.data_length], [MAX_IO_DATA; 2]);
    Ok(station)
}
