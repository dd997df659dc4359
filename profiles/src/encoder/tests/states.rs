//! The position feedback state machine, its latches, and the sign-of-life.

use State::*;

use super::*;

/// What a cycle is given: G1_STW, a fault of the sensor, and an edge at 7 steps.
#[derive(Clone, Copy, Debug)]
struct Step(u16, Option<u16>, Option<Trigger>);

const fn stw(control: u16) -> Step {
    Step(control, None, None)
}

const fn fault(control: u16) -> Step {
    Step(control, Some(0x113), None)
}

const MARK: Step = Step(0, None, Some(Trigger::ReferenceMark));
const PROBE: Step = Step(0x80, None, Some(Trigger::Rising(0)));

/// The way into each state. A preset is stored between two cycles.
const WAYS: [(State, &[Step]); 11] = [
    (NormalOperation, &[stw(0)]),
    (ErrorAcknowledgement, &[fault(0), stw(0x8000)]),
    (Error, &[fault(0)]),
    (ReferenceValue, &[stw(0x11), MARK, stw(0x21)]),
    (WaitForReferenceMarks, &[stw(0x11)]),
    (SetShiftHomePosition, &[stw(0x1000); 2]),
    (WaitForMeasuredValue, &[stw(0x91)]),
    (MeasuredValue, &[stw(0x91), PROBE, stw(0xA1)]),
    (Parking, &[stw(0x4000)]),
    (ParkingError, &[stw(0x4070)]),
    (ParkingErrorAcknowledgement, &[stw(0x4070), stw(0xC000)]),
];

/// From a state by some steps to another, with G1_ZSW and G1_XIST2 there.
#[rustfmt::skip]
const TRANSITIONS: &[(State, &[Step], State, u16, u32)] = &[
    (NormalOperation, &[stw(0x2000)], NormalOperation, 0x2000, 10),
    (NormalOperation, &[stw(0x8000)], NormalOperation, 0, 0),
    (NormalOperation, &[stw(0x3000); 2], SetShiftHomePosition, 0x3000, 0),
    (NormalOperation, &[stw(0x3800); 2], SetShiftHomePosition, 0x3000, 10),
    (NormalOperation, &[stw(0x0013)], WaitForReferenceMarks, 0x0003, 0),
    (NormalOperation, &[stw(0x009C)], WaitForMeasuredValue, 0x000C, 0),
    (NormalOperation, &[stw(0x0011), MARK, stw(0x0021)], ReferenceValue, 0x0010, 7),
    (NormalOperation, &[stw(0x0091), PROBE, stw(0x20A1)], MeasuredValue, 0x2010, 7),
    (NormalOperation, &[stw(0x0021)], Error, 0x8000, 0x0005),
    (NormalOperation, &[stw(0x00A1)], Error, 0x8000, 0x0007),
    (NormalOperation, &[stw(0x0040)], Error, 0x8000, 0x0F01),
    (NormalOperation, &[stw(0x0050)], Error, 0x8000, 0x0F01),
    (NormalOperation, &[stw(0x0060)], Error, 0x8000, 0x0F01),
    (SetShiftHomePosition, &[stw(0x1000)], SetShiftHomePosition, 0x1000, 0),
    (SetShiftHomePosition, &[stw(0)], NormalOperation, 0, 0),
    (WaitForReferenceMarks, &[stw(0), PROBE], WaitForReferenceMarks, 0x0001, 0),
    (WaitForReferenceMarks, &[stw(0x0021)], WaitForReferenceMarks, 0x0001, 0),
    (WaitForReferenceMarks, &[MARK], NormalOperation, 0, 0),
    (WaitForReferenceMarks, &[Step(0x11, None, MARK.2), stw(0x11)], NormalOperation, 0, 0),
    (WaitForReferenceMarks, &[Step(0x21, None, MARK.2)], ReferenceValue, 0x0010, 7),
    (WaitForReferenceMarks, &[stw(0x0030), MARK], NormalOperation, 0, 0),
    (WaitForReferenceMarks, &[stw(0x0092)], WaitForMeasuredValue, 0x0002, 0),
    (WaitForReferenceMarks, &[stw(0x1000); 2], SetShiftHomePosition, 0x1001, 0),
    (ReferenceValue, &[stw(0)], NormalOperation, 0, 0),
    (ReferenceValue, &[stw(0x0011)], WaitForReferenceMarks, 0x0001, 0),
    (ReferenceValue, &[stw(0x0030), stw(0x0021)], Error, 0x8000, 0x0005),
    (WaitForMeasuredValue, &[stw(0), MARK], WaitForMeasuredValue, 0x0001, 0),
    (WaitForMeasuredValue, &[PROBE], NormalOperation, 0, 0),
    (WaitForMeasuredValue, &[Step(0xA1, None, PROBE.2)], MeasuredValue, 0x0010, 7),
    (WaitForMeasuredValue, &[stw(0x00B0), PROBE], NormalOperation, 0, 0),
    (WaitForMeasuredValue, &[stw(0x0012)], WaitForReferenceMarks, 0x0002, 0),
    (MeasuredValue, &[stw(0x0080)], NormalOperation, 0, 0),
    (MeasuredValue, &[stw(0x0091)], WaitForMeasuredValue, 0x0001, 0),
    (MeasuredValue, &[stw(0x00A2)], Error, 0x8000, 0x0007),
    (Error, &[stw(0x3011)], Error, 0x8000, 0x0F05),
    (Error, &[fault(0x8000)], ErrorAcknowledgement, 0x8800, 0x0F05),
    (Error, &[stw(0x8000)], ErrorAcknowledgement, 0x0800, 0),
    (ErrorAcknowledgement, &[stw(0)], NormalOperation, 0, 0),
    (ErrorAcknowledgement, &[fault(0x8000), fault(0)], Error, 0x8000, 0x0F05),
    (Parking, &[fault(0x7011)], Parking, 0x4000, 0),
    (Parking, &[stw(0)], NormalOperation, 0, 0),
    (Parking, &[fault(0)], Error, 0x8000, 0x0F05),
    (Parking, &[stw(0x4070)], ParkingError, 0xC000, 0x0F01),
    (ParkingError, &[stw(0x4000)], ParkingError, 0xC000, 0x0F01),
    (ParkingError, &[stw(0)], Error, 0x8000, 0x0F01),
    (ParkingError, &[stw(0xC070)], ParkingErrorAcknowledgement, 0xC800, 0x0F01),
    (ParkingError, &[stw(0xC000)], ParkingErrorAcknowledgement, 0x4800, 0),
    (ParkingErrorAcknowledgement, &[stw(0x4000)], Parking, 0x4000, 0),
    (ParkingErrorAcknowledgement, &[stw(0x4070)], ParkingError, 0xC000, 0x0F01),
    (ParkingErrorAcknowledgement, &[stw(0x8000)], ErrorAcknowledgement, 0x0800, 0),
    (ParkingErrorAcknowledgement, &[stw(0)], NormalOperation, 0, 0),
];

