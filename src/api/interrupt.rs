//! Ctrl-C and its relatives, as something to wait for.

use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::Error;

#[derive(Debug, thiserror::Error)]
#[error("cannot catch Ctrl-C: {0}")]
struct CannotCatch(#[source] std::io::Error);

/// Catches SIGINT, SIGTERM and SIGHUP, so that a program can stop its device in good order.
#[derive(Debug)]
pub struct Interrupt(SignalFd);

impl Interrupt {
    /// Call it before starting any thread: they inherit the mask, so no signal interrupts the cycle.
    /// Child processes inherit it too, and have to unblock the three to be ended by them.
    pub fn catch() -> Result<Self, Error> {
        let set = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        let caught =
            set.thread_block().and_then(|()| SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC));
        caught.map(Self).map_err(|error| Error::other(CannotCatch(error.into())))
    }

    /// Whether the process is to end; waits up to `timeout` for that.
    pub fn wait(&self, timeout: Duration) -> bool {
        let timeout = timeout.min(Duration::from_secs(i32::MAX as u64));
        ppoll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], Some(timeout.into()), None)
            == Ok(1)
    }
}
