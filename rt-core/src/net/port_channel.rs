//! Gives the cyclic thread another port, and takes the old one back to be closed.

use std::fmt;

use pnrt_process_image::Image;
use rtrb::{Consumer, Producer, RingBuffer};

use super::Port;

/// One end of the channel.
pub(crate) struct PortChannel {
    give: Producer<Box<dyn Port>>,
    take: Consumer<Box<dyn Port>>,
}

impl PortChannel {
    pub(crate) fn pair() -> [Self; 2] {
        let (there, back) = (RingBuffer::new(1), RingBuffer::new(1));
        [(there.0, back.1), (back.0, there.1)].map(|(give, take)| Self { give, take })
    }

    /// Returns once the cyclic thread has `port` and the one before is closed, or the thread has ended.
    /// `image` is that of the station.
    pub(crate) fn offer(&mut self, port: Box<dyn Port>, image: &Image) {
        _ = self.give.push(port);
        image.wait_for(|| self.take.pop().is_ok() || self.take.is_abandoned());
    }

    /// For the cyclic thread, between two turns.
    pub(crate) fn accept(&mut self, port: &mut Box<dyn Port>) {
        if let Ok(new) = self.take.pop() {
            // There is room, since the other end takes each old port before it offers a new one.
            _ = self.give.push(std::mem::replace(port, new));
        }
    }
}

impl fmt::Debug for PortChannel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PortChannel").finish_non_exhaustive()
    }
}
