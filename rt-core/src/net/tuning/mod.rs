//! Keeps the tuning of a card's interrupts. Many drivers close and open the card for an XDP program,
//! and its interrupts then come back with new threads, and some on other cores.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::Duration;
use std::{fs, thread};

use nix::libc;

use super::{Interface, Interrupt, InterruptThread, ethtool};

/// Takes the scheduling of a thread: its id, policy and priority.
type Scheduler = fn(u32, u8, u8) -> io::Result<()>;

/// How a card's interrupts have been tuned. Dropping it restores that a last time, so it has to
/// outlive the XDP program.
#[derive(Debug)]
pub struct InterruptTuning {
    root: PathBuf,
    schedule: Scheduler,
    interface: String,
    bus: String,
    threads: Vec<InterruptThread>,
    /// The mask of the cores of each interrupt that has been moved, by its name.
    cores: BTreeMap<String, String>,
}

impl InterruptTuning {
    /// Notes the present tuning, or restores that which a killed pnrt has lost.
    pub fn of(interface: &Interface) -> Self {
        let [_, bus] = ethtool::driver(interface.netlink.as_fd(), interface.name());
        Self::at("/".into(), schedule, interface.name().into(), bus)
    }

    fn at(root: PathBuf, schedule: Scheduler, interface: String, bus: String) -> Self {
        let (threads, cores) = Default::default();
        let mut this = Self { root, schedule, interface, bus, threads, cores };
        this.load();
        this.restore();
        this
    }

    /// Gives what the kernel has made anew the tuning of what was there before, and notes all
    /// other changes. Call it before and after anything that may open the card again.
    pub fn restore(&mut self) {
        let interrupts = Interrupt::of_card(&self.root, &self.interface, &self.bus);
        interrupts.iter().for_each(|it| self.restore_cores(it));
        let mut threads = self.started_threads(&interrupts);
        threads.iter_mut().for_each(|it| self.restore_priority(it));
        // A card that is down has none, and may come up again.
        self.threads.retain(|old| threads.iter().all(|it| it.role != old.role));
        self.threads.extend(threads);
        // It only serves after a crash, and not every user may write there.
        _ = self.save();
    }

    /// The thread of an interrupt takes its usual priority itself, which would overwrite ours.
    fn started_threads(&self, interrupts: &[Interrupt]) -> Vec<InterruptThread> {
        let find = || InterruptThread::of_card(&self.root, &self.interface, interrupts);
        let is_starting = |it: &InterruptThread| {
            it.prefix.starts_with("irq") && it.priority == 0 && self.is_new(it)
        };
        let mut threads = find();
        for _ in 0..10 {
            if threads.iter().any(is_starting) {
                thread::sleep(Duration::from_millis(10));
                threads = find();
            }
        }
        threads
    }

    fn is_new(&self, thread: &InterruptThread) -> bool {
        self.threads.iter().all(|old| old.id != thread.id)
    }

    fn restore_priority(&self, thread: &mut InterruptThread) {
        let Some(old) = self.threads.iter().find(|old| old.role == thread.role) else { return };
        if self.is_new(thread) && !is_raised(thread) && old.priority != thread.priority {
            match (self.schedule)(thread.id, old.policy, old.priority) {
                Ok(()) => (thread.policy, thread.priority) = (old.policy, old.priority),
                Err(error) => self.warn("priority", "CAP_SYS_NICE", &error),
            }
        }
    }

    fn restore_cores(&mut self, interrupt: &Interrupt) {
        let read =
            |path: &str| Some(fs::read_to_string(self.root.join(path)).ok()?.trim().to_owned());
        let file = interrupt.file("smp_affinity");
        let Some(now) = read(&file) else { return };
        // Where the driver or the kernel puts an interrupt that it sets up.
        let usual = [&*interrupt.file("affinity_hint"), "proc/irq/default_smp_affinity"];
        if !usual.into_iter().filter_map(read).any(|mask| mask == now) {
            self.cores.insert(interrupt.name.clone(), now);
        } else if let Some(tuned) = self.cores.get(&interrupt.name).filter(|it| **it != now)
            && let Err(error) = fs::write(self.root.join(&file), tuned)
        {
            self.warn("core", &format!("the right to write /{file}"), &error);
            self.cores.remove(&interrupt.name);
        }
    }

    fn warn(&self, what: &str, need: &str, error: &io::Error) {
        tracing::warn!(
            "an interrupt of {} has lost its {what}, and putting that back needs {need}: {error}; \
             `pnrt doctor` gives the commands",
            self.interface
        );
    }

    /// The kernel detaches the program of a process that is killed, so the next has to know.
    fn file(&self) -> PathBuf {
        self.root.join(format!("run/pnrt/{}.interrupts", self.interface))
    }

    fn save(&self) -> io::Result<()> {
        let threads = self.threads.iter().filter(|it| is_raised(it));
        let threads =
            threads.map(|it| format!("{}\t{}\t{}\t{}\n", it.role, it.id, it.policy, it.priority));
        let cores = self.cores.iter().map(|(name, mask)| format!("{name}\t{mask}\n"));
        let (text, file) = (String::from_iter(threads.chain(cores)), self.file());
        // The folder may be the service's, so root must not write through a link in it.
        _ = fs::remove_file(&file);
        if !text.is_empty() {
            file.parent().map(fs::create_dir_all).transpose()?;
            fs::File::create_new(file)?.write_all(text.as_bytes())?;
        }
        Ok(())
    }

    fn load(&mut self) {
        let thread = |role: &str, id: &str, policy: &str, priority: &str| {
            let (id, policy, priority) =
                (id.parse().ok()?, policy.parse().ok()?, priority.parse().ok()?);
            Some(InterruptThread { id, prefix: String::new(), role: role.into(), policy, priority })
        };
        for line in fs::read_to_string(self.file()).unwrap_or_default().lines() {
            match Vec::from_iter(line.split('\t'))[..] {
                [role, id, policy, priority] => {
                    self.threads.extend(thread(role, id, policy, priority))
                }
                [name, mask] => _ = self.cores.insert(name.into(), mask.into()),
                _ => {}
            }
        }
    }
}

impl Drop for InterruptTuning {
    fn drop(&mut self) {
        self.restore();
        _ = fs::remove_file(self.file());
    }
}

fn is_raised(thread: &InterruptThread) -> bool {
    thread.priority > InterruptThread::USUAL_PRIORITY
}

/// The libraries at hand set only the scheduling of the process's own threads.
#[allow(unsafe_code)]
fn schedule(id: u32, policy: u8, priority: u8) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority: priority.into() };
    // SAFETY: the kernel only reads `parameters`, which outlives the call.
    let result = unsafe { libc::sched_setscheduler(id.cast_signed(), policy.into(), &parameters) };
    Ok(nix::errno::Errno::result(result).map(drop)?)
}

#[cfg(test)]
mod tests;
