"""OPC 30143 as asyncua sees it, and what profinet-py sees of its methods."""

import signal
from datetime import UTC, datetime

import pytest
from asyncua import ua

from opcua.test_opcua import Watch
from opcua.test_security import ANNA, PASSWORD, with_operator
from profiles.encoders import (
    ACKNOWLEDGE,
    CONTROL_BY_PLC,
    EXAMPLE,
    RECORD,
    SIGNALS,
    Served,
    Wired,
    byte,
    double,
    int32,
    single,
    station,
    uint16,
)
from support.address_space import ID, NodeSet
from support.network import run, until
from support.product import DEMO

STANDING = "simulate = { start = 10000 }"
CONFIGS = {
    "test_the_example_measures_and_claims_both_profiles": EXAMPLE,
    "test_the_demo_has_every_member": DEMO,
    "test_configuration_is_all_or_nothing_and_reaches_the_plc": station(
        STANDING, f'axis = "linear"\n{STANDING}'
    ),
    "test_presets_latches_and_probes": station(
        STANDING,
        f"allow_position_jumps = true\n{STANDING}",
        "simulate = { rpm = 600, mark_every = 8192, probe_period_s = [0.2, 0.3] }",
    ),
    # The second has a warning for one cycle of 8 ms in every 100 ms.
    "test_faults_in_alarms_events_and_the_logbook": station(
        STANDING, "simulate = { fault = { code = 0x213, duration_s = 0.008, period_s = 0.1 } }"
    ),
}
GOOD, NEVER = ("Good", {}), datetime(1900, 1, 1, tzinfo=UTC)
QUERIES = {
    "Logbook/GetFilteredLogbookEntries": [byte(0), byte(255), int32(255), int32(0), double(0)],
    "Logbook/GetCurrentFaultSituation": [],
    "Logbook/GetHistoricFaultSituation": [byte(0)],
    "Logbook/GetActiveDiagnosis": [],
}


@pytest.fixture
def device(request, start):
    return start(CONFIGS.get(request.node.name, station(STANDING)))


@pytest.fixture
def secured(device):
    return with_operator(device)


def members(node):
    """The paths of all below an instance."""
    for child in node.get_children(ID.Aggregates):
        yield child.nodeid.Identifier.split("/Encoder/")[1]
        yield from members(child)


def test_the_demo_has_every_member(reference, opcua, plc):
    [path] = (reference / "nodesets").rglob("*PnEnc*.xml")
    nodes = NodeSet(path, opcua.get_namespace_array()).nodes

    def declared(node):
        below = [
            nodes[it] for kind in (ID.HasComponent, ID.HasProperty) for it in node.targets(kind)
        ]
        below = [(child, child.name.replace("<Probex>", "Probe2")) for child in below]
        for child, name in below:
            own_type = [nodes[it] for it in child.targets(ID.HasTypeDefinition) if it in nodes]
            yield name
            yield from (f"{name}/{it}" for node in [child, *own_type] for it in declared(node))

    plc.connect()
    missing = set(declared(nodes[ua.NodeId(1002, 5)])) - set(members(Served(opcua).node()))
    linear = {"AbsolutePosLinSupported", "SensorResolutionNanometerPerIncrement"}
    other_telegrams = SIGNALS.keys() - Wired(plc).signals().keys() - {"STW2_ENC", "G1_STW"}
    assert missing == other_telegrams | {f"SensorConfig/{name}" for name in linear}
    assert Served(opcua)["Logbook/LogEntries"] == []


