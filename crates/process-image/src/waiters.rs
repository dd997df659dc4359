//! Lets threads sleep until the cyclic thread, which takes no lock, wakes them.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::{Duration, Instant};

use rustix::thread::futex::{self, Flags};

#[derive(Debug, Default)]
pub(crate) struct Waiters {
    count: AtomicU32,
    wakes: AtomicU32,
}

impl Waiters {
    pub fn wait_until(&self, timeout: Duration, mut is_done: impl FnMut() -> bool) -> bool {
        let start = Instant::now();
        self.count.fetch_add(1, SeqCst);
        let result = loop {
            let seen = self.wakes.load(Acquire);
            match (is_done(), timeout.checked_sub(start.elapsed())) {
                (false, Some(left)) => {
                    _ = futex::wait(
                        &self.wakes,
                        Flags::PRIVATE,
                        seen,
                        left.try_into().ok().as_ref(),
                    );
                }
                (is_done, _) => break is_done,
            }
        };
        self.count.fetch_sub(1, Relaxed);
        result
    }

    /// To spare the cycle a fence, it can miss a waiter that is just arriving. The next call finds it.
    #[inline]
    pub fn wake(&self) {
        if self.count.load(Relaxed) > 0 {
            self.wakes.fetch_add(1, Release);
            _ = futex::wake(&self.wakes, Flags::PRIVATE, i32::MAX as u32);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;

    #[test]
    fn a_waiter_is_woken_long_before_its_timeout() {
        let (waiters, is_done) = (Waiters::default(), AtomicBool::new(false));
        assert!(!waiters.wait_until(Duration::ZERO, || false));
        std::thread::scope(|scope| {
            let waiter = scope
                .spawn(|| waiters.wait_until(Duration::from_secs(3600), || is_done.load(Relaxed)));
            while waiters.count.load(Relaxed) == 0 {
                std::thread::yield_now();
            }
            is_done.store(true, Relaxed);
            while !waiter.is_finished() {
                waiters.wake();
            }
            assert!(waiter.join().unwrap());
        });
    }
}
