//! Diagnosis, the logbook and the fault buffer, and what is stored when.

use super::*;

impl Rig {
    fn diagnosis(&self) -> Vec<(u16, bool)> {
        let faults = self.bench.context.diagnosis.iter();
        faults.map(|(_, it)| (it.error_type, it.maintenance_status() != 0)).collect()
    }

    /// Situation, number and code, and whether it has gone and has been acknowledged.
    fn entries(&self) -> Vec<(u8, u32, u16, bool, bool)> {
        let entries = self.summary().logbook.latest_first().into_iter();
        entries
            .map(|it| {
                (
                    it.situation,
                    it.number,
                    it.condition.code(),
                    it.going.is_some(),
                    it.acknowledged.is_some(),
                )
            })
            .collect()
    }

    fn meet(&mut self, codes: &[u16]) {
        self.present(codes);
        self.control(0);
    }

    fn acknowledge(&mut self) {
        self.cycle("0480 0000");
        self.control(0);
    }
}

#[test]
fn conditions_become_diagnosis_and_events() {
    let mut rig = Rig::new(81);
    let mut reasons = Vec::new();
    for (codes, diagnosis) in [
        (&[0x213][..], &[(0x9113, true)][..]),
        (&[0x213, 0x113, 0x110], &[(0x9110, false), (0x9113, false)]),
        (&[0x213], &[(0x9113, true)]),
        (&[], &[]),
    ] {
        rig.meet(codes);
        rig.rest();
        assert_eq!(rig.diagnosis(), diagnosis);
        reasons.extend(rig.events().into_iter().filter_map(|event| match event {
            Event::Diagnosis(condition, reason) => Some((condition.code(), reason as u8)),
            _ => None,
        }));
    }
    assert_eq!(reasons, [(0x213, 1), (0x110, 1), (0x113, 1), (0x110, 3), (0x113, 2), (0x213, 0)]);

    rig.meet(&[0x100, 0x218]);
    assert_eq!(rig.get(65001, 2, 3), "4303 0000 0001 01df 0f7f 0100 0000");
    assert_eq!((rig.signal(Signal::Zsw2Enc), rig.values().valid), (0x0288, 0));
    rig.start_up(&[(0xBF00, &record(0x02, 0, 0, 3, 0.0))]);
    assert_eq!(rig.diagnosis(), [], "V3.1 without alarms");
}

#[test]
fn a_failed_sensor_holds_its_position_and_a_parked_one_reports_nothing() {
    let mut rig = Rig::new(82);
    rig.shaft(|shaft| (shaft.steps, shaft.steps_per_second) = (9, 1000.0));
    rig.control(0);
    *rig.hand.shaft.lock().unwrap() = None;
    assert_eq!(rig.control(0), "0208 8000 0000 0009 0000 0001 0000");
    assert_eq!(rig.diagnosis(), [(0x9100, false)]);
    (0..300).for_each(|_| assert_eq!(rig.control(0x4000), "0200 4000 0000 0000 0000 0000 0000"));
    assert_eq!(rig.diagnosis(), []);
}

#[test]
fn an_acknowledgement_closes_the_situation() {
    let mut rig = Rig::new(81);
    rig.meet(&[0x110]);
    rig.meet(&[0x113, 0x218]);
    rig.meet(&[0x113]);
    rig.acknowledge();
    let closed = [(1, 3, 0x218, true, true), (1, 2, 0x113, false, true), (1, 1, 0x110, true, true)];
    assert_eq!(rig.entries(), [&[(0, 2, 0x113, false, false)][..], &closed].concat());
    assert_eq!(rig.get(947, 0, 10), "420a 0113 0000 0000 0000 0000 0000 0000 0000 0110 0113");
    assert_eq!([rig.get(944, 0, 0), rig.get(952, 0, 0)], ["4201 0004", "4201 0002"]);

    (0..9).for_each(|_| rig.acknowledge());
    assert!(rig.entries().iter().map(|it| it.0).eq(0..8), "the oldest situations are lost");
    rig.meet(&[]);
    assert!(rig.entries().iter().all(|it| it.3), "it has gone in each of them");
    for code in 0x100..=0x106 {
        rig.meet(&[code]);
    }
    rig.meet(&[0x118]);
    assert_eq!(rig.get(945, 0, 8), "4208 0113 0100 0101 0102 0103 0104 0105 0118");
    assert_eq!(rig.set(952, "0000"), None);
    assert_eq!(rig.entries(), [(0, 11, 0x118, false, false)]);

    rig.bench.handler.stop(&mut rig.bench.context);
    rig.power_cycle();
    rig.cycle_after(1000, None);
    assert_eq!(rig.entries(), [(0, 12, 0x118, false, false), (0, 11, 0x118, true, false)]);
}

