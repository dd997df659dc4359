//! A sensor whose signals an application writes.

use super::*;
use crate::encoder::signals::{MARK, PROBES, STEPS};

impl Rig {
    /// The steps per second after a cycle with these signals.
    fn written(&mut self, millis: u64, signals: &[(usize, i64)]) -> f64 {
        self.hand.written.lock().unwrap().extend(signals.iter().copied());
        self.cycle_after(millis, None);
        (self.values().velocity / 60.0 * 8192.0).round()
    }
}

#[test]
fn a_speed_that_nobody_writes_is_measured_across_the_wrap() {
    let mut rig = Rig::of(Encoder::default(), 81);
    assert_eq!(rig.written(100, &[(STEPS, (1 << 25) - 10)]), 0.0);
    assert_eq!(rig.written(250, &[(STEPS, 15)]), 100.0);
    assert_eq!(rig.written(1, &[(STEPS, 16)]), 100.0);
}

#[test]
fn a_speed_that_nobody_writes_is_right_at_several_laps_in_its_window() {
    let mut rig = Rig::of(Encoder::default(), 81);
    let speeds = (1..=11).map(|cycle| rig.written(10, &[(STEPS, (cycle << 23) % (1 << 25))]));
    assert_eq!(Vec::from_iter(speeds)[10], f64::from(100 << 23));
}

#[test]
fn a_written_edge_latches_the_steps_of_its_cycle() {
    let mut rig = Rig::of(Encoder::default(), 81);
    Latch::ALL.into_iter().for_each(|it| rig.command(Command::StartLatch(it)).unwrap());
    // A level that is high from the first is no edge, and neither is its fall.
    for (steps, probe, mark) in [(13, 1, 0), (14, 1, 0), (15, 0, 1), (16, 1, 1), (17, 1, 1)] {
        rig.written(1, &[(STEPS, steps), (PROBES + 1, probe), (MARK, mark)]);
    }
    assert_eq!(rig.values().latched, [15, 0, 16]);
}
