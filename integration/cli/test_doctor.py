"""`pnrt doctor` and `scripts/tune`, on made-up machines and on a veth."""

import json
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from support.applications import compile_c
from support.network import TIMEOUT, run, until
from support.product import DEMO, PNRT, ROOT, pnrt

CPU = "sys/devices/system/cpu"
GOVERNOR, STATE = f"{CPU}/cpu3/cpufreq/scaling_governor", f"{CPU}/cpu3/cpuidle/state"
RUNTIME, STATUS = "proc/sys/kernel/sched_rt_runtime_us", "proc/self/status"
PACKET = "sk RefCnt Type Proto Iface R Rmem User Inode\n0 3 3 0003 INDEX 1 0 0 4711"


def thread(name, priority):
    stat = f"70 ({name}) S 2 0 0 0 -1 {0x208040}{' 0' * 30} {priority} 1 0"
    return {"proc/70/comm": name, "proc/70/stat": stat}


def interrupt(name):
    """One more of the card's, which only its name tells."""
    return {f"proc/irq/126/{name}/.keep": "", "proc/irq/126/smp_affinity_list": "0"}


# A machine with nothing to mend. IRQ 9 is a disk's, 125 the card's, and 2 is not in use.
HEALTHY = {
    f"{CPU}/online": "0-3",
    f"{CPU}/isolated": "3",
    GOVERNOR: "performance",
    **{f"{STATE}0/{key}": it for key, it in dict(name="C1", latency=100, disable=0).items()},
    **{f"{STATE}1/{key}": it for key, it in dict(name="C6", latency=101, disable=1).items()},
    "proc/sys/kernel/version": "#1 SMP PREEMPT_RT Debian",
    "proc/sys/kernel/osrelease": "6.12.9-rt-amd64",
    RUNTIME: 950000,
    "proc/sys/kernel/sched_rt_period_us": 1000000,
    STATUS: "CapEff:\t0000008000807400\nCpus_allowed_list:\t0-3",
    "proc/irq/2/smp_affinity_list": "0-3",
    "proc/irq/9/smp_affinity_list": "0-3",
    "proc/irq/9/effective_affinity_list": "1",
    "proc/irq/9/ahci/.keep": "",
    "proc/irq/125/smp_affinity_list": "0",
    "proc/irq/125/queue-0/.keep": "",
    "sys/bus/pci/devices/0000:03:00.0/msi_irqs/125": "msix",
    **thread("irq/125-queue-0", 51),
    "proc/net/udp": "sl local_address\n1: 0100007F:00A1",
    "etc/os-release": "VERSION_ID=12\nID=debian",
}
NO_RT, SHARED = {"proc/sys/kernel/version": "#1 SMP PREEMPT_DYNAMIC"}, {f"{CPU}/isolated": ""}
NO_NICE = {STATUS: "CapEff:\t0000008000003400"}
LIMITS = "Max locked memory  unlimited unlimited bytes\nMax realtime priority  80  99"
PORT_161 = {"proc/net/udp": "sl local_address\n1: 00000000:00A1"}
MANAGER = {"proc/80/comm": "NetworkManager", "run/NetworkManager/devices/INDEX": "managed=true"}
NETWORKD = {
    "proc/80/comm": "systemd-network",
    "run/systemd/netif/links/INDEX": "ADMIN_STATE=configured",
}
LLDPD = {"proc/80/comm": "lldpd", "proc/net/packet": PACKET}
UNTUNED = {
    GOVERNOR: "powersave",
    f"{STATE}1/disable": 0,
    RUNTIME: 500000,
    "proc/irq/9/effective_affinity_list": "3",
}

