//! The main thread of a device or a tap: it waits for the end, and reports to systemd meanwhile.

use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{process, thread};

use libsystemd::daemon::{self, NotifyState};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use pnrt_process_image::SpawnError;

use super::Failure;
use pnrt::Interrupt;

const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// How long the threads have to stop. It is less than systemd gives them.
const STOP_TIMEOUT: Duration = Duration::from_secs(18);

/// Readies the process for a run of years.
pub(super) fn prepare() {
    super::log::catch_panics();
    // Each OPC UA connection takes three descriptors, and must leave some for the database.
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    }
}

/// Says that the process is ready, and returns when it is to stop. `check` gives a pulse for each
/// thread that matters. The watchdog is fed only when all of them have moved on.
pub(super) fn supervise<const THREADS: usize>(
    interrupt: &Interrupt,
    mut check: impl FnMut() -> Result<[u64; THREADS], Failure>,
) -> Result<(), Failure> {
    let interval = daemon::watchdog_enabled(false).map(|timeout| timeout / 10);
    let (_deadline, notify) = (Deadline, notifier()?);
    let (mut fed_at, mut before) = (Instant::now(), check()?);
    notify(NotifyState::Ready);
    while !interrupt.wait(CHECK_INTERVAL) {
        let turns = check()?;
        let all_turn = turns.iter().zip(&before).all(|(now, before)| now != before);
        if all_turn && interval.is_some_and(|interval| fed_at.elapsed() >= interval) {
            notify(NotifyState::Watchdog);
            (fed_at, before) = (Instant::now(), turns);
        }
    }
    notify(NotifyState::Stopping);
    Ok(())
}

/// Once this is dropped, a thread that hangs cannot keep the process from ending.
struct Deadline;

impl Drop for Deadline {
    fn drop(&mut self) {
        _ = thread::Builder::new().name("pnrt-deadline".into()).spawn(|| {
            thread::sleep(STOP_TIMEOUT);
            tracing::error!(
                "a thread has not stopped within {STOP_TIMEOUT:?}, so pnrt ends without it"
            );
            pnrt::log::drain();
            process::exit(1);
        });
    }
}

/// Tells the service manager on a thread of its own, and waits only briefly for that. A manager that
/// does not read must not keep the process from seeing a signal, and so outputs from their substitutes.
fn notifier() -> Result<impl Fn(NotifyState), SpawnError> {
    let (sender, states) = mpsc::sync_channel::<(NotifyState, mpsc::Sender<()>)>(1);
    thread::Builder::new().name("pnrt-notify".into()).spawn(|| {
        for (state, _pending) in states {
            if let Err(error) = daemon::notify(false, std::slice::from_ref(&state)) {
                tracing::warn!(
                    "cannot tell the service manager {state}: {error}; check NOTIFY_SOCKET"
                );
            }
        }
    })?;
    Ok(move |state| {
        let (pending, done) = mpsc::channel();
        _ = sender.try_send((state, pending));
        _ = done.recv_timeout(CHECK_INTERVAL);
    })
}
