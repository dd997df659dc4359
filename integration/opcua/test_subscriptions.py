"""What subscriptions deliver to asyncua: statuses, every cycle, overflows, filters and ranges."""

import ctypes
import os
import socket
import struct
import time
from itertools import pairwise
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.sync import Client

from opcua.test_opcua import CODES, IMAGE, STEPS, XIST1, exchange, node_id, read, values
from support.network import TIMEOUT, until
from support.processes import hanging
from support.product import DEMO

INFO, OVERFLOW = 0x400, 0x480
RING = 2048
LAMPS = "3/1/Telegram/Output/IoTelegramImage"
VOLTS = "5/1/Channels/AO_1/SignalValue"
libc = ctypes.CDLL(None, use_errno=True)


class Item:
    """One monitored item in a subscription of its own. Without wishes, asyncua's default one."""

    def __init__(self, client, path, publishing=100, index_range=None, **wishes):
        self.seen, self.client = [], client
        self.subscription = client.create_subscription(publishing, self)
        if not wishes and not index_range:
            self.subscription.subscribe_data_change(client.get_node(node_id(path)))
            return
        target = ua.ReadValueId(node_id(path), ua.AttributeIds.Value, index_range)
        wishes = ua.MonitoringParameters(ClientHandle=1, **{"DiscardOldest": True} | wishes)
        request = ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, wishes)
        [result] = self.subscription.create_monitored_items([request])
        if isinstance(result, ua.StatusCode):
            result.check()

    def datachange_notification(self, node, value, data):
        self.seen.append(data.monitored_item.Value)

    @property
    def statuses(self):
        return [value.StatusCode.value for value in self.seen]

    @property
    def values(self):
        return [value.Value.Value for value in self.seen]

    def wait_for(self, count):
        until(lambda: len(self.seen) >= count, f"{count} notifications")
        return self.seen[:count]

    def wait_for_more(self, count):
        return self.wait_for(len(self.seen) + count)

    def publish(self, enabled):
        self.client.tloop.post(self.subscription.aio_obj.set_publishing_mode(enabled))


class Ignore:
    def datachange_notification(self, node, value, data):
        pass


def deadband(kind, value):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, value)


def seconds(earlier, later):
    return (later.SourceTimestamp - earlier.SourceTimestamp).total_seconds()


def missing(samples, cycle):
    """For each sample but the first, the cycles between it and the one before."""
    return [round(seconds(*pair) / cycle) - 1 for pair in pairwise(samples)]


def skipped(client):
    """The cycles that did not take place, because the machine stalled."""
    return values(client, "CycleStatistics/FramesSkipped")[0]


def assert_times_are_of_the_cycles(samples):
    """The shaft turns once a second, so a position tells the time of its cycle."""
    for earlier, later in pairwise(samples):
        steps = later.Value.Value - earlier.Value.Value
        assert steps == pytest.approx(seconds(earlier, later) * STEPS, abs=2)


def let_cycles_pass(plc, count, cycle):
    """Counts at the PLC, so it needs no answer from the server."""
    start = plc.cyclic.stats.frames_received
    # A PLC that lags also counts the frames that were already waiting in its socket.
    time.sleep(count * cycle)
    until(lambda: plc.cyclic.stats.frames_received >= start + count, f"{count} cycles")


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def test_default_settings_show_a_lost_controller_and_its_return(opcua, plc):
    moving, steady = Item(opcua, XIST1), Item(opcua, "1/2/Telegram/Input/ProviderStatus")
    ranged = Item(opcua, IMAGE, index_range="4:7")

    def expect(status):
        until(lambda: all(item.statuses[-1:] == [status] for item in (moving, steady, ranged)))

    expect(CODES.BadNoCommunication)
    for _ in range(2):
        plc.connect(watchdog=100)
        expect(CODES.Good)
        moving.wait_for_more(5)
        plc.fall_silent()
        expect(CODES.BadNoCommunication)
    plc.device.logged("no valid cyclic frame came within the watchdog time", 2)
    # Two samples fall into each message, and yet a queue of one never overflows.
    assert {status & 0xFFFF for status in moving.statuses + ranged.statuses} == {0}
    assert moving.seen[-1].StatusCode.name == "BadNoCommunication"


def test_the_first_sample_after_the_watchdog_is_bad(opcua, plc):
    exchange(opcua, plc, watchdog=100)
    cycles, slow = (Item(opcua, XIST1, SamplingInterval=ms, QueueSize=1000) for ms in (0, 100))
    slow.wait_for(2)
    cycles.wait_for(2)
    plc.fall_silent()
    until(lambda: cycles.statuses[-1:] == slow.statuses[-1:] == [CODES.BadNoCommunication])
    assert seconds(slow.seen[-2], cycles.seen[-1]) > 0
    assert set(slow.statuses[:-1]) == {CODES.Good}


