"""Programs in C, C++, Python and the shell at the shared memory, and clients that misbehave."""

import json
import mmap
import os
import random
import re
import shutil
import signal
import socket
import stat
import struct
import subprocess
import sys
from contextlib import ExitStack

import pytest

from device.test_exchange import cyclic_thread
from support.applications import WHOLE_SUBMODULE, Program, Served, compile_c, failed_sources, sends
from support.network import DEVICE_MAC, TIMEOUT, run, until
from support.product import PNRT, ROOT, pnrt

TANK = (ROOT / "examples/tank.toml").read_text()
LEVEL = "1/1/Channels/AI_1/ProcessValue/DataValue"
TYPES = {
    "bool": ("?", True),
    "uint8": ("B", 255),
    "uint16": ("H", 65535),
    "uint32": ("I", 2**32 - 1),
    "uint64": ("Q", 2**64 - 1),
    "int8": ("b", -128),
    "int16": ("h", -32768),
    "int32": ("i", -(2**31)),
    "int64": ("q", -(2**63)),
    "float32": ("f", -0.5),
    "float64": ("d", 0.1),
    "bytes": ("9s", b"123456789"),
}


def free_form(slot, **sides):
    """A module with these items, each a name and a type."""
    text = f'[[module]]\nslot = {slot}\ntype = "custom"\nident = {slot}\n'
    for side, items in sides.items():
        for name, kind in items:
            text += f'[[module.{side}]]\nname = "{name}"\ntype = "{kind}"\n'
            text += "length = 9\n" * (kind == "bytes")
    return text


ALL_TYPES = TANK + free_form(
    3, input=zip(TYPES, TYPES, strict=True), output=[(f"{it} out", it) for it in TYPES]
)
LAYOUT, VALUES = "".join(it[0] for it in TYPES.values()), [it[1] for it in TYPES.values()]


@pytest.fixture
def device(wire, start):
    device = start(ALL_TYPES)
    device.socket = device.config.with_name("tank.sock")
    return device


