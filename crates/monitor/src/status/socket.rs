//! How `pnrt status` and `pnrt confirm` find and ask the running processes.
//!
//! Each listens on an abstract Unix socket, which needs no folder and goes with its process. The
//! answer is a line with its names, a line of JSON, and the text; so the command works with a process
//! of any version. Only root and the process's own user get more than the names.
//!
//! A tap has a second socket for the same users. It takes a station's name, or `null` for all, and
//! answers in JSON too.

use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use nix::sys::socket::{Shutdown, getsockopt, shutdown, sockopt};

use crate::status::Monitor;

/// The process id and a number that tells apart the processes of two containers follow it.
const PREFIX: &str = "pnrt/status/";
const CONFIRM_PREFIX: &str = "pnrt/confirm/";
/// How long either end waits for the other.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_ANSWER: u64 = 256 << 20;
const MAX_REQUEST: u64 = 1024;

/// The stations that were confirmed, or cause and remedy.
pub type Confirmed = Result<Vec<String>, String>;

/// Answers a command until it is dropped. Its thread sleeps unless it is asked.
#[derive(Debug)]
pub struct Responder {
    listener: Arc<UnixListener>,
    thread: Option<JoinHandle<()>>,
}

impl Responder {
    /// Answers `pnrt status` in the network namespace of the calling thread.
    pub fn start(monitor: Arc<Monitor>) -> io::Result<Self> {
        let name = format!("{PREFIX}{}", suffix(&monitor));
        Self::listen(&name, "pnrt-status", move |client| answer(client, &monitor))
    }

    /// Answers `pnrt confirm` there, for the tap of `monitor`.
    pub fn confirming(
        monitor: &Monitor,
        confirm: impl Fn(Option<&str>) -> Confirmed + Send + 'static,
    ) -> io::Result<Self> {
        let name = format!("{CONFIRM_PREFIX}{}", suffix(monitor));
        Self::listen(&name, "pnrt-confirm", move |client| {
            if !is_trusted(&client)? {
                return Ok(());
            }
            client.set_read_timeout(Some(ANSWER_TIMEOUT))?;
            client.set_write_timeout(Some(ANSWER_TIMEOUT))?;
            // A client that goes before it has spoken confirms nothing.
            let station: Option<String> = serde_json::from_reader((&client).take(MAX_REQUEST))?;
            Ok(serde_json::to_writer(&client, &confirm(station.as_deref()))?)
        })
    }

    fn listen(
        name: &str,
        thread: &str,
        answer: impl Fn(UnixStream) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let listener = Arc::new(UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)?);
        let serve = {
            let listener = listener.clone();
            move || loop {
                match listener.accept() {
                    Ok((client, _)) => _ = answer(client),
                    // That is how a socket that was shut down says so.
                    Err(error) if error.kind() == io::ErrorKind::InvalidInput => break,
                    Err(_) => thread::sleep(Duration::from_millis(100)),
                }
            }
        };
        let thread = thread::Builder::new().name(thread.into()).spawn(serve)?;
        Ok(Self { listener, thread: Some(thread) })
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        if shutdown(self.listener.as_raw_fd(), Shutdown::Both).is_ok() {
            _ = self.thread.take().map(JoinHandle::join);
        }
    }
}

/// What follows the prefix in the names of a process's sockets.
fn suffix(monitor: &Monitor) -> String {
    let unique = monitor.started.0.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    format!("{}/{:x}", std::process::id(), unique.as_nanos())
}

fn is_trusted(client: &UnixStream) -> io::Result<bool> {
    let user = getsockopt(client, sockopt::PeerCredentials)?.uid();
    Ok(user == 0 || user == nix::unistd::geteuid().as_raw())
}

fn answer(mut client: UnixStream, monitor: &Monitor) -> io::Result<()> {
    client.set_write_timeout(Some(ANSWER_TIMEOUT))?;
    writeln!(client, "{}", monitor.names().join(", "))?;
    if !is_trusted(&client)? {
        return Ok(());
    }
    let status = monitor.status();
    client.write_all(format!("{}\n{status}", serde_json::to_string(&status)?).as_bytes())
}

/// A process that runs in this network namespace.
#[derive(Debug)]
pub struct Found {
    /// Its process id, as it sees it.
    pub pid: String,
    /// That of its tap, or those of its devices with commas between them; empty if it has not answered.
    pub name: String,
    /// Its status as JSON and as text, or why there is none.
    pub status: Result<(String, String), String>,
    suffix: String,
}

impl Found {
    /// Whether its tap or one of its devices has this name.
    pub fn is_called(&self, name: &str) -> bool {
        self.name.split(", ").any(|it| it.eq_ignore_ascii_case(name))
    }

    /// Has a tap confirm the remembered layouts of a station, or of all.
    pub fn confirm(&self, station: Option<&str>) -> io::Result<Confirmed> {
        let address = SocketAddr::from_abstract_name(format!("{CONFIRM_PREFIX}{}", self.suffix))?;
        let stream = UnixStream::connect_addr(&address)?;
        stream.set_read_timeout(Some(ANSWER_TIMEOUT))?;
        serde_json::to_writer(&stream, &station)?;
        stream.shutdown(std::net::Shutdown::Write)?;
        Ok(serde_json::from_reader(stream.take(MAX_ANSWER))?)
    }
}

/// Asks all of them.
pub fn ask_all() -> io::Result<Vec<Found>> {
    let sockets = std::fs::read("/proc/net/unix")?;
    let sockets = String::from_utf8_lossy(&sockets);
    let names = sockets.lines().filter_map(|line| line.rsplit_once(" @")?.1.strip_prefix(PREFIX));
    // A connection that has been accepted is listed under the same name.
    Ok(std::collections::BTreeSet::from_iter(names).into_iter().filter_map(ask).collect())
}

/// `None` if it has just ended.
fn ask(socket: &str) -> Option<Found> {
    let address = SocketAddr::from_abstract_name(format!("{PREFIX}{socket}")).ok()?;
    let stream = UnixStream::connect_addr(&address).ok()?;
    stream.set_read_timeout(Some(ANSWER_TIMEOUT)).ok()?;
    let mut answer = String::new();
    let read = stream.take(MAX_ANSWER).read_to_string(&mut answer);
    let (name, rest) = answer.split_once('\n').unwrap_or_default();
    let pid = socket.split('/').next()?.to_owned();
    let status = match rest.split_once('\n') {
        _ if read.is_err() || name.is_empty() => {
            Err(format!("process {pid} does not answer; it may be stopped or ending, so try again"))
        }
        Some((json, text)) => Ok((json.into(), text.into())),
        None => Err(format!("{name} (process {pid}) runs as another user; use `sudo pnrt status`")),
    };
    Some(Found { pid, name: name.into(), status, suffix: socket.into() })
}
