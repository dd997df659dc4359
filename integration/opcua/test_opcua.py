"""The instances of examples/demo.toml as asyncua sees them, with profinet-py as the PLC."""

import re
import struct
from datetime import timedelta
from itertools import pairwise

import pytest
from asyncua import ua

from device.test_topology import announce
from support.address_space import ID, browse, crawl
from support.network import until

INSTANCES = 6
COMM_LINK_TO, TELEGRAM_TYPE = ua.NodeId(4015, 3), ua.NodeId(1018, 4)
CODES = ua.StatusCodes
STEPS = 8192
XIST1 = "1/2/Encoder/G1_XIST1"
IMAGE = "1/2/Telegram/Input/IoTelegramImage"
PROCESS_DATA = [
    XIST1,
    IMAGE,
    "1/2/Encoder/G1_STW",
    "1/2/Encoder/Position",
    "1/2/Encoder/Velocity",
    "1/2/Encoder/EncoderChannelState",
    "1/2/Telegram/Input/ProviderStatus",
    "1/2/Telegram/Output/ConsumerStatus",
    "1/2/Telegram/Output/IoTelegramImage",
    "2/1/Channels/DI_1/ProcessValue",
    "2/1/Channels/InputImage",
    "3/1/Channels/DO_8/ProcessValue/QualifierValue",
    "4/1/Channels/AI_4/ProcessValue/DataValue",
    "4/1/Channels/InputImageValues",
    "5/1/Channels/AO_2/ProcessValue",
]


def node_id(path):
    return ua.NodeId(f"pnrt-demo/{path}", INSTANCES)


def read(client, *paths):
    """The DataValues of one Read."""
    return client.read_attributes([client.get_node(node_id(path)) for path in paths])


def ask(client, service, request):
    return client.tloop.post(getattr(client.aio_obj.uaclient, service)(request))


def values(client, *paths):
    """The values of one Read, which must all be Good."""
    results = read(client, *paths)
    for result in results:
        result.StatusCode.check()
    return [result.Value.Value for result in results]


def code(data_value):
    """The status without its info bits."""
    return data_value.StatusCode.value & 0xFFFF0000


def codes(client, *paths):
    return {code(result) for result in read(client, *paths)}


def exchange(client, plc, **options):
    plc.connect(**options)
    until(lambda: codes(client, "1/2/Encoder/G1_STW", *PROCESS_DATA[-6:]) == {CODES.Good})
    # The end of the start-up adds a snapshot between two cycles, which has a time of its own.
    [sent] = values(client, "CycleStatistics/FramesSent")
    until(lambda: values(client, "CycleStatistics/FramesSent")[0] > sent + 1)


def write_im(plc, address, number, data):
    header = struct.pack(">HHBB", 0x20 + number, len(data) + 2, 1, 0)
    plc.write(address, 0xAFF0 + number, header + data)


class Watch:
    """A subscription to one variable, and all that it has delivered."""

    def __init__(self, client, path, interval=20, queue=10):
        self.seen = []
        self.subscription = client.create_subscription(20, self)
        node = client.get_node(node_id(path))
        self.handle = self.subscription.subscribe_data_change(
            node, queuesize=queue, sampling_interval=interval
        )

    def datachange_notification(self, node, value, data):
        self.seen.append(data.monitored_item.Value)

    def wait_for_code(self, wanted):
        until(lambda: self.seen and code(self.seen[-1]) == wanted)

    def wait_for_value(self, wanted):
        until(lambda: self.seen and self.seen[-1].Value.Value == wanted)

    def take(self, count):
        """The next `count` notifications."""
        start = len(self.seen)
        until(lambda: len(self.seen) >= start + count)
        return self.seen[start : start + count]