#[test]
fn presets_and_warnings_in_every_second_cycle_are_seldom_stored_and_all_announced() {
    let mut rig = Rig::new(81);
    rig.meet(&[0x110]);
    rig.present(&[]);
    rig.control(0x8000);
    rig.events();
    let (mut writes, cycles) = (BTreeMap::<String, u32>::new(), 62_000);
    let mut last = BTreeMap::new();
    for cycle in 0..cycles {
        rig.shaft(|shaft| shaft.steps = cycle / 7);
        rig.present(&[0x213][..(cycle % 2) as usize]);
        rig.control(if cycle % 2 == 0 { 0 } else { g1::PRESET });
        for (key, value) in std::mem::take(&mut rig.bench.context.stored) {
            last.insert(key.clone(), value);
            *writes.entry(key).or_default() += 1;
        }
        assert!(cycle < 300 || rig.diagnosis() == [(0x9113, true)], "no alarm follows the flicker");
    }
    assert_eq!(writes, [("logbook".into(), 31), ("position".into(), 33)].into());
    assert_eq!(rig.events().len() as i64, 2 * (cycles - 1));
    assert_eq!(rig.entries().len(), Logbook::SIZE / 2 + 1, "the fault has kept its place");

    let offset = rig.values().offset;
    let mut cut = Rig::new(81);
    cut.bench.context.stored = last;
    cut.power_cycle();
    cut.rest();
    assert_eq!(cut.values().valid, 0, "two more writes have said that presets are put off");
    rig.bench.handler.stop(&mut rig.bench.context);
    rig.power_cycle();
    rig.rest();
    assert_eq!((rig.values().offset, rig.values().steps), (offset, 0));
}

#[test]
fn an_offset_that_cannot_be_stored_is_a_memory_error_until_it_can() {
    let mut rig = Rig::new(81);
    rig.shaft(|shaft| shaft.steps = 1);
    rig.bench.context.is_disk_full = true;
    rig.control(g1::PRESET);
    rig.rest();
    assert_eq!((rig.signal(Signal::G1Xist2), rig.diagnosis()), (0x1001, vec![(0x9116, false)]));
    rig.bench.context.is_disk_full = false;
    rig.cycle_after(10_000, None);
    rig.rest();
    assert_eq!(rig.diagnosis(), []);
    rig.power_cycle();
    assert_eq!(rig.get(65001, 8, 1), "4301 0000 0f9f");
}

#[test]
fn the_controllers_preset_is_confirmed_only_once_it_is_stored() {
    let own = ("0001 0000 0007", "0000 0000 0007", Signal::Zsw2Enc, zsw2::PRESET_DONE);
    let by_g1_stw = ("0400 1000", "0400 0000", Signal::G1Zsw, g1::PRESET);
    for (telegram, (request, rest, signal, bit)) in [(81, by_g1_stw), (89, own)] {
        let mut rig = Rig::new(telegram);
        assert_eq!([rig.set(65000, "0000 0007"), rig.set(971, "0001")], [None; 2]);
        let mut confirmed = |is_disk_full, steps| {
            rig.bench.context.is_disk_full = is_disk_full;
            rig.shaft(|shaft| shaft.steps = steps);
            rig.cycle(rest);
            let cycles = (1..500).find(|_| {
                rig.cycle(request);
                rig.signal(signal) as u16 & bit != 0
            });
            rig.power_cycle();
            rig.cycle(rest);
            (cycles, (rig.values().valid == 1).then(|| rig.values().steps))
        };
        assert_eq!(confirmed(false, 100), (Some(2), Some(7)));
        assert_eq!(confirmed(true, 300), (None, None));
    }
}

