"""Events and their history, as asyncua sees them. Calls raise them, as many as a test needs."""

import signal
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from opcua.test_methods import ENCODER, INIT, INIT_OF_TYPE, LOCK, SET_TAG, call, database
from opcua.test_opcua import XIST1, Watch, ask, exchange, node_id
from opcua.test_security import ANNA, PASSWORD, SecuredDevice
from support.address_space import ID
from support.network import until

Op = ua.FilterOperator
SERVER, STATION = ua.NodeId(ID.Server), ua.NodeId("pnrt-demo", 6)
AUDIT, OVERFLOW = ID.AuditUpdateMethodEventType, ID.EventQueueOverflowEventType
MODEL_CHANGE = ID.GeneralModelChangeEventType
NEVER = ua.get_win_epoch()


def field(path, kind=ID.BaseEventType, **more):
    steps = [ua.QualifiedName.from_string(step) for step in path.split("/") if step]
    more = {"AttributeId": ua.AttributeIds.Value} | more
    return ua.SimpleAttributeOperand(TypeDefinitionId=ua.NodeId(kind), BrowsePath=steps, **more)


def event_filter(select, *where):
    """Each element of `where` is an operator with its operands, of which literals are plain."""
    operands = (ua.SimpleAttributeOperand, ua.ElementOperand)
    elements = [
        ua.ContentFilterElement(
            operator,
            [o if isinstance(o, operands) else ua.LiteralOperand(ua.Variant(o)) for o in others],
        )
        for operator, *others in where
    ]
    select = [field(clause) if isinstance(clause, str) else clause for clause in select]
    return ua.EventFilter(select, ua.ContentFilter(elements))


NUMBERS = event_filter(["EventType", "InputArguments"])


def numbers(rows):
    """Of events selected by NUMBERS: a call's argument, or else the event's type."""
    return [arguments[0].Value if arguments else kind.Identifier for kind, arguments in rows]


def burst(client, arguments, size=100):
    """Calls InitLock with each number, which it refuses."""
    calls = [ua.CallMethodRequest(node_id(LOCK), node_id(INIT), [ua.Variant(a)]) for a in arguments]
    for start in range(0, len(calls), size):
        ask(client, "call", calls[start : start + size])


class Listener:
    """A subscription, and by client handle the fields of the events that it has delivered."""

    def __init__(self, client):
        self.client, self.rows, self.changes = client, {}, []
        request = ua.CreateSubscriptionParameters(20, 10_000, 100, 0, True)
        creating = client.aio_obj.uaclient.create_subscription(request, self.published)
        self.id = client.tloop.post(creating).SubscriptionId

    def published(self, result):
        for data in result.NotificationMessage.NotificationData or []:
            self.changes += getattr(data, "MonitoredItems", [])
            for event in getattr(data, "Events", []):
                self.rows[event.ClientHandle].append([f.Value for f in event.EventFields])

    def create(self, wanted, node=SERVER, queue=100, discard_oldest=True):
        handle = len(self.rows)
        self.rows[handle] = []
        item = ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, ua.AttributeIds.EventNotifier),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, 0, wanted, queue, discard_oldest),
        )
        request = ua.CreateMonitoredItemsParameters(self.id, ua.TimestampsToReturn.Both, [item])
        [self.result] = ask(self.client, "create_monitored_items", request)
        return self.rows[handle]

    def add(self, *arguments, **options):
        """The list in which the new item's events arrive."""
        rows = self.create(*arguments, **options)
        self.result.StatusCode.check()
        return rows

    def publish(self, enabled):
        request = ua.SetPublishingModeParameters(enabled, [self.id])
        ask(self.client, "set_publishing_mode", request)

    def refresh(self, *item):
        method = ID.ConditionType_ConditionRefresh2 if item else ID.ConditionType_ConditionRefresh
        ids = [ua.UInt32(i) for i in (self.id, *item)]
        ids = [ua.Variant(i, ua.VariantType.UInt32) for i in ids]
        request = ua.CallMethodRequest(ua.NodeId(ID.ConditionType), ua.NodeId(method), ids)
        return ask(self.client, "call", [request])[0].StatusCode.name


