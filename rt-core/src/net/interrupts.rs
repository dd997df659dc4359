//! A card's interrupts and the kernel threads that serve them, as `/proc` and `/sys` show them.

use std::fs;
use std::path::{Path, PathBuf};

/// PF_KTHREAD. Any program can take the name of a kernel thread, but not this flag.
const KERNEL_THREAD: u32 = 0x0020_0000;

/// One handler of an interrupt.
#[derive(Debug)]
pub struct Interrupt {
    /// Its IRQ.
    pub number: u32,
    /// What the driver calls it, such as `eth0-TxRx-0`.
    pub name: String,
}

impl Interrupt {
    /// All that are in use. `root` is where `proc` is.
    pub fn all(root: &Path) -> Vec<Self> {
        let of_number = |(number, folder): (u32, PathBuf)| {
            let handlers = entries(&folder).filter(|(_, path)| path.is_dir());
            Vec::from_iter(handlers.map(|(name, _)| Self { number, name }))
        };
        let mut all = Vec::from_iter(numbered(&root.join("proc/irq")).flat_map(of_number));
        all.sort_by_key(|it| it.number);
        all
    }

    /// Those of the card behind `interface`, whose address on its bus is `bus`.
    pub fn of_card(root: &Path, interface: &str, bus: &str) -> Vec<Self> {
        let listed = root.join(format!("sys/bus/pci/devices/{bus}/msi_irqs"));
        // Drivers of built-in ports often name them after the device, such as `5b040000.ethernet`.
        let device = root.join(format!("sys/class/net/{interface}/device")).read_link().ok();
        let device = device.as_deref().and_then(|it| it.file_name()?.to_str());
        let is_its = |it: &Self| {
            let owners = [Some(interface), Some(bus).filter(|bus| !bus.is_empty()), device];
            let mut rests = owners.into_iter().filter_map(|owner| it.name.strip_prefix(owner?));
            rests.any(|rest| rest.is_empty() || rest.starts_with(['-', ':']))
                || listed.join(it.number.to_string()).exists()
        };
        Self::all(root).into_iter().filter(is_its).collect()
    }

    /// Whether it only reports sent frames, as `eth0-tx-0` does.
    pub fn is_for_sending(&self) -> bool {
        let has = |word| {
            self.name.split(['-', ':']).any(|it| it.trim_end_matches(char::is_numeric) == word)
        };
        has("tx") && !has("rx")
    }

    /// One of its files, such as `smp_affinity`, below the root.
    pub fn file(&self, name: &str) -> String {
        format!("proc/irq/{}/{name}", self.number)
    }
}

/// A kernel thread that serves a card: that of an interrupt, or one that polls it (threaded NAPI).
#[derive(Clone, Debug)]
pub struct InterruptThread {
    pub(super) id: u32,
    /// How its name begins, such as `irq/125-`.
    pub prefix: String,
    /// What its successor will share with it, whatever number that gets.
    pub(super) role: String,
    pub(super) policy: u8,
    /// The real-time priority, which is 0 for an ordinary thread.
    pub priority: u8,
}

impl InterruptThread {
    /// The priority that the kernel gives the thread of each interrupt.
    pub const USUAL_PRIORITY: u8 = 50;

    /// Those of `interface`, which has these interrupts. `root` is where `proc` is.
    pub fn of_card(root: &Path, interface: &str, interrupts: &[Interrupt]) -> Vec<Self> {
        let napi = format!("napi/{interface}-");
        let prefixes = Vec::from_iter(interrupts.iter().map(|it| format!("irq/{}-", it.number)));
        let read = |(id, folder): (u32, PathBuf)| {
            let stat = fs::read_to_string(folder.join("stat")).ok()?;
            let (name, rest) = stat.split_once('(')?.1.rsplit_once(')')?;
            let (prefix, role) = match name.strip_prefix(&napi) {
                Some(number) => number.parse::<u32>().ok().map(|_| (&napi, "napi"))?,
                None => prefixes.iter().find_map(|it| Some((it, name.strip_prefix(it)?)))?,
            };
            // Numbered as in proc(5), where the name is field 2.
            let field = |number: usize| rest.split_whitespace().nth(number - 3);
            field(9)?.parse::<u32>().ok().filter(|flags| flags & KERNEL_THREAD != 0)?;
            let (priority, policy) = (field(40)?.parse().ok()?, field(41)?.parse().ok()?);
            Some(Self { id, prefix: prefix.clone(), role: role.into(), policy, priority })
        };
        let mut all = Vec::from_iter(numbered(&root.join("proc")).filter_map(read));
        all.sort_by_key(|it| it.id);
        all
    }
}

fn entries(folder: &Path) -> impl Iterator<Item = (String, PathBuf)> + use<> {
    let all = fs::read_dir(folder).into_iter().flatten().flatten();
    all.map(|it| (it.file_name().to_string_lossy().into(), it.path()))
}

fn numbered(folder: &Path) -> impl Iterator<Item = (u32, PathBuf)> + use<> {
    entries(folder).filter_map(|(name, path)| Some((name.parse().ok()?, path)))
}
