//! What a mirror port sees of the demo's device: a start-up, records, an alarm and a release.

use std::sync::{Arc, LazyLock};

use pnrt_protocol::device::Socket;
use pnrt_protocol::exchange::Provider;
use pnrt_protocol::gsdml::{self, Description};
use pnrt_protocol::model::{Address, DeviceModel};
use pnrt_protocol::wire::Writer;
use pnrt_protocol::wire::ethernet::Frame;
use pnrt_tap::catalog::{Catalog, Gsdml};
use uuid::Uuid;

use crate::plc::*;
use crate::rig::*;
use crate::{samples, stations};

/// With the ids that a [`Plc`] asks for.
fn demo() -> DeviceModel {
    let mut model = (*stations::example("demo.toml").model).clone();
    (model.identity.vendor_id, model.identity.device_id) = (0x1234, 0x5678);
    model
}

/// It has the device's GSDML.
pub fn catalog() -> Catalog {
    static GSDML: LazyLock<Arc<Description>> = LazyLock::new(|| {
        gsdml::read(&gsdml::files(&demo(), "device", "20240131")[0].content, None).unwrap().into()
    });
    Catalog::new(|_, _| Ok(Gsdml { path: "".into(), reason: "".into(), content: GSDML.clone() }))
}

struct Recorder {
    rig: Rig,
    plc: Plc,
    frames: Vec<Vec<u8>>,
}

/// The frames, in order.
pub fn frames() -> Vec<Vec<u8>> {
    let plc = Plc::expecting(1, demo().default_plugged());
    let mut it = Recorder { rig: Rig::with(demo()), plc: plc.clone(), frames: Vec::new() };
    it.rig.device.set_link(it.rig.now, LINK);
    for frame in [hex(samples::IDENTIFY), samples::dcp_set(samples::SET_NAME)] {
        it.frame(frame);
        it.rig.wait(SECOND);
    }
    it.call(CONNECT, &plc.connect.encode());
    it.rig.first_frame();
    let connection = it.rig.host().exchange.connections[0].clone();
    let mut providers = [&connection.input, &connection.output].map(Provider::new);
    let mut cycle = |it: &mut Recorder, fill| {
        for provider in &mut providers {
            provider.data_mut().fill(fill);
            it.frames.push(provider.next_frame(0x35).into());
        }
    };
    let encoder = demo().default_plugged().into_iter().find(|it| it.address.slot == 1).unwrap();
    let record = encoder.submodule.records.last().unwrap();
    it.call(WRITE, &plc.record(encoder.address, record.index).write_request(&record.default));
    it.call(CONTROL, &plc.control(0x0110, 0, 1));
    // The last frame is the device's ApplicationReady, behind the headers of Ethernet, IP and UDP.
    let answer = plc.answer(&it.frames.last().unwrap()[42..], 0);
    it.datagram(Socket::RpcClient, &answer);
    cycle(&mut it, 0x80);
    let switches = Address { api: 0, slot: 0, subslot: 1 };
    it.rig.device.set_diagnosis(it.rig.now, switches, FAULT, true).unwrap();
    let alarm = only(it.rig.alarms());
    it.frames.push(alarm.0.clone());
    it.frame(alarm.alarm_ack());
    for (address, index) in [(switches, 0xAFF0), (switches, 0xF80C), (Address::PORT, 0x802A)] {
        it.call(READ, &plc.record(address, index).read_request(Uuid::nil()));
    }
    cycle(&mut it, 0x81);
    it.call(RELEASE, &plc.control(0x0114, 0, 4));
    it.frames
}

impl Recorder {
    fn frame(&mut self, frame: Vec<u8>) {
        self.frames.extend(self.rig.frames());
        self.rig.device.handle_frame(self.rig.now, &frame);
        self.frames.push(frame);
    }

    fn call(&mut self, opnum: u16, blocks: &[u8]) {
        self.rig.sequence += 1;
        self.datagram(Socket::RpcServer, &self.plc.request(self.rig.sequence, opnum, blocks));
    }

    fn datagram(&mut self, socket: Socket, bytes: &[u8]) {
        let (plc, device) =
            ((self.plc.connect.ar.initiator_mac, *self.plc.address.ip()), (MAC, ADDRESS.address));
        self.rig.device.handle_datagram(self.rig.now, socket, self.plc.address, bytes);
        let answers = std::mem::take(&mut self.rig.host().datagrams);
        let answers = answers.iter().map(|answer| (device, plc, &*answer.bytes));
        self.frames.extend(self.rig.frames());
        for (from, to, bytes) in [(plc, device, bytes)].into_iter().chain(answers) {
            let (mut ip, length) = (Writer::new(), 8 + bytes.len() as u16);
            ip.u16(0x4500).u16(20 + length).u32(0).u8(64).u8(17).u16(0).put(&from.1).put(&to.1);
            let payload = &ip.u16(0x8894).u16(0x8894).u16(length).u16(0).bytes(bytes).finish();
            let (source, destination) = (from.0, to.0);
            self.frames.push(
                Frame { destination, source, tag: None, ether_type: 0x0800, payload }.encode(),
            );
        }
    }
}
