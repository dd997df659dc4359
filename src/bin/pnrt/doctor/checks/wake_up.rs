//! How late a thread like the cyclic one wakes.

use std::thread;
use std::time::Duration;

use pnrt_process_image::Histogram;
use pnrt_rt_core::clock::{Clock, Monotonic};
use pnrt_rt_core::{CyclicOptions, realtime};

use super::{Finding, Status};

/// The delays from the times that a thread asked for to those at which it ran.
#[derive(Debug, Default)]
pub(crate) struct WakeUps {
    pub(crate) is_real_time: bool,
    pub(crate) count: u64,
    /// By more than half a cycle, which is the most that the cyclic thread wakes early.
    pub(crate) late: u64,
    pub(crate) max: Duration,
    delays: Histogram,
}

impl WakeUps {
    /// Measures where the cyclic thread would run, but below its priority: a device that is
    /// running keeps its cycle.
    pub(crate) fn measure(
        options: CyclicOptions,
        cycle: Duration,
        span: Duration,
    ) -> Result<Self, Box<dyn std::error::Error>> {
        let _idle_limit = options.optimize.idle_latency().and_then(realtime::limit_idle_latency);
        let (cpu, priority) = (options.cpu, options.priority.saturating_sub(1).max(1));
        let thread = thread::Builder::new().name("pnrt-doctor".into()).spawn(move || {
            realtime::pin(cpu).map(|_| {
                let is_real_time = realtime::prioritize(priority).is_ok();
                Self { is_real_time, ..Self::on(&Monotonic::start(), cycle, span) }
            })
        })?;
        Ok(thread.join().map_err(|_| "the wake-up test has died; report that as a bug")??)
    }

    fn on(clock: &impl Clock, cycle: Duration, span: Duration) -> Self {
        let (mut this, mut due) = (Self::default(), cycle);
        while due <= span {
            clock.sleep_until(due);
            let delay = clock.now().saturating_sub(due);
            this.delays.record(delay);
            this.count += 1;
            this.late += u64::from(delay > cycle / 2);
            this.max = this.max.max(delay);
            due += cycle * (1 + delay.div_duration_f64(cycle) as u32);
        }
        this
    }

    pub(crate) fn quantile(&self, quantile: f64) -> Duration {
        self.delays.quantile(quantile).unwrap_or_default().min(self.max)
    }

    pub(crate) fn finding(&self, cycle: Duration) -> Finding {
        let [median, p99, max] =
            [self.quantile(0.5), self.quantile(0.99), self.max].map(|it| it.as_micros());
        let without = if self.is_real_time { "" } else { " without real-time priority" };
        let figures = format!(
            "{} wake-ups{without}: median {median} µs, p99 {p99} µs, at most {max} µs",
            self.count
        );
        // The gap between two frames is a cycle and the delay.
        let cycles = 2 + self.max.div_duration_f64(cycle) as u32;
        let watchdog = format!("the watchdog needs at least {cycles} cycles");
        match (self.late, cycles) {
            (0, _) => Finding::ok(figures),
            (late, ..=3) => Finding::new(Status::Warning, format!("{figures}; {late} too late")),
            (late, _) => {
                Finding::new(Status::Fault, format!("{figures}; {late} too late, and {watchdog}"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::time::SystemTime;

    use super::*;

    const CYCLE: Duration = Duration::from_millis(1);

    /// Oversleeps by 8 µs, and by `stall` in the tenth cycle.
    struct Sleepy {
        now: Cell<Duration>,
        stall: Duration,
    }

    impl Clock for Sleepy {
        fn now(&self) -> Duration {
            self.now.get()
        }

        fn sleep_until(&self, time: Duration) {
            self.now.set(time + if time == 10 * CYCLE { self.stall } else { CYCLE / 125 });
        }

        fn spin_until(&self, _: Duration) -> Duration {
            unreachable!()
        }

        fn wall(&self, _: Duration) -> SystemTime {
            unreachable!()
        }
    }

    #[test]
    fn the_longest_delay_decides() {
        for (stall, status, count, end) in [
            (500, Status::Ok, 1000, "p99 8 µs, at most 500 µs"),
            (501, Status::Warning, 1000, "; 1 too late"),
            (1999, Status::Warning, 999, "; 1 too late"),
            (2000, Status::Fault, 998, "at least 4 cycles"),
            (30_500, Status::Fault, 970, "at least 32 cycles"),
        ] {
            let clock = Sleepy { now: Cell::default(), stall: Duration::from_micros(stall) };
            let measured = WakeUps::on(&clock, CYCLE, Duration::from_secs(1));
            let finding = measured.finding(CYCLE);
            assert_eq!((finding.status, measured.count), (status, count));
            assert!(finding.summary.ends_with(end), "{finding:?}");
        }
    }
}
