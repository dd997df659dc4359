//! A controller that does only what a test tells it to.

use std::net::{Ipv4Addr, SocketAddrV4};

use pnrt_protocol::controller::{Connect, Project};
use pnrt_protocol::device::Socket;
use pnrt_protocol::model::{Address, Plugged};
use pnrt_protocol::wire::connect::{ApiDiff, ExpectedModule};
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_protocol::wire::record::RecordHeader;
use pnrt_protocol::wire::rpc::{Call, Ndr, Packet};
use pnrt_protocol::wire::{ByteOrder, Reader, Writer};
use uuid::{Uuid, uuid};

use crate::rig::*;

pub const CONNECT: u16 = 0;
pub const RELEASE: u16 = 1;
pub const READ: u16 = 2;
pub const WRITE: u16 = 3;
pub const CONTROL: u16 = 4;
pub const READ_IMPLICIT: u16 = 5;

/// The project of controller `number`, with a cycle of 1 ms.
pub fn project(number: u8, plugged: Vec<Plugged>) -> Project {
    Project {
        mac: Mac([2, 0, 0, 0, 0, number]),
        station: "device".into(),
        address: ADDRESS,
        ids: (0x1234, 0x5678),
        plugged,
        send_clock_factor: 32,
        reduction_ratio: 1,
        data_hold: 3 * MS,
        order: ByteOrder::Little,
    }
}

#[derive(Clone)]
pub struct Plc {
    pub address: SocketAddrV4,
    pub activity: Uuid,
    pub order: ByteOrder,
    pub connect: Connect,
}

impl Plc {
    /// Controller `number`, which expects the default modules.
    pub fn new(number: u8) -> Self {
        Self::expecting(number, model().default_plugged())
    }

    /// One that expects the default modules of some slots.
    pub fn with_slots(number: u8, slots: &[u16]) -> Self {
        let mut plugged = model().default_plugged();
        plugged.retain(|plugged| slots.contains(&plugged.address.slot));
        Self::expecting(number, plugged)
    }

    pub fn expecting(number: u8, plugged: Vec<Plugged>) -> Self {
        Self {
            address: SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, number), 49152),
            activity: Uuid::from_u128(number.into()),
            order: ByteOrder::Little,
            connect: project(number, plugged).connect(1),
        }
    }

    /// A tool that connects for records only.
    pub fn device_access(number: u8) -> Self {
        let mut tool = Self::expecting(number, Vec::new());
        (tool.connect.ar.ar_type, tool.connect.ar.properties) = (6, 0x111);
        tool.connect.iocrs.clear();
        tool
    }

    pub fn module(&mut self, slot: u16) -> &mut ExpectedModule {
        self.connect.modules.iter_mut().find(|module| module.slot == slot).unwrap()
    }

    /// A request in one piece.
    pub fn packet<'a>(&self, sequence: u32, opnum: u16, body: &'a [u8]) -> Packet<'a> {
        let call = Call {
            object: uuid!("dea00000-6c97-11d1-8271-000156781234"),
            interface: uuid!("dea00001-6c97-11d1-8271-00a02442df7d"),
            activity: self.activity,
            server_boot: 0,
            interface_version: 1,
            sequence,
            opnum,
        };
        Packet {
            packet_type: 0,
            flags: 0x20,
            order: self.order,
            call,
            fragment: 0,
            serial: 0,
            body,
        }
    }

    pub fn body(&self, blocks: &[u8]) -> Vec<u8> {
        Ndr { lead: 0x8000, maximum: 0x8000, blocks }.encode(self.order)
    }

    pub fn request(&self, sequence: u32, opnum: u16, blocks: &[u8]) -> Vec<u8> {
        self.packet(sequence, opnum, &self.body(blocks)).encode()
    }

    pub fn control(&self, block_type: u16, alarm: u16, command: u16) -> Vec<u8> {
        let ar = &self.connect.ar;
        let mut block = Writer::new();
        block.u16(block_type).bytes(&hex("001c 0100 0000")).put(&ar.ar_uuid).u16(ar.session_key);
        block.u16(alarm).u16(command).u16(0).finish()
    }

    pub fn record(&self, address: Address, index: u16) -> RecordHeader {
        let ar_uuid = self.connect.ar.ar_uuid;
        RecordHeader { sequence: 0, ar_uuid, address, padding: 0, index, length: 0x8000 }
    }

    /// The answer to an ApplicationReady.
    pub fn answer(&self, call: &[u8], status: u32) -> Vec<u8> {
        let packet = Packet::parse(call).unwrap();
        let mut reader = Reader::new(&packet.body[20..]);
        let (block_type, alarm): (u16, u16) =
            (reader.get().unwrap(), reader.skip(24).get().unwrap());
        let blocks = &self.control(block_type | 0x8000, alarm, 8);
        packet.answer(2, &Ndr { lead: status, maximum: 0, blocks }.encode(packet.order)).encode()
    }
}

