"""pnrt as a service: what it tells systemd, its log, and what it leaves behind."""

import contextlib
import json
import os
import select
import socket
import stat
import subprocess
from datetime import datetime
from pathlib import Path

import pytest

from support.network import DEVICE_IP, TIMEOUT, call, libc, run, until
from support.product import DEMO, PNRT, pnrt

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT, ALL_CHILDREN = 17, 0x4206, 0x4207, 0x40000000
PLAIN = '[device]\nname = "plain"\n[opcua]\nenabled = false\n[[module]]\nslot = 1\ntype = "encoder"'
NO_TAP_SERVER = "[tap]\n[opcua]\nenabled = false"


def interface():
    """All that pnrt may change about it."""
    link = json.loads(run("ip", "-details", "-json", "address", "show", "device0"))[0]
    ours = ("xdp", "promiscuity", "addr_info")
    return "UP" in link["flags"], [link.get(key) for key in ours], run("ip", "-4", "route")


@contextlib.contextmanager
def frozen(process, name):
    """Stops one thread, as a debugger does."""
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    (thread,) = (int(it.name) for it in tasks if (it / "comm").read_text() == f"{name}\n")
    call(libc.ptrace(PTRACE_SEIZE, thread, None, None))
    try:
        call(libc.ptrace(PTRACE_INTERRUPT, thread, None, None))
        os.waitpid(thread, ALL_CHILDREN)
        yield
    finally:
        call(libc.ptrace(PTRACE_DETACH, thread, None, None))


@pytest.mark.parametrize(
    ("command", "config", "threads"),
    [("run", PLAIN, ["pnrt-cyclic", "pnrt-acyclic"]), ("tap", NO_TAP_SERVER, ["pnrt-tap"])],
    ids=["device", "tap"],
)
def test_the_watchdog_is_fed_only_while_each_thread_turns(link, tmp_path, command, config, threads):
    (tmp_path / "a.toml").write_text(config)
    manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    manager.bind("\0manager")
    manager.settimeout(TIMEOUT)
    environment = {"NOTIFY_SOCKET": "@manager", "WATCHDOG_USEC": "1000000"}
    options = ["a.toml", "--interface", "device0", "--state-dir", "state"]

    def pending():
        while select.select([manager], [], [], 0)[0]:
            yield manager.recv(99)

    with manager, subprocess.Popen([PNRT, command, *options], cwd=tmp_path, env=environment) as it:
        try:
            assert manager.recv(99) == b"READY=1\n"
            assert pnrt("status", str(it.pid)).returncode == 0
            for thread in threads:
                assert manager.recv(99) == b"WATCHDOG=1\n"
                with frozen(it, thread):
                    # One may be under way, and one is for the turns before the stop.
                    list(pending())
                    for _ in range(3):
                        if not select.select([manager], [], [], 0.8)[0]:
                            break
                        manager.recv(99)
                    else:
                        pytest.fail(f"the watchdog is fed without {thread}")
            assert manager.recv(99) == b"WATCHDOG=1\n"
        finally:
            it.terminate()
        until(lambda: b"STOPPING=1\n" in list(pending()), "the word that it stops")
    assert it.returncode == 0


def test_a_manager_that_does_not_read_cannot_keep_a_device_from_stopping(start):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0manager")
        with pytest.raises(BlockingIOError):
            while True:
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
                    other.sendto(b"STATUS=", socket.MSG_DONTWAIT, "\0manager")
        assert start(PLAIN, prefix=["env", "NOTIFY_SOCKET=@manager"]).stop() == 0


@pytest.mark.parametrize("was_up", [False, True])
def test_sigterm_tells_the_plc_and_restores_the_interface(wire, start, plc_for, was_up):
    if was_up:
        run("ip", "link", "set", "device0", "up")
        run("ip", "address", "add", "198.51.100.1/24", "dev", "device0")
    before = interface()
    plc = plc_for(start(PLAIN))
    plc.connect()
    assert interface() != before
    assert plc.device.stop() == 0
    assert interface() == before
    # RTA error, protocol, "AR ctl instance closed"; and then LLDP withdraws the port.
    status = "pn_io.error_code", "pn_io.error_code1", "pn_io.error_code2"
    aborts = wire.ours("pn_io.pdu_type.type == 4", *status)
    assert [[int(field, 0) for field in abort] for abort in aborts] == [[0xCF, 0xFD, 2]]
    assert wire.ours("lldp", "lldp.time_to_live")[-1] == ["0"]


def test_an_interface_that_another_has_begun_to_use_stays_up(start):
    device = start(PLAIN)
    run("ip", "address", "add", "198.51.100.1/24", "dev", "device0")
    device.stop()
    assert interface()[0]


def without(capability):
    return ["setpriv", f"--bounding-set=-{capability}"]


