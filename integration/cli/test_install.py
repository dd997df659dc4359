"""What scripts/test has made with `cargo install --git` and scripts/package, used elsewhere."""

import contextlib
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
import tomllib
from asyncua.sync import Client
from jsonschema import validate

from conftest import skip
from support.machine import Machine
from support.network import DEVICE_IP, TIMEOUT, run, until
from support.product import BINARIES, ROOT

CONFIG, UNITS = "/etc/pnrt/device.toml", "/usr/lib/systemd/system"
# Triggers would only index the man pages, and containers are told to leave those out.
DPKG = ["dpkg", "--no-triggers", "--path-include=*"]


@pytest.fixture
def installed():
    folder = BINARIES.parent / "installed"
    if not folder.is_dir():
        skip("scripts/test installs pnrt for this test")
    return folder


@pytest.fixture
def machine(root, tmp_path):
    machine = Machine(tmp_path)
    assert not machine.path(ROOT / "Cargo.toml").exists()
    yield machine
    machine.close()


@pytest.fixture
def package(installed, machine, tmp_path):
    """Installs it, and gives what that has said."""
    if not shutil.which("dpkg"):
        skip("the package is for Debian and Ubuntu")
    (deb,) = installed.glob("*.deb")
    shutil.copy(deb, tmp_path / "pnrt.deb")
    # The user of these tests may have a pnrt of their own.
    machine.run("sh", "-c", "rm -rf /etc/pnrt /var/lib/pnrt /etc/systemd/system/*/pnrt*")
    return machine.run(*DPKG, "--force-confmiss", "--install", "/shared/pnrt.deb")


@contextlib.contextmanager
def running(machine, command, log):
    with log.open("w") as file, subprocess.Popen(machine.prefix + command, stderr=file) as process:
        try:
            until(lambda: "OPC UA on" in log.read_text() or process.poll() is not None, "its start")
            assert process.poll() is None, log.read_text()
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0, log.read_text()


def as_in_unit(machine, name):
    """Its command, with the user, environment and capabilities that systemd would give it."""
    lines = machine.path(f"{UNITS}/{name}").read_text().splitlines()
    unit = dict(line.split("=", 1) for line in lines if re.match(r"\w+=", line))

    def only(key):
        return "-all" + unit[key].lower().replace("cap_", ",+").replace(" ", "")

    user, group, ambient = unit["User"], unit["Group"], only("AmbientCapabilities")
    machine.run("install", "-d", "-o", user, "/run/pnrt")
    identity = [f"--reuid={user}", f"--regid={group}", "--init-groups", "--no-new-privs"]
    rights = [f"--inh-caps={ambient}", f"--ambient-caps={ambient}"]
    rights.append(f"--bounding-set={only('CapabilityBoundingSet')}")
    return [unit["Environment"], "setpriv", *identity, *rights, *unit["ExecStart"].split()]


def name_interface(config):
    config.write_text(re.sub(r'# interface = "\w+"', 'interface = "device0"', config.read_text()))


def test_cargo_install_gives_a_command_that_needs_no_checkout(
    installed, machine, plc_for, tmp_path
):
    assert "(git+file://" in (installed / ".crates.toml").read_text()
    assert os.listdir(installed / "bin") == ["pnrt"]
    shutil.copy(installed / "bin/pnrt", tmp_path)
    pnrt = ["env", "--chdir=/shared", "./pnrt"]
    assert "60 rpm" in machine.run(*pnrt, "demo", "--seconds", "2")
    (tmp_path / "device.toml").write_text(machine.run(*pnrt, "init"))
    gsdml = tmp_path / machine.run(*pnrt, "gsdml", "device.toml", "--out", "gsdml").split()[-1]
    command = [*pnrt, "run", "device.toml", "--interface", "device0"]
    with running(machine, command, tmp_path / "log"):
        plc_for(SimpleNamespace(name="pnrt-device", gsdml=gsdml)).connect()
        assert "cyclic frames: AF_XDP" in (tmp_path / "log").read_text()


