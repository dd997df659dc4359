//! Notes when cyclic frames pass the controller's end of the link, by the kernel's timestamps or
//! the card's.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use pnrt_bench::Result;
use pnrt_protocol::wire::cyclic::FRAME_IDS;
use pnrt_protocol::wire::ethernet::{Frame, MAX_FRAME};
use pnrt_rt_core::net::{Frames, Interface, PacketSocket, Stamps};
use pnrt_rt_core::test_network::Side;

use crate::harness::Harness;

/// It reads in batches: a reader that each frame wakes would be part of what it measures.
const BATCH: Duration = Duration::from_millis(20);

pub struct Recorder<'a> {
    harness: &'a Harness,
    socket: PacketSocket,
    by_card: bool,
}

impl<'a> Recorder<'a> {
    /// For the device's frames.
    pub fn open(harness: &'a Harness) -> Result<Self> {
        Self::of(harness, Frames::Cyclic)
    }

    /// For the controller's too.
    pub fn both_ways(harness: &'a Harness) -> Result<Self> {
        Self::of(harness, Frames::All)
    }

    fn of(harness: &'a Harness, frames: Frames) -> Result<Self> {
        let (socket, by_card) = harness.network.inside(Side::Controller, || {
            let interface = Interface::open(harness.network.interface(Side::Controller))?;
            let socket = PacketSocket::open(&interface, frames)?;
            let by_card = socket.enable_hardware_timestamps(&interface).is_ok();
            Ok((socket, by_card))
        })?;
        socket.enable_timestamps()?;
        Ok(Self { harness, socket, by_card })
    }

    pub fn source(&self) -> &'static str {
        if self.by_card { "the card's" } else { "the kernel's" }
    }

    /// Passes on the cyclic frames of a `window` of time, each with its IO data.
    pub fn record(
        &self,
        window: Range<SystemTime>,
        mut each: impl FnMut(Stamps, &Frame, &[u8]),
    ) -> Result<()> {
        let mut buffer = [0; MAX_FRAME];
        loop {
            let left = window.end.duration_since(SystemTime::now());
            while let Some((stamps, bytes)) = self.socket.receive_stamped(&mut buffer) {
                if let Ok(frame) = Frame::parse(bytes)
                    && let Some((id, data)) = frame.profinet()
                    && FRAME_IDS.contains(&id)
                    && window.contains(&stamps.kernel)
                {
                    each(stamps, &frame, data);
                }
            }
            let Ok(left) = left else { return Ok(()) };
            self.harness.pause(left.min(BATCH))?;
        }
    }
}

/// So much `time`, from after a `delay`.
pub fn window(delay: Duration, time: Duration) -> Range<SystemTime> {
    let start = SystemTime::now() + delay;
    start..start + time
}
