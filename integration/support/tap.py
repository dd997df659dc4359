"""Runs `pnrt tap`, reads from it, and plays a mirror port."""

import itertools
import signal
import struct
import subprocess
import threading
import time
from contextlib import nullcontext, suppress

import pytest
from asyncua import ua
from asyncua.sync import Client

from support import captures
from support.address_space import batches, browse
from support.network import TIMEOUT, until
from support.product import PNRT, URL, pnrt


class Tap:
    """`pnrt tap` with a client, here or in another `namespace`."""

    def __init__(self, log_file, arguments, namespace=None, anonymous=True, prefix=()):
        self.log_file, self.client, self.namespace = log_file, None, namespace
        with namespace.entered() if namespace else nullcontext():
            with log_file.open("w") as log:
                self.process = subprocess.Popen([*prefix, PNRT, "tap", *arguments], stderr=log)
            try:
                self._connect(anonymous)
            except BaseException:
                # Or it would keep its ports from all later tests.
                self.process.kill()
                raise

    def _connect(self, anonymous):
        until(lambda: "OPC UA on" in self.log or self.process.poll() is not None, "the tap")
        assert self.process.poll() is None, self.log
        if anonymous:
            self.client = Client(URL, timeout=TIMEOUT)
            self.client.connect()

    @property
    def log(self):
        return self.log_file.read_text()

    def node(self, path):
        return self.client.get_node(ua.NodeId(path, 6))

    def read(self, *paths):
        """Each value, or the name of its status unless that is Good."""
        return [
            value if status.is_good() else status.name for status, value in read(self.client, paths)
        ]

    def shows(self, path, wanted):
        """Waits for a value or a status."""
        until(lambda: self.read(path) == [wanted], f"{wanted!r} in {path}")

    def confirm(self, station):
        """Confirms a remembered layout, as soon as the tap uses it."""
        command = "confirm", station, "--tap", str(self.process.pid)
        with self.namespace.entered() if self.namespace else nullcontext():
            until(lambda: pnrt(*command).returncode == 0, "the confirmation")

    def stop(self):
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGCONT)
            try:
                if self.client:
                    self.client.disconnect()
            finally:
                self.process.terminate()
        return self.process.wait(TIMEOUT)


@pytest.fixture
def start_tap(tmp_path):
    taps = []

    def start(*arguments, **options):
        taps.append(Tap(tmp_path / f"tap{len(taps)}.log", arguments, **options))
        return taps[-1]

    yield start
    for tap in taps:
        status = tap.stop()
        print(tap.log)
        assert status == 0 and "ERROR" not in tap.log


def read(client, paths):
    """Status and value of each. Those of one batch are of one cycle."""
    nodes = [client.get_node(ua.NodeId(path, 6)) for path in paths]
    results = [result for batch in batches(nodes) for result in client.read_attributes(batch)]
    return [(result.StatusCode, result.Value.Value) for result in results]


def classes_below(client, path):
    """The NodeClass of each node whose path goes on from `path`."""
    found, new = {}, [path]
    while new:
        ids = [ua.NodeId(one, 6) for one in new]
        lists = [one for batch in batches(ids) for one in browse(client, batch)]
        others = {str(r.NodeId.Identifier): r.NodeClass for one in lists for r in one}
        new = [one for one in others if one.startswith(f"{path}/") and one not in found]
        found |= {one: others[one] for one in new}
    return found


class Mirror:
    """Sends a capture from the far end of the link, and then goes on with its cyclic frames."""

    def __init__(self, link, path):
        self.sock, self.frames = link.far.packet_socket(0), captures.frames(path)
        cyclic = [frame for frame in self.frames if frame.is_cyclic]
        # By sender: the latest frame, which a test may change.
        self.latest = {frame.source: bytearray(frame.raw) for frame in cyclic}
        self.thread, self.is_running = None, False

    def play(self, change=lambda frame: [frame.raw]):
        for raw in itertools.chain.from_iterable(map(change, self.frames)):
            self.sock.send(raw)

    def cycle(self, cycles=1, senders=None):
        """Sends the frames that come so many cycles of 2 ms later."""
        for source, frame in self.latest.items():
            (counter,) = struct.unpack(">H", frame[-4:-2])
            frame[-4:-2] = struct.pack(">H", (counter + 64 * cycles) % 0x10000)
            if source in (senders or self.latest):
                self.sock.send(frame)

    def run(self, senders=None):
        def work():
            deadline = time.monotonic() + 4 * TIMEOUT
            while self.is_running and time.monotonic() < deadline:
                # A tap that ends takes the link down.
                with suppress(OSError):
                    self.cycle(senders=senders)
                time.sleep(0.002)

        self.halt()
        self.is_running, self.thread = True, threading.Thread(target=work)
        self.thread.start()

    def halt(self):
        self.is_running = False
        if self.thread:
            self.thread.join()

    def close(self):
        self.halt()
        self.sock.close()
