//! The position feedback state machine behind G1_STW and G1_ZSW.

use pnrt_protocol::model::Direction;

use super::{Encoder, EncoderValues, Signal, Telegram};
use crate::Cycle;

/// Bits of STW2_ENC.
pub mod stw2 {
    /// G1_STW counts only while this is set.
    pub const CONTROL_BY_PLC: u16 = 0x0400;
    /// The controller's sign-of-life.
    pub const SIGN_OF_LIFE: u16 = 0xF000;
}

/// Bits of ZSW2_ENC.
pub mod zsw2 {
    /// The encoder is ready to be controlled.
    pub const CONTROL_REQUESTED: u16 = 0x0200;
}

/// Bits of G1_STW. From bit 12 on, the same bit of G1_ZSW is the answer.
pub mod g1 {
    /// The command for reference mark search and measurement on the fly.
    pub const COMMAND: u16 = 0x0070;
    /// In G1_STW: the preset shifts the position rather than setting it.
    pub const PRESET_SHIFTS: u16 = 0x0800;
    /// In G1_ZSW: the acknowledgement was seen.
    pub const ACKNOWLEDGING: u16 = 0x0800;
    /// Set or shift the home position.
    pub const PRESET: u16 = 0x1000;
    /// The absolute position in G1_XIST2.
    pub const ABSOLUTE_POSITION: u16 = 0x2000;
    /// Park the sensor.
    pub const PARK: u16 = 0x4000;
    /// In G1_STW: acknowledge. In G1_ZSW: a sensor error, with its code in G1_XIST2.
    pub const ERROR: u16 = 0x8000;
}

const SENSOR_GROUP_ERROR: u16 = 0x0001;
const COMMAND_NOT_SUPPORTED: u16 = 0x0F01;

/// A state of the position feedback interface, numbered as in OPC 30143.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum State {
    #[default]
    NormalOperation = 0,
    ErrorAcknowledgement = 1,
    Error = 2,
    SetShiftHomePosition = 5,
    Parking = 8,
}

#[derive(Debug, Default)]
pub(crate) struct EncoderState {
    state: State,
    /// The sensor error that has not been acknowledged, or whose cause remains.
    error: Option<u16>,
    /// G1_STW of the cycle before, for edges.
    control: u16,
    offset: i64,
    sign_of_life: u16,
}

impl EncoderState {
    pub(crate) fn step(&mut self, encoder: &Encoder, telegram: &Telegram, cycle: Cycle<'_>) {
        let word =
            |signal| telegram.read(Direction::Output, cycle.output, signal).unwrap_or(0) as u16;
        let stw2 = word(Signal::Stw2Enc);
        let control = if stw2 & stw2::CONTROL_BY_PLC != 0 { word(Signal::G1Stw) } else { 0 };
        let shaft = encoder.sensor.as_ref().and_then(|sensor| sensor.shaft(cycle.now));
        self.advance(control, shaft.map(|shaft| shaft.steps));
        self.sign_of_life = match stw2 & stw2::SIGN_OF_LIFE {
            0 => 0,
            _ => self.sign_of_life % 15 + 1,
        };

        let shaft = shaft.filter(|_| self.state != State::Parking);
        let (position, rpm) = shaft.map_or((0, 0.0), |shaft| {
            let position = shaft.steps.wrapping_add(self.offset).rem_euclid(encoder.range() as i64);
            let rpm = shaft.steps_per_second * 60.0 / f64::from(encoder.steps_per_revolution);
            (position as u64, rpm)
        });
        let status = self.status();
        telegram.write(Direction::Input, cycle.input, |signal| match signal {
            Signal::Zsw2Enc => (zsw2::CONTROL_REQUESTED | self.sign_of_life << 12).into(),
            Signal::G1Zsw => status.into(),
            Signal::G1Xist1 | Signal::G1Xist3 => position,
            Signal::G1Xist2 => match self.error {
                Some(code) => code.into(),
                None if status & g1::ABSOLUTE_POSITION != 0 => position,
                None => 0,
            },
            // The casts saturate, and then keep the two's complement.
            Signal::NistA => rpm.round() as i16 as u64,
            Signal::NistB => rpm.round() as i32 as u64,
            Signal::Stw2Enc | Signal::G1Stw => 0,
        });
        let values = EncoderValues {
            position: position as f64 * encoder.resolution(),
            velocity: rpm,
            offset: self.offset.rem_euclid(encoder.range() as i64) as u64,
            state: self.state as u32,
            valid: shaft.is_some().into(),
        };
        cycle.values.copy_from_slice(bytemuck::cast_slice(&[values]));
    }

    fn advance(&mut self, control: u16, steps: Option<i64>) {
        let rising = control & !self.control;
        self.control = control;
        let cause = match steps {
            None => Some(SENSOR_GROUP_ERROR),
            Some(_) => (control & g1::COMMAND != 0).then_some(COMMAND_NOT_SUPPORTED),
        };
        let acknowledging = match self.state {
            State::ErrorAcknowledgement => control & g1::ERROR != 0,
            State::Error => rising & g1::ERROR != 0,
            _ => false,
        };
        self.error = if acknowledging { cause } else { self.error.or(cause) };
        self.state = if control & g1::PARK != 0 {
            self.error = None;
            State::Parking
        } else if acknowledging {
            State::ErrorAcknowledgement
        } else if self.error.is_some() {
            State::Error
        } else if rising & g1::PRESET != 0 {
            // The preset value (PNU 65000) is 0, so a shift changes nothing.
            if let (0, Some(steps)) = (control & g1::PRESET_SHIFTS, steps) {
                self.offset = steps.wrapping_neg();
            }
            State::SetShiftHomePosition
        } else if self.state == State::SetShiftHomePosition && control & g1::PRESET != 0 {
            State::SetShiftHomePosition
        } else {
            State::NormalOperation
        };
    }

