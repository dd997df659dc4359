//! The threads that carry values from backends to inputs.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Acquire;
use std::time::{Duration, Instant};

use crate::{Error, GOOD, Kind, RawWriter, Signals, WriterOptions};
use pnrt_process_image::Worker;
use pnrt_protocol::model::Number;

use crate::linux_io::{Binding, HardwareError, OpenBackend, Result};

/// How soon a backend that has failed is tried again.
pub(crate) const RETRY: Duration = Duration::from_millis(250);

/// Claims the inputs among `bindings`, and starts their threads.
pub fn start(bindings: &[Binding], signals: &Signals) -> std::result::Result<Vec<Worker>, Error> {
    let mut threads = BTreeMap::<_, Vec<_>>::new();
    for binding in bindings.iter().filter(|it| !signals.catalog().signals[it.signals[0]].is_output)
    {
        threads
            .entry((binding.backend.device(), binding.poll))
            .or_default()
            .push(Poller::new(binding, signals)?);
    }
    let spawn = |(((name, _), poll), pollers)| {
        Ok(Worker::spawn(name, move |stop| run(pollers, poll, stop))?)
    };
    threads.into_iter().map(spawn).collect()
}

fn run(mut pollers: Vec<Poller>, poll: Duration, stop: &AtomicBool) {
    let mut due = Instant::now();
    while !stop.load(Acquire) {
        let now = Instant::now();
        pollers
            .iter_mut()
            .filter(|it| it.retry_at.is_none_or(|at| at <= now))
            .for_each(Poller::poll);
        due = (due + poll).max(now + poll / 2);
        std::thread::park_timeout(due.saturating_duration_since(Instant::now()));
    }
}

struct Poller {
    name: String,
    kinds: Vec<Kind>,
    backend: Box<dyn OpenBackend>,
    writer: RawWriter,
    values: Vec<Option<Number>>,
    /// While it has failed.
    retry_at: Option<Instant>,
}

impl Poller {
    fn new(binding: &Binding, signals: &Signals) -> std::result::Result<Self, Error> {
        let inputs =
            Vec::from_iter(binding.signals.iter().map(|&index| &signals.catalog().signals[index]));
        let options = WriterOptions { timeout: Some(binding.timeout), keep: false };
        let writer = RawWriter::new(
            signals,
            &binding.signals,
            options,
            "the Linux IO of the configuration",
        )?;
        let values = vec![None; inputs.len()];
        let (name, kinds) = (inputs[0].to_string(), inputs.iter().map(|it| it.kind).collect());
        Ok(Self { name, kinds, backend: binding.backend.open(), writer, values, retry_at: None })
    }

    fn poll(&mut self) {
        let result = self.exchange();
        match (&result, self.retry_at) {
            (Err(why), None) => tracing::warn!("{} has failed: {why}", self.name),
            (Ok(()), Some(_)) => tracing::info!("{} works again", self.name),
            _ => {}
        }
        self.retry_at = result.err().map(|_| Instant::now() + RETRY);
    }

    fn exchange(&mut self) -> Result<()> {
        let Self { writer, values, .. } = self;
        values.fill(None);
        let mut result = self.backend.read(values);
        // Numbers take a status and one word each.
        for ((words, value), kind) in writer.set.chunks_mut(2).zip(values).zip(&self.kinds) {
            let word = value.and_then(|value| kind.nearest(value));
            if let (Some(value), None) = (*value, word) {
                result = Err(HardwareError::DoesNotFit { value, kind: kind.name() });
            }
            words.copy_from_slice(&word.map_or([0; 2], |word| [GOOD, word]));
        }
        writer.commit();
        result
    }
}
