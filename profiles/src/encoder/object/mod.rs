//! The encoder object: the acyclic handler of an encoder.

mod diagnosis;
mod persistence;
mod pnu;
mod records;
mod requests;
mod stored;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::SystemTime;

use diagnosis::ActiveFaults;
pub use diagnosis::Reason;
use persistence::{Persistence, StoreReason};
use pnrt_protocol::device::{RecordAccess, Refusal};
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::Plugged;
use pnrt_protocol::wire::status::Error;
use records::StartUp;
pub(super) use records::declared_records;

use super::count::{Count, StoreNeed};
use super::cyclic::{Cyclic, CyclicEvent, Tuning};
use super::position::{Position, Preset, PresetOffset, Retained};
use super::{
    ACCESS_POINT_IDENT, Condition, Conditions, Encoder, Entry, Latch, Logbook, Parameters, Scaling,
    Telegram,
};
use crate::{AcyclicHandler, AcyclicQueues, CyclicHandler, ModuleContext, ModuleEvent};

/// The events that can wait for the acyclic thread: those of a fault that comes and goes in each
/// cycle of a millisecond, for two seconds.
const EVENTS: usize = 2048;

/// What a client can have an encoder do.
pub enum Command {
    /// Makes a change of the parameters whole or not at all, and saves it unless the result is
    /// dynamic. The change says whether the parameters that it is given could take all of it.
    Configure(Box<dyn Fn(&mut Parameters) -> bool + Send>),
    /// Makes this the preset value, and sets the position to it once the offset is stored.
    Preset(i64),
    /// Has a latch take the position at the next reference mark, or the probe's next deflection.
    StartLatch(Latch),
    /// Clears the logbook and the fault buffer. What is still present is entered again.
    DeleteLogbook,
}

/// What other threads see of an encoder.
#[derive(Clone, Debug)]
pub struct Summary {
    /// Those in effect.
    pub parameters: Parameters,
    /// The faults and warnings so far.
    pub logbook: Arc<Logbook>,
}

/// What has happened to an encoder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Event {
    /// A latch has been started or ended, or has taken a position.
    Latch { latch: Latch, is_active: bool, position: u64 },
    /// A fault or warning has come or gone.
    Diagnosis(Condition, Reason),
    /// An entry of the logbook is new or modified.
    Logbook(Entry),
}

/// Why a command has changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// A value is out of range, or does not fit the others.
    Invalid,
    /// Parameter control forbids it.
    Protected,
    /// The position would jump under a PLC that is in control.
    Controlled,
    /// The sensor is parked or has failed.
    NoPosition,
    /// The state directory does not take it.
    NotStored,
}

/// The [`AcyclicHandler`] of an encoder.
#[derive(Debug)]
pub(super) struct EncoderObject {
    queues: AcyclicQueues<Cyclic, CyclicEvent>,
    encoder: Arc<Encoder>,
    /// Those in effect, and those to start with. Both have been checked.
    parameters: Parameters,
    saved: Parameters,
    /// What PNU 972 is to activate.
    staged: Option<Scaling>,
    /// As of the latest word from the cyclic handler, which has done so many jobs.
    retained: Retained,
    jobs: u32,
    /// Whether the controller has applied a preset that is not confirmed yet.
    is_preset_open: bool,
    logbook: Arc<Logbook>,
    faults: ActiveFaults,
    persistence: Persistence,
    start_up: StartUp,
    /// The response that each connection has yet to read.
    responses: VecDeque<(ArId, Vec<u8>)>,
    access_point: Option<Plugged>,
    telegram: Option<&'static Telegram>,
    telegram_subslot: Option<u16>,
}

impl EncoderObject {
    pub(super) fn new(encoder: Arc<Encoder>) -> Self {
        let parameters = Parameters::new(&encoder);
        Self {
            queues: AcyclicQueues::default(),
            encoder,
            parameters,
            saved: parameters,
            staged: None,
            retained: Retained::default(),
            jobs: 0,
            is_preset_open: false,
            logbook: Arc::default(),
            faults: ActiveFaults::default(),
            persistence: Persistence::default(),
            start_up: StartUp::default(),
            responses: VecDeque::new(),
            access_point: None,
            telegram: None,
            telegram_subslot: None,
        }
    }

    fn configure(
        &mut self,
        context: &mut dyn ModuleContext,
        change: impl Fn(&mut Parameters) -> bool,
    ) -> Result<(), Rejection> {
        let (before, mut wanted, mut saved) = (self.parameters, self.parameters, self.saved);
        if !change(&mut wanted) {
            return Err(Rejection::Invalid);
        }
        // Only what the client passes is saved, and the scaling if it makes no sense without that.
        if !change(&mut saved) || saved.check(&self.encoder).is_err() {
            saved = Parameters { scaling: before.scaling, shifts: before.shifts, ..self.saved };
            change(&mut saved);
        }
        if wanted == before {
            return Ok(());
        } else if !before.is_writable(true) {
            return Err(Rejection::Protected);
        }
        self.adopt(context, wanted, true)?;
        match wanted.is_dynamic {
            true => Ok(()),
            false => {
                self.save(context, saved).inspect_err(|_| _ = self.adopt(context, before, false))
            }
        }
    }

