"""Two devices in one process, each on an interface and with a PLC of its own.

Both PLCs give their device the same address, as those of two machines of one type do.
"""

import json
import os
import struct
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from monitor.test_mqtt import MQTT, mosquitto  # noqa: F401
from monitor.test_page import browser, chromium  # noqa: F401
from opcua.test_security import ANNA, with_operator
from signals.test_linux_io import holds, put
from support.applications import Program, Served, sends
from support.monitoring import PAGE, get, metrics, station, status
from support.network import DEVICE_MAC, PLC_IP, PLC_MAC, TIMEOUT, Namespace, run, until
from support.processes import echoes, troubled, with_loopback
from support.product import BINARIES, DEMO, PNRT, URL, pnrt


class SecondLink:
    """device1 in this namespace, joined with plc0 in `far`."""

    def __init__(self):
        self.far = Namespace()
        self.join()

    def join(self):
        far = "plc0", "address", PLC_MAC, "netns", self.far.path
        run("ip", "link", "add", "device1", "address", DEVICE_MAC, "type", "veth", "peer", *far)
        self.far.raise_interface("plc0", PLC_IP)


@pytest.fixture
def second_link():
    link = SecondLink()
    yield link
    if "device1" in run("ip", "link"):
        run("ip", "link", "delete", "device1")
    link.far.close()


def configuration(name):
    shared = f'[shared_memory]\nsocket = "{name}.sock"\n'
    return with_loopback(DEMO).replace('"pnrt-demo"', f'"{name}"') + shared + MQTT


@pytest.fixture
def pair(second_link, start, plc_for, tmp_path):
    """Starts the rig with the devices `saw` and `press`, and gives it with their PLCs."""

    def pair():
        config = tmp_path / "press.toml"
        config.write_text(configuration("press"))
        gsdml = run(PNRT, "gsdml", config, "--out", tmp_path / "press").strip()
        rig = start(configuration("saw"), tmp_path / "state", config, rig=True)
        rig.logged("OPC UA on")
        press = SimpleNamespace(name="press", gsdml=gsdml, url=URL)
        plcs = plc_for(rig), plc_for(press, second_link.far)
        for plc in plcs:
            plc.connect()
        return rig, *plcs

    return pair


def named(name, state):
    return station(lambda it: (it["name"], it["state"]) == (name, state))


def threads(process):
    return [it.read_text().strip() for it in Path(f"/proc/{process.pid}/task").glob("*/comm")]


def test_all_servers_show_both_devices(mosquitto, pair, browser, tmp_path):  # noqa: F811
    broker = mosquitto()
    rig, saw, press = pair()
    allocations = rig.ask("allocations")
    for plc, lamps in (saw, 1), (press, 2):
        name = plc.device.name
        echoes(plc, 9)
        plc.set_output(3, 1, bytes([lamps]))
        named(name, "running")
        assert metrics()[f'pnrt_connected{{station="{name}"}}'] == 1
        assert status(name)["pid"] == rig.process.pid
        assert get(f"/gsdml?station={name}").text == Path(plc.device.gsdml).read_text()
        broker.wait(f"data/saw/{name}/Values")
        rig.logged(f"name={name}}}: .*connected")
    for plc, is_lit in (saw, True), (press, False):
        with Served(plc.device) as served:
            served.shows("3/1/Channels/DO_1/ProcessValue/DataValue", is_lit)
            served.shows("3/1/Channels/DO_2/ProcessValue/DataValue", not is_lit)
        socket = tmp_path / f"{plc.device.name}.sock"
        assert json.dumps(is_lit) in pnrt("get", socket, "Lamps.DO_1").stdout
    assert get("/gsdml?station=drill").status == 404

    secured = with_operator(rig)
    with secured.session(ANNA) as client:
        assert {"saw", "press"} <= {
            it.nodeid.Identifier for it in client.nodes.objects.get_children()
        }
        encoders = [client.get_node(f"ns=6;s={name}/1/2/Encoder") for name in ("saw", "press")]
        for encoder, tag in zip(encoders, ("Blade", "Ram"), strict=True):
            assert encoder.get_child("5:Lock").call_method("2:InitLock", "test") == 0
            encoder.call_method("5:SetApplicationTag", tag)
        assert [it.get_child("5:ApplicationTag").read_value() for it in encoders] == [
            "Blade",
            "Ram",
        ]

    browser.open(PAGE)
    browser.shows("#stations", "2 of 2 stations connected")
    for name, lamps in ("saw", "00000001"), ("press", "00000010"):
        browser.act(f".station[href$='{name}']")
        browser.shows("#identity", f"Device name {name} ")
        browser.act(".module[href$='slot=3']")
        browser.shows("#telegrams", f"DO_1 {lamps}")
        assert browser.run("return document.querySelector('#head a').href").endswith(name)
    assert browser.complaints() == []

    names = threads(rig.process)
    for one in "cyclic", "acyclic", "diagnosis", "watch", "clients", "status", "mqtt":
        assert names.count(f"pnrt-{one}") == 1, names
    assert rig.ask("allocations") == allocations
    assert rig.stop() == 0
    assert "192.0.2" not in run("ip", "address")