class Handler(list):
    """For asyncua's own `subscribe_events`."""

    def __init__(self, client, *arguments):
        client.create_subscription(20, self).subscribe_events(*arguments)

    def __bool__(self):
        return True

    def event_notification(self, event):
        self.append(event)

    def datachange_notification(self, *_):
        pass


def page(client, wanted=NUMBERS, node=SERVER, start=NEVER, end=NEVER, most=0, point=None):
    request = ua.HistoryReadParameters(
        ua.ReadEventDetails(most, start, end, wanted),
        ua.TimestampsToReturn.Source,
        False,
        [ua.HistoryReadValueId(node, ContinuationPoint=point)],
    )
    return ask(client, "history_read", request)[0]


def pages(client, *arguments, point=None, **options):
    while True:
        result = page(client, *arguments, point=point, **options)
        result.StatusCode.check()
        yield [[f.Value for f in event.EventFields] for event in result.HistoryData.Events]
        if not (point := result.ContinuationPoint):
            return


def history(client, *arguments, **options):
    return [row for rows in pages(client, *arguments, **options) for row in rows]


@pytest.fixture
def secured(device):
    secured = SecuredDevice(device).admit()
    secured.admin("user", "add", "anna", "--role", "operator,security-admin")
    return secured


@pytest.fixture
def anna(secured):
    with secured.session(ANNA) as client:
        yield client


def test_an_event_reaches_the_notifiers_above_its_source_and_no_other(anna):
    above = [SERVER, STATION, *map(node_id, ("1", "1/2", ENCODER))]
    for upper, lower in zip(above, above[1:], strict=False):
        node, inverse = anna.get_node(lower), ua.BrowseDirection.Inverse
        assert [n.nodeid for n in node.get_referenced_nodes(ID.HasNotifier, inverse)] == [upper]
        assert node in anna.get_node(upper).get_referenced_nodes(ID.HasNotifier)
    notifiers = anna.read_attributes(map(anna.get_node, above), ua.AttributeIds.EventNotifier)
    assert {result.Value.Value for result in notifiers} == {5}

    listener = Listener(anna)
    reached = [listener.add(NUMBERS, node) for node in above]
    beside = listener.add(NUMBERS, node_id("2/1/Channels"))
    plain, typed = Handler(anna), Handler(anna, STATION, ID.AuditEventType)
    other = Handler(anna, SERVER, [ID.BaseModelChangeEventType])
    assert call(anna, INIT, "setup") == 0
    call(anna, "2/1/Channels/Unknown", "last")
    until(lambda: beside and len(plain) == len(typed) == len(reached[0]) == 2)
    assert [numbers(rows) for rows in reached] == [["setup", "last"]] * 2 + [["setup"]] * 3
    assert (numbers(beside), len(other)) == (["last"], 0)
    assert [event.EventId for event in plain] == [event.EventId for event in typed]
    assert plain[0].EventId != plain[1].EventId

    listener.create(NUMBERS, node_id("1/2/Telegram"))
    assert not listener.result.StatusCode.is_good()
    # async-opcua's, and all that can be done about it is to make it true.
    changes = [(c.Value.Value.Value, c.Value.StatusCode.name) for c in listener.changes]
    assert changes == [(5, "Good")] * 6


