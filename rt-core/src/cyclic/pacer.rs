//! How early the cyclic thread wakes, and how long it has to rest.

use std::time::Duration;

use crate::clock::Clock;

/// The margin until the first cycles have been measured.
const FIRST_MARGIN: Duration = Duration::from_micros(60);
/// The margin of [`Optimize::Jitter`]. A longer spin would starve the card's interrupt thread.
const MAX_MARGIN: Duration = Duration::from_micros(500);
/// Where long sleeps often end too late, [`Optimize::Balanced`] wakes this much earlier and then
/// naps. A core that is idle so briefly is neither powered down nor lent to another guest.
const NAP: Duration = Duration::from_micros(200);
/// For each part of its time that the thread sleeps, it may run so many. The kernel throttles
/// real-time threads at 19, and the card's interrupt thread may need the core too.
const RUN_PER_SLEEP: u64 = 4;
/// The longest that it may run on what it has slept before.
const MAX_CREDIT: Duration = Duration::from_millis(4);
/// A stall of the machine looks like work, and must not be followed by a long pause.
const MAX_REST: Duration = Duration::from_millis(1);

/// The share of its core that the thread may take, in percent. On a virtual machine most of a short
/// sleep is work for the kernel, which only the kernel's account shows.
const MAX_LOAD: u32 = 88;
/// That account is read after so many turns.
const TURNS_PER_AUDIT: u32 = 128;
/// A margin can take so many 64ths of a cycle.
const MAX_REACH: u32 = 48;
/// A rehearsal of the send needs so much time before the deadline.
pub(super) const REHEARSAL: Duration = Duration::from_micros(3);

/// The choice between the least jitter and the least CPU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Optimize {
    /// Wakes half a cycle early, but at most 500 µs, and spins.
    Jitter,
    /// Wakes early enough for nearly all cycles, by what it has measured, but spins only briefly.
    #[default]
    Balanced,
    /// Wakes just in time for every other cycle, and so hardly spins.
    Cpu,
}

impl Optimize {
    /// The slowest way out of an idle state that the cores may take.
    pub fn idle_latency(self) -> Option<Duration> {
        match self {
            Self::Jitter => Some(Duration::ZERO),
            Self::Balanced => Some(Duration::from_micros(10)),
            Self::Cpu => None,
        }
    }
}

/// The way to a wake-up for a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sleep {
    /// Too short for a nap.
    Short,
    Long,
    LongAndNap,
}

impl Sleep {
    /// How long [`Optimize::Balanced`] spins after it in a usual cycle, at most. This bounds the CPU
    /// that a machine with a long tail of delays would cost.
    fn max_spin(self) -> Duration {
        Duration::from_micros(match self {
            Self::Short => 50,
            Self::Long => 20,
            Self::LongAndNap => 5,
        })
    }
}

/// Follows the value that one in `one_in` of a stream of durations exceeds.
#[derive(Debug)]
struct Quantile {
    nanos: u64,
    one_in: u64,
    samples: u64,
}

impl Quantile {
    fn new(one_in: u64) -> Self {
        Self { nanos: FIRST_MARGIN.as_nanos() as u64, one_in, samples: 0 }
    }

    /// Steps up and down cancel out at the quantile. How far off a sample is does not count.
    fn follow(&mut self, sample: Duration) {
        // It aims only as high as its samples can tell, and so soon forgets where it has started.
        self.samples += 1;
        let one_in = self.one_in.min(2 + self.samples / 4);
        let step = self.nanos / 32 + one_in;
        self.nanos = match sample > self.get() {
            true => self.nanos + step,
            false => self.nanos.saturating_sub(step / (one_in - 1)),
        };
    }

    fn get(&self) -> Duration {
        Duration::from_nanos(self.nanos)
    }
}

