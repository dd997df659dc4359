"""The OPC 30140 instances of examples/demo.toml as asyncua sees them, with profinet-py as PLC."""

import struct
import uuid
from datetime import UTC, datetime

from asyncua import ua
from asyncua.sync import Client
from profinet import dcp
from profinet.rpc import IOCRSetup

from device.test_topology import PORT, announce, check_peer, port_check
from opcua.test_opcua import (
    CODES,
    XIST1,
    Watch,
    code,
    codes,
    exchange,
    node_id,
    read,
    values,
    write_im,
)
from support.address_space import ID
from support.network import DEVICE_IP, DEVICE_MAC, PLC_IP, PLC_MAC, TIMEOUT, until

PROFINET = 3
INTERFACE = "Interfaces/1"
IPV4 = f"{INTERFACE}/EthernetInterface/IPv4"
PORT_1 = f"{INTERFACE}/Ports/port-001"
NEIGHBOUR = f"{PORT_1}/EthernetPort/Neighbour"
AR = "ARs/02-00-00-00-00-01"
OFFLINE, ONLINE = 0, 2
IS_REAL_MODULE, IS_REAL_SUBMODULE, IS_DEVICE_INTERFACE, IS_INTERFACE, IS_PORT, COMM_LINK_TO = (
    ua.NodeId(number, PROFINET) for number in (4009, 4010, 4011, 4013, 4014, 4015)
)


def below(client, parent, names):
    return values(client, *(f"{parent}/{name}" for name in names.split()))


def targets(client, path, kind=ID.HasComponent):
    nodes = client.get_node(node_id(path)).get_referenced_nodes(kind, ua.BrowseDirection.Forward)
    return {node.nodeid.Identifier.removeprefix("pnrt-demo/") for node in nodes}


def wait_for(client, path, value):
    until(lambda: read(client, path)[0].Value.Value == value, f"{value!r} in {path}")


def octets(address):
    is_mac = ":" in address
    return list(bytes.fromhex(address.replace(":", "")) if is_mac else map(int, address.split(".")))


def submodule(slot, subslot):
    return f"Modules/{slot}/Submodules/0x{subslot:X}"


def test_the_interface_shows_what_dcp_finds_and_sets(opcua, plc):
    name, address = Watch(opcua, f"{INTERFACE}/NameOfStation"), Watch(opcua, f"{IPV4}/IpAddress")
    name.wait_for_value("pnrt-demo")
    address.wait_for_value([0, 0, 0, 0])
    found = plc.identify()
    identity = below(opcua, INTERFACE, "VendorId DeviceId DeviceVendor")
    assert identity == [found.vendor_id, found.device_id, "pnrt demo"]
    assert values(opcua, f"{INTERFACE}/EthernetInterface/MacAddress") == [octets(DEVICE_MAC)]
    # asyncua takes an option set for a number, and leaves its structure to the caller.
    [role] = values(opcua, f"{INTERFACE}/DeviceRole")
    assert (role.TypeId, role.Body) == (ua.NodeId(5001, PROFINET), b"\1\0\0\0\x01\1\0\0\0\x1f")

    plc.find()
    address.wait_for_value(octets(DEVICE_IP))
    assert below(opcua, IPV4, "SubnetMask DefaultGateway") == [[255, 255, 255, 0], [0, 0, 0, 0]]
    assert plc.dcp(dcp.set_param, DEVICE_MAC, "name", "renamed")
    name.wait_for_value("renamed")


def test_the_port_follows_its_link_and_its_neighbour(link, opcua):
    station, state = Watch(opcua, f"{NEIGHBOUR}/NameOfStation"), Watch(opcua, f"{PORT_1}/LinkState")
    station.wait_for_code(CODES.BadNoData)
    state.wait_for_value(1)
    assert below(opcua, PORT_1, "PortState MAUType") == [5, 0], "PROFINET has no code for a veth"
    announce(link, b"switch", b"port-002")
    station.wait_for_value("switch")
    assert below(opcua, NEIGHBOUR, "NameOfPort PhysAddress") == ["port-002", octets(PLC_MAC)]
    announce(link, b"../<a>\n\xff", b"1/1")
    station.wait_for_value("../<a>\n\ufffd")
    assert targets(opcua, f"{PORT_1}/EthernetPort", COMM_LINK_TO) == {NEIGHBOUR}
    link.far.run("ip", "link", "set", "plc0", "down")
    state.wait_for_value(2)
    station.wait_for_code(CODES.BadNoData)


