//! One cycle of an encoder: from the sensor and the controller's words to the telegram.

mod orders;
mod report;
mod tuning;

use std::sync::Arc;
use std::time::Duration;

use orders::Orders;
use pnrt_protocol::model::Direction;
use report::Outbox;
pub use report::{EncoderValues, Notice};
pub(super) use tuning::Tuning;

use super::interface::Interface;
use super::latches::Latches;
use super::position::{Home, Kept, Place, Position, Preset};
use super::sign_of_life::SignOfLife;
use super::velocity::Motion;
use super::words::when;
use super::{Condition, Conditions, Encoder, Signal, State, Telegram, function, g1, stw2, zsw2};
use crate::source::Shaft;
use crate::{Behaviour, Cycle, Function};

/// For longer than so many seconds, the present speed says nothing of how far the sensor has moved.
const FORESIGHT: f64 = 1.0;

/// The cyclic half of an encoder.
#[derive(Debug)]
pub(super) struct Cyclic {
    encoder: Arc<Encoder>,
    tuning: Tuning,
    pub position: Position,
    motion: Motion,
    interface: Interface,
    pub latches: Latches,
    sign_of_life: SignOfLife,
    outbox: Outbox,
    /// The orders of the latest cycle, and when the sensor last answered.
    orders: Orders,
    read_at: Duration,
    /// Whether the preset that the telegram still triggers has been applied.
    has_preset: bool,
    has_preset_failed: bool,
    /// Whether the latest preset has yet to be stored. Until then it is not confirmed.
    is_storing: bool,
    pub has_memory_error: bool,
    /// Whether a PLC has a say in the latest cycle, and whether that has a position.
    pub is_controlled: bool,
    pub is_valid: bool,
    /// How many jobs the equipment has had done.
    pub jobs: u32,
}

impl Cyclic {
    pub fn new(encoder: Arc<Encoder>, tuning: Tuning, kept: Kept, jobs: u32) -> Self {
        let physical = (!encoder.is_incremental).then(|| encoder.axis.range());
        Self {
            position: Position::new(physical, kept, tuning.scale, tuning.presets_counter()),
            encoder,
            tuning,
            motion: Motion::default(),
            interface: Interface::default(),
            latches: Latches::default(),
            sign_of_life: SignOfLife::default(),
            outbox: Outbox::default(),
            orders: Orders::default(),
            read_at: Duration::ZERO,
            has_preset: false,
            has_preset_failed: false,
            is_storing: false,
            has_memory_error: false,
            is_controlled: false,
            is_valid: false,
            jobs,
        }
    }

    pub fn tune(&mut self, tuning: Tuning) {
        let form = |tuning: &Tuning| (tuning.scale, tuning.presets_counter());
        if form(&tuning) != form(&self.tuning) {
            self.position.rescale(tuning.scale, tuning.presets_counter());
        }
        self.tuning = tuning;
    }

    /// Forgets errors and searches. A request that is still held does not act again.
    pub fn restart(&mut self) {
        self.interface.restart();
        (self.sign_of_life, self.has_preset_failed) = (SignOfLife::default(), false);
        self.position.load_counter();
    }

    /// Reads the sensor, and latches what has passed since the last time.
    fn measure(&mut self, now: Duration, notify: &mut impl FnMut(Notice) -> bool) -> Option<Shaft> {
        let sensor = self.encoder.sensor.as_deref()?;
        let Some(shaft) = sensor.shaft(now) else {
            self.motion = Motion::default();
            return None;
        };
        let since = std::mem::replace(&mut self.read_at, now);
        let elapsed = now.saturating_sub(since).as_secs_f64();
        let expected = if elapsed <= FORESIGHT { shaft.steps_per_second * elapsed } else { 0.0 };
        let moved = self.position.follow(shaft.steps, expected as i64);
        self.motion.follow(shaft.steps_per_second, elapsed, self.tuning.parameters.damping);
        if self.is_valid {
            let edge = |trigger| {
                let place = self.position.place_of(sensor.edge(trigger, since, now)?, moved);
                Some((place.absolute, self.tuning.xist1(&self.encoder, place)))
            };
            self.latches.scan(&mut self.interface.search, edge, notify);
        }
        Some(shaft)
    }

    /// Says whether the preset has been applied.
    fn preset(&mut self, preset: Preset, value: i64) -> bool {
        self.has_preset_failed = !self.position.preset(preset, value);
        if !self.has_preset_failed {
            self.tuning.parameters.preset = value;
            let (offset, jobs) = (self.position.offset(), self.jobs);
            self.outbox.preset = Some(Notice::Preset { value, offset, jobs });
            if !self.is_storing && !self.encoder.is_incremental {
                self.is_storing = true;
                self.outbox.hasten_pulse();
            }
        }
        !self.has_preset_failed
    }

    /// Confirms the preset that has led to `home`, unless another has followed it.
    pub fn confirm(&mut self, home: Option<Home>) {
        self.is_storing &= self.position.kept().home != home;
    }