# What differs from the healthy machine, the one finding of that, and a part of its commands.
# A key in capitals is a setting of card.c, and a Path is the target of a link.
AILMENTS = [
    ({STATUS: "CapEff:\t0"}, "privileges", "fault", "setcap cap_net_raw,"),
    ({"proc/self/uid_map": "0 1000 1"}, "privileges", "fault", f"+ep {PNRT.resolve()}"),
    (NO_NICE, "privileges", "warning", "cap_sys_nice"),
    (NO_NICE | {"proc/self/limits": LIMITS}, "privileges", "ok", ""),
    (NO_RT, "preempt-rt", "warning", "apt install linux-image-rt-"),
    (NO_RT | {"etc/os-release": 'ID="rocky"'}, "preempt-rt", "warning", "dnf install kernel-rt"),
    (NO_RT | {"sys/kernel/realtime": 1}, "preempt-rt", "ok", ""),
    (
        SHARED | {"usr/sbin/update-grub": "", f"{CPU}/cpu3/topology/thread_siblings_list": "1,3"},
        "isolation",
        "warning",
        "isolcpus=managed_irq,domain,1,3 irqaffinity=0,2",
    ),
    (SHARED | {"usr/sbin/grubby": ""}, "isolation", "warning", "--args='isolcpus="),
    (SHARED | {"boot/firmware/cmdline.txt": ""}, "isolation", "warning", "irqaffinity=0,1,2/'"),
    ({GOVERNOR: "powersave"}, "governor", "warning", f"echo performance > /{GOVERNOR}"),
    ({f"{STATE}1/disable": 0}, "idle-states", "warning", f"echo 1 > /{STATE}1/disable"),
    ({RUNTIME: 800000}, "throttling", "warning", f"echo 950000 > /{RUNTIME}"),
    ({RUNTIME: -1}, "throttling", "ok", ""),
    ({RUNTIME: ""}, "throttling", "unknown", ""),
    ({"proc/irq/9/effective_affinity_list": 3}, "irq-affinity", "warning", "0,1,2 > /proc/irq/9/"),
    ({"proc/80/comm": "irqbalance"}, "irq-affinity", "ok", ""),
    (PORT_161 | {"proc/80/comm": "snmpd"}, "snmpd", "warning", "systemctl restart snmpd"),
    (MANAGER, "network-manager", "warning", "nmcli device set device0 managed no"),
    (MANAGER | {"run/NetworkManager/devices/INDEX": "managed=false"}, "network-manager", "ok", ""),
    (NETWORKD, "network-manager", "warning", "Name=device0 '[Link]' Unmanaged=yes"),
    (NETWORKD | {"run/systemd/netif/links/INDEX": "ADMIN_STATE=unmanaged"},
     "network-manager", "ok", ""),
    ({"proc/80/comm": "dhclient", "proc/80/cmdline": "dhclient\0device0\0"},
     "network-manager", "warning", "dhclient -r device0"),
    ({"proc/80/comm": "dhclient", "proc/80/cmdline": "dhclient\0device01\0"},
     "network-manager", "ok", ""),
    ({"proc/80/comm": "dhcpcd", "proc/80/cmdline": "dhcpcd: [BPF ARP] device0"},
     "network-manager", "warning", "denyinterfaces device0"),
    (LLDPD | {"proc/80/fd/3": Path("socket:[4711]")}, "lldpd", "warning", "*,!device0"),
    (LLDPD | {"proc/80/fd/3": Path("socket:[4712]")}, "lldpd", "ok", ""),
    ({"SPEED": 10}, "link", "fault", "ethtool --change device0 autoneg on"),
    ({"DUPLEX": 0}, "link", "fault", "autoneg on"),
    ({"DUPLEX": 0, "AUTONEG": 1}, "link", "fault", ""),
    ({"DUPLEX": 255}, "link", "ok", ""),
    ({"DRIVER": "i40e"}, "firmware-lldp", "warning", "flags device0 disable-fw-lldp on"),
    ({"DRIVER": "i40e", "FLAG": 1}, "firmware-lldp", "ok", ""),
    ({"DRIVER": "ice", "FLAG": 1}, "firmware-lldp", "warning", "device0 fw-lldp-agent off"),
    ({"proc/sys/kernel/osrelease": "5.4.0-42"}, "xdp", "advice", ""),
    ({"COMBINED": 4}, "queues", "ok", ""),
    ({"RX_USECS": 3}, "coalescing", "warning", "ethtool --coalesce device0 rx-usecs 0"),
    ({"ADAPTIVE": 1}, "coalescing", "warning", "ethtool --coalesce device0 adaptive-rx off"),
    ({"TX_USECS": 3}, "coalescing", "ok", ""),
    ({"TX_USECS": 3} | interrupt("device0-tx-0"), "coalescing", "advice", "tx-usecs 0"),
    ({"RXVLAN": 1}, "vlan-offload", "advice", "ethtool --features device0 rxvlan off"),
    ({"RXVLAN": 1, "DRIVER": "st_gmac"}, "vlan-offload", "advice", ""),
    ({"EEE": 1}, "eee", "warning", "ethtool --set-eee device0 eee off"),
    (thread("irq/125-queue-0", 50), "card-irq-priority", "warning", "chrt --fifo --pid 79"),
    (thread("napi/device0-81", 0), "card-irq-priority", "warning", "'^napi/device0-'"),
    (thread("irq/12-i8042", 50), "card-irq-priority", "unknown", ""),
    (interrupt("device0:rx-0") | thread("irq/126-device0:rx-0", 50),
     "card-irq-priority", "warning", "'^irq/126-'"),
    (interrupt("5b040000.ethernet") | thread("irq/126-5b040000.ethernet", 50)
     | {"sys/class/net/device0/device": Path("../../../5b040000.ethernet")},
     "card-irq-priority", "warning", "'^irq/126-'"),
]  # fmt: skip

