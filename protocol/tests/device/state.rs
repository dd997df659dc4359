//! The state that the device gives to those who show it.

use pnrt_protocol::model::{DiagnosisText, Submodule};
use pnrt_protocol::wire::connect::{ArInfo, IdentInfo};

use crate::plc::*;
use crate::rig::*;

#[test]
fn time_and_reads_make_no_new_state() {
    let (mut rig, plc) = Rig::running();
    rig.device.set_link(rig.now, LINK);
    assert!(rig.device.changed_state().is_some());
    rig.wait(20 * SECOND);
    rig.read(&plc, IO, 0xAFF0);
    assert_eq!((rig.connections(), rig.device.changed_state()), (1, None));
}

#[test]
fn expected_submodules_follow_their_owner_and_what_is_plugged() {
    let (mut rig, first) = Rig::running();
    rig.start(&Plc::new(2));
    let states = |rig: &mut Rig| {
        let relations = rig.device.changed_state().unwrap().relations;
        Vec::from_iter(relations.iter().map(|r| r.expected[&IO]).map(|e| (e.ident_info, e.ar_info)))
    };
    let own = (IdentInfo::Ok, ArInfo::Own);
    assert_eq!(states(&mut rig), [own, (IdentInfo::Ok, ArInfo::LockedByController)]);
    rig.call(&first, RELEASE, &first.control(0x0114, 0, 4)).ok();
    assert_eq!(states(&mut rig), [own]);
    rig.device.pull(rig.now, IO).unwrap();
    assert_eq!(states(&mut rig), [(IdentInfo::NoSubmodule, ArInfo::Own)]);
}

#[test]
fn a_diagnosis_has_the_text_of_its_submodule() {
    let text = DiagnosisText { api: None, error_type: 6, name: "Cut".into(), help: "Mend".into() };
    let io = Submodule { diagnosis_texts: vec![text], ..submodule(0x11, 2, 2) };
    let mut model = model();
    model.slots[1] = slot(1, [module(0x10, [io])]);
    let mut rig = Rig::with(model);
    for (address, texts) in [(IO, ["Cut", "Mend"]), (OUT, ["wire break", ""])] {
        rig.device.changed_state();
        rig.device.set_diagnosis(rig.now, address, FAULT, true).unwrap();
        let entry = rig.device.changed_state().unwrap().diagnoses.pop().unwrap();
        assert_eq!((entry.address, entry.diagnosis), (address, FAULT));
        assert_eq!([entry.message, entry.help], texts);
    }
}
