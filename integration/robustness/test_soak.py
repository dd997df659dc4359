"""Memory, descriptors and the database over time, and in a flood of events."""

import sqlite3
import statistics
import time
from contextlib import closing
from itertools import pairwise

import pytest

from monitor.test_mqtt import MQTT, mosquitto  # noqa: F401
from opcua.test_events import NUMBERS, Listener
from opcua.test_methods import INIT, SET_TAG, call, database
from opcua.test_opcua import Watch, write_im
from opcua.test_security import ANNA, with_operator
from support.applications import Served
from support.monitoring import get, station
from support.network import until
from support.processes import descriptors, megabytes
from support.product import DEMO, pnrt

KEPT = 10_000


def flickering(channels, period):
    """The demo with inputs whose wires break and mend."""
    faults = (
        f'[{{ fault = "wire-break", start_s = 0, duration_s = {period / 2}, period_s = {period} }}]'
    )
    module = f'slot = 6\ntype = "analog-input"\nchannels = {channels}\nsignal = "4-20mA"\n'
    keys = f"wire_check = true\nsimulate = {{ value = 12 }}\nsimulate_faults = {faults}\n"
    return f"{DEMO}[[module]]\n{module}{keys}"


def stored_events(device):
    with database(device) as connection:
        return connection.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0]


def age(device):
    """Fills the history of each kind that it has, as years would."""
    with closing(sqlite3.connect(device.state / "pnrt.db", timeout=30)) as connection:
        counts = "SELECT kind, count(*) FROM events GROUP BY kind"
        copy = "INSERT INTO events SELECT NULL, kind, time, body FROM events WHERE kind = ? LIMIT ?"
        while short := [it for it in connection.execute(counts).fetchall() if it[1] < KEPT]:
            for kind, count in short:
                connection.execute(copy, (kind, KEPT - count))
                connection.commit()


@pytest.mark.trial("events", quick=False)
@pytest.mark.parametrize("disk", ["working", "locked"])
def test_a_flood_of_events_takes_bounded_memory(start, disk):
    device = start(flickering(100, 0.1))
    with Served(device) as client, database(device) as connection:
        Listener(client).add(NUMBERS, queue=100)
        before, first = megabytes(device.process), stored_events(device)
        if disk == "locked":
            connection.execute("BEGIN IMMEDIATE")
        samples = [time.sleep(5) or round(megabytes(device.process)) for _ in range(10)]
        rate = (stored_events(device) - first) / 50
    print(f"\n{before:.0f} MB, then each 5 s {samples}; {rate:.0f} events a second were stored")
    assert max(samples) < 120


@pytest.mark.trial("soak", quick=False)
def test_nothing_grows(mosquitto, start, plc_for, size):  # noqa: F811
    broker = mosquitto()
    shared = '[shared_memory]\nsocket = "signals.sock"\n'
    device = start(flickering(2, 0.5) + shared + MQTT.replace("20", "500"))
    plc, secured, samples = plc_for(device), with_operator(device), []
    seconds, pace = size((0, 0), (30 * 60, 10))

    def visit(number):
        """A PLC and each kind of client come, do their work and go, now and then without a word."""
        plc.connect(reduction=32, watchdog=60, submodules={(1, 2): [81, 84][number % 2]})
        alarms = len(plc.alarms)
        write_im(plc, (0, 1), 3, b"%-54d" % number)
        with secured.session(ANNA) as anna:
            events = Listener(anna).add(NUMBERS)
            Watch(anna, "1/2/Encoder/Position").take(3)
            assert (call(anna, INIT, ""), call(anna, SET_TAG, str(number))) == (0, "Good")
            until(lambda: len(events) > 5 and len(plc.alarms) > alarms, "events and alarms")
        assert all(get(path).status == 200 for path in ("/metrics", "/page/live", "/healthz"))
        assert pnrt("get", device.config).returncode == 0
        plc.stop() if number % 3 == 2 else plc.release()
        station(lambda it: it["state"] == "disconnected")
        if number % 10 == 9:
            broker.kill()
            broker.start()
        broker.messages.clear()

    began = time.monotonic()
    while len(samples) < 1 or time.monotonic() < began + seconds:
        visit(len(samples))
        if len(samples) == 5:
            age(device)
        time.sleep(max(0, began + pace * (len(samples) + 1) - time.monotonic()))
        stored = (device.state / "pnrt.db").stat().st_size / 1e6
        samples.append((megabytes(device.process), descriptors(device.process), stored))
    print(
        f"\n{len(samples)} visits, {len(plc.alarms)} alarms, {stored_events(device)} events stored"
    )
    if seconds:
        sixth = len(samples) // 6
        parts = [zip(*samples[at * sixth :][:sixth], strict=True) for at in range(6)]
        memory, files, disk = zip(*[map(statistics.median, part) for part in parts], strict=True)
        print(
            f"medians of each sixth:\nMB of memory {memory}\ndescriptors {files}\nMB stored {disk}"
        )
        # Caches fill in the first third. Real events replace the copies of `age` in the first half.
        assert files[-1] <= files[2] and disk[-1] < 1.02 * disk[3]
        # At some time the allocator keeps room for one more ring of snapshots, of up to 4 MiB.
        *steady, step = sorted(later - earlier for earlier, later in pairwise(memory[2:]))
        assert max(steady) < 0.3 and step < 4.5
