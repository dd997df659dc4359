//! Services that would fight the device for its interface or its ports.

use std::io::ErrorKind;

use pnrt_protocol::device::Communities;
use pnrt_rt_core::net::Card;

use super::{Command, Finding, Machine, Setup, Status, shell_word};

/// One of the kernel's tables of sockets.
fn rows(machine: &Machine, table: &str) -> Vec<Vec<String>> {
    let text = machine.read(&format!("proc/net/{table}")).unwrap_or_default();
    text.lines().skip(1).map(|row| row.split_whitespace().map(String::from).collect()).collect()
}

pub(super) fn network_manager(setup: &Setup<'_>, card: &Card) -> Finding {
    let (machine, name, index) = (setup.machine, &card.name, card.index);
    let runs = |program| !machine.running(program).is_empty();
    let serves = |program| {
        let arguments = |pid| machine.read(&format!("proc/{pid}/cmdline"));
        let mut all = machine.running(program).into_iter().filter_map(arguments);
        all.any(|line| line.split(['\0', ' ']).any(|it| it == name))
    };
    let managed = machine.field(&format!("run/NetworkManager/devices/{index}"), "managed=");
    let network = machine.field(&format!("run/systemd/netif/links/{index}"), "ADMIN_STATE=");
    let (manager, command) = if runs("NetworkManager") && managed.as_deref() == Some("true") {
        let lines = [
            &*format!("[device-pnrt-{name}]"),
            &format!("match-device=interface-name:{name}"),
            "managed=0",
        ];
        let create = machine.create(&format!("etc/NetworkManager/conf.d/pnrt-{name}.conf"), &lines);
        ("NetworkManager", format!("{create} && nmcli device set {} managed no", shell_word(name)))
    } else if runs("systemd-network") && network.is_some_and(|it| it != "unmanaged") {
        let lines = ["[Match]", &format!("Name={name}"), "[Link]", "Unmanaged=yes"];
        let create = machine.create(&format!("etc/systemd/network/00-pnrt-{name}.network"), &lines);
        ("systemd-networkd", format!("{create} && networkctl reload"))
    } else if serves("dhcpcd") {
        let (line, file) =
            (shell_word(&format!("1i denyinterfaces {name}")), machine.file("etc/dhcpcd.conf"));
        ("dhcpcd", format!("sed -i {line} {file} && dhcpcd --release {}", shell_word(name)))
    } else if serves("dhclient") {
        ("dhclient", format!("dhclient -r {}", shell_word(name)))
    } else {
        return Finding::ok(format!("none manages {name}"));
    };
    let summary = format!(
        "{manager} manages {name}, and can take address and link away; the remedy ends whatever \
         else uses that interface"
    );
    Finding::new(Status::Warning, summary).with_remedy([Command::manual(command)])
}

pub(super) fn lldpd(setup: &Setup<'_>, card: &Card) -> Finding {
    const INTERFACE: usize = 4;
    const INODE: usize = 8;
    let (machine, name, index) = (setup.machine, &card.name, card.index.to_string());
    let sockets =
        rows(machine, "packet").into_iter().filter(|it| it.get(INTERFACE) == Some(&index));
    let sockets =
        Vec::from_iter(sockets.filter_map(|it| Some(format!("socket:[{}]", it.get(INODE)?))));
    let listens = |pid: &u32| {
        let files = machine.entries(&format!("proc/{pid}/fd"));
        let mut targets = files.iter().filter_map(|it| it.path().read_link().ok());
        targets.any(|target| sockets.iter().any(|it| target.as_os_str() == it.as_str()))
    };
    let is_hidden = |pid: &u32| {
        let files = machine.root.join(format!("proc/{pid}/fd")).read_dir();
        files.is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
    };
    let daemons = machine.running("lldpd");
    if !sockets.is_empty() && daemons.iter().any(is_hidden) {
        return Finding::new(
            Status::Unknown,
            format!("only root sees whether it speaks on {name}"),
        );
    } else if !daemons.iter().any(listens) {
        return Finding::ok(format!("none speaks on {name}"));
    }
    let line = format!("configure system interface pattern *,!{name}");
    let create = machine.create("etc/lldpd.d/pnrt.conf", &[&line]);
    Finding::new(Status::Warning, format!("lldpd gives {name} a second name in the PLC's topology"))
        .with_remedy([Command::manual(format!("{create} && systemctl restart lldpd"))])
}

pub(super) fn has_snmp(setup: &Setup<'_>) -> bool {
    setup.options.communities != Communities::default()
}

pub(super) fn snmpd(setup: &Setup<'_>) -> Finding {
    const ALL_ADDRESSES: &str = "00000000:00A1";
    let machine = setup.machine;
    if !has_snmp(setup) {
        return Finding::ok("the configuration has SNMP off");
    } else if !rows(machine, "udp")
        .iter()
        .any(|row| row.get(1).is_some_and(|it| it == ALL_ADDRESSES))
    {
        return Finding::ok("nothing takes UDP port 161 on all addresses");
    }
    let command = match machine.running("snmpd").is_empty() {
        true => "ss -ulpn sport = 161".into(),
        false => format!(
            "sed -i -e '1i agentaddress 127.0.0.1' -e '/^agentaddress/Id' {} \
             && systemctl restart snmpd",
            machine.file("etc/snmp/snmpd.conf")
        ),
    };
    let summary = "another agent takes UDP port 161 on all addresses, so the device has no SNMP; \
                   bind it to the others only";
    Finding::new(Status::Warning, summary).with_remedy([Command::manual(command)])
}
