//! Whether the threads of a device or a tap still turn, and whether its disk and network work.
//!
//! Each thread says until when it counts as alive, and whoever asks compares that with the clock. So
//! no third thread has to be alive for a stale value to stop counting.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::time::ClockId;

/// How often a thread beats that has nothing else to do.
const IDLE_BEAT: Duration = Duration::from_secs(2);
/// For so long after a hang the cycle's beats do not count. It may first publish what it
/// had read before, and holds outputs for a data hold time, which is always shorter.
const PROBATION: Duration = Duration::from_secs(2);
const UNSTARTED: u64 = 0;
/// A time that has always passed.
const ENDED: u64 = 1;

/// In nanoseconds of CLOCK_MONOTONIC, which other processes can read too.
fn now() -> u64 {
    ClockId::CLOCK_MONOTONIC.now().map_or(0, |time| Duration::from(time).as_nanos() as u64)
}

/// Whether the time that a thread has left in `pulse` has passed. The word may be read-only.
pub fn has_lapsed(pulse: &AtomicU64) -> bool {
    // The clock first, so that a stall of this thread cannot pass for one of the other.
    let (now, until) = (now(), pulse.load(Relaxed));
    fence(Acquire);
    until != UNSTARTED && until < now
}

/// What can fail by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Component {
    Cycle,
    Tap,
    Acyclic,
    OpcUa,
    Web,
    Mqtt,
    Storage,
    Network,
    Capture,
}

impl Component {
    /// All of them, in order.
    pub const ALL: [Self; 9] = [
        Self::Cycle,
        Self::Tap,
        Self::Acyclic,
        Self::OpcUa,
        Self::Web,
        Self::Mqtt,
        Self::Storage,
        Self::Network,
        Self::Capture,
    ];

    /// Its word in JSON and metrics.
    pub fn word(self) -> &'static str {
        ["cycle", "tap", "service", "opcua", "web", "mqtt", "storage", "network", "capture"]
            [self as usize]
    }

    /// Its name in a sentence.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cycle => "the cyclic thread",
            Self::Tap => "the tap's thread",
            Self::Acyclic => "the acyclic thread",
            Self::OpcUa => "the OPC UA server",
            Self::Web => "the web server",
            Self::Mqtt => "the MQTT publisher",
            Self::Storage => "the state directory",
            Self::Network => "the network interface",
            Self::Capture => "the capture",
        }
    }

    /// A thread has a pulse. The trouble of any other part is [set](Health::set_trouble).
    pub fn is_thread(self) -> bool {
        !matches!(self, Self::Storage | Self::Network | Self::Capture)
    }

    /// How long it may be silent.
    const fn timeout(self) -> Duration {
        match self {
            Self::Cycle => Duration::from_secs(1),
            Self::Tap => Duration::from_secs(2),
            _ => Duration::from_secs(6),
        }
    }
}

/// For each part that is no thread, by the name of the interface or the file that has the trouble.
type Troubles = [BTreeMap<String, String>; Component::ALL.len()];

/// How the parts of a process stand. All its stations share one.
#[derive(Debug, Default)]
pub struct Health {
    pulses: [AtomicU64; Component::ALL.len()],
    /// How long each was silent when it last exceeded its timeout.
    silences: [AtomicU64; Component::ALL.len()],
    troubles: Mutex<Troubles>,
}

impl Health {
    /// Watches `part` from the first beat of the result.
    pub fn heartbeat(self: &Arc<Self>, part: Component) -> Heartbeat {
        Heartbeat { health: self.clone(), part, last_beat: None, trusted_from: 0 }
    }

    /// The time until which `part` counts as alive. It moves on for as long as that works.
    pub fn pulse(&self, part: Component) -> u64 {
        self.pulses[part as usize].load(Relaxed)
    }

    /// Whether the thread that publishes snapshots has died or hangs.
    pub fn is_stale(&self) -> bool {
        [Component::Cycle, Component::Tap]
            .iter()
            .any(|&part| has_lapsed(&self.pulses[part as usize]))
    }

