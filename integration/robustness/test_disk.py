"""The state directory when the device is killed, and when its disk is full or read-only."""

import itertools
import random
import signal
import struct
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from profinet import dcp
from profinet.exceptions import DCPError

from opcua.test_events import burst, history, numbers
from opcua.test_methods import INIT, SET_TAG, TAG, call
from opcua.test_opcua import values, write_im
from opcua.test_security import ANNA, with_operator
from profiles import encoders
from profiles.encoders import CONTROL_BY_PLC, Wired
from support.controller import Refused
from support.monitoring import get, metrics, station
from support.network import DEVICE_MAC, run, tshark, until
from support.processes import echoes, troubled, with_loopback
from support.product import DEMO, pnrt
from support.tap import Tap

KILLS_PER_TEST = 25
ERROR, MAINTENANCE_DEMANDED = 9, 2
STANDING = encoders.station("simulate = { start = 0 }") + "[opcua]\nenabled = false\n"


# Each kind of setting gives its stored number, and a function that stores another or fails.


@contextmanager
def name(plc, secured):
    def write(number):
        assert plc.dcp(dcp.set_param, DEVICE_MAC, "name", f"name-{number}", 1, permanent=True)

    stored = station(lambda it: it["identity"])["identity"]["station_name"]
    yield int(stored.removeprefix("name-").replace("pnrt-demo", "0")), write


@contextmanager
def record(plc, secured):
    plc.connect()
    stored = int(plc.read((0, 1), 0xAFF3)[6:].strip() or 0)
    plc.ar.timeout = 1
    yield stored, lambda number: write_im(plc, (0, 1), 3, b"%-54d" % number)


@contextmanager
def parameter(plc, secured):
    def write(number):
        assert encoder.change((65000, "i", number), (971, "H", 1)) == []

    plc.connect()
    encoder = Wired(plc)
    stored = encoder.get(65000)
    plc.ar.timeout = 1
    yield stored, write


@contextmanager
def preset(plc, secured):
    def is_answered(bit):
        assert plc.device.process.poll() is None
        encoder.send(CONTROL_BY_PLC, bit)
        return encoder.signals()["G1_ZSW"] == bit

    def write(number):
        until(lambda: is_answered(0), "the last preset to end")
        assert encoder.change((65000, "i", number)) == []
        until(lambda: is_answered(0x1000), "the preset")

    plc.connect()
    encoder = Wired(plc)
    plc.ar.timeout = 1
    yield encoder.signals()["G1_XIST1"], write


@contextmanager
def tag(plc, secured):
    def write(number):
        assert call(anna, SET_TAG, f"tag {number}") == "Good"

    session = secured.session(ANNA)
    anna = session.__enter__()
    try:
        assert call(anna, INIT, "") == 0
        stored = values(anna, TAG)[0]
        yield int(stored.removeprefix("tag ")) if stored.startswith("tag ") else 0, write
    finally:
        with suppress(Exception):  # the server may have gone
            session.__exit__(None, None, None)


def batches():
    """Together 500 kills. The first of each kind has a quick form."""
    for kind, count in (name, 5), (record, 5), (parameter, 4), (preset, 4), (tag, 2):
        for seed in range(count):
            mark = pytest.mark.trial("kills", quick=seed == 0)
            yield pytest.param(kind, seed, marks=mark, id=f"{kind.__name__}-{seed}")


@pytest.fixture(autouse=True)
def brisk_dcp(monkeypatch):
    """The library sleeps for two seconds after each Set."""
    monkeypatch.setattr(dcp, "time", SimpleNamespace(**vars(time) | {"sleep": lambda _: None}))


