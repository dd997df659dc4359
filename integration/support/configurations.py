"""Devices that several tests use."""

from support.network import DEVICE_IP
from support.product import DEMO

HEAD = """
[opcua]
enabled = false

[device]
name = "bench"
vendor_id = 0x1234
device_id = 0x5678
product = "Test bench"
order_id = "TB-1"
serial_number = "S42"
hardware_revision = 3
software_revision = "2.1.7"
"""

# One of everything: an encoder in its own API, remote IO with an alternative, and a custom module
# with a loopback, an input-only, an output-only and an empty submodule.
BENCH = (
    HEAD
    + """
[[module]]
slot = 1
type = "encoder"
simulate = { rpm = 60 }

[[module]]
slot = 2
type = "digital-input"
channels = 8
simulate = { value = 1 }

[[module]]
slot = 2
alternative = true
type = "digital-output"
channels = 4

[[module]]
slot = 3
type = "custom"
ident = 0x300
substitutes = [0x2FF]

[[module.submodule]]
subslot = 1
ident = 0x31
input_bytes = 4
output_bytes = 4
loopback = true
process_alarms = true
record = [{ index = 100, default = "01 02", length = 4 }, { index = 101, length = 1000 }]
diagnosis = [{ error_type = 0x100, name = "Filter clogged", help = "Change it." }]

[[module.submodule]]
subslot = 2
ident = 0x32
input_bytes = 2

[[module.submodule]]
subslot = 3
ident = 0x33
output_bytes = 2

[[module.submodule]]
subslot = 4
ident = 0x34
"""
)


def beyond_loopback(*lines):
    """The demo with an address, its server on all addresses, and `lines` under [opcua]."""
    config = DEMO.replace("[device]", f'[device]\nip = "{DEVICE_IP}/24"')
    return config.replace('"127.0.0.1:4840"', "\n".join(['"0.0.0.0:4840"', *lines]))


def in_mode(config, mode):
    """`config` with that path for cyclic frames."""
    return f'{config}\n[realtime]\nmode = "{mode}"\n'
