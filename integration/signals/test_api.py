"""The Rust examples and a closure in the cycle, as profinet-py and asyncua see them."""

import struct
import xml.etree.ElementTree as ET

import pytest
from profinet import dcp

from profiles.encoders import Wired
from support.applications import WHOLE_SUBMODULE, Example, Program, Served, failed_sources, sends
from support.controller import Refused
from support.network import DEVICE_MAC, run, until
from support.product import BINARIES, pnrt

ECHO = """
[device]
name = "echo"

[shared_memory]
socket = "echo.sock"

[[module]]
slot = 1
type = "custom"
ident = 1
input = { name = "pong", type = "uint32" }

[[module]]
slot = 2
type = "custom"
ident = 2
output = { name = "ping", type = "uint32" }

[[module]]
slot = 3
type = "digital-input"
channels = 1
"""
PROCESS, RETURN = 2, 0xB


@pytest.fixture
def example(wire, tmp_path):
    started = []
    yield lambda name: started.append(Example(tmp_path, name)) or started[-1]
    for device in started:
        status = device.stop()
        print(device.log)
        assert status == 0


def test_the_scale_is_tared(example, plc_for, reference):
    scale = example("scale")
    schema = reference / "gsdml-schema/GSDML-DeviceProfile-v2.35.xsd"
    run("xmllint", "--noout", "--nonet", "--schema", schema, scale.gsdml)
    root = ET.parse(scale.gsdml).getroot()
    texts = {text.get("TextId"): text.get("Value") for text in root.findall(".//{*}Text")}
    items = [(texts[it.get("TextId")], it.get("DataType")) for it in root.findall(".//{*}DataItem")]
    assert items == [("weight", "Float32"), ("tare", "Boolean")]
    plc = plc_for(scale)
    plc.connect()
    with Served(scale) as served:
        sends(plc, 1, "f", 12.5)
        served.shows("1/1/Signals/Input_1", 12.5)
        assert served.node("1/1/Signals/Input_1").read_display_name().Text == "weight"
        plc.set_output(1, 1, b"\x01")
        sends(plc, 1, "f", 0)
        served.shows("1/1/Signals/Input_1", 0)
        served.shows("1/1/Signals/Output_1", True)


def test_the_conveyor_has_records_alarms_and_events(example, plc_for):
    conveyor = example("conveyor")
    plc = plc_for(conveyor)

    def heard(event):
        while not (line := conveyor.process.stdout.readline()).startswith(event):
            assert line.startswith("Addressed"), line
        return line

    plc.start()
    with pytest.raises(Refused, match="DF80B800"):
        plc.write((4, 1), 1, bytes(2))
    plc.write((4, 1), 1, struct.pack(">H", 205))
    plc.finish()
    assert "192.0.2.1, cycle: 8ms" in heard("Connected")
    heard("Run")
    plc.set_output(4, 1, struct.pack(">I", 41))
    plc.set_output(2, 1, b"\x01")
    sends(plc, 4, "I", 42)
    sends(plc, 3, "BB", 1, 1)
    Wired(plc).expect(G1_XIST1=205)
    [alarm] = until(lambda: [it for it in plc.alarms if it.alarm_type == PROCESS], "the alarm")
    assert alarm.raw_payload == struct.pack(">Hq", 0x10, 205)
    assert plc.read((4, 1), 0x800C)[-6:].hex(" ", 2) == "8000 0800 0100"
    with Served(conveyor) as served:
        served.shows("4/1/Signals/Input_1", 42)
        served.shows("3/1/Channels/DI_1/ProcessValue/DataValue", True)
        served.shows("1/2/Encoder/Position", 205 * 360 / 8192)

    send = plc.cyclic._send_output_frame
    plc.cyclic._send_output_frame = lambda *_, **__: send(0x25)
    heard("Stop")
    sends(plc, 3, "BB", 0, 1)
    plc.release()
    assert "is_abort: false" in heard("Disconnected")
    plc.connect(watchdog=30)
    plc.fall_silent()
    heard("Connected")
    while "is_abort: true" not in (line := conveyor.process.stdout.readline()):
        assert line.startswith("Run"), line
    assert plc.dcp(dcp.signal_device, DEVICE_MAC)
    heard("Signal")
    assert plc.dcp(dcp.set_param, DEVICE_MAC, "name", "belt")
    assert '"belt"' in heard("Named")
    assert plc.dcp(dcp.reset_to_factory, DEVICE_MAC)
    heard("Reset")


def test_the_same_reader_works_on_a_tap(link, start, plc_for):
    config = '[device]\nname = "saw"\n[shared_memory]\nsocket = "saw.sock"\n'
    device = start(config + '[[module]]\nslot = 1\ntype = "encoder"\nsimulate = { start = 4711 }')
    with link.far.entered(), Program(BINARIES / "examples/listen", "plc0", "saw") as listener:
        assert listener.stdout.readline().startswith("waiting")
        plc = plc_for(device)
        plc.connect()
        values = filter(lambda line: line != "None\n", listener.stdout)
        assert next(values) == "Some(4711)\n"
        assert pnrt("set", device.config, "steps", "4800").returncode == 0
        assert next(values) == "Some(4800)\n"
        plc.release()
        assert listener.stdout.readline() == "None\n"


def test_a_closure_answers_in_the_same_cycle_and_may_be_slow_or_panic(wire, start, plc_for):
    device = start(ECHO, rig=True)
    plc = plc_for(device)
    before = device.ask("allocations")
    plc.connect()
    # Its input is in an earlier slot than its output, and still no cycle shows an old answer.
    with Program(BINARIES / "pnrt", "watch", device.config, "ping", "pong") as watch:
        watch.stdout.readline()
        for ping in range(1, 9):
            plc.set_output(2, 1, struct.pack(">I", ping))
            line = next(line for line in watch.stdout if f"={ping}" in line)
            assert line.split()[1:] == [f"ping={ping}", f"pong={ping}"]
            sends(plc, 1, "I", ping)
    assert pnrt("set", device.config, "DI_1", "1").returncode == 0
    sends(plc, 3, "BB", 1, 1)
    assert "is written by a closure" in pnrt("set", device.config, "pong", "1").stderr
    assert device.ask("allocations") == before

    overruns = int(device.ask("overruns"))
    plc.set_output(2, 1, b"slow")
    until(lambda: int(device.ask("overruns")) > overruns + 20, "overruns")
    plc.set_output(2, 1, b"none")
    until(lambda: not plc.is_good(1, 1) and failed_sources(plc, 1), "bad inputs")
    plc.set_output(2, 1, bytes(4))
    until(lambda: RETURN in [alarm.alarm_type for alarm in plc.alarms], "Return of Submodule")

    plc.set_output(2, 1, b"boom")
    device.logged("a closure in the cycle has panicked: boom; its inputs are bad")
    plc.set_output(2, 1, bytes(4))
    assert pnrt("set", device.config, "DI_1", "0").returncode == 0
    sends(plc, 3, "BB", 0, 1)
    until(lambda: failed_sources(plc, 1) == [WHOLE_SUBMODULE], "the diagnosis")
    assert not plc.is_good(1, 1)

    assert plc.read((2, 1), 7) == b"seven"
    with pytest.raises(Refused, match="DE80A000"):
        plc.read((2, 1), 8)
    device.logged("the handler of record 8 in slot 2 subslot 1 has panicked: eight")
    assert device.stop() == 0
    device.log_file.write_text("")  # these panics were meant
