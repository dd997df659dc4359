"""What scripts/trials/kernel runs in its guest, whose emulated hardware these tests need."""

import contextlib
import mmap
import os
import platform
import re
import signal
import socket
import struct
import tty
from pathlib import Path
from types import SimpleNamespace

import pytest
from asyncua.sync import Client

from cli import test_doctor
from device import test_exchange as exchange
from device import test_path, test_second_port
from device.test_second_port import office  # noqa: F401
from kernel.systemd import Systemd
from opcua import test_opcua as opcua_tests
from support import network
from support.applications import sends
from support.configurations import BENCH, HEAD, in_mode
from support.network import DEVICE_MAC, PLC_MAC, TIMEOUT, run, until
from support.processes import echoes
from support.product import DEMO, PNRT, URL, pnrt

LINUX = tuple(int(number) for number in re.findall(r"\d+", platform.release())[:2])
BARE = DEMO.replace('listen = "127.0.0.1:4840"', "enabled = false")
# The path that `auto` takes on each driver.
PATHS = {"virtio_net": "native", "e1000e": "generic"}
LINES = f"""{HEAD}
[[module]]
slot = 1
type = "digital-io"
inputs = 1
outputs = 1
[[gpio]]
signal = "DI_1"
chip = "gpiochip0"
line = 16
active_low = true
[[gpio]]
signal = "DO_1"
chip = "gpiochip0"
line = "OUT3"
"""

if "pnrt.guest" not in Path("/proc/cmdline").read_text():
    pytest.exit("these tests take the machine's cards; run them with `scripts/trial kernel`", 1)


class Cards(network.Link):
    """The two cards of a driver, which wait in the first namespace between tests."""

    def join(self, driver):
        drivers = Path("/sys/class/net").glob("*/device/driver")
        self.names = sorted(it.parts[4] for it in drivers if it.resolve().name == driver)
        ends = ("device0", DEVICE_MAC, str(os.getpid())), ("plc0", PLC_MAC, self.far.path)
        for old, (name, mac, namespace) in zip(self.names, ends, strict=True):
            move = "ip", "link", "set", old, "netns", namespace, "name", name, "address", mac
            run("nsenter", "--net=/proc/1/ns/net", *move)
        # Else a virtio card drops frames with a priority tag. The device has to see to that itself.
        self.far.run("ip", "link", "set", "plc0", "promisc", "on")

    def close(self):
        run("ip", "link", "set", "device0", "netns", "1", "name", self.names[0])
        self.far.run("ip", "link", "set", "plc0", "netns", "1", "name", self.names[1])
        self.far.close()


@pytest.fixture
def link(request):
    driver = getattr(request, "param", "veth")
    link = network.Link() if driver == "veth" else Cards(driver=driver)
    link.driver = driver
    yield link
    link.close()


def on(*drivers):
    return pytest.mark.parametrize("link", drivers, indirect=True)


def is_answered(plc, g1_stw=0x2000):
    """The encoder confirms this bit of G1_STW in G1_ZSW."""
    plc.set_output(1, 2, struct.pack(">2H", 0x0400, g1_stw))
    return (plc.inputs(1, 2) or bytes(4))[2] & 0x20 == g1_stw >> 8


@pytest.mark.parametrize(
    "link, mode",
    [
        ("e1000e", "auto"),
        ("virtio_net", "auto"),
        ("virtio_net", "generic"),
        ("virtio_net", "af-packet"),
        ("igb", "generic"),
        ("igb", "af-packet"),
    ],
    indirect=["link"],
)
def test_data_travel_both_ways(link, start, plc_for, mode):
    device = start(f'{BARE}\n[realtime]\nmode = "{mode}"\n')
    path = exchange.MODES.get(mode) or f"AF_XDP {PATHS[link.driver]}"
    device.logged(f"cyclic frames: {path} on")
    device.logged("link up")
    # Not every QEMU's virtio drops frames with a priority tag, so the exchange would not show it.
    is_promiscuous = "promiscuity 1" in run("ip", "-d", "link", "show", "device0")
    assert is_promiscuous == (link.driver == "virtio_net")
    plc = plc_for(device)
    plc.connect()
    # So many that the ring for sending goes round.
    until(lambda: plc.cyclic.stats.frames_sent > 70)
    until(lambda: is_answered(plc), "the answer to G1_STW")
    plc.release()
    device.stop()
    until(lambda: not exchange.has_xdp(), "the program to go")


@on("virtio_net")
def test_zero_copy_is_refused_on_virtio(link, start):
    with pytest.raises(AssertionError, match="virtio_net loses all frames"):
        start(in_mode(DEMO, "zero-copy"))


def test_without_privileges_the_device_falls_back(start, plc_for):
    def start_bare(**options):
        return start(BARE, **options)

    exchange.test_missing_privileges_are_named_and_the_device_still_works(None, start_bare, plc_for)