#[derive(Debug)]
pub(super) struct Pacer {
    optimize: Optimize,
    /// From the time to wake until the frames are ready.
    usual: Quantile,
    rare: Quantile,
    /// By how much a long sleep is rarely overslept.
    overslept: Quantile,
    latest: Sleep,
    /// How long it may run before it has to rest, in nanoseconds.
    credit: u64,
    rested_at: Duration,
    /// The 64ths of a cycle that a margin may take now.
    reach: u32,
    turns: u32,
    /// The time of the latest audit, and the thread's CPU time then.
    audited: (Duration, Duration),
}

impl Pacer {
    pub(super) fn new(optimize: Optimize) -> Self {
        Self {
            optimize,
            usual: Quantile::new(2),
            rare: Quantile::new(500),
            overslept: Quantile::new(500),
            latest: Sleep::Short,
            credit: MAX_CREDIT.as_nanos() as u64,
            rested_at: Duration::ZERO,
            reach: MAX_REACH,
            turns: 0,
            audited: Default::default(),
        }
    }

    /// How long before a deadline to wake. That is over half a `cycle` only if a usual frame would
    /// be late otherwise.
    #[inline]
    pub(super) fn margin(&self, cycle: Duration) -> Duration {
        // In nanoseconds, since it runs twice in each cycle and a Duration is slow to divide.
        let [cycle, least, wanted] = [cycle, self.usual.get() + REHEARSAL, self.wanted_margin()]
            .map(|it| it.as_nanos() as u64);
        Duration::from_nanos(
            wanted.min((cycle / 2).max(least)).min(cycle * u64::from(self.reach) / 64),
        )
    }

    fn wanted_margin(&self) -> Duration {
        match self.optimize {
            Optimize::Jitter => MAX_MARGIN.max(self.usual.get() + Sleep::Short.max_spin()),
            Optimize::Balanced => self.rare.get().min(self.usual.get() + self.latest.max_spin()),
            Optimize::Cpu => self.usual.get(),
        }
    }

    /// Sleeps until it is time to `wake` for a frame.
    pub(super) fn sleep_before_frame(&mut self, clock: &impl Clock, wake: Duration) {
        let oversleeps = self.overslept.get() > self.usual.get() + Sleep::Long.max_spin();
        self.latest = match wake > clock.now() + 2 * NAP {
            false => Sleep::Short,
            true if oversleeps && self.optimize == Optimize::Balanced => Sleep::LongAndNap,
            true => Sleep::Long,
        };
        let first = if self.latest == Sleep::LongAndNap { wake - NAP } else { wake };
        clock.sleep_until(first);
        let now = clock.now();
        if self.latest != Sleep::Short {
            self.overslept.follow(now.saturating_sub(first));
        }
        if now < wake {
            clock.sleep_until(wake);
        }
    }

    /// Learns that a cycle's frames were ready so long after the time to wake.
    pub(super) fn learn(&mut self, needed: Duration) {
        self.usual.follow(needed);
        self.rare.follow(needed);
    }

    /// The earliest time to wake.
    pub(super) fn rested_at(&self) -> Duration {
        self.rested_at
    }

    /// Books a turn that began to sleep, woke and ended at these times.
    #[inline]
    pub(super) fn book(&mut self, slept: Duration, woke: Duration, ended: Duration) {
        let nanos = |time: Duration| time.as_nanos() as u64;
        let (rested, ran) = (nanos(woke.saturating_sub(slept)), nanos(ended.saturating_sub(woke)));
        let credit = nanos(MAX_CREDIT).min(self.credit + rested * RUN_PER_SLEEP);
        self.credit = credit.saturating_sub(ran);
        // Once the credit is used up, the next sleep earns as much as this turn took.
        self.rested_at = match ran.saturating_sub(self.credit) / RUN_PER_SLEEP {
            0 => ended,
            rest => ended + Duration::from_nanos(rest).min(MAX_REST),
        };
    }

