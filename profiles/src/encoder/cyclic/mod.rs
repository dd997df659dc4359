//! One cycle of an encoder: from the sensor and the controller's words to the telegram.

mod control_words;
mod report;
mod sensor;
mod tuning;

use std::sync::Arc;
use std::time::Duration;

use control_words::{ControlWords, Request};
use pnrt_protocol::model::Direction;
pub(super) use report::CyclicEvent;
pub use report::EncoderValues;
use report::Outbox;
use sensor::SensorInput;
pub(super) use tuning::Tuning;

use super::count::Count;
use super::interface::Interface;
use super::latches::Latches;
use super::position::{Position, Preset, PresetOffset, Retained, Steps};
use super::signals::STEPS;
use super::velocity::Motion;
use super::words::when;
use super::{
    Condition, Conditions, Encoder, Signal, State, TELEGRAMS, Telegram, function, g1, stw2, zsw2,
};
use crate::profidrive::SignOfLife;
use crate::source::Shaft;
use crate::{Cycle, CyclicHandler, CyclicQueues};

/// A sensor may take so long after the start for its first reading. Until then only the telegram
/// shows the error, unless a controller runs.
const START_UP: Duration = Duration::from_secs(5);

/// The cyclic handler of an encoder.
#[derive(Debug)]
pub(super) struct Cyclic {
    encoder: Arc<Encoder>,
    queues: CyclicQueues<Self, CyclicEvent>,
    /// That of the latest cycle.
    telegram: &'static Telegram,
    sensor: SensorInput,
    tuning: Tuning,
    pub position: Position,
    motion: Motion,
    interface: Interface,
    pub latches: Latches,
    sign_of_life: SignOfLife,
    pub outbox: Outbox,
    /// The orders of the latest cycle, and when the sensor last answered.
    control_words: ControlWords,
    read_at: Duration,
    request: Request,
    /// Whether the preset that the telegram still triggers has been applied.
    has_preset: bool,
    has_preset_failed: bool,
    /// Whether the latest preset has yet to be stored. Until then it is not confirmed.
    is_storing: bool,
    pub has_memory_error: bool,
    /// Whether a PLC has a say in the latest cycle, and whether the sensor works in that.
    pub is_controlled: bool,
    pub is_measuring: bool,
    /// Whether only the IOPS can tell that there is no position.
    has_bad_input: bool,
    /// How many jobs the acyclic handler has had done.
    pub jobs: u32,
}

