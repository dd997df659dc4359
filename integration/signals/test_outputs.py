"""Outputs on GPIO and IIO: when they cannot be written, and however the process ends."""

import json
import os
import re
import signal
import struct
import subprocess

import pytest

from monitor.test_mqtt import MQTT, mosquitto, payload  # noqa: F401
from profiles.rio import pa
from robustness.test_threads import qualities
from signals.test_linux_io import holds, put, stand_in
from support.applications import SOURCE_FAILED, WHOLE_SUBMODULE, Served, sends
from support.network import TIMEOUT, until
from support.processes import hanging
from support.product import PNRT, RIG, ROOT, pnrt

RETURN, OUTPUT = 0x0B, 2
FULL, HALF = struct.pack(">h", 27648), struct.pack(">h", 13824)
ANALOG = 'type = "analog-output"\nchannels = 1\nsignal = "0-10V"\n'
# In slots 1 to 5, each on a channel of the converter. The first rests at 2.5 V, the others at 0.
MODULES = [
    f"{ANALOG}readback = true\nsubstitute_value = 6912",
    f'{ANALOG}readback = true\nprofile = "pa"',
    f'{ANALOG}profile = "pa"',
    f'{ANALOG}profile = "plain"',
    'type = "custom"\nident = 5\noutput = [{ name = "AO_1", type = "float32" }]',
]
# A relay on lines 0 and 1 that a low level closes.
CONFIG = '[device]\nname = "outputs"\n[shared_memory]\nsocket = "signals.sock"\n'
CONFIG += '[[module]]\nslot = 6\ntype = "digital-output"\nchannels = 1\n'
for line in (0, 1):
    CONFIG += f'[[gpio]]\nsignal = "DO_1"\nchip = "/dev/null"\nline = {line}\nactive_low = true\n'
for slot, module in enumerate(MODULES, 1):
    CONFIG += f"[[module]]\nslot = {slot}\n{module}\n"
    CONFIG += f'[[iio]]\nsignal = "{slot}/1/AO_1"\ndevice = "./dac"\nchannel = "voltage{slot}"\n'
QUIET = f"{CONFIG}[opcua]\nenabled = false\n"


class Hardware:
    """A converter of 12 bits and 10 V that is powered down, and a GPIO chip."""

    def __init__(self, folder):
        self.dac, self.chip = folder / "dac", stand_in(folder)
        self.raw = {slot: self.dac / f"out_voltage{slot}_raw" for slot in range(1, 6)}
        self.relay = self.chip.folder / "sim_gpio0"
        for file in self.raw.values():
            put(file, 0)
        put(self.dac / "out_voltage_scale", "2.441406250")
        put(self.dac / "out_voltage_powerdown", 1)
        put(folder / "bus/gpio/devices/null/dev", "1:3")
        script = 'ulimit -c 0 && mount --bind "$0" /sys/bus && exec "$@"'
        self.prefix = ["unshare", "--mount", "sh", "-c", script, folder / "bus", *self.chip.prefix]

    def drive(self, plc):
        for slot, data in enumerate([HALF, pa(5, 0x80), pa(5, 0x80), HALF, pa(5, 0)[:4], b"\1"], 1):
            plc.set_output(slot, 1, data)
        for file in self.raw.values():
            holds(file, 2048)
        holds(self.relay / "value", 0)

    def levels(self):
        return [int(file.read_text()) for file in (*self.raw.values(), self.relay / "value")]


AT_REST = [1024, 0, 0, 0, 0, 1]


@pytest.fixture
def hardware(tmp_path):
    return Hardware(tmp_path)


def failed_outputs(plc, slot):
    found = struct.iter_unpack(">3H", plc.read((slot, 1), 0x800C)[20:])
    return [it[0] for it in found if (it[1] >> 13, it[2]) == (OUTPUT, SOURCE_FAILED)]


def has_good_iocs(plc, slot):
    return plc.read((slot, 1), 0x8029)[12] == 0x80


