"""Methods, their rights and their locks, as asyncua sees them on the encoder."""

import asyncio
import re
import signal
import sqlite3
from contextlib import closing, contextmanager

import pytest
from asyncua import ua

from opcua.test_opcua import Watch, ask, exchange, node_id, values
from opcua.test_security import ANNA, PASSWORD, URI, SecuredDevice, with_operator
from support.address_space import ID
from support.network import TIMEOUT, until
from support.product import pnrt

ENCODER, LOCK = "1/2/Encoder", "1/2/Encoder/Lock"
TAG, SET_TAG = f"{ENCODER}/ApplicationTag", f"{ENCODER}/SetApplicationTag"
INIT, RENEW, EXIT, BREAK = (f"{LOCK}/{verb}Lock" for verb in ("Init", "Renew", "Exit", "Break"))
LOCKED, REMAINING = f"{LOCK}/Locked", f"{LOCK}/RemainingLockTime"
PROPERTIES = [LOCKED, f"{LOCK}/LockingClient", f"{LOCK}/LockingUser", REMAINING]
FREE = [False, "", "", 0]
INIT_OF_TYPE, SET_TAG_OF_TYPE = ua.NodeId(6393, 2), ua.NodeId(7001, 5)


def send(client, path, *arguments, on=None, method=None):
    """Starts a call of the method at `path`, and returns the future of its results."""
    request = ua.CallMethodRequest(
        on or node_id(path.rpartition("/")[0]),
        method or node_id(path),
        [ua.Variant(argument) for argument in arguments],
    )
    calling = client.aio_obj.uaclient.call([request])
    return asyncio.run_coroutine_threadsafe(calling, client.tloop.loop)


def call(client, *arguments, **ids):
    """The output if there is one; else the status, followed by those of the arguments."""
    [result] = send(client, *arguments, **ids).result(TIMEOUT)
    if result.OutputArguments:
        result.StatusCode.check()
        [output] = result.OutputArguments
        assert output.VariantType == ua.VariantType.Int32
        return output.Value
    return " ".join(s.name for s in [result.StatusCode, *(result.InputArgumentResults or [])])


def database(device):
    return closing(sqlite3.connect(device.state / "pnrt.db", isolation_level=None))


@pytest.fixture
def secured(device):
    return with_operator(device)


@pytest.fixture
def anna(secured):
    with secured.session(ANNA) as client:
        yield client


def test_only_an_operator_may_call(secured, anna, opcua):
    secured.admin("user", "add", "ben", "--role", "engineer,supervisor,security-admin")
    label, paths = values(anna, TAG), [INIT, RENEW, EXIT, BREAK, SET_TAG]

    def executable(client):
        nodes = [client.get_node(node_id(path)) for path in paths]
        results = client.read_attributes(nodes, ua.AttributeIds.UserExecutable)
        return {result.Value.Value for result in results}

    assert executable(anna) == {True}
    assert call(anna, INIT, "") == 0
    with secured.session(("ben", PASSWORD)) as ben:
        for client in (ben, opcua):
            assert executable(client) == {False}
            assert {call(client, path) for path in paths} == {"BadUserAccessDenied"}
            assert call(client, SET_TAG, "A", method=SET_TAG_OF_TYPE) == "BadUserAccessDenied"
    assert values(anna, LOCKED, TAG) == [True, *label]
    secured.admin("user", "remove", "anna")
    until(lambda: call(anna, RENEW) == "BadUserAccessDenied")
    secured.device.logged(r'RenewLock" on .* by "anna" with \[\]: BadUserAccessDenied')


def test_a_lock_is_one_sessions(secured, anna):
    with secured.session(ANNA) as other:
        assert values(other, *PROPERTIES) == FREE
        assert [call(anna, path) for path in (RENEW, EXIT, BREAK)] == [-1, -1, -1]
        assert call(anna, SET_TAG, "A") == "BadRequiresLock"

        assert [call(client, INIT, "") for client in (anna, anna, other)] == [0, -1, -1]
        assert [call(other, path) for path in (RENEW, EXIT)] == [-1, -1]
        assert values(other, *PROPERTIES[:3]) == [True, URI, "anna"]
        assert call(anna, RENEW) == 0
        assert call(anna, SET_TAG, "A") == "Good"
        assert call(other, SET_TAG, "B") == "BadLocked"
        assert values(other, TAG) == ["A"]

        assert call(other, BREAK) == 0
        assert call(anna, SET_TAG, "B") == "BadRequiresLock"
        assert [call(other, INIT, ""), call(other, EXIT)] == [0, 0]
        assert values(anna, *PROPERTIES) == FREE


