//! A count of the Counter subsystem, by the attributes of the kernel's `sysfs-bus-counter`.

use std::collections::VecDeque;
use std::hash::Hasher;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pnrt_profiles::source::{CounterStatus, Counting};
use pnrt_protocol::model::Number;

use crate::linux_io::{HardwareError, OpenBackend, Result, sysfs};

const BUS: &str = "/sys/bus/counter/devices";
const BOOT_ID: &str = "/proc/sys/kernel/random/boot_id";
/// The speed is measured over at least so long a time.
const WINDOW: Duration = Duration::from_millis(20);
/// The kernel's drivers without a `ceiling` count in 16 bits or in 32.
const NARROW: i128 = 1 << 16;
const WIDE: i128 = 1 << 32;

/// One count.
#[derive(Clone, Debug)]
pub struct Counter {
    /// Its device's folder or name.
    pub device: String,
    /// The Y of `countY`.
    pub count: u16,
    /// What it is set to count, such as `quadrature x4`.
    pub function: Option<String>,
    /// The highest count that it is set to, or that it has if its driver does not tell.
    pub ceiling: Option<u64>,
    /// Whether its count tells where the shaft is, whatever has happened before.
    pub is_absolute: bool,
    /// Where an encoder learns what the steps are worth.
    pub status: Arc<CounterStatus>,
}

pub(crate) struct OpenCounter {
    counter: Counter,
    file: Option<PathBuf>,
    /// How many values the count has, and whether that is only the least that fits those so far.
    range: i128,
    is_range_guessed: bool,
    counting: Counting,
    /// The last count, and the steps of the latest polls. They outlast a failure.
    last: Option<u64>,
    history: VecDeque<(Instant, i64)>,
}

impl OpenCounter {
    pub fn new(counter: Counter) -> Self {
        Self {
            counter,
            file: None,
            range: NARROW,
            is_range_guessed: true,
            counting: Counting { range: 0, series: 0, gaps: 0 },
            last: None,
            history: VecDeque::new(),
        }
    }

    fn open(&mut self) -> Result<PathBuf> {
        let Counter { device, count, function, ceiling, is_absolute, .. } = &self.counter;
        let folder = sysfs::find(Path::new(BUS), device)?.join(format!("count{count}"));
        let mut has_paused = false;
        let mut enable = |wanted: u8| match sysfs::optional::<u8>(&folder.join("enable"))? {
            Some(state) if state != wanted => {
                has_paused = true;
                sysfs::write(&folder.join("enable"), wanted)
            }
            _ => Ok(()),
        };
        // Drivers such as intel-qep refuse these while they count, which they still do at a restart.
        let settable = ceiling.filter(|_| folder.join("ceiling").exists()).map(|it| it.to_string());
        for (file, wanted) in
            [(folder.join("function"), function), (folder.join("ceiling"), &settable)]
        {
            if let Some(wanted) = wanted
                && sysfs::read::<String>(&file).ok().as_ref() != Some(wanted)
            {
                enable(0)?;
                sysfs::write(&file, wanted)?;
            }
        }
        let floor = sysfs::optional(&folder.join("floor"))?.unwrap_or(0u64);
        let ceiling = sysfs::optional(&folder.join("ceiling"))?.or(*ceiling);
        if let Some(ceiling) = ceiling.filter(|it| *it <= floor) {
            return Err(HardwareError::LowCeiling { folder, ceiling });
        }
        enable(1)?;
        // A stored count holds only for one width, and without a series nothing would tell of another.
        let first = sysfs::optional::<u64>(&folder.join("count"))?.filter(|_| !is_absolute);
        let width = if first.is_some_and(|it| i128::from(it) >= NARROW) { WIDE } else { NARROW };
        let range = ceiling.map_or(width, |it| i128::from(it - floor) + 1);
        let series = if *is_absolute { 0 } else { series(&folder, range)? };
        let is_other = self.last.is_some() && series != self.counting.series;
        if is_other || has_paused && !is_absolute {
            self.counting.gaps += 1;
            self.last = None;
            self.history.clear();
        }
        (self.range, self.is_range_guessed) = (range, ceiling.is_none());
        // Half of a range of 64 bits will do as well.
        self.counting = Counting { range: range.min(1 << 63) as u64, series, ..self.counting };
        self.counter.status.set(self.counting);
        Ok(folder.join("count"))
    }