@pytest.mark.parametrize("command", ["run", "tap"])
@pytest.mark.parametrize(
    ("name", "prefix", "port", "message"),
    [
        ("eth9", [], 0, 'no Ethernet interface "eth9"; this machine has: device0'),
        ("device0", without("net_raw"), 0, "without CAP_NET_RAW; run pnrt as root"),
        ("device0", [], 4840, "OPC UA on 127.0.0.1:4840: Address already in use"),
        ("device0", [], 8892, "status page on 127.0.0.1:8892: Address already in use"),
    ],
)
def test_a_start_that_fails_says_one_thing_and_leaves_nothing(
    link, tmp_path, command, name, prefix, port, message
):
    # The pin cannot be opened, which would be worth a warning.
    extras = '[shared_memory]\nsocket = "run/a.sock"\n[[gpio]]\nsignal = "signal_led"\nchip = "x"'
    config = f"{DEMO}\n{extras}\nline = 0" if command == "run" else "[tap]\n[web]\n"
    config += "" if command == "run" else 'listen = "127.0.0.1:8892"'
    (tmp_path / "a.toml").write_text(config)
    options, before = ["--interface", name, "--state-dir", tmp_path / "state"], interface()
    with socket.create_server(("127.0.0.1", port)):
        result = pnrt(command, tmp_path / "a.toml", *options, prefix=prefix)
    assert result.returncode == 1 and result.stderr.count("\n") == 1, result.stderr
    assert message in result.stderr
    assert interface() == before and os.listdir(tmp_path) == ["a.toml"]


@pytest.mark.parametrize(
    ("prefix", "port", "message"),
    [
        (without("net_admin"), 0, "cannot set device0 up without CAP_NET_ADMIN"),
        ([], 34964, f"UDP port 34964 of {DEVICE_IP} is in use"),
    ],
)
def test_a_start_that_fails_late_restores_the_interface(link, tmp_path, prefix, port, message):
    (tmp_path / "a.toml").write_text(PLAIN.replace("[opcua]", f'ip = "{DEVICE_IP}/24"\n[opcua]'))
    options, before = ["--interface", "device0", "--state-dir", tmp_path / "state"], interface()
    with socket.socket(type=socket.SOCK_DGRAM) as rival:
        rival.bind(("", port))
        result = pnrt("run", tmp_path / "a.toml", *options, prefix=prefix)
    assert result.returncode == 1 and result.stderr.count("\n") == 1, result.stderr
    assert message in result.stderr and interface() == before


def test_the_log_suits_its_reader(tmp_path):
    def failure(stderr, *options, is_journal=False):
        file = os.fstat(stderr)
        environment = {"JOURNAL_STREAM": f"{file.st_dev}:{file.st_ino + (not is_journal)}"}
        command = [PNRT, "run", 'a\n"b', *options]
        assert subprocess.run(command, stderr=stderr, env=environment).returncode == 1

    with (tmp_path / "log").open("w") as log:
        failure(log.fileno(), is_journal=True)
        failure(log.fileno(), "--log-format=json", is_journal=True)
        failure(log.fileno())
    journal, as_json, plain = (tmp_path / "log").read_text().split("\n", 2)
    assert journal.startswith('<3>a\\n"b: cannot read it')
    assert json.loads(as_json)["message"].startswith('a\n"b: cannot read it')
    assert plain.startswith("error: a")


def test_a_fault_that_repeats_does_not_flood_the_log(start):
    """Each time another program takes the address, the device puts it back and says so."""
    config = PLAIN.replace("[opcua]", f'ip = "{DEVICE_IP}/24"\n[opcua]')
    device = start(config, "--log-format", "json")
    for _ in range(30):
        run("ip", "address", "flush", "dev", "device0")
        until(lambda: DEVICE_IP in run("ip", "address", "show", "device0"), "the address")
    device.stop()
    lines = [json.loads(line) for line in device.log.splitlines()]
    assert all(datetime.fromisoformat(line["time"][:-1]).year > 2000 for line in lines)
    faults = [line for line in lines if "has taken the address" in line["message"]]
    assert [fault["level"] for fault in faults] == ["warn"] * 10
    assert faults[-1]["message"].endswith("(from now on logged once a minute)")
    assert lines[-1]["level"] == "info"


def test_what_root_makes_in_the_state_of_another_user_is_that_users(root, start, tmp_path):
    (tmp_path / "state").mkdir()
    os.chown(tmp_path / "state", 65534, 65533)
    device = start()
    where = "--state-dir", device.state / "inner"
    assert pnrt("user", "add", "anna", *where, input="a long password").returncode == 0
    assert pnrt("cert", "renew", device.config, *where).returncode == 0
    assert pnrt("cert", "trust", device.state / "pki/own/certificate.der", *where).returncode == 0
    device.stop()
    made = [path.stat() for path in device.state.rglob("*")]
    assert len(made) > 12 and {(it.st_uid, it.st_gid) for it in made} == {(65534, 65533)}
    assert {stat.S_IMODE(it.st_mode) for it in made} == {0o600, 0o700}
