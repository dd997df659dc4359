//! The files in which the kernel and the system's services say how they stand.

use std::fs;
use std::path::PathBuf;

use pnrt_rt_core::net::{Card, Interrupt};

use super::{Command, joined, shell_word};

/// A tree with `proc`, `sys`, `run` and `etc`, which tests can make up.
pub(crate) struct Machine {
    pub(super) root: PathBuf,
    /// The id and name of each process and kernel thread.
    pub(super) processes: Vec<(u32, String)>,
}

impl Machine {
    pub(crate) fn at(root: PathBuf) -> Self {
        let this = Self { root, processes: Vec::new() };
        let name = |pid| Some((pid, this.read(&format!("proc/{pid}/comm"))?));
        Self { processes: this.numbered("proc", "").into_iter().filter_map(name).collect(), ..this }
    }

    /// The core that the cyclic thread will take: `realtime::pin`, without pinning anything.
    pub(crate) fn core(&self, named: Option<usize>) -> Result<usize, String> {
        let online = self.online();
        let last = *online.last().ok_or("cannot find the CPU cores; /sys has to be mounted")?;
        if let Some(core) = named.filter(|core| !online.contains(core)) {
            return Err(format!(
                "CPU core {core} is missing; set `cpu` to another, such as {last}"
            ));
        }
        let allowed = self.field("proc/self/status", "Cpus_allowed_list:").unwrap_or_default();
        Ok(named.or(self.isolated().pop()).or(core_list(&allowed).pop()).unwrap_or(last))
    }

    /// Whether a pnrt runs on the card.
    pub(crate) fn is_using(&self, card: &Card) -> bool {
        let claim = format!(" @{}", card.claim);
        self.read("proc/net/unix").is_some_and(|all| all.lines().any(|it| it.ends_with(&claim)))
    }

    pub(super) fn interrupts(&self, card: &Card) -> Vec<Interrupt> {
        Interrupt::of_card(&self.root, &card.name, &card.bus)
    }

    pub(super) fn has_preempt_rt(&self) -> bool {
        self.read("proc/sys/kernel/version").is_some_and(|it| it.contains("PREEMPT_RT"))
            || self.number("sys/kernel/realtime") == Some(1)
    }

    pub(super) fn read(&self, path: &str) -> Option<String> {
        Some(String::from_utf8_lossy(&fs::read(self.root.join(path)).ok()?).trim().into())
    }

    pub(super) fn number(&self, path: &str) -> Option<i64> {
        self.read(path)?.parse().ok()
    }

    /// The rest of the line that begins with `label`.
    pub(super) fn field(&self, path: &str, label: &str) -> Option<String> {
        let text = self.read(path)?;
        Some(
            text.lines().find_map(|line| line.strip_prefix(label))?.trim().trim_matches('"').into(),
        )
    }

    pub(super) fn has(&self, path: &str) -> bool {
        self.root.join(path).exists()
    }

    pub(super) fn entries(&self, folder: &str) -> Vec<fs::DirEntry> {
        fs::read_dir(self.root.join(folder)).into_iter().flatten().flatten().collect()
    }

    /// The numbers after `prefix` in the names in a folder, in order.
    pub(super) fn numbered(&self, folder: &str, prefix: &str) -> Vec<u32> {
        let number =
            |it: &fs::DirEntry| it.file_name().to_str()?.strip_prefix(prefix)?.parse().ok();
        let mut all = Vec::from_iter(self.entries(folder).iter().filter_map(number));
        all.sort_unstable();
        all
    }

    pub(super) fn cores(&self, path: &str) -> Vec<usize> {
        core_list(&self.read(path).unwrap_or_default())
    }

    pub(super) fn online(&self) -> Vec<usize> {
        self.cores("sys/devices/system/cpu/online")
    }

    pub(super) fn isolated(&self) -> Vec<usize> {
        self.cores("sys/devices/system/cpu/isolated")
    }

    /// The ids of the processes of this name.
    pub(super) fn running(&self, name: &str) -> Vec<u32> {
        self.processes.iter().filter(|it| it.1 == name).map(|it| it.0).collect()
    }

    /// Puts `value` into one of the kernel's files.
    pub(super) fn set(&self, path: &str, value: &str) -> Option<Command> {
        let now = self.read(path)?;
        let write = |value| format!("echo {} > {}", shell_word(value), self.file(path));
        Some(Command::change(write, now.as_str(), value))
    }

    /// The shell's way to write a file of settings.
    pub(super) fn create(&self, path: &str, lines: &[&str]) -> String {
        let (lines, file) =
            (joined(lines.iter().map(|line| shell_word(line)), " "), self.file(path));
        let folder = self.file(path.rsplit_once('/').map_or("", |it| it.0));
        format!(r"mkdir -p {folder} && printf '%s\n' {lines} > {file}")
    }

    /// A path as a word of the shell.
    pub(super) fn file(&self, path: &str) -> String {
        shell_word(&self.root.join(path).to_string_lossy())
    }
}

/// A list such as `0,2-3`.
fn core_list(text: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<u16>().ok()?..=last.parse().ok()?)
    };
    text.split(',').filter_map(range).flatten().map(usize::from).collect()
}