def test_one_that_loses_its_plc_or_its_interface_does_not_disturb_the_other(pair, second_link):
    rig, saw, press = pair()

    def saw_goes_on():
        echoes(saw, 9)
        assert saw.read((0, 1), 0xAFF0)
        with Served(rig) as served:
            served.shows("3/1/Channels/DO_1/ProcessValue/DataValue", False)
        found = named("saw", "running")
        assert (found["abort_count"], found["timing"]["frames_unsent"]) == (0, 0)

    press.fall_silent()
    assert named("press", "disconnected")["abort_count"] == 1
    with Served(press.device) as served:
        served.shows("3/1/Channels/DO_1/ProcessValue/DataValue", "BadNoCommunication")
    saw_goes_on()

    press.connect()
    press.stop()
    run("ip", "link", "delete", "device1")
    rig.logged("name=press}: .*the interface device1 has gone")
    assert "link is down" in named("press", "disconnected")["reason"]
    saw_goes_on()

    second_link.join()
    rig.logged("name=press}: .*device1 is back")
    press.connect()
    echoes(press, 9)
    saw_goes_on()
    assert saw.alarms == []

    # The one's trouble stands, although the other's interface is fine.
    run("ip", "link", "add", "bridge0", "type", "bridge")
    try:
        run("ip", "link", "set", "device1", "master", "bridge0")
        assert "device1 is in a bridge" in troubled("network")["network"]
        saw_goes_on()
        assert "device0" not in troubled("network")["network"]
    finally:
        run("ip", "link", "delete", "bridge0")


def test_hardware_that_hangs_does_not_keep_the_outputs_of_another_device(
    second_link, start, plc_for, tmp_path
):
    def with_converter(name):
        put(tmp_path / name / "out_voltage_scale", "2.441406250")
        put(tmp_path / name / "out_voltage0_raw", 1)
        return f"""
            device.name = "{name}"
            opcua.enabled = false
            module = {{ slot = 1, type = "analog-output", channels = 1, signal = "0-10V" }}
            iio = {{ signal = "AO_1", device = "{tmp_path / name}", channel = "voltage0" }}
        """

    config = tmp_path / "press.toml"
    config.write_text(with_converter("press"))
    gsdml = run(PNRT, "gsdml", config, "--out", tmp_path / "gsdml-of-press").strip()
    rig = start(with_converter("saw"), tmp_path / "state", config, rig=True)
    saw, press = (tmp_path / name / "out_voltage0_raw" for name in ("saw", "press"))
    plc = plc_for(SimpleNamespace(name="press", gsdml=gsdml), second_link.far)
    plc.connect()
    plc.set_output(1, 1, struct.pack(">h", 13824))
    holds(press, 2048)
    holds(saw, 0)

    os.mkfifo(tmp_path / "hanging")
    (tmp_path / "hanging").replace(saw)
    with ThreadPoolExecutor() as pool:
        stopping = pool.submit(rig.stop)
        holds(press, 0)
        assert "its device hangs" not in rig.log
        assert stopping.result() == 0
    assert "its device hangs" in rig.log


def test_a_device_that_cannot_start_leaves_nothing_of_the_other(link, second_link, tmp_path):
    saw, press = tmp_path / "saw.toml", tmp_path / "press.toml"
    address = 'ip = "192.0.2.2/24"\n'
    saw.write_text(configuration("saw").replace("[device]\n", f"[device]\n{address}"))
    # The XDP program is loaded after the first device has got its address.
    press.write_text(configuration("press") + '[realtime]\nmode = "zero-copy"\n')
    with Program(BINARIES / "pnrt-rig", saw, tmp_path / "state", press) as rig:
        _, log = rig.communicate(timeout=TIMEOUT)
    assert rig.returncode == 1 and "cannot use AF_XDP zero-copy on device1" in log
    assert "192.0.2" not in run("ip", "address") and "xdp" not in run("ip", "link")
    assert "device" not in run("ip", "link", "show", "up")
    assert list(tmp_path.glob("*.sock")) == []


def test_the_coupler_passes_values_and_tells_of_a_missing_plc(link, second_link, plc_for, tmp_path):
    command = "env", "--chdir", tmp_path, BINARIES / "examples/coupler", "device0", "device1"
    with Program(*command) as coupler:

        def says(start):
            while not (line := coupler.stdout.readline()).startswith(start):
                assert line, coupler.stderr.read()
            return line

        def connect(name, far):
            [gsdml] = (tmp_path / name).glob("gsdml/*.xml")
            plc = plc_for(SimpleNamespace(name=name, gsdml=gsdml), far)
            plc.connect()
            assert "cycle: Some(8ms)" in says(f"{name}: connected true")
            return plc

        def misses_partner():
            return left.read((1, 1), 0x800C)[-2:] == b"\x01\x00"

        assert "cycle: None, frames_sent: 0" in says("right: connected false")
        left = connect("left", link.far)
        assert misses_partner()
        right = connect("right", second_link.far)
        assert not misses_partner()
        for sender, receiver, value in (left, right, 41), (right, left, 42):
            sender.set_output(1, 1, struct.pack(">I", value))
            sends(receiver, 1, "I", value)
        right.release()
        assert "frames_sent: 0" not in says("right: connected false")
        sends(left, 1, "I", 0)
        until(misses_partner, "the diagnosis")
        coupler.terminate()
        assert coupler.wait(TIMEOUT) == 0
