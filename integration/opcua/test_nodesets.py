"""The served type nodes against the OPC Foundation's NodeSets."""

import pytest
from asyncua import ua

from support.address_space import ID, NodeSet, crawl, parse_xml

DI, PROFINET, PNRIO, PNENC = 2, 3, 4, 5
FILES = {
    DI: "Opc.Ua.Di.NodeSet2.xml",
    PROFINET: "Opc.Ua.Pn.NodeSet2.xml",
    PNRIO: "Opc.Ua.PnRio.Nodeset2.xml",
    PNENC: "Opc.Ua.PnEnc.Nodeset2.xml",
}
SUBSETS = (DI, PROFINET)
USES = (ID.HasTypeDefinition, ID.HasInterface, ID.GeneratesEvent, ID.HasCondition)
LOCKING_SERVICES_TYPE = ua.NodeId(6388, DI)
IPN_DEVICE_TYPE = ua.NodeId(1034, PROFINET)
# The State of an application relation. No variable of this server can be written.
WRITABLE_IN_THE_NODESET = {ua.NodeId(6158, PROFINET), ua.NodeId(6165, PROFINET)}


@pytest.fixture(scope="module")
def cache():
    return {}


@pytest.fixture
def served(opcua, cache):
    """The server's nodes, crawled once."""
    if not cache:
        cache.update(crawl(opcua))
    return cache


@pytest.fixture
def nodesets(opcua, reference):
    namespaces = opcua.get_namespace_array()
    return {n: NodeSet(reference / "nodesets" / file, namespaces) for n, file in FILES.items()}


def corrected(text):
    """PNENC's file misspells a name that its definition and the standard's text have right."""
    return text.replace("DRIVEClIQ", "DRIVECLIQ")


def pairs(served, nodesets):
    """Each served node of the four standards, with its NodeSet."""
    for node_id, node in served.items():
        if node_id.NamespaceIndex in nodesets:
            yield node_id, node, nodesets[node_id.NamespaceIndex]


def test_each_namespace_has_its_index_and_one_metadata_object(opcua, served):
    uris = opcua.get_namespace_array()
    assert uris == [
        "http://opcfoundation.org/UA/",
        "urn:pnrt:server:pnrt-demo",
        "http://opcfoundation.org/UA/DI/",
        "http://opcfoundation.org/UA/PROFINET/",
        "http://opcfoundation.org/UA/PNRIO/",
        "http://opcfoundation.org/UA/PNENC/",
        "urn:pnrt:instances",
    ]
    objects = opcua.get_node(ID.Server_Namespaces).get_children()
    assert sorted(o.get_child("NamespaceUri").read_value() for o in objects) == sorted(uris)
    subsets = [o for o in objects if o.get_child("IsNamespaceSubset").read_value()]
    assert {o.nodeid.NamespaceIndex for o in subsets} == set(SUBSETS)


def test_no_node_is_missing_and_none_is_extra(served, nodesets):
    for index, nodeset in nodesets.items():
        ours = {node_id for node_id in served if node_id.NamespaceIndex == index}
        assert ours <= nodeset.nodes.keys() if index in SUBSETS else ours == nodeset.nodes.keys()
    assert {LOCKING_SERVICES_TYPE, IPN_DEVICE_TYPE} <= served.keys()


def test_attributes(served, nodesets):
    for node_id, node, nodeset in pairs(served, nodesets):
        ours = {
            k: v for k, v in node.attributes.items() if k not in ("Value", "DataTypeDefinition")
        }
        theirs = nodeset.nodes[node_id].attributes
        if node_id in WRITABLE_IN_THE_NODESET:
            theirs = theirs | {"AccessLevel": 1}
        assert ours == theirs, node_id


