//! Standard error, for threads that must not wait for it: a pipe or a terminal may go unread, and a
//! disk may hang. A thread of its own does the writing.

use std::io::Write;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use nix::sys::signal::{SigSet, SigmaskHow};

/// The bytes that can wait.
const CAPACITY: usize = 256 << 10;
/// For so long a line is waited for, so that it is out if the process ends next.
const WRITE_TIMEOUT: Duration = Duration::from_millis(250);
/// All of it is locked in memory.
const STACK: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Writer {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    text: String,
    /// The lines after `text` that have found no room.
    lost: u64,
    is_writing: bool,
    /// Whether a line has not got out in time. None is waited for until all are out.
    is_behind: bool,
}

impl Queue {
    fn is_busy(&self) -> bool {
        self.is_writing || !self.text.is_empty() || self.lost > 0
    }
}

impl Writer {
    /// `notice` makes the line that tells of so many lost ones. `None` if no thread can be had.
    pub(super) fn start(
        out: impl Write + Send + 'static,
        notice: impl Fn(u64) -> String + Send + 'static,
    ) -> Option<Arc<Self>> {
        let this = Arc::<Self>::default();
        let (own, thread) = (this.clone(), thread::Builder::new().name("pnrt-log".into()));
        // It inherits this mask, and so takes no signal that another thread is to wait for.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK).ok()?;
        let spawned = thread.stack_size(STACK).spawn(move || own.run(out, notice));
        _ = mask.thread_set_mask();
        spawned.is_ok().then_some(this)
    }

    /// Queues `line`, or counts it.
    pub(super) fn write(&self, line: &str) {
        let mut queue = self.lock();
        if queue.lost > 0 || queue.text.len() > CAPACITY {
            queue.lost += 1;
        } else {
            queue.text.push_str(line);
        }
        let is_behind = queue.is_behind;
        // No system call under the lock: a thread that is held up in one would silence all others.
        drop(queue);
        self.changed.notify_all();
        if !is_behind {
            self.drain(WRITE_TIMEOUT);
        }
    }

    /// Waits until all is written, or for `timeout`.
    pub(super) fn drain(&self, timeout: Duration) {
        let waited = self.changed.wait_timeout_while(self.lock(), timeout, |it| it.is_busy());
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        queue.is_behind = queue.is_busy();
    }

    fn run(&self, mut out: impl Write, notice: impl Fn(u64) -> String) {
        loop {
            let waited = self.changed.wait_while(self.lock(), |it| !it.is_busy());
            let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
            let (mut text, lost) =
                (std::mem::take(&mut queue.text), std::mem::take(&mut queue.lost));
            queue.is_writing = true;
            drop(queue);
            text.extend((lost > 0).then(|| notice(lost)));
            // One by one, or others who write to the same pipe could get in between.
            text.split_inclusive('\n').for_each(|line| _ = out.write_all(line.as_bytes()));
            let mut queue = self.lock();
            queue.is_writing = false;
            queue.is_behind &= queue.is_busy();
            drop(queue);
            self.changed.notify_all();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, pipe};

    use super::*;

    #[test]
    fn what_nobody_reads_waits_up_to_a_bound_and_is_then_counted() {
        let (reader, pipe) = pipe().unwrap();
        let writer = Writer::start(pipe, |lost| format!("{lost}\n")).unwrap();
        let (line, count) = (format!("{}\n", "a".repeat(999)), 5000);
        (0..count).for_each(|_| writer.write(&line));
        let (mut lines, mut kept, mut lost) = (BufReader::new(reader).lines(), 0, 0);
        while kept + lost < count {
            match lines.next().unwrap().unwrap().parse::<usize>() {
                Ok(number) => lost += number,
                Err(_) => kept += 1,
            }
        }
        assert!(kept > CAPACITY / 1000 && lost > 0 && kept + lost == count, "{kept} and {lost}");
        writer.write("b\n");
        assert_eq!(lines.next().unwrap().unwrap(), "b");
    }
}
