//! The threads that carry values between ports and signals.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Acquire;
use std::time::{Duration, Instant};

use pnrt_protocol::model::Number;
use pnrt_rt_core::Worker;
use pnrt_signals::{Access, Error, GOOD, Kind, Reader, Terms, Writer};

use crate::{Port, Result, Tie};

/// How soon a port that has failed is tried again.
const RETRY: Duration = Duration::from_millis(250);
/// How often an output is written that does not change, in case its device has been reset.
const REFRESH: Duration = Duration::from_secs(1);

/// Claims the inputs and starts the threads. When they are dropped, each output is written once more.
pub fn start(ties: &[Tie], access: &Access) -> std::result::Result<Vec<Worker>, Error> {
    let mut threads = BTreeMap::<_, Vec<_>>::new();
    for tie in ties {
        threads.entry((tie.end.device(), tie.poll)).or_default().push(Poller::new(tie, access)?);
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
    pollers.iter_mut().filter(|it| matches!(it.side, Side::Output(..))).for_each(Poller::poll);
}

enum Side {
    Inputs(Writer, Vec<Option<Number>>),
    /// With the word that was written last, and when.
    Output(Reader, Option<(u64, Instant)>),
}

struct Poller {
    name: String,
    kinds: Vec<Kind>,
    port: Box<dyn Port>,
    side: Side,
    /// While it has failed.
    retry_at: Option<Instant>,
}

impl Poller {
    fn new(tie: &Tie, access: &Access) -> std::result::Result<Self, Error> {
        let signals =
            Vec::from_iter(tie.signals.iter().map(|&index| &access.catalog().signals[index]));
        let side = match signals[0].is_output {
            true => Side::Output(access.reader(&tie.signals), None),
            false => {
                let terms = Terms { timeout: Some(tie.timeout), keep: false };
                let writer =
                    access.writer(&tie.signals, terms, "the Linux IO of the configuration")?;
                Side::Inputs(writer, vec![None; signals.len()])
            }
        };
        let (name, kinds) = (signals[0].to_string(), signals.iter().map(|it| it.kind).collect());
        Ok(Self { name, kinds, port: tie.end.port(), side, retry_at: None })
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
        match &mut self.side {
            Side::Inputs(writer, values) => {
                values.fill(None);
                let mut result = self.port.read(values);
                // Numbers take a status and one word each.
                for ((words, value), kind) in writer.set.chunks_mut(2).zip(values).zip(&self.kinds)
                {
                    let word = value.and_then(|value| kind.nearest(value));
                    if let (Some(value), None) = (value, word) {
                        result =
                            Err(format!("{value} does not fit {}; use another type", kind.name()));
                    }
                    words.copy_from_slice(&word.map_or([0; 2], |word| [GOOD, word]));
                }
                writer.commit();
                result
            }
            Side::Output(reader, written) => {
                // An output that is not valid has its substitute value.
                let snapshot = reader.read();
                let word = snapshot.set[1];
                if snapshot.cycle > 0
                    && written.is_none_or(|(it, at)| it != word || at.elapsed() > REFRESH)
                {
                    *written = None;
                    self.port.write(self.kinds[0].number(word).float())?;
                    *written = Some((word, Instant::now()));
                }
                Ok(())
            }
        }
    }
}