    /// The steps per second up to the last poll.
    fn speed(&self) -> f64 {
        let ends = self.history.front().zip(self.history.back());
        ends.map_or(0.0, |(&(then, from), &(now, to))| {
            to.wrapping_sub(from) as f64 / (now - then).max(WINDOW).as_secs_f64()
        })
    }

    /// The steps that `count` stands for.
    fn follow(&mut self, count: u64, now: Instant) -> Result<i64> {
        if self.is_range_guessed && i128::from(count.max(self.last.unwrap_or(0))) >= NARROW {
            self.range = WIDE;
        }
        let (mut steps, mut is_sure) = (count as i64, true);
        if let Some((before, &(then, from))) = self.last.zip(self.history.back()) {
            // Of the two ways round, it has gone the shorter, unless its speed says otherwise.
            let half = self.range / 2;
            let distance =
                (i128::from(count) - i128::from(before) + half).rem_euclid(self.range) - half;
            let expected = self.speed() * (now - then).as_secs_f64();
            let deviation = (distance as f64 - expected).abs();
            // A leap over nearly all values of some width is a wrap, if only the guess is wrong.
            let values = (u128::from(count.max(before)) + 1).next_power_of_two() as f64;
            let is_other_width =
                self.is_range_guessed && values > NARROW as f64 && deviation > 0.9 * values;
            (steps, is_sure) =
                (from.wrapping_add(distance as i64), deviation <= half as f64 && !is_other_width);
        }
        if !is_sure {
            self.history.clear();
        }
        self.last = Some(count);
        self.history.push_back((now, steps));
        while self.history.get(1).is_some_and(|(then, _)| now - *then >= WINDOW) {
            self.history.pop_front();
        }
        if !is_sure {
            self.counting.gaps += 1;
            self.counter.status.set(self.counting);
            return Err(HardwareError::MissedWrap);
        }
        Ok(steps)
    }
}

impl OpenBackend for OpenCounter {
    fn read(&mut self, values: &mut [Option<Number>]) -> Result<()> {
        let file = self.file.take().map_or_else(|| self.open(), Ok)?;
        let count = sysfs::read::<u64>(&file)?;
        self.file = Some(file);
        let steps = self.follow(count, Instant::now())?;
        values
            .iter_mut()
            .zip([steps.into(), self.speed().into()])
            .for_each(|(value, it)| *value = Some(it));
        Ok(())
    }
}

