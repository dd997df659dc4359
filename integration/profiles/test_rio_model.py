"""The nodes of examples/remote-io.toml in each server profile, as asyncua sees them."""

import struct

import pytest
from asyncua import ua
from asyncua.sync import Client

from opcua.test_opcua import Model
from profiles.rio import (
    EXAMPLE,
    RIO,
    channel,
    children,
    expect_inputs,
    links,
    node_id,
    pa,
    read,
    values,
)
from support.address_space import ID, crawl
from support.network import TIMEOUT

GROUPS = ["RioFaDigital", "RioFaAnalog", "RioPaDigital", "RioPaAnalog"]
INPUT_CHANNEL, OUTPUT_CHANNEL, PROCESS_VARIABLE, CONFIGURATION = (
    ua.NodeId(number, RIO) for number in range(4004, 4008)
)


@pytest.fixture
def device(start):
    return start(EXAMPLE)


def drive(plc):
    """Gives all outputs good values, and waits for the inputs that are wired to them."""
    plc.connect()
    plc.set_output(1, 1, b"\x85")
    plc.set_output(2, 1, struct.pack(">2h", 13824, -27648))
    plc.set_output(3, 1, bytes([0x81, 0x80, 0x81, 0x80]))
    plc.set_output(4, 1, pa(25, 0x80, 100, 0xA4))
    expect_inputs(plc, 1, b"\x85", at=5)
    expect_inputs(plc, 2, struct.pack(">2h", 13824, -27648))
    expect_inputs(plc, 3, bytes([0x81, 0x80, 0x81, 0x81, 0x81, 0x80, 0x81, 0x80]))
    expect_inputs(plc, 4, pa(25, 0x80, 100, 0x80), at=20)


def test_the_example_has_every_type_with_every_member(opcua, plc):
    opcua.load_data_type_definitions()
    drive(plc)
    nodes = crawl(opcua)
    model = Model(nodes)
    instances = [i for slot in range(1, 5) for i in model.check(node_id(slot))]
    members = {}
    for instance in instances:
        names = {name.split(":")[1].removesuffix("_0_31") for name in model.children(instance)}
        members.setdefault(model.type_of(instance), set()).update(names)
    types = {nodes[type_id].name: type_id for type_id in members if type_id.NamespaceIndex == RIO}
    for stem in GROUPS:
        for end in ("InputChannelType", "OutputChannelType", "ChannelGroupType"):
            assert stem + end in types
    for name, type_id in types.items():
        declared = {n for base in model.lineage(type_id) for n in model.children(base)}
        missing = {n.split(":")[1] for n in declared if "<" not in n} - members[type_id]
        # The substitute values of a group are for a server without channel objects.
        only_groups = {f"{stem[3:]}SubstituteValue" for stem in GROUPS}
        assert missing == (only_groups if name == "RioChannelGroupConfigType" else set()), name

    variables = [i for i in instances if "DataType" in nodes[i].attributes]
    results = opcua.read_attributes([opcua.get_node(i) for i in variables])
    for variable, result in zip(variables, results, strict=True):
        assert result.StatusCode.is_good(), variable
        assert model.fits(result.Value, nodes[variable].attributes["DataType"]), variable
        assert result.Value.is_array == (nodes[variable].attributes["ValueRank"] == 1), variable