def test_real_modules_are_those_of_the_gsdml_and_carry_telegrams_and_channels(opcua, plc):
    slots = plc.engineer(submodules={(1, 2): 83})
    exchange(opcua, plc, slots=slots)
    modules = targets(opcua, "Modules")
    found = {path for module in modules for path in targets(opcua, f"{module}/Submodules")}
    assert found == {submodule(s.slot, s.subslot) for s in slots}
    for s in slots:
        assert below(opcua, f"Modules/{s.slot}", "Slot IdentNumber") == [s.slot, s.module_ident]
        real = below(opcua, submodule(s.slot, s.subslot), "API Subslot IdentNumber")
        assert real == [s.api, s.subslot, s.submodule_ident]
    for slot, subslot, name in [(1, 2, "Encoder"), (2, 1, "Channels"), (5, 1, "Channels")]:
        real, function = submodule(slot, subslot), f"{slot}/{subslot}/{name}"
        assert f"{slot}/{subslot}/Telegram" in targets(opcua, real)
        assert targets(opcua, real, ID.RepresentsSameFunctionalityAs) == {function}
        assert targets(opcua, function, ID.RepresentsSameFunctionalityAs) == {real}
    assert targets(opcua, submodule(0, 0x8000), IS_INTERFACE) == {INTERFACE}
    assert targets(opcua, submodule(*PORT), IS_PORT) == {PORT_1}
    path = "6:pnrt-demo 3:Modules 6:1 3:Submodules 6:0x2 6:Telegram 4:Input 4:Length".split()
    assert opcua.nodes.objects.get_child(path).read_value() == 16


def test_im_is_what_the_plc_reads_and_writes(opcua, plc):
    tag, date = Watch(opcua, "Modules/2/IM/TagFunction"), Watch(opcua, "Modules/2/IM/Date")
    date.wait_for_code(CODES.BadNoData)
    plc.connect()
    names = "VendorId OrderId SerialNumber HardwareRevision SoftwareRevision RevisionCounter"
    names += " ProfileId ProfileSpecificType Version IMSupported"
    for parent, address in [("IM", (0, 1)), ("Modules/1/IM", (0x3D00, 1, 1))]:
        record = struct.unpack(">6xH20s16sH4B3H2BH", plc.read(address, 0xAFF0))
        vendor, order, serial, hardware, *software, counter, profile, kind, _, _, has = record
        texts = order.decode().strip(), serial.decode().strip(), str(hardware)
        release = "{:c}{}.{}.{}".format(*software)
        expected = [vendor, *texts, release, counter, profile, kind, "1.1", has]
        assert below(opcua, parent, names) == expected

    write_im(plc, (2, 1), 1, b"=A1 <b>\xff".ljust(32) + b"+Hall 3".ljust(22, b"\0"))
    write_im(plc, (2, 1), 3, b"End switches".ljust(54))
    write_im(plc, (2, 1), 4, bytes(range(54)))
    tag.wait_for_value("=A1 <b>\ufffd")
    wait_for(opcua, "Modules/2/IM/Signature", bytes(range(54)))
    for parent in ("Modules/2", submodule(2, 1)):
        assert below(opcua, f"{parent}/IM", "TagLocation Descriptor") == ["+Hall 3", "End switches"]
    assert values(opcua, "IM/TagLocation", "Modules/3/IM/TagLocation") == ["", ""]
    for text, expected in [
        (b"2025-03-04 05:06", datetime(2025, 3, 4, 5, 6, tzinfo=UTC)),
        (b"2025-13-45 99:99", None),
        (b"2025-03-05", datetime(2025, 3, 5, tzinfo=UTC)),
        (b"0000-01-01 00:00", None),
    ]:
        write_im(plc, (2, 1), 2, text.ljust(16))
        date.wait_for_value(expected)
    assert "2025-13-45" not in plc.device.log


def test_a_diagnosis_shows_in_each_scope_until_it_goes(link, opcua, plc):
    opcua.load_data_type_definitions()
    watch = Watch(opcua, "Diagnosis")
    watch.wait_for_value([])
    announce(link, b"switch", b"port-003")
    plc.start()
    plc.write(PORT, 0x802B, port_check(check_peer(b"switch", b"port-002")))
    plc.finish()
    [entry] = until(lambda: watch.seen[-1].Value.Value, "the diagnosis")
    assert (entry.API, entry.Slot, entry.Subslot, entry.ChannelNumber) == (0, *PORT, 0x8000)
    assert (entry.ChannelErrorType, entry.ExtChannelErrorType) == (0x8001, 0x8001)
    assert (entry.Maintenance.name, entry.Specifier.name) == ("FAULT", "APPEARS")
    assert entry.UserStructureIdentifier == 0x8002 and "another port" in entry.Message.Text
    scopes = ["Modules/0", submodule(*PORT), submodule(0, 1), "Modules/1"]
    assert values(opcua, *(f"{scope}/Diagnosis" for scope in scopes)) == [[entry], [entry], [], []]
    fault = Watch(opcua, f"{AR}/{submodule(*PORT)}/State/DiagInfo")
    fault.wait_for_value(True)
    announce(link, b"switch", b"port-002")
    watch.wait_for_value([])
    fault.wait_for_value(False)