/// Tells apart the times for which the count in `folder` goes on. It starts anew at a boot, and
/// when its driver is bound again, which gives the folder another inode.
fn series(folder: &Path, range: i128) -> Result<u64> {
    let boot = sysfs::read::<String>(Path::new(BOOT_ID))?;
    let function = sysfs::optional::<String>(&folder.join("function"))?.unwrap_or_default();
    let inode = folder.metadata().map_or(0, |it| it.ino());
    // Another release of Rust may hash otherwise, which costs no more than a preset.
    let mut hasher = std::hash::DefaultHasher::new();
    hasher.write(format!("{boot} {inode} {function} {range}").as_bytes());
    Ok(hasher.finish().max(1))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// A device with a count that has these attributes.
    fn counter(attributes: &[(&str, &str)]) -> (tempfile::TempDir, Counter) {
        let folder = tempfile::tempdir().unwrap();
        let (device, status) = (folder.path().display().to_string(), Arc::default());
        let counter =
            Counter { device, count: 0, function: None, ceiling: None, is_absolute: false, status };
        fs::create_dir(file(&counter, "")).unwrap();
        attributes.iter().for_each(|(name, text)| fs::write(file(&counter, name), text).unwrap());
        (folder, counter)
    }

    fn file(counter: &Counter, name: &str) -> PathBuf {
        Path::new(&counter.device).join("count0").join(name)
    }

    /// The steps for counts that are read at so many milliseconds.
    fn follow(counter: &Counter, counts: &[(u64, u64)]) -> Vec<Option<i64>> {
        let (mut open, start) = (OpenCounter::new(counter.clone()), Instant::now());
        open.open().unwrap();
        let at = |millis| start + Duration::from_millis(millis);
        counts.iter().map(|&(millis, count)| open.follow(count, at(millis)).ok()).collect()
    }

    #[test]
    fn a_count_is_set_only_where_it_differs_and_not_while_it_is_enabled() {
        let names = ["count", "enable", "function", "ceiling"];
        let before = ["7", "1", "quadrature x4", "99"];
        let (_folder, counter) = counter(&Vec::from_iter(names.into_iter().zip(before)));
        let after = |ceiling| {
            let (function, ceiling) = (Some(before[2].into()), Some(ceiling));
            OpenCounter::new(Counter { function, ceiling, ..counter.clone() })
                .read(&mut [None])
                .unwrap();
            names.map(|name| fs::read_to_string(file(&counter, name)).unwrap())
        };
        // What has been written ends in a newline.
        assert_eq!(after(99), before);
        assert_eq!(after(500), ["7", "1\n", "quadrature x4", "500\n"]);
    }

    #[test]
    fn a_count_without_a_ceiling_wraps_at_its_width() {
        let (_folder, counter) = counter(&[]);
        let second = |counter, from, to| follow(counter, &[(0, from), (1, to)])[1];
        assert_eq!(second(&counter, 2, 65535), Some(-1));
        assert_eq!(second(&counter, 65535, 2), Some(65538));
        assert_eq!(second(&counter, 2, u32::MAX.into()), Some(-1));
        assert_eq!(second(&counter, 70_000, 170_000), Some(170_000));
        assert_eq!(second(&counter, 2, (1 << 24) - 1), None);
        assert_eq!(second(&counter, (1 << 24) - 1, 2), None);
        // interrupt-cnt extends the sign of its 32 bits.
        assert_eq!(second(&counter, i32::MAX as u64, i32::MIN as u64), Some(1 << 31));
        assert_eq!(second(&Counter { ceiling: Some(999), ..counter.clone() }, 2, 999), Some(-1));
    }

    #[test]
    fn a_count_beyond_16_bits_has_a_lap_and_a_series_of_its_own() {
        let (_folder, counter) = counter(&[]);
        let [narrow, wide, further] = ["65535", "65536", "1060000"].map(|count| {
            fs::write(file(&counter, "count"), count).unwrap();
            OpenCounter::new(counter.clone()).read(&mut [None]).unwrap();
            counter.status.get().unwrap()
        });
        assert_eq!((narrow.range, wide.range), (1 << 16, 1 << 32));
        assert_eq!((wide.series == narrow.series, further), (false, wide));
    }

    #[test]
    fn a_poll_that_is_too_late_to_see_a_wrap_fails() {
        let (_folder, counter) = counter(&[("ceiling", "999")]);
        let steps = follow(&counter, &[(0, 0), (20, 200), (60, 600), (120, 200), (121, 210)]);
        assert_eq!(steps, [Some(0), Some(200), Some(600), None, Some(210)]);
        assert_eq!(counter.status.get().unwrap().gaps, 1);
    }

    #[test]
    fn a_series_lasts_for_as_long_as_the_count_goes_on() {
        let (folder, counter) = counter(&[("count", "7"), ("enable", "1")]);
        let start = |counter: &Counter| {
            let mut open = OpenCounter::new(counter.clone());
            open.read(&mut [None]).unwrap();
            (counter.status.get().unwrap(), open)
        };
        let (first, mut open) = start(&counter);
        assert_eq!((start(&counter).0, first.gaps), (first, 0));
        fs::write(file(&counter, "enable"), "0").unwrap();
        assert_eq!(start(&counter).0, Counting { gaps: 1, ..first });
        assert_eq!(start(&Counter { is_absolute: true, ..counter.clone() }).0.series, 0);

        fs::rename(file(&counter, ""), folder.path().join("unbound")).unwrap();
        open.read(&mut [None]).unwrap_err();
        fs::create_dir(file(&counter, "")).unwrap();
        fs::write(file(&counter, "count"), "0").unwrap();
        open.read(&mut [None]).unwrap();
        let anew = counter.status.get().unwrap();
        assert_eq!((anew.series == first.series, anew.gaps), (false, 1));
    }
}