def test_the_example_measures_and_claims_both_profiles(reference, device, opcua, plc):
    schema = reference / "gsdml-schema/GSDML-DeviceProfile-v2.35.xsd"
    run("xmllint", "--noout", "--nonet", "--schema", schema, device.gsdml)
    uris = opcua.get_node(ID.Server_ServerCapabilities_ServerProfileArray).read_value()
    claimed = {uri.removeprefix("http://opcfoundation.org/UA-Profile/") for uri in uris}
    assert claimed >= {"PNENC/Server/Detector", "PNENC/Server/DetectorMonitor"}
    assert claimed >= {"Server/NanoEmbeddedDevice2017", "Server/ComplexTypes2017"}
    assert claimed >= {"Server/DataAccess", "Server/StandardEventSubscription"}

    spindle, slide, conveyor = (Served(opcua, slot) for slot in (1, 2, 3))
    assert spindle.status("Position") == "BadNoCommunication"
    plc.connect(submodules={(2, 2): 83, (3, 2): 82})
    Wired(plc, 3, 82).expect(NIST_A=120)
    conveyor.expect("Velocity", 120)
    assert conveyor.values("Acceleration", "Temperature") == [0, 25]
    assert 30 <= spindle["Temperature"] <= 90
    # Its ramps change the speed by 600 rpm in 5 s.
    until(lambda: round(spindle["Acceleration"]) in (720, 0, -720))

    # A sine of 100 mm around 500 mm, in 8 s. The acceleration is a cycle old.
    steps, position, speed, change = slide.values(
        "G1_XIST1", "Position", "Velocity", "Acceleration"
    )
    omega = 6.283185 / 8
    assert position == pytest.approx(steps / 1000)
    assert (position - 500) ** 2 + (speed / omega) ** 2 == pytest.approx(100**2, rel=0.001)
    assert change == pytest.approx((500 - position) * omega**2, abs=15)
    assert 400_000 <= Wired(plc, 2, 83).signals()["G1_XIST1"] <= 600_000

    for served, path, symbol, limits in [
        (spindle, "Position", "°", (0, 4096 * 360)),
        (spindle, "Velocity", "r/min", (-3000, 3000)),
        (spindle, "Acceleration", "°/s²", (-180_000, 180_000)),
        (spindle, "Temperature", "°C", (-40, 125)),
        (slide, "Position", "mm", (0, 1000)),
        (slide, "Velocity", "mm/s", (-3000, 3000)),
        (slide, "Acceleration", "mm/s²", (-30_000, 30_000)),
    ]:
        unit, found = served.values(f"{path}/EngineeringUnits", f"{path}/EURange")
        assert (unit.DisplayName.Text, found) == (symbol, ua.Range(*limits))
    revolutions = "SensorConfig/AbsolutePosDeterminableRevolutions"
    assert [served[revolutions] for served in (spindle, slide, conveyor)] == [4096, 1, 0]
    assert spindle.values("AxisConfig/AxisType", "SensorConfig/SensorAbsoluteType") == [0, 1]
    linear = ["AbsolutePosLinSupported", "SensorResolutionNanometerPerIncrement"]
    linear = [f"SensorConfig/{name}" for name in linear]
    assert slide.values("AxisConfig/AxisType", *linear) == [1, True, 1000]
    for absent in ["SensorConfig/SensorAbsoluteType", "Position/AbsolutePositionRange"]:
        assert conveyor.status(absent) == "BadNodeIdUnknown"


def settings(served):
    objects = [served.node(f"{name}Config") for name in ("Axis", "Control", "Sensor")]
    found = [
        it for node in objects for it in node.get_children(nodeclassmask=ua.NodeClass.Variable)
    ]
    names = [node.nodeid.Identifier.rpartition("/")[2] for node in found]
    return dict(zip(names, served.client.read_values(found), strict=True))