class Model:
    """The type system of a crawled server."""

    def __init__(self, nodes):
        self.nodes = nodes

    def lineage(self, type_id):
        bases = self.nodes[type_id].targets(ID.HasSubtype, forward=False)
        return [type_id, *(ancestor for base in bases for ancestor in self.lineage(base))]

    def children(self, parent):
        """By BrowseName: the type of the reference, and the child."""
        return {
            self.nodes[child].attributes["BrowseName"].to_string(): (kind, child)
            for kind, forward, child in self.nodes[parent].references
            if forward and (kind == COMM_LINK_TO or ua.NodeId(ID.Aggregates) in self.lineage(kind))
        }

    def type_of(self, node):
        # A method has no type, so one without members stands in.
        if self.nodes[node].attributes["NodeClass"] == ua.NodeClass.Method:
            return ua.NodeId(ID.BaseObjectType)
        [type_id] = self.nodes[node].targets(ID.HasTypeDefinition)
        return type_id

    def rule(self, declaration):
        return next((r.Identifier for r in self.nodes[declaration].targets(ID.HasModellingRule)), 0)

    def check(self, instance, declaration=None):
        """Holds an instance against its type and declaration. Yields it and all below it."""
        yield instance
        assert not self.nodes[self.type_of(instance)].attributes.get("IsAbstract"), instance
        assert not self.nodes[instance].targets(ID.GeneratesEvent), instance
        interfaces = self.nodes[instance].targets(ID.HasInterface)
        assert not declaration or interfaces == self.nodes[declaration].targets(ID.HasInterface)
        types = [t for own in (*interfaces, self.type_of(instance)) for t in self.lineage(own)]
        members = {}
        for source in filter(None, [*types[::-1], declaration]):
            members |= self.children(source)
        children = self.children(instance)
        placeholders = {kind: member for name, (kind, member) in members.items() if "<" in name}
        for name, (kind, member) in members.items():
            if self.rule(member) == ID.ModellingRule_Mandatory:
                assert name in children, (instance, name)
            if self.rule(member) == ID.ModellingRule_MandatoryPlaceholder:
                assert any(k == kind for k, _ in children.values()), (instance, name)
        for name, (kind, child) in children.items():
            is_own = child.Identifier == f"{instance.Identifier}/{self.nodes[child].name}"
            # A real submodule also leads to its telegram, and the Ethernet interface to its ports.
            if not is_own and self.type_of(child) == TELEGRAM_TYPE:
                continue
            assert is_own or kind == COMM_LINK_TO, child
            # A bit field that is split has its bits after its name.
            declared = re.sub(r"_\d+_\d+$", "", name)
            declared_kind, member = members.get(declared, (kind, placeholders.get(kind)))
            assert member and kind == declared_kind, child
            assert self.type_of(member) in self.lineage(self.type_of(child)), child
            if member.NamespaceIndex:
                for attribute in ("NodeClass", "DataType", "ValueRank", "ArrayDimensions"):
                    found = [self.nodes[n].attributes.get(attribute) for n in (child, member)]
                    assert found[0] == found[1], (child, attribute)
            if is_own:
                yield from self.check(child, member)
        for organized in self.nodes[instance].targets(ID.Organizes):
            yield from self.check(organized)

    def fits(self, variant, data_type):
        """Whether a value is of a data type."""
        lineage = self.lineage(data_type)
        if variant.VariantType == ua.VariantType.ExtensionObject:
            items = variant.Value if variant.is_array else [variant.Value]
            if ua.NodeId(ID.OptionSet) in lineage:  # which asyncua leaves encoded
                return variant.Value.TypeId in self.nodes[data_type].targets(ID.HasEncoding)
            return {type(item).__name__ for item in items} <= {self.nodes[data_type].name}
        if ua.NodeId(ID.Enumeration) in lineage:
            fields = self.nodes[data_type].attributes["DataTypeDefinition"].Fields
            return variant.VariantType.name == "Int32" and variant.Value in [
                field.Value for field in fields
            ]
        # A subtype of a built-in type, such as Duration, travels as that type.
        built_in = ua.NodeId(variant.VariantType.value)
        return built_in in lineage or data_type in self.lineage(built_in)


def test_every_instance_fits_its_type(link, opcua, plc):
    opcua.load_data_type_definitions()
    # A neighbour and dates, so that every variable has a value.
    announce(link, b"switch", b"port-002")
    exchange(opcua, plc)
    for s in plc.slots:
        if s.subslot == 1:
            write_im(plc, (s.api, s.slot, 1), 2, b"2025-03-04 05:06")
    nodes = crawl(opcua)
    model, station = Model(nodes), ua.NodeId("pnrt-demo", INSTANCES)
    assert station in nodes[ua.NodeId(ID.ObjectsFolder)].targets(ID.Organizes)
    instances = list(model.check(station))
    assert set(instances) == {i for i in nodes if isinstance(i.Identifier, str)}
    assert node_id("ARs/02-00-00-00-00-01/Modules/1/Submodules/0x2/State/ARInfo") in instances
    assert node_id("1/2/Encoder/Lock/InitLock/InputArguments") in instances
    variables = [i for i in instances if "DataType" in nodes[i].attributes]
    results = opcua.read_attributes([opcua.get_node(i) for i in variables])
    for variable, result in zip(variables, results, strict=True):
        attributes = nodes[variable].attributes
        assert attributes["AccessLevel"] == attributes["UserAccessLevel"] == 1, variable
        assert result.StatusCode.is_good(), variable
        assert model.fits(result.Value, attributes["DataType"]), variable
        assert result.Value.is_array == (attributes["ValueRank"] == 1), variable
        if any(dimensions := attributes.get("ArrayDimensions", [])):
            assert [len(result.Value.Value)] == dimensions, variable
    assert len({result.SourceTimestamp for result in results}) == 1


