"""examples/linux-io.toml on a /sys/bus that the test makes, and on gpio-sim or its stand-in."""

import os
import shutil
import struct
from pathlib import Path
from types import SimpleNamespace

import pytest
from profinet import dcp

from profiles.encoders import API, Wired
from support.applications import Served, compile_c, failed_sources, sends
from support.network import DEVICE_MAC, until
from support.product import ROOT, pnrt

EXAMPLE = (ROOT / "examples/linux-io.toml").read_text()
GPIO_SIM = Path("/sys/kernel/config/gpio-sim")
ADC, DAC, COUNT = "iio/devices/iio:device0", "iio/devices/iio:device1", "counter/devices/counter0"
BUS = {
    f"{ADC}/in_voltage0_raw": 2500,
    f"{ADC}/in_voltage_scale": 0.5,
    f"{ADC}/in_temp_raw": 400,
    f"{ADC}/in_temp_offset": -60,
    f"{ADC}/in_temp_scale": 62.5,
    f"{DAC}/out_voltage0_raw": 0,
    f"{DAC}/out_voltage0_scale": 2.5,
    f"{COUNT}/count0/count": 65000,
    f"{COUNT}/count0/ceiling": 65535,
    f"{COUNT}/count0/enable": 0,
    f"{COUNT}/count0/function": "increase",
    # By this the stand-in's /dev/null passes for a chip.
    "gpio/devices/null/dev": "1:3",
}


