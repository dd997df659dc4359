//! What a device needs from the machine that it runs on.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::{Event, HostError, Refusal, Settings};
use crate::exchange::{ArId, Exchange};
use crate::model::Address;
use crate::wire::cyclic::{ApduStatus, Ioxs};
use crate::wire::dcp::IpSuite;
use crate::wire::ethernet::Mac;
use crate::wire::status::Error;

/// The network, the disk and the cyclic thread. Each method returns once it has taken effect, so
/// that the device acknowledges nothing that has not happened.
pub trait Host: 'static {
    /// Sends an Ethernet frame.
    fn send_frame(&mut self, frame: &[u8]);
    /// Sends a UDP datagram from the device's address.
    fn send_datagram(&mut self, from: Socket, to: SocketAddrV4, datagram: &[u8]);
    /// Gives the interface this address in place of the one before.
    fn set_address(&mut self, address: IpSuite) -> Result<(), HostError>;
    /// Makes the settings survive a power loss.
    fn store(&mut self, settings: &Settings) -> Result<(), HostError>;
    /// Makes the cyclic side work by `exchange`.
    fn exchange(&mut self, exchange: &Exchange);
    /// A submodule's data in the latest cycle.
    fn io_data(&mut self, address: Address) -> IoSample;
    /// The status of a connection's latest input frame and output frame.
    fn apdu_status(&mut self, id: ArId) -> [ApduStatus; 2];
    /// The interface's counters.
    fn statistics(&mut self) -> PortStatistics;
    /// Hears of what has happened.
    fn notify(&mut self, event: Event);

    /// Hears who has a connection, so that it can serve them ahead of others.
    fn set_peers(&mut self, _peers: &[(Mac, Ipv4Addr)]) {}

    /// Answers a Read of an index that is open to profiles and vendors. With `None` the device
    /// answers with what was written, if the submodule declares the record.
    fn read_record(&mut self, _access: RecordAccess) -> Option<Result<Vec<u8>, Error>> {
        None
    }
    /// Takes a Write of such an index. Of a declared record, owner and length have been checked.
    fn write_record(&mut self, _access: RecordAccess, _data: &[u8]) -> Option<Result<(), Refusal>> {
        None
    }
    /// Hears of PrmEnd for a submodule, with the indices that its controller has written.
    fn parameterized(&mut self, _address: Address, _written: &BTreeSet<u16>) {}
    /// Takes what it keeps for submodules back to the factory's settings.
    fn reset_application(&mut self) -> Result<(), HostError> {
        Ok(())
    }
}

/// What every machine of the device acts through.
#[derive(Debug)]
pub(super) struct Env<H: ?Sized = dyn Host> {
    /// The time of the current step.
    pub now: Duration,
    /// Whether [`Device::changed_state`](super::Device::changed_state) has something new to give.
    pub state_outdated: bool,
    pub host: H,
}

impl Env {
    pub fn refused(&mut self, request: impl Into<String>, reason: impl ToString) {
        self.host.notify(Event::Refused { request: request.into(), reason: reason.to_string() });
    }
}

/// Who asks for which record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecordAccess {
    /// Of the submodule, which is plugged.
    pub address: Address,
    /// The record's index.
    pub index: u16,
    /// The caller's connection; `None` for an implicit read.
    pub ar: Option<ArId>,
    /// Whether it is a supervisor or a tool with device access, rather than a controller.
    pub is_supervisor: bool,
    /// Whether it owns the submodule, or has device access to one that nobody owns.
    pub may_write: bool,
    /// Whether it owns the submodule and has yet to say PrmEnd.
    pub is_starting: bool,
}

/// One of the device's UDP sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Socket {
    /// Port 34964.
    RpcServer,
    /// Any port from 49152, for the device's own calls.
    RpcClient,
    /// Port 161.
    Snmp,
}

/// The state of the network interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkState {
    /// Whether it has a carrier.
    pub up: bool,
    /// In Mbit/s; 0 if unknown.
    pub speed: u32,
    /// Whether it is full duplex.
    pub full_duplex: bool,
    /// Whether speed and duplex are negotiated.
    pub autonegotiation: bool,
}

impl LinkState {
    /// The MAUType for copper; 0 without a link, and for a speed that PROFINET has no code for.
    pub fn mau_type(&self) -> u16 {
        let half_duplex = match (self.up, self.speed) {
            (true, 10) => 10,
            (true, 100) => 15,
            (true, 1000) => 29,
            _ => return 0,
        };
        half_duplex + u16::from(self.full_duplex)
    }
}

/// The counters of the network interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortStatistics {
    /// Received.
    pub incoming: Counters,
    /// Sent.
    pub outgoing: Counters,
}

/// The counters of one direction, named as in MIB-II.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Counters {
    pub octets: u64,
    pub unicast: u64,
    pub non_unicast: u64,
    pub discards: u64,
    pub errors: u64,
}

/// A submodule's data in one cycle.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct IoSample {
    /// The input data.
    pub input: Vec<u8>,
    /// IOPS and IOCS of the input data.
    pub input_status: [Ioxs; 2],
    /// The output data, or their substitute.
    pub output: Vec<u8>,
    /// IOPS and IOCS of the output data.
    pub output_status: [Ioxs; 2],
    /// Whether `output` is the controller's.
    pub output_valid: bool,
}
