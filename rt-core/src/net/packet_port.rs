//! The port on an AF_PACKET socket.

use std::time::SystemTime;

use pnrt_protocol::wire::ethernet::MAX_FRAME;

use super::{Arrival, Frames, Interface, PacketSocket, Port, Progress, Receiver};
use crate::error::{Context, Error};

/// The kernel counts at least so many bytes for a frame that it holds.
const LEAST_CHARGE: usize = 512;

pub(super) struct PacketPort {
    socket: PacketSocket,
    /// Room for a frame of each controller that there can be, with its length.
    frames: Box<[([u8; MAX_FRAME], usize)]>,
    staged: usize,
    /// Frames that the kernel has taken, and that are not known to have left.
    pending: usize,
}

impl PacketPort {
    pub fn open(interface: &Interface) -> Result<Self, Error> {
        let socket = PacketSocket::open(interface, Frames::Cyclic)?;
        socket.enable_timestamps().context("have frames timestamped")?;
        // Not zero, so that each page is there before the cyclic thread needs it.
        Ok(Self { socket, frames: vec![([1; MAX_FRAME], 0); 256].into(), staged: 0, pending: 0 })
    }
}

impl Port for PacketPort {
    fn receive(&mut self, each: &mut Receiver<'_>) {
        const BOUND: usize = 512;
        // One byte more than a frame has, so that an overlong one does not pass for a right one.
        let mut buffer = [0; MAX_FRAME + 1];
        for _ in 0..BOUND {
            let Some((stamps, frame)) = self.socket.receive_stamped(&mut buffer) else { break };
            let stamp = stamps.kernel.duration_since(SystemTime::UNIX_EPOCH).ok();
            let age = stamps.kernel.elapsed().unwrap_or_default();
            each(frame, stamp.map(|stamp| Arrival { stamp, age }));
        }
    }

    fn stage(&mut self, frame: &[u8]) {
        if let Some((bytes, length)) = self.frames.get_mut(self.staged)
            && let Some(bytes) = bytes.get_mut(..frame.len())
        {
            bytes.copy_from_slice(frame);
            (*length, self.staged) = (frame.len(), self.staged + 1);
        }
    }

    fn flush(&mut self) -> usize {
        let staged = self.frames[..std::mem::take(&mut self.staged)].iter();
        let taken =
            staged.filter(|(bytes, length)| self.socket.send(&bytes[..*length]).is_ok()).count();
        self.pending += taken;
        taken
    }

    fn discard(&mut self) {
        self.staged = 0;
    }

    /// The kernel tells only bytes. So a frame may count a little late, but never early.
    fn progress(&mut self) -> Progress {
        if self.pending == 0 {
            return Progress::default();
        }
        let held = self.socket.unsent_bytes().map_or(usize::MAX, |it| it.div_ceil(LEAST_CHARGE));
        let sent = self.pending.saturating_sub(held);
        self.pending -= sent;
        Progress { sent, pending: self.pending }
    }
}
