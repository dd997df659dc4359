"""Takes PROFINET's blocks apart into named fields, independently of the product."""

import struct
from collections import namedtuple
from socket import inet_ntoa

from support.captures import NDR_HEADER, REQUEST, RESPONSE

MULTIPLE_WRITE, CONTAINER = 0xE040, 0x80B0
INPUT, OUTPUT = 1, 2
SET, IDENTIFY = 4, 5

Expected = namedtuple("Expected", "api slot subslot module ident inputs outputs")
Diff = namedtuple("Diff", "module module_state ident state")


class Reader:
    def __init__(self, data):
        self.data, self.at = data, 0

    def __bool__(self):
        return self.at < len(self.data)

    def get(self, layout):
        values = struct.unpack_from(">" + layout, self.data, self.at)
        self.at += struct.calcsize(">" + layout)
        return values if len(values) != 1 else values[0]

    def take(self, length):
        return self.get(f"{length}s")

    def rest(self):
        return self.take(len(self.data) - self.at)

    def text(self, length="B"):
        return self.take(self.get(length)).decode()

    def align(self, to=4):
        self.at += -self.at % to
        return self

    def times(self, count="H"):
        return range(self.get(count))

    def blocks(self):
        """Type and reader of each block. That stands behind the version, and aligns as it does."""
        while self:
            kind, length = struct.unpack_from(">HH", self.data, self.at)
            block = Reader(self.take(4 + length))
            block.at = 6
            yield kind, block


def blocks_of(data, wanted):
    return [block for kind, block in Reader(data).blocks() if kind == wanted]


def expected_submodules(connect):
    for block in blocks_of(connect.arguments, 0x0104):
        for _ in block.times():
            api, slot, module = block.get("IHIxx")
            for _ in block.times():
                subslot, ident, properties = block.get("HIH")
                count = 2 if properties & 3 == 3 else 1
                lengths = dict(block.get("HHxx") for _ in range(count))
                sizes = lengths.get(INPUT, 0), lengths.get(OUTPUT, 0)
                yield Expected(api, slot, subslot, module, ident, *sizes)


def written_records(arguments):
    """Slot, subslot, index and data of each record in a Write, however they are wrapped."""
    reader = Reader(arguments)
    while reader:
        slot, subslot, index, length = reader.get("28xHHxxHI24x")
        if index == MULTIPLE_WRITE:
            continue
        data = reader.take(length)
        reader.align()
        if index == CONTAINER:
            yield from ((*one.get("6xHHxxH"), one.rest()) for one in blocks_of(data, 0x0401))
        else:
            yield slot, subslot, index, data


def module_diff(block):
    """By (slot, subslot). A module that lists no submodule has None for a subslot."""
    for _ in block.times():
        block.get("I")
        for _ in block.times():
            slot, *module = block.get("HIH")
            for subslot, *submodule in [block.get("HIH") for _ in block.times()] or [[None] * 3]:
                yield (slot, subslot), Diff(*module, *submodule)


def tree(block):
    """The submodules in RealIdentificationData or I&M0FilterData."""
    for _ in block.times():
        api = block.get("I")
        for _ in block.times():
            slot, module = block.get("HI")
            for _ in block.times():
                subslot, ident = block.get("HI")
                yield Expected(api, slot, subslot, module, ident, 0, 0)


def place(slot, subslot):
    return f"{slot}" if subslot is None else f"{slot}/{subslot:#x}"


def named(prefix, names, values):
    return {f"{prefix}.{name}": value for name, value in zip(names.split(), values, strict=True)}


TREES = {0x13: "RealIdent", 0x30: "IM0Submodule", 0x31: "IM0Module", 0x32: "IM0Device"}
IM0 = "vendor order_id serial hardware prefix software counter profile profile_type version records"


