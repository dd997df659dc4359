//! Time, as both threads see it.

use std::cell::Cell;
use std::time::{Duration, SystemTime};

use nix::sys::time::TimeSpec;
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};

/// Reading the clocks takes longer than this only if the thread was held up.
const STALL: Duration = Duration::from_micros(60);

/// The time since some epoch, and ways to wait for it. Tests put virtual time in its place.
pub trait Clock {
    /// The time now.
    fn now(&self) -> Duration;
    /// Gives the CPU away until `time`, or a little later.
    fn sleep_until(&self, time: Duration);
    /// Keeps the CPU until `time`, and gives the time that it is then.
    fn spin_until(&self, time: Duration) -> Duration;
    /// What the wall clock shows at `time`.
    fn wall(&self, time: Duration) -> SystemTime;
    /// How long the calling thread has had a core. Virtual time takes none.
    fn cpu_time(&self) -> Duration {
        Duration::ZERO
    }
}

/// The monotonic clock, which steps of the wall clock do not touch. Reading it is no system call.
#[derive(Clone, Copy, Debug)]
pub struct Monotonic {
    epoch: Duration,
}

pub(crate) fn monotonic() -> Duration {
    ClockId::CLOCK_MONOTONIC.now().map_or(Duration::ZERO, Duration::from)
}

impl Monotonic {
    /// A clock that shows 0 now.
    pub fn start() -> Self {
        Self { epoch: monotonic() }
    }
}

impl Clock for Monotonic {
    fn now(&self) -> Duration {
        monotonic().saturating_sub(self.epoch)
    }

    /// This one is a system call.
    fn cpu_time(&self) -> Duration {
        ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from)
    }

    fn sleep_until(&self, time: Duration) {
        let deadline = TimeSpec::from(self.epoch + time);
        // A signal ends the sleep early, and callers look at the clock afterwards anyway.
        _ = clock_nanosleep(
            ClockId::CLOCK_MONOTONIC,
            ClockNanosleepFlags::TIMER_ABSTIME,
            &deadline,
        );
    }

    fn spin_until(&self, time: Duration) -> Duration {
        // Without a pause instruction, which a hypervisor takes as a cue to run another guest.
        loop {
            let now = self.now();
            if now >= time {
                return now;
            }
        }
    }

    fn wall(&self, time: Duration) -> SystemTime {
        // A stall between reading the two clocks would shift the result, so then they are read again.
        let read = |_| (self.now(), SystemTime::now(), self.now());
        let steady = (0..3).map(read).find(|(before, _, after)| *after - *before < STALL);
        let (_, wall, now) = steady.unwrap_or_else(|| read(0));
        wall + time - now
    }
}

/// Time that passes only by waiting, and at once.
#[derive(Debug, Default)]
pub struct Virtual(Cell<Duration>);

impl Clock for Virtual {
    fn now(&self) -> Duration {
        self.0.get()
    }

    fn sleep_until(&self, time: Duration) {
        self.0.set(time.max(self.now()));
    }

    fn spin_until(&self, time: Duration) -> Duration {
        self.sleep_until(time);
        self.now()
    }

    fn wall(&self, time: Duration) -> SystemTime {
        SystemTime::UNIX_EPOCH + time
    }
}
