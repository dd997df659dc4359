"""Runs the product."""

import os
import re
import signal
import subprocess
from pathlib import Path

from support.network import TIMEOUT, run, until

ROOT = Path(__file__).resolve().parents[2]
BINARIES = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug"
PNRT = BINARIES / "pnrt"
RIG = BINARIES / "pnrt-rig"
URL = "opc.tcp://127.0.0.1:4840"
DEMO = (ROOT / "examples/demo.toml").read_text()


def pnrt(*arguments, prefix=(), input=""):
    """A command that ends by itself."""
    command = [*prefix, PNRT, *arguments]
    return subprocess.run(command, input=input, capture_output=True, text=True, timeout=4 * TIMEOUT)


class Device:
    """`pnrt run` on device0, or with `rig` the same device under the control of the rig."""

    def __init__(self, folder, config, *arguments, rig=False, prefix=()):
        self.config, self.state = folder / "device.toml", folder / "state"
        self.config.write_text(config)
        # The rig knows more types of module than `pnrt` does.
        describe = [RIG, "--gsdml", self.config] if rig else [PNRT, "gsdml", self.config, "--out"]
        self.gsdml = run(*describe, folder / "gsdml").strip()
        self.name = re.search(r'name = "(.*?)"', config)[1]
        self.url = URL
        self.log_file = folder / "device.log"
        options = ["--interface", "device0", "--state-dir", self.state, *arguments]
        self.command = [*prefix, PNRT, "run", self.config, *options]
        if rig:
            self.command = [*prefix, RIG, self.config, *arguments]
        last = "status page" if "enabled = false" in config else "OPC UA on"
        self.ready = "cyclic thread" if rig else last
        self.start()

    def start(self):
        with self.log_file.open("w") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            self.process = subprocess.Popen(self.command, text=True, **pipes)
        until(lambda: self.ready in self.log or self.process.poll() is not None, "the device")
        assert self.process.poll() is None, self.log

    @property
    def log(self):
        return self.log_file.read_text()

    def logged(self, pattern, count=1):
        """Waits until so many lines of the log match, and returns the matches."""
        until(lambda: len(re.findall(pattern, self.log)) >= count, f"{pattern!r} in the log")
        return re.findall(pattern, self.log)

    def ask(self, line):
        """One command to the rig, and its answer."""
        print(line, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().strip()

    def stop(self, how=signal.SIGTERM):
        if RIG not in self.command or how == signal.SIGKILL:
            self.process.send_signal(how)
        if not self.process.stdin.closed:
            self.process.communicate(timeout=TIMEOUT)
        return self.process.returncode
