//! Whether a machine can hold a cycle, and what would mend it. `docs/tuning.md` describes each check.

mod card;
mod coalescing;
mod conflicts;
mod cores;
mod interrupts;
mod machine;
mod privileges;
pub(crate) mod wake_up;

use std::time::Duration;

pub(crate) use machine::Machine;
use pnrt_rt_core::net::Card;
use pnrt_rt_core::{CyclicOptions, DeviceOptions};

/// From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    Ok,
    Unknown,
    /// It could be better, which hardly matters at this cycle.
    Advice,
    Warning,
    Fault,
}

impl Status {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Unknown => "unknown",
            Self::Advice => "advice",
            Self::Warning => "warning",
            Self::Fault => "fault",
        }
    }
}

/// What one check has found.
#[derive(Debug)]
pub(crate) struct Finding {
    pub(crate) status: Status,
    pub(crate) summary: String,
    pub(crate) commands: Vec<Command>,
}

/// One line for root's shell.
#[derive(Debug)]
pub(crate) struct Command {
    pub(crate) run: String,
    /// Only a change that ends with the next boot has one, and only those are applied by a script.
    pub(crate) undo: Option<String>,
    /// Whether it, or its undo, may take the link down for some seconds.
    pub(crate) may_drop_link: bool,
}

impl Command {
    /// Brings a setting from `now` to `wanted`, with the line that `set` makes of a value.
    fn change<T>(set: impl Fn(T) -> String, now: T, wanted: T) -> Self {
        Self { run: set(wanted), undo: Some(set(now)), may_drop_link: false }
    }

    fn manual(run: impl Into<String>) -> Self {
        Self { run: run.into(), undo: None, may_drop_link: false }
    }

    /// For each of a card's settings there is a driver that resets the card for it.
    fn on_card(self) -> Self {
        Self { may_drop_link: true, ..self }
    }
}

impl Finding {
    fn new(status: Status, summary: impl Into<String>) -> Self {
        Self { status, summary: summary.into(), commands: Vec::new() }
    }

    fn ok(summary: impl Into<String>) -> Self {
        Self::new(Status::Ok, summary)
    }

    fn with_remedy(self, commands: impl IntoIterator<Item = Command>) -> Self {
        Self { commands: Vec::from_iter(commands), ..self }
    }
}

/// A machine, and what is asked of it.
pub(crate) struct Setup<'a> {
    pub(crate) machine: &'a Machine,
    pub(crate) options: &'a DeviceOptions,
    pub(crate) cyclic: CyclicOptions,
    pub(crate) cycle: Duration,
    /// That of the cyclic thread.
    pub(crate) core: usize,
}

type Check = fn(&Setup<'_>) -> Finding;
type CardCheck = fn(&Setup<'_>, &Card) -> Finding;

const CHECKS: [(&str, Check); 8] = [
    ("privileges", privileges::check),
    ("preempt-rt", cores::preemption),
    ("isolation", cores::isolation),
    ("governor", cores::governor),
    ("idle-states", cores::idle_states),
    ("throttling", cores::throttling),
    ("irq-affinity", interrupts::affinity),
    ("snmpd", conflicts::snmpd),
];
/// The interrupts come last, since a card that is set up anew gets new ones.
const CARD_CHECKS: [(&str, CardCheck); 12] = [
    ("network-manager", conflicts::network_manager),
    ("lldpd", conflicts::lldpd),
    ("firmware-lldp", card::firmware_lldp),
    ("link", card::link),
    ("xdp", card::xdp),
    ("queues", card::queues),
    ("coalescing", coalescing::check),
    ("vlan-filter", card::vlan_filter),
    ("vlan-offload", card::vlan_offload),
    ("eee", card::energy_efficiency),
    ("card-irq-affinity", interrupts::card_affinity),
    ("card-irq-priority", interrupts::card_priority),
];

impl Setup<'_> {
    /// Each check's name and finding, in the order in which to mend them.
    pub(crate) fn examine(&self, card: Option<&Card>) -> Vec<(&'static str, Finding)> {
        let of_card = |card| CARD_CHECKS.map(|(name, check)| (name, check(self, card)));
        let of_machine = CHECKS.map(|(name, check)| (name, check(self)));
        of_machine.into_iter().chain(card.into_iter().flat_map(of_card)).collect()
    }

    /// A cause of delays that matter at cycles of up to so many milliseconds.
    fn delay(&self, up_to_ms: u64, summary: impl Into<String>) -> Finding {
        let matters = self.cycle <= Duration::from_millis(up_to_ms);
        Finding::new(if matters { Status::Warning } else { Status::Advice }, summary)
    }
}

/// `text` as one word of a shell.
fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-.,/:=+@".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

fn joined<T: ToString>(items: impl IntoIterator<Item = T>, between: &str) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(between)
}
