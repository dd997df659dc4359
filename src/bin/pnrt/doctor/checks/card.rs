//! The settings of the network card.

use std::fmt::Display;

use pnrt_rt_core::net::{Card, Mode, USUAL_MTU, kernel_version};

use super::{Command, Finding, Setup, Status, shell_word};

/// Changes a setting of ethtool's, whose `option` it is.
pub(super) fn ethtool<T: Display>(card: &Card, option: &str, name: &str, now: T, to: T) -> Command {
    let set = |value| format!("ethtool {option} {} {name} {value}", shell_word(&card.name));
    Command::change(set, now, to).on_card()
}

fn ip_link(card: &Card, setting: impl Display) -> String {
    format!("ip link set dev {} {setting}", shell_word(&card.name))
}

pub(super) fn firmware_lldp(_: &Setup<'_>, card: &Card) -> Finding {
    let Some((flag, is_set)) = card.lldp_agent else {
        return Finding::ok("the driver tells of no LLDP agent in the card");
    };
    let [now, to] = [is_set, !is_set].map(|it| if it { "on" } else { "off" });
    let mut command = ethtool(card, "--set-priv-flags", flag, now, to);
    // The card stores this one for good.
    command.undo.take_if(|_| flag == "fw-lldp-agent");
    let summary = "the card's firmware speaks LLDP, so it gives the port a second name in the \
                   PLC's topology, and keeps the neighbour from pnrt";
    Finding::new(Status::Warning, summary).with_remedy([command])
}

pub(super) fn link(_: &Setup<'_>, card: &Card) -> Finding {
    let (name, link) = (&card.name, &card.link);
    if card.is_member {
        let summary = format!("{name} is in a bridge or bond, which takes the PLC's requests");
        let command = Command::manual(ip_link(card, "nomaster")).on_card();
        Finding::new(Status::Fault, summary).with_remedy([command])
    } else if !card.is_up {
        let command = Command::change(|state| ip_link(card, state), "down", "up").on_card();
        let summary = format!("{name} is down until pnrt starts, so its link cannot be judged");
        Finding::new(Status::Advice, summary).with_remedy([command])
    } else if !link.up {
        Finding::new(Status::Warning, format!("{name} has no link; check the cable and the switch"))
    } else if link.speed == 0 {
        Finding::ok("it is up")
    } else if link.speed < 100 || !link.full_duplex {
        let duplex = if link.full_duplex { "full" } else { "half" };
        let cause = match link.autonegotiation {
            true => "check the cable, and let the other end negotiate",
            false => "let both ends negotiate",
        };
        let summary =
            format!("{} Mbit/s {duplex} duplex, and PROFINET needs 100 full; {cause}", link.speed);
        let negotiate =
            Command::manual(format!("ethtool --change {} autoneg on", shell_word(name)));
        Finding::new(Status::Fault, summary)
            .with_remedy((!link.autonegotiation).then(|| negotiate.on_card()))
    } else {
        Finding::ok(format!("it is up at {} Mbit/s", link.speed))
    }
}

pub(super) fn xdp(setup: &Setup<'_>, card: &Card) -> Finding {
    let (driver, insisted) = (&card.driver, setup.options.mode);
    let release = setup.machine.read("proc/sys/kernel/osrelease").unwrap_or_default();
    let (best, obstacle) = if insisted == Some(Mode::Packet) {
        return Finding::ok(format!("driver {driver}; the configuration chooses {}", Mode::Packet));
    } else if kernel_version(&release).is_some_and(|version| version < [5, 9]) {
        (Mode::Packet, format!("Linux {release} is older than 5.9; boot a newer one"))
    } else if let Some(hook) = card.program.filter(|_| !setup.machine.is_using(card)) {
        let summary = format!("another XDP program is on {}; stop or detach it", card.name);
        let status = if insisted.is_some() { Status::Fault } else { Status::Warning };
        let detach = Command::manual(ip_link(card, format!("{hook} off"))).on_card();
        return Finding::new(status, summary).with_remedy([detach]);
    } else if card.mtu > USUAL_MTU
        && card.program != Some("xdpdrv")
        && ![insisted, card.best_mode].contains(&Some(Mode::Generic))
    {
        let summary = format!("many drivers refuse XDP at an MTU of {}", card.mtu);
        let status = if insisted.is_some() { Status::Warning } else { Status::Advice };
        let set = |mtu| ip_link(card, format!("mtu {mtu}"));
        return Finding::new(status, summary)
            .with_remedy([Command::change(set, card.mtu, USUAL_MTU).on_card()]);
    } else if let (Some(Mode::ZeroCopy), Some(defect)) = (insisted, &card.zero_copy_defect) {
        (Mode::Native, format!("{defect}; set mode = \"auto\""))
    } else if let Some(best) = card.best_mode {
        (best, format!("driver {driver} has no more; Intel's igc, for one, has all modes"))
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
        (Some(_), _) | (None, Mode::ZeroCopy | Mode::Native) => {
            Finding::ok(format!("driver {driver} offers {}", insisted.unwrap_or(Mode::Native)))
        }
        (None, _) => Finding::new(Status::Advice, format!("only {best}: {obstacle}")),
    }
}

/// Fewer queues would save a look at an empty ring, and cost XDP on some cards.
pub(super) fn queues(_: &Setup<'_>, card: &Card) -> Finding {
    match card.receive_queues {
        ..=1 => Finding::ok("one receive queue"),
        count => Finding::ok(format!("{count} receive queues, and pnrt listens on each")),
    }
}

pub(super) fn vlan_filter(_: &Setup<'_>, card: &Card) -> Finding {
    Finding::ok(match card.drops_priority_tags {
        true => "its filter drops frames with a priority tag, so pnrt makes it promiscuous",
        false => "nothing is known to drop frames with a priority tag",
    })
}

pub(super) fn vlan_offload(_: &Setup<'_>, card: &Card) -> Finding {
    if !card.vlan_stripping.is_on {
        return Finding::ok("frames keep their priority tag");
    }
    let summary = "the card takes priority tags off; pnrt accepts that, but its capture lacks them";
    let keep = || ethtool(card, "--features", "rxvlan", "on", "off");
    Finding::new(Status::Advice, summary).with_remedy(card.vlan_stripping.can_change.then(keep))
}

pub(super) fn energy_efficiency(setup: &Setup<'_>, card: &Card) -> Finding {
    if !card.saves_energy {
        return Finding::ok("energy-efficient Ethernet is off");
    }
    setup
        .delay(4, "with energy-efficient Ethernet the link sleeps, and each frame has to wake it")
        .with_remedy([ethtool(card, "--set-eee", "eee", "on", "off")])
}