def test_configuration_is_all_or_nothing_and_reaches_the_plc(secured, plc):
    plc.connect()
    wired = Wired(plc)
    with secured.session(ANNA) as anna:
        served = Served(anna).lock()
        before, valid = settings(served), {"VelocityReference": single(1500)}
        wrong = {
            "AxisType": int32(1),
            "CodeSequence": int32(2),
            "PositionScalingFactor": single(0.1),
            "PresetOrShiftValue": single(0.5),
            "VelocityDampingTimeConstant": single(float("nan")),
            "Colour": ua.Variant("red"),
        }
        results = dict.fromkeys(wrong, "INVALID")
        results |= {"AxisType": "READ_ONLY", "Colour": "NOT_SUPPORTED"}
        assert served.configure("Axis", **valid, **wrong) == ("Uncertain", results)
        assert served.configure("Axis") == ("BadInvalidArgument", {})
        assert served.configure("Axis", **valid, CodeSequence=byte(1))[0] == "BadInvalidArgument"
        twice = ("VelocityReference", single(10))
        assert served.configure("Axis", twice, **valid)[0] == "BadConfigurationError"
        assert served.configure("Sensor", ShiftFactorXIST2=int32(8))[0] == "BadConfigurationError"
        assert served.configure("Axis", AxisType=int32(0), CodeSequence=int32(0)) == GOOD

        wired.control(0x2000, 0x2000)
        refused = ("Uncertain", {"CodeSequence": "READ_ONLY"})
        assert served.configure("Axis", **valid, CodeSequence=int32(1)) == refused
        assert wired.change((65005, "H", 0x08)) == []  # only the controller may write
        assert served.configure("Axis", **valid)[1] == {"VelocityReference": "READ_ONLY"}
        assert served.call("Sensor/PresetControl", 1) == "BadNotWritable"
        wired.send(0, 0)
        wired.expect(G1_ZSW=0)
        assert wired.change((65005, "H", 0), (65004, "I", 0x30), (972, "H", 100)) == []  # class 3
        assert served.configure("Axis", CodeSequence=int32(1)) == refused
        assert wired.change((65004, "I", 0x32), (972, "H", 100)) == []
        assert settings(served) == before

        linear, step = Served(anna, 2).lock(), "SensorResolutionNanometerPerIncrement"
        assert linear.configure("Sensor", **{step: int32(999)})[1] == {step: "INVALID"}
        assert linear.configure("Axis", PositionScalingFactor=single(0.1)) == GOOD
        Wired(plc, 2).expect(G1_XIST1=1000)
        assert linear.values(f"SensorConfig/{step}", "Position") == [10_000, 10]

        sensor = {
            "ShiftFactorXIST2": int32(8),
            "AbsolutePosDeterminableRevolutions": int32(3),
            "SensorResolutionIncPerRotation": int32(1000),
            "ShiftFactorXIST1": int32(2),
        }
        axis = valid | {"CodeSequence": int32(1), "VelocityDampingTimeConstant": single(0.25)}
        control = {"SignOfLifeFailuresTolerated": uint16(9), "XIST1PresetControl": int32(1)}
        for name, changes in [("Sensor", sensor), ("Axis", axis), ("Control", control)]:
            assert served.configure(name, **changes) == GOOD
        static = settings(served)
        changed = {key: it.Value for key, it in (sensor | axis | control).items()}
        assert static == before | changed | {"PositionScalingFactor": 1000 / 8192}
        shown = ["G1_XIST1/ShiftFactorXIST1", "G1_XIST1/XIST1PresetControl", "Velocity/Damping"]
        assert served.values(*shown, "G1_XIST2/ShiftFactorXIST2") == [2, 1, 0.25, 8]
        steps = -10000 * 1000 // 8192 % 3000
        wired.control(0x2000, 0x2000)
        wired.expect(G1_XIST1=steps << 2, G1_XIST2=steps << 8)
        assert wired.get(979, 2, 4) == [1000, 2, 8, 3]
        assert (wired.get(925), wired.get(60000), wired.get(65004)) == (9, 1500, 0x3F)

        assert served.configure("Sensor", ConfigType=int32(1)) == GOOD
        assert served.configure("Axis", PresetOrShiftValue=single(-5)) == GOOD
        assert served.configure("Control", AlarmChannelControl=int32(0)) == GOOD
        assert (wired.get(65002), wired.get(65004)) == (-5, 0x2F)
    plc.stop()
    secured.device.stop(signal.SIGKILL)
    secured.device.start()
    with secured.session(security=None) as client:
        assert settings(Served(client)) == static
        # What a PLC's start-up record has, it decides.
        plc.start()
        plc.write(wired.access_point, RECORD, wired.record(measuring_range=4000, scaling=1))
        plc.finish()
        now = settings(Served(client))
        assert (now["CodeSequence"], now["VelocityReference"]) == (0, 3000)
        assert (now["VelocityDampingTimeConstant"], now["ShiftFactorXIST2"]) == (0.25, 8)
        # A shift factor gives way to a range that it does not fit.
        plc.release()
        plc.start()
        plc.write(wired.access_point, RECORD, wired.record())
        plc.finish()
        assert wired.get(979, 2, 4) == [8192, 2, 0, 4096]
    # This is beyond the saved range of 3000 steps, and lasts all the same.
    with secured.session(ANNA) as anna:
        assert Served(anna).lock().configure("Axis", PresetOrShiftValue=single(5000)) == GOOD
    plc.stop()
    secured.device.stop(signal.SIGKILL)
    secured.device.start()
    with secured.session(security=None) as client:
        assert Served(client)["AxisConfig/PresetOrShiftValue"] == 5000


