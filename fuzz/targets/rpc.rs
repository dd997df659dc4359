//! DCE/RPC, its fragments and the blocks of each call into the device.

#![no_main]

use pnrt_fuzz::device::{self, Step};

const STEPS: &[Step] = &[Step::Datagram, Step::Packet, Step::Call, Step::Answer, Step::Wait];

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(device::seeds(STEPS)), |data: &[u8]| device::run(data, STEPS));
