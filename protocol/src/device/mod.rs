//! The IO-Device apart from its cyclic frames: DCP, RPC, records, alarms, LLDP and SNMP.
//!
//! A [`Device`] is fed frames, datagrams and the time, and acts through its [`Host`]. Times count
//! from any fixed moment, and never go back. It only wires the machines of the standard, each of
//! which owns its state:
//!
//! | Module | Machines | State |
//! |---|---|---|
//! | `cmrpc` | CMRPC, CMRDR, CMWRR | The calls under way |
//! | `cm` | CMDEV, CMSM, OWNSM, PLUGSM | The ARs, and what is really plugged |
//! | `alarm` | ALPMI, ALPMR, APMS, APMR | The alarms of one AR |
//! | `pdev` | CMINA, CMPDEV, LLDP | Name and address, and the ports |
//! | `dcp` | DCPUCR, DCPMCR, DCPHMCS | Frames that wait for their time |
//! | `storage` | | What outlasts a power loss |
//!
//! `records` and `snmp` only show that state. PPM and CPM are in [`exchange`](crate::exchange).

mod alarm;
mod cm;
mod cmrpc;
mod dcp;
mod error;
mod event;
mod host;
mod pdev;
mod records;
mod snmp;
pub mod state;
mod storage;

use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

pub use error::{ApplicationError, HostError, Refusal};
pub use event::{Event, Peer};
pub use host::{Counters, Host, IoSample, LinkState, PortStatistics, RecordAccess, Socket};
pub use snmp::Communities;
pub use storage::Settings;

use crate::exchange::ArId;
use crate::model::{Address, DeviceModel};
use crate::rpc;
use crate::wire::alarm::Rta;
use crate::wire::dcp::{IpSuite, Pdu};
use crate::wire::diagnosis::Diagnosis;
use crate::wire::ethernet::{self, Frame, Mac};
use crate::wire::status::Abort;
use cm::ContextManager;
use cmrpc::Services;
use dcp::Dcp;
use host::Env;
use pdev::PhysicalDevice;
use state::State;
use storage::Storage;

/// The position of the port whose frames and link the host reports.
const HOST_PORT: usize = 0;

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
    rpc_server: rpc::Server,
    cm: ContextManager,
    pdev: PhysicalDevice,
    dcp: Dcp,
    storage: Storage,
    communities: Communities,
    env: Env<H>,
}

impl<H: Host> Device<H> {
    /// Starts the device: it takes its address and plugs its default modules.
    pub fn new(now: Duration, setup: Setup, host: H) -> Result<Self, HostError> {
        let mut env = Env { now, state_outdated: true, host };
        let mut device = Self {
            rpc_server: rpc::Server::new(setup.boot_time),
            pdev: PhysicalDevice::new(&mut env, &setup)?,
            cm: ContextManager::new(setup.model),
            dcp: Dcp::default(),
            storage: Storage::new(setup.settings),
            communities: setup.communities,
            env,
        };
        device.step(now, |Self { env, cm, pdev, .. }| pdev.check_ports(env, cm));
        Ok(device)
    }

    /// The host.
    pub fn host(&mut self) -> &mut H {
        &mut self.env.host
    }

    /// The station name; empty if it has none.
    pub fn name(&self) -> &str {
        self.pdev.interface.name()
    }

    /// The address.
    pub fn address(&self) -> IpSuite {
        self.pdev.interface.address()
    }

    /// All that changes seldom.
    pub fn state(&self) -> State {
        State::of(&self.cm, &self.pdev, self.storage.settings())
    }

    /// The state, if it may have changed since the last call. Otherwise this costs nothing.
    pub fn changed_state(&mut self) -> Option<State> {
        std::mem::take(&mut self.env.state_outdated).then(|| self.state())
    }