def test_the_remaining_time_runs_unless_the_holder_uses_the_object(anna, opcua):
    capabilities = opcua.get_node(ID.Server_ServerCapabilities)
    full = capabilities.get_child("2:MaxInactiveLockTime").read_value()
    assert full == 60_000

    def runs_down(watch):
        times = [sample.Value.Value for sample in watch.take(3)]
        return full >= times[0] > times[1] > times[2] > 0

    Watch(opcua, TAG)
    assert call(anna, INIT, "") == 0
    remaining = Watch(anna, REMAINING)
    assert runs_down(remaining)

    def is_renewed_by(client):
        [before] = values(opcua, REMAINING)
        return values(client, TAG, REMAINING)[1] > before

    assert not is_renewed_by(opcua)
    until(lambda: is_renewed_by(anna))
    tag = Watch(anna, TAG)
    until(lambda: tag.seen)
    assert values(opcua, REMAINING) == [full]
    tag.subscription.delete()
    until(lambda: values(opcua, REMAINING) < [full])


@pytest.mark.parametrize("mode", ["Reporting", "Disabled"])
def test_a_subscription_keeps_its_owners_lock_until_it_times_out(secured, anna, opcua, mode):
    def is_kept():
        return values(opcua, REMAINING) == [60_000]

    with secured.session(ANNA) as other:
        # Neither asks for notifications.
        other.aio_obj.uaclient.session.ensure_publish_loop = lambda: None
        wishes = ua.CreateSubscriptionParameters(100, 1000, 1)
        creating = other.aio_obj.uaclient.create_subscription(wishes, None)
        number = other.tloop.post(creating).SubscriptionId
        target = ua.ReadValueId(node_id(TAG), ua.AttributeIds.Value)
        items = [ua.MonitoredItemCreateRequest(target, ua.MonitoringMode[mode])]
        request = ua.CreateMonitoredItemsParameters(number, ItemsToCreate=items)
        ask(other, "create_monitored_items", request)[0].StatusCode.check()
        assert call(anna, INIT, "") == 0 and not is_kept()

        ask(anna, "transfer_subscriptions", ua.TransferSubscriptionsParameters([number], False))
        until(is_kept, "the new owner's lock to be kept")
        ask(anna, "modify_subscription", ua.ModifySubscriptionParameters(number, 10, 3, 1))
        until(lambda: not is_kept(), "the lock to run down")


@pytest.mark.parametrize("change", ["another user", "removed"])
def test_a_lock_ends_with_its_holders_right(secured, opcua, change):
    secured.admin("user", "add", "cleo", "--role", "operator")
    with secured.session(("cleo", PASSWORD)) as session:
        assert call(session, INIT, "") == 0
        Watch(session, TAG)
        assert values(opcua, LOCKED) == [True]
        if change == "removed":
            secured.admin("user", "remove", "cleo")
        else:
            session.tloop.post(session.aio_obj.activate_session(*ANNA))
            assert call(session, SET_TAG, "A") == "BadRequiresLock"
        until(lambda: values(opcua, *PROPERTIES) == FREE, "the lock to end")


class Impatient(SecuredDevice):
    @contextmanager
    def client(self):
        with super().client() as client:
            client.aio_obj.session_timeout = 3000
            yield client


@pytest.mark.parametrize("end", ["close", "close and keep subscriptions", "timeout"])
def test_a_lock_ends_with_its_session(secured, opcua, end):
    locked = Watch(opcua, LOCKED)
    if end == "timeout":
        secured = Impatient(secured.device).admit()
    with secured.session(ANNA) as anna:
        assert call(anna, INIT, "") == 0
        # This keeps the session's object alive in the server, and the lock from running out.
        Watch(anna, TAG)
        locked.wait_for_value(True)
        if end == "timeout":
            anna.tloop.loop.call_soon_threadsafe(anna.aio_obj.disconnect_socket)
        else:
            anna.tloop.post(anna.aio_obj.uaclient.close_session(end == "close"))
            assert values(opcua, LOCKED) == [False]
    locked.wait_for_value(False)
    assert values(opcua, *PROPERTIES) == FREE