    /// What is the matter with `part`, if anything is.
    pub fn trouble(&self, part: Component) -> Option<String> {
        let (pulse, name) = (&self.pulses[part as usize], part.name());
        match part {
            _ if !part.is_thread() => {
                let all = Vec::from_iter(self.troubles()[part as usize].values().cloned());
                (!all.is_empty()).then(|| all.join("; also "))
            }
            _ if pulse.load(Relaxed) == ENDED => {
                Some(format!("{name} has ended; see the log for the cause, and restart pnrt"))
            }
            _ => has_lapsed(pulse).then(|| format!("{name} hangs; if that lasts, restart pnrt")),
        }
    }

    /// Says once for how long `part` has hung, after it has come back.
    pub fn take_silence(&self, part: Component) -> Option<Duration> {
        Some(self.silences[part as usize].swap(0, Relaxed))
            .filter(|&it| it > 0)
            .map(Duration::from_nanos)
    }

    /// Says why `subject`, an interface or a file, does not work, or that it does.
    pub fn set_trouble(&self, part: Component, subject: impl ToString, trouble: Option<String>) {
        let troubles = &mut self.troubles()[part as usize];
        match trouble {
            Some(text) => troubles.insert(subject.to_string(), text),
            None => troubles.remove(&subject.to_string()),
        };
    }

    /// Whether `subject` is in trouble.
    pub fn has_trouble(&self, part: Component, subject: impl ToString) -> bool {
        self.troubles()[part as usize].contains_key(&subject.to_string())
    }

    fn troubles(&self) -> MutexGuard<'_, Troubles> {
        self.troubles.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A thread's end of its pulse. Dropping it, as a panic does, says that the part has ended.
#[derive(Debug)]
pub struct Heartbeat {
    health: Arc<Health>,
    part: Component,
    last_beat: Option<u64>,
    /// Before this time its beats do not count.
    trusted_from: u64,
}

impl Heartbeat {
    /// Gives the time until which the thread now counts as alive. It is wait-free.
    pub fn beat(&mut self) -> u64 {
        self.beat_at(now())
    }

    fn beat_at(&mut self, now: u64) -> u64 {
        let (part, timeout) = (self.part as usize, self.part.timeout().as_nanos() as u64);
        let silence = now.saturating_sub(self.last_beat.replace(now).unwrap_or(now));
        if silence > timeout {
            self.health.silences[part].store(silence, Relaxed);
            if self.part == Component::Cycle {
                self.trusted_from = now + PROBATION.as_nanos() as u64;
            }
        }
        if now >= self.trusted_from {
            self.health.pulses[part].store(now + timeout, Release);
        }
        self.health.pulse(self.part)
    }

    /// Beats for as long as it is polled, with the `sleep` of an async runtime.
    pub async fn keep<F: Future>(mut self, sleep: impl Fn(Duration) -> F) {
        loop {
            self.beat();
            sleep(IDLE_BEAT).await;
        }
    }
}

impl Drop for Heartbeat {
    fn drop(&mut self) {
        self.health.pulses[self.part as usize].store(ENDED, Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    #[test]
    fn after_a_hang_the_cycle_vouches_only_once_old_frames_have_expired() {
        let health = Arc::new(Health::default());
        let mut heartbeat = health.heartbeat(Component::Cycle);
        let until = [10, 11, 20, 21, 22].map(|time| heartbeat.beat_at(time * SECOND) / SECOND);
        assert_eq!(until, [11, 12, 12, 12, 23]);
        assert_eq!(health.take_silence(Component::Cycle), Some(Duration::from_secs(9)));
        assert_eq!(health.take_silence(Component::Cycle), None);
    }

    #[test]
    fn only_a_thread_that_publishes_makes_values_stale() {
        let health = Arc::new(Health::default());
        let heartbeat = health.heartbeat(Component::Mqtt);
        assert_eq!(health.trouble(Component::Mqtt), None);
        drop(heartbeat);
        assert!(health.trouble(Component::Mqtt).unwrap().contains("has ended"));
        assert!(!health.is_stale());
        drop(health.heartbeat(Component::Cycle));
        assert!(health.is_stale());
    }
}