# Cards as their drivers start them, and what tuning makes of `ethtool --show-coalesce`.
STMMAC = {"DRIVER": "st_gmac", "RX_USECS": 264, "TX_USECS": 5000, "TX_FRAMES": 25, "RXVLAN": 1}
CARDS = {
    "igc, 4 queues": (
        {"COMBINED": 4, "PAIRED": 1, "RX_USECS": 3, "TX_USECS": 3} | interrupt("device0-TxRx-0"),
        {"rx-usecs: 0", "tx-usecs: 0"},
    ),
    "igc, 2 queues": (
        {"COMBINED": 2, "RX_USECS": 3, "TX_USECS": 3} | interrupt("device0-tx-0"),
        {"rx-usecs: 0", "tx-usecs: 0"},
    ),
    "stmmac": (STMMAC | interrupt("device0:tx-0"), {"rx-frames: 1", "tx-frames: 1"}),
    "stmmac of Linux 6.1": (STMMAC | {"OLD": 1}, {"rx-frames: 1"}),
    "fec": ({"DRIVER": "fec", "RX_USECS": 1000, "RX_FRAMES": 200}, {"rx-frames: 1"}),
    "enetc": ({"DRIVER": "fsl_enetc", "RX_USECS": 20, "RX_FRAMES": 256}, {"rx-usecs: 0"}),
    "r8169": (
        {"DRIVER": "r8169", "RX_USECS": 100, "RX_FRAMES": 8, "TX_FRAMES": 1},
        {"rx-usecs: 0", "rx-frames: 1"},
    ),
    "i40e": (
        {"DRIVER": "i40e", "RX_USECS": 50, "ADAPTIVE": 1},
        {"Adaptive RX: off  TX: off", "rx-usecs: 0", "disable-fw-lldp: on"},
    ),
}


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    library = tmp_path_factory.mktemp("card") / "card.so"
    return compile_c("integration/support/c/card.c", library, "-shared", "-fPIC")


class Machine:
    """A tree of files, and the environment that sets the card up."""

    def __init__(self, root, changes):
        self.root, self.settings = root, []
        index = str(socket.if_nametoindex("device0"))
        for path, content in (HEALTHY | changes).items():
            if path.isupper():
                self.settings.append(f"{path}={content}")
                continue
            file = root / path.replace("INDEX", index)
            file.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, Path):
                file.symlink_to(content)
            else:
                file.write_text(f"{content}\n".replace("INDEX", index))

    def files(self):
        return {file: file.read_text() for file in self.root.rglob("*") if file.is_file()}

    def doctor(self, card, *arguments, interface="device0"):
        prefix = ["env", f"LD_PRELOAD={card}", *self.settings]
        return doctor("--root", self.root, "--interface", interface, *arguments, prefix=prefix)


@pytest.fixture
def machine(link, tmp_path_factory):
    run("ip", "link", "set", "device0", "up")
    return lambda changes: Machine(tmp_path_factory.mktemp("machine"), changes)


