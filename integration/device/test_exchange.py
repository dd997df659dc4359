"""Cyclic data with profinet-py, on each path that a veth offers."""

import json
import re
import signal
import struct
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from support.configurations import in_mode
from support.network import DEVICE_MAC, PLC_MAC, TIMEOUT, run, until
from support.product import DEMO, pnrt

MODES = {"native": "AF_XDP native", "generic": "AF_XDP generic", "af-packet": "AF_PACKET"}
CYCLIC = "pn_rt.cycle_counter"


def has_xdp():
    return "xdp" in json.loads(run("ip", "-j", "link", "show", "device0"))[0]


def steer(link, queue):
    """Has the far end send on one queue, which a veth pairs with the same one at the near end."""
    script = f"""
        mount -t sysfs sysfs /sys && cd /sys/class/net/plc0/queues
        for cpus in tx-*/xps_cpus; do echo 0 > $cpus; done
        sed -n 's/^Cpus_allowed:\\s*//p' /proc/self/status > tx-{queue}/xps_cpus
    """
    link.far.run("unshare", "--mount", "sh", "-ec", script)


def cyclic_thread(device):
    tasks = Path(f"/proc/{device.process.pid}/task").iterdir()
    return next(task for task in tasks if (task / "comm").read_text() == "pnrt-cyclic\n")


def counts(device):
    """The rig's statistics, by name."""
    pairs = re.findall(r"(\d+) ([a-z ]+)", device.ask("statistics"))
    return {name: int(count) for count, name in pairs}


@pytest.mark.parametrize("options", [[], ["--plc-like"]], ids=["legacy", "plc-like"])
def test_an_independent_controller_reaches_data_exchange_over_xdp(
    root, reference, link, wire, device, options
):
    script = reference / "tools/connect.py"
    arguments = ["plc0", "pnrt-demo", device.gsdml, "--seconds", "0.2", "--output", "3.1=01"]
    with link.far.entered():
        command = [sys.executable, script, *arguments, *options]
        result = json.loads(subprocess.run(command, capture_output=True).stdout)
    assert result["ok"], result
    assert result["frame_ids"] == (["0x8000", "0x8000"] if options else ["0xc001", "0xc000"])
    assert (result["inputs"]["3.1"], result["inputs"]["2.1"][2:]) == ("ff", "ff")
    assert "cyclic frames: AF_XDP native" in device.log
    assert device.stop() == 0
    ((redirected, passed),) = device.logged(r"redirected (\d+) frames and passed (\d+)")
    assert int(redirected) >= 20 and int(passed) >= 5
    assert wire.ours("pn_io.opnum == 0 && pn_io.block_type == 0x8104", "frame.number") == []


@pytest.mark.parametrize("mode", MODES)
def test_data_travel_both_ways_in_each_mode(root, wire, start, plc_for, mode):
    device = start(in_mode(DEMO, mode))
    assert f"cyclic frames: {MODES[mode]} on 1 receive queue\n" in device.log
    assert has_xdp() == (mode != "af-packet")
    plc = plc_for(device)
    plc.connect(reduction=4, watchdog=480)
    plc.set_output(1, 2, struct.pack(">2H", 0x0400, 0x2000))
    until(lambda: plc.inputs(1, 2)[2:4] == b"\x20\x00", "the answer to G1_STW")
    _, _, xist1, xist2 = struct.unpack(">2H2I", plc.inputs(1, 2))
    assert xist1 == xist2
    until(lambda: plc.cyclic.stats.frames_received > 50)
    plc.release()

    frames = wire.ours(CYCLIC, "vlan.priority", "pn_rt.ds", CYCLIC)
    assert {(priority, status) for priority, status, _ in frames} == {("6", "0x35")}
    steps = [(int(b[2]) - int(a[2])) % 65536 for a, b in pairwise(frames)]
    assert min(steps) == 128 and all(step % 128 == 0 for step in steps)


def test_a_mode_that_is_insisted_on_is_not_replaced(root, link, tmp_path):
    (tmp_path / "a.toml").write_text(in_mode(DEMO, "zero-copy"))
    result = pnrt("run", tmp_path / "a.toml", "--interface", "device0", "--state-dir", tmp_path)
    assert result.returncode == 1 and not has_xdp()
    assert result.stderr == (
        "error: cannot use AF_XDP zero-copy on device0: the driver does not support it; "
        'set mode = "auto" to take what works\n'
    )


def test_missing_privileges_are_named_and_the_device_still_works(root, start, plc_for):
    lacking = "--bounding-set=-bpf,-sys_admin,-sys_nice,-ipc_lock"
    device = start(prefix=["prlimit", "--rtprio=0", "--memlock=8388608", "setpriv", lacking])
    for words in ["AF_PACKET on", "CAP_BPF", "CAP_SYS_NICE", "CAP_IPC_LOCK", "sudo setcap"]:
        assert words in device.log
    plc_for(device).connect()


@pytest.mark.parametrize("link", [{"queues": 4}], indirect=True)
def test_every_receive_queue_is_heard(root, link, start):
    device = start(rig=True)
    assert "on 4 receive queues" in device.log
    header = bytes.fromhex(f"{DEVICE_MAC}{PLC_MAC}".replace(":", ""))
    for queue in range(4):
        steer(link, queue)
        with link.far.packet_socket(0) as sock:
            for tag in (b"", b"\x81\x00\xc0\x00"):
                sock.send(header + tag + b"\x88\x92\x80\x00" + bytes(44))
    until(lambda: counts(device)["foreign"] == 8, "all frames")
    redirects = re.findall(r"rx_queue_\d_xdp_redirect: (\d+)", run("ethtool", "-S", "device0"))
    assert redirects == ["2"] * 4


