"""The status page in Chromium."""

import functools
import json
import signal
import socket
import struct
from uuid import UUID

import pytest

from support.browser import Browser
from support.captures import Frame
from support.monitoring import PAGE, WIRED, get, metrics, set_wire, station
from support.network import DEVICE_IP, DEVICE_MAC, PLC_IP, PLC_MAC, run, until
from support.product import DEMO
from support.tap import start_tap  # noqa: F401
from tap.test_decode import ET200SP, LATE

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("browser"))
    yield browser
    browser.close()


@pytest.fixture
def browser(chromium):
    yield chromium
    chromium.open("about:blank")


def test_it_shows_a_device_at_work_and_what_it_loses(browser, start, plc_for):
    fault = "temperature = 35, fault = [{ code = 0x213, duration_s = 0.2, period_s = 1 }]"
    config = DEMO.replace("temperature = 35", fault).replace("[opcua]", "[opcua]\nenabled = false")
    device = start(config.replace('"Valves"', json.dumps(MARKUP)))
    plc = plc_for(device)
    plc.connect()
    browser.open(PAGE)
    browser.shows("#headline", rf"Connected In data exchange with .*\({PLC_IP}\)\. Cycle 8 ms")
    assert browser.texts(".module > strong")[1:] == [
        "Shaft",
        "Switches",
        "Lamps",
        "Pressures",
        MARKUP,
    ]
    position = browser.shows("#values", r"Position ([\d.]+) ° .* State Normal operation .* Good")[1]
    browser.shows("#values", rf"Position (?!{position} )[\d.]+ °")
    browser.shows("#logbook", "Warning: Overtemperature")
    until(lambda: browser.run("return document.querySelector('.trend path').getBBox().height"))
    assert browser.run("return document.querySelectorAll('.histogram rect').length") > 0

    plc.set_output(3, 1, b"\x05")
    browser.act(".module[href$='slot=3']")
    browser.shows("#telegrams", "0: DO_8…DO_1 11111111 .* 0: DO_8…DO_1 00000101")
    plc.set_output(5, 1, bytes.fromhex("3600ca00"))
    browser.act(".module[href$='slot=5']")
    browser.shows("#values", r"AO_1 13824 5\.00 V Good .* AO_2 -13824 -5\.00 V Good")
    browser.shows("#telegrams", "0 36 1 00 AO_1_Value 13824 2 CA 3 00 AO_2_Value -13824")
    browser.shows("#values h2", MARKUP.replace("(1)", r"\(1\)"))
    assert browser.run("return document.querySelectorAll('main img').length") == 0

    for scheme, background in ("dark", "rgb(15, 19, 25)"), ("light", "rgb(243, 245, 248)"):
        browser.emulate(scheme, 768, 1024)
        assert browser.run("return getComputedStyle(document.body).backgroundColor") == background
        assert browser.run("return document.documentElement.scrollWidth") <= 768
    browser.emulate("light", 1280, 1000)
    loaded = browser.run("return performance.getEntriesByType('resource').map((it) => it.name)")
    assert loaded and all(url.startswith(f"{PAGE}/page/") for url in loaded)
    assert browser.complaints() == []

    # First the PLC goes, then the process hangs, and then it ends and comes back.
    plc.fall_silent()
    browser.shows("#headline", "Not connected .* watchdog time .* Aborts 1")
    browser.shows("#values", "AO_1 – .* No connection")
    assert browser.texts("#stale") == [""]
    device.process.send_signal(signal.SIGSTOP)
    try:
        browser.shows("#stale", "These data are stale. No answer from pnrt since")
        browser.shows("#headline h1", "Unknown")
    finally:
        device.stop(signal.SIGKILL)
    device.start()
    browser.shows("#headline", "Not connected No controller has connected yet.* Aborts 0")
    assert browser.texts("#stale") == [""]


