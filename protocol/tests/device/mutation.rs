//! Damaged copies of valid traffic, in every state. The seeds are fixed.

use pnrt_protocol::device::Socket;
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::rpc::Packet;
use uuid::{Uuid, uuid};

use crate::plc::*;
use crate::rig::*;
use crate::station::*;

const INTERFACE: Address = Address { api: 0, slot: 0, subslot: 0x8000 };

/// Xorshift.
struct Random(u64);

impl Random {
    fn below(&mut self, end: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as usize % end
    }

    fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }

    /// Up to three changes; a copy without any moves the device on to other states.
    fn mutate(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for _ in 0..self.below(4) {
            let Some(last) = bytes.len().checked_sub(1) else { break };
            let at = self.below(last + 1);
            match self.below(8) {
                0 => bytes.truncate(at),
                1 => bytes.extend_from_within(at..),
                2 | 3 => bytes[at..=last.min(at + 1)].fill(*self.pick(&[0, 0xFF])),
                4 | 5 => bytes[at] ^= 1 << self.below(8),
                _ => bytes[at] = self.below(256) as u8,
            }
        }
        bytes
    }
}

fn frames() -> Vec<Vec<u8>> {
    let get = "020000000107 020000000001 8892 fefd 0300 00000007 0000 0006 0202 0206 ffff";
    let rta = |rest| hex(&format!("020000000107 020000000001 8892 fe01 0000 0001 {rest}"));
    let alarm_ack = "1111 ffff ffff 0016 8002 0012 0100 0001 00000000 0001 0001 a800 00000000";
    let mut frames = [LLDP, IDENTIFY, get].map(hex).to_vec();
    frames.extend([SET_NAME, SET_ADDRESS, "0503 0004 0000 0100", "0506 0002 0004"].map(dcp_set));
    frames.extend([alarm_ack, "1301 fffe ffff 0000", "1401 ffff ffff 0004 cf81fd05"].map(rta));
    frames
}

fn snmp() -> Vec<Vec<u8>> {
    let request = |pdu| {
        format!(
            "3026 020101 0406 7075626c6963 {pdu}19 020101 020100 020105
            300e 300c 0608 2b06010201010100 0500"
        )
    };
    [request("a0"), request("a1"), request("a5"), SNMP_SET.into()].map(|text| hex(&text)).into()
}

/// Records that the device accepts.
fn records() -> Vec<(Address, u16, Vec<u8>)> {
    let (port, blank) = (Address::PORT, |header, length| [hex(header), vec![0; length]].concat());
    let adjust = "0202 0020 0100 0000 0000 8001  0224 0008 0100 0000 00000000
        0225 0008 0100 0000 00000000";
    let hello = "0608 001c 0100 0000  0600 0014 0100 0000 00000002 0000001e 00000003 00000064";
    let container = format!("0401 0030 0100 0000 00000000 0000 8001 0000 802b {CHECK_PEER}");
    vec![
        (IO, 1, hex("0102")),
        (IO, 0x801E, hex("0014 0008 0100 0002 80 0102 80")),
        (IO, 0xAFF1, blank("0021 0038 0100", 54)),
        (IO, 0xAFF2, blank("0022 0012 0100", 16)),
        (IO, 0xAFF3, blank("0023 0038 0100", 54)),
        (IO, 0xAFF4, blank("0024 0038 0100", 54)),
        (IO, 0xE050, blank("0609 0004 0100", 2)),
        (port, 0x802B, hex(CHECK_PEER)),
        (port, 0x802F, hex(adjust)),
        (port, 0x8053, blank("0214 0014 0100", 18)),
        (INTERFACE, 0x8051, blank("0213 0018 0100", 22)),
        (INTERFACE, 0x8052, blank("0211 001c 0100", 26)),
        (INTERFACE, 0x8070, blank("0230 0004 0100", 2)),
        (INTERFACE, 0x8071, hex("0250 0008 0100 0000 00000001")),
        (INTERFACE, 0x8090, hex(hello)),
        (INTERFACE, 0x80B0, hex(&container)),
    ]
}

/// Each page of indices in which the standard has records.
fn indices() -> Vec<u16> {
    let pages = [0, 0x8000, 0xAF00, 0xC000, 0xE000, 0xF000, 0xF800, 0xFB00];
    pages.into_iter().flat_map(|page| page..=page + 0xFF).collect()
}

/// Opnum and blocks of a call.
fn call(random: &mut Random, plc: &Plc, records: &[(Address, u16, Vec<u8>)]) -> (u16, Vec<u8>) {
    let (address, index, data) = random.pick(records);
    let write = plc.record(*address, *index).write_request(&random.mutate(data));
    match random.below(12) {
        0..3 => (CONNECT, plc.connect.encode()),
        3 => (RELEASE, plc.control(0x0114, 0, 4)),
        4 | 5 => (CONTROL, plc.control(0x0110, 0, 1)),
        6 => (CONTROL, plc.control(0x0111, random.below(4) as u16, 1)),
        7 => (WRITE, plc.record(IO, 0xE040).write_request(&write)),
        8 => {
            let index = *random.pick(&[2, 0x802A, 0xE002, 0xF80C, 0xF820, 0xF841, 0xF842]);
            let header = plc.record(*random.pick(&[ENCODER, Address::PORT]), index);
            (*random.pick(&[READ, READ_IMPLICIT]), header.read_request(header.ar_uuid))
        }
        _ => (WRITE, write),
    }
}

