"""Real controllers' traffic, replayed. Our device has to answer as the real device did.

A case is a capture, by the start of its name, and the number of a device in it. Frame numbers
are Wireshark's, and those of the request.
"""

import itertools
import math
import struct
from dataclasses import replace
from unittest.mock import ANY

import pytest
from profinet.dcp import set_ip

from support import capture_config, captures
from support.capture_config import NO_MODULE, PROPER_MODULE, WRONG_MODULE
from support.captures import (
    CONNECT,
    CONTROL,
    DEVICE_INTERFACE,
    READ,
    READ_IMPLICIT,
    RESPONSE,
    WRITE,
    Frame,
)
from support.dissect import Diff, blocks_of, dcp_fields, dcp_header, expected_submodules, rpc_fields
from support.network import DEVICE_IP, DEVICE_MAC, PLC_IP, until
from support.replay import MAC, Player

ET200SP = "s7-1500_et200sp_full", 0
VERSAMAX = "pcworx", 0
SHARED = "siemens-lab_shared", 0
DANFOSS = "siemens-plc_danfoss", 0
P_NET = "softplc-02cc_p-net", 0
SCANNER = "softplc-02cc_scanner", 0
SOFTWARE_PLC = [("siemens-software-plc", number) for number in range(3)]
START_UPS = [
    ET200SP,
    VERSAMAX,
    SHARED,
    DANFOSS,
    P_NET,
    SCANNER,
    *SOFTWARE_PLC,
    ("pc-driver_simocode", 0),
    ("s7-1200_festo", 0),
    ("s7-1200_s7-1500", 0),
    ("siemens-lab_irt", 0),
]
NO_IRT, NO_REDUNDANCY = "IRT .* is not supported", "system redundancy is not supported"
REFUSED = {
    ("siemens-lab_irt", 1): NO_IRT,
    ("siemens-lab_irt", 2): NO_IRT,
    ("siemens-lab_system", 0): NO_REDUNDANCY,
}
# Reads without a start-up. Explicit ones borrow that of the same type of device.
FILTER_DATA = "pc_read-implicit_im0", 0
IM0 = "s7-1500_p-net", 0
DIAGNOSIS = "siemens-lab_read", 0
READS = {("pc_read-implicit_api", 0): None, FILTER_DATA: None, IM0: P_NET, DIAGNOSIS: SHARED}
# Here the devices are those that answer Identify.
HILSCHER = [("hilscher", number) for number in range(2)]
X208 = "x208", 0
TOOL = "s7-1500_et200sp_dcp", 0
DCP = [ET200SP, VERSAMAX, SCANNER, X208, TOOL, *HILSCHER, ("s7-1500_et200sp_cyclic", 0)]

FAULTY_AR_TYPE = 0xDB810104
AR_UNKNOWN = 0x814005

# What each device chooses for itself, and what ours may choose.
OWN_CHOICE = {
    "AR.mac": lambda mac: mac == MAC,
    "0/0x8000 Interface.mac": lambda mac: mac == MAC,
    "OutputCR.frame_id": lambda frame_id: 0x8000 <= frame_id < 0xF800,
    "AlarmCR.reference": lambda reference: reference is not None,
    "AlarmCR.max_length": lambda length: 200 <= length <= 1432,
    "DCP.options": lambda options: len(options[1]) % 2 == 0,
}

FAULT, SUBSTITUTE = (Diff(ANY, PROPER_MODULE, ANY, state) for state in (0x8040, 0x8800))


class Present:
    """Equals the value of any field that is there."""

    def __eq__(self, other):
        return other is not None


SOME = Present()