def test_presets_latches_and_probes(secured, plc):
    with secured.session(ANNA) as anna, secured.session(ANNA) as other:
        guarded, free, turning = (Served(anna, slot).lock() for slot in (1, 2, 3))
        for value in (-1, 2**25, 0.5, float("nan"), ua.Variant(2**64 - 1, ua.VariantType.UInt64)):
            assert guarded.call("Sensor/PresetControl", value) == "BadInvalidArgument BadOutOfRange"
        assert guarded.call("Sensor/PresetControl", 10500.0) == "Good"
        assert guarded["Sensor/PositionOffset"] == 500
        plc.connect()
        for slot, status, position in [(1, "BadInvalidState", 10500), (2, "Good", 7)]:
            wired = Wired(plc, slot)
            wired.control(0x2000, 0x2000)
            assert Served(anna, slot).call("Sensor/PresetControl", byte(7)) == status
            assert Served(anna, slot)["G1_XIST2"] == wired.get(65000) == position
            wired.expect(G1_XIST1=position, G1_XIST2=position)

        assert free.call("Sensor/Ref1LatchStart") == "Good" and free["Sensor/Ref1LatchActive"]
        marks = turning.events("EncoderRefLatchEventType", "Sensor")
        assert turning.call("Sensor/Ref1LatchStart") == "Good"
        until(lambda: len(marks) == 2, "a reference mark")
        assert [(it.LatchActive, it.LastLatchedPos % 8192) for it in marks] == [(1, 0), (0, 0)]
        latched = turning.values("Sensor/Ref1LatchActive", "Sensor/Ref1LastLatchedPos")
        assert latched == [False, marks[1].LastLatchedPos] and latched[1] > 0

        stranger, probes = Served(other, 3), turning.events("EncoderProbeLatchEventType")
        assert stranger.call("Sensor/Ref1LatchStart") == "BadLocked"
        for name, period in [("Probe1", 16384), ("Probe2", 24576)]:
            probe = f"Probes/{name}"
            assert turning.call(f"{probe}/LatchStart") == "BadRequiresLock"
            assert stranger.lock(probe).call(f"{probe}/LatchStart") == "Good"
            assert turning.call(f"{probe}/LatchStart") == "BadLocked"
            until(lambda: len(probes) == 2, name)
            assert [(it.ProbeName, it.LatchActive) for it in probes] == [(name, 1), (name, 0)]
            assert probes[1].SourceNode == turning.node(probe).nodeid
            active, position = turning.values(f"{probe}/LatchActive", f"{probe}/LastLatchedPos")
            # It is deflected in the middle of its period, between two cycles.
            assert not active and position == probes[1].LastLatchedPos
            assert position % period == pytest.approx(period / 2, abs=1)
            probes.clear()
        wired = Wired(plc, 3)
        wired.send(CONTROL_BY_PLC, 0x0094)
        until(lambda: len(probes) == 2, "the PLC's measurement")
        assert wired.control(0x00A4, 0x0040)["G1_XIST2"] == turning["Probes/Probe2/LastLatchedPos"]


def test_rights_and_locks(secured, opcua, plc):
    secured.admin("user", "add", "ben", "--role", "engineer,supervisor")
    plc.connect()
    nodes = {path: Served(opcua).node(path) for path in members(Served(opcua).node())}
    kinds = opcua.read_attributes(nodes.values(), ua.AttributeIds.NodeClass)
    methods = [
        p for p, it in zip(nodes, kinds, strict=True) if it.Value.Value == ua.NodeClass.Method
    ]
    guarded = [path for path in methods if path not in QUERIES]
    assert len(guarded) == 21
    with secured.session(ANNA) as anna, secured.session(("ben", PASSWORD)) as ben:
        locked = [path for path in guarded if "Lock/" not in path]
        assert {Served(anna).call(path) for path in locked} == {"BadRequiresLock"}
        Served(anna).lock()
        for client in (ben, opcua):
            served = Served(client)
            assert {served.call(path) for path in guarded} == {"BadUserAccessDenied"}
            assert served.call("Sensor/PresetControl", 5) == "BadUserAccessDenied"
            assert [served.output(path, *arguments) for path, arguments in QUERIES.items()] == [
                []
            ] * 4
            found = client.read_attributes(
                map(served.node, methods), ua.AttributeIds.UserExecutable
            )
            assert [it.Value.Value for it in found] == [path in QUERIES for path in methods]
        assert Wired(plc).signals()["G1_XIST1"] == 10000
        assert Served(anna).call("Sensor/PresetControl", 5) == "Good"
        Wired(plc).expect(G1_XIST1=5)


def brief(entries):
    """Situation, number, code, and whether it has gone and has been acknowledged."""
    return [
        (it.FaultSituationNumber, it.EventNumber, it.EventCode)
        + (it.EventGoing != NEVER, it.EventAcknowledged != NEVER)
        for it in entries
    ]


