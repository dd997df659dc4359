//! The kernel, and the core of the cyclic thread.

use super::{Command, Finding, Setup, Status, joined, shell_word};

/// Of a Raspberry Pi.
const CMDLINE: &str = "boot/firmware/cmdline.txt";

fn file(setup: &Setup<'_>, name: &str) -> String {
    format!("sys/devices/system/cpu/cpu{}/{name}", setup.core)
}

pub(super) fn preemption(setup: &Setup<'_>) -> Finding {
    let machine = setup.machine;
    if machine.has_preempt_rt() {
        return Finding::ok("the kernel has PREEMPT_RT");
    }
    let install = match machine.field("etc/os-release", "ID=").as_deref() {
        Some("debian") => Some("apt install linux-image-rt-$(dpkg --print-architecture)"),
        Some("ubuntu") => Some("pro enable realtime-kernel"),
        Some("rhel" | "centos" | "almalinux" | "rocky") => Some("dnf install kernel-rt"),
        _ => None,
    };
    let summary =
        "without PREEMPT_RT the kernel can hold a cycle up for milliseconds; boot one that has it";
    setup.delay(16, summary).with_remedy(install.map(Command::manual))
}

pub(super) fn isolation(setup: &Setup<'_>) -> Finding {
    let (machine, core) = (setup.machine, setup.core);
    let (mut apart, online) = (machine.isolated(), machine.online());
    if apart.contains(&core) {
        return Finding::ok(format!("core {core} is isolated"));
    } else if online.len() < 2 {
        return setup.delay(2, "all programs share the only core; use a machine with several");
    }
    apart.push(core);
    // Its other hardware thread would take half of it.
    let siblings = machine.cores(&file(setup, "topology/thread_siblings_list"));
    if online.iter().any(|it| !siblings.contains(it) && !apart.contains(it)) {
        apart.extend(siblings);
    }
    apart.sort_unstable();
    apart.dedup();
    let rest = joined(online.iter().filter(|it| !apart.contains(it)), ",");
    if rest.is_empty() {
        let summary =
            format!("core {core} is the only one that is not isolated; set another `cpu`");
        return setup.delay(2, summary);
    }
    let options = format!("isolcpus=managed_irq,domain,{} irqaffinity={rest}", joined(apart, ","));
    let command = if machine.has("usr/sbin/update-grub") {
        let line = format!("GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX {options}\"");
        let create = machine.create("etc/default/grub.d/pnrt.cfg", &[&line]);
        Some(format!("{create} && update-grub"))
    } else if machine.has("usr/sbin/grubby") {
        Some(format!("grubby --update-kernel=ALL --args={}", shell_word(&options)))
    } else if machine.has(CMDLINE) {
        Some(format!("sed -i '1s/$/ {options}/' {}", machine.file(CMDLINE)))
    } else {
        None
    };
    setup
        .delay(2, format!("other programs share core {core}; boot the kernel with `{options}`"))
        .with_remedy(command.map(Command::manual))
}

pub(super) fn governor(setup: &Setup<'_>) -> Finding {
    let (path, core) = (file(setup, "cpufreq/scaling_governor"), setup.core);
    match setup.machine.read(&path).as_deref() {
        None => Finding::ok(format!("the kernel does not scale the clock of core {core}")),
        Some("performance") => Finding::ok(format!("core {core} is set to performance")),
        Some(other) => setup
            .delay(1, format!("the governor {other} slows core {core} down between cycles"))
            .with_remedy(setup.machine.set(&path, "performance")),
    }
}

pub(super) fn idle_states(setup: &Setup<'_>) -> Finding {
    let (machine, core, most) = (setup.machine, setup.core, setup.cycle.as_micros() as i64 / 10);
    let slow = |state| {
        let path = |name| file(setup, &format!("cpuidle/state{state}/{name}"));
        let latency = machine.number(&path("latency")).filter(|latency| *latency > most)?;
        machine.number(&path("disable")).filter(|disabled| *disabled == 0)?;
        let name = format!("{} ({latency} µs)", machine.read(&path("name"))?);
        Some((name, machine.set(&path("disable"), "1")?))
    };
    let states = machine.numbered(&file(setup, "cpuidle"), "state");
    let (names, commands): (Vec<_>, Vec<_>) = states.into_iter().filter_map(slow).unzip();
    if names.is_empty() {
        return Finding::ok(format!("core {core} has none that takes over {most} µs to leave"));
    }
    let summary =
        format!("core {core} takes over a tenth of a cycle to leave {}", names.join(", "));
    Finding::new(Status::Warning, summary).with_remedy(commands)
}

pub(super) fn throttling(setup: &Setup<'_>) -> Finding {
    const RUNTIME: &str = "proc/sys/kernel/sched_rt_runtime_us";
    let machine = setup.machine;
    let period = machine.number("proc/sys/kernel/sched_rt_period_us").filter(|it| *it > 0);
    let Some((runtime, period)) = machine.number(RUNTIME).zip(period) else {
        return Finding::new(Status::Unknown, "the kernel does not tell its limit");
    };
    // The cyclic thread takes at most 88 %, and interrupts need some.
    match runtime.saturating_mul(100) / period {
        share if runtime < 0 || share >= 100 => Finding::ok("real-time threads are not throttled"),
        share @ 90.. => {
            Finding::ok(format!("real-time threads may take {share} %, and pnrt stays below that"))
        }
        share => {
            let summary = format!("real-time threads are stopped after {share} % of the time");
            let usual = (period / 100 * 95).to_string();
            Finding::new(Status::Warning, summary).with_remedy(machine.set(RUNTIME, &usual))
        }
    }
}
