"""Derives from a capture the configuration of a device like the captured one."""

import json
import struct

from support.captures import CONNECT, LLDP, READ, READ_IMPLICIT, WRITE
from support.dissect import (
    IDENTIFY,
    SET,
    Expected,
    Reader,
    blocks_of,
    dcp_fields,
    dcp_header,
    expected_submodules,
    fields,
    ip_suite,
    module_diff,
    written_records,
)

NO_MODULE, WRONG_MODULE, PROPER_MODULE, SUBSTITUTE_MODULE = range(4)
NO_SUBMODULE = 3
PORT, PORT_DATA_CHECK, CHECK_PEERS = 0x8001, 0x802B, 0x020A


def table(head, **keys):
    return f"\n{head}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def head(**keys):
    return table("[opcua]", enabled=False) + table("[device]", **{"name": "lookalike", **keys})


def address_keys(address, mask, gateway):
    return {"ip": f"{address}/{mask}", "gateway": gateway}


def identified(frames):
    """The first Identify response of each station that is no controller, by its MAC address."""
    found = {}
    for frame in frames:
        if frame.is_dcp and dcp_header(frame)[::2] == (IDENTIFY, False):
            options = dcp_fields(frame)
            if "DCP.role" not in options or options["DCP.role"][1][0] & 1:
                found.setdefault(frame.source, frame)
    return found


def for_dcp(frames, mac):
    """The device as it was when the capture began."""
    first = identified(frames)[mac]
    options = {name[4:]: value[-1] for name, value in dcp_fields(first).items()}
    earlier = (one for one in frames[: first.number] if one.is_dcp and one.destination == mac)
    is_renamed = any(dcp_header(frame)[0] == SET for frame in earlier)
    keys = {} if is_renamed else {"name": options["name"].decode()}
    if "ids" in options:
        keys["vendor_id"], keys["device_id"] = struct.unpack(">HH", options["ids"])
        keys |= address_keys(*ip_suite(options["ip"])) | {"product": options["product"].decode()}
    return head(**keys)


def told(station):
    """All the fields in the device's answers to Connect and Read."""
    answers = station.answers(CONNECT, READ, READ_IMPLICIT)
    return {name: value for answer in answers for name, value in fields(answer.arguments).items()}


def identity(station):
    known = told(station)
    keys = {"vendor_id": station.vendor_id, "device_id": station.device_id}
    keys["ip"] = f"{station.address}/24"
    if "ARServer" in known:
        keys["name"] = known["ARServer"][0]
    if name := known.get("0/0x8000 Interface.name"):
        keys |= {"name": name} | address_keys(*known["0/0x8000 Interface.ip"])
    if "IM0.vendor" in known:
        keys["order_id"] = known["IM0.order_id"].decode().rstrip()
        keys["serial_number"] = known["IM0.serial"].decode().rstrip()
        keys["hardware_revision"] = known["IM0.hardware"]
        keys["software_revision"] = ".".join(map(str, known["IM0.software"]))
    return keys


def real_submodules(station):
    """Pairs of what is plugged and what was expected in its place."""
    for connect in station.calls(CONNECT):
        answer = station.answer(connect)
        blocks = blocks_of(answer.arguments, 0x8104) if answer else []
        diffs = dict(entry for block in blocks for entry in module_diff(block))
        modules = {slot: diff for (slot, _), diff in diffs.items()}
        for expected in expected_submodules(connect):
            real = expected
            if module := modules.get(expected.slot):
                assert module.module_state in (PROPER_MODULE, SUBSTITUTE_MODULE)
                real = real._replace(module=module.module)
            if diff := diffs.get((expected.slot, expected.subslot)):
                if diff.state >> 11 & 0xF == NO_SUBMODULE:
                    continue
                real = real._replace(ident=diff.ident)
            yield real, expected
    if not station.calls(CONNECT):
        yield from ((one, one) for one in told(station).values() if isinstance(one, Expected))


def records(station):
    """The data of all records that are written in one piece, by (slot, subslot, index)."""
    whole = (write for write in station.calls(WRITE) if not write.raw[2] & 0x04)
    return {tuple(at): data for one in whole for *at, data in written_records(one.arguments)}


def for_rpc(station):
    modules, text, slots = {}, head(**identity(station)), set()
    for real, expected in real_submodules(station):
        modules.setdefault((real.slot, real.module, expected.module), {})[real] = expected.ident
    written = records(station)
    for (slot, ident, expected), submodules in modules.items():
        place = {"slot": slot, "alternative": slot in slots}
        slots.add(slot)
        text += table("[[module]]", type="custom", **place, **idents(ident, expected))
        for real, expected in submodules.items():
            text += table(
                "[[module.submodule]]",
                api=real.api,
                subslot=real.subslot,
                input_bytes=real.inputs,
                output_bytes=real.outputs,
                **idents(real.ident, expected),
            )
            for (*at, index), data in written.items():
                is_vendors = index < 0x8000 or 0xB000 <= index < 0xC000
                if is_vendors and at == [slot, real.subslot]:
                    text += table("[[module.submodule.record]]", index=index, length=len(data))
    return text


def idents(real, expected):
    return {"ident": real, "substitutes": [expected] if expected != real else []}


def neighbour(station):
    """An LLDP frame from the far end of the first port: the captured one, or as engineered."""
    known = told(station)
    if "0/0x8001 Peer.port" in known:
        names = known["0/0x8001 Peer.station"].encode(), known["0/0x8001 Peer.port"].encode()
        announcements = (frame for frame in station.frames if frame.ether_type == LLDP)
        return next(one.raw for one in announcements if all(name in one.raw for name in names))
    if check := records(station).get((0, PORT, PORT_DATA_CHECK)):
        ((_, block),) = Reader(check).blocks()
        for peers in blocks_of(block.rest()[6:], CHECK_PEERS):
            _, port, name = peers.get("B"), peers.text(), peers.text()
            values = b"\7" + name.encode(), b"\7" + port.encode(), b"\xff\xff"
            tlvs = (struct.pack(">H", n << 9 | len(v)) + v for n, v in enumerate(values, 1))
            return bytes.fromhex("0180c200000e 020000000001 88cc") + b"".join(tlvs) + bytes(2)
    return None