def test_a_wrong_call_changes_nothing_and_each_is_logged(secured, anna, opcua):
    assert call(anna, INIT, 1) == "BadInvalidArgument BadTypeMismatch"
    assert call(anna, INIT, "setup", method=INIT_OF_TYPE) == 0
    assert call(anna, SET_TAG, "ä" * 128, method=SET_TAG_OF_TYPE) == "Good"
    for arguments, expected in [
        ([], "BadArgumentsMissing"),
        (["A", "B"], "BadTooManyArguments"),
        ([1], "BadInvalidArgument BadTypeMismatch"),
        ([None], "BadInvalidArgument BadTypeMismatch"),
        ([["A\nforged"]], "BadInvalidArgument BadTypeMismatch"),
        ([ua.LocalizedText("A\nforged")], "BadInvalidArgument BadTypeMismatch"),
        (["ä" * 129], "BadInvalidArgument BadOutOfRange"),
        (["ä" * 9999], "BadInvalidArgument BadOutOfRange"),
        (['"\nforged\x1b'], "BadInvalidArgument BadOutOfRange"),
    ]:
        assert call(anna, SET_TAG, *arguments) == expected
    assert call(anna, EXIT, 1) == "BadTooManyArguments"
    assert call(anna, EXIT, on=node_id(ENCODER)) == "BadMethodInvalid"
    assert call(anna, TAG) == "BadMethodInvalid"
    assert call(anna, INIT, "", on=ua.NodeId(6388, 2), method=INIT_OF_TYPE) == "BadMethodInvalid"
    assert call(anna, "9\nforged/Method") == "BadNodeIdUnknown"
    assert values(anna, LOCKED, TAG) == [True, "ä" * 128]
    subscription = Watch(opcua, TAG).subscription.aio_obj.subscription_id
    own = ua.Variant(subscription, ua.VariantType.UInt32)
    opcua.nodes.server.call_method(ua.NodeId(ID.Server_ResendData), own)

    log, lines = secured.device.log, secured.device.logged("call of .*", 18)
    assert len(lines) == 18 and max(map(len, lines)) < 500
    assert not re.search("^forged|\x1b", log, re.MULTILINE)
    assert f'"ns=2;i=6393" on "ns=6;s=pnrt-demo/{LOCK}" by "anna"' in lines[1]
    assert lines[1].endswith('with ["setup"]: Good [Int32(0)]')
    assert lines[11].endswith(r'with ["\"\nforged\u{1b}"]: BadInvalidArgument')
    assert lines[17].endswith(f"by anonymous with [UInt32({subscription})]: Good []")


def test_lock_and_tag_survive_another_telegram_and_the_tag_a_crash(secured, plc):
    with secured.session(ANNA) as anna:
        tag = Watch(anna, TAG)
        assert [call(anna, INIT, ""), call(anna, SET_TAG, "Band 3")] == [0, "Good"]
        tag.wait_for_value("Band 3")
        exchange(anna, plc, submodules={(1, 2): 84})
        assert values(anna, f"{ENCODER}/NIST_B", LOCKED, TAG) == [60, True, "Band 3"]
        plc.release()
        assert call(anna, SET_TAG, "Förderband") == "Good"
    secured.device.stop(signal.SIGKILL)
    secured.device.start()
    with secured.session(ANNA) as anna:
        assert values(anna, LOCKED, TAG) == [False, "Förderband"]


def test_a_tag_is_on_the_disk_before_it_counts(device, anna):
    assert call(anna, INIT, "") == 0
    label = values(anna, TAG)
    with database(device) as db:
        db.execute("BEGIN IMMEDIATE")
        waiting = send(anna, SET_TAG, "A")
        # The server goes on while the call waits for the database.
        assert [values(anna, TAG) for _ in range(5)] == [label] * 5 and not waiting.done()
        db.execute("ROLLBACK")
        assert waiting.result(TIMEOUT)[0].StatusCode.is_good()
        stored = "SELECT key, value FROM settings WHERE section = 'tags'"
        assert db.execute(stored).fetchall() == [(ENCODER, b"A")]

        db.execute("CREATE TRIGGER f BEFORE INSERT ON settings BEGIN SELECT RAISE(FAIL, 'f'); END")
        assert call(anna, SET_TAG, "B") == "BadUnexpectedError"
        assert values(anna, TAG) == ["A"] and db.execute(stored).fetchall() == [(ENCODER, b"A")]


def test_a_damaged_tag_is_refused_at_the_start(device):
    device.stop()
    with database(device) as db:
        db.execute("INSERT INTO settings VALUES ('tags', ?, x'FF')", [ENCODER])
    result = pnrt(*device.command[1:])
    assert result.returncode == 1 and f'the tag of "{ENCODER}" is no text' in result.stderr
