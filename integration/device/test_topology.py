"""LLDP with lldpd, the check of the neighbour, the link, and SNMP with net-snmp's tools."""

import signal
import struct
import subprocess
import tempfile

import pytest
from profinet import dcp

from support.configurations import BENCH
from support.network import DEVICE_IP, DEVICE_MAC, PLC_MAC, run, until

PORT, PORT_DATA_CHANGE = (0, 0x8001), 0xE
SYSTEM, LLDP = ".1.3.6.1.2.1.1", ".1.0.8802.1.1.2.1"


def block(block_type, body):
    body += bytes((2 - len(body)) % 4)
    return struct.pack(">HHBB", block_type, len(body) + 2, 1, 0) + body


def port_check(*blocks):
    return block(0x200, struct.pack(">xxHH", *PORT) + b"".join(blocks))


def check_peer(station, port):
    return block(0x20A, bytes([1, len(port)]) + port + bytes([len(station)]) + station)


def announce(link, chassis, port, ttl=120):
    """An LLDP frame from the far end."""
    tlvs = [(1, b"\7" + chassis), (2, b"\7" + port), (3, ttl.to_bytes(2)), (0, b"")]
    body = b"".join((kind << 9 | len(value)).to_bytes(2) + value for kind, value in tlvs)
    with link.far.packet_socket(0) as sock:
        sock.send(bytes.fromhex(f"0180c200000e{PLC_MAC}88cc".replace(":", "")) + body)


def port_faults(plc):
    """ChannelErrorType and ExtChannelErrorType of each."""
    entries = plc.read(PORT, 0x800C, implicit=True)[20:]
    return {entries[at + 4 : at + 8].hex() for at in range(0, len(entries), 12)}


@pytest.fixture
def lldpd(root, link):
    """Asks an lldpd at the far end. It runs before the device, so it hears the first frame."""
    run("ip", "link", "set", "device0", "up")
    # The path of a socket has to be short.
    with tempfile.TemporaryDirectory() as folder:
        socket = f"{folder}/socket"
        command = ["lldpd", "-d", "-u", socket, "-I", "plc0", "-C", "plc0"]
        with link.far.entered():
            daemon = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        until(lambda: "resume operations" in daemon.stderr.readline(), "lldpd")

        def ask(*words):
            lines = link.far.run("lldpcli", "-u", socket, "-f", "keyvalue", *words).splitlines()
            return dict(line.removeprefix("lldp.plc0.").partition("=")[::2] for line in lines)

        yield ask
        daemon.terminate()
        daemon.communicate()


def test_lldpd_sees_us_in_both_naming_forms_and_we_see_it(lldpd, wire, start, plc_for):
    def neighbour(key, value):
        until(lambda: lldpd("show", "neighbors", "details").get(key) == value, f"{key}={value}")

    plc = plc_for(start(BENCH))
    neighbour("port.local", "port-001.bench")
    plc.start()
    neighbour("chassis.mgmt-ip", DEVICE_IP)
    plc.write((0, 0x8000), 0x8071, block(0x250, bytes(6)))
    plc.finish()
    assert wire.ours("lldp", "lldp.profinet.cm_mac_add")[0] == [DEVICE_MAC]
    until(
        lambda: [b"bench".hex(), "port-001"] in wire.ours("lldp", "lldp.chassis.id", "lldp.port.id")
    )

    lldpd("configure", "system", "chassisid", "switch")
    lldpd("configure", "ports", "plc0", "lldp", "portidsubtype", "local", "port-007")
    lldpd("update")
    plc.device.logged('neighbour: "port-007" of "switch"')
    plc.read(PORT, 0x802A)
    peer = "pn_io.peer_chassis_id", "pn_io.peer_port_id"
    until(lambda: wire.ours("pn_io.index == 0x802a", *peer) == [["switch", "port-007"]], "the peer")
    alias = plc.dcp(dcp.send_request, (2, 6), b"port-007.switch")
    until(lambda: wire.ours(f"pn_dcp.xid == {alias}", "frame.number"), "an answer to the alias")

    plc.device.stop()
    until(lambda: "bench" not in lldpd("show", "neighbors").values(), "lldpd to forget us")


def test_the_neighbour_is_checked_against_the_engineered_one(link, bench):
    announce(link, b"switch", b"port-002")
    bench.start()
    bench.write(PORT, 0x802B, port_check(check_peer(b"switch", b"port-002")))
    assert bench.finish()[32:] == b"" and port_faults(bench) == set()
    for chassis, port, ttl, faults in [
        (b"switch", b"port-003", 120, {"80018001"}),
        (b"a description", b"port-002.other", 120, {"80018000"}),
        (b"a description", b"port-002.other", 0, {"80018005"}),
        (b"a description", b"port-002.switch", 120, set()),
    ]:
        announce(link, chassis, port, ttl)
        until(lambda faults=faults: port_faults(bench) == faults, faults)
    until(lambda: len(bench.alarms) == 6, "an alarm for each change")
    assert {(a.alarm_type, a.subslot_number) for a in bench.alarms} == {(PORT_DATA_CHANGE, 0x8001)}
    assert "the cable is in another port of the neighbour than engineered" in bench.device.log


