"""The device under floods, after PI's net load test. `scripts/trial load` runs them at length."""

import re
import time

import pytest

from support import flood, network
from support.monitoring import WIRED, set_wire, station
from support.network import run, tshark, until
from support.processes import descriptors, megabytes

ABORTED = "ended|aborted"


@pytest.fixture
def neighbour(link, plc_for):
    """Makes a controller that hears only what is for it, as behind a switch."""
    namespaces = []

    def neighbour(device):
        namespaces.append(network.Namespace())
        name = f"plc{len(namespaces)}"
        link.far.run("ip", "link", "add", name, "link", "plc0", "type", "macvlan")
        link.far.run("ip", "link", "set", name, "netns", namespaces[-1].path)
        namespaces[-1].raise_interface(name, f"192.0.2.{2 + len(namespaces)}")
        return plc_for(device, namespaces[-1], name)

    yield neighbour
    for namespace in namespaces:
        namespace.close()


def counters():
    return {key: it for key, it in station()["timing"].items() if isinstance(it, int)}


def makers(plc):
    """Of each kind of frame, by strangers who know the connection."""
    known = plc.ar.ar_uuid, plc.ar.session_key, plc.mac, plc.cyclic.output_iocr.frame_id
    return flood.kinds(*known)


def go_round(plc):
    """Outputs have to reach the device, and alarms and their acknowledgements have to pass."""
    for is_whole in (True, False):
        count = len(plc.alarms)
        set_wire(plc, is_whole)
        until(lambda count=count: len(plc.alarms) > count, "an alarm")


def ask(plc, tool):
    """The longest of the waits for DCP and RPC, which are not tried again."""
    questions = [
        lambda: tool.identify(),
        lambda: tool.read((0, 1), 0xAFF0, implicit=True),
        lambda: plc.read((0, 1), 0xAFF0),
    ]
    waits = []
    for question in questions:
        start = time.monotonic()
        assert question()
        waits.append(time.monotonic() - start)
    return waits


def lost_on_the_link(plc):
    """A veth has a ring too, which fills while the machine stalls."""
    lines = plc.namespace.run("cat", "/proc/thread-self/net/dev").splitlines()
    return int(next(line for line in lines if plc.interface in line).split()[12])


def usage(device):
    """Kilobytes of memory, and descriptors."""
    return round(1000 * megabytes(device.process)), descriptors(device.process)


@pytest.mark.trial("load")
@pytest.mark.parametrize("mode", ["auto", "af-packet"])
def test_all_goes_on_under_15_000_frames_a_second(link, start, neighbour, size, tmp_path, mode):
    device = start(f'{WIRED}[realtime]\nmode = "{mode}"\n')
    plc, tool = neighbour(device), neighbour(device)
    plc.connect()
    tool.find()

    def work(seconds):
        before, end, waits = counters(), time.monotonic() + seconds, []
        while time.monotonic() < end:
            go_round(plc)
            waits.append(ask(plc, tool))
        counts = {key: count - before[key] for key, count in counters().items()}
        longest = [round(max(column) * 1000) for column in zip(*waits, strict=True)]
        print(f"\n{len(waits)} rounds; longest ms for DCP, a tool's RPC, the PLC's: {longest}")
        print(counts)
        return counts

    work(size(0.01, 20))
    lines = device.log.count("\n")
    with flood.Flood(link, tmp_path, makers(plc).values(), 15_000) as strangers:
        counts = work(size(2, 20))
        print(f"under {strangers.finish():.0f} frames a second")

    assert not re.search(ABORTED, device.log)
    assert counts["frames_missed"] <= lost_on_the_link(plc)
    assert counts["frames_unsent"] == counts["events_lost"] == 0
    assert counts["frames_foreign"] > 0 and counts["frames_wrong_length"] > 0
    for service in ("RPC packets", "DCP Get and Set requests", "LLDP frames", "SNMP requests"):
        assert device.log.count(f"{service} come faster than they are served") == 1
    assert "of controllers come faster" not in device.log and "alarm frames" not in device.log
    assert device.log.count("\n") - lines < 500


@pytest.mark.trial("load")
def test_it_is_back_after_the_highest_rate(link, start, neighbour, size, tmp_path):
    device = start(WIRED)
    plc, tool = neighbour(device), neighbour(device)
    plc.connect()
    tool.find()
    seconds, before = size(1, 60), usage(device)
    with flood.Flood(link, tmp_path, makers(plc).values(), 1e9, 2 * seconds + 30) as strangers:
        time.sleep(seconds / 4)
        early = usage(device)
        time.sleep(seconds * 3 / 4)
        rate = strangers.finish()
    ended = time.monotonic()
    if aborts := re.findall(ABORTED, device.log):
        plc.connect()
    go_round(plc)
    ask(plc, tool)
    back, after = time.monotonic() - ended, usage(device)

    print(f"\n{rate:.0f} frames a second; {len(aborts)} aborts; back after {back:.2f} s")
    print(f"kB and descriptors before {before}, after a quarter {early}, at the end {after}")
    print(counters())
    assert back < size(network.TIMEOUT, 3)
    assert after[1] == before[1]
    assert after[0] - before[0] < 8000 and after[0] - early[0] < size(8000, 500)


def sieved(link, frames):
    """Sends cyclic frames, and gives how many of them XDP has dropped."""

    def dropped():
        return int(re.search(r"rx_queue_0_xdp_drops: (\d+)", run("ethtool", "-S", "device0"))[1])

    before, last = dropped(), counters()["frames_foreign"]
    with link.far.packet_socket(0) as sock:
        for frame in frames:
            sock.send(frame)
    strays = sum(frame.startswith(flood.DEVICE) for frame in frames)
    until(lambda: counters()["frames_foreign"] >= last + strays, "the count of foreign frames")
    return dropped() - before


def foreign(plc):
    """For another station, from another one, and with another FrameID."""
    frame_id, stranger = plc.cyclic.output_iocr.frame_id, flood.mac(1)
    return [
        flood.cyclic(stranger, plc.mac, frame_id),
        flood.cyclic(flood.DEVICE, stranger, frame_id),
        flood.cyclic(flood.DEVICE, plc.mac, frame_id + 7),
    ]


def test_xdp_drops_foreign_frames_but_not_those_for_others(root, link, start, plc_for):
    plc = plc_for(start(WIRED))
    plc.connect()
    own = flood.cyclic(flood.DEVICE, plc.mac, plc.cyclic.output_iocr.frame_id)
    # The PLC's own frames are foreign for a moment at its start and end.
    until(lambda: sieved(link, foreign(plc)) == 2, "just two of the three to be dropped")
    plc.release()
    until(lambda: sieved(link, [own]) == 1, "the released connection's frames to be dropped")


@pytest.mark.parametrize("mode", ["auto", "af-packet"])
def test_a_capture_has_each_foreign_frame_to_the_device_once(link, start, plc_for, tmp_path, mode):
    path = tmp_path / "traffic.pcapng"
    plc = plc_for(start(f'{WIRED}[realtime]\nmode = "{mode}"\n', "--capture", path))
    plc.connect()
    before = counters()["frames_foreign"]
    with link.far.packet_socket(0) as sock:
        for frame in foreign(plc)[1:]:
            sock.send(frame)
    until(lambda: counters()["frames_foreign"] == before + 2, "the count of foreign frames")
    plc.device.stop()
    assert len(tshark(path, "frame[16:4] == ff:ff:ff:ff && frame[56:2] == 12:34", "eth.src")) == 2