# Every other difference under its reason: case, frames, field, the real value and ours.
KNOWN = {
    "The real module has a fault pending.": [
        (VERSAMAX, [69, 111], "ModuleDiff 1/0x1", FAULT, None),
    ],
    "The real second port has the wrong neighbour. Ours has no link, and checks nothing.": [
        (SHARED, [1, 7], "ModuleDiff 0/0x8002", FAULT, None),
        (SHARED, [9], "Block 0x0010.version", (1, 1), None),
        (SHARED, [9], "Diagnosis 0/0x8002", SOME, None),
        (SHARED, [9], "Diagnosis 0/0x8002 0x8001/0x8000", SOME, None),
    ],
    "Both miss their neighbour, but the real port is down as well. Ours carries the Read.": [
        (DIAGNOSIS, [1, 3, 5], "Diagnosis 0/0x8001 0x8000/0x8000", SOME, None),
    ],
    "The drive calls submodules substitutes although they have the expected idents.": [
        (DANFOSS, [3, 7], "ModuleDiff 1/0x1", SUBSTITUTE, None),
        (DANFOSS, [3, 7], "ModuleDiff 1/0x2", SUBSTITUTE, None),
    ],
    "p-net does not count the inner responses of a MultipleWrite, as all others do.": [
        (P_NET, [3], "Write 0.length", 0, 3 * 64),
    ],
    "These devices repeat the length of a Write. All others answer a record with 0.": [
        (SOFTWARE_PLC[0], [9], "Write 0.length", SOME, 0),
        *((SOFTWARE_PLC[1], [15 + 2 * n], f"Write {n}.length", SOME, 0) for n in range(8)),
    ],
    "These devices leave the UDP RT port empty. All others give 0x8892.": [
        (SOFTWARE_PLC[0], [7], "AR.udp_rt_port", 0, 0x8892),
        (SOFTWARE_PLC[1], [13], "AR.udp_rt_port", 0, 0x8892),
        (SOFTWARE_PLC[2], [3], "AR.udp_rt_port", 0, 0x8892),
    ],
    "A veth has 10 Gbit/s, for which the device reports no MAU type.": [
        (VERSAMAX, [155], "0/0x8001 Port.mau_type", 16, 0),
    ],
    "The real port's state is 'unknown' and ours 'forwarding', and we add PDPortStatistic.": [
        (VERSAMAX, [155], "0/0x8001 Port.state", 0, 5),
        *((VERSAMAX, [155], f"0/0x800{n} Block 0x0251", None, SOME) for n in range(3)),
    ],
    "The vendor decides who has I&M records. With us it is each module's first submodule.": [
        (FILTER_DATA, [1], "IM0Submodule 0/0x3", SOME, None),
        (FILTER_DATA, [1], "IM0Module 0/0x1", None, SOME),
    ],
    "p-net's sample has a made-up profile and no I&M4. We are generic IO.": [
        (IM0, [1], "IM0.profile", SOME, 0xF600),
        (IM0, [1], "IM0.profile_type", SOME, 3),
        (IM0, [1], "IM0.records", 0b01110, 0b11110),
    ],
    "The real device is silent until the eighth of these equal requests.": [
        (ET200SP, range(1, 8), "DCP.answered", False, True),
    ],
    "Not every device puts DeviceInitiative and DeviceInstance into an Identify response.": [
        (VERSAMAX, [52, 53], "DCP.initiative", SOME, None),
        *((case, [60], "DCP.initiative", SOME, None) for case in HILSCHER),
        (VERSAMAX, [52, 53], "DCP.instance", None, (0, b"\0\1")),
        (X208, [1], "DCP.instance", None, (0, b"\0\1")),
    ],
    "The switch has capitals in its name, which the rules for names forbid.": [
        (X208, [1], "DCP.name", (0, b"X208-BORD"), (0, b"x208-bord")),
    ],
    "A scanner poses as the device, and tells nothing but the name.": [
        (SCANNER, [1], f"DCP.{option}", None, SOME)
        for option in ("ids", "instance", "ip", "product", "role")
    ],
    "Asked for DHCP, the real device lacks the suboption (2), and we the whole option (1).": [
        (TOOL, [13, 15, 19], "DCP.outcome 0x033d", 2, 1),
    ],
}


def known(case, protocol):
    rows = itertools.chain(*KNOWN.values())
    return {
        (frame, field): (real, ours)
        for where, frames, field, real, ours in rows
        for frame in frames
        if where == case and field.startswith("DCP") == (protocol == "DCP")
    }


def differences(frame, real, ours):
    """Between two sets of fields. None stands for one that is absent."""
    assert [name for name in ours if name in real] == [name for name in real if name in ours]
    for name in OWN_CHOICE.keys() & ours.keys():
        assert OWN_CHOICE[name](ours[name]), f"{name} is {ours[name]} after frame {frame}"
    return {
        (frame, name): (real.get(name), ours.get(name))
        for name in real | ours
        if real.get(name) != ours.get(name) and not (name in OWN_CHOICE and name in ours)
    }


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: f"{case[0]}-{case[1]}")


