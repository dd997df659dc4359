"""DCP with profinet-py, and with frames of our own where the library cannot ask."""

import itertools
import signal
import struct

import pytest
from profinet import dcp
from profinet.exceptions import DCPError

from support.configurations import BENCH, HEAD
from support.network import DEVICE_IP, DEVICE_MAC, run, until

MASK = "255.255.255.0"
IM1 = struct.pack(">HHBB54s", 0x21, 56, 1, 0, b"pump".ljust(54))
LEGACY_NAMES = bytes.fromhex("025000080100000000000000")
XIDS = itertools.count(1)


def addresses():
    return [line.split()[3] for line in run("ip", "-4", "-o", "address").splitlines()[1:]]


def block(option, value):
    return struct.pack(">HH", option, len(value)) + value + bytes(len(value) % 2)


def request(plc, frame_id, service, data, destination=DEVICE_MAC):
    """The blocks of the answer. A Get that follows is always answered, so silence needs no wait."""
    # New ones, since the answer to the last call's Get may still come.
    asked, following = next(XIDS), next(XIDS)
    with plc.namespace.packet_socket(0x8892) as sock:
        sock.settimeout(30)
        for xid, to, fields in [
            (asked, destination, (frame_id, service, data)),
            (following, DEVICE_MAC, (0xFEFD, 3, b"\x01\x01")),
        ]:
            header = bytes.fromhex(to.replace(":", "")) + plc.mac + b"\x88\x92"
            pdu = struct.pack(">HBBIHH", fields[0], fields[1], 0, xid, 1, len(fields[2]))
            sock.send(header + pdu + fields[2])
        while (frame := sock.recv(2048))[14] != 0xFE or int.from_bytes(frame[18:22]) < asked:
            pass
    xid, _, length = struct.unpack_from(">IHH", frame, 18)
    return frame[26 : 26 + length] if xid == asked else None


def identify(plc, *filters):
    return request(plc, 0xFEFE, 5, b"".join(filters), "01:0e:cf:00:00:00")


def set_option(plc, option, qualifier, value=b""):
    """The BlockError."""
    return request(plc, 0xFEFD, 4, block(option, qualifier.to_bytes(2) + value))[6]


def name(plc):
    return plc.dcp(dcp.get_param, DEVICE_MAC, "name")


@pytest.fixture
def plc(wire, start, plc_for):
    return plc_for(start(BENCH))


def test_identify_tells_what_the_device_is(plc):
    info = plc.identify()
    assert (info.name, info.mac, info.ip) == ("bench", DEVICE_MAC, "0.0.0.0")
    assert (info.vendor_id, info.device_id, info.device_type) == (0x1234, 0x5678, "Test bench")


def test_identify_heeds_every_filter(plc):
    ours, ids = block(0x0202, b"bench"), block(0x0203, bytes.fromhex("12345678"))
    assert b"bench" in identify(plc, block(0xFFFF, b""))
    assert identify(plc, ours) == identify(plc, ids) == identify(plc, ours, ids) is not None
    for other in [block(0x0202, b"benc"), block(0x0202, b""), block(0x0206, b"port-001.switch")]:
        assert identify(plc, other) is None
    assert identify(plc, ours, block(0x0203, bytes.fromhex("12345679"))) is None


def test_the_address_is_put_on_the_interface_and_taken_off(plc):
    assert plc.dcp(dcp.set_ip, DEVICE_MAC, "192.0.2.7", MASK, "192.0.2.1")
    assert addresses() == ["192.0.2.7/24"]
    assert "default via 192.0.2.1 dev device0" in run("ip", "route")
    assert plc.dcp(dcp.set_ip, DEVICE_MAC, "192.0.2.8", "255.255.0.0", "0.0.0.0")
    assert addresses() == ["192.0.2.8/16"] and "default" not in run("ip", "route")
    assert plc.identify().netmask == "255.255.0.0"
    assert plc.dcp(dcp.set_ip, DEVICE_MAC, "0.0.0.0", "0.0.0.0", "0.0.0.0")
    assert addresses() == []


def test_an_address_of_the_administrator_serves_and_stays(link, start, plc_for):
    run("ip", "address", "add", "192.0.2.50/24", "dev", "device0")
    plc = plc_for(start(BENCH))
    assert plc.identify().ip == "192.0.2.50"
    plc.connect()
    assert addresses() == ["192.0.2.50/24", f"{DEVICE_IP}/24"]
    plc.device.stop()
    assert addresses() == ["192.0.2.50/24"]


def test_an_address_that_another_program_removes_is_put_back(plc):
    assert plc.dcp(dcp.set_ip, DEVICE_MAC, DEVICE_IP, MASK, "192.0.2.1")
    run("ip", "address", "flush", "dev", "device0")
    plc.device.logged("tell the network manager to leave device0 alone")
    until(lambda: "default via 192.0.2.1" in run("ip", "route"), "address and route")
    plc.connect()