    /// Does what the controller asks for, and gives the faults and warnings that are present.
    fn obey(
        &mut self,
        telegram: &Telegram,
        cycle: &Cycle<'_>,
        shaft: Option<&Shaft>,
    ) -> Conditions {
        let parameters = &self.tuning.parameters;
        let orders = Orders::read(telegram, if cycle.output_valid { cycle.output } else { &[] });
        let before = std::mem::replace(&mut self.orders, orders);
        let has_a_say = orders.stw2 & stw2::CONTROL_BY_PLC != 0
            || !parameters.has(function::VERSION_4)
            || !telegram.has_interface();
        self.is_controlled = cycle.output_valid && has_a_say;
        let control = when(self.is_controlled, orders.g1_stw);
        if cycle.output_valid {
            let patience = self.encoder.sign_of_life;
            self.sign_of_life.step(orders.stw2 >> 12, cycle.now, patience, parameters.tolerance);
        } else {
            self.sign_of_life = SignOfLife::default();
        }

        let is_parked = control & g1::PARK != 0;
        let conditions = match shaft {
            _ if is_parked => Conditions::NONE,
            Some(shaft) => shaft.conditions,
            None => Conditions::NONE.with(Condition::POSITION_ERROR, true),
        }
        .with(Condition::SIGN_OF_LIFE, self.sign_of_life.is_lost())
        .with(Condition::MEMORY_ERROR, self.has_memory_error && !is_parked);
        self.is_valid = !is_parked && conditions & Conditions::OF_POSITION == Conditions::NONE;

        let fault = conditions.iter().next().and_then(Condition::sensor_error);
        let (is_class_4, value) = (parameters.has(function::CLASS_4), parameters.preset);
        if orders.stw2 & !before.stw2 & stw2::ACKNOWLEDGE != 0 {
            (self.outbox.is_acknowledged, self.has_preset_failed) = (true, false);
        }
        if !telegram.has_interface() {
            self.interface = Interface::default();
        } else if let Some(preset) = self.interface.advance(control, fault, is_class_4) {
            self.interface.has_preset = self.preset(preset, value);
        }
        self.has_preset = match (before.preset, orders.preset) {
            (_, None) => false,
            (None, Some(value)) => self.is_valid && self.preset(Preset::Set, value as i64),
            _ => self.has_preset,
        };
        conditions
            .with(Condition::PRESET_OUT_OF_RANGE, self.has_preset_failed)
            .with(Condition::NOT_SUPPORTED, self.interface.has_refused())
    }

    /// Fills the telegram and the decoded values.
    fn show(
        &self,
        telegram: &Telegram,
        cycle: Cycle<'_>,
        shaft: Option<&Shaft>,
        present: Conditions,
    ) {
        let (Tuning { parameters, nist, factors, .. }, interface) = (&self.tuning, &self.interface);
        let (has_interface, has_fault) = (telegram.has_interface(), present.faults() != 0);
        let probes = shaft.map_or([false; 2], |shaft| shaft.probes);
        let (status, place, motion) = match interface.status() & !when(self.is_storing, g1::PRESET)
        {
            status if status & g1::PARK != 0 => (status, Place::default(), Motion::default()),
            status => {
                let probes = when(probes[0], g1::PROBE) | when(probes[1], g1::PROBE << 1);
                (status | probes, self.position.place(), self.motion)
            }
        };
        let zsw2 = when(self.has_preset && !self.is_storing, zsw2::PRESET_DONE)
            | when(self.is_valid && !has_interface, zsw2::VALID)
            | when(has_fault, zsw2::FAULT)
            | when(present.warnings() != 0, zsw2::WARNING)
            | when(parameters.has(function::VERSION_4), zsw2::CONTROL_REQUESTED)
            | self.sign_of_life.ours() << 12;
        telegram.write(Direction::Input, cycle.input, |signal| match signal {
            Signal::Zsw2Enc => zsw2.into(),
            Signal::G1Zsw => status.into(),
            Signal::G1Xist1 if has_interface => self.tuning.xist1(&self.encoder, place).into(),
            Signal::G1Xist2 => {
                interface.xist2((place.absolute as u32) << parameters.shifts[1]).into()
            }
            Signal::NistA => nist[0].apply(motion.fixed()) as u64,
            Signal::NistB => nist[1].apply(motion.fixed()) as u64,
            _ => place.absolute,
        });
        let status = status | when(has_fault && !has_interface, g1::ERROR);
        let values = EncoderValues {
            position: place.absolute as f64 * factors[0],
            velocity: motion.speed * factors[1],
            steps: place.absolute,
            offset: self.position.offset(),
            latched: self.latches.positions,
            acceleration: (motion.acceleration * factors[2]) as f32,
            temperature: shaft.and_then(|shaft| shaft.temperature).unwrap_or(f32::NAN),
            state: State::of(status, interface.search.is_measuring) as u32,
            valid: self.is_valid.into(),
            latching: self.latches.active(&interface.search).into(),
        };
        cycle.values.copy_from_slice(bytemuck::cast_slice(&[values]));
    }
}

impl Behaviour for Cyclic {
    fn step(&mut self, cycle: Cycle<'_>) {
        let Function::Encoder(_, telegram) = cycle.function else { return };
        let shaft = self.measure(cycle.now, &mut |it| (cycle.notify)(crate::Notice::Encoder(it)));
        let present = self.obey(telegram, &cycle, shaft.as_ref());
        let notify = &mut |notice| (cycle.notify)(crate::Notice::Encoder(notice));
        self.latches.settle(&self.interface.search, notify);
        let is_waiting = self.is_storing && (self.has_preset || self.interface.has_preset);
        self.outbox.send(cycle.now, present, self.position.kept().count, is_waiting, notify);
        self.show(telegram, cycle, shaft.as_ref(), present);
    }
}