def test_faults_in_alarms_events_and_the_logbook(wire, secured, opcua, plc):
    opcua.load_data_type_definitions()
    served, wired = Served(opcua), Wired(plc)
    diagnoses = served.events("EncoderDiagnosisEventType")
    logged = served.events("LogbookEventType", "Logbook")
    entries = Watch(opcua, served.below("Logbook/LogEntries"))
    plc.connect()
    flashes = Served(opcua, 2).events("EncoderDiagnosisEventType")
    flashes_logged = Served(opcua, 2).events("LogbookEventType")

    # A reserved command that is put right, and then a sign-of-life that stands still.
    wired.control(0x0040, 0x8000)
    until(lambda: wired.diagnoses() == [(0x910F, True)], "the warning's alarm")
    wired.control(0x8000, 0x0800)
    until(lambda: wired.diagnoses()[1:] == [(0x910F, False)], "the warning's end")
    wired.send(0x1000 | CONTROL_BY_PLC, 0)
    wired.expect(ZSW2_ENC=0x0208, G1_ZSW=0x8000, G1_XIST2=0x0F02)
    until(lambda: wired.diagnoses()[2:] == [(0x910B, True)], "the fault's alarm")
    assert wired.get(945, 0, 9) == [0x10B] + [0] * 8
    wired.send(0x1000 | CONTROL_BY_PLC | ACKNOWLEDGE, 0)
    until(lambda: wired.get(945, 0, 9) == [0x10B] + [0] * 7 + [0x10B], "the next situation")

    active, old = (0, 2, 0x10B, False, False), (1, 2, 0x10B, False, True)
    warning = (1, 1, 0x20F, True, True)
    until(lambda: brief(entries.seen[-1].Value.Value) == [active, old, warning])
    newest = served["Logbook/LogEntries"][0]
    assert (newest.EventType, newest.EventText.Text) == (0, "Controller's sign-of-life")
    assert served["Logbook/LogbookSize"] == 128

    def arguments(options=0, situation=255, kind=255, code=0, interval=0):
        return byte(options), byte(situation), int32(kind), int32(code), double(interval)

    filtered, current, historic, diagnosis = QUERIES
    for chosen, expected in [
        ({}, [active, old, warning]),
        ({"options": 1}, [warning]),
        ({"options": 2}, [old, warning]),
        ({"options": 3}, [warning]),
        ({"situation": 0}, [active]),
        ({"situation": 5}, []),
        ({"kind": 0}, [active, old]),
        ({"kind": 1}, [warning]),
        ({"code": 0x10B, "situation": 1}, [old]),
        ({"code": 0x100}, []),
        ({"interval": 3600e3}, [active, old, warning]),
        ({"interval": 0.001}, []),
    ]:
        assert brief(served.output(filtered, *arguments(**chosen))) == expected, chosen
    for wrong in [{"options": 4}, {"kind": 2}, {"code": 0x107}, {"interval": -1}]:
        assert served.call(filtered, *arguments(**wrong)).startswith("BadInvalidArgument"), wrong
    assert brief(served.output(current)) == brief(served.output(diagnosis)) == [active]
    assert [brief(served.output(historic, byte(n))) for n in (0, 1)] == [[], [warning]]
    assert served.call(historic, byte(2)) == "BadInvalidArgument BadOutOfRange"

    wired.send(CONTROL_BY_PLC, 0)
    until(lambda: (len(diagnoses), len(logged)) == (4, 8), "all events")
    assert [(it.EventCode, it.DiagnosisType, it.Reason) for it in diagnoses] == [
        (0x20F, 1, 1),
        (0x20F, 1, 0),
        (0x10B, 0, 1),
        (0x10B, 0, 0),
    ]
    assert diagnoses[0].EventText == "Command not supported"
    gone = [(0, 2, 0x10B, True, False), (1, 2, 0x10B, True, True)]
    assert brief(it.LogEntry for it in logged)[3:] == [warning, old, active, *gone[::-1]]
    assert brief(served.output(current)) == gone[:1] and served.output(diagnosis) == []

    # Warnings of one cycle, which a sampled value would miss, all come and go.
    until(lambda: len(flashes_logged) >= 12, "six warnings")
    reasons = "".join(str(it.Reason) for it in flashes)
    assert "10" * 5 in reasons and "00" not in reasons and "11" not in reasons
    counts = [2 * it[1] + it[3] for it in brief(event.LogEntry for event in flashes_logged)]
    assert counts == list(range(counts[0], counts[0] + len(counts)))

    before = served["Logbook/LogEntries"]
    plc.release()
    secured.device.stop()
    secured.device.start()
    plc.connect()
    with secured.session(ANNA) as anna:
        served = Served(anna).lock()
        assert served["Logbook/LogEntries"] == before and wired.get(952) == 2
        assert served.call("Logbook/DeleteLogbook") == "Good"
        assert served["Logbook/LogEntries"] == [] and not any(wired.get(945, 0, 64))
