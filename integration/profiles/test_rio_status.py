"""Every status byte in each of PA's three modes, sent by profinet-py and read with asyncua."""

import struct

import pytest
from asyncua import ua

from profiles.rio import HEAD, RIO, channel, node_id, pa, read
from support.network import until

# OPC 30142, tables 13 to 15: bytes, StatusCode, specifier and qualifier. In the first two, an odd
# byte adds _SIMULATION_ACTIVE to the qualifier.
CONDENSED = """
24-27 Bad FAILURE BAD_MAINTENANCE_ALARM
3C-3F Bad FUNCTION_CHECK BAD_FUNCTION_CHECK
78-7B Uncertain OUT_OF_SPECIFICATION UNCERTAIN_NO_MAINTENANCE
A4-A7 Good MAINTENANCE_REQUEST GOOD_MAINTENANCE_REQUIRED
A8-AB Good MAINTENANCE_REQUEST GOOD_MAINTENANCE_DEMANDED
80-80 Good NORMAL GOOD
81-81 GoodEdited FUNCTION_CHECK GOOD
82-82 Good NORMAL UPDATE
"""
DETAILED = """
00-00 Bad FAILURE BAD_NOT_SPECIFIC
08-0B BadNotConnected FAILURE BAD_NOT_CONNECTED
20-23 BadOutOfService FAILURE BAD_PASSIVATED
24-27 Bad FAILURE BAD_MAINTENANCE_ALARM
28-2B Bad FAILURE BAD_PROCESS
3C-3F Bad FUNCTION_CHECK BAD_FUNCTION_CHECK
48-4B UncertainSubstituteValue FAILURE UNCERTAIN_SUBSTITUTE_SET
4C-4F UncertainInitialValue FUNCTION_CHECK UNCERTAIN_INITIAL_VALUE
68-6B Uncertain MAINTENANCE_REQUEST UNCERTAIN_MAINTENANCE_DEMANDED
78-7B Uncertain OUT_OF_SPECIFICATION UNCERTAIN_NO_MAINTENANCE
80-83 Good NORMAL GOOD
A0-A0 GoodInitiateFaultState NORMAL GOOD_INITIATE_FAULT_STATE
A4-A7 Good MAINTENANCE_REQUEST GOOD_MAINTENANCE_REQUIRED
A8-AB Good MAINTENANCE_REQUEST GOOD_MAINTENANCE_DEMANDED
9C-9F GoodLocalOverride NORMAL GOOD_LOCAL_OVERRIDE
BC-BF Good NORMAL GOOD_FUNCTION_CHECK
"""
CLASSIC = """
00-03 Bad UNSPECIFIED BAD_NOT_SPECIFIC
04-07 BadConfigurationError UNSPECIFIED BAD_NOT_SPECIFIC
08-0B BadNotConnected UNSPECIFIED BAD_NOT_CONNECTED
0C-0F BadDeviceFailure UNSPECIFIED BAD_NOT_SPECIFIC
10-13 BadSensorFailure UNSPECIFIED BAD_NOT_SPECIFIC
14-17 BadCommunicationError UNSPECIFIED BAD_NOT_SPECIFIC
18-1B BadNoCommunication UNSPECIFIED BAD_NOT_SPECIFIC
1C-1F BadOutOfService UNSPECIFIED BAD_PASSIVATED
40-43 Uncertain UNSPECIFIED UNCERTAIN_NO_MAINTENANCE
44-47 UncertainLastUsableValue UNSPECIFIED UNCERTAIN_NO_MAINTENANCE
48-4B UncertainSubstituteValue UNSPECIFIED UNCERTAIN_SUBSTITUTE_SET
4C-4F UncertainInitialValue UNSPECIFIED UNCERTAIN_INITIAL_VALUE
50-53 UncertainSensorNotAccurate UNSPECIFIED UNCERTAIN_NO_MAINTENANCE
54-57 UncertainEngineeringUnitsExceeded UNSPECIFIED UNCERTAIN_NO_MAINTENANCE
58-5B UncertainSubNormal UNSPECIFIED UNCERTAIN_NO_MAINTENANCE
5C-5F UncertainConfigurationError UNSPECIFIED UNCERTAIN_NO_MAINTENANCE
60-63 UncertainSimulatedValue UNSPECIFIED UNCERTAIN_NO_MAINTENANCE_SIMULATION_ACTIVE
64-67 UncertainSensorCalibration UNSPECIFIED UNCERTAIN_NO_MAINTENANCE
80-87 Good UNSPECIFIED GOOD
88-8F GoodFaultStateActive UNSPECIFIED GOOD
90-93 Good UNSPECIFIED GOOD
94-9B GoodFaultStateActive UNSPECIFIED GOOD
A0-A0 GoodInitiateFaultState UNSPECIFIED GOOD_INITIATE_FAULT_STATE
A4-A7 Good UNSPECIFIED GOOD_MAINTENANCE_REQUIRED
C0-C3 GoodCascade UNSPECIFIED GOOD
C4-C7 GoodCascadeInitializationAcknowledged UNSPECIFIED GOOD
C8-CB GoodCascadeInitializationRequest UNSPECIFIED GOOD
CC-CF GoodCascadeNotInvited UNSPECIFIED GOOD
D4-D7 GoodCascadeNotSelected UNSPECIFIED GOOD
D8-DB GoodLocalOverride UNSPECIFIED GOOD_LOCAL_OVERRIDE
E0-E0 GoodInitiateFaultState UNSPECIFIED GOOD_INITIATE_FAULT_STATE
"""
MODES = {"condensed": CONDENSED, "detailed": DETAILED, "classic": CLASSIC}
BATCH = 64
MODULE = """
[[module]]
slot = {}
type = "analog-output"
profile = "pa"
status = "{}"
signal = "unscaled"
channels = {}
data_type = "{}"
"""


