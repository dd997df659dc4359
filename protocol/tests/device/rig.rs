//! A device with a clock that the test moves, on a host that writes everything down.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use pnrt_protocol::device::*;
use pnrt_protocol::exchange::{ArId, Exchange};
use pnrt_protocol::model::*;
use pnrt_protocol::wire::cyclic::ApduStatus;
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance};
use pnrt_protocol::wire::ethernet::Mac;

pub const MS: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);
pub const MAC: Mac = Mac([2, 0, 0, 0, 1, 7]);
pub const ADDRESS: IpSuite = IpSuite::new(Ipv4Addr::new(192, 0, 2, 200), 24);
pub const LINK: LinkState =
    LinkState { up: true, speed: 100, full_duplex: true, autonegotiation: true };

/// Two bytes each way, and record 1 of two bytes.
pub const IO: Address = Address { api: 0, slot: 1, subslot: 1 };
/// One byte of outputs. Module and submodule stand in for older ones.
pub const OUT: Address = Address { api: 0, slot: 2, subslot: 1 };
/// Four bytes of inputs in a second API, and record 2, which takes three fragments.
pub const ENCODER: Address = Address { api: 0x3D00, slot: 3, subslot: 1 };

pub const FAULT: Diagnosis = Diagnosis {
    channel: 3,
    properties: 0,
    maintenance: Maintenance::Fault,
    error_type: 6,
    extended: None,
};

/// Bytes from pairs of digits, which blanks may group.
pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter(|c| !c.is_whitespace()).collect();
    digits.chunks(2).map(|pair| u8::from_str_radix(&String::from_iter(pair), 16).unwrap()).collect()
}

pub fn submodule(ident: u32, input: u16, output: u16) -> Submodule {
    let data = |length| {
        let data_type = DataType::OctetString(length);
        IoData::from_iter([DataItem::new("data", data_type)])
    };
    Submodule { ident, input: data(input), output: data(output), ..Submodule::default() }
}

/// A module that offers `submodules` in subslot 1.
pub fn module(ident: u32, submodules: impl IntoIterator<Item = Submodule>) -> Module {
    let submodules = submodules.into_iter().map(Arc::new).collect();
    Module { ident, subslots: vec![Subslot::new(1, submodules)], ..Module::default() }
}

pub fn slot(number: u16, modules: impl IntoIterator<Item = Module>) -> Slot {
    Slot { number, modules: modules.into_iter().map(Arc::new).collect(), optional: false }
}

/// Slot 1 offers a second submodule and a second module.
pub fn model() -> DeviceModel {
    let record = |index, length| vec![ParameterRecord::new(index, "record", vec![0; length])];
    let io = Submodule { records: record(1, 2), process_alarms: true, ..submodule(0x11, 2, 2) };
    let out = Submodule { substitutes: vec![0x33], ..submodule(0x31, 0, 1) };
    let encoder = Submodule { api: 0x3D00, records: record(2, 3000), ..submodule(0x41, 4, 0) };
    DeviceModel {
        identity: Identity { vendor_id: 0x1234, device_id: 0x5678, ..Identity::default() },
        limits: Limits { min_device_interval: 8, controllers: 2 },
        slots: vec![
            slot(0, [Module::access_point("access point")]),
            slot(
                1,
                [module(0x10, [io, submodule(0x12, 4, 0)]), module(0x20, [submodule(0x21, 1, 0)])],
            ),
            slot(2, [Module { substitutes: vec![0x32], ..module(0x30, [out]) }]),
            slot(3, [module(0x40, [encoder])]),
        ],
    }
}

#[derive(Debug)]
pub struct Datagram {
    pub from: Socket,
    pub to: SocketAddrV4,
    pub bytes: Vec<u8>,
    /// What the cyclic side worked by when it went out.
    pub exchange: Arc<Exchange>,
}

#[derive(Debug, Default)]
pub struct Mock {
    pub frames: Vec<Vec<u8>>,
    pub datagrams: Vec<Datagram>,
    pub events: Vec<Event>,
    pub exchange: Arc<Exchange>,
    pub address: Option<IpSuite>,
    pub stored: Settings,
    pub store_fails: bool,
    pub set_address_fails: bool,
}

impl Host for Mock {
    fn send_frame(&mut self, frame: &[u8]) {
        assert!((60..=1518).contains(&frame.len()), "a frame of {} bytes", frame.len());
        self.frames.push(frame.into());
    }

    fn send_datagram(&mut self, from: Socket, to: SocketAddrV4, bytes: &[u8]) {
        assert!(bytes.len() <= 1472, "a datagram of {} bytes", bytes.len());
        let exchange = self.exchange.clone();
        self.datagrams.push(Datagram { from, to, bytes: bytes.into(), exchange });
    }

