//! Notes when cyclic frames reach the controller's end of the link, by the kernel's timestamps.

use std::thread;
use std::time::{Duration, SystemTime};

use pnrt_bench::Result;
use pnrt_protocol::wire::ethernet::MAX_FRAME;
use pnrt_rt_core::lab::{Lab, Side};
use pnrt_rt_core::net::{Frames, Interface, PacketSocket};

/// Lets a sender's start-up pass, and the kernel switch its timestamps on.
const WARM_UP: Duration = Duration::from_millis(300);

#[derive(Debug, Default)]
pub struct Recording {
    pub times: Vec<SystemTime>,
    /// Without the VLAN tag.
    pub frame_length: usize,
}

pub fn record(lab: &Lab, cycle: Duration, time: Duration) -> Result<Recording> {
    let socket = lab.inside(Side::Controller, || {
        PacketSocket::open(&Interface::open(Side::Controller.interface())?, Frames::Cyclic)
    })?;
    socket.enable_timestamps()?;
    let start = SystemTime::now() + WARM_UP;
    let (window, mut recording) = (start..start + time, Recording::default());
    let mut buffer = [0; MAX_FRAME];
    while SystemTime::now() < window.end {
        // It reads in batches: a reader that each frame wakes would be part of what it measures.
        thread::sleep((64 * cycle).min(Duration::from_millis(100)));
        while let Some((time, frame)) = socket.receive_stamped(&mut buffer) {
            if window.contains(&time) {
                recording.times.push(time);
                recording.frame_length = frame.len();
            }
        }
    }
    // Intervals cannot show a silence that lasts to the end.
    let grace = (3 * cycle).max(Duration::from_millis(500));
    match recording.times.last() {
        Some(&last) if last + grace >= window.end => Ok(recording),
        _ => Err("the frames stopped in mid-turn; repeat the run on a quieter machine".into()),
    }
}