def links(client, path):
    node = client.get_node(node_id(path))
    others = node.get_referenced_nodes(ID.RepresentsSameEntityAs, ua.BrowseDirection.Forward)
    return {other.nodeid.Identifier.removeprefix("pnrt-demo/") for other in others}


def signals(client, submodule, direction):
    """Each signal object's name, with its Offset and the variable that it is linked to."""
    part, found = f"{submodule}/Telegram/{direction}", {}
    for child in client.get_node(node_id(part)).get_children(ID.HasComponent):
        name = child.read_browse_name().Name
        [variable] = links(client, f"{part}/{name}")
        assert f"{part}/{name}" in links(client, variable)
        [offset] = values(client, f"{part}/{name}/Offset")
        found[name] = (offset, variable.removeprefix(f"{submodule}/"))
    return found


def test_signals_are_linked_to_their_variables(opcua):
    assert signals(opcua, "1/2", "Input") == {
        "01_ZSW2_ENC": (0, "Encoder/ZSW2_ENC"),
        "02_G1_ZSW": (2, "Encoder/G1_ZSW"),
        "03_G1_XIST1": (4, "Encoder/G1_XIST1"),
        "04_G1_XIST2": (8, "Encoder/G1_XIST2"),
    }
    assert signals(opcua, "1/2", "Output") == {
        "01_STW2_ENC": (0, "Encoder/STW2_ENC"),
        "02_G1_STW": (2, "Encoder/G1_STW"),
    }
    assert signals(opcua, "2/1", "Input") == {
        "01_DI_1-DI_8_Value": (0, "Channels/InputImage"),
        "02_DI_1-DI_8_Q": (1, "Channels/InputImageQualifiers"),
    }
    assert signals(opcua, "5/1", "Output") == {
        "01_AO_1_Value": (0, "Channels/AO_1/ProcessValue"),
        "02_AO_2_Value": (2, "Channels/AO_2/ProcessValue"),
    }
    assert signals(opcua, "5/1", "Input") == {
        "01_AO_1-AO_2_Q": (0, "Channels/OutputImageQualifiers")
    }
    assert links(opcua, "1/2/Encoder/Position") == {XIST1, "1/2/Encoder/G1_XIST2"}
    assert links(opcua, "4/1/Channels/InputImageValues") == {"4/1/Telegram/Input"}
    assert values(opcua, "1/2/Telegram/Input/03_G1_XIST1/SignalId") == [11]


def test_a_browse_path_leads_from_objects_to_a_value(opcua):
    path = ["6:pnrt-demo", "6:1", "6:2", "6:Encoder", "5:G1_XIST1"]
    assert opcua.nodes.objects.get_child(path).nodeid == node_id(XIST1)


def test_units_ranges_and_settings(opcua):
    opcua.load_data_type_definitions()
    position, signal = "1/2/Encoder/Position", "4/1/Channels/AI_1/SignalValue"
    units = values(opcua, f"{position}/EngineeringUnits", f"{signal}/EngineeringUnits")
    assert [(u.UnitId, u.DisplayName.Text) for u in units] == [(17476, "°"), (13387, "mA")]
    ranges = values(opcua, f"{position}/EURange", f"{signal}/EURange")
    assert ranges == [ua.Range(0, 4096 * 360), ua.Range(4, 20)]
    assert values(opcua, f"{position}/Resolution") == [360 / STEPS]
    assert values(opcua, "4/1/Channels/NumberOfChannels") == [[0, 0, 4, 0, 0]]
    [config] = values(opcua, "5/1/Channels/AO_1/Config")
    assert (config.SignalType, config.SubstitutePolicy, config.WireCheckEnabled) == (3, 0, False)
    assert (config.SubstituteValue.Int_16, config.SubstituteTime) == (0, 0)