/// A rig in one of five states: idle, parameterizing, announcing, running, and shared.
fn rig_in_state(state: u64) -> Rig {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    let steps: [fn(&mut Rig, &Plc) -> Message; 4] =
        [Rig::connect, Rig::prm_end, Rig::confirm, |rig, _| rig.start(&Plc::new(2))];
    rig.device.set_link(rig.now, LINK);
    steps.iter().take(state as usize).for_each(|step| _ = step(&mut rig, &plc));
    rig.device.set_diagnosis(rig.now, IO, FAULT, true).unwrap();
    rig
}

#[test]
fn the_samples_are_valid() {
    let (mut rig, plc) = Rig::running();
    for (address, index, data) in records() {
        assert_eq!(rig.write(&plc, address, index, &data), 0, "{index:#x}: {}", rig.log());
    }
    for request in snmp() {
        rig.device.handle_datagram(rig.now, Socket::Snmp, plc.address, &request);
        only(rig.sent(Socket::Snmp));
    }
}

#[test]
fn every_index_is_answered() {
    let (mut rig, plc) = (rig_in_state(4), Plc::new(1));
    rig.frame(&hex(LLDP));
    for address in [IO, INTERFACE, Address::PORT, Address { slot: 9, ..IO }] {
        for header in indices().into_iter().map(|index| plc.record(address, index)) {
            let read = rig.call(&plc, READ, &header.read_request(Uuid::nil())).status;
            let write = rig.call(&plc, WRITE, &header.write_request(&[0, 0x20, 0, 2, 1, 0])).status;
            assert!(matches!((read >> 24, write >> 24), (0 | 0xDE, 0 | 0xDF)), "{header:?}");
        }
    }
}

#[test]
fn damaged_traffic_does_no_lasting_harm() {
    let (frames, snmp, records) = (frames(), snmp(), records());
    let mut plcs =
        [Plc::new(1), Plc::new(1), Plc::new(2), Plc::with_slots(3, &[1]), Plc::device_access(4)];
    plcs[1].connect.ar.properties |= 0x08;
    plcs[3].connect.ar.ar_type = 6;
    for seed in 1..=200u64 {
        let (mut rig, mut random) =
            (rig_in_state(seed % 5), Random(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15)));
        let mut shown = rig.device.state();
        for sequence in 100..250 {
            shown = rig.device.changed_state().unwrap_or(shown);
            assert_eq!(shown, rig.device.state(), "a change has gone unnoticed");
            let (now, plc) = (rig.now, random.pick(&plcs));
            let (opnum, blocks) = call(&mut random, plc, &records);
            let (socket, valid) = match random.below(16) {
                0..3 => {
                    let frame = random.pick(&frames);
                    rig.device.handle_frame(now, &random.mutate(frame));
                    continue;
                }
                3 => {
                    rig.alarms().iter().filter(|alarm| alarm.transport().0 == 0x11).for_each(
                        |alarm| rig.device.handle_frame(now, &random.mutate(&alarm.alarm_ack())),
                    );
                    rig.wait(random.below(500) as u32 * MS);
                    continue;
                }
                4 => {
                    let address = *random.pick(&[IO, OUT, Address::PORT]);
                    _ = rig.device.plug(now, address).or_else(|_| rig.device.pull(now, address));
                    continue;
                }
                5 => (Socket::Snmp, random.pick(&snmp).clone()),
                6 | 7 => {
                    let is_request = |datagram: &Datagram| datagram.bytes[1] == 0;
                    let Some(call) = rig.sent(Socket::RpcClient).into_iter().rfind(is_request)
                    else {
                        continue;
                    };
                    let answer = random.mutate(&plc.answer(&call.bytes, 0));
                    rig.device.handle_datagram(now, Socket::RpcClient, call.to, &answer);
                    continue;
                }
                8 => {
                    let (packet_type, flags) =
                        (*random.pick(&[0, 1, 7, 9]), random.below(16) as u8);
                    let (fragment, packet) =
                        (random.below(3) as u16, plc.packet(sequence - 1, opnum, &blocks));
                    (Socket::RpcServer, Packet { packet_type, flags, fragment, ..packet }.encode())
                }
                9 => {
                    let body = [
                        hex("00000000 01000000"),
                        vec![0; 16],
                        hex("02000000"),
                        vec![0; 44],
                        hex("01000000"),
                    ]
                    .concat();
                    let mut lookup = plc.packet(sequence, 2, &body);
                    lookup.call.interface = uuid!("e1af8308-5d1f-11c9-91a4-08002b14a0fa");
                    (Socket::RpcServer, lookup.encode())
                }
                10 => (Socket::RpcServer, plc.request(sequence, opnum, &blocks)),
                // Damage behind sound headers gets further.
                _ => {
                    let plc = Plc { activity: Uuid::from_u128(sequence.into()), ..plc.clone() };
                    let request = plc.request(sequence, opnum, &random.mutate(&blocks));
                    rig.device.handle_datagram(now, Socket::RpcServer, plc.address, &request);
                    continue;
                }
            };
            rig.device.handle_datagram(now, socket, plc.address, &random.mutate(&valid));
        }

        // The second connection alone may have had a cyclic frame; all others must time out.
        rig.device.handle_data_hold(rig.now, ArId(2));
        rig.wait(200 * SECOND);
        for address in [IO, OUT, Address::PORT] {
            _ = rig.device.plug(rig.now, address);
        }
        rig.host().datagrams.clear();
        rig.start(&Plc::new(1));
        assert_eq!((rig.iops(IO), rig.iops(OUT)), (vec![0x80], vec![0x80]), "seed {seed}");
    }
}
