//! Holds the end of a device, or of the process, back until outputs have their substitute values.

#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::sync::{Arc, Once};
use std::time::Duration;
use std::{mem, process, ptr, thread};

use nix::libc::{self, c_int};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction, signal};

/// For so long an end waits for hardware that hangs.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(2);
/// The standard signals that end a process whose memory is sound.
const SIGNALS: [Signal; 15] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGABRT,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGPIPE,
    Signal::SIGALRM,
    Signal::SIGTERM,
    Signal::SIGXCPU,
    Signal::SIGXFSZ,
    Signal::SIGVTALRM,
    Signal::SIGPROF,
    Signal::SIGIO,
    Signal::SIGPWR,
];

static PROCESS: Shutdown =
    Shutdown { has_begun: AtomicBool::new(false), guards: AtomicUsize::new(0) };
/// The process that has the threads. A fork of it has nothing to wait for.
static OWNER: AtomicU32 = AtomicU32::new(0);

/// The end of a device or of the process.
#[derive(Debug, Default)]
pub(crate) struct Shutdown {
    has_begun: AtomicBool,
    guards: AtomicUsize,
}

impl Shutdown {
    /// Says whether all [`ShutdownGuard`]s have gone in time. It may be called in a signal handler.
    pub fn begin_and_wait(&self) -> bool {
        self.has_begun.store(true, SeqCst);
        for _ in 0..TIMEOUT.div_duration_f32(POLL_INTERVAL) as u32 {
            if self.guards.load(SeqCst) == 0 {
                return true;
            }
            thread::sleep(POLL_INTERVAL);
        }
        false
    }
}

/// The end of its device and that of the process wait until this is dropped.
#[derive(Debug)]
pub(crate) struct ShutdownGuard(Arc<Shutdown>);

impl ShutdownGuard {
    pub fn new(device: &Arc<Shutdown>) -> Self {
        [&PROCESS, device].iter().for_each(|it| _ = it.guards.fetch_add(1, SeqCst));
        Self(device.clone())
    }

    /// Whether either has begun.
    pub fn has_begun(&self) -> bool {
        [&PROCESS, &self.0].iter().any(|it| it.has_begun.load(SeqCst))
    }
}

impl Drop for ShutdownGuard {
    fn drop(&mut self) {
        [&PROCESS, &self.0].iter().for_each(|it| _ = it.guards.fetch_sub(1, SeqCst));
    }
}

/// Has `exit`, and each of the signals that the program leaves at its default, wait for the guards.
pub(crate) fn install_handlers() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        OWNER.store(process::id(), Relaxed);
        // SAFETY: the function lasts as long as the process, and does not unwind.
        unsafe { libc::atexit(at_exit) };
        let action =
            SigAction::new(SigHandler::Handler(at_signal), SaFlags::SA_RESTART, SigSet::empty());
        for signal in SIGNALS.into_iter().filter(|it| handler_of(*it) == libc::SIG_DFL) {
            // SAFETY: the handler uses only atomics and calls that are async-signal-safe.
            _ = unsafe { sigaction(signal, &action) };
        }
    });
}

/// For a thread with a guard, which must not be the one that waits in the handler.
pub(crate) fn block_signals() {
    _ = SigSet::from_iter(SIGNALS).thread_block();
}

fn handler_of(signal: Signal) -> libc::sighandler_t {
    // SAFETY: zeros are a valid `sigaction`, and without a new action the call only fills that in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal as c_int, ptr::null(), &mut action);
        action.sa_sigaction
    }
}

extern "C" fn at_exit() {
    if OWNER.load(Relaxed) == process::id() {
        PROCESS.begin_and_wait();
    }
}

/// The process then ends as it would have, with the same status and core dump.
extern "C" fn at_signal(number: c_int) {
    // A handler that the program has set since may call this one, as tokio's does, and means to go on.
    let is_ours = |it: &Signal| handler_of(*it) == at_signal as *const () as libc::sighandler_t;
    let Some(caught) = Signal::try_from(number).ok().filter(is_ours) else { return };
    at_exit();
    // SAFETY: the default action runs no code of the process.
    _ = unsafe { signal(caught, SigHandler::SigDfl) };
    _ = SigSet::from(caught).thread_unblock();
    _ = raise(caught);
    // SAFETY: it only ends the process. The first one of a container has outlived its signal.
    unsafe { libc::_exit(128 + number) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_handler_of_the_program_decides_even_if_it_passes_the_signal_on() {
        extern "C" fn chained(number: c_int) {
            at_signal(number);
        }
        install_handlers();
        // SAFETY: the handler only calls one that is sound.
        let before = unsafe { signal(Signal::SIGUSR2, SigHandler::Handler(chained)) };
        assert!(matches!(before, Ok(SigHandler::Handler(_))));
        raise(Signal::SIGUSR2).unwrap();
        assert!(!PROCESS.has_begun.load(SeqCst));
    }
}