def test_references_and_modelling_rules(served, nodesets):
    def is_compared(node_id, reference):
        kind, forward, other = reference
        is_subtype = kind == ua.NodeId(ID.HasSubtype) and forward
        is_user = kind.Identifier in USES and not kind.NamespaceIndex and not forward
        if is_user or is_subtype:
            return other.NamespaceIndex == node_id.NamespaceIndex and other in served
        # A subset may leave out optional properties of its metadata, but no part of a type.
        is_metadata = served[node_id].name.startswith("http:")
        return other in served or not (node_id.NamespaceIndex in SUBSETS and is_metadata)

    for node_id, node, nodeset in pairs(served, nodesets):
        ours = {r for r in node.references if is_compared(node_id, r)}
        theirs = {r for r in nodeset.nodes[node_id].references if is_compared(node_id, r)}
        assert ours == theirs, (node_id, node.name)
        for kind, forward, other in ours:
            assert (kind, not forward, node_id) in served[other].references, (node_id, other)


def test_arguments_enum_values_and_metadata(served, nodesets):
    def comparable(value):
        match value:
            case list():
                return [comparable(item) for item in value]
            case ua.uaprotocol_auto.Argument():
                return (value.Name, value.DataType, value.ValueRank, value.ArrayDimensions or [])
            case ua.EnumValueType():
                return (value.DisplayName.Text, value.Value)
            case ua.LocalizedText():
                return value.Text
        return value

    compared = set()
    for node_id, node, nodeset in pairs(served, nodesets):
        theirs = nodeset.value(node_id)
        if theirs in (None, [None]) or isinstance(theirs, bytes):
            continue
        if node.name == "EnumValues":
            theirs = [(corrected(name), value) for name, value in theirs]
        if node.name == "IsNamespaceSubset":
            theirs = node_id.NamespaceIndex in SUBSETS
        assert comparable(node.attributes.get("Value")) == theirs, (node_id, node.name)
        compared.add(node.name)
    assert compared >= {"InputArguments", "OutputArguments", "EnumValues", "NamespaceVersion"}


def test_data_type_definitions(served, nodesets):
    def fields(nodeset, node_id):
        """A NodeSet leaves the inherited fields out, and a served definition has them first."""
        if node_id not in nodeset.nodes:
            return []
        [base] = nodeset.nodes[node_id].targets(ID.HasSubtype, forward=False)
        return fields(nodeset, base) + list(nodeset.elements[node_id].find("Definition"))

    data_types = [p for p in pairs(served, nodesets) if p[2].elements[p[0]].tag == "UADataType"]
    assert len(data_types) == 20 + 27 + 12
    for node_id, node, nodeset in data_types:
        ours, theirs = node.attributes["DataTypeDefinition"], fields(nodeset, node_id)
        [base] = node.targets(ID.HasSubtype, forward=False)
        if base in (ua.NodeId(ID.Enumeration), ua.NodeId(ID.OptionSet)):
            expected = [(f.get("Name"), f.get("Name"), int(f.get("Value"))) for f in theirs]
            assert [(f.Name, f.DisplayName.Text, f.Value) for f in ours.Fields] == expected
            continue
        assert [(f.Name, f.DataType, f.ValueRank, f.IsOptional) for f in ours.Fields] == [
            (f.get("Name"), nodeset.id(f.get("DataType")), int(f.get("ValueRank", -1)), False)
            for f in theirs
        ]
        is_union = nodeset.elements[node_id].find("Definition").get("IsUnion") == "true"
        assert ours.StructureType == ua.StructureType["Union" if is_union else "Structure"]
        assert ours.BaseDataType == base
        assert ours.DefaultEncodingId in node.targets(ID.HasEncoding)
        assert served[ours.DefaultEncodingId].name == "Default Binary"


def test_dictionaries(served, nodesets):
    def content(element):
        children = [content(c) for c in element if c.tag not in ("Documentation", "annotation")]
        return (element.tag, sorted(element.attrib.items()), children)

    def schema(text):
        tag, attributes, types = content(parse_xml(text))
        return (tag, attributes, sorted(types))

    values = [(node, nodeset.value(i)) for i, node, nodeset in pairs(served, nodesets)]
    dictionaries = [(node, value) for node, value in values if isinstance(value, bytes)]
    assert len(dictionaries) == 6
    for node, theirs in dictionaries:
        # PROFINET's file has the older name of a string.
        theirs = corrected(theirs.decode()).replace("opc:CharArray", "opc:String")
        # Nor does it say that the two fields of an OptionSet are inherited.
        ours = node.attributes["Value"].replace(b' SourceType="ua:OptionSet"', b"")
        assert schema(ours) == schema(theirs)
