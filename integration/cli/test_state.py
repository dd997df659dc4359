"""The state directory and the capture file."""

import socket
import sqlite3
import subprocess

import pytest
from profinet import dcp
from profinet.exceptions import DCPError

from support.configurations import BENCH
from support.network import DEVICE_IP, DEVICE_MAC, PLC_MAC, run, tshark, until
from support.product import pnrt


def second_start(device, *options, state=None, interface="device0"):
    options = "--interface", interface, "--state-dir", state or device.state, *options
    result = pnrt("run", device.config, *options)
    assert result.returncode == 1 and result.stderr.count("\n") == 1, result.stderr
    return result.stderr


def test_two_processes_cannot_share_a_directory_or_an_interface(start, plc_for, tmp_path):
    device = start(BENCH)
    plc = plc_for(device)
    plc.connect()
    run("ip", "link", "add", "link", "device0", "name", "other0", "type", "macvlan")
    assert "another pnrt is using the state directory" in second_start(device, interface="other0")
    assert "another pnrt is using device0" in second_start(device, state=tmp_path / "other")
    assert plc.read((0, 1), 0xAFF0) and "ended" not in device.log


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 2", "has format 2, and this pnrt knows formats up to 1"),
        ("INSERT INTO settings VALUES ('device', 'address', x'01')", "is damaged"),
        ("DROP TABLE settings", "is damaged"),
    ],
)
def test_a_newer_or_damaged_database_is_refused_and_left_alone(start, statement, message):
    device = start(BENCH)
    device.stop()
    path = device.state / "pnrt.db"
    with sqlite3.connect(path) as database:
        database.execute(statement)
    before = path.read_bytes()
    assert message in second_start(device)
    assert path.read_bytes() == before


def test_what_cannot_be_stored_is_not_acknowledged(start, plc_for):
    plc = plc_for(start(BENCH))
    # The journal cannot be made while a folder has its name.
    (plc.device.state / "pnrt.db-journal").mkdir()
    with pytest.raises(DCPError):
        plc.dcp(dcp.set_param, DEVICE_MAC, "name", "other", permanent=True)
    assert plc.identify().name == "bench"
    plc.device.logged("cannot read or write")


def test_a_disk_that_hangs_does_not_stop_the_cycle(root, start, plc_for, tmp_path):
    plc = plc_for(start(BENCH))
    plc.connect()
    trace = tmp_path / "trace"
    hang = ["-e", "trace=fsync,fdatasync", "-e", "inject=fsync,fdatasync:delay_enter=600s"]
    command = ["strace", "-f", "-o", trace, *hang, "-p", str(plc.device.process.pid)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as strace:
        try:
            assert "attached" in strace.stderr.readline()
            plc.ar.timeout = 0.1
            with pytest.raises(Exception, match="No response"):
                plc.write((0, 1), 0xAFF2, b"\x00\x22\x00\x12\x01\x00" + b" " * 16)
            until(lambda: "sync(" in trace.read_text(), "the write to hang")
            for data in (b"ping", b"pong"):
                plc.set_output(3, 1, data)
                until(lambda data=data: plc.inputs(3, 1) == data, "the loopback")
        finally:
            strace.kill()


def test_the_capture_holds_the_devices_traffic_in_order(wire, start, plc_for, tmp_path):
    path = tmp_path / "traffic.pcapng"
    plc = plc_for(start(BENCH, "--capture", path))
    plc.connect()
    until(lambda: plc.cyclic.stats.frames_received > 20)
    plc.release()
    plc.device.stop()

    fields = "eth.src", "pn_rt.cycle_counter", "pn_dcp.xid", "dcerpc.dg_seqnum"
    ours = f"eth.src == {DEVICE_MAC} && (pn_rt || dcerpc)"
    captured = sorted(tshark(path, ours, *fields))
    until(lambda: sorted(wire.tshark(ours, *fields)) == captured, "the same frames on the wire")
    assert tshark(path, f"eth.src == {PLC_MAC} && pn_rt.cycle_counter", "frame.number")
    calls = [opnum for (opnum,) in tshark(path, "dcerpc", "dcerpc.opnum")]
    assert calls == ["0", "0", "4", "4", "4", "4", "1", "1"]
    assert "Strict time order:   True" in run("capinfos", "-o", path)


@pytest.mark.parametrize("mtu", ["1500", "9000"])
def test_the_capture_holds_a_connect_that_exceeds_a_frame(link, start, plc_for, tmp_path, mtu):
    run("ip", "link", "set", "device0", "mtu", mtu)
    link.far.run("ip", "link", "set", "plc0", "mtu", mtu)
    path, config = (
        tmp_path / "traffic.pcapng",
        '[device]\nname = "long"\n[opcua]\nenabled = false\n',
    )
    config += '[realtime]\nmode = "af-packet"\n'
    for slot in range(1, 61):
        config += f'[[module]]\nslot = {slot}\ntype = "digital-input"\nchannels = 8\n'
    plc = plc_for(start(config, "--capture", path))
    with link.far.entered(), socket.socket(type=socket.SOCK_DGRAM) as sock:
        plc.connect()
        sock.sendto(b"0secret" * 600, (DEVICE_IP, 161))
    plc.release()
    plc.device.stop()
    ((length,),) = tshark(path, "pn_io.opnum == 0 && dcerpc.pkt_type == 0", "udp.length")
    assert int(length) > 1500 and b"secret" not in path.read_bytes()


def test_the_capture_replaces_no_other_file(start):
    device = start(BENCH)
    device.stop()
    assert "exists and is no capture" in second_start(device, "--capture", device.config)
    assert device.config.read_text() == BENCH


def test_the_capture_keeps_to_its_size(start, plc_for, tmp_path):
    path, older = tmp_path / "traffic.pcapng", tmp_path / "traffic.pcapng.1"
    path.write_bytes(b"\n\r\r\n an earlier capture")
    large = BENCH.replace("input_bytes = 2", "input_bytes = 1400")
    plc = plc_for(start(large, "--capture", path, "--capture-mb", "1"))
    assert older.read_text().endswith("an earlier capture")
    plc.connect(reduction=2, watchdog=960)
    until(lambda: plc.cyclic.stats.frames_received > 1000, "more than fits")
    plc.device.stop()
    assert 400_000 < older.stat().st_size < path.stat().st_size + older.stat().st_size <= 1_000_000
    assert tshark(older, "_ws.malformed", "frame.number") == []
    assert tshark(path, "pn_io.pdu_type.type == 4", "pn_io.error_code2") == [["2"]]