@pytest.mark.parametrize(("kind", "seed"), list(batches()))
def test_what_was_acknowledged_outlasts_a_kill(start, plc_for, size, kind, seed):
    device = start(DEMO if kind is tag else STANDING)
    plc, secured = plc_for(device), kind is tag and with_operator(device)
    chance, kills = random.Random(seed), size(1, KILLS_PER_TEST)
    acknowledged, torn, unanswered = 0, 0, 0
    for done in range(kills + 1):
        with kind(plc, secured) as (stored, write):
            # The write that was under way may be there, or not.
            assert stored in (acknowledged, acknowledged + 1)
            unanswered += stored - acknowledged
            if done == kills:
                break
            killer = threading.Timer(chance.uniform(0, 0.05), device.process.kill)
            for number in itertools.count(stored + 1):
                try:
                    write(number)
                except Exception:
                    assert number > stored + 1, "the first write has failed"
                    break
                acknowledged = number
                if number == stored + 1:
                    killer.start()
            killer.join()
        assert device.stop(signal.SIGKILL) == -signal.SIGKILL
        torn += (device.state / "pnrt.db-journal").exists()
        device.start()
    print(f"\n{kills} kills in {acknowledged} writes: {torn} within a transaction,", end=" ")
    print(f"{unanswered} between commit and answer")