def test_the_packaged_device_runs_on_xdp_with_just_the_units_rights_and_keeps_its_state(
    package, machine, link, plc_for, tmp_path
):
    assert "pnrt is not started" in package
    assert not list(machine.path("/etc/systemd/system").glob("*/pnrt*"))
    service = as_in_unit(machine, "pnrt.service")
    assert "no network interface is named" in machine.run(*service, status=1)
    name_interface(machine.path(CONFIG))
    machine.run("pnrt", "user", "add", "anna", CONFIG, input="a long password")
    gsdml = machine.run("pnrt", "gsdml", CONFIG, "--out", "/shared/gsdml").split()[-1]

    with running(machine, service, tmp_path / "log") as process:
        status = Path(f"/proc/{process.pid}/status").read_text()
        assert not re.search(r"Uid:.*\b0\b", status)
        # NET_BIND_SERVICE, NET_ADMIN, NET_RAW, IPC_LOCK, SYS_NICE and BPF.
        assert f"CapEff:\t{sum(1 << bit for bit in (10, 12, 13, 14, 23, 39)):016x}" in status
        plc = plc_for(SimpleNamespace(name="pnrt-device", gsdml=machine.path(gsdml)))
        plc.connect()
        machine.run("pnrt", "set", CONFIG, "Switches.DI_3", "true")
        until(lambda: plc.inputs(1, 1)[0] == 4, "the input")
        plc.set_output(2, 1, b"\x02")
        until(lambda: machine.run("pnrt", "get", CONFIG, "Lamps.DO_2") == "true\n")
        assert "pnrt" in link.far.run("snmpget", "-v2c", "-cpublic", DEVICE_IP, "1.3.6.1.2.1.1.1.0")
        assert "AF_XDP native" in machine.run("pnrt", "status")
        with Client("opc.tcp://127.0.0.1:4840", timeout=TIMEOUT) as client:
            assert client.get_node("ns=6;s=pnrt-device/1/1").get_children()
    log = (tmp_path / "log").read_text()
    assert "SCHED_FIFO priority 80" in log and int(re.search(r"redirected (\d+)", log)[1]) > 0
    assert all("placeholder" in line for line in log.splitlines() if "INFO" not in line), log

    def state():
        files = filter(Path.is_file, machine.path("/var/lib/pnrt").rglob("*"))
        return {file: (file.read_bytes(), file.stat().st_uid) for file in files}

    before = state()
    assert len(before) == 3
    run("dpkg-deb", "--raw-extract", tmp_path / "pnrt.deb", tmp_path / "next")
    control = tmp_path / "next/DEBIAN/control"
    control.write_text(re.sub("(Version: .*)", r"\1+next", control.read_text()))
    run("dpkg-deb", "-Znone", "--build", tmp_path / "next", tmp_path / "next.deb")
    assert "+next) over" in machine.run(*DPKG, "--install", "/shared/next.deb")
    assert machine.run("pnrt", "user", "list", CONFIG) == "anna  observer\n"
    machine.run(*DPKG, "--remove", "pnrt")
    assert not machine.path("/usr/bin/pnrt").exists()
    assert "device0" in machine.path(CONFIG).read_text()
    machine.run(*DPKG, "--purge", "pnrt")
    assert not machine.path("/etc/pnrt").exists() and state() == before


def test_the_package_has_the_demo_a_tap_sound_units_and_its_manual(
    package, machine, link, tmp_path
):
    nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
    assert "60 rpm" in machine.run(*nobody, "pnrt", "demo", "--seconds", "2")
    name_interface(machine.path("/etc/pnrt/tap.toml"))
    with running(machine, as_in_unit(machine, "pnrt-tap.service"), tmp_path / "log"):
        assert json.loads(machine.run("pnrt", "status", "tap", "--json"))["mode"] == "tap"
    assert "WARN" not in (tmp_path / "log").read_text()

    for unit, most in [("pnrt.service", 35), ("pnrt-tap.service", 28)]:
        assert machine.run("systemd-analyze", "verify", "--man=no", f"{UNITS}/{unit}") == ""
        machine.run("systemd-analyze", "security", "--offline=yes", f"--threshold={most}", unit)

    assert "ip link set dev device0 up" in machine.run(
        "pnrt-tune", "--dry-run", "--interface", "device0"
    )
    for config in machine.path("/etc/pnrt").glob("*.toml"):
        schema = machine.path(config.read_text().split()[1])
        validate(tomllib.loads(config.read_text()), json.loads(schema.read_text()))

    share = machine.path("/usr/share")
    commands = re.findall(r"^  (\w+)  ", machine.run("pnrt", "--help"), re.MULTILINE)
    for command in {*commands, "user-add"} - {"help"}:
        assert "SYNOPSIS" in run("zcat", share / f"man/man1/pnrt-{command}.1.gz")
    completions = "/usr/share/bash-completion/completions/pnrt"
    # Without an answer bash offers files.
    for command, word, answer in (
        ("run", "--st", "--state-dir"),
        ("check", "", ""),
        ("doctor", "--fo", ""),
    ):
        ask = f"COMP_WORDS=(pnrt {command} '{word}') COMP_CWORD=2"
        ask += f"; _pnrt_shown pnrt '{word}' {command}; echo $COMPREPLY"
        assert machine.run("bash", "-c", f"source {completions}; {ask}") == f"{answer}\n"
    assert "async-opcua" in run("zcat", share / "doc/pnrt/third-party.txt.gz")
    for page in (share / "doc/pnrt/docs").glob("*.md"):
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
