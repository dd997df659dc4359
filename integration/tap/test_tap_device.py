"""`pnrt tap` on the traffic between profinet-py and our own device, beside that device's server."""

import struct
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.sync import Client

from device.test_twin import start_up, twin
from opcua.test_events import Listener, event_filter
from support.network import PLC_MAC, TIMEOUT, until
from support.tap import classes_below, read, start_tap  # noqa: F401
from support.vendor import Gsdml, length, numbers

CONTROLLER = PLC_MAC.replace(":", "-")
STILL = """
[device]
name = "still"
[[module]]
slot = 1
type = "encoder"
telegram = 83
simulate = { start = 1234567 }
[[module]]
slot = 2
type = "encoder"
telegram = 88
axis = "linear"
step_nm = 500
simulate = { start = 4321 }
[[module]]
slot = 3
type = "digital-io"
inputs = 34
outputs = 3
readback = true
simulate = { value = 1 }
input = [{ number = 1, count = 3, simulate = { loopback = 3 } }]
[[module]]
slot = 4
type = "analog-io"
profile = "pa"
inputs = 2
outputs = 1
readback = true
signal = "4-20mA"
unit = "bar"
range = [0, 16]
wire_check = true
input = [{ number = 1, simulate = { value = 9 } }, { number = 2, simulate = { value = 1 } }]
[[module]]
slot = 5
type = "analog-input"
profile = "plain"
channels = 1
signal = "0-10V"
simulate = { value = 2.5 }
[[module]]
slot = 6
type = "digital-input"
profile = "pa"
channels = 2
simulate = { value = 1 }
[[module]]
slot = 7
type = "encoder"
telegram = 81
revolutions = 1
simulate = { rpm = -450 }
[[module]]
slot = 8
type = "encoder"
telegram = 82
simulate = { rpm = 90 }
"""
SCALED = """
[tap]
[[module]]
station = "still"
slot = 5
input = { number = 1, raw = [0, 27648], range = [0, 400], unit = "bar" }
"""
# No frame tells these: the tap has them as BadNoData, or from its own configuration.
SECRETS = "/Config", "/Mode", "/SimulationEnabled", "/PositionOffset", "/EURange", "/ApplicationTag"


@pytest.fixture
def tap_of(link, start_tap, tmp_path):  # noqa: F811
    def tap_of(device, *arguments):
        options = "--gsdml", Path(device.gsdml).parent, "--state-dir", tmp_path / "tap"
        return start_tap("--interface", "plc0", *options, *arguments, namespace=link.far)

    return tap_of


def scale(plc, slot, units, measuring_range, velocity_unit):
    record = struct.pack(">BQQBBf7xB", 0x3A, units, measuring_range, 1, velocity_unit, 3000, 42)
    plc.write((0x3D00, slot, 1), 0xBF00, record)
    return record


def test_the_tap_shows_what_the_devices_own_server_does(start, plc_for, tap_of, tmp_path):
    device = start(STILL)
    tap, plc = tap_of(device), plc_for(device)
    plc.start()
    written = scale(plc, 1, 3600, 36000, 3)
    scale(plc, 8, 1000, 4096000, 1)
    plc.finish()
    plc.set_output(3, 1, b"\x05")
    plc.set_output(4, 1, struct.pack(">fB", 6.5, 0x80))
    tap.shows("still/4/1/Channels/AO_1/ProcessValueReadback/DataValue", 6.5)
    tap.shows("still/3/1/Channels/DI_3/ProcessValue/DataValue", True)

    with Client(device.url, timeout=TIMEOUT) as own:
        theirs, ours = (classes_below(client, "still") for client in (own, tap.client))
        methods = {path.rsplit("/")[-1] for path, it in ours.items() if it == ua.NodeClass.Method}
        assert methods == {"InitLock", "RenewLock", "ExitLock", "BreakLock", "SetApplicationTag"}
        shared = [
            path
            for path, kind in ours.items()
            if kind == theirs.get(path) == ua.NodeClass.Variable
            and path.split("/")[1] in [*"123456", "ARs"]
            and not any(secret in path for secret in SECRETS)
        ]
        for path in (
            "1/2/Encoder/Position",
            "2/2/Encoder/Velocity",
            "3/1/Channels/InputImage_32_33",
        ):
            assert f"still/{path}" in shared
        assert len(shared) > 500

        differences = []

        def agree():
            both = zip(shared, read(own, shared), read(tap.client, shared), strict=True)
            differences[:] = [row for row in both if row[1] != row[2]]
            return not differences

        try:
            until(agree, "the same values")
        finally:
            print(*differences, sep="\n")
        # They are worth comparing.
        steps = 1234567 * 3600 // 8192 % 36000
        assert tap.read("still/1/2/Encoder/Position")[0] == pytest.approx(steps / 10)
        assert tap.read("still/2/2/Encoder/Position")[0] == pytest.approx(4321 * 0.0005)
        assert tap.read("still/4/1/Channels/AI_2/ProcessValue")[0].startswith("Bad")

        # Telegram 81 has no velocity, and 82 has it in steps per 100 ms.
        for slot in 7, 8:
            path = f"still/{slot}/2/Encoder/Velocity"
            ((_, velocity),) = read(own, [path])
            until(lambda p=path, v=velocity: tap.read(p) == [pytest.approx(v, rel=0.01)], path)

    # A restart of the tap needs no start-up, and its configuration can scale a channel.
    assert tap.stop() == 0
    (config := tmp_path / "tap.toml").write_text(SCALED)
    tap = tap_of(device, config)
    tap.shows("still/5/1/Channels/AI_1/ProcessValue/DataValue", "Uncertain")
    tap.confirm("still")
    tap.shows("still/5/1/Channels/AI_1/ProcessValue/DataValue", 100)
    assert tap.read("still/1/2/Encoder/Position")[0] == pytest.approx(steps / 10)
    (records,) = tap.read(f"still/Connections/{CONTROLLER}/Records")
    assert {it.Key.Name: it.Value.Value for it in records}["1/1/0xBF00"] == written

    # It follows a new connection with other modules.
    plc.release()
    tap.shows("still/1/2/Encoder/Position", "BadNoCommunication")
    plc.connect(slots=[slot for slot in plc.engineer() if slot.slot != 1])
    tap.shows("still/1/2/Encoder/Position", "BadNodeIdUnknown")
    tap.shows("still/5/1/Channels/AI_1/ProcessValue/DataValue", 100)


