"""Subscriptions whose values nobody fetches."""

import itertools
import re

import pytest
from asyncua import ua
from asyncua.sync import Client

from opcua.test_opcua import ask, node_id
from opcua.test_security import ANNA, with_operator
from opcua.test_subscriptions import OVERFLOW, Item
from support.network import TIMEOUT, until
from support.processes import megabytes, with_loopback

TELEGRAM, LENGTH = "9/1/Telegram/Input/IoTelegramImage", 1400
EVERY_CYCLE = {"SamplingInterval": 0, "QueueSize": 10_000}
WARNING = r"an OPC UA subscription has (\d+) MiB of values waiting"


@pytest.fixture
def device(start):
    return start(with_loopback('[device]\nname = "pnrt-demo"\n', LENGTH), "--log-repeats")


def hoard(client, subscription, count):
    """Adds items that sample, and never report."""
    target = ua.ReadValueId(node_id(TELEGRAM), ua.AttributeIds.Value)
    wishes = ua.MonitoringParameters(**EVERY_CYCLE)
    items = [ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Sampling, wishes)] * count
    request = ua.CreateMonitoredItemsParameters(subscription, ItemsToCreate=items)
    assert all(it.StatusCode.is_good() for it in ask(client, "create_monitored_items", request))


def test_they_are_bounded_in_any_session_and_leave_room_for_others(device, plc):
    secured = with_operator(device)
    # At a faster cycle, a debug build on a busy machine cannot sample them all, and says so.
    plc.connect(reduction=16, watchdog=120)
    with secured.session(ANNA) as anna, secured.session(ANNA) as heir:
        reader, unread = (Item(it, TELEGRAM, 10, **EVERY_CYCLE) for it in (heir, anna))
        reader.wait_for(1), unread.wait_for(1)
        unread.publish(False)
        number = unread.subscription.aio_obj.subscription_id
        hoard(anna, number, 400)
        callbacks = [it.aio_obj.uaclient.session._subscription_callbacks for it in (heir, anna)]
        callbacks[0][number] = callbacks[1][number]
        request = ua.TransferSubscriptionsParameters([number], False)
        ask(heir, "transfer_subscriptions", request)[0].StatusCode.check()

        before, sent = megabytes(device.process), [bytes([n]) * LENGTH for n in range(1, 256)]
        for data in sent:
            plc.set_output(9, 1, data)
            until(lambda data=data: reader.values[-1] == data, "the reader's value")
        # They would take 157 MB.
        assert megabytes(device.process) - before < 100
        device.logged(WARNING)
        assert reader.values[-255:] == sent and not any(reader.statuses)

        ask(heir, "set_publishing_mode", ua.SetPublishingModeParameters(True, [number]))
        until(lambda: unread.values[-1] == sent[-1], "the latest value")
        assert unread.statuses[-1] == OVERFLOW and 50 < len(unread.values) < 200


def test_one_that_has_timed_out_gives_its_room_back(device, plc):
    plc.connect(reduction=16, watchdog=120)
    numbers = itertools.count()

    def has_warned(count):
        plc.set_output(9, 1, bytes([next(numbers) % 256]) * LENGTH)
        return re.findall(WARNING, device.log)[count:]

    def room(is_abandoned):
        """The MiB that a new subscription can fill."""
        with Client(device.url, timeout=TIMEOUT, watchdog_intervall=TIMEOUT) as client:
            wishes, count = ua.CreateSubscriptionParameters(100, 40, 5), len(has_warned(0))
            creating = client.aio_obj.uaclient.create_subscription(wishes, lambda _: None)
            hoard(client, client.tloop.post(creating).SubscriptionId, 1000)
            [found] = until(lambda: has_warned(count), "the warning")
            ask(client, "close_session", not is_abandoned)
        return int(found)

    assert room(is_abandoned=True) == 64
    until(lambda: room(is_abandoned=False) == 64, "the room")