impl Cyclic {
    pub fn new(
        encoder: Arc<Encoder>,
        queues: CyclicQueues<Self, CyclicEvent>,
        tuning: Tuning,
        retained: Retained,
        stored: Count,
        jobs: u32,
    ) -> Self {
        Self {
            position: Position::new(
                &encoder,
                retained,
                stored,
                tuning.scale,
                tuning.presets_counter(),
            ),
            encoder,
            queues,
            telegram: &TELEGRAMS[0],
            sensor: SensorInput::default(),
            tuning,
            motion: Motion::default(),
            interface: Interface::default(),
            latches: Latches::default(),
            sign_of_life: SignOfLife::default(),
            outbox: Outbox::default(),
            control_words: ControlWords::default(),
            read_at: Duration::ZERO,
            request: if retained.preset_offset.is_some() {
                Request::Unknown
            } else {
                Request::None
            },
            has_preset: false,
            has_preset_failed: false,
            is_storing: false,
            has_memory_error: false,
            is_controlled: false,
            is_measuring: false,
            has_bad_input: false,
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
    fn measure(&mut self, cycle: &Cycle<'_>) -> Option<Shaft> {
        let Cycle { now, written, .. } = *cycle;
        let (shaft, counter) =
            (self.sensor.read(&self.encoder, written, now), written.counter(STEPS));
        // No simulation stands in for a counter that has yet to be read.
        let Some(shaft) = shaft.filter(|it| !it.is_simulated || counter.is_none()) else {
            (self.motion, self.position.follower.is_interrupted) = (Motion::default(), true);
            return None;
        };
        let since = std::mem::replace(&mut self.read_at, now);
        let elapsed = now.saturating_sub(since).as_secs_f64();
        let moved = self.position.follow(&shaft, counter.and_then(|it| it.get()), now, elapsed);
        self.motion.follow(shaft.steps_per_second, elapsed, self.tuning.parameters.damping);
        if self.is_valid() {
            let edge = |trigger| {
                let steps = self.sensor.edge(&self.encoder, written, trigger, [since, now])?;
                let steps = self.position.steps_of(steps, moved);
                Some((steps.absolute, self.tuning.xist1(&self.encoder, steps)))
            };
            self.latches.scan(&mut self.interface.search, edge, &mut self.queues.sender(cycle));
        }
        Some(shaft)
    }

    fn is_valid(&self) -> bool {
        self.is_measuring && self.position.loss().is_none()
    }

    /// Applies a request unless it has had its turn, and says whether it has been applied.
    fn preset(&mut self, wanted @ (preset, value): (Preset, i64)) -> bool {
        if let Some(is_applied) = self.request.outcome(wanted) {
            return is_applied;
        }
        self.has_preset_failed = !self.position.preset(preset, value);
        if !self.has_preset_failed {
            self.tuning.parameters.preset = value;
            let (offset, jobs) = (self.position.offset(), self.jobs);
            self.outbox.preset = Some(CyclicEvent::Preset { value, offset, jobs });
            if !self.is_storing && !self.encoder.is_incremental {
                self.is_storing = true;
                self.outbox.hasten_tick();
            }
        }
        self.request = Request::Held { wanted, is_applied: !self.has_preset_failed };
        !self.has_preset_failed
    }

    /// Takes back a shift that cannot be stored and so gets no answer, since it will be repeated.
    pub fn undo_shift(&mut self) {
        if let Request::Held { wanted: wanted @ (Preset::Shift, value), .. } = self.request
            && self.is_storing
            && self.interface.has_preset
        {
            self.position.preset(Preset::Shift, -value);
            self.request = Request::Held { wanted, is_applied: false };
            self.interface.has_preset = false;
        }
    }

    /// Confirms the preset that has led to `preset_offset`, unless another has followed it.
    pub fn confirm(&mut self, preset_offset: Option<PresetOffset>) {
        self.is_storing &= self.position.retained().preset_offset != preset_offset;
    }

    /// Does what the controller asks for, and gives the faults and warnings that are present.
    fn follow_controller(
        &mut self,
        telegram: &Telegram,
        cycle: &Cycle<'_>,
        shaft: Option<&Shaft>,
    ) -> Conditions {
        let parameters = &self.tuning.parameters;
        let words =
            ControlWords::read(telegram, if cycle.output_valid { cycle.output } else { &[] });
        let before = std::mem::replace(&mut self.control_words, words);
        let has_a_say = words.stw2 & stw2::CONTROL_BY_PLC != 0
            || !parameters.has(function::VERSION_4)
            || !telegram.has_interface();
        self.is_controlled = cycle.output_valid && has_a_say;
        let control = when(self.is_controlled, words.g1_stw);
        if cycle.output_valid {
            let timeout = self.encoder.sign_of_life;
            self.sign_of_life.step(words.stw2 >> 12, cycle.now, timeout, parameters.tolerance);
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
        self.is_measuring = !is_parked && conditions & Conditions::OF_POSITION == Conditions::NONE;

        let is_class_4 = parameters.has(function::CLASS_4);
        if words.stw2 & !before.stw2 & stw2::ACKNOWLEDGE != 0 {
            (self.outbox.is_acknowledged, self.has_preset_failed) = (true, false);
        }
        let wanted = match (control & g1::PRESET != 0, control & g1::PRESET_SHIFTS != 0) {
            (true, true) => Some((Preset::Shift, parameters.preset)),
            (true, false) => Some((Preset::Set, parameters.preset)),
            (false, _) => words.preset.map(|value| (Preset::Set, value as i64)),
        };
        // The one thing that G1_STW can do under a position error is to mend it.
        if let Some(wanted @ (Preset::Set, _)) = wanted
            && self.position.loss().is_some()
            && control & !before.g1_stw & g1::PRESET != 0
            && is_class_4
            && conditions.faults() == 0
            && self.is_measuring
            && self.request.outcome(wanted).is_none()
            && self.preset(wanted)
        {
            self.interface.forget_position_error();
        }
        let is_lost = !is_parked && self.position.loss().is_some();
        let conditions = conditions.with(Condition::POSITION_ERROR, is_lost);
        let fault = conditions.iter().next().and_then(Condition::sensor_error);
        if !telegram.has_interface() {
            self.interface = Interface::default();
        } else if self.interface.advance(control, fault, is_class_4, cycle.output_valid) {
            self.interface.has_preset = wanted.is_some_and(|wanted| self.preset(wanted));
        }
        self.has_preset = match (before.preset, words.preset.and(wanted)) {
            (_, None) => false,
            (None, Some(wanted)) => self.is_measuring && self.preset(wanted),
            _ => self.has_preset,
        };
        self.request = match (wanted, self.request) {
            (None, _) if cycle.output_valid && words.g1_stw & g1::PRESET == 0 => Request::None,
            (Some(wanted), Request::None | Request::Unknown) => {
                Request::Held { wanted, is_applied: false }
            }
            (_, request) => request,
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
        let (status, steps, motion) = match interface.status() & !when(self.is_storing, g1::PRESET)
        {
            status if status & g1::PARK != 0 => (status, Steps::default(), Motion::default()),
            status => {
                let probes = when(probes[0], g1::PROBE) | when(probes[1], g1::PROBE << 1);
                (status | probes, self.position.steps_now(), self.motion)
            }
        };
        let zsw2 = when(self.has_preset && !self.is_storing, zsw2::PRESET_DONE)
            | when(self.is_valid() && !has_interface, zsw2::VALID)
            | when(has_fault, zsw2::FAULT)
            | when(present.warnings() != 0, zsw2::WARNING)
            | when(parameters.has(function::VERSION_4), zsw2::CONTROL_REQUESTED)
            | self.sign_of_life.ours() << 12;
        telegram.write(Direction::Input, cycle.input, |signal| match signal {
            Signal::Zsw2Enc => zsw2.into(),
            Signal::G1Zsw => status.into(),
            Signal::G1Xist1 if has_interface => self.tuning.xist1(&self.encoder, steps).into(),
            Signal::G1Xist2 => {
                interface.xist2((steps.absolute as u32) << parameters.shifts[1]).into()
            }
            Signal::NistA => nist[0].apply(motion.fixed()) as u64,
            Signal::NistB => nist[1].apply(motion.fixed()) as u64,
            _ => steps.absolute,
        });
        let status = status | when(has_fault && !has_interface, g1::ERROR);
        let values = EncoderValues {
            position: steps.absolute as f64 * factors[0],
            velocity: motion.speed * factors[1],
            steps: steps.absolute,
            offset: self.position.offset(),
            latched: self.latches.positions,
            acceleration: (motion.acceleration * factors[2]) as f32,
            temperature: shaft.and_then(|shaft| shaft.temperature).unwrap_or(f32::NAN),
            state: State::of(status, interface.search.is_measuring) as u32,
            valid: self.is_valid().into(),
            latching: self.latches.active(&interface.search).into(),
        };
        cycle.values.copy_from_slice(bytemuck::cast_slice(&[values]));
    }
}

impl CyclicHandler for Cyclic {
    fn step(&mut self, cycle: Cycle<'_>) {
        if u32::from(self.telegram.number) != cycle.submodule.ident {
            let Some(plugged) = Telegram::of(cycle.submodule) else { return };
            self.telegram = plugged;
        }
        let (telegram, shaft) = (self.telegram, self.measure(&cycle));
        let present = self.follow_controller(telegram, &cycle, shaft.as_ref());
        let has_bad_input = !telegram.has_status() && !self.is_valid();
        let mut notify = self.queues.sender(&cycle);
        self.latches.settle(&self.interface.search, &mut notify);
        let is_waiting = self.is_storing && (self.has_preset || self.interface.has_preset);
        let is_starting = !self.position.follower.has_read() && cycle.now < START_UP;
        let excused =
            Conditions::NONE.with(Condition::POSITION_ERROR, is_starting && !cycle.output_valid);
        self.outbox.has_returned |=
            std::mem::replace(&mut self.has_bad_input, has_bad_input) && !has_bad_input;
        self.outbox.send(
            cycle.now,
            present - (excused - self.outbox.told),
            self.position.loss(),
            &self.position.follower,
            is_waiting,
            &mut notify,
        );
        drop(notify);
        self.show(telegram, cycle, shaft.as_ref(), present);
    }

    fn run_job(&mut self) {
        if let Some(job) = self.queues.next_job() {
            job.run(self);
        }
    }

    fn has_good_input(&self) -> bool {
        !self.has_bad_input
    }
}