def block_fields(kind, block, following):
    """`following` is the number of bytes behind the block."""
    match kind:
        case 0x8101:
            return named("AR", "type uuid session mac udp_rt_port", block.get("H16sH6sH"))
        case 0x8102:
            direction = {INPUT: "InputCR", OUTPUT: "OutputCR"}[block.get("H")]
            return named(direction, "reference frame_id", block.get("HH"))
        case 0x8103:
            return named("AlarmCR", "type reference max_length", block.get("HHH"))
        case 0x8104:
            return {f"ModuleDiff {place(*at)}": diff for at, diff in module_diff(block)}
        case 0x8106:
            return {"ARServer": (block.text("H"), block.rest())}
        case 0x8008 | 0x8009:
            service = f"Write {block.get('H')}" if kind == 0x8008 else f"Read {block.get('H')}"
            names = "uuid address index length additional status padding"
            found = named(service, names, block.get("16s10sHIII16s"))
            if kind == 0x8009:  # The record's fields tell of any difference in length.
                assert found.pop(f"{service}.length") == following
            return found
        case 0x0010:
            address = place(*block.get("4xHH"))
            found = {f"Diagnosis {address}": block.get("HHH")}
            while block:
                channel, properties, error, extended, value = block.get("HHHHI")
                found[f"Diagnosis {address} {error:#x}/{extended:#x}"] = channel, properties, value
            return found
        case 0x0013 | 0x0030 | 0x0031 | 0x0032:
            return {f"{TREES[kind]} {place(one.slot, one.subslot)}": one for one in tree(block)}
        case 0x0020:
            return named("IM0", IM0, block.get("H20s16sHc3sHHHHH"))
        case 0x0400:
            address = place(*block.get("6xHH"))
            return {f"{address} {name}": value for name, value in fields(block.rest()).items()}
        case 0x0240:
            name, mac, suite = block.text(), block.align().take(6), block.align().take(12)
            return named("Interface", "name mac ip", (name, mac, ip_suite(suite)))
        case 0x020F:
            found = named("Port", "address name", (block.get("xxHH"), block.text()))
            for _ in block.times("B"):
                peer = block.align().text(), block.text(), *block.align().get("I6s")
                found |= named("Peer", "port station delay mac", peer)
            names = "mau_type domain_boundary multicast_boundary state link medium"
            return found | named("Port", names, block.align().get("HxxIIBBxxI"))
    return {f"Block {kind:#06x}": block.rest()}


def fields(data):
    """Those of all blocks in order, with any version but 1.0. No byte may be left over."""
    found, reader = {}, Reader(data)
    for kind, block in reader.blocks():
        new = block_fields(kind, block, len(data) - reader.at)
        if (version := tuple(block.data[4:6])) != (1, 0):
            new[f"Block {kind:#06x}.version"] = version
        assert not block, f"block {kind:#06x} is too long"
        assert found.keys().isdisjoint(new), f"block {kind:#06x} comes twice"
        found |= new
    return found


def rpc_fields(datagram):
    """All but what the sender picks: byte order, flags, hints, boot time and its window."""
    names = "type", "object", "interface", "opnum", "fragment"
    found = {f"RPC.{name}": getattr(datagram, name) for name in names}
    if datagram.type not in (REQUEST, RESPONSE):
        return found
    lead, length, maximum, offset, count = struct.unpack_from(datagram.order + "5I", datagram.body)
    assert (length, offset, count) == (len(datagram.body) - NDR_HEADER, 0, length)
    if datagram.type == RESPONSE:
        found |= {"status": lead, "NDR.maximum": maximum}
    return found | fields(datagram.arguments)


def ip_suite(data):
    return tuple(inet_ntoa(data[at : at + 4]) for at in (0, 4, 8))


DCP_OPTIONS = {
    0x0102: "ip",
    0x0201: "product",
    0x0202: "name",
    0x0203: "ids",
    0x0204: "role",
    0x0205: "options",
    0x0207: "instance",
    0x0601: "initiative",
}


def dcp_header(frame):
    """Service, Xid and whether it is a request."""
    service, kind, xid = struct.unpack_from(">BBI", frame.payload, 2)
    return service, xid, kind == 0


def dcp_fields(frame):
    """Those of a response. An option has its BlockInfo and its value."""
    reader = Reader(frame.payload)
    found = {"DCP": (frame.destination, *reader.get("HBBIH"))}
    reader = Reader(reader.take(reader.get("H")))
    while reader:
        option, length, info = reader.get("HHH")
        value = reader.take(length - 2)
        reader.align(2)
        if option == 0x0504:
            found[f"DCP.outcome {info:#06x}"] = value[0]
        else:
            found[f"DCP.{DCP_OPTIONS.get(option, hex(option))}"] = info, value
    return dict(sorted(found.items()))