def doctor(*arguments, prefix=()):
    """The findings by check, without a wake-up test."""
    result = pnrt("doctor", "--json", "--seconds", "0", *arguments, prefix=prefix)
    assert result.stderr == ""
    report = json.loads(result.stdout)
    statuses = {finding["status"] for finding in report["findings"]}
    worst = next((it for it in ["fault", "warning"] if it in statuses), "ok")
    assert (report["status"], result.returncode) == (worst, dict(ok=0, warning=3, fault=4)[worst])
    return {finding["check"]: finding for finding in report["findings"]}


def ailing(findings):
    return {check: it["status"] for check, it in findings.items() if it["status"] != "ok"}


def commands(finding):
    return [command["run"] for command in finding["commands"]]


def test_each_ailment_is_one_finding_with_its_remedy(machine, card):
    healthy = machine({}).doctor(card)
    assert ailing(healthy) == {} and "driver igc" in healthy["xdp"]["summary"]
    for changes, check, status, remedy in AILMENTS:
        sick = machine(changes)
        before, findings = sick.files(), sick.doctor(card)
        assert ailing(findings) == ({} if status == "ok" else {check: status}), changes
        script = "\n".join(commands(findings[check])).replace(str(sick.root), "")
        assert remedy in script and bool(script) == bool(remedy), changes
        run("bash", "-n", "-c", script)
        assert sick.files() == before
    manual = (ROOT / "docs/tuning.md").read_text()
    assert re.findall(r"^\| `([a-z-]+)` \|.*\|.*\|$", manual, re.M)[:21] == [*healthy, "wake-up"]


def test_interrupts_are_kept_off_the_core_where_that_can_be_done(machine, card):
    sick = machine({"proc/irq/125/smp_affinity_list": "2-3", f"{CPU}/isolated": "2-3"})
    file = sick.root / "proc/irq/125/smp_affinity_list"
    assert sick.doctor(card)["card-irq-affinity"]["commands"] == [
        {"run": f"echo 0,1 > {file}", "undo": f"echo 2-3 > {file}", "may_drop_link": False}
    ]
    file.chmod(0o444)
    assert ailing(sick.doctor(card)) == {}
    balanced = machine(SHARED | {"proc/80/comm": "irqbalance"}).doctor(card)
    assert commands(balanced["irq-affinity"]) == ["systemctl disable --now irqbalance"]
    single = machine(SHARED | {f"{CPU}/online": 0, STATUS: "CapEff:\tffffffffff"}).doctor(card)
    assert "only core" in single["isolation"]["summary"]
    assert not any(finding["commands"] for finding in single.values())


def test_the_service_may_move_an_interrupt_that_the_driver_takes_back(machine, card):
    user = {"etc/passwd": "pnrt:x:892:892::/:/bin/false", "proc/irq/125/smp_affinity": "1"}
    assert ailing(machine(user | {"proc/irq/125/affinity_hint": "80,01"}).doctor(card)) == {}
    sick = machine(user | {"proc/irq/125/affinity_hint": "00,08"})
    file = sick.root / "proc/irq/125/smp_affinity"
    assert commands(sick.doctor(card)["card-irq-affinity"]) == [f"chown 892 {file}"]


@pytest.mark.parametrize("link", [{"queues": 3}], indirect=True)
def test_queues_are_counted_without_the_drivers_help_and_a_large_mtu_is_named(machine, card):
    run("ip", "link", "set", "device0", "mtu", "9000")
    findings = machine({"DRIVER": "fec"}).doctor(card)
    assert findings["queues"]["summary"].startswith("3 receive queues")
    assert "MTU of 9000" in findings["xdp"]["summary"]


def test_the_cycle_and_the_configuration_decide_what_matters(machine, card, tmp_path):
    sick = machine(NO_RT | UNTUNED | {RUNTIME: -1, "EEE": 1})
    assert set(ailing(sick.doctor(card, "--cycle-us", "32000")).values()) == {"advice"}
    assert len(commands(sick.doctor(card, "--cycle-us", "250")["idle-states"])) == 2

    config = tmp_path / "device.toml"
    realtime = '[realtime]\ncpu = 2\npriority = 60\nmode = "zero-copy"\n'
    config.write_text(f'[device]\nname = "a"\n[snmp]\nenabled = false\n{realtime}')
    findings = machine(PORT_161 | thread("irq/125-queue-0", 50)).doctor(card, config)
    assert ailing(findings) == {
        "isolation": "warning",
        "xdp": "fault",
        "card-irq-priority": "warning",
    }
    assert "igc sends nothing in that mode" in findings["xdp"]["summary"]
    assert "domain,2,3 " in findings["isolation"]["summary"]
    assert commands(findings["card-irq-priority"])[0].endswith("--pid 59")


