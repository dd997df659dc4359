//! Each telegram's layout and preset, and the simulated sensor.

use super::*;
use crate::encoder::simulation::{Ramp, Simulation, TimedCondition};

#[test]
fn each_telegram_has_its_layout_and_can_be_observed() {
    for (number, output, input) in [
        (81, "0400 2000", "0200 2000 0000 0f9f 0000 0f9f"),
        (82, "0400 2000", "0200 2000 0000 0f9f 0000 0f9f ffc4"),
        (83, "0400 2000", "0200 2000 0000 0f9f 0000 0f9f ffff ffc4"),
        (84, "0400 2000", "0200 2000 0000 0000 0000 0f9f 0000 0f9f ffff ffc4"),
        (86, "0000 0000", "0000 0f9f ffff ffc4"),
        (87, "0000 0000", "0000 0f9f"),
        (88, "0000 0000 0000 0000", "0000 0000 0000 0f9f ffff ffc4"),
        (89, "0000 0000 0000", "0206 0000 0f9f ffff ffc4"),
        (860, "0000 0000", "0000 0f9f ffff ffc4"),
    ] {
        let mut rig = Rig::new(number);
        rig.shaft(|shaft| (shaft.steps, shaft.steps_per_second) = (-1, -1000.0));
        assert_eq!(rig.cycle(output), input, "{number}");
        assert_eq!(rig.telegram.submodule().output.length(), bytes(output).len());
        let velocity = (!matches!(number, 81 | 87)).then_some(-60);
        let seen = Observation {
            state: State::NormalOperation,
            position: Some(3999),
            velocity,
            error: None,
        };
        assert_eq!(rig.telegram.observe(&bytes(input), &[]), seen);
    }
    let observe = |input, output| TELEGRAMS[0].observe(&bytes(input), &bytes(output));
    let failed =
        Observation { state: State::Error, position: None, velocity: None, error: Some(0x0F02) };
    assert_eq!(observe("0200 8000 0000 0001 0000 0f02", ""), failed);
    assert_eq!(observe("0200 0001", "0400 0091").state, State::WaitForMeasuredValue);
}

#[test]
fn a_telegrams_own_preset_acts_on_the_rising_edge() {
    for (number, trigger, too_large) in [
        (86, "8000 0064", "8000 0fa0"),
        (87, "8000 0064", "8000 0fa0"),
        (88, "8000 0000 0000 0064", "8000 0001 0000 0000"),
        (89, "0001 0000 0064", "0001 8000 0064"),
        (860, "8000 0064", "ffff ffff"),
    ] {
        let (mut rig, idle) = (Rig::new(number), "00".repeat(bytes(trigger).len()));
        let mut steps = Vec::new();
        for (at, output) in
            [(5, trigger), (6, trigger), (7, &idle), (8, too_large), (9, &idle), (9, trigger)]
        {
            rig.shaft(|shaft| shaft.steps = at);
            let input = rig.cycle(output);
            steps.push((rig.values().steps, input[..4].to_owned()));
        }
        assert!(steps.iter().map(|it| it.0).eq([100, 101, 102, 103, 104, 100]), "{number}");
        let status =
            steps.iter().map(|it| &it.1).eq(["0206", "0207", "0206", "0286", "0286", "0206"]);
        assert!(number != 89 || status, "{steps:?}");
        assert_eq!(rig.get(65000, 0, 0), "4301 0000 0064");
    }
}

#[test]
fn xist1_counts_on_or_wraps_and_may_ignore_the_preset() {
    for (xist1_counts, function, expected) in [
        (true, PLAIN, [0, -10, 3990, 4090, 100]),
        (false, PLAIN, [0, 3990, 3990, 90, 100]),
        (true, PLAIN | 4, [0, -10, 3990, 3990, 3990]),
    ] {
        let mut rig = Rig::of(Encoder { xist1_counts, shifts: [4, 20], ..small() }, 81);
        rig.start_up(&[(0xBF00, &record(function, 0, 0, 3, 0.0))]);
        rig.set(65000, "0000 0064");
        let mut seen = Vec::new();
        for (way, control) in [
            (&[0][..], 0),
            (&[-10], 0),
            (&[1500, 3000, 3990], 0),
            (&[3990], 0x1800),
            (&[3990], 0x3000),
        ] {
            for &steps in way {
                rig.shaft(|shaft| shaft.steps = steps);
                rig.control(0);
            }
            rig.control(control);
            seen.push(rig.signal(Signal::G1Xist1) as i32);
        }
        assert_eq!(seen, expected.map(|steps| steps << 4));
        assert_eq!(rig.signal(Signal::G1Xist2), 100 << 20);
    }
}

