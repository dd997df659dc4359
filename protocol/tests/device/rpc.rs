//! The transport of calls.

use pnrt_protocol::device::Socket;
use pnrt_protocol::wire::ByteOrder;
use pnrt_protocol::wire::rpc::Packet;
use uuid::Uuid;

use crate::plc::*;
use crate::rig::*;

/// Packet type and fragment number of each datagram.
fn kinds(datagrams: &[Vec<u8>]) -> Vec<(u8, u16)> {
    let packets = datagrams.iter().map(|datagram| Packet::parse(datagram).unwrap());
    packets.map(|packet| (packet.packet_type, packet.fragment)).collect()
}

/// A packet without a body in call `sequence`.
fn bare(plc: &Plc, sequence: u32, packet_type: u8, fragment: u16) -> Vec<u8> {
    Packet { packet_type, fragment, ..plc.packet(sequence, READ, &[]) }.encode()
}

/// Call 100, which fills record 2 with `byte`.
fn write_in_fragments(plc: &Plc, byte: u8) -> [Vec<u8>; 3] {
    let body = plc.body(&plc.record(ENCODER, 2).write_request(&[byte; 3000]));
    [(0, 0x04), (1, 0x04), (2, 0x0E)].map(|(fragment, flags)| {
        let part = body.chunks(1100).nth(fragment.into()).unwrap();
        Packet { flags, fragment, ..plc.packet(100, WRITE, part) }.encode()
    })
}

/// Call 101, which reads record 2.
fn long_read(plc: &Plc) -> Vec<u8> {
    plc.request(101, READ, &plc.record(ENCODER, 2).read_request(Uuid::nil()))
}

fn read_in_fragments(rig: &mut Rig, plc: &Plc) -> Vec<u8> {
    let requests = [long_read(plc), bare(plc, 101, 9, 0), bare(plc, 101, 9, 1)];
    let fragments = requests.map(|request| only(rig.datagram(plc.address, &request)));
    assert_eq!(fragments.each_ref().map(|fragment| fragment[2]), [0x04, 0x04, 0x0E]);
    fragments.iter().flat_map(|fragment| &fragment[80..]).skip(20 + 64).copied().collect()
}

fn implicit_reads(rig: &mut Rig, activities: std::ops::Range<u128>) {
    for activity in activities {
        let tool = Plc { activity: Uuid::from_u128(activity), ..Plc::new(9) };
        rig.wait(MS / 10);
        rig.call(&tool, READ_IMPLICIT, &tool.record(IO, 1).read_request(Uuid::nil())).ok();
    }
}

/// Grows with all that the device keeps.
fn size(rig: &Rig) -> usize {
    format!("{:?}", rig.device).len()
}

#[test]
fn each_answer_has_the_byte_order_of_its_call() {
    let (mut rig, mut plc) = Rig::running();
    let little = "04 02 0a 00 100000 00  0000a0de 976c d111 8271 000156781234
        0100a0de 976c d111 8271 00a02442df7d  00000000 0000 0000 0000 000000000001
        04030201 01000000 0a000000 0200 ffff ffff 5600 0000 00 00
        00000000 42000000 00800000 00000000 42000000  8009 003c 0100";
    let big = "04 02 0a 00 000000 00  dea00000 6c97 11d1 8271 000156781234
        dea00001 6c97 11d1 8271 00a02442df7d  00000000 0000 0000 0000 000000000001
        01020304 00000001 0000000b 0002 ffff ffff 0056 0000 00 00
        00000000 00000042 00008000 00000000 00000042  8009 003c 0100";
    for (sequence, order, expected) in [(10, ByteOrder::Little, little), (11, ByteOrder::Big, big)]
    {
        plc.order = order;
        let request = plc.request(sequence, READ, &plc.record(IO, 1).read_request(Uuid::nil()));
        assert_eq!(only(rig.datagram(plc.address, &request))[..106], hex(expected));
    }
}

#[test]
fn fragments_of_a_call_come_in_any_order_and_twice() {
    let (mut rig, plc) = Rig::running();
    let fragments = write_in_fragments(&plc, 7);
    let mut send = |number: usize| kinds(&rig.datagram(plc.address, &fragments[number]));
    assert_eq!(send(1), [(9, 0xFFFF)]);
    assert_eq!(send(2), []);
    assert_eq!(send(1), [(9, 0xFFFF)]);
    assert_eq!(send(0), [(9, 2), (2, 0)]);
    assert_eq!(read_in_fragments(&mut rig, &plc), [7; 3000]);
}