/// Takes an encoder at 10 steps into the state `from`, and then along `steps`.
fn walk(from: State, steps: &[Step]) -> (State, u16, u32) {
    let (mut rig, mut state) = (Rig::new(81), from);
    rig.shaft(|shaft| shaft.steps = 10);
    for steps in [WAYS[from as usize].1, steps] {
        assert_eq!(state, from, "the way into it");
        for &Step(control, fault, edge) in steps {
            rig.present(fault.as_slice());
            edge.inspect(|&trigger| rig.edge(trigger, 7));
            rig.control(control);
        }
        state = WAYS[rig.values().state as usize].0;
    }
    (state, rig.signal(Signal::G1Zsw) as u16, rig.signal(Signal::G1Xist2) as u32)
}

#[test]
fn each_transition_shows_in_the_status_word() {
    for &(from, steps, to, status, xist2) in TRANSITIONS {
        assert_eq!(walk(from, steps), (to, status, xist2), "from {from:?} by {steps:x?}");
    }
}

#[test]
fn each_state_gives_way_to_an_error_and_to_parking() {
    for (from, _) in WAYS {
        assert_eq!(walk(from, &[fault(0)]).0, Error, "from {from:?}");
        assert_eq!(walk(from, &[stw(0x0070)]).0, Error, "from {from:?}");
        if !matches!(from, ParkingError) {
            assert_eq!(walk(from, &[fault(0x4000)]), (Parking, 0x4000, 0), "from {from:?}");
        }
    }
}

#[test]
fn control_words_count_only_when_valid_and_under_control_by_plc() {
    let mut rig = Rig::new(81);
    assert_eq!(rig.cycle("0000 4000"), "0200 0000 0000 0000 0000 0000");
    assert_eq!(rig.cycle("0400 4000"), "0200 4000 0000 0000 0000 0000");
    assert_eq!(rig.cycle_after(1, None), "0200 0000 0000 0000 0000 0000");
    rig.start_up(&[(0xBF00, &record(0x12, 0, 0, 3, 0.0))]);
    assert_eq!(rig.cycle("0000 4000"), "0000 4000 0000 0000 0000 0000", "V3.1");
    assert_eq!(rig.get(965, 0, 0), "0a02 3d1f");
}

