"""The encoder profile as profinet-py and tshark see it, with what asyncua is shown meanwhile."""

import struct

import pytest
from asyncua.sync import Client

from opcua.test_opcua import links
from profiles.encoders import (
    API,
    CONTROL_BY_PLC,
    GLOBAL,
    LOCAL,
    RECORD,
    TELEGRAMS,
    Served,
    Wired,
    station,
)
from support.controller import Refused
from support.network import TIMEOUT, until

STANDING = "simulate = { start = 10000 }"
TURNING = "simulate = { rpm = 600, mark_every = 8192, probe_period_s = [0.2, 0.3] }"
CONFIGS = {
    "test_each_telegram": station(*[STANDING] * len(TELEGRAMS)),
    "test_the_eleven_states": station(
        "simulate = { start = 10000, oscillation = { steps = 500, period_s = 0.2 }, "
        "mark_every = 5000, probe_period_s = 0.2 }",
        STANDING,
    ),
}


@pytest.fixture
def device(request, wire, start):
    return start(CONFIGS.get(request.node.name, station(STANDING, TURNING)))


def test_each_telegram(plc, opcua):
    chosen = dict(enumerate(TELEGRAMS, 1))
    plc.connect(submodules={(slot, 2): number for slot, number in chosen.items()})
    for slot, number in chosen.items():
        wired, served = Wired(plc, slot, number), Served(opcua, slot)
        position = "G1_XIST3" if "G1_XIST3" in wired.inputs else "G1_XIST1"
        wired.expect(**{position: 10000})
        assert wired.get(922) == number and wired.change((65000, "i", number)) == []
        sent = {
            "STW2_ENC G1_STW": [CONTROL_BY_PLC, 0x3000],
            "G1_XIST_PRESET_B": [1 << 31 | number],
            "G1_XIST_PRESET_C": [1 << 63 | number],
            "STW2_ENC G1_XIST_PRESET_B1": [CONTROL_BY_PLC | 1, number],
        }[wired.outputs]
        wired.send(*sent)
        confirmed = {"G1_ZSW": 0x3000} if "G1_ZSW" in wired.inputs else {}
        confirmed |= {"ZSW2_ENC": 0x0207} if number == 89 else {}
        seen = wired.expect(**{position: number}, **confirmed)
        for name in position, *confirmed:
            served.expect(name, seen[name])
        seen |= zip(wired.outputs.split(), sent, strict=True)
        assert served.values(*seen) == list(seen.values())
        names = {child.BrowseName.Name for child in served.node().get_children_descriptions()}
        assert {name for name in names if name.isupper()} == seen.keys()
        positions = {name for name in wired.inputs.split() if "XIST" in name}
        assert links(opcua, served.below("Position")) == set(map(served.below, positions))
        steps = served.node("PositionSensorSignalValue").read_data_value().Value
        width = "UInt64" if position == "G1_XIST3" else "UInt32"
        assert (steps.Value, steps.VariantType.name) == (number, width)
        assert served["Sensor/PositionOffset"] == (number - 10000) % 2**25