def test_structures_and_the_union_agree_with_the_telegram(opcua, plc):
    opcua.load_data_type_definitions()
    exchange(opcua, plc)
    paths = ["Telegram/Input/IoTelegramImage", "Channels/InputImageValues"]
    paths += ["Channels/AI_2/ProcessValue", "Channels/AI_2/SignalValue"]
    image, array, channel, signal = values(opcua, *(f"4/1/{path}" for path in paths))
    *numbers, qualifiers = struct.unpack(">4hB", image)
    assert [item.Int_16 for item in array] == numbers and any(numbers) and qualifiers == 0b1111
    assert (channel.Value.Int_16, channel.Qualifier, channel.Quality) == (numbers[1], True, 0)
    assert signal == pytest.approx(4 + 16 * numbers[1] / 27648, abs=0.001)

    paths = ["Telegram/Input/IoTelegramImage", "Channels/InputImage"]
    paths += [f"Channels/DI_{number}/ProcessValue" for number in range(1, 9)]
    image, bits, *channels = values(opcua, *(f"2/1/{path}" for path in paths))
    assert (bits.BitData, bits.BitUsed) == (image[0], 0xFF)
    assert sum(channel.Value << bit for bit, channel in enumerate(channels)) == image[0]


def test_one_read_is_of_one_cycle(opcua, plc):
    exchange(opcua, plc)
    positions = set()
    for _ in range(3000):
        image, xist1, position = results = read(opcua, IMAGE, XIST1, "1/2/Encoder/Position")
        assert {code(result) for result in results} == {CODES.Good}
        assert int.from_bytes(image.Value.Value[4:8], "big") == xist1.Value.Value
        assert position.Value.Value == xist1.Value.Value * 360 / STEPS
        assert image.SourceTimestamp == xist1.SourceTimestamp == position.SourceTimestamp
        positions.add(xist1.Value.Value)
    assert len(positions) > 100


def test_values_are_good_only_while_they_are_exchanged(opcua, plc):
    # The state does not change its value, so only its status makes it appear again.
    watches = [Watch(opcua, path) for path in (XIST1, "1/2/Encoder/EncoderChannelState")]

    def expect(wanted):
        until(lambda: codes(opcua, *PROCESS_DATA) == {wanted})
        for watch in watches:
            watch.wait_for_code(wanted)

    assert codes(opcua, *PROCESS_DATA) == {CODES.BadNoCommunication}
    assert values(opcua, "1/2/Telegram/Input/Length") == [12]
    expect(CODES.BadNoCommunication)
    for _ in range(2):
        plc.connect()
        expect(CODES.Good)
        plc.release()
        expect(CODES.BadNoCommunication)
    assert {result.Value.Value for result in read(opcua, *PROCESS_DATA)} == {None}


def test_each_item_is_sampled_at_its_interval_with_the_time_of_its_cycle(opcua, plc):
    exchange(opcua, plc)
    watches = {interval: Watch(opcua, XIST1, interval) for interval in (10, 70)}
    for interval, watch in watches.items():
        errors = []
        for earlier, later in pairwise(watch.take(20)):
            passed = later.SourceTimestamp - earlier.SourceTimestamp
            assert passed >= timedelta(milliseconds=interval)
            # The shaft turns once a second, so a position tells the time of its cycle.
            steps = later.Value.Value - earlier.Value.Value
            errors.append(abs(steps - passed.total_seconds() * STEPS))
        assert max(errors) <= 2, errors
    assert len(watches[10].seen) > len(watches[70].seen)


def test_an_item_can_be_modified_disabled_and_left_to_the_publishing_interval(opcua, plc):
    exchange(opcua, plc)
    watch, other = Watch(opcua, XIST1, interval=3_600_000), Watch(opcua, XIST1, interval=-1)
    assert len({value.Value.Value for value in other.take(5)}) == 5
    until(lambda: watch.seen)
    assert len(watch.seen) == 1
    subscription = watch.subscription.aio_obj
    opcua.tloop.post(subscription.modify_monitored_item(watch.handle, 10, 10))
    watch.take(5)
    for mode in (ua.MonitoringMode.Disabled, ua.MonitoringMode.Reporting):
        opcua.tloop.post(subscription.set_monitoring_mode(mode))
        other.take(2)
    watch.take(15)


