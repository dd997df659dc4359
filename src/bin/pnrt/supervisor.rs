//! The main thread of a device or a tap: it waits for the end, and reports to systemd meanwhile.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};
use std::{env, process, thread};

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::Failure;
use pnrt::Interrupt;

const TURN: Duration = Duration::from_millis(250);
/// How long the threads have to stop. It is less than systemd gives them.
const GRACE: Duration = Duration::from_secs(18);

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
    let (manager, interval) = (Manager::find(), feeding_interval());
    let tell = |news| manager.iter().for_each(|manager| manager.tell(news));
    let _deadline = Deadline;
    let (mut fed_at, mut before) = (Instant::now(), check()?);
    tell("READY=1");
    while !interrupt.wait(TURN) {
        let turns = check()?;
        let all_turn = turns.iter().zip(&before).all(|(now, before)| now != before);
        if all_turn && interval.is_some_and(|interval| fed_at.elapsed() >= interval) {
            tell("WATCHDOG=1");
            (fed_at, before) = (Instant::now(), turns);
        }
    }
    tell("STOPPING=1");
    Ok(())
}

/// Once this is dropped, a thread that hangs cannot keep the process from ending.
struct Deadline;

impl Drop for Deadline {
    fn drop(&mut self) {
        _ = thread::Builder::new().name("pnrt-deadline".into()).spawn(|| {
            thread::sleep(GRACE);
            tracing::error!("a thread has not stopped within {GRACE:?}, so pnrt ends without it");
            pnrt::log::drain();
            process::exit(1);
        });
    }
}

/// `None` unless this process has a watchdog.
fn feeding_interval() -> Option<Duration> {
    let number = |name| env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(process::id()));
    Some(Duration::from_micros(number("WATCHDOG_USEC").filter(|_| is_ours)?) / 10)
}

/// The service manager, as sd_notify(3) reaches it.
struct Manager(UnixDatagram, SocketAddr);

impl Manager {
    fn find() -> Option<Self> {
        let name = env::var_os("NOTIFY_SOCKET")?;
        let address = match name.as_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
            _ => SocketAddr::from_pathname(name),
        };
        let socket = UnixDatagram::unbound().ok()?;
        // A manager that does not read must not keep the device from stopping.
        socket.set_write_timeout(Some(Duration::from_secs(5))).ok()?;
        Some(Self(socket, address.ok()?))
    }

    fn tell(&self, news: &str) {
        if let Err(error) = self.0.send_to_addr(news.as_bytes(), &self.1) {
            tracing::warn!("cannot tell the service manager {news}: {error}; check NOTIFY_SOCKET");
        }
    }
}
