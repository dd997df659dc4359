"""Remote IO's events and alarms, as asyncua and node-opcua's alarm client see them."""

from datetime import timedelta

import pytest
from asyncua import ua

from opcua.test_events import SERVER, Listener, event_filter, field
from opcua.test_methods import call
from opcua.test_opcua import ask, node_id
from opcua.test_security import ANNA, with_operator
from support.address_space import ID
from support.network import until
from support.second_client import SecondClient

CONFIG = """
[device]
name = "pnrt-demo"
[opcua]
listen = "127.0.0.1:4840"

[[module]]
slot = 1
type = "digital-input"
channels = 3
wire_check = true
supply_check = true
simulate = { value = 1 }
[[module.input]]
number = 2
name = "Door"
simulate_faults = { fault = "wire-break" }
[[module.input]]
number = 3
simulate_faults = { fault = "supply", duration_s = 0.008, period_s = 0.4 }

[[module]]
slot = 2
type = "analog-input"
profile = "pa"
channels = 1
signal = "4-20mA"
range = [0, 100]
high_limit = 80
simulate = { value = 12 }

# Without a signal, each of these has an alarm.
[[module]]
slot = 3
type = "digital-input"
channels = 40

[[module]]
slot = 1
alternative = true
type = "digital-output"
channels = 8
"""
DOOR, BLINKING, LEVEL = "1/1/Channels/DI_2", "1/1/Channels/DI_3", "2/1/Channels/AI_1"
EVENT, ALARM = ua.NodeId(1019, 4), ua.NodeId(1004, 4)
METHODS = {
    "Enable": ID.ConditionType_Enable,
    "Disable": ID.ConditionType_Disable,
    "AddComment": ID.ConditionType_AddComment,
    "Acknowledge": ID.AcknowledgeableConditionType_Acknowledge,
}
STATES = ["EnabledState/Id", "ActiveState/Id", "AckedState/Id", "Retain"]
FIELDS = [
    *("EventId", "EventType", "Time", "Severity", "Message", "SourceNode"),
    *("4:RioChannelNumber", "4:Status", "4:Reason", "4:ApplicationTag", "4:HelpText"),
    *("ConditionName", "Comment", "ClientUserId", *STATES),
]


class Log:
    """The events of one type that reach `path`, each as a dictionary."""

    def __init__(self, listener, kind, path=None, queue=1000):
        select = [*FIELDS, field("", ID.ConditionType, AttributeId=ua.AttributeIds.NodeId)]
        wanted = event_filter(select, (ua.FilterOperator.OfType, kind))
        self.rows = listener.add(wanted, node_id(path) if path else SERVER, queue=queue)
        self.item, self.taken = listener.result.MonitoredItemId, 0

    def __iter__(self):
        return (dict(zip([*FIELDS, "ConditionId"], row, strict=True)) for row in list(self.rows))

    def next(self):
        until(lambda: len(self.rows) > self.taken, "an event")
        self.taken += 1
        return list(self)[self.taken - 1]

    def refreshed(self):
        """What stands between the start and the end of the next refresh."""
        while self.next()["EventType"] != ua.NodeId(ID.RefreshStartEventType):
            pass
        events = []
        while (event := self.next())["EventType"] != ua.NodeId(ID.RefreshEndEventType):
            events.append(event)
        return events


def states(event):
    """The letters of those that hold: Enabled, Active, acKnowledged, Retained."""
    return "".join(letter for letter, name in zip("EAKR", STATES, strict=True) if event[name])


def operate(client, method, condition, event=None, comment="seen"):
    arguments = [event["EventId"], ua.LocalizedText(comment)] if event else []
    request = ua.CallMethodRequest(
        node_id(condition), ua.NodeId(METHODS[method]), list(map(ua.Variant, arguments))
    )
    return ask(client, "call", [request])[0].StatusCode.name


@pytest.fixture
def device(start):
    return start(CONFIG)


@pytest.fixture
def secured(device):
    return with_operator(device)