    fn status(&self) -> u16 {
        let absolute = self.control & g1::ABSOLUTE_POSITION;
        let error = if self.error.is_some() { g1::ERROR } else { 0 };
        match self.state {
            State::NormalOperation => absolute,
            State::SetShiftHomePosition => absolute | g1::PRESET,
            State::Error => error,
            State::ErrorAcknowledgement => error | g1::ACKNOWLEDGING,
            State::Parking => g1::PARK,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use super::*;
    use crate::simulation::TurningShaft;

    /// An encoder of 1000 steps and 4 revolutions that moves one step each millisecond.
    struct Rig(Encoder, EncoderState, &'static Telegram);

    impl Rig {
        fn new(telegram: u16, steps_per_second: f64) -> Self {
            let sensor = Some(Arc::new(TurningShaft { steps_per_second }) as _);
            let encoder = Encoder { steps_per_revolution: 1000, revolutions: 4, sensor };
            Self(encoder, EncoderState::default(), Telegram::find(telegram).unwrap())
        }

        fn cycle(&mut self, millis: u64, output: Option<[u8; 4]>) -> (String, EncoderValues) {
            let mut input = vec![0; self.2.submodule().input.length()];
            let mut values = [0; 4];
            let now = Duration::from_millis(millis) + Duration::from_micros(1);
            let (output_valid, output) = (output.is_some(), &output.unwrap_or_default());
            let cycle = Cycle {
                now,
                function: &Default::default(),
                output,
                output_valid,
                input: &mut input,
                values: &mut values,
                notify: &mut |_| true,
            };
            self.1.step(&self.0, self.2, cycle);
            let words: Vec<_> =
                input.chunks(2).map(|w| format!("{:02x}{:02x}", w[0], w[1])).collect();
            (words.join(" "), bytemuck::cast(values))
        }

        fn controlled(&mut self, millis: u64, g1_stw: u16) -> String {
            let [high, low] = g1_stw.to_be_bytes();
            self.cycle(millis, Some([0x04, 0, high, low])).0
        }
    }

    #[test]
    fn the_position_wraps_at_the_measuring_range() {
        let (input, values) = Rig::new(81, 1000.0).cycle(4250, None);
        assert_eq!(input, "0200 0000 0000 00fa 0000 0000");
        assert_eq!(
            values,
            EncoderValues { position: 90.0, velocity: 60.0, offset: 0, state: 0, valid: 1 }
        );
    }

    #[test]
    fn each_telegram_has_its_layout() {
        let input = |telegram| Rig::new(telegram, -1000.0).controlled(0, 0x2000);
        assert_eq!(input(82), "0200 2000 0000 0f9f 0000 0f9f ffc4");
        assert_eq!(input(83), "0200 2000 0000 0f9f 0000 0f9f ffff ffc4");
        assert_eq!(input(84), "0200 2000 0000 0000 0000 0f9f 0000 0f9f ffff ffc4");
    }

    #[test]
    fn the_control_word_counts_only_under_control_by_plc() {
        let (input, _) = Rig::new(81, 1000.0).cycle(1, Some([0, 0, 0x40, 0]));
        assert_eq!(input, "0200 0000 0000 0001 0000 0000");
    }

    #[test]
    fn a_preset_acts_once_on_the_rising_edge() {
        let mut rig = Rig::new(81, 1000.0);
        assert_eq!(rig.controlled(100, 0x1000), "0200 1000 0000 0000 0000 0000");
        assert_eq!(rig.controlled(105, 0x1000), "0200 1000 0000 0005 0000 0000");
        assert_eq!(rig.controlled(106, 0x2000), "0200 2000 0000 0006 0000 0006");
        assert_eq!(rig.cycle(107, None).1.offset, 3900);
    }

    #[test]
    fn an_error_stays_until_it_is_acknowledged_without_its_cause() {
        let mut rig = Rig::new(81, 0.0);
        assert_eq!(rig.controlled(0, 0x0070), "0200 8000 0000 0000 0000 0f01");
        assert_eq!(rig.controlled(1, 0x8070), "0200 8800 0000 0000 0000 0f01");
        assert_eq!(rig.controlled(2, 0x0000), "0200 8000 0000 0000 0000 0f01");
        assert_eq!(rig.controlled(3, 0x8000), "0200 0800 0000 0000 0000 0000");
        assert_eq!(rig.controlled(4, 0x0000), "0200 0000 0000 0000 0000 0000");
    }

    #[test]
    fn a_missing_sensor_is_an_error_unless_parked() {
        let mut rig = Rig::new(81, 0.0);
        rig.0.sensor = None;
        let (input, values) = rig.cycle(0, None);
        assert_eq!((input.as_str(), values.valid), ("0200 8000 0000 0000 0000 0001", 0));
        assert_eq!(rig.controlled(1, 0x4000), "0200 4000 0000 0000 0000 0000");
    }

    #[test]
    fn the_sign_of_life_skips_zero() {
        let mut rig = Rig::new(81, 0.0);
        let digits: String =
            (0..17).map(|_| rig.cycle(0, Some([0x10, 0, 0, 0])).0.remove(0)).collect();
        assert_eq!(digits, "123456789abcdef12");
    }
}
