//! What a channel of any kind does in one cycle. Nothing that is not finite gets into its state.

use std::time::Duration;

use super::signal::Level;
use super::status::{Condition, is_bad};
use super::{
    Cause, Causes, ChannelGroup, ChannelValues, Mode, Parameters, Policy, Profile, Settings,
};
use crate::source::Faults;

/// The part of the span by which a value has to come back from a limit.
const HYSTERESIS: f64 = 0.005;

/// What a channel remembers.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Memory {
    history: FailureHistory,
    /// That of an output's simulation, which must leave nothing behind.
    simulated_history: Option<FailureHistory>,
    /// An input's damped value and its time, while the signal is valid.
    damped: Option<(f64, Duration)>,
    /// Of the cycle before.
    causes: Causes,
}

/// What the substitute policies go by.
#[derive(Clone, Copy, Debug, Default)]
struct FailureHistory {
    last_valid: Option<f64>,
    /// When an output failed.
    failed_at: Option<Duration>,
}

impl FailureHistory {
    /// What the policy puts in place of a failed value, if anything.
    fn substitute(&self, parameters: &Parameters) -> Option<(f64, Condition)> {
        match parameters.policy {
            Policy::SubstituteValue => Some((parameters.substitute_value, Condition::Substitute)),
            Policy::LastValidValue => Some(self.last_valid(parameters)),
            Policy::ActualValue => None,
        }
    }

    fn last_valid(&self, parameters: &Parameters) -> (f64, Condition) {
        match self.last_valid {
            Some(value) => (value, Condition::LastValid),
            None => (parameters.substitute_value, Condition::Initial),
        }
    }
}

/// A channel in one cycle.
pub(super) struct Channel<'a> {
    pub group: &'a ChannelGroup,
    pub settings: &'a Settings,
    pub memory: &'a mut Memory,
    pub now: Duration,
    pub faults: Faults,
}