def test_bad_names_and_addresses_change_nothing(plc):
    for bad in [b"Upper", b"a_b", b"-a", b"10.0.0.1", b"port-001", b"a" * 64, b"\xff\n"]:
        assert set_option(plc, 0x0202, 1, bad) == 3
    for bad in ["7f000002ff00000000000000", "c0000202ff00ff0000000000", "c00002"]:
        assert set_option(plc, 0x0102, 1, bytes.fromhex(bad)) == 3
    assert (set_option(plc, 0x0201, 0, b"x"), set_option(plc, 0x033D, 0, b"x")) == (2, 1)
    assert (name(plc), addresses()) == (b"bench", [])
    assert '"\ufffd\\n" is no station name' in plc.device.log


def test_permanent_values_survive_kill_9_and_temporary_ones_do_not(plc):
    def restart():
        plc.device.stop(signal.SIGKILL)
        plc.device.start()

    assert plc.dcp(dcp.set_param, DEVICE_MAC, "name", "kept", permanent=True)
    assert plc.dcp(dcp.set_ip, DEVICE_MAC, "192.0.2.9", MASK, "0.0.0.0", permanent=True)
    restart()
    assert plc.identify("kept").ip == "192.0.2.9"
    assert 'station "kept" (set by DCP, in place of "bench")' in plc.device.log
    assert plc.dcp(dcp.set_param, DEVICE_MAC, "name", "passing")
    assert plc.dcp(dcp.set_ip, DEVICE_MAC, "192.0.2.10", MASK, "0.0.0.0")
    assert name(plc) == b"passing"
    restart()
    assert (plc.identify("bench").ip, addresses()) == ("0.0.0.0", [])


def test_changes_are_refused_while_connected(plc):
    plc.connect()
    with pytest.raises(DCPError, match="(?i)in operation"):
        plc.dcp(dcp.set_param, DEVICE_MAC, "name", "other")
    assert set_option(plc, 0x0102, 0, bytes.fromhex("c0000209ffffff0000000000")) == 6
    assert set_option(plc, 0x0506, 4) == 6
    assert plc.dcp(dcp.set_ip, DEVICE_MAC, DEVICE_IP, MASK, "0.0.0.0")
    assert name(plc) == b"bench" and "ended" not in plc.device.log


@pytest.mark.parametrize(
    ("option", "mode", "kept"),
    [
        (0x0506, 1, {"name", "port"}),
        (0x0506, 2, {"im"}),
        (0x0506, 3, {"name", "im"}),
        (0x0506, 4, set()),
        (0x0506, 8, set()),
        (0x0505, 0, set()),
    ],
)
def test_reset_to_factory_in_its_modes(plc, option, mode, kept):
    plc.start()
    plc.write((0, 1), 0xAFF1, IM1)
    plc.write((0, 0x8000), 0x8071, LEGACY_NAMES)
    plc.release()
    assert set_option(plc, 0x0506, 9 << 1) == 2
    assert set_option(plc, option, mode << 1) == 0
    assert bool(addresses()) == ("name" in kept)
    plc.device.stop(signal.SIGKILL)
    plc.device.start()
    found = {"name": identify(plc, block(0x0202, b"")) is None}
    assert plc.dcp(dcp.set_param, DEVICE_MAC, "name", "bench")
    plc.find()
    found["im"] = plc.read((0, 1), 0xAFF1, implicit=True) == IM1
    found["port"] = plc.read((0, 0x8000), 0x8071, implicit=True) == LEGACY_NAMES
    assert {what for what, is_there in found.items() if is_there} == kept


def test_signal_is_logged_and_flashes_the_led(wire, start, plc_for, tmp_path):
    led = tmp_path / "brightness"
    led.write_text("1\n")
    plc = plc_for(start(f'{HEAD}signal_led = "brightness"'))
    assert led.read_text() == "0\n"
    assert plc.dcp(dcp.signal_device, DEVICE_MAC)
    plc.device.logged("signal: ")
    until(lambda: led.read_text() == "1\n", "the LED to light")
    until(lambda: led.read_text() == "0\n", "the LED to go out")


def test_hello_is_sent_after_a_start_once_fast_start_up_is_set(plc, wire):
    hello = struct.pack(">HHBBxxIIII", 0x0600, 20, 1, 0, 1, 30, 2, 0)
    plc.start()
    plc.write((0, 0x8000), 0x8090, struct.pack(">HHBBxx", 0x0608, 28, 1, 0) + hello)
    plc.finish()
    plc.release()
    assert wire.ours("pn_dcp.service_id == 6", "frame.number") == []
    plc.device.stop()
    plc.device.start()
    fields = "eth.dst", "pn_dcp.suboption_device_nameofstation"
    expected = [["01:0e:cf:00:00:01", "bench"]] * 3
    until(lambda: wire.ours("pn_dcp.service_id == 6", *fields) == expected, "three Hellos")
