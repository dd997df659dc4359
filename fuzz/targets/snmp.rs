//! SNMP requests, and the neighbour and the settings that answers are made from.

#![no_main]

use pnrt_fuzz::device::{self, Step};

const STEPS: &[Step] = &[Step::Snmp, Step::Frame, Step::Restart];

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(device::seeds(STEPS)), |data: &[u8]| device::run(data, STEPS));
