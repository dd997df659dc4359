"""A PC with an office port on the same switch as the device's."""

import signal
import socket
import struct
from pathlib import Path

import pytest

from support.configurations import BENCH
from support.network import DEVICE_IP, DEVICE_MAC, PLC_IP, TIMEOUT, run, until
from support.processes import echoes

OFFICE_MAC, OFFICE_IP = "02:00:00:00:09:99", "192.0.2.9"
ARP = 0x0806
ADDRESSED = BENCH.replace("[device]", f'[device]\nip = "{DEVICE_IP}/24"')


@pytest.fixture
def office(link):
    """The far end becomes a switch, which is the PLC's interface plc1."""
    far = "peer", "name", "switch0", "netns", link.far.path
    run("ip", "link", "add", "office0", "address", OFFICE_MAC, "up", "type", "veth", *far)
    link.far.run("ip", "link", "add", "plc1", "address", "02:00:00:00:00:02", "type", "bridge")
    link.far.run("ip", "address", "flush", "dev", "plc0")
    for port in ("plc0", "switch0"):
        link.far.run("ip", "link", "set", port, "master", "plc1", "up")
    link.far.raise_interface("plc1", PLC_IP)
    until(lambda: "state forwarding" in link.far.run("bridge", "link", "show", "dev", "switch0"))
    run("ip", "address", "add", f"{OFFICE_IP}/24", "dev", "office0")
    yield
    run("ip", "link", "delete", "office0")


def arp_socket(link, port):
    with link.far.entered():
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        sock.bind((port, 3))
    sock.settimeout(TIMEOUT)
    return sock


def next_claim(sock):
    """The address that the next ARP packet names as its sender's."""

    def read():
        frame, (_, protocol, kind, *_) = sock.recvfrom(2000)
        return protocol == ARP and kind != socket.PACKET_OUTGOING and socket.inet_ntoa(frame[28:32])

    return until(read, "an ARP packet")


def office_answers(link, address):
    """Asks the office port for `address`, and then for its own, which it always answers."""
    with arp_socket(link, "switch0") as sock:
        mac = bytes.fromhex("020000000002")
        for asked in (address, OFFICE_IP):
            request = struct.pack(">HHHBBH", ARP, 1, 0x0800, 6, 4, 1) + mac
            request += socket.inet_aton(PLC_IP) + bytes(6) + socket.inet_aton(asked)
            sock.send(b"\xff" * 6 + mac + request)
        return next_claim(sock) == address


def settings():
    files = sorted(Path("/proc/sys/net/ipv4/conf").glob("*/arp_*"))
    return [run("ip", "rule"), run("ip", "-4", "route", "show", "table", "all")] + [
        it.read_text() for it in files
    ]


@pytest.mark.parametrize("rp_filter", [0, 1])
def test_the_plc_connects(link, office, start, plc_for, rp_filter):
    Path("/proc/sys/net/ipv4/conf/device0/rp_filter").write_text(str(rp_filter))
    plc = plc_for(start(BENCH), interface="plc1")
    until(lambda: "state forwarding" in link.far.run("bridge", "link", "show", "dev", "plc0"))
    plc.find()
    assert not office_answers(link, DEVICE_IP)
    plc.connect()
    echoes(plc)
    assert DEVICE_MAC in link.far.run("ip", "neighbour", "show", DEVICE_IP)
    # By the office port, the kernel's own answers would teach the PLC that port's address.
    assert "dev device0" in run("ip", "route", "get", PLC_IP, "from", DEVICE_IP)
    assert "dev office0" in run("ip", "route", "get", PLC_IP)


def test_only_the_devices_address_is_concerned_and_only_while_it_runs(link, office, start, plc_for):
    run("ip", "address", "add", "198.51.100.10/32", "dev", "lo")
    before = settings()
    try:
        for how in (signal.SIGKILL, signal.SIGTERM):
            device = start(BENCH)
            until(lambda: "forwarding" in link.far.run("bridge", "link", "show", "dev", "plc0"))
            plc_for(device, interface="plc1").find()
            assert not office_answers(link, DEVICE_IP) and office_answers(link, "198.51.100.10")
            assert settings()[2:] == before[2:]
            device.stop(how)
            # A kill leaves the address, which Linux then treats like any other.
            assert office_answers(link, DEVICE_IP) == (how == signal.SIGKILL)
        assert settings() == before
    finally:
        run("ip", "address", "delete", "198.51.100.10/32", "dev", "lo")


def test_an_address_that_the_office_port_has_too_is_left_to_it(link, office, start):
    start(ADDRESSED)
    assert not office_answers(link, DEVICE_IP)
    run("ip", "address", "add", f"{DEVICE_IP}/24", "dev", "office0")
    until(lambda: office_answers(link, DEVICE_IP), "the filter to go")


def test_a_client_on_another_network_reaches_the_devices_address(link, office, start):
    start(ADDRESSED)
    run("ip", "address", "add", "198.51.100.1/24", "dev", "office0")
    link.far.run("ip", "address", "add", "198.51.100.2/24", "dev", "plc1")
    with link.far.entered():
        client = socket.socket(type=socket.SOCK_DGRAM)
    with client, socket.socket(type=socket.SOCK_DGRAM) as server:
        client.settimeout(TIMEOUT)
        client.bind(("198.51.100.2", 0))
        server.bind((DEVICE_IP, 0))
        # The kernel has to ask for the client's MAC address first.
        server.sendto(b"answer", client.getsockname())
        assert client.recv(100) == b"answer"


def test_the_office_port_does_not_ask_in_the_devices_name(root, link, office, start):
    start(ADDRESSED)
    run("ip", "route", "add", "default", "via", "192.0.2.254", "dev", "office0")
    with arp_socket(link, "switch0") as sock, socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind((DEVICE_IP, 0))
        server.sendto(b"answer", ("198.51.100.2", 9))
        assert next_claim(sock) == "0.0.0.0"


def test_the_device_announces_its_address(link, start):
    with arp_socket(link, "plc0") as sock:
        start(ADDRESSED)
        assert next_claim(sock) == DEVICE_IP