@on("virtio_net")
def test_every_queue_of_a_card_is_heard(link, start, plc_for):
    run("ethtool", "-L", "device0", "combined", "2")
    device = start(BARE)
    # This driver turns more queues on for an XDP program.
    queues = int(re.findall(r"Combined:\s+(\d+)", run("ethtool", "-l", "device0"))[-1])
    assert queues > 1 and f"on {queues} receive queues" in device.log
    plc = plc_for(device)
    plc.connect(reduction=64, watchdog=30)

    def redirected(queue):
        counters = run("ethtool", "-S", "device0")
        return int(re.search(rf"rx(?:_queue_)?{queue}_xdp_redirects: (\d+)", counters)[1])

    # A tap delivers to the queue on which it has last heard such a frame.
    steer = "mount -t sysfs sysfs /sys; cd /sys/class/net/device0/queues"
    run(
        "unshare",
        "--mount",
        "sh",
        "-ec",
        f"{steer}; echo 0 > tx-0/xps_cpus; echo 1 > tx-1/xps_cpus",
    )
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as sock:
        sock.bind(("device0", 0))
        frame = bytes.fromhex(f"{PLC_MAC}{DEVICE_MAC}8892".replace(":", "")) + bytes(46)
        until(lambda: sock.send(frame) and is_answered(plc) and redirected(1) > 5, "queue 1")
    assert redirected(0) > 0
    assert "ended" not in device.log


def test_gpio_works_with_the_kernels_character_device(start, plc_for):
    """Debian has no gpio-sim, so the driver of a PCI-IDIO-16 gets another card's memory."""
    driver = Path("/sys/bus/pci/drivers/pci-idio-16")
    (driver / "new_id").write_text("1000 0012")
    [card] = driver.glob("0000:*")
    with (card / "resource2").open("r+b") as file, mmap.mmap(file.fileno(), 8) as registers:
        device = start(LINES)
        plc = plc_for(device)
        plc.connect()
        for level in (1, 0):
            registers[1] = level
            sends(plc, 1, "B", 1 - level)
            plc.set_output(1, 1, bytes([1 - level]))
            until(lambda level=level: registers[0] == (1 - level) << 3, "the output")
        device.stop()
        assert registers[0] == 0


def test_outputs_of_the_plc_reach_an_opc_ua_client(wire, device, opcua, plc):
    assert "cyclic frames: AF_XDP native on" in device.log
    opcua_tests.test_outputs_of_the_plc_show_up(opcua, plc)
    exchange.test_the_cyclic_thread_is_a_real_time_one(None, device)
    assert pnrt("status").returncode == 0


def priorities():
    """That of each interrupt thread of the device's card, by the thread's id."""
    rows = map(str.split, run("ps", "-ww", "--ppid", "2", "-o", "pid=,rtprio=,args=").splitlines())
    return {row[0]: row[1] for row in rows if re.match(r"\[irq/\d+-device0", row[2])}


def all_have(priority):
    return set(priorities().values()) == {str(priority)}


def has_carrier():
    return "LOWER_UP" in run("ip", "link", "show", "device0")


@contextlib.contextmanager
def tuned():
    def settings():
        return [run("ethtool", option, "device0") for option in ["-c", "-k", "-l"]]

    def tune(*arguments):
        result = test_doctor.tune_with({"PNRT": PNRT}, *arguments)
        print(result.stdout, result.stderr)
        assert result.returncode == 0 and "no link" not in result.stdout

    run("ip", "link", "set", "device0", "up")
    before = settings()
    try:
        tune("--interface", "device0")
        findings = test_doctor.doctor("--interface", "device0").values()
        assert [it for finding in findings for it in finding["commands"] if it["undo"]] == []
        assert all_have(79) and settings() != before
        yield
    finally:
        tune("--undo")
    assert all_have(50) and settings() == before


@contextlib.contextmanager
def unplugged():
    """Pulls the cable of the device's igb, through QEMU's monitor."""
    with open("/dev/ttyS1", "wb", buffering=0) as monitor:
        tty.setraw(monitor)
        monitor.write(b"\nset_link igb0 off\n")
        try:
            until(lambda: not has_carrier(), "the link to go")
            yield
        finally:
            monitor.write(b"set_link igb0 on\n")


def does_the_main_job(plc):
    """Data go from the PLC to an OPC UA client, and back to the PLC, until the rings go round."""
    with Client(URL, timeout=TIMEOUT) as client:
        opcua_tests.test_outputs_of_the_plc_show_up(client, plc)
    until(lambda: plc.cyclic.stats.frames_sent > 600)
    until(lambda: is_answered(plc), "the answer to G1_STW")
    plc.release()


