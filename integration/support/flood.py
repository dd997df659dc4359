"""Strangers at the far end of a test's link, who send what PI's net load test does."""

import itertools
import os
import socket
import struct
import sys
import time
from pathlib import Path

from support.applications import Program
from support.captures import DEVICE_INTERFACE, IPV4, LLDP, PROFINET
from support.network import DEVICE_IP, DEVICE_MAC, TIMEOUT

DEVICE = bytes.fromhex(DEVICE_MAC.replace(":", ""))
IDENTIFY = bytes.fromhex("010ecf000000")
# Few, since all namespaces share the kernel's ARP table.
STRANGERS = range(101, 109)
TESTS = Path(__file__).parents[1]
SOL_PACKET, PACKET_QDISC_BYPASS = 263, 20


def mac(number):
    return bytes([2, 0, 0, 0, 9, number])


def ip(number):
    return bytes([192, 0, 2, number])


def frame(destination, source, ether_type, payload):
    return (destination + source + ether_type.to_bytes(2) + payload).ljust(60, b"\0")


def profinet(destination, source, frame_id, payload):
    return frame(destination, source, PROFINET, frame_id.to_bytes(2) + payload)


def cyclic(destination, source, frame_id, length=40):
    return profinet(destination, source, frame_id, b"\xff" * length + b"\x12\x34\x35\x00")


def udp(number, port, payload):
    datagram = struct.pack(">4H", 50000, port, 8 + len(payload), 0) + payload
    addresses = ip(number) + socket.inet_aton(DEVICE_IP)
    header = struct.pack(">BxH4xBBxx", 0x45, 20 + len(datagram), 64, 17) + addresses
    checksum = -sum(struct.unpack(">10H", header)) % 0xFFFF
    return frame(
        DEVICE, mac(number), IPV4, header[:10] + checksum.to_bytes(2) + addresses + datagram
    )


def rpc(number, serial, opnum, blocks, flags=0x20):
    body = struct.pack(">5I", 4096, len(blocks), 4096, 0, len(blocks)) + blocks
    uuids = bytes(16) + DEVICE_INTERFACE.bytes + serial.to_bytes(16)
    call = uuids + struct.pack(">3IH", 0, 1, 0, opnum)
    lengths = struct.pack(">IHHxx", 0xFFFF_FFFF, len(body), 0)
    return udp(number, 34964, bytes([4, 0, flags, 0, 0, 0, 0, 0]) + call + lengths + body)


def dcp(destination, number, frame_id, service, serial, block):
    header = struct.pack(">BxIHH", service, serial, 1, len(block))
    return profinet(destination, mac(number), frame_id, header + block)


def kinds(ar_uuid, session_key, controller, frame_id):
    """By name, what makes a frame from a stranger's number and a serial number. The strangers know
    the connection. Of them only the first three answer ARP, by asking themselves."""
    release = struct.pack(">HHBBH16sHHHH", 0x0114, 28, 1, 0, 0, ar_uuid, session_key, 0, 4, 0)
    read = struct.pack(">HHBB18xIHHxxHI24x", 0x0009, 60, 1, 0, 0, 0, 1, 0xF841, 4096)
    snmp = bytes.fromhex(
        "302602010104067075626c6963a119020101020100020100300e300c06082b060102010101000500"
    )

    def arp(number, _):
        number = STRANGERS[number % 3]
        asks = mac(number) + ip(number) + bytes(6) + socket.inet_aton(DEVICE_IP)
        return frame(b"\xff" * 6, mac(number), 0x0806, bytes.fromhex("0001080006040001") + asks)

    def lldp(number, serial):
        names = b"\x02\x08\x07sw-%04d\x04\x09\x07port-001" % serial
        return frame(
            bytes.fromhex("0180c200000e"), mac(number), LLDP, names + b"\x06\x02\0\x02\0\0"
        )

    def error(number, serial):
        header = struct.pack(">HHBBHHH", 0, serial % 4, 0x14, 0x01, 0xFFFF, 0xFFFE, 4)
        return profinet(DEVICE, mac(number), 0xFE01, header + b"\xcf\x81\xfd\x05")

    def rename(number, serial):
        return dcp(DEVICE, number, 0xFEFD, 4, serial, b"\x02\x02\0\x08\0\x01x-%04d" % serial)

    return {
        "arp": arp,
        "identify": lambda n, serial: dcp(IDENTIFY, n, 0xFEFE, 5, serial, b"\xff\xff\0\0"),
        "set": rename,
        "lldp": lldp,
        "read": lambda n, serial: rpc(n, serial, 5, read),
        "release": lambda n, serial: rpc(n, serial + 10_000, 1, release),
        "fragment": lambda n, serial: rpc(n, serial + 20_000, 3, bytes(1200), flags=0x24),
        "snmp": lambda n, _: udp(n, 161, snmp),
        "alarm": error,
        "foreign": lambda n, _: cyclic(DEVICE, mac(n), frame_id),
        "elsewhere": lambda n, _: cyclic(mac(1), mac(n), frame_id),
        "short": lambda *_: cyclic(DEVICE, controller, frame_id)[:30],
    }


class Flood(Program):
    """Sends in a process of its own until `finish`, at up to `rate` frames a second."""

    def __init__(self, link, folder, makers, rate, longest=2 * TIMEOUT):
        numbers = zip(itertools.cycle(STRANGERS), range(1000))
        frames = [make(number, serial).hex() for number, serial in numbers for make in makers]
        (folder / "flood").write_text("\n".join(frames))
        with link.far.entered():
            arguments = folder / "flood", str(rate), str(longest)
            super().__init__(sys.executable, "-B", "-m", __name__, *arguments, stdin=-1, cwd=TESTS)
        assert self.stdout.readline() == "sending\n", self.stderr.read()

    def finish(self):
        """Gives the frames a second that the link has taken."""
        output, errors = self.communicate(timeout=TIMEOUT)
        assert self.returncode == 0, errors
        return float(output)


def send(frames, rate, longest):
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.bind(("plc0", 0))
    # Past the sockets at this end too, as if it came from another port of a switch.
    sock.setsockopt(SOL_PACKET, PACKET_QDISC_BYPASS, 1)
    os.set_blocking(0, False)
    print("sending", flush=True)
    frames, start, sent = itertools.cycle(frames), time.monotonic(), 0
    while (elapsed := time.monotonic() - start) < longest and sys.stdin.buffer.read(1) is None:
        due = int(min(rate * elapsed - sent, 200))
        for data in itertools.islice(frames, due):
            try:
                sock.send(data)
                sent += 1
            except OSError:
                pass  # the link's ring is full
        if due < 200:
            time.sleep(0.001)
    print(sent / elapsed)


if __name__ == "__main__":
    lines = Path(sys.argv[1]).read_text().split()
    send([bytes.fromhex(line) for line in lines], float(sys.argv[2]), float(sys.argv[3]))
