//! The timers of LLDP and DCP, and a host that fails.

use pnrt_protocol::device::{LinkState, Settings, Socket};
use pnrt_protocol::model::Address;

use crate::plc::*;
use crate::rig::*;
use crate::samples::*;

/// The BlockError of a Set.
fn set(rig: &mut Rig, block: &str) -> u8 {
    rig.frame(&dcp_set(block)).pop().unwrap()[32]
}

#[test]
fn lldp_goes_out_every_five_seconds_while_the_link_is_up() {
    let mut rig = Rig::new();
    rig.device.set_link(rig.now, LINK);
    let first = only(rig.frames());
    assert_eq!(first[..14], hex("0180c200000e 020000000107 88cc"));
    for _ in 0..3 {
        rig.wait(5 * SECOND - MS);
        assert!(rig.frames().is_empty());
        rig.wait(MS);
        assert_eq!(only(rig.frames()), first);
    }
    rig.device.set_link(rig.now, LinkState::default());
    assert_eq!((rig.frames().len(), rig.device.deadline()), (0, None));
}

#[test]
fn a_neighbour_is_missed_after_its_ttl() {
    let (mut rig, plc) = Rig::running();
    rig.device.set_link(rig.now, LINK);
    rig.frame(&hex(LLDP));
    assert_eq!(rig.write(&plc, Address::PORT, 0x802B, &hex(CHECK_PEER)), 0);
    rig.wait(6 * SECOND);
    rig.frame(&hex(LLDP));
    rig.wait(7 * SECOND - MS);
    assert_eq!(rig.alarms(), []);
    rig.wait(MS);
    let alarm = only(rig.alarms());
    assert_eq!(alarm.subject(), (0x0E, 0));
    assert_eq!(alarm.data()[26..], hex("8002 8000 0800 8001 8005 00000000"));
    rig.assert_logged("neighbour lost");
}

#[test]
fn identify_is_answered_after_the_response_delay() {
    let mut rig = Rig::new();
    assert!(rig.frame(&hex(IDENTIFY)).is_empty());
    // The MAC address ends in 263, which leaves 63 steps of 10 ms.
    rig.wait(629 * MS);
    assert!(rig.frames().is_empty());
    rig.wait(MS);
    assert_eq!(only(rig.frames())[..22], hex("020000000001 020000000107 8892 feff 0501 00000007"));
}

#[test]
fn a_late_timeout_leaves_no_deadline_in_the_past() {
    let (mut rig, _) = Rig::running();
    rig.device.set_link(rig.now, LINK);
    rig.frame(&hex(LLDP));
    rig.frame(&hex(IDENTIFY));
    rig.device.set_diagnosis(rig.now, IO, FAULT, true).unwrap();
    rig.connect(&Plc::new(2)).ok();
    rig.prm_end(&Plc::new(2)).ok();
    rig.connect(&Plc::device_access(3)).ok();
    for _ in 0..12 {
        rig.now += 9 * SECOND;
        rig.device.handle_timeout(rig.now);
        assert!(rig.device.deadline().unwrap() > rig.now);
    }
}

#[test]
fn what_cannot_be_stored_is_refused_and_changes_nothing() {
    let (mut rig, tool) = (Rig::new(), Plc::device_access(3));
    rig.host().store_fails = true;
    for block in [SET_NAME, SET_ADDRESS, "0506 0002 0004"] {
        assert_eq!(set(&mut rig, block), 5);
        rig.assert_logged("disk full");
        assert_eq!((rig.device.name(), rig.device.address()), ("device", ADDRESS));
        assert_eq!(rig.host().address, Some(ADDRESS));
    }
    rig.connect(&tool).ok();
    let date = [hex("0022 0012 0100"), b"2024-01-01 12:00".to_vec()].concat();
    for (address, index, data) in [(IO, 0xAFF2, date), (Address::PORT, 0x802B, hex(CHECK_PEER))] {
        let before = rig.read(&tool, address, index);
        assert_eq!(rig.write(&tool, address, index, &data), 0xDF80_A100);
        assert_eq!(rig.read(&tool, address, index), before);
    }
    rig.device.handle_datagram(rig.now, Socket::Snmp, tool.address, &hex(SNMP_SET));
    assert_eq!(only(rig.sent(Socket::Snmp)).bytes[19..22], hex("02 01 0e"), "commitFailed");

    rig.release(&tool).ok();
    rig.host().store_fails = false;
    assert_eq!(set(&mut rig, SET_NAME), 0);
    assert_eq!(rig.host().stored, Settings { name: Some("ab".into()), ..Settings::default() });
}

#[test]
fn a_temporary_name_or_address_needs_no_disk() {
    let mut rig = Rig::new();
    assert_eq!([SET_NAME, SET_ADDRESS].map(|block| set(&mut rig, block)), [0, 0]);
    rig.host().store_fails = true;
    for block in ["0202 0004 0000 6364", "0102 000e 0000 c0000263 ffffff00 00000000"] {
        assert_eq!(set(&mut rig, block), 0);
        rig.assert_logged("disk full");
    }
    assert_eq!((rig.device.name(), rig.device.address().address.octets()[3]), ("cd", 99));
}

#[test]
fn a_stored_name_that_could_not_be_wiped_is_wiped_later() {
    let later: [fn(&mut Rig); 2] =
        [|rig| rig.wait(60 * SECOND), |rig| rig.device.shut_down(rig.now)];
    for later in later {
        let mut rig = Rig::new();
        assert_eq!(set(&mut rig, SET_NAME), 0);
        rig.host().store_fails = true;
        assert_eq!(set(&mut rig, "0202 0004 0000 6364"), 0);
        rig.wait(200 * SECOND);
        rig.host().store_fails = false;
        assert_eq!(rig.host().stored.name.as_deref(), Some("ab"));
        later(&mut rig);
        assert_eq!(rig.host().stored, Settings::default());
    }
}

#[test]
fn an_address_that_cannot_be_set_is_refused_and_changes_nothing() {
    let mut rig = Rig::new();
    rig.host().set_address_fails = true;
    assert_eq!(set(&mut rig, SET_ADDRESS), 5);
    rig.assert_logged("no permission");
    let name = rig.device.name().to_owned();
    assert_eq!(set(&mut rig, "0506 0002 0004"), 5, "nor does a reset to factory");
    assert_eq!(rig.device.name(), name);
    assert_eq!((rig.device.address(), &rig.host().stored), (ADDRESS, &Settings::default()));
}
