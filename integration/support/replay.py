"""Plays the part of captured controllers at the far end of the link."""

import itertools
import socket
import struct
import time
import uuid

from support.captures import (
    CONTROLLER_INTERFACE,
    DEVICE_INTERFACE,
    NDR_HEADER,
    PING,
    PROFINET,
    RELEASE,
    REQUEST,
    RESPONSE,
    RPC_HEADER,
    Datagram,
    Frame,
)
from support.dissect import IDENTIFY, dcp_header
from support.network import DEVICE_MAC, PLC_IP, TIMEOUT, until

RPC_PORT = 34964
MAC = bytes.fromhex(DEVICE_MAC.replace(":", ""))
MOST_STRAY_DATAGRAMS = 100


class Player:
    def __init__(self, link, wire):
        self.far, self.wire = link.far, wire
        self.ethernet = link.far.packet_socket(0)
        self.addresses, self.sockets, self.announcements = {PLC_IP}, {}, {}
        self.xids = itertools.count(0xFFFF0000)

    def close(self):
        for sock in self.ethernet, *self.sockets.values():
            sock.close()

    def socket(self, address, port):
        if address not in self.addresses:
            self.addresses.add(address)
            self.far.run("ip", "address", "add", f"{address}/24", "dev", "plc0")
        if (address, port) not in self.sockets:
            with self.far.entered():
                sock = self.sockets[address, port] = socket.socket(type=socket.SOCK_DGRAM)
            sock.bind((address, port))
            sock.settimeout(TIMEOUT)
        return self.sockets[address, port]

    def receive(self, at, is_it):
        for _ in range(MOST_STRAY_DATAGRAMS):
            raw, source = self.socket(*at).recvfrom(2048)
            if is_it(datagram := Datagram(0, source, at, raw)):
                return datagram
        raise AssertionError("the device sends all but the awaited datagram")

    def call(self, request):
        """Sends a datagram as it is, and returns the answer."""
        self.socket(request.source[0], RPC_PORT)  # ApplicationReady will come here
        self.socket(*request.source).sendto(request.raw, (request.destination[0], RPC_PORT))
        return self.receive(request.source, lambda answer: answer.call == request.call)

    def play(self, datagram):
        """Takes one step of a capture. Returns what our device says in it, if anything."""
        if datagram.interface == DEVICE_INTERFACE and datagram.type in (REQUEST, PING):
            return self.call(datagram)
        if (datagram.interface, datagram.type) == (CONTROLLER_INTERFACE, REQUEST):
            return self.application_ready(datagram.destination[0])
        if (datagram.interface, datagram.type) == (CONTROLLER_INTERFACE, RESPONSE):
            ours = list(self.announcements.values())[-1]
            self.socket(*datagram.source).sendto(datagram.in_call(*ours.call).raw, ours.source)
        return None

    def application_ready(self, controller):
        """The device's next call, not counting repetitions."""
        ours = self.receive((controller, RPC_PORT), lambda one: one.call not in self.announcements)
        self.announcements[ours.call] = ours
        return ours

    def release(self, connect):
        """Ends the connection that `connect` has opened."""
        ar_and_session = connect.arguments[8:26]
        block = struct.pack(">HHBBxx18sxxHxx", 0x0114, 28, 1, 0, ar_and_session, 4)
        sizes = len(block), len(block), len(block), 0, len(block)
        request = connect.in_call(uuid.uuid4(), 0)
        request = request.patched(68, struct.pack(connect.order + "H", RELEASE))
        request = request.patched(74, struct.pack(connect.order + "H", NDR_HEADER + len(block)))
        raw = request.raw[:RPC_HEADER] + struct.pack(connect.order + "5I", *sizes) + block
        return self.call(Datagram(0, connect.source, connect.destination, raw))

    def frames(self, since=0):
        """Those that our device has sent."""
        return [Frame(0, raw) for _, raw in self.wire.frames[since:] if raw[6:12] == MAC]

    def cycles(self):
        """Yields once for each frame of our device's from now on."""
        with self.far.packet_socket() as sock:
            sock.settimeout(TIMEOUT)
            deadline = time.monotonic() + 2 * TIMEOUT
            while time.monotonic() < deadline:
                if sock.recv(12)[6:] == MAC:
                    yield

    def ask(self, request):
        """Sends a DCP request, and returns the response or None.

        One with the same queue and delay follows it. Once that is answered, silence is certain.
        """
        since, xid = len(self.wire.frames), next(self.xids)
        if dcp_header(request)[0] == IDENTIFY:
            delay = request.payload[8:10]
            probe = struct.pack(">HHBxI2sHHxx", PROFINET, 0xFEFE, IDENTIFY, xid, delay, 4, 0xFFFF)
        else:  # Get the name
            probe = struct.pack(">HHBxIxxHH", PROFINET, 0xFEFD, 3, xid, 2, 0x0202)
        self.ethernet.send(request.to(MAC))
        self.ethernet.send((MAC + request.source + probe).ljust(60, b"\0"))

        def answers():
            found = [frame for frame in self.frames(since) if frame.is_dcp]
            return found if found and dcp_header(found[-1])[1] == xid else None

        *responses, _ = until(answers, "an Identify response")
        assert len(responses) <= 1
        return responses[0] if responses else None
