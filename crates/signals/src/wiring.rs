//! The terminals and sensors through which the profiles read the cells.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};
use std::time::Duration;

use pnrt_profiles::encoder::Encoder;
use pnrt_profiles::rio::ChannelGroup;
use pnrt_profiles::source::{Faults, Sensor, Shaft, Terminals, Trigger};
use pnrt_profiles::{Function, Station};

use crate::Kind;
use crate::cells::{Cell, Cells};
use crate::naming::Naming;

/// A speed that nobody writes is the mean over so long a time.
const SPEED_WINDOW: Duration = Duration::from_millis(100);

impl Cells {
    /// Puts the cells in front of the terminals and sensors that `station` has.
    pub fn wire(self: &Arc<Self>, naming: &Naming, station: &mut Station) {
        for (seat, functions) in station.functions_mut() {
            // All telegrams of a module have the same encoder behind them.
            let mut wired_encoder = None;
            for (&(subslot, ident), function) in functions {
                let Some(signals) = naming.submodules.get(&(seat, subslot, ident)) else {
                    continue;
                };
                let mut signals = signals.iter().map(|(index, _)| &naming.catalog.signals[*index]);
                match function {
                    Function::RemoteIo(group) => {
                        let terminals = WiredTerminals {
                            cells: self.clone(),
                            channels: signals.map(|it| (it.word, it.kind)).collect(),
                            inputs: group.inputs,
                            simulation: group.terminals.clone(),
                        };
                        let terminals = Some(Arc::new(terminals) as _);
                        *group = Arc::new(ChannelGroup { terminals, ..(**group).clone() });
                    }
                    Function::Encoder(encoder, _) => {
                        let wired = wired_encoder.get_or_insert_with(|| {
                            let sensor = WiredSensor {
                                cells: self.clone(),
                                words: std::array::from_fn(|_| {
                                    signals.next().map_or(0, |it| it.word)
                                }),
                                encoder: encoder.clone(),
                                memory: Memory::default(),
                            };
                            Arc::new(Encoder {
                                sensor: Some(Arc::new(sensor)),
                                ..(**encoder).clone()
                            })
                        });
                        *encoder = wired.clone();
                    }
                    _ => {}
                }
            }
        }
    }
}

#[derive(Debug)]
struct WiredTerminals {
    cells: Arc<Cells>,
    channels: Box<[(usize, Kind)]>,
    /// How many of them are inputs.
    inputs: u16,
    simulation: Option<Arc<dyn Terminals>>,
}

impl Terminals for WiredTerminals {
    fn signal(&self, channel: u16, now: Duration) -> Option<f64> {
        let &(word, kind) = self.channels.get(usize::from(channel))?;
        match self.cells.get(word) {
            Cell::Unwritten => self.simulation.as_ref()?.signal(channel, now),
            Cell::Good(word) if channel < self.inputs => Some(kind.number(word).float()),
            Cell::Good(driven) => Some(f64::from_bits(driven)),
            Cell::Failed => None,
        }
    }

    fn faults(&self, channel: u16, now: Duration) -> Faults {
        let cell = self.channels.get(usize::from(channel)).map(|it| self.cells.get(it.0));
        let is_simulated = channel >= self.inputs || cell == Some(Cell::Unwritten);
        let simulation = self.simulation.as_ref().filter(|_| is_simulated);
        simulation.map(|it| it.faults(channel, now)).unwrap_or_default()
    }

    fn is_unwritable(&self, channel: u16) -> bool {
        self.channels
            .get(usize::from(channel))
            .is_some_and(|it| self.cells.get(it.0) == Cell::Failed)
    }

    fn drive(&self, channel: u16, signal: f64, now: Duration) {
        self.simulation.iter().for_each(|it| it.drive(channel, signal, now));
    }
}

#[derive(Debug)]
struct WiredSensor {
    cells: Arc<Cells>,
    /// Of the signals of [`SENSOR`](crate::naming::SENSOR).
    words: [usize; 6],
    /// As it was configured.
    encoder: Arc<Encoder>,
    memory: Memory,
}