@pytest.fixture(scope="session")
def python(tmp_path_factory):
    """The command of a Python that has the package, installed by pip from a copy of its sources."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("packages")
    shutil.copytree(ROOT / "bindings", source / "bindings")
    for name in ("pyproject.toml", "setup.py"):
        shutil.copy(ROOT / name, source)
    options = ["--no-index", "--no-build-isolation", "--no-cache-dir", "--target", target]
    run(sys.executable, "-m", "pip", "install", *options, source)
    assert (target / "pnrt/py.typed").exists()
    return ["env", f"PYTHONPATH={target}", sys.executable]


@pytest.mark.parametrize("language", ["c", "c++", "python"])
def test_the_example_fills_the_tank_until_its_heartbeat_ends(
    device, plc, language, tmp_path, request
):
    if language == "python":
        command = [*request.getfixturevalue("python"), ROOT / "examples/tank.py"]
    else:
        options = ["-x", language, "-pedantic", "-std=c99" if language == "c" else "-std=c++11"]
        compiler = "gcc" if language == "c" else "g++"
        command = [compile_c("examples/tank.c", tmp_path / "tank", *options, compiler=compiler)]
    plc.connect()
    assert not plc.is_good(2, 1) and not failed_sources(plc, 2)
    with Served(device) as served, Program(*command, device.socket) as client:

        def is_full():
            sends(plc, 1, "fB", 5, 1)
            sends(plc, 2, "I?", 10, False)
            served.shows(LEVEL, 5)
            served.shows("2/1/Signals/Input_1", 10)
            until(lambda: not failed_sources(plc, 1) + failed_sources(plc, 2), "no diagnosis")

        plc.set_output(2, 1, struct.pack(">f", 5))
        is_full()
        client.send_signal(signal.SIGSTOP)
        until(lambda: not plc.is_good(2, 1) and plc.inputs(1, 1)[4] == 0, "bad inputs")
        served.shows(LEVEL, "Bad")
        served.shows("2/1/Signals/Input_1", "BadOutOfService")
        until(lambda: failed_sources(plc, 1) + failed_sources(plc, 2) == [0, WHOLE_SUBMODULE])
        client.send_signal(signal.SIGCONT)
        is_full()
        # The one cannot say goodbye, and the others get their word.
        device.stop(signal.SIGKILL if language == "c++" else signal.SIGTERM)
        assert client.wait(TIMEOUT) == 1 and "the device has stopped" in client.stderr.read()
    assert device.socket.exists() == (language == "c++")
    device.start()


def test_c_has_the_substitute_values_of_a_device_that_was_killed(wire, start, plc_for, tmp_path):
    valve = 'slot = 3\ntype = "analog-output"\nchannels = 1\nsignal = "4-20mA"\n'
    device = start(f"{TANK}[[module]]\n{valve}[opcua]\nenabled = false")
    (tmp_path / "valve.c").write_text("""#include "pnrt.h"
        int main(void) {
            pnrt_client it;
            if (pnrt_open(&it, "tank.sock")) return 1;
            int valve = pnrt_find(&it, "AO_1"), wrong = pnrt_find(&it, "levle");
            if (pnrt_claim(&it, &wrong, 1, 0)) puts(pnrt_error(&it));
            while (pnrt_wait(&it, -1) == 1)
                if (pnrt_get(&it, valve) == 20 && wrong++ == -1) puts("open"), fflush(stdout);
            printf("%d %g", pnrt_is_valid(&it, valve), pnrt_get(&it, valve));
        }""")
    plc = plc_for(device)
    plc.connect()
    plc.set_output(3, 1, struct.pack(">h", 27648))
    with Program(compile_c(tmp_path / "valve.c", tmp_path / "valve"), cwd=tmp_path) as client:
        assert client.stdout.readline().startswith('there is no signal "levle"')
        assert client.stdout.readline() == "open\n"
        device.stop(signal.SIGKILL)
        assert client.stdout.read() == "0 4"


def test_the_tutorial_works_as_it_is_written(wire, start, plc_for, python, tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S))
    device = start(blocks["toml"])
    assert pnrt("set", device.config, "load", "0.5").returncode == 0
    assert pnrt("get", device.config).stdout == blocks["console"].split("\n", 2)[2]
    plc = plc_for(device)
    plc.connect()
    script = "import os; os.getloadavg = lambda: [2.25]\n" + blocks["python"]
    with Served(device) as served, Program(*python, "-c", script, cwd=tmp_path):
        sends(plc, 1, "f", 2.25)
        served.shows("1/1/Signals/Input_1", 2.25)
        plc.set_output(1, 1, b"\x01")
        until(lambda: not plc.is_good(1, 1), "a paused load to be bad")


def test_python_has_each_type(device, plc, python):
    plc.connect()
    plc.set_output(3, 1, struct.pack(f">{LAYOUT}", *VALUES))
    script = f"""if True:
        import pnrt, pytest, sys
        names, values = {list(TYPES)}, {VALUES}
        with pytest.raises(pnrt.Error, match="cannot reach"):
            pnrt.Device("missing.sock")
        device = pnrt.Device(sys.argv[1])
        level = device.signals[1]
        assert (level.name, level.path, level.unit) == ("Tank.level", "1/1/AI_1", "%")
        while [device.wait()[f"{{name}} out"] for name in names] != values:
            pass
        assert device.read()["level"] is None and device.wait().cycle < device.wait().cycle
        writer = device.writer(*names, timeout=None)
        for name, why in [("int8", "written by process"), ("setpoint", "output"), ("x", "no sig")]:
            with pytest.raises(pnrt.Error, match=why):
                device.writer(name)
        for place, wrong in [(0, 2), (1, 256), (4, -1), (5, 128), (8, 2**63), (11, b""), (3, -1.0)]:
            with pytest.raises(pnrt.Error, match="does not fit"):
                writer.write(*values[:place], wrong, *values[place + 1 :])
        with pytest.raises(pnrt.Error, match="does not fit"):
            writer.write(*values[:9], -1e39, *values[10:])
        writer.write(*values)
        with pnrt.Device(sys.argv[1]) as second:
            last = second.read()
        assert last["int8 out"] == last["3/1/int8 out"] == -128 and last["Tank.level"] is None
        input("written\\n")
    """
    with Program(*python, "-c", script, device.socket, stdin=subprocess.PIPE) as client:
        assert client.stdout.readline() == "written\n", client.stderr.read()
        sends(plc, 3, LAYOUT, *VALUES)
    until(lambda: not plc.is_good(3, 1), "bad inputs after the client's death")


def test_get_set_and_watch(device, plc):
    def command(name, *words):
        result = pnrt(name, device.config, *words)
        return result.stdout.split() if result.returncode == 0 else result.stderr

    assert "is bad: it has no good source" in command("get", "level")
    assert command("set", "Tank.level", "-12.5", "strokes=0x10", "2/1/running", "on") == []
    assert pnrt("get", device.socket, "level", "strokes").stdout == "-12.5\n16\n"
    assert "Tank.level 1/1/AI_1 input float64 -12.5 %" in " ".join(command("get"))
    texts = [it.hex() if isinstance(it, bytes) else str(it).lower() for it in VALUES]
    assert command("set", *(f"{it}={text}" for it, text in zip(TYPES, texts, strict=True))) == []
    assert command("get", *TYPES) == texts
    for words, why in [
        (["levle", "1"], 'did you mean "level"?'),
        (["setpoint", "1"], "is an output of the controller"),
        (["strokes", "-1"], "does not fit"),
        (["strokes", "1.5"], "does not fit"),
        (["level", "1,5"], "write a number such as 12.5"),
        (["bytes", "00"], "two hexadecimal digits"),
        (["level"], "has no value"),
        (["level=1", "level=2"], "is named twice"),
    ]:
        assert why in command("set", *words)

    plc.connect()
    sends(plc, 1, "fB", -12.5, 1)
    sends(plc, 3, LAYOUT, *VALUES)
    with Program(PNRT, "watch", device.config, "setpoint", "--json") as watch:
        samples = (json.loads(line)["signals"][0] for line in watch.stdout)
        plc.set_output(2, 1, struct.pack(">f", 0.1))
        assert next(it for it in samples if it["value"])["value"] == 0.1
        assert command("set", "level", "bad") == []
        until(lambda: failed_sources(plc, 1) == [0], "the diagnosis")
        plc.release()
        assert next(samples).items() >= {"valid": False, "value": 0, "output": True}.items()
        device.stop()
        assert watch.wait(TIMEOUT) == 1
    assert "cannot reach the device" in command("get")


def test_the_socket_is_its_owners_and_replaces_no_file(root, start, tmp_path):
    path = tmp_path / ("long" * 30) / "tank.sock"
    config = TANK.replace('"tank.sock"', f'"{path}"') + "[opcua]\nenabled = false"
    device = start(config)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert pnrt("get", device.config, "signal_led").stdout == "false\n"
    second = pnrt("run", device.config, "--interface", "device0", "--state-dir", tmp_path / "other")
    assert "another device or file is there" in second.stderr and path.exists()
    device.stop()
    start(config.replace("[shared_memory]", '[shared_memory]\ngroup = "daemon"')).stop(9)
    assert (stat.S_IMODE(path.stat().st_mode), path.group()) == (0o660, "daemon")
    path.unlink()
    path.write_text("precious")
    assert pnrt(*device.command[1:]).returncode == 1 and path.read_text() == "precious"


def test_a_client_can_harm_nothing_but_its_own_inputs(device, plc):
    plc.connect()
    assert pnrt("set", device.config, "level", "7").returncode == 0
    client = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    client.connect(str(device.socket))
    _, (segment, mailbox), _, _ = socket.recv_fds(client, 1, 2)
    memory, seeded = mmap.mmap(mailbox, 0), random.Random(9)
    for size in (1, 11, 12, 16, 60_000):
        client.send(seeded.randbytes(size))
        assert client.recv(999)[0] == 1
    for inputs, verdict in [((2, 2**32 - 1), 1), ((2, 3), 0), ((1,), 1)]:
        client.send(struct.pack(f"{3 + len(inputs)}I", 1, 0, 0, *inputs))
        assert client.recv(999)[0] == verdict
    for harm in [
        lambda: os.ftruncate(segment, 0),
        lambda: os.ftruncate(mailbox, 0),
        lambda: os.pwrite(segment, b"x", 0),
        lambda: mmap.mmap(segment, 0),
        lambda: os.ftruncate(os.open(f"/proc/self/fd/{segment}", os.O_RDWR), 0),
        lambda: memory.madvise(mmap.MADV_REMOVE),
    ]:
        with pytest.raises(PermissionError):
            harm()

    def commit(count, *words):
        """As docs/shared-memory.md has it."""
        struct.pack_into("5Q", memory, 8 + count % 4 * 40, count, *words)
        struct.pack_into("Q", memory, 0, count)

    commit(1, 1, 1234, 1, 1)
    sends(plc, 2, "I?", 1234, True)
    commit(2, 1, 2**32, 1, 1)
    until(lambda: not plc.is_good(2, 1), "a value beyond its type to be bad")
    with Program(PNRT, "watch", device.config, "level", "strokes") as watch:
        assert watch.stdout.readline().split()[1:] == ["level=7", "strokes=bad"]
        frames = plc.cyclic.stats.frames_received
        while plc.cyclic.stats.frames_received < frames + 30:
            memory[:] = seeded.choice([seeded.randbytes(len(memory)), b"\xff" * len(memory)])
        commit(3, 1, 5, 1, 0)
        assert watch.stdout.readline().split()[1:] == ["strokes=5"]
    sends(plc, 1, "fB", 7, 1)


def test_a_client_costs_the_cycle_one_wake_after_its_frame(root, device, plc, tmp_path):
    plc.connect()
    trace = tmp_path / "trace"
    with Program(PNRT, "watch", device.config, "level") as watch:
        watch.stdout.readline()
        with Program("strace", "-qq", "-o", trace, "-p", cyclic_thread(device).name) as strace:
            until(lambda: trace.exists() and trace.read_text().count("sendto") > 30, "strace")
            strace.terminate()
            strace.wait()
    calls = re.findall(r"^(\w+)\(", trace.read_text(), re.MULTILINE)
    turns = " ".join(it for it in calls if it != "clock_gettime").split("clock_nanosleep")[1:-1]
    # With time to spare, an empty kick rehearses the send.
    assert {turn.strip() for turn in turns} - {"", "sendto sendto futex"} <= {"sendto futex"}
    assert "futex" in calls
    assert "FUTEX_WAIT" not in trace.read_text()


def test_a_client_killed_a_thousand_times_in_mid_write_tears_nothing(
    wire, start, plc_for, tmp_path
):
    slots, items = range(1, 5), [(number, "uint64") for number in range(40)]
    config = TANK.partition("[[module]]")[0] + "[opcua]\nenabled = false\n"
    device = start(config + "".join(free_form(slot, input=items) for slot in slots))
    plc = plc_for(device)
    plc.start(reduction=4, watchdog=450)
    plc.finish()
    killer = compile_c("integration/support/c/killed.c", tmp_path / "killed")
    with ExitStack() as stack:
        command = killer, tmp_path / "tank.sock"
        killers = [stack.enter_context(Program(*command, str(slot), "250")) for slot in slots]
        assert [it.communicate(timeout=8 * TIMEOUT) for it in killers] == [("250\n", "")] * 4

    ours = bytes.fromhex(DEVICE_MAC.replace(":", ""))
    frames = [it for _, it in wire.frames if it[6:12] == ours and len(it) > 1280 and it[18] >= 0x80]
    places = [it.frame_offset for it in plc.cyclic.input_iocr.objects if it.data_length]
    sets = {(at, struct.unpack_from(">40Q", it, 20 + at)) for it in frames for at in places}
    assert len(sets) > 500 and all(len(set(values)) == 1 for _, values in sets)
    wire.frames.clear()  # too many for tshark
