//! The threads that take outputs to their backends, and leave them at their substitute values.

use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use pnrt_process_image::SpawnError;
use serde::{Deserialize, Serialize};

use crate::linux_io::poller::RETRY;
use crate::linux_io::shutdown::{self, Shutdown, ShutdownGuard};
use crate::linux_io::{Backend, Binding, HardwareError, OpenBackend, Result, SubstituteError};
use crate::{Cyclic, Driver, Error};

/// How often an output is written that does not change, in case its device has been reset.
const REFRESH: Duration = Duration::from_secs(1);
/// A signal handler wakes no thread, so each looks this often for the end.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);

/// The outputs of devices at work. They wait for no other thread to get their substitute values:
/// when this is dropped, and when the process ends by `exit` or by a signal that it can catch.
#[derive(Debug, Default)]
pub struct Outputs(Arc<Shutdown>);

impl Outputs {
    /// Starts the threads for the outputs among a device's `bindings`, and tells `cyclic` of the counters.
    pub fn add(&self, bindings: &[Binding], cyclic: &mut Cyclic) -> std::result::Result<(), Error> {
        let mut threads = BTreeMap::<_, Vec<_>>::new();
        for binding in bindings {
            if let Backend::Counter(counter) = &binding.backend {
                cyclic.set_counter(binding.signals[0], &counter.status);
            }
            let signal = &cyclic.catalog().signals[binding.signals[0]];
            if signal.is_output {
                let output = Output::new(signal.to_string(), binding, cyclic);
                threads.entry((binding.backend.device(), binding.poll)).or_default().push(output);
            }
        }
        for (((name, _), poll), outputs) in threads {
            shutdown::install_handlers();
            let worker = DeviceOutputs { outputs, guard: ShutdownGuard::new(&self.0) };
            let thread = thread::Builder::new().name(format!("{name}-out"));
            thread.spawn(move || worker.run(poll)).map_err(SpawnError::from)?;
        }
        Ok(())
    }
}

impl Drop for Outputs {
    fn drop(&mut self) {
        if !self.0.begin_and_wait() {
            tracing::error!(
                "an output may keep its last value, since its device hangs; check that"
            );
        }
    }
}

/// Those of one chip or converter. They take their substitute values when this is dropped, by a
/// panic too.
struct DeviceOutputs {
    outputs: Vec<Output>,
    guard: ShutdownGuard,
}

impl DeviceOutputs {
    fn run(mut self, poll: Duration) {
        shutdown::block_signals();
        let mut due = Instant::now();
        while !self.guard.has_begun() {
            let now = Instant::now();
            if due <= now {
                self.outputs.iter_mut().for_each(Output::poll);
                due = (due + poll).max(now + poll / 2);
            }
            thread::sleep(due.saturating_duration_since(Instant::now()).min(LONGEST_SLEEP));
        }
    }
}

impl Drop for DeviceOutputs {
    fn drop(&mut self) {
        // After a start that has failed, the hardware may be another process's.
        let driven = self.outputs.iter_mut().filter(|it| it.attempt.is_some());
        let failures = driven.filter_map(|Output { name, backend, driver, .. }| {
            let source = write_last(&mut **backend, driver.substitute.value()).err()?;
            Some(SubstituteError { output: name.clone(), source })
        });
        // All are written first, since the log may wait.
        Vec::from_iter(failures).iter().for_each(|failure| tracing::error!("{failure}"));
    }
}

struct Output {
    name: String,
    backend: Box<dyn OpenBackend>,
    driver: Driver,
    attempt: Option<Attempt>,
}

/// The latest write.
#[derive(Clone, Copy)]
struct Attempt {
    wanted: f64,
    /// `None` if it has failed.
    driven: Option<f64>,
    again_at: Instant,
}

impl Output {
    fn new(name: String, binding: &Binding, cyclic: &mut Cyclic) -> Self {
        let mut driver = cyclic.driver(binding.signals[0], binding.timeout);
        Self {
            name,
            backend: binding.backend.open_output(driver.substitute.value()),
            driver,
            attempt: None,
        }
    }

    fn poll(&mut self) {
        let Some(wanted) = self.driver.wanted() else { return };
        let holds =
            |it: &Attempt| it.wanted.total_cmp(&wanted).is_eq() && Instant::now() < it.again_at;
        let attempt = self.attempt.filter(holds).unwrap_or_else(|| self.write(wanted));
        self.driver.report(attempt.driven);
    }

    fn write(&mut self, wanted: f64) -> Attempt {
        let result = match wanted.is_finite() {
            true => self.backend.write(wanted),
            false => (self.backend.write(self.driver.substitute.value()))
                .and(Err(HardwareError::NotANumber)),
        };
        match (&result, self.attempt.is_some_and(|it| it.driven.is_none())) {
            (Err(why), false) => tracing::warn!("{} has failed: {why}", self.name),
            (Ok(_), true) => tracing::info!("{} works again", self.name),
            _ => {}
        }
        let again_at = Instant::now() + if result.is_ok() { REFRESH } else { RETRY };
        *self.attempt.insert(Attempt { wanted, driven: result.ok(), again_at })
    }
}

/// The second try opens the backend anew.
fn write_last(backend: &mut dyn OpenBackend, substitute: f64) -> Result<()> {
    backend.write(substitute).or_else(|_| backend.write(substitute)).map(drop)
}

/// All that another process needs to give an output its substitute value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Substitution {
    /// Of the signal, for messages.
    pub name: String,
    /// Where it goes.
    #[serde(rename = "end")] // as earlier releases have recorded it
    pub backend: Backend,
    /// In the signal's unit.
    pub value: f64,
}

/// Writes them all, each device's on a thread of its own, and says what has gone wrong.
pub fn substitute(all: &[Substitution]) -> Vec<SubstituteError> {
    let (mut devices, (sender, results)) = (BTreeMap::<_, Vec<_>>::new(), mpsc::channel());
    for (index, it) in all.iter().enumerate() {
        devices.entry(it.backend.device()).or_default().push((index, it.clone()));
    }
    for outputs in devices.into_values() {
        let sender = sender.clone();
        _ = thread::Builder::new().spawn(move || {
            for (index, Substitution { backend, value, .. }) in outputs {
                _ = sender.send((index, write_last(&mut *backend.open_output(value), value)));
            }
        });
    }
    drop(sender);
    let mut outcomes = Vec::from_iter(all.iter().map(|_| Err(HardwareError::Hangs)));
    while let Ok((index, result)) = results.recv_timeout(shutdown::TIMEOUT) {
        outcomes[index] = result;
    }
    let failure = |(it, outcome): (&Substitution, Result<()>)| {
        Some(SubstituteError { output: it.name.clone(), source: outcome.err()? })
    };
    all.iter().zip(outcomes).filter_map(failure).collect()
}
