"""Threads of the product that hang, held by ptrace, or that panic, in the rig."""

import json
import os
import shutil
import signal
import socket
import struct
import time
from contextlib import ExitStack, suppress

import pytest
from asyncua import ua
from asyncua.sync import Client

from monitor.test_mqtt import ERROR, MQTT, mosquitto, payload  # noqa: F401
from opcua.test_opcua import CODES, PROCESS_DATA, Watch, codes, exchange
from robustness.test_disk import FAULTS, disk  # noqa: F401
from signals.test_linux_io import DAC, EXAMPLE, bus, chip, holds  # noqa: F401
from support.applications import Program, Served, compile_c
from support.monitoring import WIRED, get, metrics, station, status
from support.network import DEVICE_MAC, TIMEOUT, until
from support.processes import echoes, hanging, troubled, with_loopback
from support.product import DEMO, PNRT, ROOT, Device, pnrt
from support.tap import Tap, classes_below, read

BUG = '[[module]]\nslot = 10\ntype = "bug"\n'
SHARED = '[shared_memory]\nsocket = "signals.sock"\n'
LAMP = """#include "pnrt.h"
    int main(int argc, char **argv) {
        pnrt_client it;
        int last = 0, now;
        if (argc != 2 || pnrt_open(&it, argv[1])) return 1;
        for (int lamp = pnrt_find(&it, "Panel.DO_1"); pnrt_wait(&it, -1) == 1; last = now)
            if ((now = 10 * pnrt_is_valid(&it, lamp) + pnrt_get(&it, lamp)) != last)
                printf("%d\\n", now), fflush(stdout);
    }"""


def qualities(*slots):
    """Of all values that the page has of these slots."""
    views = [json.loads(get(f"/page/live?slot={slot}").text) for slot in slots]
    return {row["quality"] for view in views for row in view["chosen"]["values"]["rows"]}


def shows_no_cycle():
    health = get("/healthz")
    assert health.status == 503 and "the cyclic thread" in health.text
    assert station()["state"] == "disconnected" and "cycle has stopped" in station()["reason"]
    samples = {name.split('{station="')[0]: value for name, value in metrics().items()}
    assert (samples["pnrt_connected"], samples["pnrt_running"]) == (0, 0)
    assert samples['pnrt_trouble{part="cycle"}'] == 1
    assert qualities(1, 2, 3, 4) == {"bad"}


def test_nothing_stays_good_while_the_cycle_hangs(
    chip,  # noqa: F811
    bus,  # noqa: F811
    mosquitto,  # noqa: F811
    wire,
    start,
    plc_for,
    tmp_path,
):
    broker = mosquitto()
    shutil.copy(ROOT / "examples/pressure.csv", tmp_path)
    (tmp_path / "lamp.c").write_text(LAMP)
    mounted = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /sys/bus && exec "$@"', bus]
    config = EXAMPLE.replace("gpiochip0", chip.name).replace('"linux-io"', '"pnrt-demo"')
    device = start(config + SHARED + MQTT, prefix=mounted + chip.prefix)
    plc, signals = plc_for(device), tmp_path / "signals.sock"
    lamp, valve = chip.folder / "sim_gpio1/value", bus / DAC / "out_voltage0_raw"

    def published_good():
        message = broker.wait("data/pnrt-demo/pnrt-demo/Values")
        return any("Value" in field for field in payload(message).values())

    with ExitStack() as stack:
        served = stack.enter_context(Served(device))
        in_c = Program(compile_c(tmp_path / "lamp.c", tmp_path / "lamp"), signals)
        in_rust = Program(PNRT, "watch", signals, "Panel.DO_1")
        stack.enter_context(in_c), stack.enter_context(in_rust)
        plc.connect()
        plc.set_output(2, 1, b"\x01")
        plc.set_output(3, 1, struct.pack(">h", 27648))
        holds(lamp, 1), holds(valve, 4000), until(published_good)
        until(lambda: in_c.stdout.readline() == "11\n")
        until(lambda: "true" in in_rust.stdout.readline())
        watch = Watch(served, "2/1/Channels/DO_1/ProcessValue/DataValue")
        watch.wait_for_value(True)
        assert get("/healthz").status == 200 and "good" in qualities(2)

        with hanging(device.process, "pnrt-cyclic"):
            sent = len(wire.ours("pn_rt.cycle_counter", "frame.number"))
            holds(lamp, 0), holds(valve, 1000)
            assert in_c.stdout.readline() == "0\n" and "bad" in in_rust.stdout.readline()
            watch.wait_for_code(CODES.BadNoCommunication)
            until(lambda: not published_good(), "bad values by MQTT")
            shows_no_cycle()
            device.logged("ERROR the cyclic thread hangs")
            # The output's IOPS, and then that its substitute is active.
            assert plc.read((2, 1), 0x8029, implicit=True)[6:8] == b"\0\1"
            assert len(wire.ours("pn_rt.cycle_counter", "frame.number")) == sent
            # Its frames wait in the socket, and are older than the data hold time by the end.
            plc.fall_silent()
            time.sleep(2)
        device.logged("the cyclic thread works again, after .* of silence")
        station(lambda it: it["abort_count"] == 1)
        assert get("/healthz").status == 200
        plc.connect()
        # The lamp is valid and off, and has not been on in between.
        assert in_c.stdout.readline() == "10\n"
    assert wire.ours(f"pn_io.pdu_type.type == 4 && eth.src == {DEVICE_MAC}", "frame.number")


