//! Where interrupts are served, and how urgently.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;

use pnrt_rt_core::net::{Card, Interrupt, InterruptThread};

use super::{Command, Finding, Setup, Status, joined, shell_word};

/// The kernel keeps so many bytes of a thread's name.
const NAME_LENGTH: usize = 15;

/// The file with the cores that may serve `irq`.
fn affinity_file(irq: u32) -> String {
    format!("proc/irq/{irq}/smp_affinity_list")
}

/// Whether the cyclic core serves `irq`. Of the cores that it may go to, one is often chosen.
fn disturbs(setup: &Setup<'_>, irq: u32) -> bool {
    let effective = setup.machine.cores(&format!("proc/irq/{irq}/effective_affinity_list"));
    setup.machine.cores(&affinity_file(irq)).contains(&setup.core)
        && (effective.is_empty() || effective.contains(&setup.core))
}

/// Moves those of `irqs` that disturb the cyclic core to the cores that are not isolated.
fn keep_off(setup: &Setup<'_>, interrupts: &[Interrupt]) -> Finding {
    let (machine, core, isolated) = (setup.machine, setup.core, setup.machine.isolated());
    let others = machine.online().into_iter().filter(|it| *it != core && !isolated.contains(it));
    let others = joined(others, ",");
    // The kernel places some itself. Those fire only for work that their core has asked for.
    let can_move = |irq: &u32| {
        machine
            .root
            .join(affinity_file(*irq))
            .metadata()
            .is_ok_and(|it| !it.permissions().readonly())
    };
    let irqs = interrupts.iter().map(|it| it.number).filter(can_move);
    let mut irqs = Vec::from_iter(irqs.filter(|&irq| disturbs(setup, irq)));
    irqs.dedup();
    if irqs.is_empty() {
        return Finding::ok(format!("none that can be moved is on core {core}"));
    }
    let summary = format!("core {core} serves IRQ {}", joined(&irqs, ", "));
    match others.is_empty() {
        true => setup.delay(1, format!("{summary}, and there is no other core for that")),
        false => setup.delay(1, summary).with_remedy(
            irqs.into_iter().filter_map(|irq| machine.set(&affinity_file(irq), &others)),
        ),
    }
}

pub(super) fn affinity(setup: &Setup<'_>) -> Finding {
    let (machine, core) = (setup.machine, setup.core);
    // It leaves isolated cores alone.
    if !machine.running("irqbalance").is_empty() && !machine.isolated().contains(&core) {
        return setup
            .delay(1, format!("irqbalance moves interrupts to core {core} unless that is isolated"))
            .with_remedy([Command::manual("systemctl disable --now irqbalance")]);
    }
    keep_off(setup, &Interrupt::all(&machine.root))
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

pub(super) fn card_affinity(setup: &Setup<'_>, card: &Card) -> Finding {
    let interrupts = setup.machine.interrupts(card);
    if interrupts.is_empty() {
        return without_interrupts(card);
    }
    let mut finding = keep_off(setup, &interrupts);
    let grants = Vec::from_iter(interrupts.iter().filter_map(|it| let_service_move(setup, it)));
    if finding.status == Status::Ok && !grants.is_empty() {
        let summary = format!(
            "the driver may put interrupts back on core {} when pnrt starts, and the service has \
             no right to move them",
            setup.core
        );
        finding = setup.delay(1, summary);
    }
    finding.commands.extend(grants);
    finding
}

/// A driver that wants an interrupt on the cyclic core may put it there whenever it opens the card.
/// pnrt moves it away again, if it may.
fn let_service_move(setup: &Setup<'_>, interrupt: &Interrupt) -> Option<Command> {
    let (machine, file) = (setup.machine, interrupt.file("smp_affinity"));
    let hint = machine.read(&interrupt.file("affinity_hint"))?;
    let digit = hint.chars().rev().filter_map(|it| it.to_digit(16)).nth(setup.core / 4)?;
    let service: u32 = machine.field("etc/passwd", "pnrt:")?.split(':').nth(1)?.parse().ok()?;
    let owner = machine.root.join(&file).metadata().ok()?.uid();
    let set = |user| format!("chown {user} {}", machine.file(&file));
    let is_needed = digit >> (setup.core % 4) & 1 != 0 && owner != service;
    is_needed.then(|| Command::change(set, owner, service))
}

pub(super) fn card_priority(setup: &Setup<'_>, card: &Card) -> Finding {
    const USUAL: u8 = InterruptThread::USUAL_PRIORITY;
    let (machine, interrupts) = (setup.machine, setup.machine.interrupts(card));
    // Above the other interrupts, and below the cyclic thread, should they ever share a core.
    let wanted = setup.cyclic.priority.saturating_sub(1).max(USUAL + 1);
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
        let threads = shell_word(&format!("^{name}"));
        let set = |priority| {
            let policy = if priority == 0 { "--other" } else { "--fifo" };
            format!("pgrep -P 2 {threads} | xargs -rn1 chrt {policy} --pid {priority}")
        };
        Command::change(set, now, wanted)
    };
    setup
        .delay(4, "its frames wait behind the interrupts of disks and other devices")
        .with_remedy(threads.into_iter().map(raise))
}