def test_default_settings_give_the_cycles_time_and_the_last_of_two_changes(opcua, plc):
    exchange(opcua, plc)
    position, lamps = Item(opcua, XIST1), Item(opcua, LAMPS)
    for first in range(1, 12, 2):
        for output in (bytes([first]), bytes([first + 1])):
            plc.set_output(3, 1, output)
            until(lambda output=output: values(opcua, LAMPS) == [output])
        until(lambda output=output: lamps.values[-1:] == [output])
    assert_times_are_of_the_cycles(position.wait_for(8))
    assert set(lamps.statuses) == {CODES.Good}


def test_a_queue_of_one_is_published_with_a_recent_value(opcua, plc):
    exchange(opcua, plc)
    item = Item(opcua, XIST1, publishing=500, SamplingInterval=0, QueueSize=1)
    ages = []
    for count in range(2, 6):
        ages.append(seconds(item.wait_for(count)[-1], *read(opcua, XIST1)))
    # The first sample after a message would be a whole publishing interval old in the next.
    assert min(ages) < 0.25
    assert set(item.statuses) == {CODES.Good}


def test_every_cycle_arrives_even_if_the_server_is_held_up(device, opcua, plc):
    exchange(opcua, plc, reduction=2, watchdog=960)
    before = skipped(opcua)
    items = [Item(opcua, XIST1, SamplingInterval=ms, QueueSize=5000) for ms in (0, 2)]
    items[-1].wait_for(50)
    with hanging(device.process, "pnrt-opcua"):
        let_cycles_pass(plc, 300, 0.002)
    for item in items:
        samples = item.wait_for(700)
        assert min(missing(samples, 0.002)) == 0
        assert sum(missing(samples, 0.002)) <= skipped(opcua) - before
        assert_times_are_of_the_cycles(samples)
        assert set(item.statuses) == {CODES.Good}


def test_cycles_that_the_ring_has_lost_are_an_overflow(device, plc):
    with Client(device.url, timeout=TIMEOUT, watchdog_intervall=TIMEOUT) as client:
        exchange(client, plc, reduction=1, watchdog=1900)
        item = Item(client, XIST1, SamplingInterval=0, QueueSize=10_000)
        single = Item(client, XIST1, SamplingInterval=0, QueueSize=1)
        item.wait_for(50)
        with hanging(device.process, "pnrt-opcua"):
            let_cycles_pass(plc, RING + 300, 0.001)
        item.wait_for_more(RING + 300)
        single.wait_for_more(2)
    assert set(item.statuses) == {CODES.Good, OVERFLOW}
    gaps = zip(missing(item.seen, 0.001), item.statuses[1:], strict=True)
    # If it was held up within a round, that round has lost a few cycles of its own.
    *few, many = (gap for gap, status in gaps if status)
    assert many > 100 and len(few) <= 1 and all(few)
    assert set(single.statuses) == {CODES.Good}


def test_more_samples_than_the_server_can_catch_up_on_are_an_overflow(device, opcua, plc):
    exchange(opcua, plc, reduction=2, watchdog=960)
    item = Item(opcua, XIST1, SamplingInterval=0, QueueSize=10_000)
    # They share the 100,000 samples of a round, which leaves less than 250 for each.
    steady = [opcua.get_node(node_id("1/2/Telegram/Input/Length"))] * 400
    opcua.create_subscription(100, Ignore()).subscribe_data_change(
        steady, queuesize=2, sampling_interval=0
    )
    with hanging(device.process, "pnrt-opcua"):
        let_cycles_pass(plc, 400, 0.002)
    until(lambda: OVERFLOW in item.statuses)
    assert missing(item.seen, 0.002)[item.statuses.index(OVERFLOW) - 1] > 0


@pytest.mark.parametrize("discard_oldest", [True, False])
def test_a_full_queue_sets_a_well_formed_overflow_bit(opcua, plc, discard_oldest):
    exchange(opcua, plc)
    wishes = {"SamplingInterval": 0, "QueueSize": 50, "DiscardOldest": discard_oldest}
    item = Item(opcua, XIST1, publishing=20, **wishes)
    item.wait_for(5)
    item.publish(False)
    let_cycles_pass(plc, 100, 0.008)
    item.publish(True)
    until(lambda: OVERFLOW in item.statuses and item.statuses[-1] == CODES.Good)
    assert set(item.statuses) <= {CODES.Good, INFO, OVERFLOW}
    assert max(missing(item.seen, 0.008)) > 25


