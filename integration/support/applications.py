"""What the tests of the API, the shared memory and Linux IO share."""

import struct
import subprocess

from asyncua import ua
from asyncua.sync import Client

from support.network import TIMEOUT, run, until
from support.product import BINARIES, ROOT, URL, Device

SOURCE_FAILED, WHOLE_SUBMODULE = 9, 0x8000


class Example(Device):
    """A program of examples/ that is a device."""

    def __init__(self, folder, name):
        self.name, self.url, self.ready = name, URL, "OPC UA on"
        self.log_file = folder / f"{name}.log"
        self.command = ["env", "--chdir", folder, BINARIES / "examples" / name, "device0"]
        self.start()
        [self.gsdml] = (folder / "gsdml").glob("*.xml")


class Served(Client):
    """A client that knows a device's nodes by their path."""

    def __init__(self, device):
        super().__init__(device.url, timeout=TIMEOUT)
        self.station = device.name

    def node(self, path):
        return self.get_node(ua.NodeId(f"{self.station}/{path}", 6))

    def shows(self, path, wanted):
        """Waits for a value, or for the name of a Bad status."""

        def found():
            [result] = self.read_attributes([self.node(path)])
            return result.Value.Value if result.StatusCode.is_good() else result.StatusCode.name

        until(lambda: found() == wanted, f"{wanted!r} in {path}")


def sends(plc, slot, layout, *values):
    """Waits for good inputs that begin with these values."""
    data = struct.pack(f">{layout}", *values)
    until(lambda: (plc.inputs(slot, 1) or b"").startswith(data), f"{values} in slot {slot}")


def failed_sources(plc, slot, subslot=1, api=0):
    """The channels that have the diagnosis of a failed source."""
    data = plc.read((api, slot, subslot), 0x800C)[20:]
    return [it[0] for it in struct.iter_unpack(">3H", data) if it[2] == SOURCE_FAILED]


def compile_c(source, output, *options, compiler="gcc"):
    strict = ["-O2", "-Wall", "-Wextra", "-Werror", "-I", ROOT / "include"]
    run(compiler, *strict, *options, ROOT / source, "-o", output)
    return output


class Program(subprocess.Popen):
    """A process that does not outlive its `with`."""

    def __init__(self, *command, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        super().__init__(command, text=True, **pipes, **options)

    def __exit__(self, *exception):
        self.kill()
        super().__exit__(*exception)
