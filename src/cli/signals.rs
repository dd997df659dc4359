//! Ctrl-C and its relatives, as something to wait for.

use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

pub(super) struct Signals(SignalFd);

impl Signals {
    /// Call it before starting threads: they inherit the mask, so no signal interrupts the cycle.
    pub(super) fn catch() -> nix::Result<Self> {
        let set = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        set.thread_block()?;
        SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC).map(Self)
    }

    /// Whether the process is to end; waits up to `timeout` for that.
    pub(super) fn wait(&self, timeout: Duration) -> bool {
        ppoll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], Some(timeout.into()), None)
            == Ok(1)
    }
}
