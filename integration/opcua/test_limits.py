"""What the OPC UA server says it can take, and what it answers beyond that."""

import asyncio
import socket
import struct
from contextlib import AsyncExitStack, ExitStack
from select import select

import pytest
from asyncua import Client, ua
from asyncua.ua import uaerrors

from support.configurations import beyond_loopback
from support.network import DEVICE_IP, PLC_IP, TIMEOUT
from support.opc_tcp import hello, refusal
from support.processes import megabytes
from support.product import DEMO

CHANNEL = ua.NodeId("pnrt-demo/4/1/Channels/AI_1/RioChannelNumber", 6)
VALUE = ua.ReadValueId(NodeId=CHANNEL, AttributeId=ua.AttributeIds.Value)
SMALL = """[opcua]
max_sessions = 2
max_subscriptions_per_session = 3
max_items_per_subscription = 4
max_queue_size = 5
max_message_kb = 64
"""


def connect(device):
    return Client(device.url, timeout=TIMEOUT, watchdog_intervall=1000)


async def capability(client, name):
    return await client.get_node(
        getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}")
    ).read_value()


async def subscribe(client, on_publish=lambda result: None):
    wishes = ua.CreateSubscriptionParameters(100, 10_000, 100, 0, True)
    return (await client.uaclient.create_subscription(wishes, on_publish)).SubscriptionId


async def monitor(client, subscription, count, queue=1):
    wishes = ua.MonitoringParameters(SamplingInterval=10_000, QueueSize=queue)
    item = ua.MonitoredItemCreateRequest(VALUE, ua.MonitoringMode.Reporting, wishes)
    request = ua.CreateMonitoredItemsParameters(subscription, ItemsToCreate=[item] * count)
    return await client.uaclient.create_monitored_items(request)


async def read(client, count, value=VALUE):
    return await client.uaclient.read(ua.ReadParameters(NodesToRead=[value] * count))


def test_configured_limits_are_announced_and_kept(start):
    device = start(DEMO.replace("[opcua]", SMALL))

    async def check():
        async with connect(device) as client, connect(device):
            names = "Sessions SubscriptionsPerSession MonitoredItemsPerSubscription"
            names = [*names.split(), "MonitoredItemsQueueSize"]
            assert [await capability(client, f"Max{name}") for name in names] == [2, 3, 4, 5]
            with pytest.raises(uaerrors.BadTooManySessions):
                await connect(device).connect()
            first, *_ = [await subscribe(client) for _ in range(3)]
            with pytest.raises(uaerrors.BadTooManySubscriptions):
                await subscribe(client)
            items = await monitor(client, first, 4, queue=6)
            assert [item.RevisedQueueSize for item in items] == [5] * 4
            with pytest.raises(uaerrors.BadTooManyMonitoredItems):
                await monitor(client, first, 1)
            namespaces = ua.ReadValueId(ua.NodeId(2255), ua.AttributeIds.Value)
            with pytest.raises(uaerrors.BadResponseTooLarge):
                await read(client, 1000, namespaces)
            assert (await read(client, 1))[0].StatusCode.is_good()

    asyncio.run(check())


def test_what_comes_over_the_network_is_bounded_before_any_login(start, link):
    device = start(beyond_loopback().replace("[opcua]", SMALL))

    def dial():
        with link.far.entered():
            return socket.create_connection((DEVICE_IP, 4840), TIMEOUT)

    def answer(data):
        with dial() as sock:
            hello(sock)
            sock.sendall(data)
            return refusal(sock.recv(1000))

    assert answer(b"MSGF" + struct.pack("<I", 1 << 30)) == "BadTcpMessageTooLarge"
    part = b"MSGC" + struct.pack("<5I", 40_000, 0, 0, 1, 1).ljust(39_996, b"\0")
    assert answer(part * 2) == "BadRequestTooLarge"
    device.logged(f"closed the OPC UA connection from {PLC_IP}", 2)

    with ExitStack() as stack:
        sockets = []
        for _ in range(5):
            sockets.append(stack.enter_context(dial()))
            hello(sockets[-1])
        # There are four places, and the one that was silent for longest has given way.
        assert sockets[0].recv(1) == b"" and select(sockets[1:], [], [], 0)[0] == []


def test_the_defaults_take_50_sessions_and_50_000_items(device):
    async def check():
        arrived, complete = [], asyncio.Event()

        def count(result):
            for change in result.NotificationMessage.NotificationData or []:
                arrived.extend(change.MonitoredItems)
            if len(arrived) == 50_000:
                complete.set()

        async with AsyncExitStack() as stack:
            *_, client = [await stack.enter_async_context(connect(device)) for _ in range(50)]
            most = await capability(client, "OperationLimits_MaxMonitoredItemsPerCall")
            subscription = await subscribe(client, count)
            for _ in range(50_000 // most):
                await monitor(client, subscription, most)
            await asyncio.wait_for(complete.wait(), TIMEOUT)
            with pytest.raises(uaerrors.BadTooManyOperations):
                await monitor(client, subscription, most + 1)

            most = await capability(client, "OperationLimits_MaxNodesPerRead")
            assert len(await read(client, most)) == most
            with pytest.raises(uaerrors.BadTooManyOperations):
                await read(client, most + 1)

    asyncio.run(check())


@pytest.mark.trial("peers", quick=False)
def test_all_sessions_together_have_a_limit_of_items(device):
    async def check():
        async with connect(device) as client, connect(device) as other:
            most = await capability(client, "MaxMonitoredItems")
            for _ in range(most // 10_000):
                last = await subscribe(client)
                items = await monitor(client, last, 10_000)
                assert items[-1].StatusCode.is_good()
            subscription = await subscribe(other)
            [refused] = await monitor(other, subscription, 1)
            assert refused.StatusCode.name == "BadTooManyMonitoredItems"
            print(f"\n{most} items take {megabytes(device.process):.0f} MB")
            await client.uaclient.delete_subscriptions([last])
            [taken] = await monitor(other, subscription, 1)
            assert taken.StatusCode.is_good()

    asyncio.run(check())


def test_no_capability_is_null(opcua):
    folders = (
        ua.ObjectIds.Server_ServerCapabilities,
        ua.ObjectIds.Server_ServerCapabilities_OperationLimits,
    )
    variables = [node for folder in folders for node in opcua.get_node(folder).get_properties()]
    assert len(variables) > 20
    assert [node.read_browse_name().Name for node in variables if node.read_value() is None] == []


def test_profiles_and_the_capabilities_that_the_library_cannot_be_told(opcua):
    capabilities = opcua.get_node(ua.ObjectIds.Server_ServerCapabilities)
    profiles = capabilities.get_child("ServerProfileArray").read_value()
    [endpoint, *_] = opcua.get_endpoints()
    assert endpoint.TransportProfileUri in profiles
    assert "http://opcfoundation.org/UA-Profile/PNRIO/Server/FullGroupedChannels" in profiles
    assert not [uri for uri in profiles if "Durable" in uri or "Auditing" in uri]
    rate = capabilities.get_child("MinSupportedSampleRate").read_data_value()
    assert rate.Value == ua.Variant(0.0, ua.VariantType.Double)
    # The Nano profile asks for this service.
    assert opcua.register_nodes([capabilities])[0].get_child("MaxSessions").read_value() == 100
