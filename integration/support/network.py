"""The tests' own network: the device's end of a veth pair here, the PLC's in another namespace."""

import contextlib
import ctypes
import os
import select
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path

CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
DEVICE_MAC, PLC_MAC = "02:00:00:00:01:23", "02:00:00:00:00:01"
DEVICE_IP, PLC_IP = "192.0.2.2", "192.0.2.1"
TIMEOUT = 30

libc = ctypes.CDLL(None, use_errno=True)


def call(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def isolate():
    """Leaves the machine's network for good. Returns whether the process is really root."""
    user, group = os.getuid(), os.getgid()
    if libc.unshare(CLONE_NEWNET) != 0:
        call(libc.unshare(CLONE_NEWUSER | CLONE_NEWNET))
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    run("ip", "link", "set", "lo", "up")
    return Path("/proc/self/uid_map").read_text().split()[2] == str(2**32 - 1)


def until(condition, what="a condition"):
    """Waits for a true result, and returns it."""
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.01)
    return result


class Namespace:
    """A network namespace without a name. Sockets, threads and processes made inside stay there."""

    def __init__(self):
        with self._returning():
            call(libc.unshare(CLONE_NEWNET))
            self.fd = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
            run("ip", "link", "set", "lo", "up")
        self.path = f"/proc/{os.getpid()}/fd/{self.fd}"

    @staticmethod
    @contextlib.contextmanager
    def _returning():
        with open("/proc/thread-self/ns/net") as home:
            try:
                yield
            finally:
                call(libc.setns(home.fileno(), CLONE_NEWNET))

    @contextlib.contextmanager
    def entered(self):
        with self._returning():
            call(libc.setns(self.fd, CLONE_NEWNET))
            yield

    def run(self, *command):
        with self.entered():
            return run(*command)

    def raise_interface(self, name, address):
        self.run("ip", "address", "add", f"{address}/24", "dev", name)
        self.run("ip", "link", "set", name, "up")

    def packet_socket(self, ether_type=3):
        with self.entered():
            sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            sock.bind(("plc0", ether_type))
            return sock

    def close(self):
        os.close(self.fd)


class Link:
    """device0 in this namespace, joined with plc0 in `far`."""

    def __init__(self, **options):
        self.far = Namespace()
        self.join(**options)
        # No IPv6, whose chatter would only be noise on the wire.
        run("ip", "link", "set", "device0", "addrgenmode", "none")
        self.far.run("ip", "link", "set", "plc0", "addrgenmode", "none")
        self.far.raise_interface("plc0", PLC_IP)

    def join(self, queues=1):
        both = ["numrxqueues", str(queues), "numtxqueues", str(queues)]
        near = ["device0", "address", DEVICE_MAC, *both]
        far = ["plc0", "address", PLC_MAC, *both, "netns", self.far.path]
        run("ip", "link", "add", *near, "type", "veth", "peer", "name", *far)

    def close(self):
        if "device0" in run("ip", "link"):
            run("ip", "link", "delete", "device0")
        self.far.close()


class Wire:
    """Records all frames at the PLC's end, VLAN tags included, for tshark to judge."""

    SOL_PACKET, PACKET_AUXDATA, TP_STATUS_VLAN_VALID = 263, 8, 0x10

    def __init__(self, link, path):
        self.path, self.frames = path, []
        self.sock = link.far.packet_socket()
        self.sock.setsockopt(self.SOL_PACKET, self.PACKET_AUXDATA, 1)
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 24)
        self.sock.setblocking(False)
        self.stopping, self.lock = False, threading.Lock()
        self.thread = threading.Thread(target=self._record)
        self.thread.start()

    def _record(self):
        while not self.stopping:
            select.select([self.sock], [], [], 0.05)
            self._drain()

    def _drain(self):
        with self.lock, contextlib.suppress(OSError):
            while True:
                frame, ((_, _, aux),), _, _ = self.sock.recvmsg(65535, 64)
                status, _, _, _, _, tag, _ = struct.unpack("IIIHHHH", aux)
                if status & self.TP_STATUS_VLAN_VALID:
                    frame = frame[:12] + struct.pack(">HH", 0x8100, tag) + frame[12:]
                self.frames.append((time.time(), frame))

    def tshark(self, display_filter, *fields):
        """The `fields` of each frame so far that passes the filter."""
        # The recording thread may lag behind what the test has seen.
        self._drain()
        with self.path.open("wb") as file:
            file.write(struct.pack("IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
            for at, frame in list(self.frames):
                seconds, fraction = divmod(at, 1)
                header = int(seconds), int(fraction * 1e6), len(frame), len(frame)
                file.write(struct.pack("IIII", *header) + frame)
        return tshark(self.path, display_filter, *fields)

    def ours(self, display_filter, *fields):
        return self.tshark(f"eth.src == {DEVICE_MAC} && ({display_filter})", *fields)

    def complaints(self):
        """What tshark finds wrong with the device's frames."""
        wrong = "_ws.malformed || pn.undecoded || _ws.expert.severity >= warning"
        return self.ours(f"({wrong}) && !icmp", "frame.number", "_ws.expert.message")

    def close(self):
        self.stopping = True
        self.thread.join()
        self.sock.close()


def tshark(path, display_filter, *fields):
    columns = [word for field in fields for word in ("-e", field)]
    # WireGuard's heuristic takes an RPC datagram on an unknown port for one of its own.
    options = ["-n", "--disable-protocol", "wg", "-Y", display_filter, "-T", "fields"]
    return [line.split("\t") for line in run("tshark", "-r", path, *options, *columns).splitlines()]