@pytest.fixture
def files(reference):
    return sorted((reference / "captures").glob("*.pcap*"))


@pytest.fixture
def file(files):
    def file(case):
        (path,) = (path for path in files if path.name.startswith(case[0]))
        return path

    return file


@pytest.fixture
def station(file):
    return lambda case: captures.stations(file(case))[case[1]]


@pytest.fixture
def player(link, wire):
    player = Player(link, wire)
    yield player
    player.close()


def replay(player, real, device):
    """Plays a real device's traffic to ours, and returns the differences."""
    found = {}
    for datagram in real.datagrams:
        if ours := player.play(datagram):
            theirs = real.answer(datagram) if datagram.interface == DEVICE_INTERFACE else datagram
            fields = rpc_fields(ours)
            if theirs:
                found |= differences(datagram.number, rpc_fields(theirs), fields)
            else:  # The capture has no answer, and the device is just as expected.
                assert fields["status"] == 0 and not blocks_of(ours.arguments, 0x8104)
        elif datagram.type == RESPONSE and datagram.destination[0] == real.address:
            # The next call goes to another socket, and must not overtake this confirmation.
            device.logged("in data exchange", len(player.announcements))
    return found


def test_every_captured_device_is_covered(files, file):
    def listed(*cases):
        return sorted((file(case), case[1]) for case in cases)

    called = {(path, n): one for path in files for n, one in enumerate(captures.stations(path))}
    assert listed(*START_UPS, *REFUSED) == [at for at in called if called[at].calls(CONNECT)]
    assert listed(*READS) == [at for at in called if not called[at].calls(CONNECT)]
    counts = {path: len(capture_config.identified(captures.frames(path))) for path in files}
    assert listed(*DCP) == [(path, n) for path in files for n in range(counts[path])]


@each(START_UPS)
def test_a_start_up_is_answered_as_by_the_real_device(case, station, player, start):
    real = station(case)
    device = start(capture_config.for_rpc(real))
    if announcement := capture_config.neighbour(real):
        player.ethernet.send(announcement)
        device.logged("neighbour: ")

    assert replay(player, real, device) == known(case, "RPC")

    for prm_end in real.calls(CONTROL)[len(player.announcements) :]:  # The capture ends early.
        assert player.application_ready(prm_end.source[0]).ar_uuid == prm_end.ar_uuid
    assert "refused" not in device.log


@each(REFUSED)
def test_irt_and_system_redundancy_are_refused(case, station, player, start):
    real = station(case)
    device = start(capture_config.for_rpc(real))
    for request in real.datagrams:
        if request.interface != DEVICE_INTERFACE or request.source[0] == real.address:
            continue
        ours, theirs = player.call(request), real.answer(request)
        if theirs.type != RESPONSE:  # a Fack
            assert rpc_fields(ours) == rpc_fields(theirs)
            continue
        # The calls that follow, the fragmented Write too, are understood but find no connection.
        service = {WRITE: 0xDF, CONTROL: 0xDD}.get(request.opnum)
        status = service << 24 | AR_UNKNOWN if service else FAULTY_AR_TYPE
        assert rpc_fields(ours)["status"] == status
    device.logged(f"refused Connect .*{REFUSED[case]}")
    assert "connected" not in device.log


def test_the_demo_tells_each_controller_how_it_differs(station, player, device, plc):
    assert plc.dcp(set_ip, DEVICE_MAC, DEVICE_IP, "255.255.255.0", "0.0.0.0")
    for case in *START_UPS, *REFUSED:
        for connect in {one.call: one for one in station(case).calls(CONNECT)}.values():
            connect = replace(connect, source=(PLC_IP, 49152), destination=(DEVICE_IP, 0))
            fields = rpc_fields(player.call(connect))
            assert fields["status"] == (FAULTY_AR_TYPE if case in REFUSED else 0), case
            if case in REFUSED:
                continue
            for one in expected_submodules(connect):
                if one.slot > 0:  # An access point may happen to have the demo's idents.
                    module = f"ModuleDiff {one.slot}"
                    diff = fields.get(module) or fields[f"{module}/{one.subslot:#x}"]
                    assert diff.module_state in (NO_MODULE, WRONG_MODULE), case
            assert rpc_fields(player.release(connect))["status"] == 0


