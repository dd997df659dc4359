//! When a position is lost, how that shows, and what brings it back.

use super::*;
use crate::encoder::simulation::Simulation;
use crate::source::Counting;

const LAP: i64 = 16 * 8192;

impl Rig {
    /// Of 16 revolutions, with 1000 units in each and a range of 3600.
    fn geared(encoder: Encoder, telegram: u16) -> Self {
        let axis = Axis::Rotary { steps_per_revolution: 8192, revolutions: 16 };
        let mut rig = Self::of(Encoder { axis, ..encoder }, telegram);
        rig.scale();
        rig
    }

    fn scale(&mut self) {
        self.cycle_after(1, None);
        self.start_up(&[(0xBF00, &record(SCALED, 1000, 3600, 3, 0.0))]);
        self.cycle_after(1, None);
    }

    fn turn(&mut self, rpm: i64, seconds: i64) {
        for _ in 0..seconds * 100 {
            self.shaft(|it| {
                it.steps = (it.steps + rpm * 8192 / 6000).rem_euclid(LAP);
                it.steps_per_second = rpm as f64 * 8192.0 / 60.0;
            });
            self.cycle_after(10, None);
        }
        self.shaft(|it| it.steps_per_second = 0.0);
    }

    fn position(&self) -> Option<u64> {
        (self.values().valid == 1).then(|| self.values().steps)
    }

    fn position_after_cut(&mut self) -> Option<u64> {
        self.power_cycle();
        self.scale();
        self.position()
    }

    fn stop(&mut self) {
        self.bench.handler.stop(&mut self.bench.context);
    }

    fn has_logged(&self, words: &str) -> bool {
        self.bench.context.warnings.iter().any(|it| it.contains(words))
    }
}

#[test]
fn a_long_run_comes_back_after_a_rest_and_is_an_error_without_one() {
    let mut rig = Rig::geared(small(), 81);
    rig.turn(600, 24);
    rig.turn(0, 3);
    let position = rig.position();
    assert_eq!((rig.position_after_cut(), position.is_some()), (position, true));

    rig.turn(600, 24);
    assert_eq!(rig.position_after_cut(), None);
    assert!(rig.has_logged("the shaft was moving"));
    rig.turn(0, 30);
    rig.stop();
    assert_eq!(rig.position_after_cut(), None, "neither a rest nor a restart mends it");
}

#[test]
fn a_slow_shaft_keeps_its_position_through_a_cut() {
    let mut rig = Rig::geared(small(), 81);
    rig.turn(5, 1000);
    let position = rig.position();
    assert_eq!((rig.position_after_cut(), position.is_some()), (position, true));
}

#[test]
fn a_regular_stop_does_not_vouch_for_a_fast_shaft() {
    let mut rig = Rig::geared(small(), 81);
    rig.turn(600, 1);
    rig.stop();
    assert_eq!(rig.position_after_cut(), None);
}

fn lost(telegram: u16) -> Rig {
    let mut rig = Rig::geared(small(), telegram);
    rig.shaft(|it| it.steps = LAP / 2);
    assert_eq!(rig.position_after_cut(), None);
    assert!(rig.has_logged("has moved over a quarter"));
    rig
}

#[test]
fn only_a_preset_that_sets_mends_a_lost_position() {
    let mut rig = lost(81);
    assert_eq!(rig.set(65000, "0000 0007"), None);
    for g1_stw in [0x2000, 0x8000, 0, 0x1800, 0] {
        rig.control(g1_stw);
        assert_eq!((rig.signal(Signal::G1Xist2), rig.position()), (0x0001, None), "{g1_stw:x}");
    }
    rig.control(0x3000);
    assert_eq!(rig.control(0x3000), "0200 3000 0000 0007 0000 0007");
    assert_eq!(rig.position_after_cut(), Some(7));

    let mut rig = lost(87);
    rig.cycle("8000 0007");
    assert_eq!((rig.position(), rig.position_after_cut()), (Some(7), Some(7)));

    let mut rig = lost(81);
    rig.control(0);
    assert_eq!(rig.command(Command::Preset(7)), Ok(()), "although a PLC is in control");
    assert_eq!(rig.command(Command::Preset(8)), Err(Rejection::Controlled));
    assert_eq!(rig.position_after_cut(), Some(7));
}

#[test]
fn a_sensor_that_is_away_for_a_lap_of_the_shaft_loses_the_position() {
    for (rpm, millis, is_kept) in [(0, 9000, true), (600, 20, true), (600, 1600, false)] {
        let mut rig = Rig::geared(small(), 81);
        rig.turn(rpm, 1);
        let shaft = rig.hand.shaft.lock().unwrap().take();
        rig.cycle_after(millis, None);
        *rig.hand.shaft.lock().unwrap() = shaft;
        rig.cycle_after(1, None);
        assert_eq!(rig.position().is_some(), is_kept, "{rpm} rpm for {millis} ms");
    }
}

#[test]
fn a_module_that_is_pulled_and_plugged_is_as_one_that_restarts() {
    for (rpm, is_kept) in [(0, true), (600, false)] {
        let mut rig = Rig::geared(small(), 81);
        rig.turn(600, 5);
        rig.turn(rpm, 3);
        let position = rig.position().filter(|_| is_kept);
        rig.bench.context.cyclic = Box::new(crate::Loopback);
        rig.bench.handler.plugged(&mut rig.bench.context, &[]);
        rig.bench.context.cyclic = rig.bench.handler.cyclic_handler();
        rig.cycle_after(1, None);
        assert_eq!(rig.position(), position);
    }
}

