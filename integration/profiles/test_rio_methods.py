"""The methods of channels and groups: called with asyncua, and seen on the wire by profinet-py."""

import struct

import pytest
from asyncua import ua

from opcua.test_security import ANNA, with_operator
from profiles.rio import EXAMPLE, RIO, call, channel, diagnoses, expect_inputs, pa, read, values
from profiles.test_rio_model import drive
from support.network import until

AUTO, MANUAL, OUT_OF_SERVICE = (ua.Variant(mode, ua.VariantType.Int32) for mode in range(3))
SIMULATION_ACTIVE = 0x0A
AI, AO, DI, DO = channel(4, "AI_4"), channel(4, "AO_1"), channel(3, "DI_2"), channel(3, "DO_2")


@pytest.fixture
def device(start):
    return start(EXAMPLE)


@pytest.fixture
def secured(device):
    return with_operator(device)


def byte(value):
    return ua.Variant(value, ua.VariantType.Byte)


def index(value):
    return ua.Variant(value, ua.VariantType.Int16)


def analog(value, member="Float_32"):
    union = ua.RioAnalogDataType()
    setattr(union, member, value)
    return union


def good(client, owner, *calls):
    for name, *arguments in calls:
        assert call(client, f"{owner}/{name}", *arguments) == "Good", name


def test_modes_and_simulation_reach_the_wire(secured, plc):
    drive(plc)
    with secured.session(ANNA) as anna:
        anna.load_data_type_definitions()
        for owner, slot, at, manual, value, codes in [
            (
                AI,
                4,
                15,
                "ManualProcessValue",
                analog(70.5),
                [(70.5, 0xA5), (70.5, 0x9C), (-20, 0x20)],
            ),
            (AO, 4, 20, "ManualOutValue", analog(50), [(50, 0xA5), (50, 0x9C), (0, 0x20)]),
            (DI, 3, 1, "ManualProcessValue", True, [0xBD, 0x9D, 0x20]),
            (DO, 3, 5, "ManualOutValue", True, [0xBD, 0x9D, 0x20]),
        ]:
            before = plc.inputs(slot, 1)[at:][: 5 if slot == 4 else 1]
            good(anna, owner, ["Lock/InitLock", ""], [f"Set{manual}", value])
            good(anna, owner, ["SetSimulationValue", value, byte(0xA4)])
            shown = f"{owner}/ProcessValue{'Readback' if 'Out' in manual else ''}"
            for command, code, status, qualifier in zip(
                [["SetSimulation", True], ["SetMode", MANUAL], ["SetMode", OUT_OF_SERVICE]],
                codes,
                ["Good", "GoodLocalOverride", "BadOutOfService"],
                [0xA5 if slot == 4 else 0xBD, 0x9C, 0x20],
                strict=True,
            ):
                good(anna, owner, command, command)
                found = read(anna, shown, f"{shown}/QualifierValue/Status_full")
                assert (found[0][1], found[1][0]) == (status, qualifier), (owner, command)
                expect_inputs(plc, slot, pa(*code) if slot == 4 else bytes([code]), at)
                if owner == AO and status != "BadOutOfService":
                    assert read(anna, f"{AO}/SignalValue") == [(12, "GoodLocalOverride")]
            names = ["Mode", "SimulationEnabled", manual, "SimulationValue"]
            mode, enabled, held, simulated = values(anna, *(f"{owner}/{name}" for name in names))
            assert (mode, enabled, simulated.Qualifier) == (2, True, 0xA4)
            assert held == simulated.Value == value
            good(anna, owner, ["SetSimulation", False], ["SetMode", AUTO], ["Lock/ExitLock"])
            expect_inputs(plc, slot, before, at)
        wanted = [(4, 3), (4, 4), (3, 1), (3, 5)]
        wanted = [(*place, SIMULATION_ACTIVE, appears) for place in wanted for appears in (1, 0)]
        until(lambda: [it for it in diagnoses(plc) if it[2] == SIMULATION_ACTIVE] == wanted)

        good(anna, channel(4), ["Lock/InitLock", ""], ["SetSimulation", True, index(2)])
        good(anna, channel(4), ["SetSimulationValue", analog(7), byte(0x48), index(-1)])
        expect_inputs(plc, 4, pa(7, 0x49, 60, 0x80), at=10)
        assert "with [[Float(7.0)], Byte(72), Int16(-1)]: Good" in secured.device.log
        enabled, simulated = values(
            anna, *(channel(4, f"Simulation{n}") for n in ("Enabled", "Values"))
        )
        assert enabled == [False, False, True, False, False, False]
        assert [(it.Value.Float_32, it.Qualifier) for it in simulated] == [(7, 0x48)] * 6
        good(anna, channel(3), ["Lock/InitLock", ""], ["SetSimulation", True, index(-1)])
        good(anna, channel(3), ["SetSimulationValue", True, byte(0x80), index(7)])
        expect_inputs(plc, 3, bytes.fromhex("bc bd bc bc bc bd bc bd"))


