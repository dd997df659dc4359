//! DCP, LLDP, alarms and cyclic frames into the device.

#![no_main]

use pnrt_fuzz::device::{self, Step};

const STEPS: &[Step] = &[Step::Frame, Step::Acknowledge, Step::Wait];

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(device::seeds(STEPS)), |data: &[u8]| device::run(data, STEPS));
