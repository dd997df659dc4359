"""Browse and TranslateBrowsePathsToNodeIds, across instances, types and namespace 0."""

import asyncio

from asyncua import ua

from opcua.test_opcua import node_id
from support.address_space import ID
from support.network import TIMEOUT

GROUP = "2/1/Channels"


def wait(client, request):
    return asyncio.run_coroutine_threadsafe(request, client.tloop.loop).result(TIMEOUT)


def browse(client, node, most=0):
    """The status, and the pages of references."""
    description = ua.BrowseDescription(node, ua.BrowseDirection.Both, ua.NodeId(), True, 0, 63)
    parameters = ua.BrowseParameters(
        ua.ViewDescription(Timestamp=ua.get_win_epoch()), most, [description]
    )
    [result] = wait(client, client.aio_obj.uaclient.browse(parameters))
    pages = [result.References or []]
    while result.ContinuationPoint:
        more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
        [result] = wait(client, client.aio_obj.uaclient.browse_next(more))
        pages.append(result.References or [])
    return result.StatusCode.name, pages


def translate(client, start, *names):
    """A name that starts with `<` goes up."""
    elements = [
        ua.RelativePathElement(
            ua.NodeId(ID.References),
            name[0] == "<",
            True,
            ua.QualifiedName.from_string(name.lstrip("<")),
        )
        for name in names
    ]
    path = ua.BrowsePath(start, ua.RelativePath(elements))
    [result] = wait(client, client.aio_obj.uaclient.translate_browsepaths_to_nodeids([path]))
    return [
        target.TargetId.to_string() for target in result.Targets or []
    ] or result.StatusCode.name


def test_browse_and_paths(opcua):
    def keys(pages):
        return [(it.ReferenceTypeId, it.NodeId, it.IsForward) for page in pages for it in page]

    for node in (node_id(GROUP), ua.NodeId(ID.Server), ua.NodeId(1002, 4)):
        (status, whole), (_, pages) = browse(opcua, node), browse(opcua, node, 3)
        assert status == "Good" and len(whole) == 1 and max(map(len, pages)) == 3
        assert sorted(keys(pages)) == sorted(set(keys(whole)))
    names = [it.BrowseName.Name for it in browse(opcua, node_id(GROUP))[1][0]]
    # A channel is both a member of its group and a source of its events.
    channels = [name for name in dict.fromkeys(names) if name.startswith("DI_")]
    assert channels == [f"DI_{number + 1}" for number in range(len(channels))] and channels[7]
    for unknown in (node_id("9"), ua.NodeId(99999, 4), ua.NodeId(999999), ua.NodeId(1, 99)):
        assert browse(opcua, unknown) == ("BadNodeIdUnknown", [[]])

    root, encoder = ua.NodeId(ID.RootFolder), node_id("1/2/Encoder")
    down = ["0:Objects", "6:pnrt-demo", "6:1", "6:2", "6:Encoder"]
    assert translate(opcua, root, *down) == [encoder.to_string()]
    up = ["<6:2", "<6:1", "<6:pnrt-demo", "<0:Objects", "0:Server", "0:ServerStatus"]
    assert translate(opcua, encoder, *up) == [f"i={ID.Server_ServerStatus}"]
    assert translate(opcua, encoder, "5:EncoderChannelType", "<0:BaseObjectType") == ["i=58"]
    assert translate(opcua, encoder, "4:Position") == "BadNoMatch"
    assert translate(opcua, node_id("9"), "5:Position") == "BadNodeIdUnknown"