def test_an_output_that_cannot_be_written_is_bad_everywhere_until_it_is_back(
    hardware,
    mosquitto,  # noqa: F811
    wire,
    start,
    plc_for,
    tmp_path,
):
    broker = mosquitto()
    device = start(CONFIG + MQTT, prefix=hardware.prefix)
    plc = plc_for(device)
    plc.connect()
    hardware.drive(plc)
    holds(hardware.dac / "out_voltage_powerdown", 0)

    def shown_as_good():
        """For shared memory, the page, MQTT and OPC UA: the verdicts on all outputs."""
        signals = json.loads(pnrt("get", tmp_path / "signals.sock", "--json").stdout)["signals"]
        fields = payload(broker.wait("data/outputs/outputs/Values")).values()
        channels = [f"{slot}/1/Channels/AO_1" for slot in range(1, 5)] + ["6/1/Channels/DO_1"]
        paths = [f"{it}/{end}" for it in channels for end in ("ProcessValue", "SignalValue")]
        paths += ["1/1/Channels/AO_1/ProcessValueReadback", "5/1/Signals/Output_1"]
        results = served.read_attributes([served.node(path) for path in paths])
        return [
            {it["valid"] for it in signals[1:]},
            {it == "good" for it in qualities(*range(1, 7))},
            {"Value" in field for field in fields},
            {result.StatusCode.is_good() for result in results},
        ]

    def is_good(wanted):
        until(lambda: shown_as_good() == [{wanted}] * 4, f"{wanted} everywhere")
        for slot in range(1, 7):
            channels = [] if wanted else [WHOLE_SUBMODULE if slot == 5 else 0]
            until(lambda s=slot, c=channels: failed_outputs(plc, s) == c, "the diagnosis")
            # Only where no status of the channel can tell it.
            assert has_good_iocs(plc, slot) == (wanted or slot not in (3, 4, 5))
        sends(plc, 6, "B", wanted)

    with Served(device) as served:
        is_good(True)
        [good_frame] = wire.ours("pn_rt.cycle_counter", "frame.number")[-1]
        hardware.dac.rename(tmp_path / "unplugged")
        (hardware.chip.folder / "dead").touch()
        plc.set_output(1, 1, bytes(2))
        plc.set_output(6, 1, b"\0")
        is_good(False)
        # What the converter has kept is read back, and not what the PLC asks for.
        sends(plc, 1, "hB", 13824, 0)
        sends(plc, 2, "fB", 5, 0x24)
        (tmp_path / "unplugged").rename(hardware.dac)
        (hardware.chip.folder / "dead").unlink()
        is_good(True)
    assert hardware.levels() == [0, 2048, 2048, 2048, 2048, 1]
    sends(plc, 1, "hB", 0, 1)
    until(lambda: {it.slot_number for it in plc.alarms if it.alarm_type == RETURN} == {3, 4, 5})
    assert wire.ours(f"frame.number > {good_frame} && pn_io.ioxs == 0", "frame.number")


def test_an_output_is_clipped_and_fails_if_it_hangs_or_is_no_number(hardware, start, plc_for):
    device = start(QUIET, prefix=hardware.prefix)
    plc = plc_for(device)
    plc.connect()
    for beyond in (FULL, struct.pack(">h", 32767)):
        hardware.drive(plc)
        plc.set_output(1, 1, beyond)
        holds(hardware.raw[1], 4095)
        sends(plc, 1, "hB", 27641, 1)

    plc.set_output(5, 1, struct.pack(">f", float("nan")))
    holds(hardware.raw[5], 0)
    until(lambda: not has_good_iocs(plc, 5), "a bad IOCS")

    os.mkfifo(hardware.dac / "hanging")
    (hardware.dac / "hanging").replace(hardware.raw[1])
    sends(plc, 1, "hB", 27641, 0)
    # It holds up neither the other device's outputs nor, for long, the end.
    assert device.stop() == 0
    assert "its device hangs" in device.log and (hardware.relay / "value").read_text() == "1\n"