def test_the_cyclic_thread_is_a_real_time_one(root, device):
    task = cyclic_thread(device)
    fields = (task / "stat").read_text().split()
    assert (fields[39], fields[40]) == ("80", "1")  # priority, SCHED_FIFO
    status = (task / "status").read_text()
    assert re.search(r"Cpus_allowed_list:\s+\d+\n", status)
    assert int(re.search(r"VmLck:\s+(\d+)", status)[1]) > 10_000


def test_the_cyclic_thread_only_sleeps_sends_and_wakes(root, device, plc, tmp_path):
    trace = tmp_path / "trace"
    command = ["strace", "-qq", "-o", trace, "-p", cyclic_thread(device).name]
    with subprocess.Popen(command) as strace:
        until(lambda: trace.exists() and trace.stat().st_size, "strace")
        for _ in range(2):
            plc.connect()
            plc.release()
        strace.terminate()
    calls = set(re.findall(r"^(\w+)\(", trace.read_text(), re.MULTILINE))
    # Reading the clock is a call only on machines whose clock source the vDSO cannot read.
    assert calls - {"restart_syscall", "clock_gettime"} == {"clock_nanosleep", "sendto", "futex"}
    # It wakes the acyclic thread when that waits for a plan or a job, and never waits itself.
    operations = re.findall(r"^futex\(\w+, (\w+)", trace.read_text(), re.MULTILINE)
    assert set(operations) == {"FUTEX_WAKE_PRIVATE"}


@pytest.mark.parametrize("mode", ["auto", "af-packet"])
def test_the_cyclic_thread_allocates_nothing_across_reconnects(start, plc_for, mode):
    device = start(in_mode(DEMO, mode), rig=True)
    plc = plc_for(device)
    plc.find()
    before = int(device.ask("allocations"))
    for telegram in (81, 83, 84, 81):
        plc.connect(submodules={(1, 2): telegram})
        assert device.ask("appear 0 2 1 0 6 0") == device.ask("disappear 0 2 1 0 6 0") == "ok"
        plc.release()
    plc.connect(watchdog=100)
    plc.fall_silent()
    device.logged("no valid cyclic frame")
    plc.connect()
    assert int(device.ask("allocations")) == before
    assert device.ask("allocate") == "ok"
    assert int(device.ask("allocations")) > before


def test_wrong_frames_are_counted_and_ignored(link, wire, start, plc_for):
    device = start(rig=True)
    plc = plc_for(device)
    plc.connect()
    plc.set_output(3, 1, b"\x11")
    until(lambda: plc.read((3, 1), 0x8029)[13] == 0x11, "the output")
    sender = bytes.fromhex(PLC_MAC.replace(":", ""))
    latest = next(f for _, f in reversed(wire.frames) if f[6:12] == sender and f[18] == 0xC0)
    counter = int.from_bytes(latest[-4:-2])

    def frame(step, source=sender, length=40, status=0x35):
        trailer = struct.pack(">HBB", (counter + step) % 65536, status, 0)
        return latest[:6] + source + latest[12:20] + b"\xff" * length + trailer

    before = counts(device)
    wrong = {
        "foreign": frame(0x4000, source=b"\x02\x00\x00\x00\x00\x99"),
        "of wrong length": frame(0x4000, length=36),
        "out of sequence": frame(0),
        "invalid": frame(0x4000, status=0x31),
    }
    with link.far.packet_socket(0) as sock:
        for name, data in wrong.items():
            sock.send(data)
            until(lambda name=name: counts(device)[name] == before[name] + 1, name)
    assert plc.read((3, 1), 0x8029)[13] == 0x11
    assert "ended" not in device.log


def test_a_silent_controller_is_given_up_and_may_return(wire, device, plc):
    plc.connect(watchdog=100)
    plc.fall_silent()
    device.logged(r"ended: no valid cyclic frame came within the watchdog time \(CF 81 FD 05\)")
    until(lambda: wire.ours("pn_io.pdu_type.type == 4", "pn_io.error_code2") == [["5"]], "ERR-RTA")
    plc.connect()


def test_cpu_stop_and_bad_iops_make_outputs_invalid_and_keep_the_connection(device, plc):
    def outputs_are(valid):
        until(lambda: plc.inputs(3, 1) == (b"\xff" if valid else b"\x00"), "the qualifiers")

    plc.connect()
    plc.set_output(3, 1, b"\x01")
    outputs_are(True)
    send = plc.cyclic._send_output_frame
    plc.cyclic._send_output_frame = lambda *_, **__: send(0x25)
    outputs_are(False)
    device.logged("is in STOP")
    plc.cyclic._send_output_frame = send
    outputs_are(True)
    plc.cyclic._output_builder.set_iops(3, 1, 0x60)
    outputs_are(False)
    # Our IOCS stays good: mirroring the bad IOPS would lock both sides up.
    assert plc.read((3, 1), 0x8029)[12:15] == b"\x80\x00\x60"
    assert "ended" not in device.log


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_program_is_detached_when_the_process_ends(root, device, plc, how):
    plc.connect()
    assert has_xdp()
    device.stop(how)
    until(lambda: not has_xdp(), "the program to go")
    device.start()
    assert "AF_XDP native" in device.log
    plc.connect()
    device.process.terminate()
    assert device.process.wait(TIMEOUT) == 0
    assert "inet " not in run("ip", "address", "show", "device0")