    /// Now and then, has the thread wake later if it takes too much of its core, or else earlier.
    pub(super) fn audit(&mut self, clock: &impl Clock) {
        self.turns = (self.turns + 1) % TURNS_PER_AUDIT;
        if self.turns == 0 {
            let (now, cpu) = (clock.now(), clock.cpu_time());
            let (then, cpu_then) = std::mem::replace(&mut self.audited, (now, cpu));
            self.reach = match cpu.saturating_sub(cpu_then) * 100 > (now - then) * MAX_LOAD {
                true => self.reach.saturating_sub(1),
                false => MAX_REACH.min(self.reach + 1),
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::time::SystemTime;

    use super::*;

    /// The margin in microseconds after cycles that need 10 µs, but every hundredth `slow`.
    fn margin(optimize: Optimize, slow: u64) -> u128 {
        let mut pacer = Pacer::new(optimize);
        let needs = (1..=99_950).map(|cycle| if cycle % 100 == 0 { slow } else { 10 });
        needs.for_each(|micros| pacer.learn(Duration::from_micros(micros)));
        pacer.margin(Duration::from_millis(4)).as_micros()
    }

    #[test]
    fn the_margin_covers_rare_delays_as_far_as_the_setting_allows() {
        assert!((9..=10).contains(&margin(Optimize::Balanced, 10)));
        assert!((19..=21).contains(&margin(Optimize::Balanced, 20)));
        assert!((59..=60).contains(&margin(Optimize::Balanced, 5000)));
        assert!((9..=10).contains(&margin(Optimize::Cpu, 30)));
        assert_eq!(margin(Optimize::Jitter, 10), 500);
    }

    /// A machine on which every hundredth long sleep is overslept by so much.
    #[derive(Default)]
    struct Drowsy {
        by: Duration,
        now: Cell<Duration>,
        sleeps: Cell<u32>,
        cpu: Cell<Duration>,
    }

    impl Clock for Drowsy {
        fn now(&self) -> Duration {
            self.now.get()
        }

        fn sleep_until(&self, time: Duration) {
            let is_late = time > self.now() + NAP && time.as_millis().is_multiple_of(100);
            self.sleeps.set(self.sleeps.get() + 1);
            self.now.set(if is_late { time + self.by } else { time });
        }

        fn spin_until(&self, _: Duration) -> Duration {
            unreachable!("the pacer does not spin")
        }

        fn cpu_time(&self) -> Duration {
            self.cpu.get()
        }

        fn wall(&self, _: Duration) -> SystemTime {
            unreachable!("nor ask for the date")
        }
    }

    #[test]
    fn a_short_cycle_wakes_as_early_as_it_needs_and_its_core_allows() {
        let (cycle, micros) = (Duration::from_nanos(31_250), Duration::from_micros);
        // What a cycle needs before its frame, what it takes beside the margin, and the margin.
        for (needed, beside, margins) in [(5, 5, 15..=15), (17, 5, 19..=20), (17, 11, 16..=17)] {
            let (clock, mut pacer) = (Drowsy::default(), Pacer::new(Optimize::Jitter));
            for _ in 0..32_000 {
                clock.now.update(|now| now + cycle);
                clock.cpu.update(|cpu| cpu + cycle.min(pacer.margin(cycle) + micros(beside)));
                pacer.learn(micros(needed));
                pacer.audit(&clock);
            }
            assert!(margins.contains(&pacer.margin(cycle).as_micros()), "{pacer:?}");
            assert!(clock.cpu_time() < clock.now() * 9 / 10);
        }
    }

    #[test]
    fn it_naps_only_on_a_machine_that_oversleeps() {
        for (micros, sleeps) in [(150, 2), (5, 1)] {
            let clock = Drowsy { by: Duration::from_micros(micros), ..Drowsy::default() };
            let (mut pacer, mut worst) = (Pacer::new(Optimize::Balanced), Duration::ZERO);
            for wake in (1..=100_000).map(Duration::from_millis) {
                clock.sleeps.set(0);
                pacer.sleep_before_frame(&clock, wake);
                pacer.learn(clock.now() - wake);
                if wake.as_secs() >= 10 {
                    worst = worst.max(clock.now() - wake);
                }
            }
            assert!(clock.sleeps.get() == sleeps && worst.as_micros() <= 5, "{micros}: {worst:?}");
        }
    }
}