def test_deadbands(opcua, plc):
    exchange(opcua, plc)
    # The range is -10 to 10 V.
    absolute, percent = (
        Item(opcua, VOLTS, publishing=20, SamplingInterval=0, QueueSize=10, Filter=band)
        for band in (deadband(ua.DeadbandType.Absolute, 1.5), deadband(ua.DeadbandType.Percent, 12))
    )
    for volts in (1, 2, 3, 4, 5, 6, 10):
        plc.set_output(5, 1, struct.pack(">2h", round(volts * 2764.8), 0))
        until(lambda volts=volts: round(*values(opcua, VOLTS)) == volts)
    for item, expected in ((absolute, [0, 2, 4, 6, 10]), (percent, [0, 3, 6, 10])):
        until(lambda item=item: item.seen and round(item.values[-1]) == 10)
        assert [round(value) for value in item.values] == expected
    plc.release()
    until(lambda: absolute.statuses[-1] == percent.statuses[-1] == CODES.UncertainSubstituteValue)
    with pytest.raises(ua.uaerrors.BadDeadbandFilterInvalid):
        Item(opcua, XIST1, Filter=deadband(ua.DeadbandType.Percent, 1))


def test_a_deadband_holds_with_more_samples_than_the_queue_takes(opcua, plc):
    exchange(opcua, plc)
    band = deadband(ua.DeadbandType.Absolute, STEPS / 4)
    items = [Item(opcua, XIST1, SamplingInterval=0, QueueSize=size, Filter=band) for size in (1, 3)]
    # A change of the InfoType passes the filter, but ceases once the filter has been noticed.
    for item, allowed in zip(items, (0, 3), strict=True):
        item.wait_for(8)
        assert sum(b - a <= STEPS / 4 for a, b in pairwise(item.values)) <= allowed
        assert set(item.statuses) <= {CODES.Good, INFO, OVERFLOW}


def test_the_timestamp_trigger_reports_every_cycle_of_a_steady_value(opcua, plc):
    exchange(opcua, plc)
    trigger = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
    before = skipped(opcua)
    item = Item(opcua, LAMPS, SamplingInterval=0, QueueSize=1000, Filter=trigger)
    assert sum(missing(item.wait_for(50)[1:], 0.008)) <= skipped(opcua) - before


def test_an_index_range_is_monitored_alone(opcua, plc):
    exchange(opcua, plc)
    path = "5/1/Telegram/Output/IoTelegramImage"
    second, beyond = (Item(opcua, path, index_range=r, QueueSize=10) for r in ("2:3", "9"))
    array = Item(opcua, "4/1/Channels/NumberOfChannels", index_range="1:2")
    for output in (b"\1\1\0\0", b"\2\2\0\7"):
        plc.set_output(5, 1, output)
        until(lambda output=output: values(opcua, path) == [output])
    second.wait_for(2)
    assert second.values == [b"\0\0", b"\0\7"]
    assert beyond.wait_for(1)[0].StatusCode.value == CODES.BadIndexRangeNoData
    assert array.wait_for(1)[0].Value.Value == [0, 4]


def test_an_index_range_that_cuts_a_character_has_no_data(start):
    device, tag = start(DEMO.replace('"Shaft"', '"Säge"')), "1/2/Encoder/ApplicationTag"
    with Client(device.url, timeout=TIMEOUT) as client:
        ranges = ("0:2", "0:1", "2")
        nodes = [ua.ReadValueId(node_id(tag), ua.AttributeIds.Value, r) for r in ranges]
        results = client.nodes.root.read_params(ua.ReadParameters(NodesToRead=nodes))
        monitored = [Item(client, tag, index_range=r).wait_for(1)[0] for r in ranges]
    for whole, *cut in (results, monitored):
        assert whole.Value.Value == "Sä"
        assert {value.StatusCode.value for value in cut} == {CODES.BadIndexRangeNoData}


def test_an_unknown_node_of_any_namespace_is_refused(opcua):
    subscription = opcua.create_subscription(100, None)
    for namespace in (0, 4, 6, 99):
        with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
            subscription.subscribe_data_change(opcua.get_node(ua.NodeId(987_654, namespace)))


def test_the_servers_end_of_a_connection_has_tcp_nodelay(device, opcua):
    pid, pidfd_getfd, found = device.process.pid, 438, []
    process = os.pidfd_open(pid)
    for entry in Path(f"/proc/{pid}/fd").iterdir():
        if entry.is_socket():
            copy = checked(libc.syscall(pidfd_getfd, process, int(entry.name), 0))
            with socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0, copy) as sock:
                is_tcp = sock.getsockopt(socket.SOL_SOCKET, socket.SO_PROTOCOL) == socket.SOL_TCP
                if is_tcp and not sock.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
                    found.append(sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY))
    os.close(process)
    # The client's connection, and both ends of the relay's.
    assert found == [1, 1, 1]