def test_a_call_is_audited_for_administrators_and_for_its_user(secured, anna, opcua):
    secured.admin("user", "add", "ben", "--role", "operator")
    assert anna.get_node(ID.Server_Auditing).read_value() is True
    with secured.session(("ben", PASSWORD)) as ben:
        events, own = Handler(anna, SERVER, AUDIT), Listener(ben).add(NUMBERS)
        stranger = Listener(opcua)
        unseen = stranger.add(NUMBERS)
        call(opcua, SET_TAG, "x" * 5000, ua.Range(1, 2), 3)
        call(anna, INIT, 7)
        call(ben, INIT, "setup", method=INIT_OF_TYPE)
        assert stranger.refresh() == "Good"
        until(lambda: len(events) == 4 and own and len(unseen) >= 2)
        assert numbers(own) == numbers(history(ben)) == ["setup"]
    assert numbers(unseen) == [ID.RefreshStartEventType, ID.RefreshEndEventType]
    assert page(opcua).StatusCode.name == "GoodNoData"

    refused, _, done, _ = events
    assert (done.Status, done.StatusCodeId.name, done.ClientUserId) == (True, "Good", "ben")
    assert (done.SourceNode, done.SourceName) == (node_id(LOCK), "Attribute/Call")
    assert done.MethodId == INIT_OF_TYPE
    assert [a.Value for a in done.InputArguments + done.OutputArguments] == ["setup", 0]
    assert done.ServerId == "urn:pnrt:server:pnrt-demo"
    assert done.ActionTimeStamp <= done.Time <= done.ReceiveTime <= datetime.now(UTC)
    assert (refused.Status, refused.ClientUserId) == (False, None)
    assert refused.StatusCodeId.name == "BadUserAccessDenied"
    long, structure, number = (argument.Value for argument in refused.InputArguments)
    assert (long.name, structure.name) == (
        "BadEncodingLimitsExceeded",
        "BadDataEncodingUnsupported",
    )
    assert number == 3


def test_filters_are_the_same_for_subscriptions_and_history(anna, opcua):
    user, severity, source = field("ClientUserId"), field("Severity"), field("SourceNode")
    element = ua.ElementOperand
    cases = [
        ("abc", [(Op.OfType, ua.NodeId(ID.AuditEventType))]),
        ("", [(Op.OfType, ua.NodeId(ID.SystemEventType))]),
        ("abc", [(Op.Equals, field("EventType"), ua.NodeId(AUDIT))]),
        ("", [(Op.Equals, field("EventType"), ua.NodeId(ID.AuditEventType))]),
        ("c", [(Op.GreaterThanOrEqual, field("Severity", AUDIT), 500)]),
        ("ab", [(Op.Between, severity, 1, 499.5)]),
        ("ab", [(Op.Equals, user, "anna")]),
        ("bc", [(Op.InList, source, STATION, node_id(ENCODER))]),
        ("c", [(Op.Like, field("Message"), "%by anon_mous: [A-C]ad%")]),
        ("c", [(Op.Not, element(1)), (Op.Equals, field("Status"), True)]),
        ("abc", [(Op.IsNull, field("5:LatchActive"))]),
        (
            "a",
            [
                (Op.And, element(1), element(2)),
                (Op.Equals, source, node_id(LOCK)),
                (Op.LessThan, field("Time"), datetime.now(UTC) + timedelta(days=1)),
            ],
        ),
    ]
    filters = [event_filter(["EventType", "InputArguments"], *where) for _, where in cases]
    listener = Listener(anna)
    delivered = [listener.add(wanted) for wanted in filters]
    condition = field("", ID.ConditionType, AttributeId=ua.AttributeIds.NodeId)
    unknown = [field("Nothing", AUDIT), field("Severity", ID.SystemEventType), field("Time", 99999)]
    select = [
        condition,
        *unknown,
        field("Severity", AUDIT),
        field("ClientUserId", IndexRange="1:2"),
    ]
    fields = listener.add(event_filter(select))
    call(anna, INIT, "a"), call(anna, SET_TAG, "b"), call(opcua, SET_TAG, "c")
    expected = [list(calls) for calls, _ in cases]
    until(lambda: len(fields) == 3 and [numbers(rows) for rows in delivered] == expected)
    assert [numbers(history(anna, wanted)) for wanted in filters] == expected
    assert fields[0] == history(anna, event_filter(select))[0] == [None] * 4 + [100, "nn"]

    faulty = [(Op.Not, element(0)), (Op.Equals, 1), (Op.InView, SERVER), (Op.IsNull, user)]
    listener.create(event_filter(["Time"], *faulty))
    assert listener.result.StatusCode.name == "BadEventFilterInvalid"
    results = listener.result.FilterResult.WhereClauseResult.ElementResults
    faults = ["OperandInvalid", "OperandCountMismatch", "OperatorUnsupported"]
    assert [r.StatusCode.name for r in results] == [f"BadFilter{f}" for f in faults] + ["Good"]
    for wanted in (
        event_filter([]),
        event_filter(["Time"] * 1001),
        event_filter(["Time"], *faulty),
    ):
        listener.create(wanted)
        assert listener.result.StatusCode == page(anna, wanted).StatusCode
        assert listener.result.StatusCode.name == "BadEventFilterInvalid"