#[test]
fn a_ping_tells_how_far_a_call_has_come() {
    let (mut rig, plc) = Rig::running();
    let ([first, second, last], ping) = (write_in_fragments(&plc, 7), bare(&plc, 100, 1, 0));
    let mut send = |datagram| kinds(&rig.datagram(plc.address, datagram));
    assert_eq!(send(&ping), [(5, 0xFFFF)]);
    assert_eq!(send(&first), [(9, 0)]);
    assert_eq!(send(&last), []);
    assert_eq!(send(&ping), [(9, 0)]);
    assert_eq!(send(&second), [(9, 2), (2, 0)]);
    assert_eq!(send(&ping), [(2, 0)]);
}

#[test]
fn a_lost_fragment_of_an_answer_is_sent_again_but_not_for_ever() {
    let (mut rig, plc) = Rig::running();
    assert_eq!(kinds(&rig.datagram(plc.address, &long_read(&plc))), [(2, 0)]);
    assert_eq!(kinds(&rig.datagram(plc.address, &bare(&plc, 101, 9, 0))), [(2, 1)]);
    assert_eq!(kinds(&rig.datagram(plc.address, &bare(&plc, 101, 9, 0))), []);
    rig.wait(100 * SECOND);
    let again: Vec<_> = rig.sent(Socket::RpcServer).into_iter().map(|d| d.bytes).collect();
    assert_eq!(kinds(&again), [(2, 1); 5]);
}

#[test]
fn a_retransmission_is_answered_without_running_twice() {
    let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
    let connect = plc.request(0, CONNECT, &plc.connect.encode());
    let first = only(rig.datagram(plc.address, &connect));
    rig.assert_logged("connected");
    plc.address.set_port(1);
    assert_eq!(only(rig.datagram(plc.address, &connect))[80..], first[80..]);
    rig.prm_end(&plc).ok();
    assert_eq!(kinds(&rig.datagram(plc.address, &connect)), [], "a later call has outdated it");
    assert_eq!(rig.log(), "");
}

#[test]
fn unknown_interfaces_and_operations_are_rejected() {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    let mut foreign = plc.packet(1, CONNECT, &[]);
    foreign.call.interface = Uuid::from_u128(1);
    for (request, code) in [(foreign, "0300011c"), (plc.packet(2, 6, &[]), "0200011c")] {
        let reply = only(rig.datagram(plc.address, &request.encode()));
        assert_eq!((reply[1], &reply[80..]), (6, &hex(code)[..]));
    }
}

#[test]
fn implicit_reads_leave_nothing_behind() {
    let mut rig = Rig::new();
    let idle = size(&rig);
    implicit_reads(&mut rig, 0..200);
    let busy = size(&rig);
    implicit_reads(&mut rig, 200..3000);
    assert!(size(&rig) < busy * 11 / 10);
    rig.wait(60 * SECOND);
    assert!(size(&rig) < idle + 100);
}

#[test]
fn endless_fragments_are_cut_off() {
    for length in [0, 1384] {
        let (mut rig, plc, body) = (Rig::new(), Plc::new(1), vec![0; length]);
        let idle = size(&rig);
        let replies = (0..5000).flat_map(|fragment| {
            let packet = Packet { flags: 0x0C, fragment, ..plc.packet(1, WRITE, &body) };
            rig.datagram(plc.address, &packet.encode())
        });
        assert_eq!(only(replies.collect())[80..], hex("0b00011c"));
        assert!(size(&rig) < idle + 1000);
    }
}

#[test]
fn a_busy_tool_does_not_push_out_a_controllers_call() {
    let (mut rig, plc) = Rig::running();
    let [first, second, last] = write_in_fragments(&plc, 7);
    rig.datagram(plc.address, &first);
    rig.datagram(plc.address, &second);
    implicit_reads(&mut rig, 0..200);
    assert_eq!(kinds(&rig.datagram(plc.address, &last)), [(2, 0)]);
}

#[test]
fn another_hosts_packets_do_not_reach_into_a_call() {
    let (mut rig, plc) = Rig::running();
    let (other, forged) = (Plc::new(2).address, write_in_fragments(&plc, 9));
    for (own, forged) in
        write_in_fragments(&plc, 7).iter().zip([&forged[1], &forged[2], &forged[1]])
    {
        rig.datagram(other, forged);
        rig.datagram(other, &bare(&plc, 100, 7, 0));
        rig.datagram(plc.address, own);
    }
    assert_eq!(read_in_fragments(&mut rig, &plc), [7; 3000]);
}