#[test]
fn an_incremental_encoder_starts_at_zero_and_keeps_no_offset() {
    let axis = Axis::Linear { step_nm: 500, steps: 1_000_000 };
    let mut rig = Rig::of(Encoder { axis, is_incremental: true, ..small() }, 83);
    for (steps, position) in [(777, 0.0), (600_777, 300.0)] {
        rig.shaft(|shaft| (shaft.steps, shaft.steps_per_second) = (steps, 4000.0));
        rig.control(0);
        assert_eq!((rig.values().position, rig.signal(Signal::NistB)), (position, 2));
    }
    assert_eq!(rig.get(979, 1, 5), "4305 8000 0001 0000 01f4 0000 0000 0000 0000 0000 0000");
    rig.control(0x1000);
    rig.rest();
    assert_eq!(rig.values().offset, 400_000);
    rig.power_cycle();
    rig.rest();
    assert_eq!((rig.values().steps, rig.values().offset), (0, 0));
}

#[test]
fn velocity_and_acceleration_follow_their_time_constants() {
    let ramps = vec![Ramp { speed: 10_000.0, seconds: 10.0 }];
    let sensor = Some(Arc::new(Simulation { ramps, ..Simulation::default() }) as _);
    let mut rig = Rig::of(Encoder { sensor, ..small() }, 83);
    rig.configure(|it| it.damping = [0.1, 1.0]).unwrap();
    (0..1000).for_each(|_| _ = rig.control(0));
    // After a second at 60 rpm/s: a lag of 0.1 s, and 1 - 1/e of 360°/s².
    assert!((rig.values().velocity - 54.0).abs() < 0.01, "{:?}", rig.values());
    assert!((rig.values().acceleration - 227.56).abs() < 0.5, "{:?}", rig.values());
    assert_eq!(rig.signal(Signal::NistB), 54);
}

#[test]
fn the_simulation_moves_as_configured() {
    let ramps =
        [(100.0, 2.0), (100.0, 1.0), (0.0, 1.0)].map(|(speed, seconds)| Ramp { speed, seconds });
    let condition = Condition::from_code(0x213).unwrap();
    let simulation = Simulation {
        start: 1000,
        ramps: ramps.into(),
        marks: Some(100),
        probes: [Some(2.0), None],
        temperature: Some((20.0, 60.0, 8.0)),
        episodes: vec![TimedCondition { condition, start: 2.0, duration: 1.0, period: Some(3.0) }],
        ..Simulation::default()
    };
    let seen = [0, 1, 2, 3, 4, 5].map(|seconds| {
        let it = simulation.shaft(Duration::from_secs(seconds)).unwrap();
        (
            it.steps,
            it.steps_per_second,
            it.temperature.unwrap(),
            it.probes[0],
            it.conditions.warnings() != 0,
        )
    });
    let expected = [
        (1000, 0.0, 20.0, false, false),
        (1025, 50.0, 30.0, true, false),
        (1100, 100.0, 40.0, false, true),
        (1200, 100.0, 50.0, true, false),
        (1250, 0.0, 60.0, false, false),
        (1275, 50.0, 50.0, true, true),
    ];
    assert_eq!(seen, expected);
    let edge = |it: &Simulation, trigger, from, to| {
        it.edge(trigger, Duration::from_millis(from), Duration::from_millis(to))
    };
    assert_eq!(edge(&simulation, Trigger::ReferenceMark, 0, 1900), None);
    assert_eq!(edge(&simulation, Trigger::ReferenceMark, 1900, 3500), Some(1100));
    assert_eq!(edge(&simulation, Trigger::Rising(0), 900, 1100), Some(1025));
    assert_eq!(edge(&simulation, Trigger::Rising(0), 1000, 2900), None);
    assert_eq!(edge(&simulation, Trigger::Falling(0), 1000, 2900), Some(1100));

    let swing =
        Simulation { oscillation: Some((150.5, 4.0)), marks: Some(100), ..Simulation::default() };
    assert_eq!([1, 3].map(|s| swing.shaft(Duration::from_secs(s)).unwrap().steps), [150, -151]);
    assert_eq!(edge(&swing, Trigger::ReferenceMark, 1000, 3000), Some(100));
}