def test_the_eleven_states(plc, opcua):
    plc.connect()
    wired, served, seen = Wired(plc), Served(opcua), set()
    marks = served.events("EncoderRefLatchEventType")
    for g1_stw, g1_zsw, xist2, state in [
        (0x0000, 0x0000, 0, 0),
        (0x0011, 0x0000, 0, 0),  # the mark comes at once
        (0x0021, 0x0010, 10000, 3),
        (0x0091, 0x0000, 0, 0),
        (0x00A1, 0x0010, pytest.approx(10000, abs=1), 7),
        (0x0094, 0x0004, 0, 6),  # there is no second probe
        (0x0030, 0x0000, 0, 0),
        (0x0040, 0x8000, 0x0F01, 2),
        (0x8000, 0x0800, 0, 1),
        (0x4000, 0x4000, 0, 8),
        (0x4070, 0xC000, 0x0F01, 9),
        (0xC000, 0x4800, 0, 10),
    ]:
        wired.send(CONTROL_BY_PLC, g1_stw)
        served.expect("G1_STW", g1_stw)
        assert wired.control(g1_stw, g1_zsw)["G1_XIST2"] == xist2
        served.expect("EncoderChannelState", state)
        seen.add(state)
    assert served.status("Position") == "BadOutOfService"
    until(lambda: len(marks) == 2, "the PLC's search as events")
    assert [(it.LatchActive, it.LastLatchedPos) for it in marks] == [(True, 0), (False, 10000)]

    wired, served = Wired(plc, 2), Served(opcua, 2)
    assert wired.change((65000, "i", -100)) == []
    for g1_stw, g1_zsw, xist2, state in [(0x3800, 0x3000, 9900, 5), (0x0011, 0x0001, 0, 4)]:
        assert wired.control(g1_stw, g1_zsw)["G1_XIST2"] == xist2
        served.expect("EncoderChannelState", state)
        seen.add(state)
    assert seen == set(range(11))

    # In STOP the control words count as 0, and so they do without control by PLC.
    wired.control(0x4000, 0x4000)
    send = plc.cyclic._send_output_frame
    plc.cyclic._send_output_frame = lambda *_, **__: send(0x25)
    wired.expect(G1_ZSW=0, G1_XIST1=9900)
    plc.cyclic._send_output_frame = send
    wired.expect(G1_ZSW=0x4000)
    wired.send(0, 0x4000)
    wired.expect(G1_ZSW=0)
    assert plc.read(wired.access_point, RECORD)[0] & 0x20
    plc.write(wired.access_point, RECORD, wired.record(**{"v3.1": 0}))
    wired.expect(ZSW2_ENC=0, G1_ZSW=0x4000)