def test_the_files_that_remedies_write(machine, card):
    """Only what stands before the last `&&`, which is the service's own command."""
    grub = (
        'GRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX isolcpus=managed_irq,domain,3 irqaffinity=0,1,2"'
    )
    agent = {"proc/81/comm": "snmpd", "etc/snmp/snmpd.conf": "agentAddress udp:161\nview all"}
    sick = machine(SHARED | PORT_161 | NETWORKD | agent | {"usr/sbin/update-grub": ""})
    findings = sick.doctor(card)
    for check, file, content in [
        ("isolation", "default/grub.d/pnrt.cfg", f"{grub}\n"),
        ("snmpd", "snmp/snmpd.conf", "agentaddress 127.0.0.1\nview all\n"),
        (
            "network-manager",
            "systemd/network/00-pnrt-device0.network",
            "[Match]\nName=device0\n[Link]\nUnmanaged=yes\n",
        ),
    ]:
        run("sh", "-c", commands(findings[check])[0].rpartition("&&")[0])
        assert (sick.root / "etc" / file).read_text() == content


def test_a_driver_without_xdp_and_a_name_that_means_something_to_the_shell(machine, card):
    name = "a'$(b);c"
    run("ip", "link", "add", name, "type", "bridge")
    try:
        findings = machine({}).doctor(card, interface=name)
        assert "only AF_XDP generic" in findings["xdp"]["summary"]
        run("sh", "-c", commands(findings["link"])[0])
        assert ",UP" in run("ip", "link", "show", "dev", name)
    finally:
        run("ip", "link", "delete", "dev", name)


def test_this_machine_and_a_veth(root, link, start):
    def settings():
        return run("ip", "-d", "address", "show", "device0") + run("ethtool", "-k", "device0")

    before = settings()
    result = pnrt(
        "doctor", "--interface", "device0", "--seconds", "1", "--cycle-us", "2000", "--json"
    )
    report = json.loads(result.stdout)
    findings, measured = {it["check"]: it for it in report["findings"]}, report["wake_up"]
    assert settings() == before
    assert (report["cycle_us"], report["interface"]) == (2000, "device0")
    assert commands(findings["link"]) == ["ip link set dev device0 up"]
    assert findings["xdp"]["summary"] == "driver veth offers AF_XDP native"
    assert findings["privileges"]["status"] == "ok"
    assert measured["real_time"] and 0 < measured["count"] <= 500
    assert 0 < measured["median_us"] <= measured["p99_us"] <= measured["max_us"]
    assert (findings["wake-up"]["status"] == "ok") == (measured["late"] == 0)

    # The device does as the doctor has said, and its own program and sockets are no finding.
    device = start()
    assert "cyclic frames: AF_XDP native" in device.log
    assert f"cyclic thread: core {report['cpu']}," in device.log
    findings = doctor("--interface", "device0")
    assert not {"link", "xdp", "lldpd", "snmpd"} & set(ailing(findings))
    tuning = "doctor", "--for-tune", "--interface", "device0"
    assert "pnrt is running on device0" in pnrt(*tuning).stderr
    assert pnrt(*tuning, "--dry-run").returncode == 0


def test_a_program_of_another_and_a_link_without_carrier(root, machine, card, link, start):
    start()
    # The made-up machine knows of no pnrt.
    finding = machine({}).doctor(card)["xdp"]
    assert commands(finding) == ["ip link set dev device0 xdpdrv off"]
    link.far.run("ip", "link", "set", "plc0", "down")
    assert "check the cable" in doctor("--interface", "device0")["link"]["summary"]


def test_a_real_lldpd_and_a_real_port(root, link, tmp_path_factory):
    run("ip", "link", "set", "device0", "up")
    control = tmp_path_factory.mktemp("l") / "s"
    command = ["lldpd", "-d", "-u", control, "-I", "device0"]
    with (
        socket.socket(type=socket.SOCK_DGRAM) as agent,
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon,
    ):
        try:
            agent.bind(("", 161))
            both = {"lldpd", "snmpd"}
            until(lambda: both <= set(ailing(doctor("--interface", "device0"))), "both findings")
        finally:
            daemon.terminate()