    /// Takes an Ethernet frame that is not a cyclic one.
    pub fn handle_frame(&mut self, now: Duration, bytes: &[u8]) {
        let Ok(frame) = Frame::parse(bytes) else { return };
        if frame.source.is_multicast() || frame.source == self.pdev.interface.mac() {
            return;
        }
        self.step(now, |Self { env, cm, pdev, dcp, storage, .. }| {
            if frame.ether_type == ethernet::LLDP {
                pdev.handle_lldp(env, cm, HOST_PORT, &frame);
            } else if let Ok(rta) = Rta::parse(&frame) {
                cm.handle_rta(env, &frame, &rta);
            } else if let Ok(pdu) = Pdu::parse(&frame) {
                dcp.handle(env, cm, pdev, storage, &frame, &pdu);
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
        self.step(now, |Self { env, rpc_server, cm, pdev, storage, communities, .. }| {
            if socket == Socket::Snmp {
                snmp::handle(env, pdev, storage, communities, from, bytes);
            } else {
                Services { env, cm, pdev, storage }.handle(rpc_server, socket, from, bytes);
            }
        });
    }

    /// When [`Self::handle_timeout`] is due.
    pub fn deadline(&self) -> Option<Duration> {
        let Self { rpc_server, cm, pdev, dcp, storage, .. } = self;
        [rpc_server.deadline(), dcp.deadline(), pdev.deadline(), cm.deadline(), storage.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Duration) {
        self.step(now, |Self { env, rpc_server, cm, pdev, dcp, storage, .. }| {
            let send = |to, bytes: Vec<u8>| env.host.send_datagram(Socket::RpcServer, to, &bytes);
            rpc_server.handle_timeout(now, send);
            dcp.handle_timeout(env);
            pdev.handle_timeout(env, cm);
            cm.handle_timeout(env);
            storage.handle_timeout(env);
        });
    }

    /// Aborts all connections and takes leave of the neighbour.
    pub fn shut_down(&mut self, now: Duration) {
        self.step(now, |Self { env, cm, pdev, storage, .. }| {
            cm.abort_all(env);
            pdev.withdraw_lldp(env);
            storage.retry(env);
        });
    }

    /// Hears that its interface has been replaced. Connections know the old MAC address, and end.
    pub fn set_mac(&mut self, now: Duration, mac: Mac) {
        if mac != self.pdev.interface.mac() {
            self.step(now, |Self { env, cm, pdev, .. }| {
                cm.abort_all(env);
                pdev.interface.set_mac(env, mac);
                pdev.send_lldp(env);
            });
        }
    }

    /// Hears of the state of the link.
    pub fn set_link(&mut self, now: Duration, link: LinkState) {
        self.step(now, |Self { env, cm, pdev, dcp, .. }| {
            if link.up && !pdev.ports()[HOST_PORT].link().up {
                dcp.send_hello(env, pdev, HOST_PORT);
            }
            pdev.set_link(env, cm, HOST_PORT, link);
        });
    }

    /// Hears from the cyclic side that the first frame of a connection has come.
    pub fn handle_first_frame(&mut self, id: ArId) {
        self.cm.handle_first_frame(id);
    }

    /// Hears from the cyclic side that a controller's CPU has gone to RUN, or to STOP.
    pub fn handle_run_state(&mut self, id: ArId, running: bool) {
        if let Some(ar) = self.cm.ars().iter().find(|ar| ar.id == id) {
            self.env.host.notify(Event::RunState { peer: ar.peer.clone(), running });
        }
    }

    /// Hears from the cyclic side that the data hold timer of a connection has expired.
    pub fn handle_data_hold(&mut self, now: Duration, id: ArId) {
        self.step(now, |Self { env, cm, .. }| cm.abort(env, id, Abort::DATA_HOLD));
    }

    /// Makes a diagnosis appear, or disappear.
    pub fn set_diagnosis(
        &mut self,
        now: Duration,
        address: Address,
        diagnosis: Diagnosis,
        appears: bool,
    ) -> Result<(), ApplicationError> {
        self.step(now, |Self { env, cm, .. }| cm.set_diagnosis(env, address, diagnosis, appears))
    }

    /// The same for many, with one change of the exchange at most, since each costs the host a cycle.
    /// Those of a submodule that has gone are passed over.
    pub fn set_diagnoses(&mut self, now: Duration, changes: &[(Address, Diagnosis, bool)]) {
        self.step(now, |Self { env, cm, .. }| {
            for &(address, diagnosis, appears) in changes {
                _ = cm.set_diagnosis(env, address, diagnosis, appears);
            }
        });
    }

    /// Sends a process alarm. A `structure` below 0x8000 leaves the form of `data` to the vendor.
    pub fn process_alarm(
        &mut self,
        now: Duration,
        address: Address,
        structure: u16,
        data: &[u8],
    ) -> Result<(), ApplicationError> {
        self.step(now, |device| device.cm.process_alarm(address, structure, data))
    }

    /// Turns a submodule's IOPS and IOCS bad, or good again with a Return of Submodule alarm.
    pub fn set_available(
        &mut self,
        now: Duration,
        address: Address,
        available: bool,
    ) -> Result<(), ApplicationError> {
        self.step(now, |device| device.cm.set_available(address, available))
    }

    /// Sends the Return of Submodule alarm for inputs whose IOPS the cycle itself has made good again.
    pub fn return_of_submodule(&mut self, now: Duration, address: Address) {
        self.step(now, |device| device.cm.return_of_submodule(address));
    }

    /// Takes a submodule out, with its diagnosis and parameters.
    pub fn pull(&mut self, now: Duration, address: Address) -> Result<(), ApplicationError> {
        self.step(now, |device| device.cm.pull(address))
    }

    /// Puts a pulled submodule back.
    pub fn plug(&mut self, now: Duration, address: Address) -> Result<(), ApplicationError> {
        self.step(now, |Self { env, cm, pdev, .. }| {
            cm.plug(address).map(|()| pdev.check_ports(env, cm))
        })
    }

    /// Runs `action`, then sends whatever it has made possible.
    fn step<T>(&mut self, now: Duration, action: impl FnOnce(&mut Self) -> T) -> T {
        self.env.now = now;
        let result = action(self);
        self.cm.transmit(&mut self.env);
        result
    }
}
