"""The path of cyclic frames, with drivers that are not as kind as a veth's. driver.c plays them."""

import re
import signal

import pytest

from device.test_exchange import has_xdp, steer
from support.applications import compile_c
from support.configurations import BENCH, in_mode
from support.monitoring import get, metrics, station, status
from support.network import DEVICE_MAC, run, until
from support.processes import echoes, troubled
from support.product import pnrt

THREE_QUEUES = pytest.mark.parametrize("link", [{"queues": 3}], indirect=True)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    """Gives the prefix for a command whose driver has these faults."""
    library = tmp_path_factory.mktemp("driver") / "driver.so"
    compile_c("integration/support/c/driver.c", library, "-shared", "-fPIC")
    return lambda *faults: ["env", f"LD_PRELOAD={library}", *faults]


def timing():
    return station()["timing"]


def ours(frames):
    """The device's cyclic frames among those of a `Wire`."""
    header = bytes.fromhex(DEVICE_MAC.replace(":", "") + "8100")
    return [frame for _, frame in frames if frame[6:14] == header and frame[18] < 0xFC]


def test_a_path_whose_frames_do_not_leave_gives_way_to_the_next(root, driver, start, plc_for):
    plc = plc_for(start(BENCH, prefix=driver("SWALLOWS=/")))
    assert status()["path"] == "native"
    plc.connect()
    echoes(plc)
    assert status()["path"] == "generic" and metrics()['pnrt_path_info{path="generic"}'] == 1
    assert "not AF_XDP native: the device's cyclic frames did not leave" in status()["source"]
    assert timing()["path_faults"] == 1 and timing()["frames_unsent"] > 8
    assert any("did not leave" in event["text"] for event in station()["events"])
    plc.device.logged("ERROR with AF_XDP native on device0, the device's .* did not leave")
    plc.device.logged("the network interface works again")
    troubled()


def test_a_path_that_is_insisted_on_is_a_trouble_until_frames_leave(
    root, driver, start, plc_for, tmp_path
):
    (stuck := tmp_path / "stuck").touch()
    plc = plc_for(start(in_mode(BENCH, "native"), prefix=driver(f"SWALLOWS={stuck}")))
    plc.start()
    plc.finish()
    assert 'set mode = "auto"' in troubled("network")["network"]
    assert metrics()['pnrt_trouble{part="network"}'] == 1 and get("/healthz").status == 200
    assert timing()["frames_sent"] == 0
    stuck.unlink()
    echoes(plc)
    assert status()["path"] == "native" and timing()["frames_sent"] > 0


@THREE_QUEUES
def test_queues_are_found_without_ethtool(root, link, driver, start, plc_for):
    steer(link, 2)
    plc = plc_for(start(BENCH, prefix=driver("NO_CHANNELS=")))
    assert "AF_XDP native on 3 receive queues" in plc.device.log
    plc.connect()
    echoes(plc)
    assert timing()["frames_without_socket"] == 0


@THREE_QUEUES
def test_a_queue_that_is_turned_on_later_gets_a_socket(root, link, start, plc_for):
    run("ip", "link", "set", "device0", "up")
    run("ethtool", "-L", "device0", "rx", "1", "tx", "1")
    link.far.run("ethtool", "-L", "plc0", "tx", "1")
    plc = plc_for(start(BENCH))
    assert "AF_XDP native on 1 receive queue" in plc.device.log
    run("ethtool", "-L", "device0", "rx", "3")
    link.far.run("ethtool", "-L", "plc0", "tx", "3")
    steer(link, 2)
    plc.connect()
    echoes(plc)
    plc.device.logged("AF_XDP native on 3 receive queues")
    assert timing()["frames_without_socket"] > 0


@THREE_QUEUES
def test_a_queue_that_cannot_have_a_socket_leads_to_another_path(
    root, link, driver, start, plc_for
):
    steer(link, 2)
    plc = plc_for(start(BENCH, prefix=driver("HIDES_QUEUES=")))
    plc.connect()
    echoes(plc)
    # Behind the driver, a veth has all frames on the first queue.
    plc.device.logged("AF_XDP generic .* not AF_XDP native: .* on a queue without a socket")
    assert timing()["path_faults"] == 2


def test_a_controller_whose_frames_never_arrive_is_named(root, start, plc_for):
    plc = plc_for(start(BENCH))
    plc.namespace.run("tc", "qdisc", "add", "dev", "plc0", "clsact")
    # Classic BPF: drop what has a tag, and behind it a FrameID below 0xFC00.
    program = "6,40 0 0 12,21 0 3 33024,48 0 0 18,53 1 0 252,6 0 0 2,6 0 0 0"
    plc.namespace.run(*"tc filter add dev plc0 egress bpf da bytecode".split(), program)
    plc.connect()
    assert "the controller's cyclic frames did not arrive" in troubled("network")["network"]
    until(lambda: "promiscuity 1" in run("ip", "-d", "link", "show", "device0"), "the filter to go")
    until(lambda: status()["path"] != "native", "another path")
    plc.namespace.run("tc", "qdisc", "del", "dev", "plc0", "clsact")
    echoes(plc)