    fn set_address(&mut self, address: IpSuite) -> Result<(), HostError> {
        if self.set_address_fails {
            return Err(HostError::Address("no permission".into()));
        }
        self.address = Some(address);
        Ok(())
    }

    fn store(&mut self, settings: &Settings) -> Result<(), HostError> {
        if self.store_fails {
            return Err(HostError::Storage("disk full".into()));
        }
        self.stored = settings.clone();
        Ok(())
    }

    fn exchange(&mut self, exchange: &Exchange) {
        self.exchange = Arc::new(exchange.clone());
    }

    fn io_data(&mut self, _: Address) -> IoSample {
        IoSample { input: vec![1, 2], output: vec![3, 4], ..IoSample::default() }
    }

    fn apdu_status(&mut self, _: ArId) -> [ApduStatus; 2] {
        [ApduStatus { cycle_counter: 0, data_status: 0x35, transfer_status: 0 }; 2]
    }

    fn statistics(&mut self) -> PortStatistics {
        PortStatistics::default()
    }

    fn notify(&mut self, event: Event) {
        self.events.push(event);
    }
}

pub struct Rig {
    pub device: Device<Mock>,
    pub now: Duration,
    /// Of the latest call, whoever made it.
    pub sequence: u32,
}

impl Rig {
    pub fn new() -> Self {
        Self::with(model())
    }

    pub fn with(model: DeviceModel) -> Self {
        Self::from_settings(model, Settings::default())
    }

    /// A device that has stored these in an earlier run.
    pub fn from_settings(model: DeviceModel, settings: Settings) -> Self {
        let host = Mock { stored: settings.clone(), ..Mock::default() };
        let setup = Setup {
            model: Arc::new(model),
            mac: MAC,
            name: "device".into(),
            address: ADDRESS,
            settings,
            communities: Communities { read: Some("public".into()), write: Some("private".into()) },
            boot_time: 0x0102_0304,
        };
        let now = 1000 * SECOND;
        Self { device: Device::new(now, setup, host).unwrap(), now, sequence: 0 }
    }

    pub fn host(&mut self) -> &mut Mock {
        self.device.host()
    }

    /// Lets time pass as the acyclic thread does, which a deadline left in the past would spin.
    pub fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(deadline) = self.device.deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.device.handle_timeout(self.now);
            assert!(self.device.deadline().is_none_or(|next| next > self.now), "it would spin");
        }
        self.now = end;
    }

    /// Feeds a frame, and takes the frames that have gone out.
    pub fn frame(&mut self, frame: &[u8]) -> Vec<Vec<u8>> {
        self.device.handle_frame(self.now, frame);
        self.frames()
    }

    pub fn frames(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.host().frames)
    }

    /// Feeds a datagram to port 34964, and takes the replies, which must go to its sender.
    pub fn datagram(&mut self, from: SocketAddrV4, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.device.handle_datagram(self.now, Socket::RpcServer, from, bytes);
        let replies = self.sent(Socket::RpcServer).into_iter();
        replies.inspect(|reply| assert_eq!(reply.to, from)).map(|reply| reply.bytes).collect()
    }

    /// Takes the datagrams that have gone out of one socket.
    pub fn sent(&mut self, socket: Socket) -> Vec<Datagram> {
        self.host().datagrams.extract_if(.., |datagram| datagram.from == socket).collect()
    }

    /// Takes the events, as the log shows them.
    pub fn log(&mut self) -> String {
        self.host().events.drain(..).map(|event| format!("{event}\n")).collect()
    }

    #[track_caller]
    pub fn assert_logged(&mut self, words: &str) {
        let log = self.log();
        assert!(log.contains(words), "{words:?} is not in:\n{log}");
    }

    /// How many connections exchange data.
    pub fn connections(&mut self) -> usize {
        self.host().exchange.connections.len()
    }

    /// The IOPS of a submodule in each connection that expects it.
    pub fn iops(&mut self, address: Address) -> Vec<u8> {
        iops(&self.host().exchange, address)
    }
}

pub fn iops(exchange: &Exchange, address: Address) -> Vec<u8> {
    let mappings = exchange.connections.iter().flat_map(|connection| &connection.submodules);
    mappings.filter(|mapping| mapping.address == address).map(|mapping| mapping.status.0).collect()
}

/// The one item of a list.
#[track_caller]
pub fn only<T: std::fmt::Debug>(items: Vec<T>) -> T {
    let [item] = <[T; 1]>::try_from(items).expect("there should be exactly one");
    item
}
