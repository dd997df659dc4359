//! A connection from its start-up to its end.

use std::net::SocketAddrV4;

use pnrt_protocol::device::Socket;
use pnrt_protocol::wire::rpc::Packet;

use crate::plc::*;
use crate::rig::*;

/// A rig whose ApplicationReady has gone out.
fn announcing() -> (Rig, Plc, Datagram) {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    rig.connect(&plc).ok();
    rig.prm_end(&plc).ok();
    let call = only(rig.sent(Socket::RpcClient));
    rig.log();
    (rig, plc, call)
}

#[track_caller]
fn assert_aborted(rig: &mut Rig, status: &str) {
    let error = only(rig.alarms());
    assert_eq!((error.transport().0, error.data()), (0x14, &hex(status)[..]));
    assert_eq!(rig.connections(), 0);
}

#[test]
fn iops_is_bad_until_prm_end_and_good_before_application_ready() {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    rig.connect(&plc).ok();
    assert_eq!(rig.write(&plc, IO, 1, &[1, 2]), 0);
    assert_eq!(rig.iops(IO), [0x00]);
    assert!(rig.sent(Socket::RpcClient).is_empty());

    let prm_end = plc.request(9, CONTROL, &plc.control(0x0110, 0, 1));
    rig.device.handle_datagram(rig.now, Socket::RpcServer, plc.address, &prm_end);
    let [done, ready] = &rig.host().datagrams[..] else { panic!("two datagrams") };
    assert_eq!(Message::parse(&done.bytes).ok().blocks, plc.control(0x8110, 0, 8));
    assert_eq!(Message::parse(&ready.bytes).blocks, plc.control(0x0112, 0, 2));
    assert_eq!(iops(&ready.exchange, IO), [0x80]);
    assert_eq!(ready.to.to_string(), "192.0.2.1:34964");
    let call = Packet::parse(&ready.bytes).unwrap().call;
    assert_eq!(call.interface.to_string(), "dea00002-6c97-11d1-8271-00a02442df7d");
    assert_eq!((call.object, call.opnum), (plc.connect.ar.initiator_object, 4));
}

#[test]
fn application_ready_is_repeated_and_answered_from_any_port() {
    for socket in [Socket::RpcClient, Socket::RpcServer] {
        let (mut rig, plc, call) = announcing();
        rig.wait(SECOND);
        assert_eq!(only(rig.sent(Socket::RpcClient)).bytes[8..79], call.bytes[8..79]);
        let answer = plc.answer(&call.bytes, 0);
        rig.device.handle_datagram(rig.now, socket, Plc::new(2).address, &answer);
        assert_eq!(rig.log(), "", "another host cannot answer");
        let from = SocketAddrV4::new(*plc.address.ip(), 50_123);
        rig.device.handle_datagram(rig.now, socket, from, &answer);
        rig.assert_logged("in data exchange");
        rig.wait(10 * SECOND);
        assert!(rig.host().datagrams.is_empty());
    }
}

#[test]
fn a_refused_application_ready_ends_the_connection() {
    let (mut rig, plc, call) = announcing();
    let refusal = plc.answer(&call.bytes, 0xDD81_1606);
    rig.device.handle_datagram(rig.now, Socket::RpcClient, call.to, &refusal);
    assert_aborted(&mut rig, "cf81fd18");
}

#[test]
fn an_unanswered_application_ready_is_given_up() {
    let (mut rig, ..) = announcing();
    rig.wait(6 * SECOND);
    assert_eq!(rig.sent(Socket::RpcClient).len(), 5);
    assert_aborted(&mut rig, "cf81fd0c");
}

#[test]
fn the_activity_timeout_watches_until_the_first_cyclic_frame() {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    rig.connect(&plc).ok();
    rig.wait(19 * SECOND);
    rig.prm_end(&plc).ok();
    rig.confirm(&plc);
    rig.wait(20 * SECOND - MS);
    assert_eq!(rig.connections(), 1);
    rig.wait(MS);
    assert_aborted(&mut rig, "cf81fd06");

    rig.start(&plc);
    rig.wait(1000 * SECOND);
    let id = only(rig.host().exchange.connections.clone()).id;
    rig.device.handle_data_hold(rig.now, id);
    assert_aborted(&mut rig, "cf81fd05");
}

#[test]
fn device_access_lasts_while_the_tool_calls() {
    let (mut rig, tool) = (Rig::new(), Plc::device_access(3));
    rig.connect(&tool).ok();
    for _ in 0..3 {
        rig.wait(20 * SECOND - MS);
        assert_eq!(rig.read(&tool, IO, 1), [0, 0]);
    }
    rig.wait(20 * SECOND);
    rig.assert_logged("CF 81 FD 06");
    assert_eq!(rig.write(&tool, IO, 1, &[1, 2]), 0xDF81_4005);
}

#[test]
fn the_next_session_key_replaces_the_connection() {
    let (mut rig, old) = Rig::running();
    let mut new = old.clone();
    new.connect.ar.session_key = 2;
    assert_eq!(rig.start(&new).diff(), hex(""));
    rig.assert_logged("CF 81 FD 0E");
    assert_eq!(rig.alarms(), []);
    assert_eq!(rig.release(&old).status, 0xDC81_2806);
    assert_eq!(rig.iops(IO), [0x80]);
    assert_eq!(rig.release(&new).ok().blocks, new.control(0x8114, 0, 8));
    assert_eq!(rig.connections(), 0);
}

#[test]
fn control_calls_are_checked() {
    let (mut rig, plc) = Rig::running();
    for (block, status) in [
        (plc.control(0x0110, 0, 1), 0xDD81_4006),
        (plc.control(0x0110, 0, 2), 0xDD81_1408),
        (plc.control(0x0110, 0, 1)[..30].to_vec(), 0xDD81_1401),
        (plc.control(0x0111, 5, 1), 0xDD81_1507),
        (plc.control(0x0112, 0, 2), 0xDD81_4001),
    ] {
        assert_eq!(rig.call(&plc, CONTROL, &block).status, status, "{block:02x?}");
    }
    assert_eq!(rig.iops(IO), [0x80]);
}

#[test]
fn another_host_that_knows_the_aruuid_changes_nothing() {
    let (mut rig, plc) = Rig::running();
    let other = Plc { address: Plc::new(2).address, ..plc.clone() };
    let before = rig.host().exchange.clone();
    assert_eq!(rig.release(&other).status, 0xDC81_4005);
    assert_eq!(rig.prm_end(&other).status, 0xDD81_4005);
    assert_eq!(rig.write(&other, IO, 1, &[1, 2]), 0xDF81_4005);
    assert_eq!(rig.connect(&other).status, 0xDB81_4006);
    assert_eq!(rig.read(&plc, IO, 1), [0, 0]);
    assert_eq!(rig.host().exchange, before);
}

#[test]
fn shutting_down_tells_every_controller() {
    let (mut rig, _) = Rig::running();
    rig.start(&Plc::new(2));
    rig.device.shut_down(rig.now);
    let errors: Vec<_> = rig.alarms().iter().map(|a| (a.0[5], a.data().to_vec())).collect();
    assert_eq!(errors, [(2, hex("cf81fd02")), (1, hex("cf81fd02"))]);
}