class Disk:
    """A small tmpfs on `folder`, for the commands behind `prefix` alone."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        script = 'mount -t tmpfs -o size=4m tmpfs "$0" && echo && exec cat'
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.holder = subprocess.Popen(["unshare", "--mount", "sh", "-c", script, folder], **pipes)
        assert self.holder.stdout.readline()
        self.prefix = ["nsenter", f"--target={self.holder.pid}", "--mount"]

    def do(self, script):
        run(*self.prefix, "sh", "-ec", script, self.folder)


@pytest.fixture
def disk(tmp_path):
    disk = Disk(tmp_path / "state")
    yield disk
    disk.holder.communicate()


# How each comes and goes. Linux does not remount a disk that has files open for writing.
FAULTS = {
    "full": ('head -c 5M /dev/zero > "$0/ballast" || true', 'rm "$0/ballast"'),
    "read-only": ('mount --bind -o ro "$0" "$0"', 'mount -o remount,bind,rw "$0"'),
}


def has_diagnosis(plc):
    """Whether the device as a whole demands maintenance."""
    entries = struct.iter_unpack(">3H", plc.read((0, 1), 0x800C)[20:])
    return any(
        (bits >> 9 & 3, error) == (MAINTENANCE_DEMANDED, ERROR) for _, bits, error in entries
    )


@pytest.mark.parametrize("fault", FAULTS)
def test_a_disk_that_takes_no_writes(disk, wire, start, plc_for, fault):
    device = start(with_loopback(DEMO), prefix=disk.prefix)
    plc, secured = plc_for(device), with_operator(device, disk.prefix)
    plc.connect()
    write_im(plc, (0, 1), 3, b"before".ljust(54))

    def refuses(anna):
        with pytest.raises(Refused):
            write_im(plc, (0, 1), 3, b"during".ljust(54))
        assert plc.read((0, 1), 0xAFF3)[6:].strip() == b"before"
        assert Wired(plc).change((65000, "i", 7), (971, "H", 1)) != []
        assert call(anna, INIT, "") == 0 and call(anna, SET_TAG, "during").startswith("Bad")
        assert values(anna, TAG) != ["during"]
        assert f"{fault} disk" in troubled("storage")["storage"]
        until(lambda: has_diagnosis(plc), "the diagnosis")
        echoes(plc, 9)

    disk.do(FAULTS[fault][0])
    until(lambda: any(alarm.slot_number == 0 for alarm in plc.alarms), "the alarm")
    with secured.session(ANNA) as anna:
        refuses(anna)
    options = "--state-dir", device.state
    added = pnrt("user", "add", "ben", *options, prefix=disk.prefix, input="a password\n")
    assert added.returncode == 1 and "writable and has room" in added.stderr
    assert pnrt("gsdml", device.config, "--out", disk.folder, prefix=disk.prefix).returncode == 1
    assert "GSDML" not in run(*disk.prefix, "ls", "-A", disk.folder)
    assert metrics()['pnrt_trouble{part="storage"}'] == 1 and get("/healthz").status == 200
    assert station()["abort_count"] == 0

    # It also starts on such a disk.
    device.stop()
    device.start()
    with pytest.raises(DCPError):
        plc.dcp(dcp.set_param, DEVICE_MAC, "name", "other", permanent=True)
    plc.connect()
    with secured.session(ANNA) as anna:
        refuses(anna)
        burst(anna, [1, 2])
        assert numbers(history(anna))[-2:] == [1, 2]
        disk.do(FAULTS[fault][1])
        write_im(plc, (0, 1), 3, b"after".ljust(54))
        assert call(anna, SET_TAG, "after") == "Good"
        assert numbers(history(anna))[-3:] == [1, 2, "after"]
    troubled()
    until(lambda: not has_diagnosis(plc), "the diagnosis to go")
    device.logged("the state directory works again")


def test_a_capture_goes_on_once_the_disk_has_room(link, start, plc_for, tmp_path, request):
    disk = Disk(tmp_path / "captures")
    request.addfinalizer(disk.holder.communicate)
    device = start(STANDING, "--capture", disk.folder / "a.pcapng", prefix=disk.prefix)
    path = Path(f"/proc/{disk.holder.pid}/root{disk.folder}/a.pcapng")
    plc_for(device).connect()

    def fill():
        disk.do(FAULTS["full"][0])
        assert "No space left" in troubled("capture")["capture"]
        # It has only whole frames, or tshark would fail.
        return len(tshark(path, "", "frame.number"))

    before = fill()
    assert get("/healthz").status == 200 and metrics()['pnrt_trouble{part="capture"}'] == 1
    size = path.stat().st_size
    disk.do(FAULTS["full"][1])
    troubled()
    until(lambda: path.stat().st_size > size + 4096, "more frames")
    assert fill() > before
    ((lost,),) = tshark(path, "frame.drop_count", "frame.drop_count")

    # The capture itself may be what has filled the disk.
    path.unlink()
    troubled()
    device.stop()
    assert tshark(path, "pn_rt.cycle_counter", "frame.number")
    assert int(device.logged(r"the capture lacks (\d+) frames")[0]) > int(lost) > 0


def test_a_tap_stores_its_layouts_once_the_disk_has_room(disk, link, start, plc_for, tmp_path):
    device = start(DEMO.replace("[opcua]", "[opcua]\nenabled = false"))
    options = "--interface", "plc0", "--state-dir", disk.folder / "tap"
    tap = Tap(tmp_path / "tap.log", options, link.far, prefix=disk.prefix)
    try:
        disk.do(FAULTS["full"][0])
        plc_for(device).connect()
        until(lambda: "layouts will not survive" in tap.log, "the complaint")
        disk.do(FAULTS["full"][1])
        database = Path(f"/proc/{disk.holder.pid}/root{disk.folder}/tap/pnrt.db")
        until(lambda: b"pnrt-demo" in database.read_bytes(), "the layout")
    finally:
        tap.stop()


def test_output_onto_a_full_disk_is_an_error(wire, start, plc_for, tmp_path):
    device = start(DEMO + '[shared_memory]\nsocket = "signals.sock"\n')
    plc_for(device).connect()
    assert wire.ours("pn_rt.cycle_counter", "frame.number")
    config, state = device.config, f"--state-dir {device.state}"
    commands = ["--help", "--version", "help run", "init", "schema", "doctor --seconds 0"]
    commands += [f"{it} {config}" for it in ("check", "check --json", "get", "watch")]
    commands += [f"gsdml {config} --out {tmp_path}", f"inspect {device.gsdml}"]
    commands += [f"decode {wire.path} {it}" for it in ("", "--json", "--csv")]
    commands += [f"{it} {state}" for it in ("cert list", "user add anna", "user list")]
    for command in [*commands, "status", "status --json"]:
        full = ["sh", "-c", '"$@" > /dev/full', "sh"]
        result = pnrt(*command.split(), prefix=full, input="a password\n")
        assert result.returncode == 1 and "cannot write the" in result.stderr, command