def test_a_burst_is_delivered_whole_or_its_loss_is_reported(anna):
    listener = Listener(anna)
    whole = listener.add(NUMBERS, queue=1000)
    newest, oldest = (listener.add(NUMBERS, queue=10, discard_oldest=d) for d in (True, False))
    default = Listener(anna).add(NUMBERS, queue=0)
    until(lambda: len(listener.changes) == 3)
    listener.publish(False)
    burst(anna, range(1000))
    listener.publish(True)
    until(lambda: len(whole) == 1000 and len(default) >= 30)
    assert numbers(whole) == list(range(1000))
    assert numbers(default[:30]) == list(range(30))
    until(lambda: numbers(newest)[-1] == 999 and numbers(oldest)[-1] == OVERFLOW)
    assert numbers(newest)[-11:] == [OVERFLOW, *range(990, 1000)]
    assert numbers(oldest)[:10] == list(range(10)) and len(oldest) < 30


def test_more_than_a_message_takes_comes_in_several(anna):
    listener, wide = Listener(anna), event_filter(["InputArguments"] * 100)
    rows = listener.add(wide)
    listener.publish(False)
    # 100 events of 50 KB.
    burst(anna, [f"{number:500}" for number in range(100)])
    listener.publish(True)
    until(lambda: len(rows) == 100)
    assert [int(row[-1][0].Value) for row in rows] == list(range(100))
    assert history(anna, wide) == rows


def test_an_item_can_be_refreshed_modified_disabled_and_transferred(secured, anna):
    listener, markers = Listener(anna), [ID.RefreshStartEventType, ID.RefreshEndEventType]
    nothing = event_filter(["EventType", "InputArguments"], (Op.Not, True))
    first, second = listener.add(nothing), listener.add(nothing, STATION)
    item = listener.result.MonitoredItemId
    results = [listener.refresh(item + 1), listener.refresh(item), listener.refresh()]
    assert results == ["BadMonitoredItemIdInvalid", "Good", "Good"]
    until(lambda: len(first) >= 2 and len(second) >= 4)
    assert (numbers(first), numbers(second)) == (markers, markers * 2)

    change = ua.MonitoredItemModifyRequest(item, ua.MonitoringParameters(1, 0, NUMBERS, 10, True))
    request = ua.ModifyMonitoredItemsParameters(listener.id, ua.TimestampsToReturn.Both, [change])
    ask(anna, "modify_monitored_items", request)
    for number, mode in enumerate(("Reporting", "Disabled", "Reporting")):
        request = ua.SetMonitoringModeParameters(listener.id, ua.MonitoringMode[mode], [item])
        ask(anna, "set_monitoring_mode", request)
        burst(anna, [number])
    until(lambda: len(second) >= 6)
    assert numbers(second[4:]) == [0, 2]

    with secured.session(ANNA) as heir:
        successor = Listener(heir)
        successor.id = listener.id
        assert successor.refresh() == "BadSubscriptionIdInvalid"
        heir.aio_obj.uaclient.session._subscription_callbacks[listener.id] = listener.published
        request = ua.TransferSubscriptionsParameters([listener.id], False)
        ask(heir, "transfer_subscriptions", request)[0].StatusCode.check()
        burst(heir, [3])
        until(lambda: numbers(second[6:]) == [3])
        durable = {"on": SERVER, "method": ua.NodeId(ID.Server_SetSubscriptionDurable)}
        arguments = [ua.UInt32(listener.id), ua.UInt32(1)]
        assert call(heir, "", *arguments, **durable) == "BadNotSupported"


