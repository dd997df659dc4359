//! What this process may do.

use pnrt_rt_core::realtime::capabilities;

use super::{Command, Finding, Setup, Status, joined, shell_word};

/// Each capability with its bit, and what goes without it.
const NEEDS: [(&str, u32, &str); 6] = [
    ("cap_net_raw", 13, "frames"),
    ("cap_net_admin", 12, "address from the PLC"),
    ("cap_net_bind_service", 10, "SNMP"),
    ("cap_bpf", 39, "AF_XDP"),
    ("cap_sys_nice", 23, "real-time priority"),
    ("cap_ipc_lock", 14, "locked memory"),
];

pub(super) fn check(setup: &Setup<'_>) -> Finding {
    let held = capabilities(&setup.machine.root);
    let limit = |label| {
        let both = setup.machine.field("proc/self/limits", label).unwrap_or_default();
        match both.split_whitespace().next() {
            Some("unlimited") => u64::MAX,
            soft => soft.and_then(|soft| soft.parse().ok()).unwrap_or(0),
        }
    };
    let is_spared = |name| match name {
        "cap_sys_nice" => limit("Max realtime priority") >= setup.cyclic.priority.into(),
        "cap_ipc_lock" => limit("Max locked memory") == u64::MAX,
        "cap_net_bind_service" => !super::conflicts::has_snmp(setup),
        _ => false,
    };
    let lacking = NEEDS.iter().filter(|(name, bit, _)| held >> bit & 1 == 0 && !is_spared(*name));
    let lacking = Vec::from_iter(lacking);
    let Some(&&first) = lacking.first() else { return Finding::ok("all that a device needs") };
    let summary = format!(
        "as this user, no {}; use sudo, as a service's rights are its own, or give them to all \
         who run the program",
        joined(lacking.iter().map(|it| format!("{} ({})", it.2, it.0.to_uppercase())), ", no ")
    );
    let program = std::env::current_exe().unwrap_or_else(|_| "pnrt".into());
    let all = joined(NEEDS.map(|it| it.0), ",");
    Finding::new(if first == NEEDS[0] { Status::Fault } else { Status::Warning }, summary)
        .with_remedy([Command::manual(format!(
            "setcap {all}+ep {}",
            shell_word(&program.to_string_lossy())
        ))])
}