def test_a_late_client_sees_what_stands_and_misses_no_cycle(opcua, plc):
    plc.connect()
    listener = Listener(opcua)
    door, others = Log(listener, ALARM, DOOR), Log(listener, ALARM, LEVEL)
    blinking = Log(listener, EVENT, BLINKING)

    assert listener.refresh(door.item) == "Good"
    [alarm] = door.refreshed()
    assert (states(alarm), alarm["ConditionId"]) == ("EAR", node_id(f"{DOOR}/WireBreak"))
    assert alarm["Message"].Text == "DI_2 (Door): Wire break" and alarm["Severity"] >= 750
    own = [
        alarm[f"4:{name}"] for name in ("RioChannelNumber", "Status", "Reason", "ApplicationTag")
    ]
    assert own == [1, 5, 1, "Door"] and alarm["SourceNode"] == node_id(DOOR)
    assert listener.refresh() == "Good"
    assert door.refreshed() == [alarm] and others.refreshed() == [] and len(others.rows) == 2

    # More alarms than its queue takes.
    small = Log(listener, ALARM, "3", queue=10)
    listener.refresh(small.item)
    assert sorted(it["4:RioChannelNumber"] for it in small.refreshed()) == list(range(40))

    def lasted_one_cycle():
        events = [it for it in blinking if it["EventType"] == EVENT]
        return any(
            (came["4:Reason"], went["4:Reason"]) == (1, 2)
            and abs(went["Time"] - came["Time"] - timedelta(milliseconds=8))
            < timedelta(milliseconds=1)
            for came, went in zip(events, events[1:], strict=False)
        )

    until(lasted_one_cycle)

    # The PLC chooses the other module: the alarm ends, and waits to be acknowledged.
    plc.release()
    plc.connect(modules={1: 0xFA200008})
    assert states(door.next()) == "ER"
    station = Log(listener, ALARM)
    listener.refresh(station.item)
    assert node_id(f"{DOOR}/WireBreak") in [it["ConditionId"] for it in station.refreshed()]


def test_the_states_of_an_alarm(secured, opcua):
    condition, high = f"{LEVEL}/Simulation", f"{LEVEL}/HighLimit"
    with secured.session(ANNA) as anna:
        # Whoever may read sees them.
        log = Log(Listener(opcua), ALARM, LEVEL)
        assert call(anna, f"{LEVEL}/Lock/InitLock", "") == 0

        def simulate(is_on):
            assert call(anna, f"{LEVEL}/SetSimulation", is_on) == "Good"

        simulate(True)
        came = log.next()
        assert (states(came), came["4:Status"]) == ("EAR", 2) and 250 <= came["Severity"] < 500
        assert {operate(opcua, method, condition) for method in METHODS} == {"BadUserAccessDenied"}
        assert operate(anna, "Acknowledge", condition) == "BadArgumentsMissing"
        assert operate(anna, "Acknowledge", condition, {"EventId": b"x"}) == "BadEventIdUnknown"
        assert operate(anna, "Acknowledge", f"{LEVEL}/Fire", came) == "BadNodeIdInvalid"
        assert operate(anna, "AddComment", condition, came, "x" * 1001) == "BadInvalidArgument"
        assert operate(anna, "Enable", condition) == "BadConditionAlreadyEnabled"

        assert operate(anna, "AddComment", condition, came, "loop check") == "Good"
        noted = log.next()
        assert (states(noted), noted["Comment"].Text) == ("EAR", "loop check")
        assert operate(anna, "Acknowledge", condition, came, None) == "Good"
        acked = log.next()
        assert (states(acked), acked["Comment"].Text) == ("EAKR", "loop check")
        assert acked["ClientUserId"] == "anna"
        assert operate(anna, "Acknowledge", condition, acked) == "BadConditionBranchAlreadyAcked"
        simulate(False)
        assert states(log.next()) == "EK"

        simulate(True)
        simulate(False)
        again, gone = log.next(), log.next()
        assert (states(again), states(gone), again["Comment"].Text) == ("EAR", "ER", None)
        assert operate(anna, "Acknowledge", condition, came) == "BadEventIdUnknown"
        assert operate(anna, "Acknowledge", condition, gone) == "Good"
        assert states(log.next()) == "EK"

        assert operate(anna, "Disable", condition) == "Good"
        disabled = log.next()
        assert states(disabled) == ""
        assert operate(anna, "Disable", condition) == "BadConditionAlreadyDisabled"
        assert operate(anna, "AddComment", condition, disabled) == "BadConditionDisabled"
        events = Log(Listener(opcua), EVENT, LEVEL)
        simulate(True)
        assert events.next()["4:Reason"] == 1
        # One that has never come can be disabled too. Its event is the next, so the other had none.
        assert operate(anna, "Disable", high) == "Good"
        limit = log.next()
        assert limit["ConditionId"] == node_id(high) and 500 <= limit["Severity"] < 750
        assert operate(anna, "Enable", condition) == "Good"
        assert states(log.next()) == "EAR"


def test_node_opcuas_alarm_client_lists_and_acknowledges(secured):
    condition = node_id(f"{DOOR}/WireBreak").to_string()
    with SecondClient(secured) as client:
        client.log_in(ANNA)

        def alarm():
            return next((it for it in client.alarms() if it["condition"] == condition), None)

        until(alarm)
        listed = {"message": "DI_2 (Door): Wire break", "active": True, "retain": True}
        assert alarm() == listed | {"condition": condition, "acked": False}
        assert client.acknowledge(condition, "on my way") == "Good"
        until(lambda: alarm()["acked"])