def test_text_and_errors(machine, tmp_path):
    sick = machine({GOVERNOR: "powersave"})
    result = pnrt("doctor", "--root", sick.root, "--seconds", "0")
    assert re.search(r"^warning +governor +.*\n +as root: echo performance >", result.stdout, re.M)
    assert "may not always hold a cycle of 1000 µs on core 3.\nNo network card" in result.stdout
    result = pnrt("doctor", "--root", sick.root, "--seconds", "0", "--interface", "device0")
    assert "rxvlan off  # may take the link down\n" in result.stdout
    config = tmp_path / "device.toml"
    config.write_text(f"{DEMO}\n[realtime]\ncpu = 1000\n")
    for arguments, code, message in [
        (["--interface", "eth9"], 1, "this machine has: device0"),
        ([config], 1, "CPU core 1000 is missing"),
        (["--cycle-us", "300"], 2, "a cycle is 31.25 µs"),
    ]:
        result = pnrt("doctor", *arguments)
        assert (result.returncode, result.stdout) == (code, "") and message in result.stderr


def test_the_capabilities_are_those_that_a_device_asks_for(root, link, tmp_path):
    powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    (command,) = commands(doctor(prefix=powerless)["privileges"])
    options = ["--interface", "device0", "--state-dir", tmp_path]
    refusal = pnrt("run", ROOT / "examples/demo.toml", *options, prefix=powerless).stderr
    assert command.rpartition(" ")[0] in refusal


def test_ip_and_ethtool_take_the_commands_and_their_undo(link, tmp_path):
    def state():
        return run("ethtool", "-k", "device0"), run("ip", "link", "show", "device0").split()[2:5]

    run("ip", "link", "set", "device0", "mtu", "9000")
    arguments = ["--root", Machine(tmp_path, {}).root, "--interface", "device0"]
    before, findings = state(), doctor(*arguments)
    steps = [it for check in ["link", "xdp", "vlan-offload"] for it in findings[check]["commands"]]
    for step in steps:
        run("sh", "-c", step["run"])
    assert len(steps) == 3 and ailing(doctor(*arguments)) == {}
    for step in reversed(steps):
        run("sh", "-c", step["undo"])
    assert state() == before


def tune_with(variables, *arguments):
    options = {"capture_output": True, "text": True, "timeout": TIMEOUT}
    environment = {"PATH": os.environ["PATH"]} | variables
    return subprocess.run([ROOT / "scripts/tune", *arguments], env=environment, **options)


class Tune:
    """The script on a made-up machine, whose tools only note their arguments."""

    def __init__(self, folder, machine, card):
        self.folder, self.machine, self.journal = folder, machine, folder / "undo"
        (folder / "calls").touch()
        for tool in "ip", "ethtool", "chrt":
            self.stub(tool)
        self.stub("pgrep", "echo 70")
        self.stub("pnrt", f'LD_PRELOAD={card} {" ".join(machine.settings)} exec {PNRT} "$@"')

    def stub(self, tool, body=None):
        body = body or f'echo {tool} "$@" >> {self.folder}/calls'
        (self.folder / tool).write_text(f"#!/bin/sh\n{body}\n")
        (self.folder / tool).chmod(0o755)

    def calls(self):
        return (self.folder / "calls").read_text().splitlines()

    def __call__(self, *arguments, interface="device0"):
        if "--undo" not in arguments:
            arguments += ("--root", self.machine.root, "--interface", interface)
        variables = {"PNRT": self.folder / "pnrt", "PNRT_TUNE_JOURNAL": self.journal}
        variables["PATH"] = f"{self.folder}:{os.environ['PATH']}"
        return tune_with(variables, *arguments)


@pytest.fixture
def tuner(machine, card, tmp_path_factory):
    return lambda changes: Tune(tmp_path_factory.mktemp("tools"), machine(changes), card)


