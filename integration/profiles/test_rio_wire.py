"""Remote IO as profinet-py and tshark see it: layout, records, diagnosis and fail-safe."""

import struct
import xml.etree.ElementTree as ET
from itertools import pairwise

import pytest

from profiles.rio import EXAMPLE, HEAD, channel, diagnoses, expect_inputs, pa, read, values
from support.controller import Refused
from support.network import run, until

TYPES = {"int16": "h", "int32": "i", "uint16": "H", "uint32": "I", "float32": "f"}
STATION = (
    HEAD
    + """
[[module]]
slot = 1
type = "analog-io"
profile = "pa"
inputs = 1
outputs = 1
readback = true
signal = "4-20mA"
range = [0, 100]
simulate = { loopback = 1 }
output = { number = 1, substitute_value = 25 }

[[module]]
slot = 2
type = "digital-input"
channels = 40
simulate = { value = 1 }

[[module.input]]
number = 34
# One cycle of 8 ms in every 200 ms.
simulate_faults = { fault = "wire-break", duration_s = 0.008, period_s = 0.2 }

[[module]]
slot = 3
type = "analog-input"
profile = "plain"
channels = 3
signal = "0-10V"
range_check = true
simulate = { value = 5 }
input = [{ number = 2, simulate = { value = 12 } }, { number = 3, simulate = { value = -2 } }]
"""
    + "".join(
        f"""
[[module]]
slot = {slot}
type = "analog-io"
inputs = 1
outputs = 1
data_type = "{name}"
signal = "unscaled"
simulate = {{ loopback = {slot} }}
"""
        for slot, name in enumerate(TYPES, 4)
    )
)


@pytest.fixture
def device(wire, start):
    return start(STATION)


def record(device, slot, index, **changes):
    """A start-up record as an engineering tool makes it from the GSDML."""
    root = ET.parse(device.gsdml).getroot()
    texts = {text.get("TextId"): text.get("Value") for text in root.findall(".//{*}Text")}
    name = root.find(f".//{{*}}ModuleItemRef[@UsedInSlots='{slot}']").get("ModuleItemTarget")
    item = root.find(
        f".//{{*}}ModuleItem[@ID='{name}']//{{*}}ParameterRecordDataItem[@Index='{index}']"
    )
    data = bytearray(int(item.get("Length")))
    for ref in item.findall("{*}Ref"):
        key = texts[ref.get("TextId")].replace(" ", "_")
        value, offset = changes.pop(key, ref.get("DefaultValue")), int(ref.get("ByteOffset"))
        match ref.get("DataType"):
            case "Bit":
                data[offset] |= int(value) << int(ref.get("BitOffset"))
            case "Unsigned8":
                data[offset] = int(value)
            case "Float32":
                struct.pack_into(">f", data, offset, float(value))
    assert not changes
    return bytes(data)


def test_the_gsdml_says_where_values_and_statuses_are(reference, start):
    gsdml = start(EXAMPLE).gsdml
    schema = reference / "gsdml-schema/GSDML-DeviceProfile-v2.35.xsd"
    run("xmllint", "--noout", "--nonet", "--schema", schema, gsdml)
    root = ET.parse(gsdml).getroot()
    for ident, side, number, expected in [
        ("FA702808", "Input", 39, "39 1 87 Qualifier"),
        ("FA702808", "Output", 41, "1 1 89 Qualifier true"),
        ("FA702808", "Input", 41, "41 1 89 Qualifier"),
        ("FA710402", "Output", 5, "16 16 105 Qualifier true"),
        ("FB700404", "Output", 5, "8 2 10 Embedded Status"),
        ("FB750402", "Input", 1, "40 32 72 Status"),
    ]:
        module = root.find(f".//{{*}}ModuleItem[@ModuleIdentNumber='0x{ident}']")
        elements = module.find(f".//{{*}}{side}/{{*}}Channel[@Number='{number}']")
        assert " ".join(v for it in elements for v in it.attrib.values()) == expected