def test_the_start_up_record_scales_and_shows(device, plc, opcua):
    standing, turning = Wired(plc), Wired(plc, 2, 83)
    plc.start(submodules={(2, 2): 83})
    # 3000 does not divide the physical range of 4096 revolutions.
    scaled = {"scaling": 1, "measuring_units": 1000, "measuring_range": 3000}
    plc.write(standing.access_point, RECORD, standing.record(**scaled, code_sequence=1))
    plc.write(turning.access_point, RECORD, turning.record(**scaled))
    plc.finish()
    steps = -10000 * 1000 // 8192 % 3000
    assert standing.control(0x2000, 0x2000)["G1_XIST2"] == steps
    served = Served(opcua)
    served.expect("Position", pytest.approx(steps * 0.36))
    settings = {
        "AxisConfig/CodeSequence": 1,
        "AxisConfig/PositionScalingFactor": 1000 / 8192,
        "SensorConfig/SensorResolutionIncPerRotation": 1000,
        "SensorConfig/AbsolutePosDeterminableRevolutions": 3,
        "Position/Resolution": 0.36,
    }
    assert served.values(*settings) == list(settings.values())
    assert served["Position/EURange"].High == served["Position/AbsolutePositionRange"].High == 1080
    assert standing.get(979, 1, 5) == [0x80000002, 1000, 0, 0, 3]

    for unit, nist in enumerate([10000, 1000, 100, 600, 0x40000000 // 2]):
        changes = {"velocity_unit": unit, "velocity_reference": 1200}
        plc.write(turning.access_point, RECORD, turning.record(**scaled, **changes))
        turning.expect(NIST_B=nist)
    assert Served(opcua, 2).values("Velocity", "AxisConfig/VelocityReference") == [600, 1200]

    before = plc.read(standing.access_point, RECORD)
    for wrong in [{"measuring_units": 8193}, {"measuring_range": 0}, {"velocity_unit": 5}]:
        with pytest.raises(Refused, match="DF80B800"):
            plc.write(standing.access_point, RECORD, standing.record(**scaled | wrong))
    device.logged("the measuring units are 8193, outside 1 to 8192")
    assert plc.read(standing.access_point, RECORD) == before
    assert served.values(*settings) == list(settings.values())


def test_parameter_access_and_a_restart(device, wire, plc):
    plc.connect()
    wired = Wired(plc)
    with pytest.raises(Refused, match="DE80B500"):
        plc.read(wired.access_point, LOCAL)
    asked = [(922, 0, 1), (965, 0, 2), (60000, 0, 1), (65001, 9, 2), (1, 0, 1), (979, 11, 1)]
    answers = [[81], [0x3D, 42], [3000], [8192, 2**25], "error 0x00", "error 0x03"]
    assert wired.request(1, asked) == answers
    assert wired.request(1, asked[:1] + asked[2:4]) == answers[:1] + answers[2:4]
    wrong = [(922, "H", 82), (925, "H", 3), (60001, "H", 5), (65000, "H", 1)]
    assert wired.change(*wrong) == ["error 0x01", [], "error 0x02", "error 0x05"]
    assert wired.change((925, "H", 4), (65000, "i", 77)) == []
    fields = "response_id no_of_parameters value_w value_dw value_float error_num".split()
    fields = [f"pn_io.profidrive.parameter.{name}" for name in fields]
    until(lambda: len(wire.ours(fields[0], fields[0])) == 4, "the responses in the capture")
    assert wire.ours(fields[0], *fields) == [
        ["0x81", "6", "0x0051", "0x00002000,0x02000000", "3000", "0x0000,0x0003"],
        ["0x01", "3", "0x0051", "0x00002000,0x02000000", "3000", ""],
        ["0x82", "4", "", "", "", "0x0001,0x0002,0x0005"],
        ["0x02", "2", "", "", "", ""],
    ]

    listed = wired.get(980, 0, 38)
    assert listed[-1] == 0 and listed[:-1] == sorted(listed[:-1])
    # tshark 4.0 knows no values of 64 bits, and would complain.
    for pnu in set(listed) - {0, 65002, 65003, 65008, 65009}:
        assert not isinstance(wired.get(pnu), str), pnu
    assert bytes(wired.get(61000, 0, 0)) == b"pnrt-demo\0" and wired.get(964, 5) == 2
    assert [wired.get(975, 7, index=GLOBAL, do=do) for do in (1, 2, 3)] == [1, 2, "error 0x19"]

    scaling = [(65004, "I", 0x3A), (65006, "I", 100), (65007, "I", 300)]
    assert wired.change(*scaling, (972, "H", 100), (971, "H", 1), (925, "H", 5)) == []
    assert wired.control(0x3000, 0x3000)["G1_XIST2"] == 77
    assert wired.change((65005, "H", 0x04), (925, "H", 6)) == [[], "error 0x0b"]
    offset = wired.get(65001, 8)
    assert offset == (77 - 10000 * 100 // 8192) % 300
    plc.release()
    device.stop()
    device.start()
    plc.start()
    plc.write((API, 1, 1), 0x1001, struct.pack("<H", 1))  # start from what is saved
    plc.write((API, 1, 1), RECORD, wired.record())
    plc.finish()
    assert wired.control(0x2000, 0x2000)["G1_XIST2"] == 77
    with Client(device.url, timeout=TIMEOUT) as client:
        paths = "Sensor/PositionOffset", "ControlConfig/SignOfLifeFailuresTolerated"
        assert Served(client).values(*paths, "AxisConfig/PresetOrShiftValue") == [offset, 4, 77]


def test_the_cyclic_thread_allocates_nothing(start, plc_for):
    device = start(station(TURNING), rig=True)
    plc, before = plc_for(device), device.ask("allocations")
    plc.connect()
    wired = Wired(plc)
    plc.write(wired.access_point, RECORD, wired.record(scaling=1, measuring_range=3000))
    for g1_stw, g1_zsw in [(0x1000, 0x1000), (0x00B0, 0), (0x0040, 0x8000), (0x8000, 0x0800)]:
        wired.control(g1_stw, g1_zsw)
    assert wired.change((972, "H", 1)) == []
    assert device.ask("allocations") == before
