"""What a tap and `decode` cannot be sure of is never Good: layouts, scalings and names."""

import json
import socket
import sqlite3
import struct
from contextlib import closing

import pytest

from monitor.test_mqtt import MQTT, mosquitto  # noqa: F401
from opcua.test_events import Listener, event_filter
from support.monitoring import WIRED, get, metrics, set_wire, status
from support.network import PLC_MAC, run, until
from support.product import pnrt
from support.tap import read, start_tap  # noqa: F401
from tap.test_decode import ET200SP, LATE, VERSAMAX, decode, table
from tap.test_tap_device import scale, tap_of  # noqa: F401

INPUT = """
[[module]]
slot = {0}
type = "analog-input"
profile = "plain"
channels = 1
signal = "0-10V"
simulate = {{ value = {0} }}
"""
LINE = '[opcua]\nenabled = false\n[device]\nname = "line"\n'
INPUTS = LINE + "".join(map(INPUT.format, (1, 2, 3)))
LINK = f"line/Connections/{PLC_MAC.replace(':', '-')}"
VALUE, TWO_VOLTS = "line/2/1/Channels/AI_1/ProcessValue/DataValue", 5530


def connect(plc, without):
    plc.connect(slots=[it for it in plc.engineer() if it.slot != without])


def test_a_remembered_layout_is_uncertain_everywhere_until_it_is_confirmed(
    link,
    start,
    plc_for,
    tap_of,  # noqa: F811
    mosquitto,  # noqa: F811
    tmp_path,
):
    device = start(INPUTS)
    tap = tap_of(device)
    connect(plc := plc_for(device), without=1)
    tap.shows(VALUE, TWO_VOLTS)
    assert tap.stop() == 0
    (config := tmp_path / "tap.toml").write_text(f"[tap]\n{MQTT}")

    def verdicts():
        """Whether each of the ways to see the station calls it good."""
        paths = [VALUE, "line/2/1/Signals/Input_1", "line/Modules/2/IdentNumber", f"{LINK}/Records"]
        paths.append(f"{LINK.replace('Connections', 'ARs')}/Modules/2/State")
        served = read(tap.client, paths)
        assert served[0][1] == TWO_VOLTS and not any(code.is_bad() for code, _ in served)
        (station,) = status()["stations"]
        (row,) = json.loads(get("/page/live?slot=2").text)["chosen"]["values"]["rows"]
        broker.messages.clear()
        message = broker.wait("data/tap/line/Values", lambda it: it["MessageType"] == "ua-data")
        return [code.is_good() for code, _ in served] + [
            not station["layout_unconfirmed"],
            station["modules"][-1]["state"] == "ok",
            "uncertain" not in pnrt("status").stdout,
            metrics()['pnrt_layout_unconfirmed{station="line"}'] == 0,
            row["quality"] == "good",
            "Status" not in message["Messages"][0]["Payload"]["2/1/AI_1"],
        ]

    with link.far.entered():
        broker = mosquitto()
        tap = tap_of(device, config)
        tap.shows(VALUE, "Uncertain")
        assert not any(verdicts()) and "pnrt confirm" in tap.log
        assert 'no station "lime"' in pnrt("confirm", "lime").stderr
        assert pnrt("confirm", "LINE").stdout == "line: confirmed\n"
        until(lambda: all(verdicts()), "good values")
        assert pnrt("confirm", "--all").stdout == "nothing had to be confirmed\n"

        # The project may change whenever the tap is off.
        assert tap.stop() == 0
        tap = tap_of(device)
        tap.shows(VALUE, "Uncertain")
    plc.release()
    connect(plc, without=1)
    tap.shows(VALUE, TWO_VOLTS)
    tap.shows(f"{LINK}/Layout", "seen")


