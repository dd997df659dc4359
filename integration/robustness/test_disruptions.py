"""A link that flaps, an interface that vanishes and returns, and steps of the wall clock."""

import datetime
import random
import re
import struct

import pytest
from asyncua import ua
from asyncua.sync import Client

from cli.test_doctor import commands, doctor
from support import controller
from support.applications import compile_c
from support.configurations import BENCH
from support.monitoring import station
from support.network import DEVICE_MAC, PLC_IP, TIMEOUT, run, tshark, until
from support.processes import descriptors, echoes
from support.product import DEMO
from support.tap import start_tap  # noqa: F401


def replug(link):
    link.join()
    link.far.raise_interface("plc0", PLC_IP)


@pytest.mark.trial("load")
def test_a_link_may_flap(link, start, plc_for, size):
    plc, choose = plc_for(start(BENCH)), random.Random(1).choice
    plc.connect()
    for _ in range(size(15, 500)):
        ip, name = choose([(run, "device0"), (link.far.run, "plc0")])
        ip("ip", "link", "set", name, "down")
        ip("ip", "link", "set", name, "up")
    until(lambda: "state UP" in link.far.run("ip", "link", "show", "plc0"), "the link")
    plc.stop()
    until(
        lambda: "ended" in plc.device.log and station()["ports"][0]["up"],
        "the old connection to end",
    )
    plc.connect()
    echoes(plc)


@pytest.mark.trial("load")
@pytest.mark.parametrize("mode", ["auto", "af-packet"])
def test_the_interface_may_vanish_and_return(link, start, plc_for, size, mode):
    device = start(f'{BENCH}[realtime]\nmode = "{mode}"\n', rig=True)
    plc = plc_for(device)
    plc.connect(watchdog=100)
    before, rounds = (device.ask("allocations"), descriptors(device.process)), size(2, 20)
    for _ in range(rounds):
        run("ip", "link", "delete", "device0")
        plc.stop()
        until(lambda: station()["connections"] == [], "the connection to end")
        replug(link)
        until(lambda: station()["ports"][0]["up"], "the link")
        plc.connect(watchdog=100)
        echoes(plc)
    until(lambda: (device.ask("allocations"), descriptors(device.process)) == before, "no growth")
    device.logged("the interface device0 has gone")
    assert len(set(re.findall("cyclic frames: (.*?) on", device.log))) == 1
    device.stop()
    capture = device.config.with_suffix(".pcapng")
    assert len(tshark(capture, "pn_io.opnum == 0 && dcerpc.pkt_type == 2", "eth.src")) == rounds + 1


def test_an_interface_with_another_mac_address_is_taken_anew(start, plc_for, monkeypatch):
    plc, other = plc_for(start(BENCH)), DEVICE_MAC.replace("23", "24")
    plc.connect()
    run("ip", "link", "set", "device0", "address", other)
    plc.device.logged(rf"device0 is back \({other}\)")
    plc.namespace.run("ip", "neighbour", "flush", "all")
    monkeypatch.setattr(controller, "DEVICE_MAC", other)
    plc.connect()
    echoes(plc)


def test_a_bridge_that_takes_the_interface_is_named(start, plc_for):
    plc = plc_for(start(BENCH))
    assert plc.identify() and "in a bridge" not in plc.device.log
    run("ip", "link", "add", "bridge0", "up", "type", "bridge", "mcast_snooping", "0")
    try:
        run("ip", "link", "set", "device0", "master", "bridge0")
        [remedy] = plc.device.logged("device0 is in a bridge or bond, .* run `(.*)`")
        finding = doctor("--interface", "device0")["link"]
        assert (finding["status"], commands(finding)) == ("fault", [remedy])
        run(*remedy.split())
        plc.connect()
        echoes(plc)
    finally:
        run("ip", "link", "delete", "bridge0")


def test_the_interface_of_a_tap_may_vanish_and_return(link, start_tap, tmp_path):  # noqa: F811
    tap = start_tap("--interface", "device0", "--state-dir", tmp_path)
    run("ip", "link", "delete", "device0")
    until(lambda: "device0 has gone" in tap.log, "the warning")
    (before,) = tap.read("Tap/FramesReceived")
    replug(link)
    until(lambda: tap.log.count("listening on device0") == 2, "the tap to listen")
    with link.far.packet_socket(0) as sock:
        until(lambda: sock.send(bytes(60)) and tap.read("Tap/FramesReceived")[0] > before + 20)


def test_the_wall_clock_may_step(start, plc_for, tmp_path):
    library = compile_c(
        "integration/support/c/stepped_clock.c", tmp_path / "clock.so", "-shared", "-fPIC"
    )
    (step := tmp_path / "step").write_bytes(bytes(8))
    device = start(DEMO, prefix=["env", f"LD_PRELOAD={library}", f"CLOCK_STEP={step}"])
    plc, values = plc_for(device), []
    plc.connect()

    class Handler:
        def datachange_notification(self, node, value, data):
            values.append(data.monitored_item.Value)

    def shows(seconds):
        now = datetime.datetime.now(datetime.UTC)
        # The first value after a step back has no time.
        good = [
            it.SourceTimestamp
            for it in values[-1:]
            if it.StatusCode.is_good() and it.SourceTimestamp
        ]
        return good and abs((good[0] - now).total_seconds() - seconds) < TIMEOUT

    with Client(device.url, timeout=TIMEOUT) as client, step.open("r+b", buffering=0) as file:
        node = client.get_node(ua.NodeId("pnrt-demo/1/2/Encoder/G1_XIST1", 6))
        client.create_subscription(20, Handler()).subscribe_data_change(node)
        for seconds in (0, 600, -600, 400 * 86400, -400 * 86400, 0):
            file.seek(0)
            file.write(struct.pack("q", seconds))
            until(lambda seconds=seconds: shows(seconds), f"a value {seconds} s ahead")
            assert plc.identify() and plc.read((0, 1), 0xAFF0)
    assert "ended" not in device.log
