//! Submodules that go and come while a controller is connected.

use pnrt_protocol::device::ApplicationError;
use pnrt_protocol::model::Address;

use crate::plc::*;
use crate::rig::*;

fn pull_and_plug(rig: &mut Rig, address: Address) {
    rig.device.pull(rig.now, address).unwrap();
    rig.device.plug(rig.now, address).unwrap();
}

#[test]
fn a_plugged_submodule_is_parameterized_anew() {
    let (mut rig, plc) = Rig::running();
    assert_eq!(rig.write(&plc, IO, 1, &[1, 2]), 0);
    assert_eq!(rig.device.plug(rig.now, IO), Err(ApplicationError::NotPulled(IO)));
    rig.device.pull(rig.now, IO).unwrap();
    assert_eq!(rig.device.pull(rig.now, IO), Err(ApplicationError::NoSubmodule(IO)));
    assert_eq!((rig.subjects(), rig.iops(IO)), (vec![(0x03, 1)], vec![0x40]));

    rig.device.plug(rig.now, IO).unwrap();
    let plug = only(rig.acknowledge_all());
    assert_eq!(plug.data(), hex("0002 0016 0100 0004 00000000 0001 0001 00000010 00000011 0001"));
    assert_eq!((rig.read(&plc, IO, 1), rig.iops(IO)), (vec![0, 0], vec![0x00]));
    rig.plug_prm_end(&plc, &plug).ok();
    assert_eq!(rig.confirm(&plc).blocks, plc.control(0x0113, 1, 2));
    assert_eq!(rig.iops(IO), [0x80]);
    assert_eq!(rig.plug_prm_end(&plc, &plug).status, 0xDD81_1507);
}

#[test]
fn application_ready_calls_take_turns() {
    let (mut rig, plc) = Rig::running();
    pull_and_plug(&mut rig, IO);
    pull_and_plug(&mut rig, OUT);
    let alarms = rig.acknowledge_all();
    rig.plug_prm_end(&plc, &alarms[3]).ok();
    assert_eq!((rig.iops(IO), rig.iops(OUT)), (vec![0x00], vec![0x80]));
    rig.plug_prm_end(&plc, &alarms[1]).ok();
    assert_eq!(rig.confirm(&plc).blocks, plc.control(0x0113, 3, 2));
    assert_eq!(rig.confirm(&plc).blocks, plc.control(0x0113, 1, 2));
}

#[test]
fn a_start_up_ends_before_pull_and_plug_are_told() {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    rig.connect(&plc).ok();
    pull_and_plug(&mut rig, IO);
    rig.prm_end(&plc).ok();
    pull_and_plug(&mut rig, OUT);
    assert_eq!((rig.alarms(), rig.iops(IO), rig.iops(OUT)), (vec![], vec![0x40], vec![0x40]));
    assert_eq!(rig.confirm(&plc).states(), [(1, 0x8100)]);
    assert_eq!(rig.subjects(), [(0x03, 1), (0x03, 2), (0x04, 1), (0x04, 2)]);
}

#[test]
fn a_submodule_missing_at_connect_is_plugged_later() {
    let (mut rig, plc) = (Rig::new(), Plc::new(1));
    rig.device.pull(rig.now, IO).unwrap();
    assert_eq!(rig.start(&plc).diff(), hex("0001 00000000 0001  0001 00000000 0000 0000"));
    rig.device.plug(rig.now, IO).unwrap();
    assert_eq!(rig.subjects(), [(0x04, 1)]);
}

#[test]
fn a_pull_may_cross_the_prm_end_for_a_plug() {
    let (mut rig, plc) = Rig::running();
    pull_and_plug(&mut rig, IO);
    let plug = rig.acknowledge_all().remove(1);
    rig.device.pull(rig.now, IO).unwrap();
    rig.plug_prm_end(&plc, &plug).ok();
    assert_eq!(rig.confirm(&plc).diff(), hex("0001 00000000 0001  0001 00000000 0000 0000"));
    assert_eq!((rig.subjects(), rig.iops(IO)), (vec![(0x03, 1)], vec![0x40]));
}

#[test]
fn a_wrong_submodule_is_told_when_it_goes_and_comes() {
    let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
    plc.module(2).submodules[0].ident = 0x99;
    rig.start(&plc);
    pull_and_plug(&mut rig, OUT);
    assert_eq!((rig.subjects(), rig.iops(OUT)), (vec![(0x03, 2), (0x0A, 2)], vec![0x40]));
}

#[test]
fn a_wrong_submodule_plugged_behind_the_module_diff_is_not_lost() {
    let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
    plc.module(2).submodules[0].ident = 0x99;
    rig.device.pull(rig.now, OUT).unwrap();
    rig.connect(&plc).ok();
    rig.prm_end(&plc).ok();
    rig.device.plug(rig.now, OUT).unwrap();
    rig.confirm(&plc);
    assert_eq!(rig.subjects(), [(0x0A, 2)]);
}

#[test]
fn only_the_owner_hears_of_pull_and_plug() {
    let (mut rig, _) = Rig::running();
    rig.start(&Plc::new(2));
    pull_and_plug(&mut rig, IO);
    let receivers: Vec<_> = rig.acknowledge_all().iter().map(|alarm| alarm.0[5]).collect();
    assert_eq!((receivers, rig.iops(IO)), (vec![1, 1], vec![0x00, 0x40]));
}

#[test]
fn a_submodule_returns_with_an_alarm() {
    let (mut rig, _) = Rig::running();
    rig.device.set_available(rig.now, IO, false).unwrap();
    assert_eq!((rig.subjects(), rig.iops(IO)), (vec![], vec![0x00]));
    rig.device.set_available(rig.now, IO, true).unwrap();
    rig.device.set_available(rig.now, IO, true).unwrap();
    assert_eq!((rig.subjects(), rig.iops(IO)), (vec![(0x0B, 1)], vec![0x80]));
}