#[test]
fn class_3_has_no_preset_scaling_or_code_sequence() {
    let mut rig = Rig::new(81);
    rig.shaft(|shaft| shaft.steps = 10);
    rig.start_up(&[(0xBF00, &record(0x39, 100, 400, 3, 0.0))]);
    assert_eq!(rig.control(0x1000), "0280 8000 0000 000a 0000 0f01");
}

#[test]
fn functions_take_marks_in_turn_and_each_edge_of_each_probe() {
    let mut rig = Rig::new(81);
    rig.control(0x0015);
    for (steps, status) in [(100, 0x0004), (200, 0)] {
        rig.edge(Trigger::ReferenceMark, steps);
        rig.control(0);
        assert_eq!(rig.signal(Signal::G1Zsw), status);
    }
    assert_eq!(rig.control(0x0024), "0200 0040 0000 0000 0000 00c8");
    assert_eq!(rig.control(0x0021), "0200 0010 0000 0000 0000 0064");

    rig.control(0x009F);
    let edges = [Trigger::Rising(0), Trigger::Falling(0), Trigger::Rising(1), Trigger::Falling(1)];
    (1..).zip(edges).for_each(|(steps, edge)| rig.edge(edge, steps));
    rig.shaft(|shaft| shaft.probes = [false, true]);
    for function in 0..4 {
        rig.control(0x00A0 | 1 << function);
        assert_eq!(rig.signal(Signal::G1Zsw), 0x0200 | 0x10 << function);
        assert_eq!(rig.signal(Signal::G1Xist2), 1 + function);
    }
    assert_eq!(rig.values().latched, [100, 2, 4]);
}

#[test]
fn a_clients_latch_and_the_controllers_search_leave_each_other_alone() {
    let mut rig = Rig::new(81);
    let event = |latch, is_active, position| Event::Latch { latch, is_active, position };
    rig.control(0x0011);
    rig.command(Command::StartLatch(Latch::Probe2)).unwrap();
    rig.edge(Trigger::Rising(1), 1);
    rig.control(0x0030);
    rig.edge(Trigger::Falling(1), 2);
    rig.control(0);
    assert_eq!(rig.values().latching, 0b100);
    rig.edge(Trigger::Rising(1), 3);
    assert_eq!(rig.control(0), "0200 0000 0000 0000 0000 0000");
    let searched = [event(Latch::Reference, true, 0), event(Latch::Reference, false, 0)];
    let latched = [event(Latch::Probe2, true, 0), event(Latch::Probe2, false, 3)];
    assert_eq!(rig.events(), [searched, latched].concat());
}

/// Our signs-of-life for the controller's, with `!` for the error 0x0F02.
fn signs(rig: &mut Rig, theirs: &str) -> String {
    let sign = |digit| match rig.cycle(&format!("{digit}400 0000")) {
        input if input.starts_with('0') && input.ends_with("0f02") => '!',
        input => input.chars().next().unwrap(),
    };
    theirs.chars().map(sign).collect()
}

#[test]
fn the_sign_of_life_has_its_tolerance() {
    for (tolerance, theirs, ours) in [
        ("0000", "00def1123456789abcd", "00123456789abcdef12"),
        ("0000", "124", "12!"),
        ("0000", "120", "12!"),
        ("0001", "12456789abcde1", "123456789abcde"),
        ("0001", "12456789abcd1", "123456789abc!"),
        ("0002", "1357", "123!"),
        ("ffff", "1357", "1234"),
    ] {
        let mut rig = Rig::new(81);
        rig.set(925, tolerance);
        assert_eq!(signs(&mut rig, theirs), ours, "{theirs} with {tolerance}");
    }
}

#[test]
fn a_sign_of_life_that_stands_fails_until_it_counts_again() {
    let mut rig = Rig::new(81);
    assert_eq!(signs(&mut rig, &"5".repeat(300)).find('!'), Some(202));
    assert_eq!(rig.cycle("5400 8000"), "0208 8800 0000 0000 0000 0f02");
    assert_eq!(rig.cycle("6400 8000"), "1200 0800 0000 0000 0000 0000");
    rig.rest();
    assert_eq!(rig.values().state, NormalOperation as u32, "a controller in STOP is no fault");
}
