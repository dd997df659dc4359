//! Several connections at once: shared device, supervisors and device access.

use crate::plc::*;
use crate::rig::*;

fn supervisor() -> Plc {
    let mut supervisor = Plc::with_slots(2, &[1]);
    supervisor.connect.ar.ar_type = 6;
    supervisor
}

#[test]
fn controllers_share_the_device_by_submodule() {
    let (mut rig, first, second) =
        (Rig::new(), Plc::with_slots(1, &[0, 1]), Plc::with_slots(2, &[1, 2]));
    rig.start(&first);
    assert_eq!(rig.start(&second).states(), [(1, 0x8180)]);
    assert_eq!((rig.iops(IO), rig.iops(OUT)), (vec![0x80, 0x40], vec![0x80]));
    assert_eq!(rig.write(&second, IO, 1, &[1, 2]), 0xDF80_B600);

    rig.device.set_diagnosis(rig.now, IO, FAULT, true).unwrap();
    assert_eq!(only(rig.acknowledge_all()).0[..6], first.connect.ar.initiator_mac.0);
    let problems: Vec<_> = rig.host().exchange.connections.iter().map(|c| c.problem).collect();
    assert_eq!(problems, [true, false]);
}

#[test]
fn a_released_submodule_goes_to_the_controller_that_waits() {
    let ((mut rig, first), second) = (Rig::running(), Plc::with_slots(2, &[1]));
    rig.start(&second);
    rig.release(&first).ok();
    let released = only(rig.acknowledge_all());
    assert_eq!((released.subject(), rig.iops(IO)), ((0x09, 1), vec![0x00]));
    assert_eq!(rig.write(&second, IO, 1, &[1, 2]), 0);
    assert_eq!(rig.plug_prm_end(&second, &released).ok().blocks, second.control(0x8111, 0, 8));
    assert_eq!(rig.confirm(&second).blocks, second.control(0x0113, 0, 2));
    assert_eq!(rig.iops(IO), [0x80]);
}

#[test]
fn what_becomes_free_during_a_start_up_is_handed_over_after_it() {
    let ((mut rig, first), second) = (Rig::running(), Plc::with_slots(2, &[1]));
    rig.connect(&second).ok();
    rig.release(&first).ok();
    rig.prm_end(&second).ok();
    assert_eq!((rig.alarms(), rig.iops(IO)), (vec![], vec![0x40]));
    assert_eq!(rig.confirm(&second).states(), [(1, 0x8100)]);
    assert_eq!(rig.subjects(), [(0x09, 1)]);
}

#[test]
fn a_supervisor_takes_over_and_gives_back() {
    let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
    plc.connect.ar.properties |= 0x08;
    rig.start(&plc);
    assert_eq!(rig.start(&supervisor()).diff(), hex(""));
    assert_eq!((rig.subjects(), rig.iops(IO)), (vec![(0x08, 1)], vec![0x40, 0x80]));
    assert!(rig.read(&plc, IO, 0xE002).ends_with(&hex("0001 00000011 8200")));

    rig.release(&supervisor()).ok();
    let released = only(rig.acknowledge_all());
    rig.plug_prm_end(&plc, &released).ok();
    assert_eq!(rig.confirm(&plc).blocks, plc.control(0x0113, 1, 2));
    assert_eq!((released.subject(), rig.iops(IO)), ((0x09, 1), vec![0x80]));
}

#[test]
fn a_supervisor_needs_the_controllers_consent() {
    let (mut rig, _) = Rig::running();
    assert_eq!(rig.start(&supervisor()).states(), [(1, 0x8180)]);
    assert_eq!((rig.alarms(), rig.iops(IO)), (vec![], vec![0x80, 0x40]));
}

#[test]
fn device_access_writes_what_no_controller_owns() {
    let (mut rig, tool) = (Rig::new(), Plc::device_access(3));
    let without_alarm_cr = tool.connect.encode();
    rig.call(&tool, CONNECT, &without_alarm_cr[..without_alarm_cr.len() - 26]).ok();
    assert_eq!((rig.write(&tool, IO, 1, &[1, 2]), rig.connections()), (0, 0));
    assert_eq!(rig.prm_end(&tool).status, 0xDD81_4006);
    assert_eq!(rig.read(&tool, IO, 1), [1, 2]);
    rig.start(&Plc::new(1));
    assert_eq!(rig.write(&tool, IO, 1, &[3, 4]), 0xDF80_B600);
    assert_eq!(rig.read(&tool, IO, 1), [0, 0], "a start-up begins from the defaults");
    rig.release(&tool).ok();
    assert_eq!(rig.iops(IO), [0x80]);
}