@on("igb")
@pytest.mark.parametrize("tuning, priority", [(contextlib.nullcontext, 50), (tuned, 79)])
def test_the_main_job_on_an_intel_card(link, start, plc_for, tuning, priority):
    run("ip", "link", "set", "device0", "up")
    with tuning():
        threads = priorities()
        device = start()
        try:
            assert "cyclic frames: AF_XDP native on" in device.log and has_carrier()
            assert all_have(priority) and not threads.keys() & priorities().keys()
            does_the_main_job(plc_for(device))
            assert "AF_XDP native" in pnrt("status").stdout
        finally:
            assert device.stop() == 0
        assert all_have(priority) and not exchange.has_xdp()


@on("igb")
def test_the_tuning_outlasts_a_kill_and_an_interface_that_is_set_down(link, start):
    with tuned():
        device = start(BARE)
        try:
            device.stop(signal.SIGKILL)
            until(lambda: all_have(50), "the kernel to detach the program")
            device.start()
            assert all_have(79)
            for state in "down", "up":
                run("ip", "link", "set", "device0", state)
            until(lambda: all_have(79), "the priorities")
        finally:
            device.stop()


@on("igb")
def test_the_tuning_holds_under_the_service(link, plc_for, tmp_path):
    config = tmp_path / "device.toml"
    config.write_text(DEMO.replace("[device]", '[device]\ninterface = "device0"'))
    gsdml = run(PNRT, "gsdml", config, "--out", tmp_path).strip()
    with tuned(), Systemd(config) as systemd:
        threads = priorities()
        file = next(Path("/proc/irq").glob("*/device0-*")).with_name("smp_affinity")
        os.chown(file, systemd.USER, -1)
        systemd.control("start", "pnrt")
        assert "AF_XDP native on" in pnrt("status").stdout
        assert all_have(79) and not threads.keys() & priorities().keys()
        does_the_main_job(plc_for(SimpleNamespace(name="pnrt-demo", gsdml=gsdml)))
        # With one core no interrupt can be moved, but the way has to be open.
        inside = "nsenter", "-m", f"-t{systemd.main_process('pnrt')}", f"-S{systemd.USER}"
        run(*inside, "sh", "-c", f"echo 1 > {file}")
        os.kill(systemd.main_process("pnrt"), signal.SIGKILL)
        until(lambda: all_have(50), "the kernel to detach the program")
        until(lambda: "exited ; status=0" in systemd.control("show", "-pExecStopPost", "pnrt"))
        until(lambda: all_have(79), "the restart")
        systemd.control("stop", "pnrt")
        assert all_have(79)


@on("igb")
def test_a_start_without_a_link(link, start, plc_for):
    run("ip", "link", "set", "device0", "up")
    until(has_carrier, "the link")
    with unplugged():
        device = start()
        assert not has_carrier()
    device.logged("link up")
    does_the_main_job(plc_for(device))
    assert "AF_XDP native" in pnrt("status").stdout


@on("igb")
def test_a_pulled_cable_is_not_held_against_the_path(link, start, plc_for):
    device = start(BARE)
    plc = plc_for(device)
    plc.connect()
    with unplugged():
        device.logged("connection with .* ended")
    device.logged("link up", 2)
    plc.connect()
    until(lambda: is_answered(plc), "the answer to G1_STW")
    assert re.findall(r"cyclic frames: (.*) on", device.log) == ["AF_XDP native"]


@on("igb")
def test_zero_copy_on_an_intel_card(link, start, plc_for):
    """Its driver has that from 6.14 on."""
    config = in_mode(DEMO, "zero-copy")
    if LINUX < (6, 14):
        with pytest.raises(AssertionError, match="the driver does not support it"):
            start(config)
    else:
        device = start(config)
        assert "cyclic frames: AF_XDP zero-copy on" in device.log
        does_the_main_job(plc_for(device))


@pytest.mark.parametrize(
    "link, mode",
    [
        ("veth", "native"),
        ("igb", "native"),
        ("igb", "af-packet"),
        *[("igb", "zero-copy")] * (LINUX >= (6, 14)),
    ],
    indirect=["link"],
)
def test_no_frame_outlasts_a_time_without_the_interface(link, start, plc_for, tmp_path, mode):
    """Kernels differ in how they pass over a frame that has been withdrawn."""
    plc = plc_for(start(in_mode(BENCH, mode)))
    plc.connect()
    echoes(plc)
    run("ip", "link", "set", "device0", "down")
    plc.device.logged("ended: no valid cyclic frame")
    plc.stop()
    with contextlib.closing(network.Wire(link, tmp_path / "wire.pcap")) as wire:
        run("ip", "link", "set", "device0", "up")
        plc.device.logged("link up", 2)
        plc.connect()
        frames = test_path.ours(wire.frames)
    assert frames and [frame for frame in frames if b"pong" in frame] == []
    echoes(plc)
    assert plc.device.log.count("cyclic frames: AF_") == 1


@pytest.mark.usefixtures("office")
def test_the_plc_connects_beside_a_second_port(link, start, plc_for):
    test_second_port.test_the_plc_connects(link, None, start, plc_for, rp_filter=1)
