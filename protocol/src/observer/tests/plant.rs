//! The frames of a controller and its devices, and an observer that sees them.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use uuid::Uuid;

use crate::controller::Project;
use crate::model::{Address, DataItem, DataType, Direction, Module, Plugged, Submodule, Subslot};
use crate::observer::{Kind, Observer};
use crate::wire::alarm::{Notification, Priority, Rta, RtaHeader, pdu_type};
use crate::wire::connect::{ArBlockRes, ControlBlock, IocrBlockRes};
use crate::wire::dcp::IpSuite;
use crate::wire::ethernet::{Frame, Mac, PROFINET};
use crate::wire::rpc::{self, Call, Ndr, Packet, opnum, packet_type};
use crate::wire::status::Status;
use crate::wire::{ByteOrder, Writer, block_type};

pub(super) const MS: Duration = Duration::from_millis(1);
pub(super) const PLC: u8 = 250;
pub(super) const SLOT: Address = Address { api: 0, slot: 1, subslot: 1 };

pub(super) fn mac(station: u8) -> Mac {
    Mac([2, 0, 0, 0, 0, station])
}

fn frame(from: u8, to: u8, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    Frame { destination: mac(to), source: mac(from), tag: Some(0xC000), ether_type, payload }
        .encode()
}

/// A connection at a cycle of 1 ms. Its one submodule has two bytes in each direction, at offset 0.
#[derive(Clone, Copy)]
pub(super) struct Ar {
    pub(super) device: u8,
    pub(super) session: u16,
}

impl Ar {
    pub(super) fn uuid(self) -> Uuid {
        Uuid::from_u128(self.device.into())
    }

    /// A request to the device, or with a status its answer.
    pub(super) fn call(self, opnum: u16, status: Option<Status>, blocks: &[u8]) -> Vec<u8> {
        let call = Call {
            object: rpc::object_uuid(1, 7, 42),
            interface: rpc::DEVICE_INTERFACE,
            activity: Uuid::from_u64_pair(self.device.into(), self.session.into()),
            server_boot: 0,
            interface_version: 1,
            sequence: opnum.into(),
            opnum,
        };
        let (packet_type, from, to) = match status {
            None => (packet_type::REQUEST, PLC, self.device),
            Some(_) => (packet_type::RESPONSE, self.device, PLC),
        };
        let order = ByteOrder::Little;
        let body = &Ndr { lead: status.map_or(4096, |status| status.0), maximum: 4096, blocks }
            .encode(order);
        let data =
            Packet { packet_type, flags: 0, order, call, fragment: 0, serial: 0, body }.encode();
        let mut ip = Writer::new();
        ip.u16(0x4500).u16(28 + data.len() as u16).u32(0).u8(64).u8(17).u16(0);
        ip.put(&Ipv4Addr::new(10, 0, 0, from)).put(&Ipv4Addr::new(10, 0, 0, to));
        frame(from, to, 0x0800, &ip.zeros(8).bytes(&data).finish())
    }

    pub(super) fn request(self) -> Vec<u8> {
        self.request_with(3 * MS)
    }

    pub(super) fn request_with(self, data_hold: Duration) -> Vec<u8> {
        let data = || [DataItem::new("word", DataType::Unsigned16)].into_iter().collect();
        let submodule =
            Submodule { ident: 2, input: data(), output: data(), ..Submodule::default() };
        let module =
            Module { ident: 1, subslots: vec![Subslot::fixed(1, submodule)], ..Module::default() };
        let project = Project {
            mac: mac(PLC),
            station: String::new(),
            address: IpSuite::NONE,
            ids: (42, 7),
            plugged: Plugged::defaults(1, &Arc::new(module)).collect(),
            send_clock_factor: 32,
            reduction_ratio: 1,
            data_hold,
            order: ByteOrder::Little,
        };
        let mut connect = project.connect(self.session);
        (connect.ar.ar_uuid, connect.iocrs[0].frame_id) =
            (self.uuid(), self.frame_id(Direction::Input));
        self.call(opnum::CONNECT, None, &connect.encode())
    }

