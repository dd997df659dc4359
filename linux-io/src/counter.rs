//! A count of the Counter subsystem, by the attributes of the kernel's `sysfs-bus-counter`.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use pnrt_protocol::model::Number;

use crate::{Port, Result, sysfs};

const BUS: &str = "/sys/bus/counter/devices";
/// The speed is the way of at least so long a time.
const WINDOW: Duration = Duration::from_millis(20);

/// One count.
#[derive(Clone, Debug)]
pub struct Counter {
    /// Its device's folder or name.
    pub device: String,
    /// The Y of `countY`.
    pub count: u16,
    /// What it is set to count, such as `quadrature x4`.
    pub function: Option<String>,
    /// The highest count that it is set to.
    pub ceiling: Option<u64>,
}

pub(crate) struct Open {
    counter: Counter,
    /// The file of the count, and how many values that has.
    file: Option<(PathBuf, i128)>,
    /// The last count, and the steps that it stands for. They outlast a failure.
    last: Option<(u64, i64)>,
    history: VecDeque<(Instant, i64)>,
}

impl Open {
    pub fn new(counter: Counter) -> Self {
        Self { counter, file: None, last: None, history: VecDeque::new() }
    }

    fn open(&mut self) -> Result<(PathBuf, i128)> {
        let Counter { device, count, function, ceiling } = &self.counter;
        let folder = sysfs::find(Path::new(BUS), device)?.join(format!("count{count}"));
        let enable = |wanted: u8| match sysfs::optional::<u8>(&folder.join("enable"))? {
            Some(state) if state != wanted => sysfs::write(&folder.join("enable"), wanted),
            _ => Ok(()),
        };
        // Drivers such as intel-qep refuse these while they count, which they still do at a restart.
        let ceiling = ceiling.map(|it| it.to_string());
        for (file, wanted) in
            [(folder.join("function"), function), (folder.join("ceiling"), &ceiling)]
        {
            if let Some(wanted) = wanted
                && sysfs::read::<String>(&file).as_ref() != Ok(wanted)
            {
                enable(0)?;
                sysfs::write(&file, wanted)?;
            }
        }
        let floor = sysfs::optional(&folder.join("floor"))?.unwrap_or(0u64);
        let ceiling = sysfs::optional(&folder.join("ceiling"))?.unwrap_or(u64::MAX);
        if ceiling <= floor {
            return Err(format!(
                "{} cannot count beyond {ceiling}; set `ceiling`",
                folder.display()
            ));
        }
        enable(1)?;
        self.history.clear();
        Ok((folder.join("count"), i128::from(ceiling - floor) + 1))
    }
}

impl Port for Open {
    fn read(&mut self, values: &mut [Option<Number>]) -> Result<()> {
        let (file, range) = self.file.take().map_or_else(|| self.open(), Ok)?;
        let (count, now) = (sysfs::read::<u64>(&file)?, Instant::now());
        self.file = Some((file, range));
        // Of the two ways round, it has gone the shorter.
        let steps = self.last.map_or(count as i64, |(before, steps)| {
            let way =
                (i128::from(count) - i128::from(before) + range / 2).rem_euclid(range) - range / 2;
            steps.wrapping_add(way as i64)
        });
        self.last = Some((count, steps));
        self.history.push_back((now, steps));
        while self.history.get(1).is_some_and(|(then, _)| now - *then >= WINDOW) {
            self.history.pop_front();
        }
        let (then, from) = self.history[0];
        let speed = steps.wrapping_sub(from) as f64 / (now - then).max(WINDOW).as_secs_f64();
        values
            .iter_mut()
            .zip([steps.into(), speed.into()])
            .for_each(|(value, it)| *value = Some(it));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_count_is_set_only_where_it_differs_and_not_while_it_is_enabled() {
        let device = tempfile::tempdir().unwrap();
        let file = |name| device.path().join("count0").join(name);
        fs::create_dir(file("")).unwrap();
        let names = ["count", "enable", "function", "ceiling"];
        let before = ["7", "1", "quadrature x4", "99"];
        names.iter().zip(before).for_each(|(name, text)| fs::write(file(name), text).unwrap());
        let after = |ceiling| {
            let (device, function) = (device.path().display().to_string(), Some(before[2].into()));
            let counter = Counter { device, count: 0, function, ceiling: Some(ceiling) };
            Open::new(counter).read(&mut [None]).unwrap();
            names.map(|name| fs::read_to_string(file(name)).unwrap())
        };
        // What has been written ends in a newline.
        assert_eq!(after(99), before);
        assert_eq!(after(500), ["7", "1\n", "quadrature x4", "500\n"]);
    }
}