def test_frames_of_a_changed_project_stay_raw(start, plc_for, tap_of, tmp_path):  # noqa: F811
    device = start(INPUTS)
    tap = tap_of(device)
    connect(plc := plc_for(device), without=1)
    tap.shows(VALUE, TWO_VOLTS)
    assert tap.stop() == 0
    plc.release()
    connect(plc_for(device), without=None)

    tap = tap_of(device)
    until(lambda: len(tap.node("Tap/UnknownStreams").get_children()) == 2, "two raw streams")
    assert tap.read(VALUE)[0].startswith("Bad") and "contradicted" in tap.log
    assert tap.stop() == 0
    with closing(sqlite3.connect(tmp_path / "tap/pnrt.db")) as database:
        assert not database.execute("SELECT * FROM settings WHERE section = 'layouts'").fetchall()


def test_a_break_at_the_mirror_port_ends_the_certainty(link, wire, start, plc_for, start_tap):  # noqa: F811
    device = start(INPUTS)
    plc = plc_for(device)
    run("ip", "link", "add", "mirror0", "up", "type", "veth", "peer", "name", "mirror1")
    try:
        options = "--gsdml", device.gsdml, "--state-dir", device.state.with_name("tap")
        tap = start_tap("--interface", "mirror1", *options)
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as port:
            port.bind(("mirror0", 0))
            mirrored = 0

            def mirror(wanted):
                nonlocal mirrored
                frames = wire.frames[mirrored:]
                mirrored += len(frames)
                for _, raw in frames:
                    port.send(raw)
                return tap.read(VALUE) == [wanted]

            connect(plc, without=1)
            until(lambda: mirror(TWO_VOLTS), "the start-up")
            # Slot 1 takes the place of slot 2 in the frames, and no byte can show it.
            plc.release()
            connect(plc_for(device), without=2)
            tap.shows(f"{LINK}/State", "silent")
            mirrored = len(wire.frames)
            until(lambda: mirror("Uncertain"), "the frames of the new project")
    finally:
        run("ip", "link", "delete", "mirror0")


def test_an_alarm_names_its_module_on_a_remembered_layout(start, plc_for, tap_of):  # noqa: F811
    device = start(WIRED)
    tap = tap_of(device)
    (plc := plc_for(device)).connect()
    set_wire(plc, True)
    value = "wired/1/1/Channels/AI_1/ProcessValue/DataValue"
    until(lambda: isinstance(tap.read(value)[0], int), "a whole wire")
    assert tap.stop() == 0
    tap = tap_of(device)
    tap.shows(value, "Uncertain")
    rows = Listener(tap.client).add(event_filter(["RioChannelNumber", "Message"]))
    set_wire(plc, False)
    until(lambda: any(row[0] == 0 for row in rows), "the channel's own event")


def test_a_fault_shows_even_if_its_alarm_was_missed(link, start, plc_for, tap_of):  # noqa: F811
    device = start(WIRED)
    tap_of(device)
    # The wire is broken from the start, so no alarm tells of it.
    plc_for(device).connect()
    with link.far.entered():
        (station,) = until(lambda: [it for it in status()["stations"] if it["unknown_fault"]])
    assert (station["severity"], station["diagnosis"]) == ("fault", [])


def test_decode_calls_nothing_valid_on_an_earlier_layout(reference, tmp_path):
    late, early = (reference / "captures" / name for name in (LATE, ET200SP))
    assert {row["valid"] for row in table(late, "--layouts", early)} == {"0"}
    result = pnrt("decode", late, "--layouts", early)
    assert "last input (uncertain)" in result.stdout and "--confirm-layouts" in result.stderr
    assert "1" in {row["valid"] for row in table(late, "--layouts", early, "--confirm-layouts")}

    # A module more in front moves data to where the status bytes were.
    changed = late.read_bytes().replace(b"\x80\x80\x80\x80\x00\x80", b"\x80\x80\x80\x12\x34\x80")
    (path := tmp_path / "changed.pcap").write_bytes(changed)
    report = decode(path, "--layouts", early, "--confirm-layouts")
    (connection,) = report["connections"]
    assert (connection["state"], len(report["unknown_streams"])) == ("refuted", 2)
    assert not any(it["input"] or it["output"] for it in connection["submodules"])