def test_rights_locks_wrong_arguments_and_a_restart(secured, opcua):
    group, state = channel(4), [f"{AO}/{n}" for n in ("Mode", "ManualOutValue", "SimulationValue")]
    state += [f"{group}/SimulationEnabled", f"{group}/SimulationValues"]
    times = [f"{owner}/LastParameterChange" for owner in (AO, group, AI)]
    opcua.load_data_type_definitions()
    before, started = values(opcua, *state), values(opcua, *times)
    for path in (f"{AO}/Lock/InitLock", f"{AO}/SetMode", f"{group}/SetSimulation"):
        assert call(opcua, path) == "BadUserAccessDenied"
    with secured.session(ANNA) as anna, secured.session(ANNA) as other:
        good(anna, group, ["Lock/InitLock", ""])
        assert call(anna, f"{AO}/SetMode", MANUAL) == "BadRequiresLock"
        good(other, AO, ["Lock/InitLock", ""])
        assert call(other, f"{AI}/SetMode", MANUAL) == "BadRequiresLock"
        assert call(anna, f"{AO}/SetMode", MANUAL) == "BadLocked"
        assert call(other, f"{group}/SetSimulation", True, index(4)) == "BadLocked"
        for number in (4, -1):
            assert call(anna, f"{group}/SetSimulation", True, index(number)) == "BadLocked"
        good(other, AO, ["Lock/ExitLock"])
        good(anna, AO, ["Lock/InitLock", ""])

        def raw(*body):
            return ua.ExtensionObject(ua.NodeId(5026, RIO), struct.pack(f"<{len(body)}I", *body))

        assert call(anna, f"{AO}/SetMode", ua.Variant(3, ua.VariantType.Int32)) == "BadNotSupported"
        for path, arguments, results in [
            (f"{AO}/SetManualOutValue", [analog(5, "Int_16")], "BadTypeMismatch"),
            (f"{AO}/SetManualOutValue", [raw(0)], "BadTypeMismatch"),
            (f"{AO}/SetManualOutValue", [raw(6, 0)], "BadTypeMismatch"),
            (f"{AO}/SetManualOutValue", [raw(1)], "BadTypeMismatch"),
            (f"{AO}/SetManualOutValue", [5.0], "BadTypeMismatch"),
            (f"{AO}/SetManualOutValue", [analog(float("nan"))], "BadOutOfRange"),
            (f"{AO}/SetManualOutValue", [analog(120)], "BadOutOfRange"),
            (f"{AO}/SetSimulationValue", [analog(float("inf")), byte(0x80)], "BadOutOfRange Good"),
            (f"{AO}/SetSimulationValue", [analog(5), byte(0xFF)], "Good BadOutOfRange"),
            (f"{group}/SetSimulation", [True, index(6)], "Good BadOutOfRange"),
            (f"{group}/SetSimulation", [True, index(-2)], "Good BadOutOfRange"),
            # The inputs could take it, but the outputs cannot.
            (
                f"{group}/SetSimulationValue",
                [analog(120), byte(0x80), index(-1)],
                "BadOutOfRange Good Good",
            ),
        ]:
            assert call(anna, path, *arguments) == f"BadInvalidArgument {results}", arguments
        assert values(anna, *state) == before

        good(anna, AO, ["SetMode", MANUAL], ["SetSimulation", True], ["SetApplicationTag", "FV-1"])
        changed = [now > then for now, then in zip(values(anna, *times), started, strict=True)]
        assert changed == [True, False, False]
        good(anna, group, ["SetApplicationTag", "T-100"])
        assert values(anna, times[1]) > started[1:2]
        good(anna, channel(1, "DI_40"), ["Lock/InitLock", ""], ["SetApplicationTag", "B40"])
    secured.device.stop()
    secured.device.start()
    with secured.session(ANNA) as anna:
        tags = [f"{owner}/ApplicationTag" for owner in (AO, group, channel(1, "DI_40"))]
        assert values(anna, *tags, *state) == ["FV-1", "T-100", "B40", *before]
