//! The IO-Device apart from its cyclic frames: DCP, RPC, records, alarms, LLDP and SNMP.
//!
//! A [`Device`] is fed frames, datagrams and the time, and acts through its [`Host`]. Times count
//! from any fixed moment, and never go back.

mod admission;
mod alarms;
mod application;
mod ar;
mod backlog;
mod calls;
mod connect;
mod context;
mod dcp;
mod event;
mod host;
mod ownership;
mod port;
mod rack;
mod records;
mod rta;
mod snmp;
mod standing;
pub mod state;

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

pub use application::ApplicationError;
pub use calls::Refusal;
pub use event::{Event, Peer};
pub use host::{
    Counters, Host, HostError, IoSample, LinkState, PortStatistics, RecordAccess, Settings, Socket,
};
pub use snmp::Communities;

use crate::exchange::Exchange;
use crate::model::DeviceModel;
use crate::rpc;
use crate::wire::alarm::Rta;
use crate::wire::dcp::{IpSuite, Pdu};
use crate::wire::ethernet::{self, Frame, Mac};
use crate::wire::status::Abort;
use ar::Ar;

/// The pause between attempts to store settings that are in effect already. Each may block.
const STORE_RETRY: Duration = Duration::from_secs(60);

/// What a device starts from.
#[derive(Clone, Debug)]
pub struct Setup {
    /// What it is.
    pub model: Arc<DeviceModel>,
    /// Of its interface.
    pub mac: Mac,
    /// Its name unless the settings have one.
    pub name: String,
    /// Its address unless the settings have one.
    pub address: IpSuite,
    /// What it stored when it last ran.
    pub settings: Settings,
    /// Who may use SNMP.
    pub communities: Communities,
    /// Differs from run to run, such as the seconds since 1970.
    pub boot_time: u32,
}

/// An IO-Device.
#[derive(Debug)]
pub struct Device<H> {
    host: H,
    setup: Setup,
    now: Duration,
    name: String,
    address: IpSuite,
    rack: rack::Rack,
    ars: Vec<Ar>,
    /// How many ARs there have been.
    ar_count: u64,
    /// Whether the host has yet to hear of a change to rack or ARs.
    exchange_outdated: bool,
    /// Whether [`Self::changed_state`] has something new to give.
    state_outdated: bool,
    /// When to try again, while the stored settings are behind those of `setup`.
    store_at: Option<Duration>,
    server: rpc::Server,
    dcp: dcp::Pending,
    port: port::Port,
    log_book: VecDeque<records::LogEntry>,
}

impl<H: Host> Device<H> {
    /// Starts the device: it takes its address and plugs its default modules.
    pub fn new(now: Duration, setup: Setup, mut host: H) -> Result<Self, HostError> {
        let address = setup.settings.address.unwrap_or(setup.address);
        host.set_address(address)?;
        let mut device = Self {
            host,
            now,
            name: setup.settings.name.clone().unwrap_or_else(|| setup.name.clone()),
            address,
            rack: rack::Rack::new(&setup.model),
            ars: Vec::new(),
            ar_count: 0,
            exchange_outdated: true,
            state_outdated: true,
            store_at: None,
            server: rpc::Server::new(setup.boot_time),
            dcp: dcp::Pending::default(),
            port: port::Port::default(),
            log_book: VecDeque::new(),
            setup,
        };
        device.step(now, Self::check_port);
        Ok(device)
    }

    /// The host.
    pub fn host(&mut self) -> &mut H {
        &mut self.host
    }

    /// The station name; empty if it has none.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The address.
    pub fn address(&self) -> IpSuite {
        self.address
    }

    /// Takes an Ethernet frame that is not a cyclic one.
    pub fn handle_frame(&mut self, now: Duration, bytes: &[u8]) {
        let Ok(frame) = Frame::parse(bytes) else { return };
        if frame.source.is_multicast() || frame.source == self.setup.mac {
            return;
        }
        self.step(now, |device| {
            if frame.ether_type == ethernet::LLDP {
                device.handle_lldp(&frame);
            } else if let Ok(rta) = Rta::parse(&frame) {
                device.handle_rta(&frame, &rta);
            } else if let Ok(pdu) = Pdu::parse(&frame) {
                device.handle_dcp(&frame, &pdu);
            }
        });
    }