def test_the_csv_says_when_values_cease_to_count(reference):
    rows = table(reference / "captures" / VERSAMAX)
    last = {(it["slot"], it["subslot"], it["direction"]): it["valid"] for it in rows}
    assert any(it["valid"] == "1" for it in rows) and set(last.values()) == {"0"}


def test_devices_behind_one_address_keep_their_own_names(reference, start_tap):  # noqa: F811
    (path,) = (reference / "captures").glob("*3-devices-one-mac*")
    tap = start_tap("--capture", path, "--speed", "max")
    until(lambda: "has ended after" in tap.log, "the end")
    names = {it["name"] for it in status()["stations"]}
    assert {f"00-1B-1B-B1-DD-3E_{instance}" for instance in (3, 4)} <= names


ENCODER = LINE + '[[module]]\nslot = 1\ntype = "encoder"\ntelegram = 82\n'
POSITION, VELOCITY = (f"line/1/2/Encoder/{name}" for name in ("Position", "Velocity"))


@pytest.mark.parametrize("how", ["saved", "by PNU"])
def test_an_encoder_that_leaves_its_record_is_uncertain(how, start, plc_for, tap_of):  # noqa: F811
    device = start(ENCODER + "simulate = { start = 0 }")
    tap, plc = tap_of(device), plc_for(device)
    plc.start()
    if how == "saved":
        plc.write((0x3D00, 1, 1), 0x1001, b"\x01\x00")
    scale(plc, 1, 4096, 4096, 3)
    plc.finish()
    if how == "by PNU":
        for pnu, wanted in (65000, 0), (65006, "Uncertain"):
            request = struct.pack(">6BHHBBI", 1, 2, 0, 1, 0x10, 0, pnu, 0, 0x43, 1, 1024)
            plc.write((0x3D00, 1, 1), 0xB02E, request)
            plc.read((0x3D00, 1, 1), 0xB02E)
            tap.shows(POSITION, wanted)
    until(lambda: tap.read(POSITION, VELOCITY) == ["Uncertain"] * 2, "the doubt")
    assert tap.read("line/1/2/Encoder/G1_XIST1") == [0]


def test_overflows_of_xist1_are_counted(wire, start, plc_for, start_tap, tmp_path):  # noqa: F811
    """G1_XIST1 runs through 2^32, which a range of 3600 does not divide."""
    device = start(ENCODER + "simulate = { start = 0x777 }")
    (plc := plc_for(device)).start()
    scale(plc, 1, 8192, 3600, 3)
    plc.finish()
    mark = struct.pack(">I", 0x777)
    until(lambda: any(mark in raw for _, raw in wire.frames[-4:]), "the position")
    frames = [raw for _, raw in wire.frames]
    last = next(raw for raw in reversed(frames) if mark in raw)
    device.stop()

    def played(name, start_up, counts):
        (counter,) = struct.unpack(">H", last[-4:-2])
        more = (
            last[:-4].replace(mark, struct.pack(">I", count % 2**32))
            + struct.pack(">H", (counter + 256 * number) % 2**16)
            + last[-2:]
            for number, count in enumerate(counts, 1)
        )
        # The last frame is far ahead, so that the capture stands still before it.
        timed = [*((0, raw) for raw in [*start_up, *more]), (10, bytes(60))]
        packets = (struct.pack("IIII", s, 0, len(raw), len(raw)) + raw for s, raw in timed)
        head = struct.pack("IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
        (tmp_path / name).write_bytes(head + b"".join(packets))
        return "--capture", tmp_path / name, "--speed", "0.001"

    counts = [number * 2**30 for number in range(1, 6)]
    tap = start_tap(*played("whole.pcap", frames, counts))
    tap.shows(POSITION, pytest.approx(counts[-1] % 3600 * 360 / 8192))
    assert tap.stop() == 0
    layouts = "--layouts", tmp_path / "whole.pcap", "--confirm-layouts"
    tap = start_tap(*played("late.pcap", [], counts), *layouts)
    until(lambda: tap.read(POSITION, VELOCITY) == ["Uncertain", 0], "an uncertain position")
