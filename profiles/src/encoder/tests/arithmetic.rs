//! The arithmetic against a plain model in big integers, on random encoders and ways.

use fastrand::Rng;
use num_bigint::BigInt;

use super::*;

fn big(value: impl Into<BigInt>) -> BigInt {
    value.into()
}

fn modulo(value: BigInt, by: u64) -> BigInt {
    (value % by + by) % by
}

/// From 1 to `most`, with each order of magnitude as likely as another.
fn any(rng: &mut Rng, most: u64) -> u64 {
    let limit = (most >> rng.u32(0..=most.ilog2())).max(1);
    if rng.u8(..8) == 0 { limit } else { rng.u64(1..=limit) }
}

/// An encoder with its scaling. A physical step is `times / by` measuring steps.
#[derive(Debug)]
struct Model {
    axis: Axis,
    sign: i8,
    units: u64,
    times: u64,
    by: u64,
    range: u64,
}

impl Model {
    fn random(rng: &mut Rng) -> Self {
        loop {
            let physical = any(rng, u32::MAX.into());
            let (axis, units, times, by) = if rng.bool() {
                let revolutions = any(rng, (MAX_RANGE / physical).min(u32::MAX.into())) as u32;
                let units = any(rng, physical);
                (
                    Axis::Rotary { steps_per_revolution: physical as u32, revolutions },
                    units,
                    units,
                    physical,
                )
            } else {
                let units = physical - 1 + any(rng, (1 << 32) - physical);
                (
                    Axis::Linear { step_nm: physical as u32, steps: any(rng, MAX_RANGE) },
                    units,
                    physical,
                    units,
                )
            };
            let most = u64::try_from(big(axis.range()) * times / by).unwrap();
            if most > 0 {
                let sign = if rng.bool() { 1 } else { -1 };
                return Self { axis, sign, units, times, by, range: any(rng, most) };
            }
        }
    }

    fn record(&self, unit: u8, reference: f32) -> Vec<u8> {
        record(SCALED | u8::from(self.sign < 0), self.units, self.range, unit, reference)
    }

    fn rig(&self, telegram: u16) -> Rig {
        Rig::of(Encoder { axis: self.axis, ..Encoder::default() }, telegram)
    }

    fn steps(&self, count: &BigInt) -> BigInt {
        let product = count * self.sign * self.times;
        (&product - modulo(product.clone(), self.by)) / self.by
    }
}

#[test]
fn the_position_is_exact_across_wraps_presets_and_restarts() {
    let mut rng = Rng::with_seed(30143);
    for _ in 0..400 {
        let (model, telegram) = (Model::random(&mut rng), if rng.bool() { 81 } else { 84 });
        let (mut rig, physical, range) = (model.rig(telegram), model.axis.range(), model.range);
        rig.start_up(&[(0xBF00, &model.record(3, 0.0))]);
        let (mut count, mut offset) = (big(rng.u64(..physical)), big(0));
        // What G1_XIST1 has more than the steps; `None` where it starts from the position.
        let mut bias = None;
        let forward = rng.bool();
        // A linear scale has ends, until it is seen to wrap.
        let mut has_ends = model.axis.is_linear();
        for turn in 0..60 {
            let (value, action) = (rng.u64(..range) as i64, rng.u8(..12));
            // Switched off, the sensor may move a quarter of its range; running, nearly half.
            let most = (physical - 1) / if action == 0 { 4 } else { 2 };
            let way = big(rng.u64(0..=most)) * if forward == (rng.u8(..5) > 0) { 1 } else { -1 };
            count += if turn == 0 || action == 0 && has_ends { big(0) } else { way };
            has_ends &= count == modulo(count.clone(), physical);
            let reading = modulo(count.clone(), physical).try_into().unwrap();
            rig.shaft(|shaft| shaft.steps = reading);
            let control = match action {
                0 if turn > 0 => {
                    rig.power_cycle();
                    rig.cycle_after(1, None);
                    rig.start_up(&[(0xBF00, &model.record(3, 0.0))]);
                    bias = None;
                    0
                }
                1 => {
                    assert_eq!(rig.set(65002, &format!("{value:016x}")), None);
                    (offset, bias) = (value - model.steps(&count), None);
                    g1::PRESET
                }
                2 if turn > 0 => {
                    assert_eq!(rig.set(65002, &format!("{:016x}", -value)), None);
                    (offset, bias) = (offset - value, bias.map(|bias| bias - value));
                    g1::PRESET | g1::PRESET_SHIFTS
                }
                _ => 0,
            };
            rig.control(control);
            rig.cycle_after(60_000, Some(&bytes("0400 2000")));

            let steps = model.steps(&count);
            let position = modulo(&steps + &offset, range);
            let counter = &steps + &*bias.get_or_insert(&position - &steps);
            let (signal, expected) = match telegram {
                81 => (Signal::G1Xist1, modulo(counter, 1 << 32)),
                _ => (Signal::G1Xist3, position.clone()),
            };
            assert_eq!(big(rig.signal(signal)), expected, "{model:?} in turn {turn}");
            assert_eq!(big(rig.signal(Signal::G1Xist2)), modulo(position, 1 << 32), "{model:?}");
        }
    }
}