/// The status and the blocks of a response, or the blocks of a request.
#[derive(Debug)]
pub struct Message {
    pub status: u32,
    pub blocks: Vec<u8>,
}

impl Message {
    pub fn parse(datagram: &[u8]) -> Self {
        let packet = Packet::parse(datagram).unwrap();
        let ndr = Ndr::parse(packet.body, packet.order).unwrap();
        Self { status: ndr.lead, blocks: ndr.blocks.into() }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.status == 0, "status {:08X}", self.status);
        self
    }

    /// The bodies of the blocks of one type.
    pub fn bodies(&self, block_type: u16) -> Vec<&[u8]> {
        let blocks = Reader::new(&self.blocks).blocks().unwrap().into_iter();
        blocks.filter(|block| block.block_type == block_type).map(|block| block.body).collect()
    }

    /// The body of the ModuleDiffBlock; empty if there is none.
    pub fn diff(&self) -> Vec<u8> {
        self.bodies(0x8104).concat()
    }

    /// Slot and SubmoduleState of each submodule in the ModuleDiffBlock.
    pub fn states(&self) -> Vec<(u16, u16)> {
        let apis: Vec<ApiDiff> = Reader::new(&self.diff()).get().unwrap_or_default();
        let modules = apis.iter().flat_map(|api| &api.modules);
        modules.flat_map(|m| m.submodules.iter().map(|s| (m.slot, s.state))).collect()
    }
}

/// An alarm frame from the device.
#[derive(Clone, Debug, PartialEq)]
pub struct Alarm(pub Vec<u8>);

impl Alarm {
    fn word(&self, offset: usize) -> u16 {
        u16::from_be_bytes([self.0[offset], self.0[offset + 1]])
    }

    /// PDUType, SendSeqNum and AckSeqNum.
    pub fn transport(&self) -> (u8, u16, u16) {
        (self.0[24], self.word(26), self.word(28))
    }

    pub fn data(&self) -> &[u8] {
        &self.0[32..][..self.word(30).into()]
    }

    /// AlarmType and slot.
    pub fn subject(&self) -> (u16, u16) {
        (self.word(38), self.word(44))
    }

    pub fn specifier(&self) -> u16 {
        self.word(56)
    }

    /// A frame that goes the other way on the same channel.
    pub fn reply(&self, pdu_type: u8, send: u16, ack: u16, data: &[u8]) -> Vec<u8> {
        let mut frame = Writer::new();
        frame.bytes(&self.0[6..12]).bytes(&self.0[..6]).bytes(&self.0[12..20]);
        frame.u16(self.word(22)).u16(self.word(20)).u8(pdu_type).u8(0x11).u16(send).u16(ack);
        frame.u16(data.len() as u16).bytes(data).finish()
    }

    /// The transport's acknowledgement.
    pub fn ack(&self) -> Vec<u8> {
        self.reply(0x13, self.word(28), self.word(26), &[])
    }

