//! Where interrupts are served, and how urgently.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;

use pnrt_rt_core::net::{Card, Interrupt, InterruptThread};

use super::{Case, Command, Finding, Status, joined, word};

/// The kernel keeps so many bytes of a thread's name.
const NAME_LENGTH: usize = 15;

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
fn keep_off(case: &Case<'_>, interrupts: &[Interrupt]) -> Finding {
    let (machine, core, isolated) = (case.machine, case.core, case.machine.isolated());
    let others = machine.online().into_iter().filter(|it| *it != core && !isolated.contains(it));
    let others = joined(others, ",");
    // The kernel places some itself. Those fire only for work that their core has asked for.
    let can_move = |irq: &u32| {
        machine.root.join(wish(*irq)).metadata().is_ok_and(|it| !it.permissions().readonly())
    };
    let irqs = interrupts.iter().map(|it| it.number).filter(can_move);
    let mut irqs = Vec::from_iter(irqs.filter(|&irq| disturbs(case, irq)));
    irqs.dedup();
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
    keep_off(case, &Interrupt::all(&machine.root))
}

fn without_interrupts(card: &Card) -> Finding {
    let summary = match (card.is_up, card.bus.is_empty()) {
        (false, _) => "a card has no interrupts while it is down".into(),
        (true, true) => {
            return Finding::ok(format!("no interrupt is known as one of {}", card.name));
        }
        (true, false) => format!("no interrupt is named after {}; see /proc/interrupts", card.name),
    };
    Finding::new(Status::Unknown, summary)
}

pub(super) fn card_affinity(case: &Case<'_>, card: &Card) -> Finding {
    let interrupts = case.machine.interrupts(card);
    if interrupts.is_empty() {
        return without_interrupts(card);
    }
    let mut finding = keep_off(case, &interrupts);
    let grants = Vec::from_iter(interrupts.iter().filter_map(|it| let_service_move(case, it)));
    if finding.status == Status::Ok && !grants.is_empty() {
        let summary = format!(
            "the driver may put interrupts back on core {} when pnrt starts, and the service has \
             no right to move them",
            case.core
        );
        finding = case.delay(1, summary);
    }
    finding.commands.extend(grants);
    finding
}

/// A driver that wants an interrupt on the cyclic core may put it there whenever it opens the card.
/// pnrt moves it away again, if it may.
fn let_service_move(case: &Case<'_>, interrupt: &Interrupt) -> Option<Command> {
    let (machine, file) = (case.machine, interrupt.file("smp_affinity"));
    let hint = machine.read(&interrupt.file("affinity_hint"))?;
    let digit = hint.chars().rev().filter_map(|it| it.to_digit(16)).nth(case.core / 4)?;
    let service: u32 = machine.field("etc/passwd", "pnrt:")?.split(':').nth(1)?.parse().ok()?;
    let owner = machine.root.join(&file).metadata().ok()?.uid();
    let set = |user| format!("chown {user} {}", machine.file(&file));
    let is_needed = digit >> (case.core % 4) & 1 != 0 && owner != service;
    is_needed.then(|| Command::change(set, owner, service))
}

pub(super) fn card_priority(case: &Case<'_>, card: &Card) -> Finding {
    const USUAL: u8 = InterruptThread::USUAL_PRIORITY;
    let (machine, interrupts) = (case.machine, case.machine.interrupts(card));
    // Above the other interrupts, and below the cyclic thread, should they ever share a core.
    let wanted = case.cyclic.priority.saturating_sub(1).max(USUAL + 1);
    let threads = InterruptThread::of_card(&machine.root, &card.name, &interrupts);
    if threads.is_empty() {
        return match (interrupts.is_empty(), machine.has_preempt_rt()) {
            (true, _) => without_interrupts(card),
            (_, true) => {
                Finding::new(Status::Unknown, "the kernel's threads cannot be seen from here")
            }
            (_, false) => Finding::ok("its interrupts have no threads, and so go before all"),
        };
    }
    let low = threads.iter().filter(|it| it.priority <= USUAL);
    let threads = BTreeMap::from_iter(
        low.map(|it| (it.prefix.get(..NAME_LENGTH).unwrap_or(&it.prefix), it.priority)),
    );
    if threads.is_empty() {
        return Finding::ok("its interrupts go before those of other devices");
    }
    // By name, since a thread's id may be another's by the time of the undo.
    let raise = |(name, now): (&str, u8)| {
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