def test_a_connection_shows_what_it_expects_beside_what_is_there(opcua, plc):
    slots = plc.engineer()
    by_slot = {s.slot: s for s in slots}
    by_slot[2].module_ident, by_slot[3].submodule_ident, by_slot[5].slot = 0x77, 0x99, 9
    plc.connect(slots=slots, reduction=16, watchdog=100)
    wait_for(opcua, "State", ONLINE)
    assert below(opcua, AR, "Id Type State") == [uuid.UUID(bytes=plc.ar.ar_uuid), 0, 0]
    assert below(opcua, AR, "SendClockFactor ReductionRatio DataHoldFactor") == [32, 16, 100]
    name, address = below(opcua, AR, "InitiatorStationName InitiatorIpAddress")
    assert f'"{name}" ({PLC_IP}) connected' in plc.device.log and address == octets(PLC_IP)
    assert targets(opcua, AR, IS_DEVICE_INTERFACE) == {INTERFACE}
    assert targets(opcua, f"{AR}/Modules") == {f"{AR}/Modules/{n}" for n in (0, 1, 2, 3, 4, 9)}
    for slot, state, ident_info in [(2, 1, 4096), (3, 2, 4096), (4, 4, 0), (9, 0, 6144)]:
        [s] = [s for s in slots if s.slot == slot]
        module, expected = f"{AR}/Modules/{slot}", f"{AR}/{submodule(slot, 1)}"
        assert below(opcua, module, "IdentNumber State") == [s.module_ident, state]
        found = below(opcua, expected, "IdentNumber State/IdentInfo State/ARInfo")
        assert found == [s.submodule_ident, ident_info, 0]
        real = targets(opcua, module, IS_REAL_MODULE) | targets(opcua, expected, IS_REAL_SUBMODULE)
        assert real == (set() if slot == 9 else {f"Modules/{slot}", submodule(slot, 1)})


def test_a_connection_keeps_its_node_ids_and_disturbs_no_other_item(opcua, plc):
    state, name = Watch(opcua, "State"), Watch(opcua, f"{INTERFACE}/NameOfStation")
    state.wait_for_value(OFFLINE)
    assert targets(opcua, "ARs") == set()
    exchange(opcua, plc)
    state.wait_for_value(ONLINE)
    first, ident = plc.ar.ar_uuid, Watch(opcua, f"{AR}/{submodule(1, 2)}/IdentNumber")
    ident.wait_for_value(81)
    plc.release()
    state.wait_for_value(OFFLINE)
    ident.wait_for_code(CODES.BadNodeIdUnknown)
    assert targets(opcua, "ARs") == set()
    plc.connect(submodules={(1, 2): 83})
    ident.wait_for_value(83)
    assert (
        values(opcua, f"{AR}/Id") == [uuid.UUID(bytes=plc.ar.ar_uuid)] != [uuid.UUID(bytes=first)]
    )
    assert targets(opcua, f"{AR}/{submodule(1, 2)}", IS_REAL_SUBMODULE) == {submodule(1, 2)}
    assert [value.Value.Value for value in name.seen] == ["pnrt-demo"]


def test_several_connections_of_one_station_keep_their_names(link, opcua, plc, plc_for):
    slots = plc.engineer()
    exchange(opcua, plc, slots=[s for s in slots if s.slot != 0])
    position, first = Watch(opcua, XIST1), plc.ar.ar_uuid
    second, tool = plc_for(plc.device), plc_for(plc.device)
    with link.far.entered():
        access_point = [s for s in slots if s.slot == 0]
        second.find()._iocr_ref_counter = 5
        second.ar.connect(second.mac, True, IOCRSetup(access_point, 32, 8, 240, 240))
        tool.find().connect(tool.mac)
    until(lambda: targets(opcua, "ARs") == {AR, f"{AR}_2", f"{AR}_DeviceAccess"}, "three ARs")
    assert values(opcua, f"{AR}/Id", f"{AR}_DeviceAccess/Type") == [uuid.UUID(bytes=first), 6]
    assert {code(value) for value in position.take(3) + position.seen} == {CODES.Good}
    plc.release()
    until(lambda: codes(opcua, f"{AR}/Id") == {CODES.BadNodeIdUnknown}, "the first to go")
    assert values(opcua, f"{AR}_2/Id") == [uuid.UUID(bytes=second.ar.ar_uuid)]
    second.release()
    wait_for(opcua, "State", OFFLINE)
    assert targets(opcua, "ARs") == {f"{AR}_DeviceAccess"}


def test_the_cycle_statistics_are_those_of_the_log(plc):
    with Client(plc.device.url, timeout=TIMEOUT) as opcua:
        sent = Watch(opcua, "CycleStatistics/FramesSent")
        sent.wait_for_value(0)
        assert codes(opcua, "CycleStatistics/LatenessMax") == {CODES.BadNoData}
        exchange(opcua, plc)
        counts = [value.Value.Value for value in sent.take(4)]
        assert counts == sorted(set(counts))
        until(lambda: below(opcua, "CycleStatistics", "FramesAccepted")[0] > 2)
        plc.release()
        wait_for(opcua, "State", OFFLINE)
        for name in ("Lateness", "WakeLatency", "CycleWork", "ReceiveJitter"):
            median, p99, most = below(opcua, "CycleStatistics", f"{name}Median {name}P99 {name}Max")
            assert 0 < median <= p99 <= most < 1000 * TIMEOUT
        names = "FramesSent FramesUnsent FramesSkipped FramesAccepted"
        counts = below(opcua, "CycleStatistics", names)
    plc.device.stop()
    assert "{} sent, {} unsent, {} skipped, {} accepted".format(*counts) in plc.device.log
