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
        function.iter().try_for_each(|it| sysfs::write(&folder.join("function"), it))?;
        ceiling.iter().try_for_each(|it| sysfs::write(&folder.join("ceiling"), it))?;
        let floor = sysfs::optional(&folder.join("floor"))?.unwrap_or(0u64);
        let ceiling = sysfs::optional(&folder.join("ceiling"))?.unwrap_or(u64::MAX);
        if ceiling <= floor {
            return Err(format!(
                "{} cannot count beyond {ceiling}; set `ceiling`",
                folder.display()
            ));
        }
        if sysfs::optional(&folder.join("enable"))? == Some(0u8) {
            sysfs::write(&folder.join("enable"), 1)?;
        }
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
