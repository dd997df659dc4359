"""Reads captures of real equipment, and sorts their traffic by the device that it concerns."""

import functools
import socket
import struct
import uuid
from dataclasses import dataclass, field, replace

REQUEST, PING, RESPONSE = 0, 1, 2
CONNECT, RELEASE, READ, WRITE, CONTROL, READ_IMPLICIT = range(6)
IPV4, PROFINET, LLDP = 0x0800, 0x8892, 0x88CC
RPC_HEADER, NDR_HEADER = 80, 20
DEVICE_INTERFACE = uuid.UUID("dea00001-6c97-11d1-8271-00a02442df7d")
CONTROLLER_INTERFACE = uuid.UUID("dea00002-6c97-11d1-8271-00a02442df7d")


@dataclass(frozen=True)
class Frame:
    """An Ethernet frame. `number` is the one that Wireshark shows."""

    number: int
    raw: bytes

    def __post_init__(self):
        start = 16 if self.raw[12:14] == b"\x81\x00" else 12
        vars(self).update(
            destination=self.raw[:6],
            source=self.raw[6:12],
            tag=self.raw[12:start],
            ether_type=int.from_bytes(self.raw[start : start + 2]),
            payload=self.raw[start + 2 :],
        )

    @property
    def frame_id(self):
        return int.from_bytes(self.payload[:2]) if self.ether_type == PROFINET else 0

    @property
    def is_cyclic(self):
        return 0x8000 <= self.frame_id < 0xFC00

    @property
    def is_dcp(self):
        return 0xFEFD <= self.frame_id <= 0xFEFF

    def to(self, mac):
        """The same frame for another receiver, unless it is for all."""
        return self.raw if self.destination[0] & 1 else mac + self.raw[6:]


@dataclass(frozen=True)
class Datagram:
    """An RPC packet between two (address, port)."""

    number: int
    source: tuple
    destination: tuple
    raw: bytes

    def __post_init__(self):
        order = "<" if self.raw[4] & 0x10 else ">"
        form = "bytes_le" if order == "<" else "bytes"
        target, interface, activity = (
            uuid.UUID(**{form: self.raw[at : at + 16]}) for at in (8, 24, 40)
        )
        sequence, opnum, length, fragment = struct.unpack_from(order + "IH4xHH", self.raw, 64)
        vars(self).update(
            order=order,
            type=self.raw[1],
            object=target,
            interface=interface,
            activity=activity,
            sequence=sequence,
            opnum=opnum,
            fragment=fragment,
            body=self.raw[RPC_HEADER : RPC_HEADER + length],
        )

    @property
    def call(self):
        return self.activity, self.sequence

    @property
    def arguments(self):
        """The PROFINET blocks."""
        return self.body[NDR_HEADER:]

    @property
    def ar_uuid(self):
        return self.arguments[8:24]

    def asks(self, *opnums):
        """Whether it is, or begins, a call to a device with one of the `opnums`."""
        is_call = (self.type, self.interface, self.fragment) == (REQUEST, DEVICE_INTERFACE, 0)
        return is_call and self.opnum in opnums

    def patched(self, at, data):
        return replace(self, raw=self.raw[:at] + data + self.raw[at + len(data) :])

    def in_call(self, activity, sequence):
        name = activity.bytes_le if self.order == "<" else activity.bytes
        return self.patched(40, name).patched(64, struct.pack(self.order + "I", sequence))


@dataclass
class Station:
    """A real device, with the datagrams between it and its controllers."""

    address: str
    vendor_id: int
    device_id: int
    frames: list = field(repr=False)
    datagrams: list = field(repr=False)

    def calls(self, *opnums):
        return [datagram for datagram in self.datagrams if datagram.asks(*opnums)]

    def answer(self, request):
        """What came back, or None if the capture does not have it."""
        later = (other for other in self.datagrams if other.number > request.number)
        back = (other for other in later if other.source[0] == request.destination[0])
        return next((other for other in back if other.call == request.call), None)

    def answers(self, *opnums):
        return [answer for call in self.calls(*opnums) if (answer := self.answer(call))]


@functools.cache
def frames(path):
    """Those of a little-endian pcap or pcapng file."""
    data, found = path.read_bytes(), []
    is_next_generation = data[:4] == b"\n\r\r\n"
    assert is_next_generation or data[:4] == b"\xd4\xc3\xb2\xa1", f"{path} has an unknown format"
    at = 0 if is_next_generation else 24
    while at < len(data):
        if is_next_generation:
            kind, size = struct.unpack_from("<II", data, at)
            if kind == 6:  # an enhanced packet block
                (length,) = struct.unpack_from("<I", data, at + 20)
                found.append(data[at + 28 : at + 28 + length])
        else:
            size = 16 + struct.unpack_from("<I", data, at + 8)[0]
            found.append(data[at + 16 : at + size])
        at += size
    return [Frame(number, raw) for number, raw in enumerate(found, 1)]


def datagrams(path):
    for frame in frames(path):
        if frame.ether_type == IPV4 and frame.payload[9] == socket.IPPROTO_UDP:
            udp = frame.payload[(frame.payload[0] & 0xF) * 4 :]
            *ports, length = struct.unpack_from(">HHH", udp)
            addresses = (socket.inet_ntoa(frame.payload[at : at + 4]) for at in (12, 16))
            if length >= 8 + RPC_HEADER and udp[8] == 4:
                yield Datagram(frame.number, *zip(addresses, ports, strict=True), udp[8:length])


def stations(path):
    """The devices that are called, in order. Several may share an address."""
    everything = list(datagrams(path))
    calls = [one for one in everything if (one.type, one.interface) == (REQUEST, DEVICE_INTERFACE)]
    found = []
    for address, target in dict.fromkeys((call.destination[0], call.object) for call in calls):
        own = [
            one
            for one in everything
            if address in (one.source[0], one.destination[0])
            and (one.object == target or one.interface == CONTROLLER_INTERFACE)
        ]
        device_id, vendor_id = struct.unpack(">HH", target.bytes[12:])
        found.append(Station(address, vendor_id, device_id, frames(path), own))
    return found