    /// The program's acknowledgement.
    pub fn alarm_ack(&self) -> Vec<u8> {
        let send = match self.word(28) {
            0xFFFE => 0xFFFF,
            previous => previous.wrapping_add(1) & 0x7FFF,
        };
        let mut block = Writer::new();
        block.u16(self.word(32) | 0x8000).bytes(&hex("0012 0100")).bytes(&self.0[38..48]);
        self.reply(0x11, send, self.word(26), &block.u16(self.specifier()).u32(0).finish())
    }
}

impl Rig {
    /// A rig in data exchange with controller 1.
    pub fn running() -> (Self, Plc) {
        let (mut rig, plc) = (Self::new(), Plc::new(1));
        rig.start(&plc);
        rig.log();
        (rig, plc)
    }

    pub fn call(&mut self, plc: &Plc, opnum: u16, blocks: &[u8]) -> Message {
        self.sequence += 1;
        Message::parse(&only(
            self.datagram(plc.address, &plc.request(self.sequence, opnum, blocks)),
        ))
    }

    pub fn connect(&mut self, plc: &Plc) -> Message {
        self.call(plc, CONNECT, &plc.connect.encode())
    }

    pub fn prm_end(&mut self, plc: &Plc) -> Message {
        self.call(plc, CONTROL, &plc.control(0x0110, 0, 1))
    }

    pub fn plug_prm_end(&mut self, plc: &Plc, alarm: &Alarm) -> Message {
        self.call(plc, CONTROL, &plc.control(0x0111, alarm.specifier() & 0x7FF, 1))
    }

    pub fn release(&mut self, plc: &Plc) -> Message {
        self.call(plc, RELEASE, &plc.control(0x0114, 0, 4))
    }

    pub fn write(&mut self, plc: &Plc, address: Address, index: u16, data: &[u8]) -> u32 {
        self.call(plc, WRITE, &plc.record(address, index).write_request(data)).status
    }

    pub fn read(&mut self, plc: &Plc, address: Address, index: u16) -> Vec<u8> {
        let request = plc.record(address, index).read_request(Uuid::nil());
        self.call(plc, READ, &request).ok().blocks.split_off(64)
    }

    /// Confirms the ApplicationReady that has gone out, and gives it.
    #[track_caller]
    pub fn confirm(&mut self, plc: &Plc) -> Message {
        let call = only(self.sent(Socket::RpcClient));
        let answer = plc.answer(&call.bytes, 0);
        self.device.handle_datagram(self.now, Socket::RpcClient, call.to, &answer);
        Message::parse(&call.bytes)
    }

    /// Tells the device that the newest connection has had a cyclic frame.
    pub fn first_frame(&mut self) {
        let id = self.host().exchange.connections.last().unwrap().id;
        self.device.handle_first_frame(id);
    }

    /// Goes through the whole start-up, and gives the answer to Connect.
    #[track_caller]
    pub fn start(&mut self, plc: &Plc) -> Message {
        let response = self.connect(plc).ok();
        self.first_frame();
        self.prm_end(plc).ok();
        self.confirm(plc);
        response
    }

    /// Takes the alarm frames that have gone out.
    pub fn alarms(&mut self) -> Vec<Alarm> {
        let is_alarm = |frame: &mut Vec<u8>| matches!(frame[16..20], [0x88, 0x92, 0xFC | 0xFE, 1]);
        self.host().frames.extract_if(.., is_alarm).map(Alarm).collect()
    }

    /// Acknowledges alarms until no more come, and gives them.
    pub fn acknowledge_all(&mut self) -> Vec<Alarm> {
        let mut all = Vec::new();
        loop {
            let mut alarms = self.alarms();
            alarms.retain(|alarm| alarm.transport().0 == 0x11);
            if alarms.is_empty() {
                return all;
            }
            alarms.iter().for_each(|alarm| self.device.handle_frame(self.now, &alarm.alarm_ack()));
            all.extend(alarms);
        }
    }

    /// As [`Self::acknowledge_all`], but gives only AlarmType and slot.
    pub fn subjects(&mut self) -> Vec<(u16, u16)> {
        self.acknowledge_all().iter().map(Alarm::subject).collect()
    }
}
