"""Nodes in one form, whether a server gave them or a NodeSet file."""

import base64
import xml.etree.ElementTree as ET
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice

from asyncua import ua

ID = ua.ObjectIds
ATTRIBUTES = (
    "NodeClass BrowseName DisplayName IsAbstract Symmetric InverseName EventNotifier DataType "
    "ValueRank ArrayDimensions AccessLevel UserAccessLevel Historizing Executable "
    "DataTypeDefinition Value"
).split()


@dataclass
class Node:
    """The attributes that are not null, and references as (type, is forward, other node)."""

    attributes: dict = field(default_factory=dict)
    references: set = field(default_factory=set)

    @property
    def name(self):
        return self.attributes["BrowseName"].Name

    def targets(self, reference_type, forward=True):
        wanted = (ua.NodeId(reference_type), forward)
        return [other for *kind, other in self.references if tuple(kind) == wanted]


def plain(node_id):
    """Without the parts of an ExpandedNodeId, so that it compares and hashes like any other."""
    return ua.NodeId(node_id.Identifier, node_id.NamespaceIndex)


def batches(items, size=200):
    items = iter(items)
    while batch := list(islice(items, size)):
        yield batch


def crawl(client):
    """Every node that references lead to from Root. Those of namespace 0 come without values."""
    nodes, found = {}, {ua.NodeId(ID.RootFolder)}
    while new := found - nodes.keys():
        for batch in batches(new):
            for node_id, references in zip(batch, browse(client, batch), strict=True):
                nodes[node_id] = Node()
                for r in references:
                    other = plain(r.NodeId)
                    nodes[node_id].references.add((plain(r.ReferenceTypeId), r.IsForward, other))
                    # Namespace 0 is large, and only its hierarchy leads to our nodes.
                    if other.NamespaceIndex or node_id.NamespaceIndex or is_way_down(r):
                        found.add(other)
    for name in ATTRIBUTES:
        ids = [i for i in nodes if i.NamespaceIndex or name in ("BrowseName", "NodeClass")]
        for batch in batches(ids):
            values = client.read_attributes(map(client.get_node, batch), ua.AttributeIds[name])
            for node_id, value in zip(batch, values, strict=True):
                if value.StatusCode.is_good() and value.Value.Value is not None:
                    nodes[node_id].attributes[name] = value.Value.Value
    return nodes


def is_way_down(reference):
    kinds = (ID.Organizes, ID.HasSubtype, ID.HasProperty)
    return reference.IsForward and reference.ReferenceTypeId.Identifier in kinds


def browse(client, node_ids):
    request = ua.BrowseParameters()
    request.View.Timestamp = ua.get_win_epoch()
    request.NodesToBrowse = [
        ua.BrowseDescription(
            NodeId=node_id,
            BrowseDirection=ua.BrowseDirection.Both,
            ReferenceTypeId=ua.NodeId(ID.References),
            IncludeSubtypes=True,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node_id in node_ids
    ]
    service = client.aio_obj.uaclient
    for result in client.tloop.post(service.browse(request)):
        result.StatusCode.check()
        references = list(result.References)
        while result.ContinuationPoint:
            more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
            [result] = client.tloop.post(service.browse_next(more))
            references += result.References
        yield references


def parse_xml(text):
    """The root element, with the XML namespaces taken off all tags."""
    root = ET.fromstring(text)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


class NodeSet:
    """A NodeSet file, with its namespace indexes changed to those of `namespaces`."""

    def __init__(self, path, namespaces):
        root = parse_xml(path.read_bytes())
        self.indexes = [0, *(namespaces.index(uri.text) for uri in root.find("NamespaceUris"))]
        self.aliases = {alias.get("Alias"): alias.text for alias in root.find("Aliases")}
        self.elements = {self.id(e.get("NodeId")): e for e in root if e.tag.startswith("UA")}
        self.nodes = {i: Node(self.attributes(e)) for i, e in self.elements.items()}
        # A file may write a reference at either end, or at both.
        for node_id, element in self.elements.items():
            for reference in element.find("References"):
                kind, other = self.id(reference.get("ReferenceType")), self.id(reference.text)
                forward = reference.get("IsForward") != "false"
                self.nodes[node_id].references.add((kind, forward, other))
                if other in self.nodes:
                    self.nodes[other].references.add((kind, not forward, node_id))

    def id(self, text):
        node_id = ua.NodeId.from_string(self.aliases.get(text, text))
        return ua.NodeId(node_id.Identifier, self.indexes[node_id.NamespaceIndex])

    def attributes(self, element):
        """All but the value and the definition, with the defaults of the NodeSet schema."""

        def flag(name, default="false"):
            return {name: element.get(name, default) == "true"}

        def number(name, default):
            return {name: int(element.get(name, default))}

        kind = element.tag.removeprefix("UA")
        index, colon, name = element.get("BrowseName").partition(":")
        name = (name, self.indexes[int(index)]) if colon else (index, 0)
        found = {
            "NodeClass": ua.NodeClass[kind],
            "BrowseName": ua.QualifiedName(*name),
            "DisplayName": ua.LocalizedText(element.findtext("DisplayName")),
        }
        if kind.endswith("Type"):
            found |= flag("IsAbstract")
        if kind.startswith("Variable"):
            found |= {"DataType": self.id(element.get("DataType", "i=24"))} | number(
                "ValueRank", -1
            )
            if dimensions := element.get("ArrayDimensions"):
                found["ArrayDimensions"] = [int(length) for length in dimensions.split(",")]
        if kind == "Variable":
            found |= number("AccessLevel", 1) | number("UserAccessLevel", 1) | flag("Historizing")
        if kind == "Object":
            found |= number("EventNotifier", 0)
        if kind == "Method":
            found |= flag("Executable", "true")
        if kind == "ReferenceType":
            found["InverseName"] = ua.LocalizedText(element.findtext("InverseName"))
            found |= flag("Symmetric")
        return found

    def value(self, node_id):
        """The node's value, without descriptions. None if it has none, or a mere example."""
        value = self.elements[node_id].find("Value")
        return None if value is None else self.decode(value[0])

    def decode(self, element):
        text = (element.text or "").strip()
        match element.tag:
            case tag if tag.startswith("ListOf"):
                return [self.decode(item) for item in element]
            case "ExtensionObject":
                return self.decode(element.find("Body")[0])
            case "Argument":
                return (
                    element.findtext("Name"),
                    self.id(element.findtext("DataType/Identifier")),
                    int(element.findtext("ValueRank")),
                    [int(length.text) for length in element.find("ArrayDimensions")],
                )
            case "EnumValueType":
                return (element.findtext("DisplayName/Text"), int(element.findtext("Value")))
            case "LocalizedText":
                return element.findtext("Text")
            case "QualifiedName":
                index = self.indexes[int(element.findtext("NamespaceIndex"))]
                return ua.QualifiedName(element.findtext("Name"), index)
            case "ByteString":
                return base64.b64decode(text)
            case "DateTime":
                return datetime.fromisoformat(text.replace("Z", "+00:00"))
            case "Boolean":
                return text == "true"
            case "Int32":
                return int(text)
            case "String":
                return text
        return None