@pytest.fixture
def device(start):
    modules = [MODULE.format(slot, mode, BATCH, "int16") for slot, mode in enumerate(MODES, 1)]
    return start(HEAD + "".join(modules) + MODULE.format(4, "detailed", 2, "float32"))


def expected(mode, byte):
    """StatusCode, quality, specifier and qualifier."""
    quality = ["Bad", "Uncertain", "Good", "Good"][byte >> 6]
    for span, code, specifier, qualifier in map(str.split, MODES[mode].strip().splitlines()):
        if int(span[:2], 16) <= byte <= int(span[3:], 16):
            suffix = "_SIMULATION_ACTIVE" if byte & 1 and mode != "classic" else ""
            return code, quality.upper(), specifier, qualifier + suffix
    return quality, quality.upper(), "UNSPECIFIED", "UNSPECIFIED"


def send(client, plc, slot, data):
    plc.set_output(slot, 1, data)
    until(lambda: read(client, f"{slot}/1/Telegram/Output/IoTelegramImage")[0][0] == data)


def test_all_status_bytes_in_each_mode(opcua, plc):
    opcua.load_data_type_definitions()
    definitions = [
        opcua.get_node(ua.NodeId(n, RIO)).read_data_type_definition() for n in range(3008, 3011)
    ]
    names = [{field.Value: field.Name for field in it.Fields} for it in definitions]
    parts = ["", "/DataValue", "/QualifierValue"]
    parts += [f"/QualifierValue/{name}" for name in ("Quality", "NE_107", "Status_full")]
    plc.start()
    plc.finish()
    for slot, mode in enumerate(MODES, 1):
        for first in range(0, 256, BATCH):
            batch = range(first, first + BATCH)
            send(opcua, plc, slot, b"".join(struct.pack(">hB", -byte, byte) for byte in batch))
            paths = [f"AO_{n + 1}/ProcessValue{part}" for n in range(BATCH) for part in parts]
            results = iter(read(opcua, *(channel(slot, path) for path in paths)))
            for byte in batch:
                (whole, code), data_value, qualifier, *details = (next(results) for _ in parts)
                numbers = [number for number, _ in details]
                found = (code, *(table[n] for table, n in zip(names, numbers, strict=True)))
                assert found == expected(mode, byte), (mode, hex(byte))
                assert qualifier == (byte, "Good") and {it for _, it in details} == {"Good"}
                assert data_value == (-byte if byte >= 0x40 else None, code)
                if byte >= 0x40:
                    assert (whole.Value.Int_16, whole.Qualifier) == (-byte, byte)
                    assert [whole.Quality, whole.NE_107, whole.Status_full] == numbers


class Watch:
    """A subscription without a filter: each value that it has delivered, with its status."""

    def __init__(self, client, path, **options):
        self.seen = []
        subscription = client.create_subscription(20, self)
        subscription.subscribe_data_change(client.get_node(node_id(path)), **options)

    def datachange_notification(self, node, value, data):
        code = ua.StatusCode(data.monitored_item.Value.StatusCode.value & 0xFFFF0000)
        self.seen.append((value, code.name))


def test_a_change_of_status_alone_is_published_and_an_array_has_the_worst(opcua, plc):
    opcua.load_data_type_definitions()
    path = channel(4, "AO_1/ProcessValue/DataValue")
    plain, queued = Watch(opcua, path), Watch(opcua, path, queuesize=10, sampling_interval=5)
    plc.start()
    plc.finish()
    for first, second, code, of_array in [
        (0x80, 0x9C, "Good", "Good"),
        (0x48, 0x80, "UncertainSubstituteValue", "Uncertain"),
        (0x4C, 0x08, "UncertainInitialValue", "Bad"),
        (0x9C, 0x78, "GoodLocalOverride", "Uncertain"),
        (0x80, 0x80, "Good", "Good"),
    ]:
        send(opcua, plc, 4, pa(1.5, first, 2.5, second))
        until(lambda code=code: plain.seen[-1:] == queued.seen[-1:] == [(1.5, code)], code)
        [(array, status)] = read(opcua, channel(4, "OutputValues"))
        assert status == of_array
        assert [it.Value.Float_32 for it in array or []] == ([] if status == "Bad" else [1.5, 2.5])
    assert all(value == 1.5 for value, code in plain.seen if not code.startswith("Bad"))

    send(opcua, plc, 4, pa(float("nan"), 0x80, 2.5, 0x80))
    assert read(opcua, path, channel(4, "OutputValues")) == [(None, "BadOutOfRange"), (None, "Bad")]
    assert read(opcua, channel(4, "AO_1/SignalValue")) == [(0, "UncertainSubstituteValue")]