def test_values_names_units_and_signals(opcua, plc):
    opcua.load_data_type_definitions()
    drive(plc)
    paths = ["AO_2/ProcessValue", "AO_2/ProcessValueReadback", "OutputValues", "AO_1/SignalValue"]
    paths += ["AO_1/SignalValueReadback", "AI_4/ProcessValue/DataValue", "AO_1/RioChannelNumber"]
    sent, back, array, *rest = values(opcua, *(channel(4, path) for path in paths))
    assert (sent.Value.Float_32, sent.Qualifier, sent.NE_107) == (100, 0xA4, 3)
    assert (back.Value.Float_32, back.Qualifier, back.Quality, back.Status_full) == (
        100,
        128,
        0,
        128,
    )
    assert [(it.Value.Float_32, it.Qualifier) for it in array] == [(25, 0x80), (100, 0xA4)]
    assert rest == [8, 8, 60, 4]
    [image] = values(opcua, channel(3, "OutputImage"))
    assert [(it.Value, it.Qualifier) for it in image] == [(True, 0x80), (False, 0x80)] * 2
    paths = [
        "InputImage_0_31",
        "InputImageQualifiers_32_39",
        "OutputImage",
        "InputImage_32_39/Offset",
    ]
    first, qualifiers, outputs, offset = values(opcua, *(channel(1, path) for path in paths))
    assert (first.BitData & 0xFF, first.BitUsed, outputs.BitData) == (0x85, 2**32 - 1, 0x85)
    assert (qualifiers.BitData, qualifiers.BitUsed, offset) == (0xFF, 0xFF, 32)
    counts = values(opcua, *(channel(slot, "NumberOfChannels") for slot in (1, 4)))
    assert counts == [[40, 8, 0, 0, 0], [0, 0, 4, 2, 0]]

    assert opcua.get_node(node_id(channel(1, "DO_8"))).read_display_name().Text == "Valve 8"
    paths = ["ApplicationTag", "ProcessValue/DataValue/EngineeringUnits", "Config"]
    paths += ["ProcessValue/DataValue/EURange", "SignalValue/EURange"]
    tag, unit, config, *ranges = values(opcua, *(channel(4, f"AI_4/{path}") for path in paths))
    assert (tag, unit.UnitId, unit.DisplayName.Text) == ("Temperature", 4408652, "°C")
    assert ranges == [ua.Range(-20, 140), ua.Range(4, 20)]
    assert (config.WireCheckEnabled, config.HighLimit.Float_32) == (True, 105)
    assert values(opcua, channel(4, "ChannelGroupConfig/SubstituteTime")) == [0.5]
    # Raw counts have no unit.
    assert children(opcua, channel(2, "AI_1/ProcessValue/DataValue")) == []

    for signal, variable in {
        "4/1/Telegram/Input/03_AI_2_Value": "AI_2/ProcessValue",
        "4/1/Telegram/Input/04_AI_2_Q": "AI_2/ProcessValue/QualifierValue",
        "4/1/Telegram/Input/11_AO_2_Readback": "AO_2/ProcessValueReadback",
        "4/1/Telegram/Output/04_AO_2_Q": "AO_2/ProcessValue/QualifierValue",
        "4/1/Telegram/Output": "OutputValues",
        "3/1/Telegram/Output/02_DO_2_Value": "DO_2/ProcessValue",
        "2/1/Telegram/Input/08_AO_1-AO_2_Q": "OutputImageQualifiers",
        "1/1/Telegram/Input/02_DI_33-DI_40_Value": "InputImage_32_39",
    }.items():
        assert links(opcua, signal) == {f"Channels/{variable}"}
    assert values(opcua, "4/1/Telegram/Input/04_AI_2_Q/Offset") == [9]


@pytest.mark.parametrize(
    ("profile", "has_groups", "has_channels", "has_images"),
    [
        ("base", False, True, False),
        ("group", True, False, True),
        ("grouped-channels", True, True, False),
        (None, True, True, True),
    ],
)
def test_server_profiles(start, plc_for, profile, has_groups, has_channels, has_images):
    line = f'rio_profile = "{profile}"' if profile else ""
    config = EXAMPLE.replace('rio_profile = "full-grouped-channels"', line)
    device = start(config.replace('name = "Valve"', 'name = "Valve"\nsubstitute_value = true'))
    drive(plc_for(device))
    with Client(device.url, timeout=TIMEOUT) as client:
        client.load_data_type_definitions()
        uris = client.get_node(ID.Server_ServerCapabilities_ServerProfileArray).read_value()
        name = (profile or "full-grouped-channels").title().replace("-", "")
        assert [uri.split("/PNRIO/")[1] for uri in uris if "PNRIO" in uri] == [f"Server/{name}"]
        for slot, stem in enumerate(GROUPS, 1):
            group = client.get_node(node_id(channel(slot)))
            found = client.get_node(group.read_type_definition()).read_browse_name().Name
            assert found == (f"{stem}ChannelGroupType" if has_groups else "FolderType")
            for kind, wanted in [
                (INPUT_CHANNEL, has_groups and has_channels),
                (OUTPUT_CHANNEL, has_groups and has_channels),
                (PROCESS_VARIABLE, has_images),
                (CONFIGURATION, has_groups),
            ]:
                assert bool(children(client, channel(slot), kind)) == wanted, (slot, kind)
        paths = ["AO_2/ProcessValue/DataValue", "OutputImageValues"]
        (value, _), (array, _) = read(client, *(channel(2, path) for path in paths))
        assert value == (-27648 if has_channels else None)
        assert [it.Int_16 for it in array or []] == ([13824, -27648] if has_images else [])

        each = {f"Channels/DO_{number}/ProcessValue" for number in range(1, 9)}
        found = links(client, "1/1/Telegram/Output/01_DO_1-DO_8_Value")
        assert found == ({"Channels/OutputImage"} if has_images else each)
        [found] = links(client, "2/1/Telegram/Output/01_AO_1_Value")
        assert found == "Channels/" + ("AO_1/ProcessValue" if has_channels else "OutputImageValues")
        if not has_channels:
            paths = [(1, "FaDigitalSubstituteValue_32_47"), (3, "PaDigitalSubstituteValue")]
            paths += [(2, "FaAnalogSubstituteValue"), (4, "PaAnalogSubstituteValue")]
            paths = [channel(slot, f"ChannelGroupConfig/{path}") for slot, path in paths]
            fa_bits, pa_bits, fa_array, pa_array = values(client, *paths)
            assert (fa_bits.BitData, fa_bits.BitUsed, pa_bits.BitUsed) == (0xFF00, 0xFFFF, 0xFF)
            assert [it.Int_16 for it in fa_array] == [0, 0, 0, 2500, 0, 0]
            assert [it.Float_32 for it in pa_array] == [0, 0, 0, -20, 0, 0]
