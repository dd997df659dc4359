//! Sequences into the device's state machine, in virtual time.
//!
//! After each step its state is published if it has changed, and all that the cyclic thread is told
//! lies within the frames. The rig checks the lengths of what is sent, and that no timer spins. At
//! the end a controller must be able to start it up.

use std::sync::LazyLock;

use pnrt_protocol::device::{LinkState, Socket};
use pnrt_protocol::exchange::{Consumer, Exchange, Provider};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_protocol::wire::ethernet::Frame;
use pnrt_protocol::wire::rpc::Packet;
use pnrt_protocol::wire::{Reader, Writer};
use uuid::Uuid;

use crate::input::{Input, join, split};
use crate::plc::*;
use crate::rig::*;
use crate::round_trips;
use crate::samples::{self, INTERFACE};

static PLCS: LazyLock<[Plc; 5]> = LazyLock::new(samples::plcs);
const ADDRESSES: [Address; 6] =
    [IO, OUT, ENCODER, INTERFACE, Address::PORT, Address { slot: 0, ..IO }];

/// What can happen to a device.
#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Frame,
    /// Any bytes to an RPC socket.
    Datagram,
    /// A packet of any type and fragment, of the latest call or a new one.
    Packet,
    /// Any blocks behind sound headers.
    Call,
    Write,
    Read,
    Snmp,
    /// The answer to the latest ApplicationReady.
    Answer,
    /// The answers to the alarms that have gone out.
    Acknowledge,
    Wait,
    Link,
    /// What the application does with a submodule.
    Application,
    /// What the cyclic thread says of a connection.
    Cycle,
    /// The disk or the interface fails, or works again.
    Fault,
    /// It starts anew with what it has stored.
    Restart,
}

impl Step {
    pub const ALL: &[Self] = {
        use Step::*;
        &[
            Frame,
            Datagram,
            Packet,
            Call,
            Write,
            Read,
            Snmp,
            Answer,
            Acknowledge,
            Wait,
            Link,
            Application,
            Cycle,
            Fault,
            Restart,
        ]
    };
}

/// Runs one input, whose steps are of these `kinds`.
pub fn run(data: &[u8], kinds: &[Step]) {
    let (mut start, steps) = split(data);
    let mut rig = samples::rig_in_state((start.u8() % 5).into());
    let mut shown = rig.device.state();
    for mut input in steps {
        step(&mut rig, *input.pick(kinds), input);
        shown = rig.device.changed_state().unwrap_or(shown);
        assert_eq!(shown, rig.device.state(), "a change has gone unnoticed");
        check(&rig.host().exchange);
        rig.log();
    }
    recover(rig);
}