/// Of the cyclic thread alone. It is made of atomics since a sensor is shared.
#[derive(Debug, Default)]
struct Memory {
    steps: AtomicU64,
    /// For both probes and the mark: the level in the latest cycle, and shifted by 2 the one before.
    /// Each is 0 if unknown, 1 if low and 2 if high.
    levels: [AtomicU8; 3],
    /// When the speed's window began, in nanoseconds or 0, the way since then, and the last speed.
    window: [AtomicU64; 3],
}

impl WiredSensor {
    fn speed(&self, steps: i64, now: Duration) -> f64 {
        let [mut began, way, mut speed] = self.memory.window.each_ref().map(|it| it.load(Relaxed));
        // Cycle by cycle, since a sensor of few revolutions can wrap several times in a window.
        let (mut step, range) = (
            steps.wrapping_sub(self.memory.steps.load(Relaxed) as i64),
            self.encoder.axis.range() as i64,
        );
        if !self.encoder.is_incremental && step.unsigned_abs() >= range as u64 / 2 {
            step = step.wrapping_add(range / 2).rem_euclid(range) - range / 2;
        }
        let mut way = (way as i64).wrapping_add(step);
        let elapsed = now.saturating_sub(Duration::from_nanos(began));
        if began == 0 || elapsed >= SPEED_WINDOW {
            speed = if began == 0 { 0 } else { (way as f64 / elapsed.as_secs_f64()).to_bits() };
            (began, way) = (now.as_nanos() as u64, 0);
        }
        let next = [began, way as u64, speed];
        self.memory.window.iter().zip(next).for_each(|(word, it)| word.store(it, Relaxed));
        f64::from_bits(speed)
    }
}

impl Sensor for WiredSensor {
    fn shaft(&self, now: Duration) -> Option<Shaft> {
        let [steps, speed, temperature, switches @ ..] = self.words.map(|it| self.cells.get(it));
        for (cell, levels) in switches.iter().zip(&self.memory.levels) {
            let level = if let Cell::Good(word) = cell { 1 + *word as u8 } else { 0 };
            levels.store((levels.load(Relaxed) << 2 | level) & 0xF, Relaxed);
        }
        let number = |cell| match cell {
            Cell::Good(word) => Some(f64::from_bits(word)).filter(|it| it.is_finite()),
            _ => None,
        };
        let mut shaft = match steps {
            Cell::Unwritten => self.encoder.sensor.as_ref()?.shaft(now)?,
            Cell::Good(word) => {
                let steps = word as i64;
                // No faster than the steps themselves can change in a second.
                let steps_per_second = number(speed).filter(|it| it.abs() <= 1e15);
                let steps_per_second = steps_per_second.unwrap_or_else(|| self.speed(steps, now));
                Shaft { steps, steps_per_second, ..Shaft::default() }
            }
            Cell::Failed => {
                self.memory.window[0].store(0, Relaxed);
                return None;
            }
        };
        if temperature != Cell::Unwritten {
            shaft.temperature = number(temperature).map(|it| it as f32);
        }
        for (probe, cell) in shaft.probes.iter_mut().zip(switches) {
            *probe = cell == Cell::Good(1) || cell == Cell::Unwritten && *probe;
        }
        self.memory.steps.store(shaft.steps as u64, Relaxed);
        Some(shaft)
    }

    fn edge(&self, trigger: Trigger, since: Duration, now: Duration) -> Option<i64> {
        let (switch, levels) = match trigger {
            Trigger::Rising(probe) => (probe, 0b01_10),
            Trigger::Falling(probe) => (probe, 0b10_01),
            Trigger::ReferenceMark => (2, 0b01_10),
        };
        let is_simulated = |signal: usize| self.cells.get(self.words[signal]) == Cell::Unwritten;
        if is_simulated(0) && is_simulated(3 + switch) {
            return self.encoder.sensor.as_ref()?.edge(trigger, since, now);
        }
        let has_passed = self.memory.levels[switch].load(Relaxed) == levels;
        has_passed.then(|| self.memory.steps.load(Relaxed) as i64)
    }
}