@pytest.mark.parametrize(
    ("program", "end", "hangs"),
    [
        (PNRT, signal.SIGINT, None),
        (PNRT, signal.SIGHUP, None),
        (PNRT, signal.SIGQUIT, None),
        (PNRT, signal.SIGTERM, "pnrt-acyclic"),
        (PNRT, signal.SIGABRT, "pnrt-acyclic"),
        # The rig is a program of the library that catches no signal.
        (RIG, signal.SIGTERM, None),
        (RIG, "panic", None),
        (RIG, "exit", None),
        (RIG, "abort", None),
    ],
    ids=lambda it: getattr(it, "name", it),
)
def test_a_process_that_can_leaves_its_outputs_at_rest(
    hardware, start, plc_for, program, end, hangs
):
    device = start(QUIET, prefix=hardware.prefix, rig=program == RIG)
    plc, process = plc_for(device), device.process
    plc.connect()
    hardware.drive(plc)
    if hangs:
        with hanging(process, hangs):
            process.send_signal(end)
            holds(hardware.raw[5], 0), holds(hardware.relay / "value", 1)
    elif isinstance(end, str):
        device.ask(end)
    else:
        process.send_signal(end)
    statuses = {"panic": 101, "exit": 3, "abort": -signal.SIGABRT}
    is_orderly = program == PNRT and end not in (signal.SIGQUIT, signal.SIGABRT)
    assert process.wait(TIMEOUT) == (0 if is_orderly else statuses.get(end) or -end)
    assert hardware.levels() == AT_REST
    # For a driver that lets go of the line.
    assert (hardware.relay / "pull").read_text() == "pull-up\n"


def after_the_process(hardware, device, *environment):
    """Runs what the unit has for that."""
    unit = (ROOT / "packaging/pnrt.service").read_text()
    command = re.search("^ExecStopPost=(.*)", unit, re.MULTILINE)[1].split()
    ours = {"/usr/bin/pnrt": PNRT, "/etc/pnrt/device.toml": device.config}
    command = [*hardware.prefix, *environment, *(ours.get(word, word) for word in command)]
    command += ["--state-dir", device.state]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)


def test_the_service_rests_what_a_killed_process_has_driven(hardware, start, plc_for, tmp_path):
    environment = f"RUNTIME_DIRECTORY={tmp_path / 'run'}", "INVOCATION_ID=1f"
    device = start(QUIET, prefix=[*hardware.prefix, *environment])
    plc = plc_for(device)
    plc.connect()
    hardware.drive(plc)
    # The PLC sets substitute values of its own: 7.5 V for a channel, and 1.25 V for a data item.
    plc.write((4, 1), 1, struct.pack(">BBBBfh", 2, 0, 0, 0, 0, 20736).ljust(20, b"\0"))
    plc.write((5, 1), 0x801E, struct.pack(">HHBBHBfB", 0x14, 10, 1, 0, 2, 0x80, 1.25, 0x80))
    until(lambda: "1.25" in (tmp_path / "run/outputs-1f/outputs.json").read_text(), "the list")
    device.stop(signal.SIGKILL)
    assert hardware.levels() == [2048] * 5 + [0]
    device.config.write_text("an edit that is under way")
    assert after_the_process(hardware, device, *environment).stderr == ""
    assert hardware.levels() == [1024, 0, 0, 3072, 512, 1]
    assert os.listdir(tmp_path / "run") == []


def test_without_a_list_the_configuration_says_what_to_rest(hardware, start, plc_for):
    device = start(QUIET, prefix=hardware.prefix)
    plc = plc_for(device)
    plc.connect()
    hardware.drive(plc)
    assert "is running" in after_the_process(hardware, device).stderr
    device.stop(signal.SIGKILL)
    assert hardware.levels() == [2048] * 5 + [0]
    hardware.raw[2].rename(hardware.dac / "aside")
    result = after_the_process(hardware, device)
    assert result.returncode == 1 and result.stderr.count("has not got its substitute") == 1
    (hardware.dac / "aside").rename(hardware.raw[2])
    assert hardware.levels() == [1024, 2048, 0, 0, 0, 1]