def test_history_has_time_ranges_and_pages_and_survives_a_restart(device, secured):
    with secured.session(ANNA) as anna:
        burst(anna, range(10), size=1)
        times = [time for [time] in history(anna, event_filter(["Time"]))]
        # Python drops the last digit of a time.
        after = [time + timedelta(microseconds=1) for time in times]
        assert numbers(history(anna, start=times[2], end=times[5])) == [2, 3, 4]
        assert numbers(history(anna, start=after[5], end=after[2])) == [5, 4, 3]
        forward = pages(anna, start=times[3], most=3)
        assert [numbers(rows) for rows in forward] == [[3, 4, 5], [6, 7, 8], [9]]
        backward = pages(anna, end=after[3], most=2)
        assert [numbers(rows) for rows in backward] == [[3, 2], [1, 0]]
        assert len(anna.get_node(node_id(ENCODER)).read_event_history()) == 10
        nodes = [node_id(path) for path in ("2", "1/2/Telegram", XIST1, "9")]
        statuses = ["GoodNoData", *["BadHistoryOperationUnsupported"] * 2, "BadNodeIdUnknown"]
        assert [page(anna, node=node).StatusCode.name for node in nodes] == statuses
        assert page(anna, point=b"stale").StatusCode.name == "BadContinuationPointInvalid"
        capability = ID.HistoryServerCapabilities_AccessHistoryEventsCapability
        assert anna.get_node(capability).read_value() is True

        # While the disk is held up or fails, calls are answered and their events kept.
        with database(device) as holder:
            holder.execute("BEGIN EXCLUSIVE")
            live = Listener(anna).add(NUMBERS)
            burst(anna, [10])
            until(lambda: numbers(live) == [10])
            holder.execute("ALTER TABLE events RENAME TO away")
            holder.execute("COMMIT")
            burst(anna, [11])
            assert page(anna).StatusCode.name == "BadResourceUnavailable"
            assert len(device.logged("the history of events is held up")) == 1
            holder.execute("ALTER TABLE away RENAME TO events")
        assert numbers(history(anna)) == list(range(12))
        # So soon after a write, this event waits in memory.
        burst(anna, [12])
    for how in (signal.SIGTERM, signal.SIGKILL):
        device.stop(how)
        device.start()
        with secured.session(ANNA) as anna:
            assert numbers(history(anna)) == list(range(13))


def test_a_change_of_modules_is_announced_and_outlasts_a_flood(device, anna, opcua, plc):
    changes = Handler(opcua, SERVER, MODEL_CHANGE)
    encoder = Listener(anna).add(NUMBERS, node_id(ENCODER))
    position = Watch(opcua, "1/2/Encoder/Position")

    def verbs():
        found = [change for event in changes for change in event.Changes]
        return {(c.Affected.Identifier.removeprefix("pnrt-demo/"), c.Verb) for c in found}

    exchange(opcua, plc, submodules={(1, 2): 84})
    added, deleted, references = 1, 2, 4 | 8
    wanted = {(f"{ENCODER}/NIST_B", added), (XIST1, deleted), (ENCODER, references)}
    until(lambda: verbs() >= wanted | {("ARs/02-00-00-00-00-01", added), ("ARs", 4)})
    assert all(path.startswith(("1/2/", "ARs")) and "Lock" not in path for path, _ in verbs())
    assert len({value.Value.Value for value in position.take(3)}) > 1
    assert call(anna, INIT, "setup") == 0
    until(lambda: numbers(encoder) == ["setup"])

    burst(opcua, range(10_100))
    kept = numbers(history(anna))
    assert kept == [MODEL_CHANGE] * len(changes) + ["setup", *range(100, 10_100)]