def test_port_settings_survive_kill_9(wire, start, plc_for):
    plc = plc_for(start(BENCH))
    plc.start()
    plc.write(PORT, 0x802B, port_check(block(0x20C, b"\x00\x10")))
    plc.device.stop(signal.SIGKILL)
    plc.device.start()
    plc.find()
    assert port_faults(plc) == {"80008001"}, "a veth is not the engineered 100 Mbit/s"


def test_lldp_can_be_switched_off_by_the_peer_to_peer_boundary(bench, wire):
    bench.start()
    boundary = block(0x224, struct.pack(">xxIH", 1, 0))
    bench.write(PORT, 0x802F, block(0x202, struct.pack(">xxHH", *PORT) + boundary))
    bench.device.stop()
    until(lambda: wire.ours("pn_io.pdu_type.type == 4", "frame.number"), "the last frame")
    assert wire.ours("lldp.time_to_live == 0", "frame.number") == []


@pytest.mark.parametrize("end", ["far", "near"])
def test_the_link_may_go_and_return(link, start, plc_for, end):
    def set_link(state):
        if end == "far":
            link.far.run("ip", "link", "set", "plc0", state)
        else:
            run("ip", "link", "set", "device0", state)

    plc = plc_for(start(BENCH))
    plc.start(watchdog=100)
    plc.write(PORT, 0x802B, port_check(block(0x21C, b"\x00\x01")))
    plc.finish()
    until(lambda: plc.is_good(2, 1))
    set_link("down")
    plc.device.logged("fault appears: the link is down")
    plc.device.logged("ended: ")
    set_link("up")
    plc.device.logged("fault disappears: the link is down")
    plc.connect()


def snmp(link, tool, *arguments, version="2c", community="public", timeout="5"):
    options = ["-m", "", "-On", "-v", version, "-c", community, "-t", timeout, "-r", "0"]
    with link.far.entered():
        command = [f"snmp{tool}", *options, DEVICE_IP, *arguments]
        result = subprocess.run(command, capture_output=True, text=True)
    return result.stdout + result.stderr


def test_snmpwalk_walks_the_agent(link, bench):
    bench.find()
    announce(link, b"switch", b"port-002")
    bench.device.logged("neighbour: ")

    def walk(tool, version):
        lines = snmp(link, tool, ".1", version=version).splitlines()
        return dict(line.split(" = ") for line in lines if " = " in line and "No more" not in line)

    found = walk("walk", "1")
    assert list(found) == list(walk("walk", "2c")) == list(walk("bulkwalk", "2c"))
    assert found[f"{SYSTEM}.1.0"].startswith('STRING: "Test bench ')
    assert found[f"{SYSTEM}.5.0"] == found[f"{LLDP}.5.3791.1.2.1.1.6.1"] == 'STRING: "bench"'
    assert found[".1.3.6.1.2.1.2.2.1.6.1"].strip() == "Hex-STRING: 02 00 00 00 01 23"
    assert found[".1.3.6.1.2.1.2.2.1.8.1"] == "INTEGER: 1"
    assert found[f"{LLDP}.3.7.1.3.1"] == 'STRING: "port-001.bench"'
    assert found[f"{LLDP}.3.8.1.5.1.4.{DEVICE_IP}"] == "INTEGER: 1"
    assert found[f"{LLDP}.5.4623.1.2.1.1.4.1"] == "INTEGER: 0"
    remote = [value for name, value in found.items() if name.startswith(f"{LLDP}.4.1.1.")]
    assert remote[1::2][:2] == ['STRING: "switch"', 'STRING: "port-002"']
    assert "No Such Object" in snmp(link, "get", f"{SYSTEM}.99.0")
    assert "No Such Instance" in snmp(link, "get", f"{SYSTEM}.1.1")
    assert "noSuchName" in snmp(link, "get", f"{SYSTEM}.99.0", version="1")


def test_snmp_writes_only_with_a_configured_community(link, wire, start, plc_for):
    location = f"{SYSTEM}.6.0"
    plc = plc_for(start(BENCH))
    plc.find()
    assert "noAccess" in snmp(link, "set", location, "s", "hall 3")
    assert "Timeout" in snmp(link, "set", location, "s", "x", community="private", timeout="0.3")
    plc.device.stop()

    plc = plc_for(start(f'{BENCH}\n[snmp]\nwrite_community = "secret"'))
    plc.find()
    assert snmp(link, "get", location) == f'{location} = ""\n'
    assert "hall 3" in snmp(link, "set", location, "s", "hall 3", community="secret")
    both = location, "s", "lost", f"{SYSTEM}.1.0", "s", "x"
    assert "notWritable" in snmp(link, "set", *both, community="secret")
    assert "badValue" in snmp(link, "set", location, "i", "3", community="secret", version="1")
    plc.device.stop(signal.SIGKILL)
    plc.device.start()
    plc.find()
    assert snmp(link, "get", location) == f'{location} = STRING: "hall 3"\n'


def test_snmp_listens_on_the_devices_own_address_only(bench):
    bench.find()
    listening = {line.split()[3] for line in run("ss", "-Huln").splitlines()}
    assert listening == {f"{DEVICE_IP}%device0:{port}" for port in (161, 34964, 49152)}
