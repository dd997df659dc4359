//! Where frames come from, and at which pace.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use pnrt_rt_core::net::Mirror;

use super::Error;
use super::plant::Plant;
use super::steady_clock::SteadyClock;
use crate::capture::Capture;

/// The longest sleep. It is also more than a frame can wait in the kernel.
const PAUSE: Duration = Duration::from_millis(25);
/// How often the card is asked for its counts, or looked for if it has gone.
const CARD: Duration = Duration::from_secs(1);

/// What a tap listens to.
#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    /// The network interface with this name.
    Interface(String),
    /// A recording.
    Capture {
        /// Its file.
        path: PathBuf,
        /// How many times as fast as recorded; more than 0, and infinite for as fast as can be.
        speed: f64,
        /// Whether it starts again at its end.
        repeats: bool,
    },
}

pub(super) enum Open {
    Mirror(Mirror, String),
    Capture { capture: Box<Capture>, path: PathBuf, speed: f64, repeats: bool },
}

impl Source {
    pub(super) fn open(self) -> Result<Open, Error> {
        Ok(match self {
            Self::Interface(name) => Open::Mirror(Mirror::open(&name)?, name),
            Self::Capture { path, speed, repeats } => {
                Open::Capture { capture: Capture::open(&path)?.into(), path, speed, repeats }
            }
        })
    }
}

impl Open {
    /// Feeds `plant` until `stop` is set.
    pub fn run(self, plant: &mut Plant, stop: &AtomicBool) -> Result<(), Error> {
        match self {
            Self::Mirror(mirror, name) => {
                Listener::new(&name, plant, stop).run(mirror);
                Ok(())
            }
            Self::Capture { capture, path, speed, repeats } => {
                let mut player = Player { plant, stop, speed, time: Duration::ZERO };
                player.run(*capture, &path, repeats)
            }
        }
    }
}

fn wall_clock() -> Duration {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
}

/// The observer gets the time of a clock that is never stepped. Snapshots get the time of day.
struct Listener<'a> {
    name: &'a str,
    plant: &'a mut Plant,
    stop: &'a AtomicBool,
    start: Instant,
    steady: SteadyClock,
}

impl<'a> Listener<'a> {
    fn new(name: &'a str, plant: &'a mut Plant, stop: &'a AtomicBool) -> Self {
        Self { name, plant, stop, start: Instant::now(), steady: SteadyClock::new(wall_clock()) }
    }

    fn now(&mut self) -> Duration {
        let (before, wall, after) = (self.start.elapsed(), wall_clock(), self.start.elapsed());
        self.steady.follow(before..after, wall);
        self.steady.at(before)
    }

    fn run(mut self, first: Mirror) {
        let mut next = Some(first);
        while let Some(mirror) = next {
            tracing::info!("listening on {}", self.name);
            if self.listen(mirror).is_some() {
                return;
            }
            tracing::warn!("the interface {} has gone; waiting for it", self.name);
            next = self.wait_for_return();
        }
    }

    /// `None` if the interface goes before the tap is stopped.
    fn listen(&mut self, mut mirror: Mirror) -> Option<()> {
        let (mut dropped_before, sent_before) = mirror.card_counts()?;
        let (mut asked, mut counted, mut has_sent) = (Duration::ZERO, Instant::now(), false);
        while !self.stop.load(Relaxed) {
            // Taken before the wait, so that a stall of this thread never passes for silence.
            let now = self.now();
            if mirror.wait(PAUSE) {
                let span = std::mem::replace(&mut asked, now)..self.now();
                match mirror.take_dropped() {
                    0 => {}
                    count => self.plant.handle_loss(count, span),
                }
                mirror.receive(|stamp, frame| {
                    let now = self.steady.of_frame(stamp);
                    self.plant.handle_frame(now, SystemTime::UNIX_EPOCH + stamp, frame);
                });
            } else {
                self.plant.handle_timeout(now, SystemTime::now());
            }
            if counted.elapsed() >= CARD {
                let (dropped, sent) = mirror.card_counts()?;
                self.plant.totals.dropped_by_card += dropped.saturating_sub(dropped_before);
                (counted, dropped_before) = (Instant::now(), dropped);
                if sent > sent_before && !std::mem::replace(&mut has_sent, true) {
                    tracing::warn!(
                        "something else on this machine sends on {}; keep DHCP and LLDP services off a mirror port",
                        self.name
                    );
                }
            }
        }
        Some(())
    }

    /// `None` if the tap is stopped first.
    fn wait_for_return(&mut self) -> Option<Mirror> {
        let mut tried = Instant::now();
        while !self.stop.load(Relaxed) {
            sleep(PAUSE);
            let now = self.now();
            self.plant.handle_timeout(now, SystemTime::now());
            if tried.elapsed() >= CARD {
                tried = Instant::now();
                if let Ok(mirror) = Mirror::open(self.name) {
                    return Some(mirror);
                }
            }
        }
        None
    }
}

/// The observer gets the recorded times, so that it measures the recorded cycle at any speed.
/// Snapshots get the time of day.
struct Player<'a> {
    plant: &'a mut Plant,
    stop: &'a AtomicBool,
    speed: f64,
    /// How far the recording has come.
    time: Duration,
}

impl Player<'_> {
    fn run(&mut self, mut capture: Capture, path: &Path, repeats: bool) -> Result<(), Error> {
        let name = path.display();
        tracing::info!("playing {name}");
        self.play(&mut capture);
        capture.finish()?.iter().for_each(|warning| tracing::warn!("{name}: {warning}"));
        while repeats && !self.stop.load(Relaxed) {
            // A capture without frames must not spin.
            sleep(Duration::from_millis(1));
            self.plant.rewind();
            self.play(&mut Capture::open(path)?);
        }
        if !self.stop.load(Relaxed) {
            tracing::info!("{name} has ended after {} frames", capture.packets());
        }
        while !self.stop.load(Relaxed) {
            sleep(PAUSE);
            self.time = self.time.saturating_add(PAUSE);
            self.plant.handle_timeout(self.time, SystemTime::now());
        }
        Ok(())
    }

    fn play(&mut self, capture: &mut Capture) {
        let (start, mut first) = (Instant::now(), None);
        while let Some(frame) = capture.next_frame() {
            let first = *first.get_or_insert(frame.time);
            let due = frame.time.saturating_sub(first).as_secs_f64() / self.speed;
            loop {
                if self.stop.load(Relaxed) {
                    return;
                }
                let elapsed = start.elapsed().as_secs_f64();
                let Ok(wait) = Duration::try_from_secs_f64((due - elapsed).min(1.0)) else { break };
                if wait > PAUSE {
                    let time = first + Duration::from_secs_f64(elapsed * self.speed);
                    self.plant.handle_timeout(time, SystemTime::now());
                }
                sleep(wait.min(PAUSE));
            }
            self.time = frame.time;
            self.plant.handle_frame(frame.time, SystemTime::now(), frame.bytes);
        }
    }
}