def test_a_tool_that_sends_no_frames_leaves_nothing_behind(root, start, plc_for, monkeypatch):
    monkeypatch.setattr(
        "support.controller.CyclicController._send_output_frame", lambda *_, **__: None
    )
    tool = plc_for(start(BENCH))
    tool.start()
    tool.finish()
    until(lambda: status()["path"] == "generic", "another path")
    tool.release()
    troubled()
    until(lambda: status()["path"] == "native", "the best path")
    assert "promiscuity 0" in run("ip", "-d", "link", "show", "device0")


def test_a_path_that_was_refused_is_no_trouble_once_it_is_open(root, link, start):
    link.far.run("ip", "link", "set", "plc0", "down", "mtu", "9000")
    run("ip", "link", "set", "device0", "up")
    start(in_mode(BENCH, "native"))
    link.far.run("ip", "link", "set", "plc0", "up")
    assert "cannot use AF_XDP native" in troubled("network")["network"]
    link.far.run("ip", "link", "set", "plc0", "mtu", "1500")
    troubled()
    assert status()["path"] == "native"


@pytest.mark.parametrize("mode", ["native", "zero-copy", "af-packet"])
def test_no_frame_outlasts_a_time_without_the_interface(root, wire, driver, start, plc_for, mode):
    plc = plc_for(start(in_mode(BENCH, mode), prefix=driver("ZERO_COPY=")))
    plc.connect(reduction=4, watchdog=200)
    echoes(plc)
    run("ip", "link", "set", "device0", "down")
    plc.device.logged("ended: no valid cyclic frame")
    plc.stop()
    until(lambda: timing()["frames_sent"] == len(ours(wire.frames)), "the true count")
    before = len(wire.frames)
    assert timing()["frames_unsent"] > 64
    run("ip", "link", "set", "device0", "up")
    plc.device.logged("link up", 2)
    plc.connect()
    assert [frame for frame in ours(wire.frames[before:]) if b"pong" in frame] == []
    echoes(plc)


@pytest.mark.parametrize("mode", ["native", "zero-copy"])
def test_frames_that_the_driver_leaves_in_the_ring_never_follow(
    root, wire, driver, start, plc_for, tmp_path, mode
):
    stuck = tmp_path / "stuck"
    plc = plc_for(start(in_mode(BENCH, mode), prefix=driver("ZERO_COPY=", f"SWALLOWS={stuck}")))
    plc.connect()
    echoes(plc)
    stuck.touch()
    for data in (b"late", b"next"):
        plc.set_output(3, 1, data)
        until(lambda data=data: data in plc.read((3, 1), 0x8029), "the output")
        cycles = timing()["lateness"]["count"]
        until(lambda cycles=cycles: timing()["lateness"]["count"] > cycles + 2, "more frames")
    stuck.unlink()
    until(lambda: any(b"next" in frame for frame in ours(wire.frames)), "a new frame")
    assert [frame for frame in ours(wire.frames) if b"late" in frame] == []


@pytest.mark.parametrize("name, waits", [("stmmac", True), ("igc", False)])
def test_the_program_waits_for_the_carrier_where_it_has_to(
    root, link, driver, start, plc_for, name, waits
):
    link.far.run("ip", "link", "set", "plc0", "down")
    run("ip", "link", "set", "device0", "up")
    plc = plc_for(start(BENCH, prefix=driver(f"DRIVER={name}")))
    assert (has_xdp(), status()["path"]) == ((False, None) if waits else (True, "native"))
    link.far.run("ip", "link", "set", "plc0", "up")
    plc.device.logged("(?s)cyclic frames: AF_XDP native.*link up")
    plc.connect()
    echoes(plc)


def test_the_start_waits_for_a_link_that_attaching_has_taken_down(root, link, driver, start):
    ip = f"nsenter --net={link.far.path} ip link set plc0"
    device = start(BENCH, prefix=driver(f"ON_ATTACH={ip} down; (sleep 1.5; {ip} up) &"))
    assert "LOWER_UP" in run("ip", "link", "show", "device0")
    assert device.stop(signal.SIGTERM) == 0 and "link down" not in device.log


def test_zero_copy_is_a_choice_and_is_refused_where_it_sends_nothing(root, driver, start, tmp_path):
    old = driver("ZERO_COPY=", "DRIVER=igc", "LINUX=6.12.122-rt")
    for config, prefix, path in [
        (BENCH, old, "native"),
        (
            in_mode(BENCH, "zero-copy"),
            driver("ZERO_COPY=", "DRIVER=igc", "LINUX=7.1.0"),
            "zero-copy",
        ),
    ]:
        device = start(config, prefix=prefix)
        assert status()["path"] == path
        device.stop()
    options = "--interface", "device0", "--state-dir", tmp_path
    result = pnrt("run", device.config, *options, prefix=old)
    assert result.returncode == 1 and "the driver igc sends nothing in that mode" in result.stderr


def test_an_mtu_that_keeps_the_program_out_of_the_driver_is_named(root, link, start):
    run("ip", "link", "set", "device0", "mtu", "9000")
    link.far.run("ip", "link", "set", "plc0", "mtu", "9000")
    log = start(BENCH).log
    assert re.search("generic .* MTU of 9000; run `ip link set dev device0 mtu 1500`", log)