def test_types_records_and_diagnosis(device, plc, opcua):
    plc.start()
    plc.write((2, 1), 2, record(device, 2, 2, DI_34_wire_check=1))
    plc.finish()
    expect_inputs(plc, 3, bytes.fromhex("3600 7fff 8000"))
    paths = [channel(3, f"AI_{number}/ProcessValue/DataValue") for number in (1, 2)]
    assert read(opcua, *paths) == [(13824, "Good"), (None, "Bad")]
    assert plc.read((3, 1), 0x800C)[-12:].hex(" ", 2) == "0001 2805 0007 0002 2805 0008"
    for slot, (name, code) in enumerate(TYPES.items(), 4):
        value = {"h": -32768, "i": -(2**31), "H": 65535, "I": 2**32 - 1, "f": -0.5}[code]
        plc.set_output(slot, 1, struct.pack(f">{code}", value))
        expect_inputs(plc, slot, struct.pack(f">{code}2B", value, 1, 1))
        node = opcua.get_node(f"ns=6;s=pnrt-rio/{channel(slot, 'AI_1/ProcessValue/DataValue')}")
        found = node.read_data_value().Value
        assert found.Value == value and name.startswith(found.VariantType.name.lower())

    # Each break of one cycle comes and goes, and none does once the check is off.
    def breaks():
        return [appears for *place, appears in diagnoses(plc) if place == [2, 33, 6]]

    until(lambda: breaks().count(True) >= 3, "three wire breaks")
    seen = breaks()
    assert all(one != other for one, other in pairwise(seen))
    paths = [channel(2, p) for p in ("DI_34/Config/WireCheckEnabled", "DI_34/LastParameterChange")]
    is_checked, changed = values(opcua, *paths)
    assert is_checked and changed > values(opcua, channel(2, "DI_33/LastParameterChange"))[0]
    assert read(opcua, channel(2, "ChannelGroupConfig/WireCheckEnabled")) == [(None, "BadNoData")]

    with pytest.raises(Refused, match="DF80B800"):
        plc.write((1, 1), 1, record(device, 1, 1, AI_1_high_limit="nan"))
    device.logged("its AI_1 high limit is not allowed")
    limited = record(device, 1, 1, AI_1_high_limit=60)
    plc.write((1, 1), 1, limited)
    assert plc.read((1, 1), 1) == limited
    for value, appears in [(75, True), (50, False)]:
        plc.set_output(1, 1, pa(value, 0x80))
        until(lambda appears=appears: (1, 0, 7, appears) in diagnoses(plc), "the limit's alarm")
    plc.release()
    plc.connect()
    assert values(opcua, paths[0]) == [False]


def test_outputs_go_to_their_substitute_values(device, plc, opcua):
    def follows():
        plc.set_output(1, 1, pa(75, 0x80))
        expect_inputs(plc, 1, pa(75, 0x80, 75, 0x80))

    def terminal(signal, status):
        until(lambda: read(opcua, channel(1, "AO_1/SignalValue")) == [(signal, status)])

    terminal(8, "UncertainSubstituteValue")
    plc.connect()
    send, builder = plc.cyclic._send_output_frame, plc.cyclic._output_builder
    for failure in [
        lambda: plc.set_output(1, 1, pa(75, 0x24)),
        lambda: plc.set_output(1, 1, pa(75, 0xA0)),
        lambda: plc.set_output(1, 1, pa(float("inf"), 0x80)),
        lambda: setattr(plc.cyclic, "_send_output_frame", lambda *_, **__: send(0x25)),
        lambda: builder.set_iops(1, 1, 0x60),
    ]:
        follows()
        failure()
        expect_inputs(plc, 1, pa(25, 0x80, 25, 0x48))
        terminal(8, "UncertainSubstituteValue")
        plc.cyclic._send_output_frame = send
        builder.set_iops(1, 1, 0x80)
    follows()
    plc.write((1, 1), 1, record(device, 1, 1, AO_1_substitute_time_in_s=3600))
    plc.set_output(1, 1, pa(10, 0x24))
    expect_inputs(plc, 1, pa(75, 0x80, 75, 0x48))
    plc.write((1, 1), 1, record(device, 1, 1, AO_1_substitute_value=50))
    follows()
    terminal(16, "Good")
    plc.fall_silent()
    terminal(12, "UncertainSubstituteValue")


def test_flickering_faults_do_not_cost_the_connection(start, plc_for):
    flicker = "simulate_faults = { fault = 'wire-break', duration_s = 0.008, period_s = 0.016 }"
    module = "[[module]]\nslot = 1\ntype = 'digital-input'\nchannels = 64\nwire_check = true"
    device = start(f"{HEAD}[opcua]\nenabled = false\n{module}\n{flicker}")
    plc = plc_for(device)
    plc.connect()
    until(lambda: len(plc.alarms) >= 400 or "ended" in device.log, "the alarms")
    assert "ended" not in device.log
    for number in range(64):
        seen = [appears for _, own, _, appears in diagnoses(plc) if own == number]
        assert seen and all(one != other for one, other in pairwise(seen))
    device.logged("fault appears: wire break .*from now on lines like it are logged every 10 s")
    assert device.log.count("fault appears: wire break") < 220
    plc.release()


def test_a_module_does_not_inherit_the_diagnosis_of_the_one_before(start, plc_for):
    # One of the two has always just failed.
    faults = "simulate_faults = { fault = 'supply', duration_s = 0.004, period_s = 0.008"
    device = start(f"""{HEAD}
        [[module]]
        slot = 1
        type = "digital-input"
        channels = 2
        supply_check = true
        input = [{{ number = 1, {faults} }} }}, {{ number = 2, {faults}, start_s = 0.004 }} }}]
        [[module]]
        slot = 1
        alternative = true
        type = "digital-output"
        channels = 8""")
    plc = plc_for(device)
    plc.connect(modules={1: 0xFA200008})
    assert plc.read((1, 1), 0x800C) == b""


def test_records_and_faults_make_the_cyclic_thread_allocate_nothing(start, plc_for):
    device = start(STATION, rig=True)
    plc, before = plc_for(device), device.ask("allocations")
    plc.connect()
    plc.write((2, 1), 2, record(device, 2, 2, DI_34_wire_check=1))
    until(lambda: (2, 33, 6, False) in diagnoses(plc), "the end of a wire break")
    plc.release()
    plc.connect()
    assert device.ask("allocations") == before