@pytest.fixture
def rig(link, tmp_path):
    """A device with all its servers, in which panics are expected."""
    device = Device(tmp_path, with_loopback(DEMO) + BUG + MQTT, tmp_path / "state", rig=True)
    device.logged("OPC UA on")
    yield device
    device.stop(signal.SIGKILL)
    print(device.log)


def test_nothing_stays_good_when_the_cycle_dies(rig, plc_for):
    with Client(rig.url, timeout=TIMEOUT) as opcua:
        exchange(opcua, plc_for(rig))
        classes = classes_below(opcua, "pnrt-demo")
        paths = [path for path, kind in classes.items() if kind == ua.NodeClass.Variable]
        before = read(opcua, paths)
        watch = Watch(opcua, "1/2/Encoder/Position")
        watch.take(3)
        later = zip(paths, before, read(opcua, paths), strict=True)
        moving = [path for path, old, new in later if old != new and "Statistics" not in path]
        assert len(moving) > 10
        assert rig.ask("break_cycle") == "ok"
        assert "has ended" in troubled("cycle")["cycle"]
        watch.wait_for_code(CODES.BadNoCommunication)
        assert codes(opcua, *PROCESS_DATA) == {CODES.BadNoCommunication}
        after = zip(moving, read(opcua, moving), strict=True)
        assert [path for path, (code, _) in after if not code.is_bad()] == []
    shows_no_cycle()


def test_servers_that_panic_end_and_leave_the_cycle(rig, mosquitto, plc_for):  # noqa: F811
    broker, plc = mosquitto(), plc_for(rig)
    plc.connect()
    broker.wait("Values")
    with socket.create_connection(("127.0.0.1", 4840), TIMEOUT) as client:
        # Its next line says that the broker has gone.
        assert rig.ask("break_opcua") == rig.ask("break_mqtt") == "ok"
        with suppress(ConnectionResetError):
            assert client.makefile("rb").read()[:4] in (b"", b"ERRF")
    broker.kill()
    troubled("opcua", "mqtt")
    assert get("/healthz").status == 503 and not status()["mqtt"]["connected"]
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", 4840))

    # And its next, that it has too many connections.
    assert rig.ask("break_web") == "ok"
    with ExitStack() as stack:
        for _ in range(65):
            stack.enter_context(socket.create_connection(("127.0.0.1", 8892), TIMEOUT))
        troubled("opcua", "web", "mqtt")
    rig.logged("ERROR.* (the OPC UA server|the web server|the MQTT publisher) has ended", 3)
    echoes(plc, 9)
    assert plc.read((0, 1), 0xAFF0) and station()["abort_count"] == 0