#[test]
fn beyond_the_budget_a_preset_is_stored_for_a_controller_that_waits() {
    let mut rig = Rig::new(81);
    let mut preset = |steps, is_disk_full| {
        rig.bench.context.is_disk_full = is_disk_full;
        rig.shaft(|shaft| shaft.steps = steps);
        rig.control(0);
        let answer = (1..500).find_map(|cycle| {
            rig.control(g1::PRESET);
            Some((cycle, rig.signal(Signal::G1Zsw) as u16)).filter(|it| it.1 != 0)
        });
        let is_stored =
            rig.bench.context.stored["position"].ends_with(&(4000 - steps).to_be_bytes());
        (answer, is_stored)
    };
    for steps in 1..40 {
        let cycles = if steps <= 30 { 2 } else { 102 };
        assert_eq!(preset(steps, false), (Some((cycles, g1::PRESET)), true), "{steps}");
    }
    assert_eq!(preset(77, true), (Some((102, g1::ERROR)), false));
}

#[test]
fn a_clients_preset_is_stored_before_it_counts() {
    let mut rig = Rig::new(81);
    rig.cycle_after(1, None);
    let mut preset = |value, is_disk_full| {
        rig.bench.context.is_disk_full = is_disk_full;
        let result = rig.command(Command::Preset(value));
        rig.cycle_after(1, None);
        (result.is_ok(), rig.signal(Signal::G1Xist1))
    };
    (1..=40).for_each(|value| assert_eq!(preset(value, false), (true, value as u64)));
    assert_eq!(preset(77, true), (false, 40));
    let position = &rig.bench.context.stored["position"];
    assert!(position.ends_with(&40u64.to_be_bytes()));
}

#[test]
fn the_stored_format_stays_as_it_is_and_a_reset_forgets_it() {
    let stored = [
        (
            "logbook",
            "00000001 0001 0001 0001 00 00000001 0110 00000000000003e8 00000000000007d0 ffffffffffffffff",
        ),
        (
            "parameters",
            "000003e8 0000000000000fa0 3b 0000000000000064 000000000000012c 0001 03 453b8000 0000000000000007 0000 00000000 00000000 00",
        ),
        (
            "position",
            "000003e8 0000000000000fa0 00000000 01 000000000000000000000000000003e8 ffffffffffffffff 000000000000000a 000000000000012c 000000000000006b 01 00 0000000000000000",
        ),
    ];
    let mut rig = Rig::new(81);
    rig.shaft(|shaft| shaft.steps = 1000);
    rig.start_up(&[(0xBF00, &record(SCALED | 1, 100, 300, 3, 0.0))]);
    rig.meet(&[0x110]);
    rig.present(&[]);
    rig.control(0x8000);
    assert_eq!([rig.set(65000, "0000 0007"), rig.set(971, "0001")], [None; 2]);
    rig.control(g1::PRESET);
    rig.rest();
    assert_eq!(
        rig.bench.context.stored,
        stored.map(|(key, value)| (key.into(), bytes(value))).into()
    );
    rig.power_cycle();
    rig.rest();
    assert_eq!((rig.values().steps, rig.entries().len()), (7, 1));

    rig.bench.context.stored.clear();
    rig.bench.handler.reset(&mut rig.bench.context);
    rig.rest();
    assert_eq!((rig.values().steps, rig.entries().len()), (1000, 0));
    assert!(rig.bench.context.stored.is_empty());
}
