//! Everything that can happen to a device, in any order.

#![no_main]

use pnrt_fuzz::device::{self, Step};

const STEPS: &[Step] = Step::ALL;

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(device::seeds(STEPS)), |data: &[u8]| device::run(data, STEPS));