def test_outputs_of_the_plc_show_up(opcua, plc):
    opcua.load_data_type_definitions()
    exchange(opcua, plc)
    plc.set_output(3, 1, bytes([0b1000_0010]))
    plc.set_output(5, 1, struct.pack(">2h", -13824, 27648))
    paths = [f"3/1/Channels/DO_{number}/ProcessValue/DataValue" for number in (1, 2, 8)]
    paths += ["5/1/Channels/AO_1/SignalValue", "5/1/Channels/AO_2/ProcessValue/DataValue"]
    until(lambda: values(opcua, *paths) == [False, True, True, pytest.approx(-5), 27648])
    bits, image = values(opcua, "3/1/Channels/OutputImage", "3/1/Telegram/Output/IoTelegramImage")
    assert (bits.BitData, image) == (0x82, b"\x82")


def test_the_last_of_two_quick_changes_is_delivered(opcua, plc):
    exchange(opcua, plc)
    path = "3/1/Telegram/Output/IoTelegramImage"
    watch = Watch(opcua, path, interval=300, queue=1)
    for first in (1, 3, 5):
        for output in (bytes([first]), bytes([first + 1])):
            plc.set_output(3, 1, output)
            until(lambda output=output: values(opcua, path) == [output])
        watch.wait_for_value(output)


def test_a_parked_encoder_has_no_position(opcua, plc):
    exchange(opcua, plc)
    position = Watch(opcua, "1/2/Encoder/Position")
    position.wait_for_code(CODES.Good)
    plc.set_output(1, 2, struct.pack(">2H", 0x0400, 0x4000))
    position.wait_for_code(CODES.BadOutOfService)
    assert values(opcua, "1/2/Encoder/EncoderChannelState", "1/2/Encoder/G1_ZSW") == [8, 0x4000]
    # From one Bad status to another, with a null value in both.
    plc.release()
    position.wait_for_code(CODES.BadNoCommunication)


def test_the_instances_follow_the_telegram_that_the_plc_chooses(opcua, plc):
    position, xist1 = Watch(opcua, "1/2/Encoder/Position"), Watch(opcua, XIST1)
    length = Watch(opcua, "1/2/Telegram/Input/Length")
    assert codes(opcua, "1/2/Encoder/NIST_B") == {CODES.BadNodeIdUnknown}

    exchange(opcua, plc, submodules={(1, 2): 84})
    assert signals(opcua, "1/2", "Input") == {
        "01_ZSW2_ENC": (0, "Encoder/ZSW2_ENC"),
        "02_G1_ZSW": (2, "Encoder/G1_ZSW"),
        "03_G1_XIST3": (4, "Encoder/G1_XIST3"),
        "04_G1_XIST2": (12, "Encoder/G1_XIST2"),
        "05_NIST_B": (16, "Encoder/NIST_B"),
    }
    assert links(opcua, "1/2/Encoder/Velocity") == {"1/2/Encoder/NIST_B"}
    assert values(opcua, "1/2/Encoder/NIST_B", "1/2/Encoder/Velocity") == [60, 60]
    assert codes(opcua, XIST1) == {CODES.BadNodeIdUnknown}
    xist1.wait_for_code(CODES.BadNodeIdUnknown)
    length.wait_for_value(20)
    position.wait_for_code(CODES.Good)
    assert len({value.Value.Value for value in position.take(5)}) == 5

    plc.release()
    exchange(opcua, plc, submodules={(1, 2): 83})
    xist1.wait_for_code(CODES.Good)
    length.wait_for_value(16)


def test_an_index_range_selects_bytes_of_a_telegram(opcua, plc):
    exchange(opcua, plc)
    items = [ua.ReadValueId(node_id(IMAGE), ua.AttributeIds.Value, r) for r in ("4:7", "40", None)]
    request = ua.ReadParameters(NodesToRead=items)
    part, beyond, whole = opcua.nodes.root.read_params(request)
    assert part.Value.Value == whole.Value.Value[4:8]
    assert code(beyond) == CODES.BadIndexRangeNoData


def test_mistakes_of_a_client_are_refused(opcua):
    for unknown in (node_id("1/9"), ua.NodeId(999_999), ua.NodeId(1, 99)):
        with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
            list(browse(opcua, [unknown]))
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        Watch(opcua, "1/2/Encoder/G1_XIST9")
    with pytest.raises(ua.uaerrors.BadAttributeIdInvalid):
        Watch(opcua, "1/2/Encoder")
    with pytest.raises(ua.uaerrors.BadNotWritable):
        opcua.get_node(node_id("1/2/Encoder/ApplicationTag")).write_value("other")