fn step(rig: &mut Rig, kind: Step, mut input: Input<'_>) {
    let (now, number) = (rig.now, input.u8());
    let plc = &PLCS[usize::from(number) % PLCS.len()];
    let call = |rig: &mut Rig, opnum, blocks: &[u8]| {
        rig.sequence += 1;
        let request = plc.request(rig.sequence, opnum, blocks);
        rig.device.handle_datagram(now, Socket::RpcServer, plc.address, &request);
    };
    match kind {
        Step::Frame => {
            round_trips::frame(input.rest());
            rig.device.handle_frame(now, input.rest());
            for connection in &rig.host().exchange.connections {
                _ = Frame::parse(input.rest())
                    .map(|frame| Consumer::new(&connection.output).receive(now, &frame));
            }
        }
        Step::Datagram => {
            let socket = *input.pick(&[Socket::RpcServer, Socket::RpcClient]);
            round_trips::datagram(input.rest());
            rig.device.handle_datagram(now, socket, plc.address, input.rest());
        }
        Step::Packet => {
            rig.sequence += u32::from(input.flag());
            let ([packet_type, flags, opnum], fragment) = (input.array(), input.u16());
            let whole = plc.packet(rig.sequence, opnum.into(), input.rest());
            let packet = Packet { packet_type, flags, fragment, ..whole }.encode();
            rig.device.handle_datagram(now, Socket::RpcServer, plc.address, &packet);
        }
        Step::Call => {
            let opnum = input.u8().into();
            round_trips::blocks(input.rest());
            call(rig, opnum, input.rest());
        }
        Step::Write => {
            let header = plc.record(*input.pick(&ADDRESSES), input.u16());
            call(rig, WRITE, &header.write_request(input.rest()));
            call(rig, READ, &header.read_request(Uuid::nil()));
        }
        Step::Read => {
            let mut header = plc.record(*input.pick(&ADDRESSES), input.u16());
            header.length ^= u32::from(input.u16());
            let (opnum, target) = (*input.pick(&[READ, READ_IMPLICIT]), header.ar_uuid);
            if input.flag() {
                header.ar_uuid = Uuid::nil();
            }
            call(rig, opnum, &header.read_request(target));
        }
        Step::Snmp => rig.device.handle_datagram(now, Socket::Snmp, plc.address, input.rest()),
        Step::Answer => {
            let is_whole_request = |it: &Datagram| it.bytes[1] == 0 && it.bytes[2] & 4 == 0;
            if let Some(call) = rig.sent(Socket::RpcClient).into_iter().rfind(is_whole_request) {
                let answer = input.damage(plc.answer(&call.bytes, 0));
                rig.device.handle_datagram(now, Socket::RpcClient, call.to, &answer);
            }
        }
        Step::Acknowledge => {
            for alarm in rig.alarms().iter().filter(|alarm| alarm.transport().0 == 0x11) {
                let answer = if number & 1 == 0 { alarm.alarm_ack() } else { alarm.ack() };
                rig.device.handle_frame(now, &input.damage(answer));
            }
        }
        Step::Wait => rig.wait(MS * u32::from(number).pow(2)),
        Step::Link => {
            let (up, speed, full_duplex) =
                (input.flag(), *input.pick(&[100, 1000, 10, 0]), input.flag());
            rig.device.set_link(now, LinkState { up, speed, full_duplex, ..LINK });
        }
        Step::Application => {
            let (device, address) = (&mut rig.device, *input.pick(&ADDRESSES));
            match number % 6 {
                0 => _ = device.pull(now, address),
                1 => _ = device.plug(now, address),
                2 => _ = device.set_available(now, address, input.flag()),
                3 => device.return_of_submodule(now, address),
                4 => _ = device.process_alarm(now, address, input.u16(), input.rest()),
                _ => {
                    let (appears, structure) =
                        (input.flag(), *input.pick(&[0x8000, 0x8002, 0x8003]));
                    let read = Diagnosis::read(&mut Reader::new(input.rest()), structure);
                    _ = device.set_diagnosis(now, address, read.map_or(FAULT, |it| it.0), appears);
                }
            }
        }
        Step::Cycle => {
            let exchange = rig.host().exchange.clone();
            let Some(connection) = exchange.connections.get(usize::from(input.u8())) else {
                return;
            };
            match number % 3 {
                0 => rig.device.handle_first_frame(connection.id),
                1 => rig.device.handle_run_state(connection.id, input.flag()),
                _ => rig.device.handle_data_hold(now, connection.id),
            }
        }
        Step::Fault => {
            let host = rig.host();
            (host.store_fails, host.set_address_fails) = (number & 1 != 0, number & 2 != 0);
        }
        Step::Restart => {
            rig.device.shut_down(now);
            *rig = Rig::from_settings(model(), rig.host().stored.clone());
        }
    }
}

/// The cyclic thread indexes its frames by these without a check of its own.
fn check(exchange: &Exchange) {
    for connection in &exchange.connections {
        let (input, output) = (&connection.input, &connection.output);
        assert!(input.period > 0 && output.period > 0);
        assert!(Provider::new(input).next_frame(0x35).len() <= 1518);
        for mapping in &connection.submodules {
            for (place, own, other) in
                [(&mapping.input, input, output), (&mapping.output, output, input)]
            {
                assert!(place.data.as_ref().is_none_or(|data| data.end <= own.data_length));
                assert!(place.iops.is_none_or(|at| at < own.data_length));
                assert!(place.iocs.is_none_or(|at| at < other.data_length));
            }
        }
    }
}

