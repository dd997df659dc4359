//! Damaged copies of valid traffic, in every state. The seeds are fixed.

use pnrt_protocol::device::Socket;
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::rpc::Packet;
use uuid::Uuid;

use crate::plc::*;
use crate::rig::*;
use crate::round_trips;
use crate::samples::*;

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
fn what_is_read_survives_being_written_and_read_again() {
    let (frames, records, plcs, random) = (frames(), records(), plcs(), &mut Random(1));
    let mut depths = [[0; 3]; 2];
    for sequence in 0..3000 {
        let (frame, plc) = (random.pick(&frames), random.pick(&plcs));
        depths[0][round_trips::frame(&random.mutate(frame))] += 1;
        let (opnum, blocks) = call(random, plc, &records);
        depths[1][round_trips::datagram(&random.mutate(&plc.request(sequence, opnum, &blocks)))] +=
            1;
    }
    assert!(depths.iter().all(|counts| counts[2] > 1500), "too few were read: {depths:?}");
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
    let (frames, snmp, records, plcs) = (frames(), snmp(), records(), plcs());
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
                9 => (Socket::RpcServer, lookup(plc, sequence)),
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