@pytest.mark.trial("hangs")
def test_servers_that_hang_are_reported_and_leave_the_cycle(mosquitto, start, plc_for, size):  # noqa: F811
    broker = mosquitto()
    device = start(with_loopback(DEMO) + MQTT)
    plc, parts = plc_for(device), ("service", "opcua", "web", "mqtt")
    plc.connect()
    with ExitStack() as stack:
        for part in parts:
            stack.enter_context(
                hanging(device.process, "pnrt-acyclic" if part == "service" else f"pnrt-{part}")
            )
        assert all("hangs" in text for text in troubled(*parts).values())
        device.logged("ERROR .* hangs", len(parts))
        assert "Trouble" in pnrt("status").stdout
        if size(False, True):
            with hanging(device.process, "pnrt-status"):
                assert "does not answer" in pnrt("status", "pnrt-demo").stderr
        if size(False, True):  # the broker misses the publisher after 15 s
            broker.wait("status/pnrt-demo", lambda message: message["Status"] == ERROR)
        echoes(plc, 9)
    troubled()
    device.logged("works again", len(parts))
    with Client(device.url, timeout=TIMEOUT) as opcua:
        assert codes(opcua, "1/2/Encoder/Position") == {CODES.Good}
    assert get("/healthz").status == 200 and station()["abort_count"] == 0


@pytest.mark.trial("hangs", quick=False)
@pytest.mark.parametrize("thread", ["cyclic", "acyclic", "opcua"])
def test_a_thread_that_hangs_cannot_keep_the_process_from_ending(disk, start, plc_for, thread):  # noqa: F811
    device = start(prefix=disk.prefix)
    plc_for(device).connect()
    with hanging(device.process, f"pnrt-{thread}"):
        # The diagnosis reporter then waits for the acyclic thread, to tell the PLC.
        if thread == "acyclic":
            disk.do(FAULTS["full"][0])
            troubled("service", "storage")
        device.process.terminate()
        device.logged("a thread has not stopped")
    assert device.process.wait(TIMEOUT) == 1


def test_nothing_stays_good_while_a_tap_hangs(link, start, plc_for, tmp_path):
    device = start(DEMO.replace("[opcua]", "[opcua]\nenabled = false"))
    options = "--interface", "plc0", "--state-dir", tmp_path / "tap"
    tap, path = Tap(tmp_path / "tap.log", options, link.far), "pnrt-demo/1/2/Encoder/G1_XIST1"
    try:
        plc_for(device).connect()
        until(lambda: isinstance(tap.read(path)[0], int), "a position")
        with hanging(tap.process, "pnrt-tap"):
            tap.shows(path, "BadNoCommunication")
        until(lambda: isinstance(tap.read(path)[0], int), "a position again")
    finally:
        tap.stop()


def test_a_log_that_nobody_reads_stops_nothing(link, start, plc_for, tmp_path):
    os.mkfifo(tmp_path / "log")
    pipe = os.open(tmp_path / "log", os.O_RDWR | os.O_NONBLOCK)
    # The test's own log gets the words for which it waits.
    script = 'echo OPC UA on >&2; exec "$@" 2> "$0"'
    device = start(prefix=["sh", "-c", script, tmp_path / "log"])
    try:
        until(lambda: pnrt("status").returncode == 0, "the start")
        with suppress(BlockingIOError):
            while True:
                os.write(pipe, bytes(4096))
        plc = plc_for(device)
        plc.connect()
        station(lambda it: it["state"] == "running")
        assert device.stop() == 0
        failing = ["sh", "-c", 'exec "$@" 2> "$0"', tmp_path / "log"]
        assert pnrt("run", device.config, "--interface", "none0", prefix=failing).returncode == 1
    finally:
        os.close(pipe)


@pytest.mark.parametrize("mode", ["auto", "af-packet"])
def test_frames_that_have_waited_through_a_stall_are_not_taken_for_new(link, start, plc_for, mode):
    device = start(f'{WIRED}[realtime]\nmode = "{mode}"\n', "--log-repeats")
    plc = plc_for(device)
    plc.connect(reduction=32, watchdog=58)
    station(lambda it: it["state"] == "running")
    with hanging(device.process, "pnrt-cyclic"):
        sent = plc.cyclic.stats.frames_sent
        until(lambda: plc.cyclic.stats.frames_sent > sent + 1, "frames that wait")
        plc.fall_silent()
        time.sleep(2)
        before = station()["timing"]
    after = station(lambda it: it["abort_count"] == 1)["timing"]
    # One may have been ready when the thread was stopped.
    assert after["frames_accepted"] > before["frames_accepted"]
    assert after["frames_sent"] <= before["frames_sent"] + 1