    fn preset(&mut self, context: &mut dyn ModuleContext, value: i64) -> Result<(), Rejection> {
        if value < 0 || !self.parameters.allows_preset(self.encoder.axis, value) {
            return Err(Rejection::Invalid);
        } else if !self.parameters.is_writable(true) {
            return Err(Rejection::Protected);
        }
        let parameters = Parameters { preset: value, ..self.parameters };
        let (tuning, may_jump) =
            (Tuning::new(&self.encoder, parameters), self.encoder.allows_jumps);
        let check = move |cyclic: &Cyclic| match cyclic {
            // A PLC whose position is lost has none that could jump.
            Cyclic { is_controlled: true, position, .. }
                if !may_jump && position.loss().is_none() =>
            {
                Err(Rejection::Controlled)
            }
            Cyclic { is_measuring: false, .. } => Err(Rejection::NoPosition),
            Cyclic { position, .. } => Ok((
                position.offset_for(Preset::Set, value).ok_or(Rejection::Invalid)?,
                position.loss(),
            )),
        };
        let (preset_offset, loss) =
            self.in_cycle(context, move |cyclic| check(cyclic)).ok_or(Rejection::NoPosition)??;
        self.save_offset(context, preset_offset, loss)?;
        let applied = self.in_cycle(context, move |cyclic| {
            if check(cyclic)?.1 != loss {
                return Err(Rejection::NoPosition);
            }
            cyclic.tune(tuning);
            cyclic.position.set_offset(preset_offset);
            Ok(())
        });
        // If a PLC has taken control meanwhile, this stores the old offset again.
        self.store_due(context, StoreReason::Tick);
        applied.ok_or(Rejection::NoPosition)??;
        self.parameters = parameters;
        Ok(())
    }

    fn take_event(
        &mut self,
        context: &mut dyn ModuleContext,
        time: SystemTime,
        event: CyclicEvent,
    ) {
        match event {
            CyclicEvent::Conditions(present) => self.take_conditions(context, time, present),
            CyclicEvent::Lost(loss) => {
                context.warn(&format!(
                    "the encoder's position is lost, because {}; preset it",
                    loss.text()
                ));
            }
            CyclicEvent::Acknowledged => {
                self.log(context, time, |logbook| logbook.acknowledge(time))
            }
            CyclicEvent::Latch { latch, is_active, position } => {
                context
                    .raise(time, ModuleEvent::Encoder(Event::Latch { latch, is_active, position }));
            }
            CyclicEvent::Preset { value, offset, jobs } => {
                self.is_preset_open = !self.encoder.is_incremental;
                if jobs == self.jobs {
                    let scale = self.parameters.scale(self.encoder.axis);
                    self.parameters.preset = value;
                    self.retained.preset_offset = Some(PresetOffset { scale, offset });
                }
            }
            CyclicEvent::Returned => {
                self.telegram_subslot.into_iter().for_each(|it| context.return_of_submodule(it))
            }
            CyclicEvent::Tick { count, loss, need, is_awaited } => {
                self.retained.count =
                    Count { steps: count.map(i128::from_be_bytes), loss, ..self.retained.count };
                self.persistence.need = need;
                self.age_diagnosis(context);
                self.store_due(
                    context,
                    if is_awaited { StoreReason::AwaitedPreset } else { StoreReason::Tick },
                );
                self.confirm_preset(context);
            }
        }
    }

    /// Has the cyclic handler do `work`, and learns its position. That outdates the presets whose
    /// events are still under way, which may be of another scale.
    pub(super) fn in_cycle<T: Send + Sync + 'static>(
        &mut self,
        context: &mut dyn ModuleContext,
        mut work: impl FnMut(&mut Cyclic) -> T + Send + 'static,
    ) -> Option<T> {
        let jobs = self.jobs.wrapping_add(1);
        let (result, retained) = self.queues.in_cycle(context, move |cyclic| {
            cyclic.jobs = jobs;
            (work(cyclic), cyclic.position.retained())
        })?;
        (self.retained, self.jobs) = (retained, jobs);
        Some(result)
    }

    /// Puts `wanted` into effect. It `is_foreign` unless it is from the controller that owns the encoder.
    fn adopt(
        &mut self,
        context: &mut dyn ModuleContext,
        wanted: Parameters,
        is_foreign: bool,
    ) -> Result<(), Rejection> {
        wanted.check(&self.encoder).map_err(|_| Rejection::Invalid)?;
        if wanted == self.parameters {
            return Ok(());
        }
        let jumps = self.parameters.jumps_to(&wanted, self.encoder.axis);
        let is_guarded = is_foreign && jumps && !self.encoder.allows_jumps;
        let tuning = Tuning::new(&self.encoder, wanted);
        let result = self.in_cycle(context, move |cyclic| {
            let is_free = !(is_guarded && cyclic.is_controlled);
            is_free.then(|| cyclic.tune(tuning)).ok_or(Rejection::Controlled)
        });
        result.transpose()?;
        self.staged.take_if(|_| wanted.scaling != self.parameters.scaling);
        self.parameters = wanted;
        // Nobody must rely on laps that a restart would forget.
        if self.retained.count.has_laps != self.persistence.stored.count.has_laps {
            self.persistence.need = StoreNeed::Loss;
            self.store_due(context, StoreReason::Tick);
        }
        self.diagnose(context);
        Ok(())
    }
}