@pytest.mark.parametrize("name", CARDS)
def test_each_driver_takes_the_tuning_and_its_undo(tuner, card, tmp_path, name):
    settings, wanted = CARDS[name]
    tune = tuner(settings | {"STATE": tmp_path / "state"})
    variables = f"LD_PRELOAD={card} {' '.join(tune.machine.settings)}"
    tune.stub("ethtool", f'{variables} exec {shutil.which("ethtool")} "$@"')

    def shown():
        options = "--show-coalesce", "--show-priv-flags"
        return {*"".join(run(tune.folder / "ethtool", it, "device0") for it in options).split("\n")}

    before, result = shown(), tune()
    assert result.returncode == 0 and "link may go down" in result.stdout, result.stderr
    assert shown() - before == wanted
    assert not any(map(commands, tune.machine.doctor(card).values()))
    assert tune("--undo").returncode == 0 and shown() == before


def test_tune_with_dry_run_and_undo(tuner, card):
    tune = tuner(NO_RT | UNTUNED | thread("irq/125-queue-0", 50) | {"RX_USECS": 3, "EEE": 1})
    sick, before = tune.machine, tune.machine.files()

    planned = tune("--dry-run")
    assert planned.returncode == 0 and "# Left to you, for preempt-rt: apt" in planned.stdout
    assert (sick.files(), tune.calls(), tune.journal.exists()) == (before, [], False)
    applied = tune()
    assert (applied.returncode, applied.stdout, applied.stderr) == (0, planned.stdout, "")
    # What the tools would have changed is left.
    assert set(ailing(sick.doctor(card))) == {
        "preempt-rt",
        "coalescing",
        "eee",
        "card-irq-priority",
    }

    tuned = sick.files()
    assert f"echo powersave > {sick.root}" in tune("--undo", "--dry-run").stdout
    assert sick.files() == tuned
    assert tune("--undo").returncode == 0 and sick.files() == before
    assert tune.calls() == [
        "ethtool --coalesce device0 rx-usecs 0",
        "ethtool --set-eee device0 eee off",
        "chrt --fifo --pid 79 70",
        "chrt --fifo --pid 50 70",
        "ethtool --set-eee device0 eee on",
        "ethtool --coalesce device0 rx-usecs 3",
    ]
    assert "Nothing has been tuned" in tune("--undo").stdout
    assert tuner({})().stdout == "# There is nothing to tune.\n"


def test_tune_names_a_finding_that_no_command_mends(tuner):
    single = SHARED | {f"{CPU}/online": 0, STATUS: "CapEff:\tffffffffff"}
    assert re.search("# Left to you, for isolation: .*only core", tuner(single)().stdout)


def test_tune_goes_on_after_a_failure_and_forgets_no_undo(tuner):
    tune = tuner({GOVERNOR: "powersave", "EEE": 1} | thread("irq/125-queue-0", 50))
    tune.stub("ethtool", "exit 1")
    result = tune()
    assert result.returncode == 1 and "has failed" in result.stderr
    assert tune.calls() == ["chrt --fifo --pid 79 70"] and "eee" not in tune.journal.read_text()
    tune.stub("ethtool")
    assert tune().returncode == 0

    tune.stub("ethtool", "exit 1")
    assert tune("--undo").returncode == 1
    assert (tune.machine.root / GOVERNOR).read_text() == "powersave\n"
    assert re.fullmatch("ethtool --set-eee device0 eee on\t.*\n", tune.journal.read_text())


def test_tune_undoes_nothing_of_a_card_beside_its_device(tuner, start):
    tune = tuner({"EEE": 1})
    assert tune().returncode == 0
    device = start()
    result = tune("--undo")
    assert result.returncode == 1 and "pnrt is running" in result.stderr and len(tune.calls()) == 1
    device.stop()
    assert tune("--undo").returncode == 0 and len(tune.calls()) == 2


def test_tune_changes_nothing_beside_a_device_or_for_a_missing_interface(tuner, start):
    start()
    tune = tuner(UNTUNED | {"proc/net/unix": Path("/proc/self/net/unix").read_text()})
    before = tune.machine.files()
    for interface, message in ("device0", "pnrt is running"), ("eth9", "no Ethernet interface"):
        result = tune(interface=interface)
        assert result.returncode == 1 and message in result.stderr
    assert (tune.machine.files(), tune.calls()) == (before, [])
