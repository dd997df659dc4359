//! What the cyclic thread sends and receives through.

use std::time::Duration;

/// When a frame has reached this machine.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// By a clock of the port's. Only differences count.
    pub stamp: Duration,
    /// For how long the frame has waited since.
    pub age: Duration,
}

/// Takes a frame, and when it arrived if that is known.
pub type Receiver<'a> = dyn FnMut(&[u8], Option<Arrival>) + 'a;

/// What has become of the frames that a port was given. Any others will never leave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// Those that the driver has reported as sent since the port was last asked.
    pub sent: usize,
    /// Those that it has yet to report.
    pub pending: usize,
}

/// The cyclic thread's end of the path. No method allocates or blocks.
pub trait Port: Send {
    /// Hands over the frames that have arrived, up to a bound.
    fn receive(&mut self, each: &mut Receiver<'_>);
    /// Does all for a frame that can be done before its time, or drops it if there is no room.
    fn stage(&mut self, frame: &[u8]);
    /// Goes through the motions of sending, so that the caches have the code when the time comes.
    fn rehearse(&mut self) {}
    /// Sends what is staged, and gives the number of frames that the kernel took. It keeps none of
    /// the others for later.
    fn flush(&mut self) -> usize;
    /// Drops all frames that can still be kept from leaving.
    fn discard(&mut self);
    /// Says which frames have left.
    fn progress(&mut self) -> Progress;
}

/// The port while there is no path.
pub(crate) struct NoPort;

impl Port for NoPort {
    fn receive(&mut self, _: &mut Receiver<'_>) {}

    fn stage(&mut self, _: &[u8]) {}

    fn flush(&mut self) -> usize {
        0
    }

    fn discard(&mut self) {}

    fn progress(&mut self) -> Progress {
        Progress::default()
    }
}
