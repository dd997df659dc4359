//! The settings of the network card.

use pnrt_rt_core::net::{Card, Mode};

use super::{Case, Command, Finding, Status, word};

/// Changes a setting of ethtool's, whose `option` it is.
fn ethtool<T: std::fmt::Display>(card: &Card, option: &str, name: &str, now: T, to: T) -> Command {
    Command::change(
        |value| format!("ethtool {option} {} {name} {value}", word(&card.name)),
        now,
        to,
    )
}

pub(super) fn link(_: &Case<'_>, card: &Card) -> Finding {
    let (name, link) = (&card.name, &card.link);
    if card.is_member {
        let summary = format!("{name} is in a bridge or bond, which takes the PLC's requests");
        let command = Command::by_hand(format!("ip link set dev {} nomaster", word(name)));
        Finding::new(Status::Fault, summary).mend([command])
    } else if !card.is_up {
        let set = |state| format!("ip link set dev {} {state}", word(name));
        let summary = format!("{name} is down until pnrt starts, so its link cannot be judged");
        Finding::new(Status::Advice, summary).mend([Command::change(set, "down", "up")])
    } else if !link.up {
        Finding::new(Status::Warning, format!("{name} has no link; check the cable and the switch"))
    } else if link.speed == 0 {
        Finding::ok("it is up")
    } else if link.speed < 100 || !link.full_duplex {
        let duplex = if link.full_duplex { "full" } else { "half" };
        let summary = format!(
            "{} Mbit/s {duplex} duplex, and PROFINET needs 100 full; let both ends negotiate",
            link.speed
        );
        let command = Command::by_hand(format!("ethtool --change {} autoneg on", word(name)));
        Finding::new(Status::Fault, summary).mend([command])
    } else {
        Finding::ok(format!("{} Mbit/s, full duplex", link.speed))
    }
}

pub(super) fn xdp(case: &Case<'_>, card: &Card) -> Finding {
    let (driver, insisted) = (&card.driver, case.options.mode);
    let release = case.machine.read("proc/sys/kernel/osrelease").unwrap_or_default();
    let version = Vec::from_iter(release.split(['.', '-']).map_while(|it| it.parse::<u32>().ok()));
    let (best, obstacle) = if insisted == Some(Mode::Packet) {
        return Finding::ok(format!("driver {driver}; the configuration chooses {}", Mode::Packet));
    } else if !version.is_empty() && version[..] < [5, 9][..] {
        (Mode::Packet, format!("Linux {release} is older than 5.9; boot a newer one"))
    } else if let Some(hook) = card.program.filter(|_| !case.machine.is_using(card)) {
        let summary = format!("another XDP program is on {}; stop or detach it", card.name);
        let status = if insisted.is_some() { Status::Fault } else { Status::Warning };
        let detach = format!("ip link set dev {} {hook} off", word(&card.name));
        return Finding::new(status, summary).mend([Command::by_hand(detach)]);
    } else if let Some(best) = card.best_mode {
        (best, format!("driver {driver} has no more; Intel's igc, for one, has zero-copy"))
    } else {
        let summary = format!("driver {driver}; Linux tells its XDP modes only from 6.3 on");
        return Finding::new(Status::Unknown, summary);
    };
    let rank = |mode| Mode::ALL.iter().position(|it| *it == mode);
    match (insisted, best) {
        (Some(mode), _) if rank(mode) < rank(best) => Finding::new(
            Status::Fault,
            format!("the configuration insists on {mode}, and {best} is the best: {obstacle}"),
        ),
        (Some(mode), _) | (None, mode @ (Mode::ZeroCopy | Mode::Native)) => {
            Finding::ok(format!("driver {driver} offers {mode}"))
        }
        (None, _) => Finding::new(Status::Advice, format!("only {best}: {obstacle}")),
    }
}

pub(super) fn queues(_: &Case<'_>, card: &Card) -> Finding {
    let [receive, combined] = card.channels;
    if receive + combined <= 1 {
        return Finding::ok("one receive queue");
    }
    // Some cards have queues of both kinds.
    let wanted = [("rx", receive, u32::from(combined == 0)), ("combined", combined, 1)];
    let changes = wanted.into_iter().filter(|(_, now, wanted)| now > wanted);
    let summary =
        format!("each cycle polls {} receive queues, and one would do", receive + combined);
    Finding::new(Status::Advice, summary)
        .mend(changes.map(|(kind, now, to)| ethtool(card, "--set-channels", kind, now, to)))
}

pub(super) fn coalescing(case: &Case<'_>, card: &Card) -> Finding {
    let adaptive = card.coalesces_adaptively.then_some(("adaptive-rx", "on".into(), "off".into()));
    // Even 3 counts: to Intel's drivers it means as long as they see fit.
    let fixed =
        (card.coalesce_us > 0).then(|| ("rx-usecs", card.coalesce_us.to_string(), "0".into()));
    let changes = Vec::from_iter(adaptive.into_iter().chain(fixed));
    if changes.is_empty() {
        return Finding::ok("the card reports each frame at once");
    }
    let settings = super::joined(changes.iter().map(|it| format!("{} {}", it.0, it.1)), ", ");
    case.delay(4, format!("the card holds frames back to save interrupts: {settings}"))
        .mend(changes.into_iter().map(|(name, now, to)| ethtool(card, "--coalesce", name, now, to)))
}

/// The module 8021q registers VLAN 0 with a card, without which virtio's filter drops its frames.
pub(super) fn vlan_filter(case: &Case<'_>, card: &Card) -> Finding {
    if card.driver != "virtio_net" || case.machine.has("sys/module/8021q") {
        return Finding::ok("nothing is known to drop frames with a priority tag");
    }
    let summary = "without the module 8021q, virtio drops frames with a priority tag; \
                   load it, and set the interface down and up";
    let create = case.machine.create("etc/modules-load.d/pnrt.conf", &["8021q"]);
    Finding::new(Status::Fault, summary)
        .mend([Command::by_hand(format!("{create} && modprobe 8021q"))])
}

pub(super) fn vlan_offload(_: &Case<'_>, card: &Card) -> Finding {
    if !card.strips_vlan_tags {
        return Finding::ok("frames keep their priority tag");
    }
    let summary = "the card takes priority tags off; pnrt accepts that, but its capture lacks them";
    Finding::new(Status::Advice, summary).mend([ethtool(card, "--features", "rxvlan", "on", "off")])
}

pub(super) fn energy_efficiency(case: &Case<'_>, card: &Card) -> Finding {
    if !card.saves_energy {
        return Finding::ok("energy-efficient Ethernet is off");
    }
    case.delay(4, "with energy-efficient Ethernet the link sleeps, and each frame has to wake it")
        .mend([ethtool(card, "--set-eee", "eee", "on", "off")])
}
