//! The device's records, as they are written, read and restored.

#![no_main]

use pnrt_fuzz::device::{self, Step};

const STEPS: &[Step] = &[Step::Write, Step::Read, Step::Link, Step::Restart];

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(device::seeds(STEPS)), |data: &[u8]| device::run(data, STEPS));
