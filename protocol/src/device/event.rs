//! What a device has to tell, and how it says so in a log.

use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::LinkState;
use crate::model::Address;
use crate::observer::text::{diagnosis_text, severity};
use crate::wire::dcp::IpSuite;
use crate::wire::diagnosis::Diagnosis;
use crate::wire::status::Status;

/// The other end of a connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// Its station name, from the wire.
    pub name: String,
    /// Its address.
    pub address: Ipv4Addr,
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} ({})", self.name, self.address)
    }
}

/// Something that has happened. Text from the wire is shown quoted and escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Event {
    /// DCP has set the station name.
    Named { name: String, permanent: bool },
    /// DCP has set the address.
    Addressed { address: IpSuite, permanent: bool },
    /// A tool wants the device to show where it is.
    Signal,
    /// DCP has reset these settings.
    Reset(&'static str),
    /// A controller or tool has connected. Device access has no cycle.
    Connected { peer: Peer, cycle: Option<Duration> },
    /// What is plugged is not what a controller expects, or is not free.
    Difference { address: Address, expected: String, real: String, consequence: &'static str },
    /// The controller has confirmed ApplicationReady.
    Ready(Peer),
    /// The controller's CPU has gone to RUN, or to STOP.
    RunState { peer: Peer, running: bool },
    /// A connection has ended. `by_peer` tells whose status it is.
    Ended { peer: Peer, status: Status, by_peer: bool },
    /// A request was not carried out.
    Refused { request: String, reason: String },
    /// The link has changed.
    Link(LinkState),
    /// LLDP has found another neighbour, by station and port, or has lost it.
    Neighbour(Option<(String, String)>),
    /// A diagnosis has come or gone, with what its submodule calls it.
    Diagnosis { address: Address, diagnosis: Diagnosis, name: Option<String>, appears: bool },
}

impl Event {
    /// Whether someone should look into it.
    pub fn is_warning(&self) -> bool {
        match self {
            Self::Difference { .. } | Self::Refused { .. } => true,
            Self::Ended { status, .. } => !status.is_orderly_end(),
            Self::Link(link) => !link.up,
            Self::Diagnosis { appears, .. } => *appears,
            _ => false,
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lasting =
            |permanent: &bool| if *permanent { "permanently" } else { "until the next start" };
        match self {
            Self::Named { name, permanent } => {
                write!(f, "station name set to {name:?} {}", lasting(permanent))
            }
            Self::Addressed { address, permanent } => {
                write!(f, "address set to {address} {}", lasting(permanent))
            }
            Self::Signal => write!(f, "signal: an engineering tool asks this device to flash"),
            Self::Reset(what) => write!(f, "reset to factory: {what}"),
            Self::Connected { peer, cycle: Some(cycle) } => {
                write!(f, "{peer} connected with a cycle of {cycle:?}")
            }
            Self::Connected { peer, cycle: None } => {
                write!(f, "{peer} connected for device access")
            }
            Self::Difference { address, expected, real, consequence } => {
                write!(f, "{address}: expected {expected}; real: {real}; {consequence}")
            }
            Self::Ready(peer) => write!(f, "in data exchange with {peer}"),
            Self::RunState { peer, running: true } => write!(f, "{peer} is in RUN"),
            Self::RunState { peer, .. } => write!(f, "{peer} is in STOP; its outputs are invalid"),
            Self::Ended { peer, status, by_peer } => {
                let side = if *by_peer { "was aborted by the other side" } else { "ended" };
                write!(f, "connection with {peer} {side}: ")?;
                match status.abort() {
                    Some(reason) => write!(f, "{reason} ({status})"),
                    None => write!(f, "status {status}"),
                }
            }
            Self::Refused { request, reason } => write!(f, "refused {request}: {reason}"),
            Self::Link(LinkState { up: false, .. }) => write!(f, "link down"),
            Self::Link(LinkState { speed: 0, .. }) => write!(f, "link up, at an unknown speed"),
            Self::Link(LinkState { speed, full_duplex, .. }) => {
                write!(
                    f,
                    "link up, {speed} Mbit/s {} duplex",
                    if *full_duplex { "full" } else { "half" }
                )
            }
            Self::Neighbour(Some((station, port))) => {
                write!(f, "neighbour: {port:?} of {station:?}")
            }
            Self::Neighbour(None) => write!(f, "neighbour lost"),
            Self::Diagnosis { address, diagnosis, name, appears } => {
                let severity = severity(diagnosis.severity());
                let change = if *appears { "appears" } else { "disappears" };
                write!(
                    f,
                    "{address}: {severity} {change}: {}",
                    diagnosis_text(diagnosis, name.as_deref())
                )
            }
        }
    }
}
