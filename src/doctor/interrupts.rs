//! Where interrupts are served, and how urgently.

use pnrt_rt_core::net::Card;

use super::{Case, Command, Finding, Machine, Status, joined, word};

/// The priority that the kernel gives each interrupt's thread.
const USUAL_PRIORITY: u8 = 50;
/// The kernel keeps so many bytes of a thread's name.
const NAME_LENGTH: usize = 15;

/// The names of an interrupt's handlers.
fn handlers(machine: &Machine, irq: u32) -> Vec<String> {
    let entries = machine.entries(&format!("proc/irq/{irq}"));
    let folders = entries.iter().filter(|it| it.path().is_dir());
    folders.map(|it| it.file_name().to_string_lossy().into()).collect()
}

fn in_use(machine: &Machine) -> impl Iterator<Item = u32> {
    machine.numbered("proc/irq", "").into_iter().filter(|&irq| !handlers(machine, irq).is_empty())
}

fn of_card(machine: &Machine, card: &Card) -> Vec<u32> {
    let listed = machine.numbered(&format!("sys/bus/pci/devices/{}/msi_irqs", card.bus), "");
    let is_named = |handler: &String| {
        handler.strip_prefix(&card.name).is_some_and(|it| it.is_empty() || it.starts_with('-'))
    };
    let is_its = |irq: &u32| listed.contains(irq) || handlers(machine, *irq).iter().any(is_named);
    in_use(machine).filter(is_its).collect()
}

/// The file with the cores that may serve `irq`.
fn wish(irq: u32) -> String {
    format!("proc/irq/{irq}/smp_affinity_list")
}

/// Whether the cyclic core serves `irq`. Of the cores that it may go to, one is often chosen.
fn disturbs(case: &Case<'_>, irq: u32) -> bool {
    let effective = case.machine.cores(&format!("proc/irq/{irq}/effective_affinity_list"));
    case.machine.cores(&wish(irq)).contains(&case.core)
        && (effective.is_empty() || effective.contains(&case.core))
}

/// Moves those of `irqs` that disturb the cyclic core to the cores that are not isolated.
fn keep_off(case: &Case<'_>, irqs: impl Iterator<Item = u32>) -> Finding {
    let (machine, core, isolated) = (case.machine, case.core, case.machine.isolated());
    let others = machine.online().into_iter().filter(|it| *it != core && !isolated.contains(it));
    let others = joined(others, ",");
    // The kernel places some itself. Those fire only for work that their core has asked for.
    let can_move = |irq: &u32| {
        machine.root.join(wish(*irq)).metadata().is_ok_and(|it| !it.permissions().readonly())
    };
    let irqs = Vec::from_iter(irqs.filter(can_move).filter(|&irq| disturbs(case, irq)));
    if irqs.is_empty() {
        return Finding::ok(format!("none that can be moved is on core {core}"));
    }
    let summary = format!("core {core} serves IRQ {}", joined(&irqs, ", "));
    match others.is_empty() {
        true => case.delay(1, format!("{summary}, and there is no other core for that")),
        false => case
            .delay(1, summary)
            .mend(irqs.into_iter().filter_map(|irq| machine.set(&wish(irq), &others))),
    }
}

pub(super) fn affinity(case: &Case<'_>) -> Finding {
    let (machine, core) = (case.machine, case.core);
    // It leaves isolated cores alone.
    if !machine.running("irqbalance").is_empty() && !machine.isolated().contains(&core) {
        return case
            .delay(1, format!("irqbalance moves interrupts to core {core} unless that is isolated"))
            .mend([Command::by_hand("systemctl disable --now irqbalance")]);
    }
    keep_off(case, in_use(machine))
}

fn without_interrupts(card: &Card) -> Finding {
    match card.is_up {
        true => Finding::ok(format!("no interrupt is known as one of {}", card.name)),
        false => Finding::new(Status::Unknown, "a card has no interrupts while it is down"),
    }
}

pub(super) fn card_affinity(case: &Case<'_>, card: &Card) -> Finding {
    match of_card(case.machine, card) {
        irqs if irqs.is_empty() => without_interrupts(card),
        irqs => keep_off(case, irqs.into_iter()),
    }
}

pub(super) fn card_priority(case: &Case<'_>, card: &Card) -> Finding {
    let (machine, irqs) = (case.machine, of_card(case.machine, card));
    // Above the other interrupts, and below the cyclic thread, should they ever share a core.
    let wanted = case.options.priority.saturating_sub(1).max(USUAL_PRIORITY + 1);
    let mut threads = Vec::new();
    let names = irqs.iter().map(|irq| format!("irq/{irq}-"));
    for name in names.chain([format!("napi/{}-", card.name)]) {
        let name = name.get(..NAME_LENGTH).unwrap_or(&name);
        let named = machine.processes.iter().filter(|it| it.1.starts_with(name));
        threads.extend(
            named.filter_map(|it| priority(machine, it.0)).min().map(|it| (name.to_owned(), it)),
        );
    }
    if threads.is_empty() {
        return match irqs.is_empty() {
            true => without_interrupts(card),
            false => Finding::ok("its interrupts have no threads, and so go before all"),
        };
    }
    threads.retain(|(_, priority)| *priority <= USUAL_PRIORITY);
    if threads.is_empty() {
        return Finding::ok("its interrupts go before those of other devices");
    }
    // By name, since a thread's id may be another's by the time of the undo.
    let raise = |(name, now): (String, u8)| {
        let threads = word(&format!("^{name}"));
        let set = |priority| {
            let policy = if priority == 0 { "--other" } else { "--fifo" };
            format!("pgrep -P 2 {threads} | xargs -rn1 chrt {policy} --pid {priority}")
        };
        Command::change(set, now, wanted)
    };
    case.delay(4, "its frames wait behind the interrupts of disks and other devices")
        .mend(threads.into_iter().map(raise))
}

/// The real-time priority, which is 0 for an ordinary thread.
fn priority(machine: &Machine, pid: u32) -> Option<u8> {
    // It is field 40, and the name is field 2.
    let stat = machine.read(&format!("proc/{pid}/stat"))?;
    stat.rsplit_once(')')?.1.split_whitespace().nth(37)?.parse().ok()
}
