"""Peers of OPC UA, HTTP and MQTT that stall, never read, or come by the hundred."""

import base64
import http.client
import json
import socket
import time
from contextlib import ExitStack, suppress

import pytest
from asyncua import ua

from monitor.test_mqtt import MQTT
from opcua.test_methods import INIT, SET_TAG, call
from opcua.test_security import ANNA, PASSWORD, SecuredDevice
from support.configurations import beyond_loopback
from support.monitoring import get
from support.network import DEVICE_IP, TIMEOUT
from support.opc_tcp import Channel, refusal
from support.processes import descriptors, echoes, megabytes, with_loopback
from support.product import DEMO

LOGIN = "Basic " + base64.b64encode(f"anna:{PASSWORD}".encode()).decode()
WEB = '"0.0.0.0:8892"\nallow_unencrypted = true #'
# Fewer than a crowd takes, until pnrt raises its limit.
FEW_FILES = ["prlimit", "--nofile=128:"]


def never_read(sock, send, most):
    """Sends until nothing more is taken."""
    sock.settimeout(0.5)
    with suppress(OSError):
        for _ in range(most):
            send()


def crowd(dial, stack, count, requests):
    """Connections to both servers that do all that they can to be in the way."""

    def connect(port):
        return stack.enter_context(dial(port))

    for number in range(count):
        connect(4840).sendall([b"", b"HELF", b"HELF\xff\0\0\0"][number % 3])
        connect(8892).sendall([b"", b"GET / HT", b"GET / HTTP/1.1\r\nHost: l"][number % 3])
    for _ in range(count // 10):
        Channel(connect(4840))
    channel, endpoints = Channel(connect(4840)), ua.GetEndpointsRequest()
    endpoints.Parameters.EndpointUrl = "opc.tcp://127.0.0.1:4840"
    channel.send(endpoints)
    assert len(channel.receive()) > 5000
    never_read(channel.sock, lambda: channel.send(endpoints), requests)
    page, request = connect(8892), b"GET /page/style.css HTTP/1.1\r\nHost: localhost\r\n\r\n"
    never_read(page, lambda: page.sendall(request), requests)


def lateness(before, after):
    """Of the cycles between two looks at a station's timing."""
    old, new = (dict(it["lateness"]["buckets"]) for it in (before, after))
    times = [bound for bound, count in new.items() for _ in range(count - old.get(bound, 0))]
    skipped = after["frames_skipped"] - before["frames_skipped"]
    median, p99 = (times[len(times) * percent // 100] for percent in (50, 99))
    return f"{len(times)} cycles, {skipped} skipped; late by up to {median} µs, p99 {p99} µs"


@pytest.mark.trial("peers")
@pytest.mark.parametrize("where", ["loopback", "network"])
def test_a_crowd_neither_stops_the_cycle_nor_shuts_out_an_operator(
    link, start, plc_for, size, where
):
    far = link.far if where == "network" else None
    host = DEVICE_IP if far else "127.0.0.1"
    config = beyond_loopback().replace('"127.0.0.1:8892"', WEB) if far else DEMO

    def dial(port):
        with far.entered() if far else ExitStack():
            return socket.create_connection((host, port), TIMEOUT)

    def browser():
        connection = http.client.HTTPConnection(host, 8892)
        connection.sock, connection.auto_open = dial(8892), False
        return connection

    def station():
        return json.loads(get("/status.json", browser(), Authorization=LOGIN).text)["stations"][0]

    with ExitStack() as stack:
        broker = stack.enter_context(socket.create_server(("127.0.0.1", 1883)))
        broker.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        device = start(with_loopback(config) + MQTT + "queue_kb = 64\n", prefix=FEW_FILES)
        # It accepts the connection, and never reads.
        stack.enter_context(broker.accept()[0]).sendall(b"\x20\x02\0\0")
        plc, secured = plc_for(device), SecuredDevice(device, far).admit()
        secured.admin("user", "add", "anna", "--role", "operator")
        plc.connect()
        anna, page = stack.enter_context(secured.session(ANNA)), browser()
        assert call(anna, INIT, "") == 0
        memory, files, first = megabytes(device.process), descriptors(device.process), station()
        time.sleep(size(0, 15))
        calm, end = station(), time.monotonic() + size(0, 15)
        assert get("/metrics", page, Authorization=LOGIN).status == 200

        while True:
            with ExitStack() as strangers:
                crowd(dial, strangers, size(220, 400), size(10_000, 50_000))
                assert call(anna, SET_TAG, "still here") == "Good"
                if far:  # only there does the page know its users
                    assert get("/metrics", page, Authorization=LOGIN).status == 200
                with secured.session(ANNA) as newcomer:
                    assert newcomer.nodes.server_state.read_value() == 0
                assert get("/metrics", browser(), Authorization=LOGIN).status == 200
                echoes(plc, 9)
                grown = megabytes(device.process) - memory, descriptors(device.process) - files
                assert grown[0] < 40 and grown[1] < 3 * 200 + 64 + 10
            if time.monotonic() > end:
                break
        last = station()
    assert last["abort_count"] == 0
    device.logged("closes idle ones for new ones", 2)
    if size(False, True):
        print(f"\ncalm: {lateness(first['timing'], calm['timing'])}")
        print(f"crowd: {lateness(calm['timing'], last['timing'])}")
        print(f"{grown[0]:.0f} MB and {grown[1]} descriptors more")


def test_a_channel_for_discovery_cannot_take_a_session(link, start):
    start(beyond_loopback())
    with link.far.entered(), socket.create_connection((DEVICE_IP, 4840), TIMEOUT) as sock:
        channel, request = Channel(sock), ua.CreateSessionRequest()
        request.Parameters.EndpointUrl = f"opc.tcp://{DEVICE_IP}:4840"
        channel.send(request)
        assert refusal(channel.receive()) == "BadSecurityPolicyRejected"


def test_a_channel_without_a_session_takes_no_large_request(device):
    with socket.create_connection(("127.0.0.1", 4840), TIMEOUT) as sock:
        channel, request = Channel(sock), ua.GetEndpointsRequest()
        request.Parameters.EndpointUrl = "a" * 60_000
        for _ in range(3):
            channel.send(request, b"MSGC")
        assert refusal(channel.receive()) == "BadRequestTooLarge"
