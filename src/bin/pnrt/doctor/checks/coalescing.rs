//! For how long the card holds its interrupts back.

use pnrt_rt_core::net::{Card, Coalescing, Interrupt, Mode};

use super::card::ethtool;
use super::{Command, Finding, Setup, Status, shell_word};

pub(super) fn check(setup: &Setup<'_>, card: &Card) -> Finding {
    let [receiving, sending] = card.coalescing;
    let mut delays = find(card, "rx", receiving);
    // With zero-copy it is the interrupt that sends.
    let matters = !delays.is_empty() || setup.options.mode == Some(Mode::ZeroCopy);
    // Where both directions share an interrupt, Intel's drivers refuse the settings for sending.
    if setup.machine.interrupts(card).iter().any(Interrupt::is_for_sending) {
        delays.extend(find(card, "tx", sending));
    }
    if delays.is_empty() {
        return Finding::ok("no setting of the card holds a frame back");
    }
    let (settings, commands): (Vec<_>, Vec<_>) = delays.into_iter().unzip();
    let summary = format!("the card holds interrupts back: {}", settings.join(", "));
    match matters {
        true => setup.delay(4, summary).with_remedy(commands),
        false => Finding::new(Status::Advice, summary).with_remedy(commands),
    }
}

/// Each setting that delays one direction, with its remedy.
fn find(card: &Card, direction: &str, now: Coalescing) -> Vec<(String, Command)> {
    let mut delays = Vec::new();
    if now.is_adaptive {
        let name = format!("adaptive-{direction}");
        delays.push((format!("{name} on"), ethtool(card, "--coalesce", &name, "on", "off")));
    }
    // Even 3 counts: to Intel's drivers it means as long as they see fit.
    if now.usecs > 0 && now.frames != 1 {
        delays.push((format!("{direction}-usecs {}", now.usecs), end_wait(card, direction, now)));
    }
    delays
}

/// Either of two settings ends the wait, and drivers differ in which they take: stmmac needs a time,
/// enetc has a fixed count, and Intel's have no count at all.
fn end_wait(card: &Card, direction: &str, now: Coalescing) -> Command {
    let (usecs, frames) = (format!("{direction}-usecs"), format!("{direction}-frames"));
    if card.coalescing.iter().all(|it| it.frames == 0) {
        return ethtool(card, "--coalesce", &usecs, now.usecs, 0);
    }
    let set = format!("ethtool --coalesce {}", shell_word(&card.name));
    let run = match &*card.driver {
        // It reads a count of 1 as none, and waits the whole time.
        "r8169" => format!("{set} {usecs} 0 {frames} 1"),
        _ => format!("{set} {frames} 1 || {set} {usecs} 0"),
    };
    let undo = Some(format!("{set} {usecs} {} {frames} {}", now.usecs, now.frames));
    Command { run, undo, may_drop_link: true }
}
