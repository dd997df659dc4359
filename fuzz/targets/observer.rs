//! Frames and stored layouts into the observer, `pnrt decode` and `pnrt tap`.

#![no_main]

use std::time::Duration;

use pnrt_fuzz::input::{join, split};
use pnrt_fuzz::{listeners, traffic};
use pnrt_protocol::observer::Observer;
use pnrt_tap::capture::Frame;

/// Microseconds from one frame to the next.
const GAPS: [i64; 8] = [500, 0, 1, 60_000, 2_000_000, 100_000_000, -1000, -5_000_000];

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(seeds()), |data: &[u8]| run(data));

fn run(data: &[u8]) {
    let (mut start, mut steps) = split(data);
    let (listen, mut observer) = (start.pick(&listeners::ALL), Observer::default());
    _ = observer.remember(start.rest());
    let mut micros = 1_000_000u64;
    listen(observer, &mut |take| {
        for (number, mut step) in (1..).zip(&mut steps) {
            micros = micros.saturating_add_signed(*step.pick(&GAPS));
            take(&Frame { number, time: Duration::from_micros(micros), bytes: step.rest() });
        }
    });
}

fn seeds() -> Vec<Vec<u8>> {
    let (frames, mut observer) = (traffic::frames(), Observer::default());
    frames.iter().for_each(|frame| _ = observer.handle_frame(Duration::ZERO, frame));
    let layout = observer.layouts().next().unwrap().bytes;
    let is_raw = |frame: &&Vec<u8>| frame[12..14] != [8, 0];
    let without_calls = Vec::from_iter(frames.iter().filter(is_raw).cloned());
    let inputs = [
        (&[][..], &frames[..]),
        (&[], &frames[..frames.len() - 2]),
        (&[], &frames[..7]),
        (&layout, &without_calls),
    ];
    let for_each_listener = |(layout, frames): (&[u8], &[Vec<u8>])| {
        [0, 1, 2].map(|listener| {
            let frames = frames.iter().map(|frame| [&[0], &**frame].concat());
            join([[&[listener], layout].concat()].into_iter().chain(frames))
        })
    };
    inputs.into_iter().flat_map(for_each_listener).collect()
}
