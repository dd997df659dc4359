"""Version 1 of the shared memory, from its description alone. It stands for the clients that users
have built, so it must not follow a change of the product."""

import contextlib
import fcntl
import mmap
import os
import socket
import struct
import threading
import time
from collections import namedtuple

from support.network import TIMEOUT, until

Signal = namedtuple("Signal", "own_name path unit type flags size word number")
DEPTH, GOOD, BYTES, PULSE = 4, 1, 12, 32


def code(signal):
    """For struct."""
    return f"{signal.size}s" if signal.type >= BYTES else "QQQQQqqqqdd"[signal.type - 1]


class Segment:
    def __init__(self, memory):
        self.memory = memory
        magic, version, count, directory, size, self.ring, self.words, self.rest = (
            struct.unpack_from("4s7I", memory)
        )
        assert (magic, version) == (b"pnrt", 1)
        self.signals = {}
        for number in range(count):
            fields = struct.unpack_from("8I", memory, directory + number * size)
            name, *texts = (
                bytes(memory[at : memory.find(b"\0", at)]).decode() for at in fields[:4]
            )
            self.signals[name] = Signal(*texts, *fields[4:], number)

    @property
    def count(self):
        return struct.unpack_from("Q", self.memory, self.ring)[0]

    def slot(self, count):
        return self.ring + 8 + count % DEPTH * 8 * (1 + self.words)

    def record(self):
        def whole():
            count = self.count
            at = self.slot(count)
            record = self.memory[at + 8 :][: 8 * self.words]
            return struct.unpack_from("Q", self.memory, at) == (count,) and record

        return until(whole, "a whole record")

    def values(self):
        """Those that are good, by name."""
        record = self.record()
        found = {
            name: struct.unpack_from(f"Q{code(it)}", record, 8 * it.word)
            for name, it in self.signals.items()
        }
        return {name: value for name, (status, value) in found.items() if status == GOOD}


class Client(Segment):
    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.socket.connect(str(path))
        verdict, files, _, _ = socket.recv_fds(self.socket, 1, 2)
        assert verdict == b"\0"
        self.mailbox = mmap.mmap(files[1], 0)
        super().__init__(mmap.mmap(files[0], 0, prot=mmap.PROT_READ))
        for file in files:
            os.close(file)

    def write(self, values):
        """Claims these inputs, and writes the mailbox's first record."""
        signals = [self.signals[name] for name in values]
        self.socket.send(struct.pack(f"{3 + len(signals)}I", 1, 0, 0, *(s.number for s in signals)))
        assert self.socket.recv(999) == b"\0"
        pairs = zip(signals, values.values(), strict=True)
        record = b"".join(struct.pack(f"Q{code(it)}0Q", GOOD, value) for it, value in pairs)
        at = 8 + (8 + len(record))
        self.mailbox[at : at + 8 + len(record)] = struct.pack("Q", 1) + record
        self.mailbox[:8] = struct.pack("Q", 1)

    def close(self):
        self.socket.close()


def sealed(content):
    file = os.memfd_create("segment", os.MFD_ALLOW_SEALING)
    os.write(file, content)
    fcntl.fcntl(file, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW)
    return file


@contextlib.contextmanager
def served(content, path):
    """Plays a device that has this segment, and repeats its last record."""
    files, clients, stopping = [sealed(content), sealed(bytes(4096))], [], threading.Event()
    segment = Segment(mmap.mmap(files[0], 0))
    struct.pack_into("Q", segment.memory, PULSE, 2**63)
    record, deadline = segment.record(), time.monotonic() + 4 * TIMEOUT

    def work():
        while not stopping.is_set() and time.monotonic() < deadline:
            with contextlib.suppress(TimeoutError):
                clients.append(listener.accept()[0])
                socket.send_fds(clients[-1], [b"\0"], files)
            count = segment.count + 1
            at, head = segment.slot(count), struct.pack("3Q", count, count, time.time_ns())
            segment.memory[at : at + 8 + len(record)] = head + record[16:]
            struct.pack_into("Q", segment.memory, segment.ring, count)

    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(str(path))
        listener.listen()
        listener.settimeout(0.01)
        thread = threading.Thread(target=work)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()
            for client in clients:
                client.close()
            for file in files:
                os.close(file)
