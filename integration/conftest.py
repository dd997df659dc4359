"""Fixtures. Importing this leaves the machine's network, so no test can reach it."""

import os
from functools import partialmethod
from pathlib import Path

import pytest
from asyncua.sync import Client

from support import network
from support.configurations import BENCH
from support.controller import Plc
from support.product import DEMO, ROOT, Device

PRIVILEGED = network.isolate()
# asyncua gives a server up that is silent for a second, which a busy machine can be.
Client.__init__ = partialmethod(Client.__init__, watchdog_intervall=network.TIMEOUT / 2)


def pytest_addoption(parser):
    parser.addoption("--trial", metavar="NAME", help="run the long form of this trial's tests")


def pytest_collection_modifyitems(config, items):
    """A trial runs the tests that are marked with its name. `quick=False` keeps one for that."""
    trial = config.getoption("--trial")

    def wanted(item):
        mark = item.get_closest_marker("trial")
        if trial:
            return mark and mark.args == (trial,)
        return not mark or mark.kwargs.get("quick", True)

    config.hook.pytest_deselected(items=[item for item in items if not wanted(item)])
    items[:] = filter(wanted, items)


@pytest.fixture
def size(request):
    """`size(quick, long)` is the first in scripts/test, and the second in scripts/trial."""
    return lambda quick, long: long if request.config.getoption("--trial") else quick


def skip(reason):
    """CI has all that the tests need, so there a skip is a failure."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def reference():
    """The folder with the standards' NodeSets, the captures and the GSDML schema."""
    folder = ROOT / Path(os.environ.get("PNRT_REFERENCE_DIR", "../shared"))
    if not (folder / "nodesets").is_dir():
        skip(f"there is no reference material in {folder}; see PNRT_REFERENCE_DIR")
    return folder


@pytest.fixture
def root():
    if not PRIVILEGED:
        skip("XDP and real-time priority need root")


@pytest.fixture
def link(request):
    link = network.Link(**getattr(request, "param", {}))
    yield link
    link.close()


@pytest.fixture
def wire(link, tmp_path):
    """The frames on the link. The test fails if tshark finds fault with one of the device's."""
    wire = network.Wire(link, tmp_path / "wire.pcap")
    yield wire
    wire.close()
    assert wire.complaints() == []


@pytest.fixture
def start(link, tmp_path):
    """Starts a device, with the arguments of `Device` after its folder."""
    devices = []

    def start(config=DEMO, *arguments, **options):
        devices.append(Device(tmp_path, config, *arguments, **options))
        return devices[-1]

    yield start
    for device in devices:
        device.stop()
        print(device.log)
        assert "panicked" not in device.log


@pytest.fixture
def device(start):
    """examples/demo.toml at work."""
    return start()


@pytest.fixture
def plc_for(link, start):
    """Makes a controller for a device, by default at the far end of the link."""
    plcs = []

    def plc_for(device, namespace=link.far, interface="plc0"):
        plcs.append(Plc(namespace, device, interface))
        return plcs[-1]

    yield plc_for
    for plc in plcs:
        plc.stop()


@pytest.fixture
def plc(plc_for, device):
    return plc_for(device)


@pytest.fixture
def opcua(device):
    with Client(device.url, timeout=network.TIMEOUT) as client:
        yield client


@pytest.fixture
def bench(wire, start, plc_for):
    """A controller for the device `BENCH`, which runs in the rig as `bench.device`."""
    return plc_for(start(BENCH, rig=True))
