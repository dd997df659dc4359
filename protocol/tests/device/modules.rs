//! What a controller expects against what is plugged.

use pnrt_protocol::model::{Address, Plugged};

use crate::plc::*;
use crate::rig::*;

/// Starts a controller whose expectation differs at `address` alone.
#[track_caller]
fn assert_diff(change: impl Fn(&mut Plc), address: Address, iops: u8, diff: &str) -> Rig {
    let (mut rig, mut plc) = (Rig::new(), Plc::new(1));
    change(&mut plc);
    assert_eq!(rig.connect(&plc).ok().diff(), hex(diff));
    rig.prm_end(&plc).ok();
    assert_eq!(rig.confirm(&plc).diff(), hex(diff));
    assert_eq!(rig.read(&plc, IO, 0xE002)[6..], hex(diff));
    assert_eq!((rig.iops(address), rig.iops(IO)), (vec![iops], vec![0x80]));
    assert_eq!(rig.alarms(), []);
    rig
}

/// Makes the controller expect the outputs of slot 2 at `address`.
fn moved(address: Address) -> impl Fn(&mut Plc) {
    move |plc| {
        let mut plugged = model().default_plugged();
        plugged[4].address = address;
        *plc = Plc::expecting(1, plugged);
    }
}

/// A controller that expects one of the offers of slot 1.
fn choosing(number: u8, module: usize, submodule: usize) -> Plc {
    let module = &model().slots[1].modules[module];
    let plugged = Plugged::new(1, module, 1, &module.subslots[0].submodules[submodule]);
    Plc::expecting(number, vec![plugged])
}

fn idents_in_slot_1(rig: &mut Rig) -> (u32, u32) {
    let plugged = rig.host().exchange.plugged.iter().filter(|plugged| plugged.address.slot == 1);
    only(plugged.map(|plugged| (plugged.module.ident, plugged.submodule.ident)).collect())
}

#[test]
fn missing_modules_submodules_and_apis() {
    for (address, diff) in [
        (Address { slot: 9, ..OUT }, "0001 00000000 0001  0009 00000000 0000 0000"),
        (Address { api: 7, ..OUT }, "0001 00000007 0001  0002 00000000 0000 0000"),
        (
            Address { subslot: 2, ..OUT },
            "0001 00000000 0001  0002 00000030 0002 0001  0002 00000000 9800",
        ),
    ] {
        assert_diff(moved(address), address, 0x40, diff);
    }
}

#[test]
fn wrong_modules_and_submodules() {
    let diff = "0001 00000000 0001  0002 00000030 0001 0001  0001 00000031 9000";
    let mut rig = assert_diff(|plc| plc.module(2).ident = 0x99, OUT, 0x40, diff);
    rig.assert_logged("module 0x99, submodule 0x31, 0 bytes in, 1 out; real: module 0x30");
    let diff = "0001 00000000 0001  0002 00000030 0002 0001  0001 00000031 9000";
    assert_diff(|plc| plc.module(2).submodules[0].ident = 0x99, OUT, 0x40, diff);
    let diff = "0001 00003d00 0001  0003 00000040 0002 0001  0001 00000041 9000";
    assert_diff(|plc| plc.module(3).submodules[0].data[0].length = 3, ENCODER, 0x40, diff);
}

#[test]
fn substitutes_exchange_data() {
    let diff = "0001 00000000 0001  0002 00000030 0003 0001  0001 00000031 8800";
    assert_diff(|plc| plc.module(2).ident = 0x32, OUT, 0x80, diff);
    let diff = "0001 00000000 0001  0002 00000030 0002 0001  0001 00000031 8800";
    assert_diff(|plc| plc.module(2).submodules[0].ident = 0x33, OUT, 0x80, diff);
}

#[test]
fn a_wrong_access_point_is_no_refusal() {
    let diff = "0001 00000000 0001  0000 00000001 0001 0003
        0001 00000001 9000  8000 00008000 9000  8001 00008001 9000";
    assert_diff(|plc| plc.module(0).ident = 0x99, Address::PORT, 0x40, diff);
}

#[test]
fn the_controllers_choice_is_plugged() {
    let mut rig = Rig::new();
    for (module, submodule, idents) in
        [(0, 1, (0x10, 0x12)), (1, 0, (0x20, 0x21)), (0, 0, (0x10, 0x11))]
    {
        let plc = choosing(1, module, submodule);
        assert_eq!(rig.start(&plc).diff(), hex(""));
        assert_eq!((idents_in_slot_1(&mut rig), rig.iops(IO)), (idents, vec![0x80]));
    }
}

#[test]
fn an_optional_slot_and_subslot_are_empty_until_a_controller_asks() {
    let mut model = model();
    model.slots[1].optional = true;
    std::sync::Arc::make_mut(&mut model.slots[1].modules[0]).subslots[0].optional = true;
    assert!(model.default_plugged().iter().all(|plugged| plugged.address.slot != 1));
    let mut rig = Rig::with(model);
    assert_eq!(rig.start(&choosing(1, 0, 1)).diff(), hex(""));
    assert_eq!((idents_in_slot_1(&mut rig), rig.iops(IO)), ((0x10, 0x12), vec![0x80]));
}

#[test]
fn a_choice_waits_until_the_slot_is_free() {
    for (second, idents) in [(choosing(2, 0, 1), (0x10, 0x12)), (choosing(2, 1, 0), (0x20, 0x21))] {
        let (mut rig, first) = Rig::running();
        assert_eq!(rig.start(&second).states(), [(1, 0x9000)]);
        assert_eq!(idents_in_slot_1(&mut rig), (0x10, 0x11));
        rig.release(&first).ok();
        assert_eq!((idents_in_slot_1(&mut rig), rig.subjects()), (idents, vec![(0x04, 1)]));
    }
}
