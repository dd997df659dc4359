//! What others on the network send, or what comes late, must not reach into a connection.

use pnrt_protocol::wire::ethernet::Mac;
use pnrt_protocol::wire::rpc::Packet;
use uuid::Uuid;

use crate::plc::*;
use crate::rig::*;

/// One who has listened, and knows all that `plc` has sent.
fn impostor(plc: &Plc, number: u8) -> Plc {
    Plc { address: Plc::new(number).address, ..plc.clone() }
}

#[test]
fn the_controllers_own_words_from_another_address_change_nothing() {
    let (mut rig, plc) = Rig::running();
    let (before, mut other) = (rig.host().exchange.clone(), impostor(&plc, 9));
    assert_eq!(rig.release(&other).status, 0xDC81_4005);
    assert_eq!(rig.prm_end(&other).status, 0xDD81_4005);
    assert_eq!(rig.write(&other, IO, 1, &[1, 2]), 0xDF81_4005);
    assert_eq!(rig.connect(&other).status, 0xDB81_4006);
    other.connect.ar.ar_uuid = Uuid::max();
    assert_eq!(rig.connect(&other).status, 0xDB81_4006);
    rig.assert_logged("is connected with the same MAC address");
    assert_eq!((rig.host().exchange.clone(), rig.frames()), (before, vec![]));
}

#[test]
fn a_crowd_with_fragments_neither_spoils_nor_pushes_out_the_controllers_call() {
    let (mut rig, plc) = Rig::running();
    let body = plc.body(&plc.record(ENCODER, 2).write_request(&[7; 3000]));
    let parts = Vec::from_iter(body.chunks(1400));
    let fragment = |number: u16, flags, body| {
        Packet { flags, fragment: number, ..plc.packet(99, WRITE, body) }.encode()
    };
    rig.datagram(plc.address, &fragment(2, 0x0E, parts[2]));
    for number in 10..200 {
        rig.wait(MS);
        rig.datagram(impostor(&plc, number).address, &fragment(0, 0x04, &[0; 1400]));
    }
    rig.datagram(plc.address, &fragment(1, 0x04, parts[1]));
    Message::parse(&only(rig.datagram(plc.address, &fragment(0, 0x0C, parts[0])))).ok();
    let read = plc.request(100, READ, &plc.record(ENCODER, 2).read_request(Uuid::nil()));
    assert!(only(rig.datagram(plc.address, &read)).ends_with(&[7; 1000]));
}

#[test]
fn a_connect_that_comes_late_leaves_the_next_attempt_alone() {
    let (mut rig, earlier, mut plc) = (Rig::new(), Plc::new(1), Plc::new(1));
    plc.connect.ar.session_key = 2;
    rig.connect(&plc).ok();
    assert_eq!(rig.connect(&earlier).status, 0xDB81_4006);
    // By now it can be a controller that has restarted, and counts anew.
    rig.wait(2 * SECOND);
    rig.connect(&earlier).ok();
    rig.start(&plc);
    rig.wait(10 * SECOND);
    assert_eq!((rig.connect(&earlier).status, rig.iops(IO)), (0xDB81_4006, vec![0x80]));
}

#[test]
fn a_new_mac_address_ends_the_connections_and_the_same_one_does_not() {
    let (mut rig, plc) = Rig::running();
    rig.device.set_link(rig.now, LINK);
    rig.device.set_mac(rig.now, MAC);
    assert_eq!(rig.connections(), 1);
    let other = Mac([2, 0, 0, 0, 1, 8]);
    rig.device.set_mac(rig.now, other);
    assert_eq!(rig.connections(), 0);
    let announces = |frame: &Vec<u8>| frame[6..14] == [&other.0[..], &[0x88, 0xCC]].concat();
    assert!(rig.frames().iter().any(announces));
    rig.start(&plc);
    assert_eq!(rig.host().exchange.connections[0].input.source, other);
}
