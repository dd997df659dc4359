"""`pnrt tap` at a mirror port and on captures: a real ET 200SP, as tshark and asyncua see it."""

import json
import re
import signal
import socket
import struct
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.sync import Client
from cryptography.hazmat.primitives import serialization as form

from opcua.test_security import ANNA, KEY, PASSWORD, URI, certificate, policies, refusal
from support.network import DEVICE_MAC, PLC_IP, PLC_MAC, TIMEOUT, run, until
from support.product import DEMO, pnrt
from support.tap import URL, Mirror, start_tap  # noqa: F401
from tap.test_decode import ET200SP, LATE, VERSAMAX, cyclic_frames, decode, dissect, io_data

STATION = "io-devicexb15b32"
DEVICE, CONTROLLER = bytes.fromhex("286336e89174"), bytes.fromhex("286336865982")
LINK = f"{STATION}/Connections/28-63-36-86-59-82"
INPUT, OUTPUT = (f"{STATION}/5/1/Telegram/{side}/IoTelegramImage" for side in ("Input", "Output"))
NAMES = f"""
[tap]
[[module]]
station = "{STATION}"
slot = 1
name = "Gates"
channels = "digital"
input = [{{ number = 3, name = "Tür / Süd" }}]
[[module]]
station = "28-63-36-E8-91-74"
slot = 5
input = [{{ number = 2, name = "Level", raw = [0, 200], range = [0, 10], unit = "m" }}]
"""


@pytest.fixture
def mirror(reference, link):
    with closing(Mirror(link, reference / "captures" / ET200SP)) as mirror:
        yield mirror


@pytest.fixture
def listen(link, start_tap, tmp_path):  # noqa: F811
    live = "--interface", "device0", "--state-dir", tmp_path / "state"
    return lambda *arguments: start_tap(*live, *arguments)


def last_values(path):
    """By node: the data in the last frame of each direction, as tshark shows them."""
    last = {one.source: one.number for one in cyclic_frames(path)}
    for source, number in last.items():
        side = "Input" if source == DEVICE.hex(":") else "Output"
        # tshark needs the start-up, so it reads the whole file.
        (packet,) = dissect(path, f"frame.number == {number}", "pn_io")
        for (slot, subslot), (data, _) in io_data(packet):
            if data:
                node = f"{STATION}/{slot}/{subslot}/Telegram/{side}/IoTelegramImage"
                yield node, bytes.fromhex(data[2:])


