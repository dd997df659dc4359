"""An encoder that is stopped or killed comes back with its position or with an error."""

import signal
import sqlite3
import struct
from contextlib import closing

from profiles.encoders import API, CONTROL_BY_PLC, RECORD, Wired, station
from robustness.test_disk import FAULTS, disk  # noqa: F401
from signals.test_linux_io import holds, put
from support.network import until
from support.product import pnrt

ACKNOWLEDGING, ERROR, PRESET, POSITION = 0x0800, 0x8000, 0x1000, 0x2000
QUIET = '[opcua]\nenabled = false\n[shared_memory]\nsocket = "shaft.sock"\n'
RETURN_OF_SUBMODULE = 0x000B
LAP = 16 * 8192


def preset(wired, value):
    assert wired.change((65000, "i", value)) == []
    assert wired.control(POSITION | PRESET, POSITION | PRESET)["G1_XIST2"] == value
    wired.send(CONTROL_BY_PLC, 0)


def expect_lost(wired):
    assert wired.control(ERROR, ERROR | ACKNOWLEDGING)["G1_XIST2"] == 0x0001


def restart(device, plc, how=signal.SIGTERM, meanwhile=lambda: None):
    plc.stop()
    device.stop(how)
    meanwhile()
    device.start()


def stored_count(device):
    """`None` while it is marked as lost."""
    with closing(sqlite3.connect(f"file:{device.state}/pnrt.db?mode=ro", uri=True)) as database:
        [[value]] = database.execute("SELECT value FROM settings WHERE key LIKE '%/position'")
    return None if value[66] else struct.unpack_from(">q", value, 25)[0]


def test_laps_outlast_a_kill_at_rest_and_are_lost_by_one_in_motion(start, plc_for):
    device = start(station("revolutions = 16") + QUIET)
    plc = plc_for(device)
    wired = Wired(plc)

    def feed(steps, speed=0):
        fed = pnrt("set", device.config, f"steps={steps % LAP}", f"steps_per_second={speed}")
        assert fed.returncode == 0, fed.stderr

    def connect(steps):
        feed(steps)
        plc.start()
        scaling = {"measuring_units": 1000, "measuring_range": 3600, "scaling": 1}
        plc.write(wired.access_point, RECORD, wired.record(**scaling))
        plc.finish()

    # The feeder comes after the device, and before the PLC.
    connect(0)
    wired.control(POSITION, POSITION)
    assert "0x9100" not in device.log
    for turns in range(4, 24, 4):
        feed(turns * 8192, 81920)
        wired.expect(G1_XIST2=turns * 1000 % 3600)
    feed(20 * 8192)
    until(lambda: stored_count(device) == 20 * 8192, "the count at rest")
    restart(device, plc, signal.SIGKILL)
    connect(21 * 8192)
    assert wired.control(POSITION, POSITION)["G1_XIST2"] == 21_000 % 3600

    feed(25 * 8192, 81920)
    until(lambda: stored_count(device) is None, "the mark")
    restart(device, plc, signal.SIGKILL)
    connect(25 * 8192)
    expect_lost(wired)
    device.logged("slot 1: the encoder's position is lost, because the shaft was moving.*preset it")
    device.logged(r"fault appears: Position error .*\(error type 0x9100\)")
    preset(wired, 77)
    restart(device, plc)
    connect(25 * 8192)
    assert wired.control(POSITION, POSITION)["G1_XIST2"] == 77


def test_a_preset_that_a_full_disk_has_refused_is_an_error_after_a_kill(disk, start, plc_for):  # noqa: F811
    device = start(station("simulate = { start = 5 }") + QUIET, prefix=disk.prefix)
    plc = plc_for(device)
    wired = Wired(plc)
    plc.connect()
    disk.do(FAULTS["full"][0])
    assert wired.control(PRESET, ERROR)["G1_XIST2"] == 0x1001
    wired.send(CONTROL_BY_PLC, 0)
    restart(device, plc, signal.SIGKILL, lambda: disk.do(FAULTS["full"][1]))
    plc.connect()
    expect_lost(wired)
    device.logged("the disk did not take it")
    preset(wired, 77)
    restart(device, plc)
    plc.connect()
    assert wired.control(POSITION, POSITION)["G1_XIST2"] == 77


def test_a_counter_keeps_a_preset_until_it_starts_anew(start, plc_for, tmp_path):
    count = tmp_path / "counter/count0"
    put(count / "count", 65000)
    put(count / "enable", 1)
    device = start(station("") + QUIET + '[[counter]]\nsignal = "steps"\ndevice = "./counter"\n')
    plc = plc_for(device)
    wired = Wired(plc)
    plc.connect()
    wired.control(POSITION, POSITION)
    # It has no ceiling, and wraps at 16 bits.
    for reading, position in [(2, 65538), (65535, 65535), (100, 65636)]:
        put(count / "count", reading)
        wired.expect(G1_XIST2=position)
    preset(wired, 500_000)
    until(lambda: stored_count(device) == 65636, "the count at rest")

    restart(device, plc, meanwhile=lambda: put(count / "count", 107))
    plc.connect()
    assert wired.control(POSITION, POSITION)["G1_XIST2"] == 500_007
    assert "0x9100" not in device.log

    restart(device, plc, meanwhile=lambda: put(count / "enable", 0))
    holds(count / "enable", 1)
    plc.connect()
    expect_lost(wired)
    device.logged("its counter has started anew")
    preset(wired, 500_000)


def test_a_telegram_without_status_bits_is_bad_while_the_position_is_lost(start, plc_for, tmp_path):
    put(tmp_path / "counter/count0/count", 5)
    put(tmp_path / "counter/count0/enable", 1)
    counter = '[[counter]]\nsignal = "steps"\ndevice = "./counter"\n'
    device = start(station("telegram = 86") + QUIET + counter)
    plc = plc_for(device)
    wired = Wired(plc, telegram=86)

    def preset_to(value):
        wired.send(0)
        until(lambda: plc.read((API, 1, 2), 0x8029)[13:17] == bytes(4), "the request to be off")
        wired.send(1 << 31 | value)
        wired.expect(G1_XIST1=value)

    plc.connect()
    preset_to(500)
    restart(device, plc, meanwhile=lambda: put(tmp_path / "counter/count0/enable", 0))
    plc.start()
    plc.finish()
    device.logged("fault appears: Position error")
    frames = plc.cyclic.stats.frames_received
    until(lambda: plc.cyclic.stats.frames_received > frames + 5, "frames")
    assert not plc.is_good(1, 2) and "bad" in pnrt("get", device.config, "position").stdout
    preset_to(77)
    until(lambda: any(it.alarm_type == RETURN_OF_SUBMODULE for it in plc.alarms), "the alarm")