def test_alarms_are_events_and_an_abort_has_its_reason(bench, tap_of):
    tap, name = tap_of(bench.device), bench.device.name
    fields = "EventType", "Message", "Slot", "ActiveState/Id", "Data", "RioChannelNumber"
    rows = Listener(tap.client).add(event_filter(fields))

    def seen(kind, words):
        kind = ua.NodeId.from_string(kind)
        found = until(lambda: [r for r in rows if r[0] == kind and words in r[1].Text], words)
        return found[-1][2:]

    event, alarm = "ns=6;i=1705", "ns=6;i=1706"
    diagnosis = "ns=3;i=1002"
    bench.connect(reduction=4)
    seen(event, "ready for data exchange")
    assert bench.device.ask("process 0 3 1 3") == "ok"
    assert seen(alarm, "process alarm from slot 3") == [3, None, b"\x00\x10\xa5\xa5\xa5", None]
    assert bench.device.ask("appear 0 2 1 5 6 0") == "ok"
    assert seen(diagnosis, "fault comes: wire break")[:2] == [2, True]
    until(lambda: any(row[-1] == 5 for row in rows), "the channel's own event")
    until(lambda: len(tap.read(f"{name}/Diagnosis")[0]) == 1, "the standing diagnosis")

    bench.fall_silent()
    link = f"{name}/Connections/{CONTROLLER}"
    tap.shows(f"{link}/Aborts", 1)
    state, reason = tap.read(f"{link}/State", f"{link}/LastEnd")
    assert state == "aborted" and "the device aborted" in reason and "CF 81 FD 05" in reason
    seen(event, reason)

    # No alarm tells of a diagnosis that goes while there is no connection.
    assert bench.device.ask("disappear 0 2 1 5 6 0") == "ok"
    bench.connect()
    assert seen(diagnosis, "fault goes: wire break")[:2] == [2, False]
    tap.shows(f"{link}/State", "running")


@pytest.mark.parametrize("file", ["*posital*", "*CFU-PA*", "*ET200AL*"])
def test_the_modules_of_a_vendor_have_their_signals(file, reference, start, plc_for, tap_of):
    (path,) = (reference / "gsdml").glob(file)
    gsdml, device = Gsdml(path), start(twin(path, opcua=True))
    tap, project = tap_of(device), gsdml.project(gsdml.points[0], fill=True)
    start_up(plc_for(device), project)
    for slot, subslot, _, item in project:
        below, items = f"{device.name}/{slot}/{subslot}", item.findall("IOData/Input/DataItem")
        if items and item.get("API") == "15616":
            # The twin's shaft turns, so the two servers are held to one formula.
            position, steps = (f"{below}/Encoder/{n}" for n in ("Position", "G1_XIST3"))
            # The file is for a family, and the PLC has not switched scaling on.
            tap.shows(position, "Uncertain")
            with Client(device.url, timeout=TIMEOUT) as own:
                ((_, resolution),) = read(own, [f"{position}/Resolution"])
            (_, degrees), (_, count) = read(tap.client, [position, steps])
            assert degrees == pytest.approx(count * resolution)
        elif items:
            tap.shows(f"{below}/Telegram/Input/IoTelegramImage", bytes(length(item, "Input")))
            signals = [f"{below}/Signals/Input_{n + 1}" for n in range(len(items) + 1)]
            *values, beyond = tap.read(*signals)
            assert beyond == "BadNodeIdUnknown" and not any(map(is_set, values))


def test_inputs_and_outputs_may_each_count_from_0(reference, start, plc_for, tap_of):
    (path,) = (reference / "gsdml").glob("*ET200AL*")
    gsdml, device = Gsdml(path), start(twin(path))
    # Four inputs and two outputs. The twin lacks it, but the tap goes by what the PLC expects.
    ((name, module),) = (it for it in gsdml.modules.items() if it[1].findall(".//Channel"))
    ref = gsdml.root.find(f".//ModuleItemRef[@ModuleItemTarget='{name}']")
    slot, tap = numbers(ref, "AllowedInSlots")[-1], tap_of(device)
    project = [(slot, at, module, item) for at, item in gsdml.submodules(module, fill=False)]
    start_up(plc_for(device), gsdml.project(gsdml.points[0]) + project)
    names = "DI_1", "DI_2", "DI_3", "DI_4", "DO_1", "DO_2"
    paths = [f"{device.name}/{slot}/1/Channels/{name}/RioChannelNumber" for name in names]
    until(lambda: tap.read(*paths) == list(range(6)), "six channels")


def is_set(value):
    return any(value) if isinstance(value, bytes) else bool(value)