def put(path, value):
    """In one step, as an attribute changes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_name("new").write_text(f"{value}\n")
    path.with_name("new").replace(path)


def holds(path, value):
    until(lambda: path.read_text() == f"{value}\n", f"{value} in {path}")


def stand_in(folder):
    for line in range(4):
        put(folder / f"chip/sim_gpio{line}/pull", "pull-down")
        put(folder / f"chip/sim_gpio{line}/value", 0)
    library = compile_c("integration/support/c/gpio_chip.c", folder / "chip.so", "-shared", "-fPIC")
    prefix = ["env", f"LD_PRELOAD={library}", f"GPIO_CHIP={folder / 'chip'}"]
    return SimpleNamespace(name="/dev/null", folder=folder / "chip", prefix=prefix)


@pytest.fixture
def chip(tmp_path):
    """A chip of four lines, the last of which is called LED."""
    if not os.access(GPIO_SIM, os.W_OK):
        yield stand_in(tmp_path)
        return
    led = GPIO_SIM / f"pnrt-{os.getpid()}/bank0/line3"
    bank, device = led.parents[0], led.parents[1]
    led.mkdir(parents=True)
    (bank / "num_lines").write_text("4")
    (led / "name").write_text("LED")
    (device / "live").write_text("1")
    platform, name = (it.read_text().strip() for it in (device / "dev_name", bank / "chip_name"))
    yield SimpleNamespace(
        name=name, folder=Path("/sys/devices/platform", platform, name), prefix=[]
    )
    (device / "live").write_text("0")
    for folder in (led, bank, device):
        folder.rmdir()


@pytest.fixture
def bus(tmp_path):
    for name, value in BUS.items():
        put(tmp_path / "bus" / name, value)
    return tmp_path / "bus"


@pytest.fixture
def device(chip, bus, wire, start, tmp_path):
    shutil.copy(ROOT / "examples/pressure.csv", tmp_path)
    mounted = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /sys/bus && exec "$@"', bus]
    return start(EXAMPLE.replace("gpiochip0", chip.name), prefix=mounted + chip.prefix)


def test_inputs_and_outputs_reach_the_plc_and_rest_without_it(device, plc, chip, bus):
    lamp, valve = chip.folder / "sim_gpio1/value", bus / DAC / "out_voltage0_raw"
    encoder = Wired(plc)
    holds(valve, 1000)
    holds(bus / COUNT / "count0/enable", 1)
    holds(bus / COUNT / "count0/function", "quadrature x4")
    plc.connect(watchdog=100)
    with Served(device) as served:
        sends(plc, 2, "B", 0)
        (chip.folder / "sim_gpio0/pull").write_text("pull-down")
        sends(plc, 2, "B", 1)
        served.shows("2/1/Channels/DI_1/ProcessValue/DataValue", True)
        sends(plc, 3, "h", 13824)
        served.shows("3/1/Channels/AI_1/ProcessValue/DataValue", 13824)
        served.shows("1/2/Encoder/Temperature", 21.25)
        for pressure in (4, 1.5, 2.25):
            sends(plc, 4, "fB", pressure, 1)
        served.shows("4/1/Channels/AI_1/ProcessValue/DataValue", 2.75)

        put(bus / COUNT / "count0/count", 488)  # over its ceiling
        encoder.expect(G1_XIST1=1024)
        served.shows("1/2/Encoder/Position", 90)
    encoder.control(0x0091, 0x0001)  # measure at the rising edge of probe 1
    (chip.folder / "sim_gpio2/pull").write_text("pull-up")
    assert encoder.control(0x0091, 0)["G1_ZSW"] & 0x0100
    assert encoder.control(0x00A1, 0x0010)["G1_XIST2"] == 1024
    assert plc.dcp(dcp.signal_device, DEVICE_MAC)
    holds(chip.folder / "sim_gpio3/value", 1)

    for end in (plc.fall_silent, device.stop):
        plc.set_output(2, 1, b"\x01")
        plc.set_output(3, 1, struct.pack(">h", 27648))
        holds(lamp, 1)
        holds(valve, 4000)
        end()
        holds(lamp, 0)
        holds(valve, 1000)
        if end != device.stop:
            plc.connect()


def test_a_source_that_fails_or_hangs_is_bad_until_it_is_back(device, plc, bus):
    raw = bus / ADC / "in_voltage0_raw"
    plc.connect()

    def is_good(wanted):
        until(lambda: (plc.inputs(3, 1) or bytes(3))[2] & 1 == wanted, "the qualifier")
        until(lambda: failed_sources(plc, 3) == ([] if wanted else [0]), "the diagnosis")
        served.shows("3/1/Channels/AI_1/ProcessValue/DataValue", 13824 if wanted else "Bad")

    with Served(device) as served:
        is_good(True)
        (bus / ADC).rename(bus / "unplugged")
        is_good(False)
        device.logged('the signal "Valve.AI_1" has failed: cannot read /sys/bus/iio/')
        (bus / "unplugged").rename(bus / ADC)
        is_good(True)
        device.logged('the signal "Valve.AI_1" works again')

        # A read that does not return holds up no other device.
        os.mkfifo(bus / "hanging")
        hanging = os.open(bus / "hanging", os.O_RDWR)
        (bus / "hanging").replace(raw)
        is_good(False)
        put(bus / COUNT / "count0/count", 64000)
        Wired(plc).expect(G1_XIST1=2**32 - 1000)
        put(raw, 2500)
        os.close(hanging)
        is_good(True)

    put(bus / COUNT / "count0/count", "noise")
    until(lambda: Wired(plc).signals()["G1_ZSW"] & 0x8000, "the sensor error")
    until(lambda: failed_sources(plc, 1, 2, API), "the diagnosis")


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"Panel.DI_1"', '"Panel.DI1"', 'did you mean "Panel.DI_1"?'),
        ('"Panel.DI_1"', '"Valve.AI_1"', "has the type float64; name a digital channel"),
        ('"Shaft.probe1"', '"DI_1"', "has a source already"),
        ('"Replay.AI_1"', '"AI_1"', 'as in "Valve.AI_1" or "Replay.AI_1"'),
        ('"Shaft.steps"', '"Valve.AO_1"', "is an output of the controller"),
        ('channel = "temp"', 'channel = "voltage1"', "set `factor` to the °C for one V"),
        ('"Pressure"', '"Druck"', 'has no column "Druck"; its headings seem to be "Time (s)"'),
    ],
)
def test_check_finds_a_wrong_tie(tmp_path, old, new, message):
    shutil.copy(ROOT / "examples/pressure.csv", tmp_path)
    (tmp_path / "device.toml").write_text(EXAMPLE.replace(old, new))
    assert message in pnrt("check", tmp_path / "device.toml").stderr


@pytest.mark.parametrize(
    ("first", "second", "key"),
    [
        ("01/02/2024", "02/02/2024", 'date_order = "mdy"'),
        ("2024-03-31 01:59:59", "2024-03-31 03:00:00", 'time_zone = "UTC"'),
        ("2024-10-27 02:59:59", "2024-10-27 02:00:00", 'time_zone = "Europe/Berlin"'),
    ],
)
def test_unclear_times_of_a_recording_name_the_key_that_settles_them(tmp_path, first, second, key):
    (tmp_path / "pressure.csv").write_text(f"Time,Pressure\n{first},1\n{second},2\n")
    (config := tmp_path / "device.toml").write_text(EXAMPLE)
    error = pnrt("check", config).stderr
    assert f'"{second}" in line 3' in error and f"set `{key.split()[0]}`" in error
    config.write_text(EXAMPLE.replace("[[csv]]", f"[[csv]]\n{key}"))
    assert pnrt("check", config).returncode == 0