#[test]
fn the_velocity_is_the_nearest_integer_in_each_unit() {
    let mut rng = Rng::with_seed(3162);
    let mut unsaturated = [0; 5];
    for _ in 0..2000 {
        let (model, unit, is_narrow) = (Model::random(&mut rng), rng.u8(..5), rng.bool());
        let (telegram, signal, bits) =
            if is_narrow { (82, Signal::NistA, 16) } else { (83, Signal::NistB, 32) };
        // Both are exact in floating point: so many 512ths, and so many 65536ths.
        let reference = any(&mut rng, 1 << 24) as i32 * if rng.bool() { 1 } else { -1 };
        let speed = any(&mut rng, 1 << 52) as i64 * if rng.bool() { 1 } else { -1 };
        let mut rig = model.rig(telegram);
        rig.start_up(&[(0xBF00, &model.record(unit, reference as f32 / 512.0))]);
        rig.shaft(|shaft| shaft.steps_per_second = speed as f64 / 65536.0);
        rig.control(0);

        let (rpm, per) = match model.axis {
            Axis::Rotary { steps_per_revolution, .. } => (big(60), big(steps_per_revolution)),
            Axis::Linear { step_nm, .. } => (big(step_nm), big(1_000_000)),
        };
        let (times, by) = match unit {
            0..3 => (big(model.times), big(model.by) * 10u32.pow(unit.into())),
            3 => (rpm, per),
            _ => (rpm * 512 * (1u32 << (bits - 2)), per * reference),
        };
        let (exact, by): (BigInt, BigInt) = (times * speed * model.sign, by * 65536);
        // The division cuts towards zero, so what is left of twice the value tells a half.
        let nearest: BigInt = &exact * 2 / &by - &exact / &by;
        let limit = 1i64 << (bits - 1);
        let expected = nearest.clone().clamp(big(-limit), big(limit - 1));
        unsaturated[usize::from(unit)] += u32::from(expected == nearest && nearest != big(0));
        assert_eq!(
            big(rig.signal(signal)),
            modulo(expected, 1 << bits),
            "{model:?} {unit} {speed}"
        );
    }
    assert!(unsaturated.iter().all(|&cases| cases > 50), "{unsaturated:?}");
}

#[test]
fn a_stall_loses_no_lap_of_a_singleturn_sensor() {
    let axis = Axis::Rotary { steps_per_revolution: 1000, revolutions: 1 };
    let mut rig = Rig::of(Encoder { axis, ..small() }, 81);
    rig.shaft(|shaft| shaft.steps_per_second = 50_000.0);
    rig.control(0);
    rig.shaft(|shaft| shaft.steps = 10_123 % 1000);
    rig.cycle_after(200, None);
    assert_eq!(rig.signal(Signal::G1Xist1), 10_123);
}