def test_it_shows_an_alarm_and_pages_through_2000_channels(browser, start, plc_for):
    many = (
        '[[module]]\nslot = 3\ntype = "digital-input"\nchannels = 2000\nsimulate = { value = 1 }\n'
    )
    plc = plc_for(start(WIRED + many))
    plc.connect()
    browser.open(PAGE)
    browser.shows("#headline", "Connected, with a fault .* Alarms 1")
    browser.shows("#alarms .findings", "Tank AI_1: .* Fault in slot 1")
    browser.shows("#values", "AI_1 – .* Bad: Wire break")
    set_wire(plc, True)
    browser.shows("#values", r"AI_1 10368 10\.00 mA Good")
    browser.shows("#alarms", "None standing .* Tank AI_1: .*, gone")

    browser.act(".module[href$='slot=3']")
    browser.shows("#values .pager", "1–64 of 2,000")
    browser.act(".pager a")
    browser.shows("#values tbody", "^DI_65 On Good")
    assert len(browser.texts("#values tbody tr")) == 64 and browser.complaints() == []
    assert len(get("/page/live?slot=3").text) < 50_000


def multiply(wire, uuid, path, copies):
    """Writes a capture in which so many stations, each with its own PLC, do what WIRED has done."""

    def copy(raw, number):
        pairs = [(b"wired", b"st%03d" % number), (uuid, uuid[:-1] + bytes([number]))]
        for mac, address in (DEVICE_MAC, DEVICE_IP), (PLC_MAC, PLC_IP):
            mac, address = bytes.fromhex(mac.replace(":", "")), socket.inet_aton(address)
            pairs += [(mac, mac[:3] + bytes([number]) + mac[4:])]
            pairs += [(address, address[:2] + bytes([number]) + address[3:])]
        if raw[12:14] == b"\x08\x00":
            pairs += [(raw[82:98], raw[82:97] + bytes([number]))] * (len(raw) > 98)  # the activity
        return functools.reduce(lambda raw, pair: raw.replace(*pair), pairs, raw)

    with path.open("wb") as file:
        file.write(struct.pack("IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        frames = [raw for _, raw in list(wire.frames)]
        # A few cyclic frames will do. All come at once, and one more a second later.
        frames = [raw for raw in frames[:-10] if not Frame(0, raw).is_cyclic] + frames[-10:]
        timed = [(1, copy(raw, number)) for raw in frames for number in range(copies)]
        for second, raw in [*timed, (2, timed[-1][1])]:
            file.write(struct.pack("IIII", second, 0, len(raw), len(raw)) + raw)


def test_it_shows_the_128_stations_of_a_tap(browser, wire, start, plc_for, start_tap, tmp_path):  # noqa: F811
    device = start(WIRED)
    plc = plc_for(device)
    slots = plc.engineer()
    slots[-1].module_ident = 0x777
    plc.connect(slots=slots)
    uuid = UUID(station()["connections"][0]["ar_uuid"]).bytes
    multiply(wire, uuid, tmp_path / "plant.pcap", 128)
    device.stop()
    start_tap(
        "--capture", tmp_path / "plant.pcap", "--speed", "0.001", "--gsdml", tmp_path / "gsdml"
    )

    browser.open(PAGE)
    browser.shows("#stations", "128 of 128 stations connected")
    browser.act("#filter", "value", text="ST12")
    browser.shows("#stations .list", "^st120 .* st127 ")
    assert len(browser.texts(".station")) == 8
    browser.act(".station[href$='st127']")
    browser.shows("#identity", r"Device name st127 Address 192\.0\.127\.2")
    browser.shows("#telegrams", "AI_1_Value")
    browser.shows("#timing", r"Input [1-9]\d* ")
    browser.shows(".module", "Slot 2 .* Wrong")
    browser.act(".module[href$='slot=2']")
    browser.shows("#values .facts", "^Module wrong: expected 0x00000777$")
    assert "GSDML" not in browser.texts("#head")[0] and get("/gsdml").status == 404
    assert len(get("/page/live").text) < 50_000 and browser.complaints() == []
    assert len(metrics()) < 128 * 43


def test_a_remembered_layout_is_not_shown_as_good(browser, reference, start_tap, tmp_path):  # noqa: F811
    late, early = (reference / "captures" / name for name in (LATE, ET200SP))
    run("editcap", "-r", late, running := tmp_path / "running.pcap", "200-5000")
    start_tap("--capture", running, "--layouts", early, "--speed", "0.1")
    browser.open(PAGE)
    browser.shows("#headline", "layout not confirmed .*pnrt confirm")
    browser.shows("#values", "Uncertain: Layout not confirmed")
    browser.shows("#telegrams", "IOPS uncertain")
    assert set(browser.texts(".module > .badge")) == {"Unconfirmed", "Substitute"}
    assert browser.complaints() == []