#[test]
fn a_simulation_starts_over_without_an_error_and_moves_no_real_shaft() {
    let sensor = Some(Arc::new(Simulation::turning(81920.0)) as _);
    let mut rig = Rig::geared(Encoder { sensor, ..small() }, 81);
    (0..240).for_each(|_| _ = rig.cycle_after(10, None));
    rig.stop();
    assert!(rig.position_after_cut().is_some());

    let mut rig = Rig::geared(small(), 81);
    rig.shaft(|it| it.is_simulated = true);
    rig.power_cycle();
    rig.scale();
    rig.shaft(|it| it.steps = 3 * LAP);
    rig.cycle_after(1, None);
    rig.shaft(|it| (it.steps, it.is_simulated) = (8192, false));
    rig.cycle_after(1, None);
    assert_eq!(rig.position(), Some(1000));
}

#[test]
fn a_linear_scale_may_move_from_end_to_end_while_it_is_off() {
    let axis = Axis::Linear { step_nm: 1000, steps: 1_000_000 };
    let mut rig = Rig::of(Encoder { axis, ..small() }, 81);
    for steps in [3000, 990_000, 6000] {
        rig.shaft(|it| it.steps = steps);
        rig.power_cycle();
        rig.start_up(&[(0xBF00, &record(SCALED, 3000, 333_333, 3, 0.0))]);
        rig.rest();
        assert_eq!(rig.position(), Some(steps as u64 / 3));
        rig.bench.context.now += Duration::from_secs(60);
        rig.stop();
    }
}

#[test]
fn a_counter_keeps_its_position_for_as_long_as_it_counts_on() {
    let counting = Counting { range: 1 << 16, series: 7, gaps: 0 };
    for (after, reading, position) in [
        (counting, 3400, Some(500_008)),
        (counting, 0, None),
        (Counting { series: 8, ..counting }, 3392, None),
        (Counting { gaps: 1, ..counting }, 3392, None),
    ] {
        let status = Arc::new(CounterStatus::default());
        status.set(counting);
        let mut rig = Rig::of(Encoder::default(), 87);
        rig.hand.counter.set(status.clone()).unwrap();
        rig.cycle("0000 0000");
        rig.shaft(|it| it.steps = 200_000);
        rig.cycle("8007 a120");
        rig.stop();
        status.set(after);
        rig.shaft(|it| it.steps = reading);
        rig.power_cycle();
        rig.rest();
        assert_eq!(rig.position(), position, "{after:?}");
        assert_eq!(rig.has_logged("its counter has started anew"), position.is_none());
    }
}

#[test]
fn a_preset_for_another_sensor_is_no_position() {
    let mut rig = Rig::new(87);
    rig.cycle("8000 0007");
    let mut other = Rig::of(Encoder::default(), 87);
    other.bench.context.stored = rig.bench.context.stored;
    other.power_cycle();
    other.rest();
    assert_eq!((other.position(), other.has_logged("another sensor")), (None, true));
}

#[test]
fn a_position_from_before_the_marks_opens_with_its_laps() {
    // 20 laps and 1000 steps, and an offset of 7 for 100 units and a range of 300.
    let value = "000003e8 0000000000000fa0 00000000 01 00000000000000000000000000013c68 \
                 0000000000000001 000000000000000a 000000000000012c 0000000000000007";
    for (steps, position) in [(1500, Some((8150 + 7) % 300)), (3000, None)] {
        let mut rig = Rig::new(81);
        rig.bench.context.stored.insert("position".into(), bytes(value));
        rig.shaft(|it| it.steps = steps);
        rig.power_cycle();
        rig.start_up(&[(0xBF00, &record(SCALED, 100, 300, 3, 0.0))]);
        rig.rest();
        assert_eq!(rig.position(), position);
    }
}

#[test]
fn a_request_that_stands_through_a_stop_or_a_restart_presets_once() {
    for (telegram, request, rest) in
        [(81, "0400 1000", "0000 0000"), (87, "8000 0000", "0000 0000")]
    {
        let mut rig = Rig::new(telegram);
        rig.shaft(|it| it.steps = 100);
        rig.cycle(request);
        rig.shaft(|it| it.steps = 130);
        rig.rest();
        rig.cycle(request);
        assert_eq!(rig.position(), Some(30), "after a STOP");
        rig.power_cycle();
        rig.cycle(request);
        assert_eq!(rig.position(), Some(30), "after a restart");
        rig.cycle(rest);
        rig.cycle(request);
        assert_eq!(rig.position(), Some(0));
    }
}

#[test]
fn a_shift_that_cannot_be_stored_counts_once_when_it_is_repeated() {
    let mut rig = Rig::new(81);
    assert_eq!(rig.set(65000, "0000 0007"), None);
    rig.bench.context.is_disk_full = true;
    rig.control(0x1800);
    assert_eq!(rig.control(0x1800), "0208 8000 0000 0000 0000 1001");
    rig.bench.context.is_disk_full = false;
    rig.cycle_after(10_000, None);
    [0x8000, 0, 0x1800].into_iter().for_each(|g1_stw| _ = rig.control(g1_stw));
    assert_eq!(rig.control(0x1800), "0200 1000 0000 0007 0000 0000");
}

#[test]
fn a_sensor_that_comes_late_leaves_no_error_for_a_controller_that_comes_later() {
    for (seconds, entries) in [(2, 0), (9, 1)] {
        let mut rig = Rig::new(81);
        rig.hand.shaft.lock().unwrap().take();
        (0..seconds).for_each(|_| _ = rig.cycle_after(1000, None));
        assert_eq!((rig.signal(Signal::G1Zsw), rig.position()), (0x8000, None));
        rig.shaft(|it| it.steps = 5);
        rig.rest();
        assert_eq!(rig.control(0x2000), "0200 2000 0000 0005 0000 0005");
        assert_eq!(rig.summary().logbook.latest_first().len(), entries);
    }
}