impl AcyclicHandler for EncoderObject {
    fn restore(&mut self, key: &str, value: &[u8]) -> Option<()> {
        self.restore_value(key, value).ok()
    }

    fn restore_outdated(&mut self, key: &str) {
        if key == stored::POSITION && !self.encoder.is_incremental {
            self.distrust_position();
        }
    }

    fn cyclic_handler(&mut self) -> Box<dyn CyclicHandler> {
        let tuning = Tuning::new(&self.encoder, self.parameters);
        let mut cyclic = Cyclic::new(
            self.encoder.clone(),
            self.queues.connect(EVENTS),
            tuning,
            self.retained,
            self.persistence.stored.count,
            self.jobs,
        );
        cyclic.has_memory_error = self.persistence.has_failed;
        Box::new(cyclic)
    }

    fn summary(&self) -> Option<crate::Summary> {
        let summary = Summary { parameters: self.parameters, logbook: self.logbook.clone() };
        Some(crate::Summary::Encoder(Arc::new(summary)))
    }

    fn command(&mut self, context: &mut dyn ModuleContext, command: crate::Command) {
        let crate::Command::Encoder(command, reply) = command else { return };
        _ = reply.send(match command {
            Command::Configure(change) => self.configure(context, change),
            Command::Preset(value) => self.preset(context, value),
            Command::StartLatch(latch) => self
                .in_cycle(context, move |cyclic| cyclic.latches.start(latch))
                .ok_or(Rejection::NoPosition),
            Command::DeleteLogbook => self.delete_logbook(context),
        });
    }

    fn plugged(&mut self, context: &mut dyn ModuleContext, submodules: &[Plugged]) {
        let access_point = submodules.iter().find(|it| it.submodule.ident == ACCESS_POINT_IDENT);
        self.access_point = access_point.or(submodules.first()).cloned();
        let telegram = |it: &Plugged| Telegram::of(&it.submodule);
        let before = std::mem::replace(&mut self.telegram, submodules.iter().find_map(telegram));
        self.telegram_subslot =
            submodules.iter().find(|it| telegram(it).is_some()).map(|it| it.address.subslot);
        if before.is_some() && self.telegram.is_none() {
            let time = context.time();
            self.take_conditions(context, time, Conditions::NONE);
            self.withdraw_diagnosis(context);
            self.store_due(context, StoreReason::Last);
        }
        self.repeat_diagnosis(context);
    }

    fn take_events(&mut self, context: &mut dyn ModuleContext) -> bool {
        let events = self.queues.take_events(context);
        events.iter().for_each(|&(time, event)| self.take_event(context, time, event));
        !events.is_empty()
    }

    fn read_record(
        &mut self,
        _: &mut dyn ModuleContext,
        access: RecordAccess,
    ) -> Option<Result<Vec<u8>, Error>> {
        self.take_response(access).or_else(|| self.read_start_up(access).map(Ok))
    }

    fn write_record(
        &mut self,
        context: &mut dyn ModuleContext,
        access: RecordAccess,
        data: &[u8],
    ) -> Option<Result<(), Refusal>> {
        self.take_request(context, access, data)
            .or_else(|| self.write_start_up(context, access, data))
    }

    fn parameterized(
        &mut self,
        context: &mut dyn ModuleContext,
        subslot: u16,
        written: &BTreeSet<u16>,
    ) {
        if self.access_point.as_ref().is_some_and(|it| it.address.subslot == subslot) {
            self.finish_start_up(context, written);
        }
    }

    fn reset(&mut self, context: &mut dyn ModuleContext) {
        let (axis, factory) = (self.encoder.axis, Parameters::new(&self.encoder));
        _ = self.adopt(context, factory, false);
        let encoder = self.encoder.clone();
        self.retained = Retained::default();
        self.in_cycle(context, move |cyclic| {
            cyclic.position = Position::new(
                &encoder,
                Retained::default(),
                Count::default(),
                factory.scale(axis),
                true,
            );
            cyclic.has_memory_error = false;
        });
        let time = context.time();
        self.log(context, time, Logbook::clear);
        (self.saved, self.staged, self.start_up) = (factory, None, StartUp::default());
        self.persistence = Persistence::erased(context.now());
    }

    fn stop(&mut self, context: &mut dyn ModuleContext) {
        self.store_due(context, StoreReason::Last);
    }
}
