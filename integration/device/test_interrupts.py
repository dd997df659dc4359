"""The priority of a real kernel thread. A veth has no interrupts, but can have a thread that polls
it. `scripts/trial kernel` has a card whose threads are made anew for an XDP program."""

import os
import subprocess

from support.network import run, until
from support.product import PNRT

# Kernel threads know no namespaces, so only the name tells this one from those of other tests.
NAME = f"n{os.getpid()}"
CONFIG = '[device]\nname = "a"\n[opcua]\nenabled = false\n'


def threads():
    """The priority of each, by its id."""
    rows = map(str.split, run("ps", "-ww", "--ppid", "2", "-o", "pid=,rtprio=,args=").splitlines())
    return {row[0]: row[1] for row in rows if row[2].startswith(f"[napi/{NAME}-")}


def with_mount(kind, folder):
    script = f'mount -t {kind} none {folder} && exec "$@"'
    return "unshare", "--mount", "sh", "-c", script, "sh"


def test_a_thread_that_is_made_anew_keeps_its_priority(root, link, tmp_path):
    run("ip", "link", "set", "device0", "name", NAME, "up")
    run("ethtool", "--features", NAME, "gro", "on")
    run(*with_mount("sysfs", "/sys"), "sh", "-c", f"echo 1 > /sys/class/net/{NAME}/threaded")
    (first,) = threads()
    run("chrt", "--fifo", "--pid", "70", first)

    config, log = tmp_path / "a.toml", tmp_path / "log"
    config.write_text(CONFIG)
    options = "--interface", NAME, "--state-dir", tmp_path / "state"
    command = [*with_mount("tmpfs", "/run"), PNRT, "run", config, *options]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as device:
        try:
            until(lambda: "link up" in log.read_text(), "the device")
            run("ip", "link", "set", NAME, "down")
            until(lambda: "link down" in log.read_text(), "the device to notice")
            run("ip", "link", "set", NAME, "up")
            until(lambda: [*threads().values()] == ["70"], "the priority")
            assert first not in threads()
        finally:
            device.terminate()
            run("ip", "link", "delete", NAME)