    pub(super) fn response(self) -> Vec<u8> {
        let (ar_uuid, responder_mac) = (self.uuid(), mac(self.device));
        let ar = ArBlockRes {
            ar_type: 1,
            ar_uuid,
            session_key: self.session,
            responder_mac,
            udp_rt_port: PROFINET,
        };
        let mut blocks = Writer::new();
        blocks.block_with(block_type::AR | block_type::RESPONSE, &ar);
        for direction in [Direction::Input, Direction::Output] {
            let (code, frame_id) = (direction.code(), self.frame_id(direction));
            blocks.block_with(
                block_type::IOCR | block_type::RESPONSE,
                &IocrBlockRes { iocr_type: code, reference: code, frame_id },
            );
        }
        self.call(opnum::CONNECT, Some(Status::OK), &blocks.finish())
    }

    pub(super) fn release(self) -> Vec<u8> {
        self.control(opnum::RELEASE, block_type::RELEASE, 4)
    }

    pub(super) fn ready(self) -> Vec<u8> {
        self.control(opnum::CONTROL, block_type::APPLICATION_READY, 2)
    }

    fn control(self, opnum: u16, block_type: u16, command: u16) -> Vec<u8> {
        let control = ControlBlock::new(self.uuid(), self.session, command);
        self.call(opnum, None, &Writer::new().block_with(block_type, &control).finish())
    }

    /// Every device chooses the same one for its outputs. From device 200 on it is IRT.
    fn frame_id(self, direction: Direction) -> u16 {
        let base = if self.device < 200 { 0x8000 } else { 0x0100 };
        base + if direction == Direction::Input { self.device.into() } else { 0 }
    }

    /// The frame of a cycle, whose data are the cycle's number.
    pub(super) fn cyclic(
        self,
        direction: Direction,
        cycle: u32,
        iops: u8,
        data_status: u8,
    ) -> Vec<u8> {
        let mut payload = Writer::new();
        payload.u16(self.frame_id(direction));
        match direction {
            Direction::Input => payload.u16(cycle as u16).u8(iops).u8(0x80),
            Direction::Output => payload.u8(0x80).u16(cycle as u16).u8(iops),
        };
        let payload = payload.zeros(36).u16((cycle * 32) as u16).u8(data_status).u8(0).finish();
        match direction {
            Direction::Input => frame(self.device, PLC, PROFINET, &payload),
            Direction::Output => frame(PLC, self.device, PROFINET, &payload),
        }
    }

    pub(super) fn good(self, direction: Direction, cycle: u32) -> Vec<u8> {
        self.cyclic(direction, cycle, 0x80, 0x35)
    }

    fn rta(self, pdu_type: u8, send_sequence: u16, data: &[u8]) -> Vec<u8> {
        let header = RtaHeader {
            destination: self.session,
            source: 0,
            pdu_type,
            flags: 0x11,
            send_sequence,
            ack_sequence: 0,
        };
        frame(self.device, PLC, PROFINET, &Rta { priority: Priority::Low, header, data }.encode())
    }

    pub(super) fn alarm(self, sequence: u16, alarm_type: u16, payload: &[u8]) -> Vec<u8> {
        let notification = Notification {
            alarm_type,
            address: SLOT,
            module_ident: 1,
            submodule_ident: 2,
            specifier: sequence,
        };
        let block = Writer::new()
            .block(block_type::ALARM_LOW, |w| _ = w.put(&notification).bytes(payload))
            .finish();
        self.rta(pdu_type::DATA, sequence, &block)
    }

    pub(super) fn abort(self, status: Status) -> Vec<u8> {
        self.rta(pdu_type::ERR, 0, &status.0.to_be_bytes())
    }
}

impl Observer {
    pub(super) fn see(
        &mut self,
        millis: u32,
        frames: impl IntoIterator<Item = Vec<u8>>,
    ) -> &mut Self {
        frames.into_iter().for_each(|frame| _ = self.handle_frame(millis * MS, &frame));
        self
    }

    /// Both directions in each of these cycles.
    pub(super) fn exchange(&mut self, ar: Ar, cycles: impl IntoIterator<Item = u32>) -> &mut Self {
        for cycle in cycles {
            self.see(cycle, [Direction::Input, Direction::Output].map(|way| ar.good(way, cycle)));
        }
        self
    }

    pub(super) fn kinds(&mut self) -> Vec<Kind> {
        std::iter::from_fn(|| self.next_event()).map(|event| event.kind).collect()
    }

    pub(super) fn told(&mut self) -> Vec<String> {
        self.kinds().iter().map(Kind::to_string).collect()
    }
}