/// Everybody goes silent, and then a controller comes.
fn recover(mut rig: Rig) {
    rig.device.set_link(rig.now, LinkState::default());
    for connection in &rig.host().exchange.clone().connections {
        rig.device.handle_data_hold(rig.now, connection.id);
    }
    rig.wait(200 * SECOND);
    for address in ADDRESSES {
        _ = rig.device.plug(rig.now, address);
        _ = rig.device.set_available(rig.now, address, true);
    }
    rig.host().datagrams.clear();
    rig.start(&Plc { activity: Uuid::max(), ..Plc::new(1) });
    assert_eq!((rig.iops(IO), rig.iops(OUT)), (vec![0x80], vec![0x80]));
}

/// Each sample of these `kinds` in each state, and all of them in a row.
pub fn seeds(kinds: &[Step]) -> Vec<Vec<u8>> {
    let steps = Vec::from_iter(samples().into_iter().filter_map(|(kind, number, rest)| {
        Some([&[kinds.iter().position(|it| *it == kind)? as u8, number], &*rest].concat())
    }));
    let sequences = steps.chunks(1).chain(steps.chunks(5));
    let in_each_state =
        |steps: &[Vec<u8>]| [0, 1, 2, 4].map(|state| join([&[vec![state]], steps].concat()));
    sequences.flat_map(in_each_state).collect()
}

/// Kind, first byte and rest of valid steps.
fn samples() -> Vec<(Step, u8, Vec<u8>)> {
    let mut steps = Vec::new();
    for (number, plc) in (0..).zip(&*PLCS) {
        let call = |opnum: u16, blocks: Vec<u8>| {
            (Step::Call, number, [vec![opnum as u8], blocks].concat())
        };
        let write = plc.record(IO, 1).write_request(&[1, 2]);
        steps.extend([
            call(CONNECT, plc.connect.encode()),
            (Step::Cycle, 0, vec![]),
            call(WRITE, plc.record(IO, 0xE040).write_request(&write)),
            call(CONTROL, plc.control(0x0110, 0, 1)),
            (Step::Answer, number, vec![0; 140]),
            (Step::Application, 0, vec![]),
            (Step::Application, 1, vec![]),
            (Step::Acknowledge, 0, vec![0; 54]),
            call(CONTROL, plc.control(0x0111, 1, 1)),
            call(RELEASE, plc.control(0x0114, 0, 4)),
        ]);
    }
    let plc = &PLCS[0];
    let connect = plc.body(&plc.connect.encode());
    let packet = |head: [u8; 6], body: &[u8]| (Step::Packet, 0, [&head, body].concat());
    steps.extend([
        packet([1, 0, 4, 0, 0, 0], &connect[..100]),
        packet([0, 0, 6, 0, 0, 1], &connect[100..]),
        (Step::Read, 0, vec![2, 0, 2]),
        packet([0, 9, 0, 2, 0, 0], &[0; 16]),
        packet([0, 1, 0, 2, 0, 0], &[]),
    ]);
    let datagrams = [plc.request(99, CONNECT, &plc.connect.encode()), samples::lookup(plc, 99)];
    steps.extend(datagrams.map(|bytes| (Step::Datagram, 0, [vec![0], bytes].concat())));
    steps.extend(samples::frames().into_iter().map(|frame| (Step::Frame, 0, frame)));
    steps.extend(samples::snmp().into_iter().map(|request| (Step::Snmp, 0, request)));
    for (address, index, data) in samples::records() {
        let place = ADDRESSES.iter().position(|it| *it == address).unwrap() as u8;
        steps.push((Step::Write, 0, Writer::new().u8(place).u16(index).bytes(&data).finish()));
    }
    for index in [0x8000, 0x802A, 0xAFF0, 0xC00A, 0xE002, 0xF80C, 0xF820, 0xF830, 0xF841] {
        steps.push((Step::Read, 0, Writer::new().u8(4).u16(index).finish()));
    }
    steps.extend((2..6).map(|action| (Step::Application, action, vec![0, 1, 0])));
    let others = [Step::Wait, Step::Link, Step::Fault, Step::Restart];
    steps.extend(others.map(|kind| (kind, 101, vec![1, 0, 1])));
    steps
}