def stamp(mirror, path):
    """The recorded data are all zero. Changes those of the last frames, and saves the result."""
    for frame in mirror.latest.values():
        start = 20 if frame[12:14] == b"\x81\x00" else 16
        for at in range(start, len(frame) - 4):
            frame[at] = frame[at] or at + (3 if frame[6:12] == DEVICE else 70)
    frames = [frame.raw for frame in mirror.frames[:200]] + list(mirror.latest.values())
    packets = (struct.pack("IIII", 0, n, len(raw), len(raw)) + raw for n, raw in enumerate(frames))
    path.write_bytes(struct.pack("IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(packets))
    return path


def test_a_replayed_start_up_shows_the_captured_values(reference, listen, mirror, tmp_path):
    (config := tmp_path / "tap.toml").write_text(NAMES)
    tap = listen(config, "--gsdml", reference / "gsdml")
    # First, since a long break in the frames could hide a start-up.
    recorded = cyclic_frames(reference / "captures" / ET200SP)
    captured = dict(last_values(reference / "captures" / ET200SP))
    unchanged = {source: frame.copy() for source, frame in mirror.latest.items()}
    values = dict(last_values(stamp(mirror, tmp_path / "changed.pcap")))
    mirror.latest = unchanged
    mirror.play()
    for side, source in ("Input", DEVICE), ("Output", CONTROLLER):
        tap.shows(f"{LINK}/{side}/Frames", sum(one.source == source.hex(":") for one in recorded))
    assert tap.read(f"{LINK}/Input/Gaps", f"{LINK}/Input/Cycle", f"{LINK}/Layout") == [0, 2, "seen"]

    mirror.run()
    assert len(captured) == 6
    until(lambda: tap.read(*captured) == list(captured.values()), "the captured values")
    mirror.halt()
    stamp(mirror, tmp_path / "changed.pcap")
    assert len(set(values.values())) == 6
    mirror.run()
    until(lambda: tap.read(*values) == list(values.values()), "the changed values")

    (gates,), level = values[INPUT.replace("/5/", "/1/")], values[INPUT][1]
    bits = [f"{STATION}/1/1/Channels/DI_{n + 1}/ProcessValue/DataValue" for n in range(8)]
    wanted = {bit: bool(gates >> n & 1) for n, bit in enumerate(bits)} | {
        f"{STATION}/1/1/Channels/DI_3/ApplicationTag": "Tür / Süd",
        f"{STATION}/2/1/Signals/Input_1": values[INPUT.replace("/5/", "/2/")][0],
        f"{STATION}/2/1/Signals/Input_1_Bit_1": bool(values[INPUT.replace("/5/", "/2/")][0] & 2),
        f"{STATION}/3/1/Signals/Output_1": values[OUTPUT.replace("/5/", "/3/")],
        f"{STATION}/5/1/Signals/Input_2": level / 20,
        f"{STATION}/Modules/5/GSDName": "CM 4xIO-Link V2.1 32I/32O",
        f"{STATION}/Interfaces/1/EthernetInterface/IPv4/IpAddress": [192, 168, 0, 10],
    }
    until(lambda: tap.read(*wanted) == list(wanted.values()), "signals and channels")
    assert tap.read(f"{STATION}/5/1/Signals/Input_2/EngineeringUnits")[0].DisplayName.Text == "m"
    labels = [f"{STATION}/1", f"{STATION}/5/1/Signals/Input_2", f"{STATION}/5/1/Signals/Input_3"]
    labels = [tap.node(path).read_display_name().Text for path in labels]
    assert labels == ["Gates", "Level", "I-channel 2"]
    assert "lacks submodule 0x00000008 of module 0x00004d93" in tap.log

    mirror.run(senders=[CONTROLLER])
    tap.shows(f"{LINK}/State", "silent")
    until(lambda: set(tap.read(*values, *bits)) == {"BadNoCommunication"}, "Bad values")
    mirror.run()
    until(lambda: "come again" in tap.log.rpartition("input frames")[2], "the all-clear")

    # The plant goes on, and the tap starts anew.
    assert tap.stop() == 0
    mirror.run()
    tap = listen()
    until(lambda: set(tap.read(*values)) == {"Uncertain"}, "the stored layout")
    assert tap.read(f"{LINK}/Layout") == ["earlier"]
    tap.confirm(STATION)
    until(lambda: tap.read(*values) == list(values.values()), "values by the stored layout")


def test_neither_the_tap_nor_the_kernel_sends(link, wire, listen, mirror):
    def provoke():
        """Asks for an address of the machine by ARP, and for all IPv6 neighbours by an echo."""
        mac, ips = bytes.fromhex(PLC_MAC.replace(":", "")), [PLC_IP, "192.0.2.77"]
        asker, asked = map(socket.inet_aton, ips)
        arp = struct.pack(">HHHBBH6s4s6x4s", 0x0806, 1, 0x0800, 6, 4, 1, mac, asker, asked)
        mirror.sock.send(b"\xff" * 6 + mac + arp)
        with link.far.entered():
            sock = socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
            sock.sendto(b"\x80" + bytes(7), ("ff02::1", 0, 0, socket.if_nametoindex("plc0")))
            sock.close()

    def sent():
        """The EtherTypes of what has come from the tap's side."""
        return {raw[12:14].hex() for _, raw in wire.frames if raw[6:12].hex(":") == DEVICE_MAC}

    # As on a fresh machine, which has an address elsewhere.
    run("ip", "link", "set", "device0", "addrgenmode", "eui64")
    run("ip", "address", "replace", "192.0.2.77/32", "dev", "lo")
    link.far.run("ip", "address", "add", "fe80::1/64", "dev", "plc0", "nodad")
    try:
        tap = listen()
        assert "promiscuity 1" in run("ip", "-d", "link", "show", "device0")
        until(lambda: "ff00::/8" in link.far.run("ip", "-6", "route", "show", "table", "local"))
        provoke()
        mirror.play()
        mirror.run()
        # A kernel that may speak does so within two seconds of the link.
        frames = f"{LINK}/Input/Frames"
        until(lambda: isinstance(it := tap.read(frames)[0], int) and it >= 3096, "two seconds")
        provoke()
        mirror.halt()
        tap.shows(f"{LINK}/State", "silent")
        assert tap.stop() == 0
        (interface,) = json.loads(run("ip", "-j", "-s", "link", "show", "device0"))
        assert (sent(), interface["stats64"]["tx"]["packets"]) == (set(), 0)
        assert "UP" not in interface["flags"]

        # Without the tap it does speak, so the test can hear it.
        run("ip", "link", "set", "device0", "up")
        until(lambda: "86dd" in sent(), "IPv6")
        run("ip", "route", "add", PLC_IP, "dev", "device0")
        until(lambda: provoke() or "0806" in sent(), "an answer to ARP")
    finally:
        run("ip", "address", "delete", "192.0.2.77/32", "dev", "lo")


def untagged(frame):
    return frame.raw[:12] + frame.raw[12 + len(frame.tag) :]


def test_a_mirror_may_double_frames_strip_tags_and_show_one_direction(listen, mirror):
    tap = listen()
    mirror.play(lambda frame: [untagged(frame)] * 2 if frame.source != DEVICE else [])
    # Only the device's own frames would have told its name.
    name = "28-63-36-E8-91-74"
    link = LINK.replace(STATION, name)
    tap.shows(f"{link}/Output/Duplicates", 2079)
    assert tap.read(f"{link}/Output/Frames", f"{link}/Output/Gaps") == [2079, 0]
    mirror.run(senders=[CONTROLLER])
    paths = [path.replace(STATION, name) for path in (OUTPUT, INPUT)]
    until(lambda: tap.read(*paths) == [bytes(32), "BadNoCommunication"], "the outputs alone")

    # From the device alone there are no layouts, but the tap has that of before.
    mirror.halt()
    assert tap.stop() == 0
    tap = listen()
    mirror.play(lambda frame: [frame.raw] if frame.source == DEVICE else [])
    mirror.run(senders=[DEVICE])
    until(
        lambda: tap.read(INPUT, OUTPUT) == ["Uncertain", "BadNoCommunication"], "the inputs alone"
    )
    tap.confirm(STATION)
    tap.shows(INPUT, bytes(32))


def stations(tap):
    return {node.nodeid.Identifier for node in tap.client.nodes.objects.get_children()}


def test_the_taps_own_drops_are_not_held_against_the_network(listen, mirror):
    def counts():
        names = "Frames", "Gaps", "FramesMissed", "FramesDroppedByTap"
        return tap.read(*(f"{LINK}/Input/{name}" for name in names))

    tap = listen()
    mirror.play()
    until(lambda: counts() == [2096, 0, 0, 0], "the start-up")
    tap.process.send_signal(signal.SIGSTOP)
    until(lambda: ") T " in Path(f"/proc/{tap.process.pid}/stat").read_text(), "the stop")
    filler = (b"\x02" * 12 + b"\x88\xb5").ljust(1500, b"\0")
    for _ in range(25_000):  # more than the tap's ring holds
        mirror.sock.send(filler)
    for _ in range(10):
        mirror.cycle()
    tap.process.send_signal(signal.SIGCONT)
    sent = len(mirror.frames) + 25_000 + 20
    totals = "Tap/FramesReceived", "Tap/FramesDroppedByTap"
    until(lambda: sum(tap.read(*totals)) == sent, "each frame to be counted")
    assert tap.read(*totals)[1] >= 20 and "drops frames" in tap.log
    mirror.cycle()
    until(lambda: counts()[0] == 2097, "the next frame")
    # The counter wraps every 1024 cycles, and the clock says how often it has.
    _, gaps, missing, dropped = counts()
    assert (gaps, missing, dropped % 1024) == (0, 0, 10)
    mirror.cycle(4)
    until(lambda: counts()[0] == 2098, "the frame after a gap")
    _, gaps, missing, still = counts()
    assert (gaps, missing % 1024, still) == (1, 3, dropped)


def test_a_capture_without_a_start_up_stays_raw_until_a_layout_is_given(reference, start_tap):  # noqa: F811
    late, early = (reference / "captures" / name for name in (LATE, ET200SP))
    tap = start_tap("--capture", late, "--speed", "max")
    stream = "Tap/UnknownStreams/28-63-36-E8-91-74_28-63-36-86-59-82_8000"
    tap.shows(f"{stream}/Frames", sum(one.source == DEVICE.hex(":") for one in cyclic_frames(late)))
    cycle, mean, missing = tap.read(
        *(f"{stream}/{n}" for n in ("Cycle", "IntervalMean", "Missing"))
    )
    assert (cycle, round(mean, 2)) == (2, 2) and "--layouts" in missing and "stay raw" in tap.log
    assert STATION not in stations(tap)
    assert tap.stop() == 0

    layouts = "--layouts", early, "--confirm-layouts"
    tap = start_tap("--capture", late, "--speed", "20", "--loop", *layouts)
    tap.shows(INPUT, bytes(32))
    until(lambda: tap.read("Tap/FramesReceived")[0] > 2 * 5364, "the third round")
    tap.shows(INPUT, bytes(32))
    assert tap.read(f"{LINK}/Layout", f"{LINK}/Input/Gaps") == ["confirmed", 0]


def test_a_capture_keeps_its_pace_and_its_end_is_told(reference, start_tap):  # noqa: F811
    path = reference / "captures" / VERSAMAX
    seconds = decode(path)["capture"]["seconds"]
    tap = start_tap("--capture", path, "--speed", str(seconds))
    until(lambda: "has ended after" in tap.log, "the end")
    start, end = (
        datetime.fromisoformat(line.split()[0])
        for line in tap.log.splitlines()
        if "playing" in line or "has ended after" in line
    )
    assert (end - start).total_seconds() >= 0.99
    until(lambda: "versamax-pns11" in stations(tap), "the station")
    (link,) = (it.nodeid.Identifier for it in tap.node("versamax-pns11/Connections").get_children())
    tap.shows(f"{link}/State", "released")
    assert tap.read(f"{link}/LastEnd", f"{link}/Input/Frames", f"{link}/Input/Cycle") == [
        "the controller released the connection",
        46,
        8,
    ]
    # Its DCP answer has no instance, but the Connect has.
    assert tap.read("versamax-pns11/Interfaces/1/DeviceInstance") == [1]


def test_users_and_certificates_are_as_for_a_device(reference, start_tap, tmp_path):  # noqa: F811
    config, own, key = tmp_path / "tap.toml", tmp_path / "hmi.der", tmp_path / "hmi.pem"
    text = '[TAP]\nname = "line-1"\nstate_dir = "kept"\n[opcua]\nallow_anonymous = false\n'
    config.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    own.write_bytes(certificate().public_bytes(form.Encoding.DER))
    key.write_bytes(
        KEY.private_bytes(form.Encoding.PEM, form.PrivateFormat.PKCS8, form.NoEncryption())
    )
    assert json.loads(pnrt("check", config, "--json").stdout)["tap"] == "line-1"
    assert pnrt("user", "add", "anna", config, input=PASSWORD).returncode == 0
    assert pnrt("cert", "trust", own, config).returncode == 0
    capture = reference / "captures" / ET200SP
    start_tap(config, "--capture", capture, "--speed", "max", anonymous=False)
    assert "urn:pnrt:server:line-1" in pnrt("cert", "list", config).stdout

    client = Client(URL, timeout=TIMEOUT)
    client.application_uri = URI
    client.set_security(policies.SecurityPolicyBasic256Sha256, str(own), str(key))
    client.set_user(ANNA[0])
    client.set_password(ANNA[1])
    with client:
        until(lambda: client.get_node("ns=6;s=Tap/FramesReceived").read_value() == 4194)
    with pytest.raises(ua.UaError), Client(URL, timeout=TIMEOUT):
        pass


def test_a_module_that_fits_nothing_draws_a_warning(reference, start_tap, tmp_path):  # noqa: F811
    strays = [(STATION, 9), (STATION, 11), ("conveyer", 1), ("conveyer", 2)]
    modules = "".join(f'[[module]]\nstation = "{name}"\nslot = {slot}\n' for name, slot in strays)
    (config := tmp_path / "tap.toml").write_text(NAMES + modules)
    capture = reference / "captures" / ET200SP
    tap = start_tap(
        config, "--capture", capture, "--speed", "10", "--state-dir", tmp_path / "state"
    )
    until(lambda: "has not been seen to start" in tap.log, "the warning")
    assert re.findall(r"WARN (\S+) has not been seen", tap.log) == ["conveyer"]
    assert re.findall(r"expects nothing .* of slot (\d+)", tap.log) == ["9", "11"]


MODULE = '[tap]\n[[module]]\nstation = "a"\nslot = 1\n'


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("[tap]", [], "add --interface IF or --capture FILE"),
        ("[tap]", ["--interface", "nowhere0"], "there is no Ethernet interface"),
        ("[tap]", ["--capture", __file__], "this is text, not a capture"),
        (DEMO, [], "start that with `pnrt run`"),
        (MODULE + "chanels = 1", [], ":5: unknown key `chanels` in [module]; did you mean"),
        (MODULE + MODULE[5:], [], "slot 1 of a is described twice"),
        (MODULE + "revolutions = 1", [], "has no `steps_per_revolution`"),
        (MODULE + "input = { number = 1, raw = [0, 9] }", [], "has no `range`"),
        (MODULE + "input = { number = 1, raw = [1, 1], range = [0, 9] }", [], "is no range"),
    ],
    ids=range(9),
)
def test_a_mistake_gets_one_message(text, arguments, words, tmp_path):
    (config := tmp_path / "tap.toml").write_text(text)
    assert words in refusal(pnrt("tap", config, "--state-dir", tmp_path / "state", *arguments))
