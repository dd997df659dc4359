"""Makes a process of ours hang, and tells what it holds."""

import ctypes
import os
import re
from contextlib import contextmanager, suppress
from pathlib import Path

from support.monitoring import status
from support.network import call, libc, until

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
ANY_THREAD = 0x40000000


def ptrace(request, thread):
    call(libc.ptrace(request, thread, ctypes.c_void_p(), ctypes.c_void_p()))


@contextmanager
def hanging(process, name):
    """Holds the first thread of that name, in a system call and so outside the allocator."""
    tasks = sorted(Path(f"/proc/{process.pid}/task").iterdir(), key=lambda task: int(task.name))
    task = next(task for task in tasks if (task / "comm").read_text() == f"{name}\n")
    thread = int(task.name)

    def stops():
        ptrace(PTRACE_SEIZE, thread)
        ptrace(PTRACE_INTERRUPT, thread)
        os.waitpid(thread, ANY_THREAD)
        return not (task / "syscall").read_text().startswith("-1") or ptrace(PTRACE_DETACH, thread)

    until(stops, f"{name} to stop")
    try:
        yield
    finally:
        try:
            ptrace(PTRACE_DETACH, thread)
        except ProcessLookupError:  # its process has ended
            os.waitpid(thread, ANY_THREAD)


def troubled(*parts):
    """Waits until just these parts are in trouble, and returns what is said of them."""

    def look():
        found = {it["part"]: it["text"] for it in status()["troubles"]}
        return list(found) == list(parts) and [found]

    return until(look, f"trouble with {parts}")[0]


def echoes(plc, slot=3):
    """The cycle works: what the PLC sends to a loopback of four bytes comes back."""
    for data in (b"ping", b"pong"):
        plc.set_output(slot, 1, data)
        until(lambda data=data: plc.inputs(slot, 1) == data, "the loopback")


def with_loopback(config, length=4):
    """`config` with such a loopback in slot 9."""
    module = '[[module]]\nslot = 9\ntype = "custom"\nident = 9\n[[module.submodule]]\nsubslot = 1\n'
    lengths = f"input_bytes = {length}\noutput_bytes = {length}\n"
    return f"{config}\n{module}ident = 1\n{lengths}loopback = true\n"


def megabytes(process, key="RssAnon"):
    """Of its memory. By default that without code, whose size depends on the build."""
    text = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(rf"{key}:\s+(\d+) kB", text)[1]) * 1024 / 1e6


def descriptors(process):
    """Those that it keeps: counted while it neither writes its database nor reads a folder."""

    def count():
        with suppress(FileNotFoundError):
            files = [entry.readlink() for entry in Path(f"/proc/{process.pid}/fd").iterdir()]
            passing = [it for it in files if it.is_dir() or "pnrt.db-journal" in it.name]
            # The state directory stays open, as its lock.
            return len(passing) <= 1 and len(files)

    return until(count, "a moment without a write")
