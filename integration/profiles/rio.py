"""What the tests of remote IO share: the example, and its nodes by their path below the station."""

import struct

from asyncua import ua

from support.network import until
from support.product import ROOT

EXAMPLE = (ROOT / "examples/remote-io.toml").read_text()
HEAD = '[device]\nname = "pnrt-rio"\n'
RIO = 4


def node_id(path):
    return ua.NodeId(f"pnrt-rio/{path}", 6)


def channel(slot, path=""):
    """The group in `slot`, or something below it."""
    return f"{slot}/1/Channels/{path}".rstrip("/")


def read(client, *paths):
    """Value and name of the status of each, from one Read."""
    results = client.read_attributes([client.get_node(node_id(path)) for path in paths])
    return [(result.Value.Value, result.StatusCode.name) for result in results]


def values(client, *paths):
    results = read(client, *paths)
    assert {status for _, status in results} == {"Good"}, results
    return [value for value, _ in results]


def children(client, path, reference=ua.ObjectIds.HierarchicalReferences):
    found = client.get_node(node_id(path)).get_children_descriptions(reference)
    return [child.BrowseName.Name for child in found]


def links(client, path):
    node, kind = client.get_node(node_id(path)), ua.ObjectIds.RepresentsSameEntityAs
    others = node.get_referenced_nodes(kind, ua.BrowseDirection.Forward)
    return {other.nodeid.Identifier.split("/", 3)[3] for other in others}


def call(client, path, *arguments):
    """The status of a call, followed by those of its arguments if it has any."""
    variants = [it if isinstance(it, ua.Variant) else ua.Variant(it) for it in arguments]
    request = ua.CallMethodRequest(node_id(path.rpartition("/")[0]), node_id(path), variants)
    [result] = client.tloop.post(client.aio_obj.uaclient.call([request]))
    assert [output.Value for output in result.OutputArguments or []] in ([], [0])
    return " ".join(s.name for s in [result.StatusCode, *(result.InputArgumentResults or [])])


def pa(*pairs):
    """Float32 values, each followed by its status byte."""
    return struct.pack(">" + "fB" * (len(pairs) // 2), *pairs)


def expect_inputs(plc, slot, data, at=0):
    until(lambda: (plc.inputs(slot, 1) or b"")[at:][: len(data)] == data, f"{data.hex()} at {at}")


def diagnoses(plc):
    """Slot, channel, error type and whether it appears, of each alarm so far."""
    fields = [(a.slot_number, *struct.unpack(">3H", a.raw_payload[-6:])) for a in plc.alarms]
    return [(slot, number, error, bits >> 11 & 3 == 1) for slot, number, bits, error in fields]