impl Channel<'_> {
    /// From the signal at the terminal to the value and status for the controller.
    pub fn input(mut self, signal: Option<f64>) -> ChannelValues {
        let Settings { parameters, operation, scale, .. } = self.settings;
        let signal = signal.filter(|signal| signal.is_finite());
        let measured = signal.map(|signal| self.settings.value(signal));
        let level = signal.map(|signal| scale.level(signal));
        let is_dead = level == Some(Level::Underflow) && parameters.signal_type.has_live_zero();
        self.faults.wire_break |= is_dead && self.faults == Faults::default();
        let (mut causes, has_fault) = self.check();

        let (value_type, codes) = (self.group.value_type, self.group.value_type.range());
        let failed = |condition, code: &f64| {
            let actual = measured.unwrap_or(self.memory.history.last_valid(parameters).0);
            Err((if value_type.is_integer() { *code } else { value_type.fit(actual) }, condition))
        };
        let result = match measured.zip(level).filter(|_| !has_fault) {
            None => failed(Condition::Fault, codes.end()),
            Some((_, Level::Overflow)) => failed(Condition::OutOfRange, codes.end()),
            Some((_, Level::Underflow)) => failed(Condition::OutOfRange, codes.start()),
            Some((value, Level::Beyond)) => Ok((value, Condition::Beyond)),
            Some((value, Level::Nominal)) => Ok((value, Condition::Good)),
        };
        let is_checked = parameters.range_check && !has_fault;
        causes.add(Cause::Overflow, is_checked && level == Some(Level::Overflow));
        causes.add(Cause::Underflow, is_checked && level == Some(Level::Underflow));

        let (mut value, mut condition) = match result {
            Ok((value, condition)) => (self.damp(value), condition),
            Err(actual) => {
                self.memory.damped = None;
                self.memory.history.substitute(parameters).unwrap_or(actual)
            }
        };
        let (mut is_usable, mut simulated) = (result.is_ok(), None);
        match operation.mode {
            Mode::Auto if operation.simulation => {
                (value, simulated) =
                    (operation.simulation_value, Some(operation.simulation_status));
                is_usable = !is_bad(operation.simulation_status);
            }
            Mode::Auto => causes.add(Cause::Failed, !is_usable && causes.is_empty()),
            Mode::Manual => {
                (value, condition, is_usable) = (operation.manual_value, Condition::Manual, true);
            }
            Mode::OutOfService => ((value, condition), is_usable) = (self.rest(&mut causes), false),
        }
        // A limit has the error type of an overflow or underflow, and so gives way to one.
        if is_usable && !causes.has(Cause::Overflow) && !causes.has(Cause::Underflow) {
            self.watch_limits(value, &mut causes);
        }
        let condition = match condition {
            Condition::Good if causes.has(Cause::HighLimit) => Condition::AboveLimit,
            Condition::Good if causes.has(Cause::LowLimit) => Condition::BelowLimit,
            other => other,
        };
        let status = simulated.unwrap_or(condition.status(self.group.profile));
        self.finish(value, status, signal.unwrap_or(f64::NAN), causes)
    }

    /// From the controller's value and status byte, if its data are valid, to the terminal.
    /// One that `is_unwritable` is bad, but takes no substitute: that could not be written either.
    pub fn output(self, received: Option<(f64, Option<u8>)>, is_unwritable: bool) -> ChannelValues {
        let Settings { parameters, operation, scale, .. } = self.settings;
        let (profile, (mut causes, has_fault)) = (self.group.profile, self.check());
        let mut history = self.memory.history;
        let (mut value, mut condition) = self.follow(&mut history, received, has_fault);
        self.memory.history = history;
        if operation.simulation {
            let simulated = (operation.simulation_value, Some(operation.simulation_status));
            history = self.memory.simulated_history.unwrap_or(history);
            (value, condition) = self.follow(&mut history, Some(simulated), has_fault);
        }
        self.memory.simulated_history = operation.simulation.then_some(history);
        // Before its first data an output has not failed: it waits for its controller.
        let has_failed = condition != Condition::Good && history.last_valid.is_some();
        match operation.mode {
            Mode::Auto => causes.add(Cause::Failed, has_failed && causes.is_empty()),
            Mode::Manual => (value, condition) = (operation.manual_value, Condition::Manual),
            Mode::OutOfService => (value, condition) = self.rest(&mut causes),
        }
        causes.add(Cause::Unwritable, is_unwritable);
        if has_fault && operation.mode != Mode::OutOfService || is_unwritable {
            condition = Condition::Fault;
        }
        let status = match condition {
            Condition::Good if operation.simulation => operation.simulation_status,
            _ => condition.status(profile),
        };
        let signal = scale.signal(if parameters.inversion { 1.0 - value } else { value });
        self.finish(value, status, signal, causes)
    }

    /// What an output makes of a value and its status byte.
    fn follow(
        &self,
        history: &mut FailureHistory,
        received: Option<(f64, Option<u8>)>,
        has_fault: bool,
    ) -> (f64, Condition) {
        let parameters = &self.settings.parameters;
        let received = received.filter(|(value, _)| value.is_finite());
        let status = received.and_then(|(_, status)| status);
        let is_asked = matches!((self.group.profile, status), (Profile::Pa(mode), Some(status))
            if mode.initiates_fail_safe(status));
        let is_valid = !has_fault && !is_asked && !status.is_some_and(is_bad);
        if let Some((value, _)) = received.filter(|_| is_valid) {
            *history = FailureHistory { last_valid: Some(value), failed_at: None };
            return (value, Condition::Good);
        }
        let since = self.now.saturating_sub(*history.failed_at.get_or_insert(self.now));
        let waits = !is_asked && since.as_secs_f32() < parameters.substitute_time;
        let actual = received.map(|(value, _)| (value, Condition::Fault));
        match (history.last_valid.filter(|_| waits), history.substitute(parameters)) {
            (_, None) => actual.unwrap_or_else(|| history.last_valid(parameters)),
            (Some(value), _) => (value, Condition::LastValid),
            (None, Some(substitute)) => substitute,
        }
    }

    /// The faults that are to be reported, and whether any makes the value bad. All do, but a wire
    /// break that is not checked for cannot be told from a low signal.
    fn check(&self) -> (Causes, bool) {
        let (faults, parameters) = (self.faults, &self.settings.parameters);
        let mut causes = Causes::default();
        causes.add(Cause::WireBreak, faults.wire_break && parameters.wire_check);
        causes.add(Cause::ShortCircuit, faults.short_circuit && parameters.short_circuit_check);
        causes.add(Cause::Supply, faults.supply && parameters.supply_check);
        causes.add(Cause::Load, faults.load && parameters.load_check);
        (causes, !causes.is_empty() || faults.short_circuit || faults.supply || faults.load)
    }

    /// A first-order lag, which starts at the first valid value.
    fn damp(&mut self, mut value: f64) -> f64 {
        let damping = f64::from(self.settings.parameters.damping);
        if let Some((before, then)) = self.memory.damped.filter(|_| damping > 0.0) {
            let passed = self.now.saturating_sub(then).as_secs_f64();
            value += (before - value) * (-passed / damping).exp();
        }
        self.memory.damped = Some((value, self.now));
        *self.memory.history.last_valid.insert(self.group.value_type.fit(value))
    }

    /// Out of service, a channel has its substitute value and nothing to report.
    fn rest(&self, causes: &mut Causes) -> (f64, Condition) {
        *causes = Causes::default();
        (self.settings.parameters.substitute_value, Condition::OutOfService)
    }

    fn watch_limits(&self, value: f64, causes: &mut Causes) {
        let Settings { parameters, scale, .. } = self.settings;
        let slack = |cause| f64::from(self.memory.causes.has(cause)) * HYSTERESIS * scale.span();
        causes.add(Cause::HighLimit, value > parameters.high_limit - slack(Cause::HighLimit));
        causes.add(Cause::LowLimit, value < parameters.low_limit + slack(Cause::LowLimit));
    }

    /// Marks what an operator has forced.
    fn finish(self, value: f64, mut status: u8, signal: f64, mut causes: Causes) -> ChannelValues {
        let operation = &self.settings.operation;
        let is_simulated = operation.simulation && operation.mode == Mode::Auto;
        if let (true, Profile::Pa(mode)) = (is_simulated, self.group.profile) {
            status = mode.simulated(status, self.group.value_type.is_analog());
        }
        causes.add(Cause::Simulation, is_simulated);
        causes.add(Cause::Manual, operation.mode == Mode::Manual);
        causes.add(Cause::OutOfService, operation.mode == Mode::OutOfService);
        self.memory.causes = causes;
        ChannelValues {
            process_value: value,
            signal_value: signal,
            signal_readback: f64::NAN,
            status: status.into(),
            causes,
        }
    }
}
