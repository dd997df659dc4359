//! Failures of the machine, each with its remedy.

use std::fmt::Display;
use std::io;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use pnrt_process_image::SpawnError;
use pnrt_protocol::device::HostError;

use crate::net::Mode;

/// What gives a process all that the device needs.
pub(crate) const PRIVILEGES: &str = "run pnrt as root, or give it its capabilities with `sudo setcap \
    cap_net_raw,cap_net_admin,cap_net_bind_service,cap_bpf,cap_sys_nice,cap_ipc_lock+ep PATH-TO-PNRT`";

/// Why a device cannot start or go on. It displays as one sentence with cause and remedy.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error("cannot {doing}: {source}")]
    System { doing: String, source: io::Error },
    #[error("cannot {doing} without {capability}; {PRIVILEGES}")]
    Privilege { doing: String, capability: &'static str, source: io::Error },

    #[error(
        "no network interface is named; add --interface IF, or `interface` under [device] in the configuration"
    )]
    NoPort,
    #[error("pnrt cannot forward frames between ports, so a device has only one; name one of: {}", list(.0))]
    SeveralPorts(Vec<String>),
    #[error("there is no Ethernet interface {name:?}; this machine has: {}", list(.present))]
    NoInterface { name: String, present: Vec<String> },
    #[error(
        "another pnrt is using {0}; stop it (`ss -xap | grep @pnrt` finds it), or name another interface"
    )]
    InterfaceInUse(String),
    #[error("{0} has no link; check the cable")]
    NoLink(String),
    #[error("cannot use {}set mode = \"auto\" to take what works", obstacles(.interface, .passed_over))]
    NoPath { interface: String, passed_over: Vec<(Mode, String)> },
    #[error(
        "UDP port {port} of {address} is in use; stop the program that `ss -ulpn sport = {port}` shows"
    )]
    UdpPortInUse { address: Ipv4Addr, port: u16 },

    #[error(
        "CPU core {cpu} is missing or not open to this process; set `cpu` to another, such as {other}"
    )]
    Core { cpu: usize, other: usize },
    #[error("priority {0} is outside 1 to 99")]
    Priority(u8),
    #[error(
        "SCHED_FIFO was refused, so other programs can delay the cycle; it needs CAP_SYS_NICE or `ulimit -r {0}`"
    )]
    Scheduling(u8),
    #[error(
        "memory is not locked, so paging can delay the cycle; it needs CAP_IPC_LOCK or `ulimit -l unlimited`; {PRIVILEGES}"
    )]
    MemoryLimit,
    #[error("a thread of the device has died; restart pnrt, and report the message above as a bug")]
    ThreadDied,

    #[error(
        "cannot switch the LED {path}: {source}; set `signal_led` to a writable brightness file"
    )]
    Led { path: PathBuf, source: io::Error },
    #[error("cannot write the capture {path}: {source}; name a new file in a writable folder")]
    Capture { path: PathBuf, source: io::Error },

    #[error("cannot build a network of our own: {source}; {remedy}")]
    Namespaces { source: io::Error, remedy: &'static str },
    #[error("{0} may be in use; a spare port is down, has no address, and is in no bridge or bond")]
    NotSpare(String),
    #[error("{0} cannot be both ends; name two ports")]
    SameEnds(String),

    #[error(transparent)]
    Host(#[from] HostError),
    #[error(transparent)]
    Spawn(#[from] SpawnError),
    #[error(transparent)]
    Store(#[from] pnrt_store::Error),
}

fn list(names: &[String]) -> String {
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

fn obstacles(interface: &str, passed_over: &[(Mode, String)]) -> String {
    passed_over.iter().map(|(mode, why)| format!("{mode} on {interface}: {why}; ")).collect()
}

/// Turns the failure of a system call into an [`Error`].
pub(crate) trait Context<T> {
    /// `doing` completes "cannot ...".
    fn context(self, doing: impl Display) -> Result<T, Error>;

    /// The same, for a call that needs `capability`.
    fn needs(self, capability: &'static str, doing: impl Display) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, doing: impl Display) -> Result<T, Error> {
        self.map_err(|error| Error::System { doing: doing.to_string(), source: error.into() })
    }

    fn needs(self, capability: &'static str, doing: impl Display) -> Result<T, Error> {
        match self.map_err(Into::into) {
            Err(source) if source.kind() == io::ErrorKind::PermissionDenied => {
                Err(Error::Privilege { doing: doing.to_string(), capability, source })
            }
            other => other.context(doing),
        }
    }
}