@each(READS)
def test_a_read_is_answered_as_by_the_real_device(case, station, player, start):
    real, opening = station(case), []
    if READS[case]:
        read, lender = real.calls(READ)[0], station(READS[case])
        for call in lender.calls(CONNECT)[0], lender.calls(WRITE)[0]:
            raw = call.raw.replace(call.ar_uuid, read.ar_uuid)
            opening.append(replace(read, raw=raw))
    device = start(capture_config.for_rpc(replace(real, datagrams=opening + real.datagrams)))
    for call in opening:
        assert rpc_fields(player.call(call))["status"] == 0

    assert real.answers(READ, READ_IMPLICIT)
    assert replay(player, real, device) == known(case, "RPC")


@each(DCP)
def test_dcp_is_answered_as_by_the_real_device(case, file, player, start):
    frames = captures.frames(file(case))
    mac = list(capture_config.identified(frames))[case[1]]
    start(capture_config.for_dcp(frames, mac))
    found, dcp = {}, [frame for frame in frames if frame.is_dcp]
    for request in dcp:
        service, xid, is_request = dcp_header(request)
        if is_request and (request.destination == mac or request.destination[0] & 1):
            later = (one for one in dcp if one.number > request.number and one.source == mac)
            real = next((one for one in later if dcp_header(one) == (service, xid, False)), None)
            ours = player.ask(request)
            if real and ours:
                found |= differences(request.number, dcp_fields(real), dcp_fields(ours))
            elif real or ours:
                found[request.number, "DCP.answered"] = bool(real), bool(ours)
    assert found == known(case, "DCP")


def with_longest_watchdog(connect):
    """1.92 s in place of the few milliseconds for which a test machine may well stall."""
    for block in blocks_of(connect.arguments, 0x0102):
        send_clock, reduction = block.get("14xHH")
        factor = 1920 * 32 // (send_clock * reduction)
        at = connect.raw.index(block.data) + 32
        connect = connect.patched(at, struct.pack(">HH", factor, factor))
    return connect


def states(frames):
    """The cyclic frames without their source and cycle counter, each time that they change."""
    contents = (
        (frame.destination, frame.tag, frame.payload[:-4].hex(), frame.payload[-2:].hex())
        for frame in frames
        if frame.is_cyclic
    )
    return [content for content, _ in itertools.groupby(contents)]


def counter_steps(frames):
    counters = (int.from_bytes(frame.payload[-4:-2]) for frame in frames)
    return {(after - before) % 0x10000 for before, after in itertools.pairwise(counters)}


def test_the_input_frames_are_those_of_the_et200sp(station, player, start):
    real = station(ET200SP)
    device = start(capture_config.for_rpc(real))
    (connect,) = real.calls(CONNECT)
    controller = real.frames[connect.number - 1].source
    outputs = [frame for frame in real.frames if frame.is_cyclic and frame.source == controller]
    inputs = [frame for frame in real.frames if frame.is_cyclic and frame.source != controller]
    assert rpc_fields(player.call(with_longest_watchdog(connect)))["status"] == 0
    until(lambda: states(player.frames()), "the first input frame")

    rest = [datagram for datagram in real.datagrams if datagram.number > connect.number]
    cycles = player.cycles()
    for step in sorted(rest + outputs, key=lambda step: step.number):
        if isinstance(step, Frame):
            next(cycles)
            player.ethernet.send(step.to(MAC))
        else:
            player.play(step)
    ours = [frame for frame in player.frames() if frame.is_cyclic]
    assert rpc_fields(player.release(connect))["status"] == 0
    device.stop()

    assert states(ours) == states(inputs)
    assert min(counter_steps(ours)) == math.gcd(*counter_steps(ours)) == min(counter_steps(inputs))
    device.logged(r"[1-9]\d* accepted, 0 foreign, 0 of wrong length, 0 out of sequence, 0 invalid")