    /// Takes a UDP datagram.
    pub fn handle_datagram(
        &mut self,
        now: Duration,
        socket: Socket,
        from: SocketAddrV4,
        bytes: &[u8],
    ) {
        self.step(now, |device| match socket {
            Socket::RpcServer | Socket::RpcClient => device.handle_rpc(socket, from, bytes),
            Socket::Snmp => device.handle_snmp(from, bytes),
        });
    }

    /// When [`Self::handle_timeout`] is due.
    pub fn deadline(&self) -> Option<Duration> {
        let own =
            [self.server.deadline(), self.dcp.deadline(), self.port.deadline(), self.store_at];
        own.into_iter().chain(self.ars.iter().map(Ar::deadline)).flatten().min()
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Duration) {
        self.step(now, |device| {
            let host = &mut device.host;
            device
                .server
                .handle_timeout(now, |to, bytes| host.send_datagram(Socket::RpcServer, to, &bytes));
            device.dcp_timeout();
            device.port_timeout();
            device.ar_timeout();
            device.store_if(|due| due <= now);
        });
    }

    /// Aborts all connections and takes leave of the neighbour.
    pub fn shut_down(&mut self, now: Duration) {
        self.step(now, |device| {
            device.abort_all();
            device.withdraw_lldp();
            device.store_if(|_| true);
        });
    }

    /// Hears that its interface has been replaced. Connections know the old MAC address, and end.
    pub fn set_mac(&mut self, now: Duration, mac: Mac) {
        if mac != self.setup.mac {
            self.step(now, |device| {
                device.abort_all();
                (device.setup.mac, device.state_outdated) = (mac, true);
                device.send_lldp();
            });
        }
    }

    fn abort_all(&mut self) {
        while let Some(ar) = self.ars.last() {
            self.abort(ar.id, Abort::INSTANCE_CLOSED);
        }
    }

    /// Runs `action`, then sends whatever it has made possible.
    fn step<T>(&mut self, now: Duration, action: impl FnOnce(&mut Self) -> T) -> T {
        self.now = now;
        let result = action(self);
        self.abort_overflowed();
        self.update_exchange();
        for ar in &mut self.ars {
            ar.transmit(now, &mut self.host);
        }
        result
    }

    fn update_exchange(&mut self) {
        if std::mem::take(&mut self.exchange_outdated) {
            self.state_outdated = true;
            let peer = |ar: &Ar| (ar.request.ar.initiator_mac, ar.peer.address);
            let peers = Vec::from_iter(self.ars.iter().map(peer));
            self.server.favour(peers.iter().map(|(_, address)| *address));
            self.host.set_peers(&peers);
            self.host.exchange(&Exchange {
                plugged: self.rack.iter().map(|real| real.plugged.clone()).collect(),
                substitutes: self.rack.iter().map(|real| real.substitute.clone()).collect(),
                connections: self.ars.iter().filter_map(|ar| ar.connection(&self.rack)).collect(),
            });
        }
    }

    /// Changes the settings, on disk first. Settings that stay the same are not written again.
    fn change_settings(&mut self, change: impl FnOnce(&mut Settings)) -> Result<(), HostError> {
        // Also if they stay the same: a temporary name or address passes here too.
        self.state_outdated = true;
        let mut settings = self.setup.settings.clone();
        change(&mut settings);
        if settings != self.setup.settings {
            self.host.store(&settings)?;
            (self.setup.settings, self.store_at) = (settings, None);
        }
        Ok(())
    }

    /// Catches up on the stored settings, if they are behind and it `is_time`.
    fn store_if(&mut self, is_time: impl FnOnce(Duration) -> bool) {
        if self.store_at.is_some_and(is_time) {
            let has_failed = self.host.store(&self.setup.settings).is_err();
            self.store_at = has_failed.then_some(self.now + STORE_RETRY);
        }
    }

    fn refused(&mut self, request: String, reason: impl ToString) {
        self.host.notify(Event::Refused { request, reason: reason.to_string() });
    }
}
