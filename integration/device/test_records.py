"""Records, read and written by profinet-py. The `wire` fixture has tshark dissect every answer."""

import signal
import socket
import struct
import uuid

import pytest
from profinet.blocks import IODWriteMultipleBuilder
from profinet.protocol import PNRPCHeader

from support.configurations import BENCH
from support.controller import Refused
from support.network import DEVICE_IP, DEVICE_MAC, TIMEOUT, until

ENCODER = 0x3D00
INTERFACE, PORT = (0, 0x8000), (0, 0x8001)


def block(block_type, body):
    return struct.pack(">HHBB", block_type, len(body) + 2, 1, 0) + body


def answer(wire, index, *fields):
    """What tshark reads in our latest answer for `index`, each field as a list."""
    display_filter = f"pn_io.block_type == 0x8009 && pn_io.index == {index}"
    rows = until(lambda: wire.ours(display_filter, *[f"pn_io.{field}" for field in fields]))
    return [column.split(",") for column in rows[-1]]


def test_im0_names_the_product_and_the_profile(bench):
    bench.connect()
    im0 = bench.ar.read_im0(slot=0, subslot=1)
    assert (im0.vendor_id_high, im0.vendor_id_low, im0.im_hardware_revision) == (0x12, 0x34, 3)
    assert (im0.order_id.strip(), im0.im_serial_number.strip()) == (b"TB-1", b"S42")
    assert im0.im_supported == 0x1E and bench.read((0, 1), 0xAFF0)[46:50] == b"V\x02\x01\x07"
    assert bench.read((ENCODER, 1, 2), 0xAFF0)[52:56] == bytes.fromhex("3d000001")
    carriers = bench.ar.read_inm0filter()
    assert {api: sorted(slots) for api, slots in carriers.items()} == {0: [0, 2, 3], ENCODER: [1]}


def test_im1_to_4_are_written_by_module_and_survive_kill_9(wire, start, plc_for):
    plc = plc_for(start(BENCH))
    texts = [b"pump".ljust(32) + b"hall 3".ljust(22), b"2026-01-02 03:04", b"d" * 54, b"\1" * 54]
    records = {0xAFF1 + n: block(0x21 + n, text) for n, text in enumerate(texts)}
    plc.connect()
    for index, record in records.items():
        plc.write((3, 1), index, record)
    plc.device.stop(signal.SIGKILL)
    plc.device.start()
    plc.connect()
    assert {index: plc.read((3, 2), index) for index in records} == records
    assert plc.ar.read_im1(slot=3, subslot=1).im_tag_location.strip() == b"hall 3"
    assert plc.ar.read_im1(slot=0, subslot=1).im_tag_location == b" " * 22


@pytest.mark.parametrize(
    ("address", "index", "data", "status"),
    [
        ((0, 1), 0x1234, None, "DE80B000"),
        ((0, 1), 0xAFF5, None, "DE80B000"),
        ((0, 1), 0xF8FF, None, "DE80B000"),
        ((0, 1), 0x802A, None, "DE80B000"),
        ((7, 1), 0xAFF0, None, "DE80B200"),
        ((3, 9), 0x800C, None, "DE80B200"),
        ((0x3A00, 1, 1), 0xAFF0, None, "DE80B400"),
        ((3, 1), 102, b"abcd", "DF80B000"),
        ((3, 1), 100, b"abc", "DF80B100"),
        ((0, 1), 0xAFF0, bytes(60), "DF80B600"),
        ((3, 2), 0xAFF2, block(0x22, bytes(16)), "DF80B600"),
        ((3, 1), 0xAFF2, block(0x23, bytes(16)), "DF80B800"),
        (PORT, 0x802B, b"junk", "DF80B800"),
    ],
)
def test_wrong_requests_get_the_standards_error(start, plc_for, address, index, data, status):
    plc = plc_for(start(BENCH))
    plc.start()
    with pytest.raises(Refused, match=status):
        plc.read(address, index) if data is None else plc.write(address, index, data)
    assert plc.read((3, 1), 100) == b"\x01\x02\x00\x00"


def test_user_records_are_written_singly_and_together(bench, wire):
    bench.start()
    bench.write((3, 1), 100, b"abcd")
    assert (bench.read((3, 1), 100), bench.read((3, 1), 100, length=2)) == (b"abcd", b"ab")
    together = IODWriteMultipleBuilder(bench.ar.ar_uuid)
    for index, data in [(100, b"odd"), (101, b"x" * 1000), (100, b"last")]:
        together.add_write(3, 1, index, data, 0)
    responses = bench.ar.call(PNRPCHeader.WRITE, together.build())
    statuses = [responses[at + 44 : at + 48].hex() for at in range(0, len(responses), 64)]
    assert statuses == ["00000000", "df80b100", "00000000", "00000000"]
    assert (bench.read((3, 1), 100), bench.read((3, 1), 101)) == (b"last", b"x" * 1000)


def test_a_long_answer_travels_in_fragments_that_tshark_puts_together(wire, start, plc_for):
    """The library cannot take fragments, so they are acknowledged here."""
    plc = plc_for(start(BENCH.replace("length = 1000", 'length = 5000, default = "AB CD"')))
    ar = plc.find()
    header = struct.pack(">HHBBH16xIHHxxHI24x", 0x0009, 60, 1, 0, 0, 0, 3, 1, 101, 5000)
    ndr = struct.pack(">5I", 5064, 64, 5064, 0, 64)
    request = bytes(ar._create_rpc(PNRPCHeader.IMPLICIT_READ, ndr + header))
    ar._socket.sendto(request, ar.peer)
    fragments = [ar._socket.recv(2048)]
    while not fragments[-1][2] & 0x02:
        last = fragments[-1]
        ar._socket.sendto(b"\4\x09\0" + last[3:74] + b"\0\0" + last[76:80], ar.peer)
        fragments.append(ar._socket.recv(2048))
    body = b"".join(fragment[80:] for fragment in dict((f[76:78], f) for f in fragments).values())
    assert body[84:] == b"\xab\xcd".ljust(5000, b"\0")
    assert answer(wire, 101, "record_data_length") == [["5000"]]
    assert wire.ours("dcerpc.fragment.count", "dcerpc.fragment.count") == [["4"]]


def test_identification_in_each_scope(bench, wire):
    bench.connect(slots=[s for s in bench.engineer() if s.slot in (1, 3) and s.subslot < 3])
    for index, address, idents in [
        (0x8000, (3, 2), [0x32]),
        (0x8001, (3, 4), [0x34]),
        (0xC000, (3, 0), [0x31, 0x32]),
        (0xC001, (3, 0), [0x31, 0x32, 0x33, 0x34]),
        (0xE000, (0, 0), [0x31, 0x32, 0xFFFF, 81]),
        (0xE001, (0, 0), [0x31, 0x32, 0xFFFF, 81]),
        (0xF000, (ENCODER, 0, 0), [0xFFFF, 81]),
    ]:
        bench.read(address, index)
        (found,) = answer(wire, index, "submodule_ident_number")
        assert [int(ident, 16) for ident in found] == idents, hex(index)
    assert bench.read((0, 0), 0xE002) == bench.read((0, 0), 0xFBFF) == b""
    assert bench.read((0, 0), 0xF821) == block(0x1A, struct.pack(">HII", 2, 0, ENCODER))


def test_ar_data_and_the_logbook(bench, wire):
    bench.connect(watchdog=100)
    lost = uuid.UUID(bytes=bench.ar.ar_uuid)
    bench.fall_silent()
    bench.device.logged("no valid cyclic frame")
    bench.connect()
    for index, address in [(0xF820, (0, 0)), (0xF020, (ENCODER, 0, 0))]:
        bench.read(address, index, implicit=True)
        name, frame_ids = answer(wire, index, "cminitiator_station_name", "frame_id")
        assert (name, frame_ids) == (["tp"], ["0xc001", "0xc000"])
    bench.read((0, 0), 0xF830)
    count, uuids, codes = answer(wire, 0xF830, "number_of_log_entries", "ar_uuid", "error_code2")
    assert (count, codes[-1]) == (["1"], "5") and str(lost) in uuids


def test_io_data_and_substitute_values(bench):
    bench.connect()
    assert bench.read((2, 1), 0x8028)[8:] == b"\x01\x80\x00\x02\xff\xff"
    send = bench.cyclic._send_output_frame
    for mode, value, expected in [
        (2, b"safe", b"safe"),
        (1, bytes(4), b"live"),
        (0, b"", bytes(4)),
    ]:
        record = block(0x14, struct.pack(">HB4sB", mode, 0x80, value, 0x80))
        bench.write((3, 1), 0x801E, record)
        bench.cyclic._send_output_frame = send
        bench.set_output(3, 1, b"live")
        until(lambda: bench.read((3, 1), 0x8029)[6:18] == b"\0\0\1\1\0\4\x80live\x80", "outputs")
        bench.cyclic._send_output_frame = lambda *_, **__: send(0x25)
        until(lambda: bench.read((3, 1), 0x8029)[6:8] == b"\0\1", "the substitute to be active")
        until(lambda expected=expected: bench.inputs(3, 1) == expected, "the substitute")
        assert bench.read((3, 1), 0x801E)[6:13] == struct.pack(">HB4s", mode, 0x80, expected)


def test_a_controller_does_not_inherit_parameters_from_the_one_before(bench):
    bench.connect()
    bench.write((3, 1), 100, b"mine")
    bench.write((3, 1), 0x801E, block(0x14, b"\0\2\x80safe\x80"))
    bench.release()
    bench.find()
    until(lambda: bench.read((3, 1), 0x8029, implicit=True)[13:17] == b"safe", "the substitute")
    bench.connect()
    assert (bench.read((3, 1), 100), bench.read((3, 1), 0x801E)[6:8]) == (b"\1\2\0\0", b"\0\0")


def test_a_request_that_is_refused_as_a_whole_gets_a_well_formed_answer(bench):
    bench.find()
    with pytest.raises(Refused, match="DE814005"):
        bench.read((0, 1), 0xAFF0)
    with pytest.raises(Refused, match="DF810801"):
        bench.ar.call(PNRPCHeader.WRITE, b"junk")


def test_port_and_interface_data(bench, wire):
    bench.connect()
    interface, (port,) = bench.ar.read_pd_real_data().interface, bench.ar.read_pd_real_data().ports
    assert (interface.chassis_id, interface.mac_str, interface.ip_str) == (
        "bench",
        DEVICE_MAC,
        DEVICE_IP,
    )
    # A veth's 10 Gbit/s has no MAU type.
    assert (port.port_id, port.mau_type) == ("port-001", 0)
    bench.read(PORT, 0x802A)
    assert answer(wire, 0x802A, "link_state_link", "number_of_peers") == [["0x01"], ["0"]]
    bench.read(INTERFACE, 0x8080)
    assert answer(wire, 0x8080, "ip_address") == [[DEVICE_IP]]
    (before,) = struct.unpack_from(">I", bench.read(PORT, 0x8072), 8)
    until(lambda: struct.unpack_from(">I", bench.read(PORT, 0x8072), 8)[0] > before, "ifInOctets")


def test_a_container_is_written_whole_or_not_at_all(bench):
    def container(*records):
        contents = [
            block(0x401, struct.pack(">xxIHHxxH", 0, *address, index) + data)
            for address, index, data in records
        ]
        bench.write(INTERFACE, 0x80B0, b"".join(contents))

    def adjust(inner):
        return PORT, 0x802F, block(0x202, struct.pack(">xxHH", *PORT) + inner)

    names = INTERFACE, 0x8071, block(0x250, struct.pack(">xxI", 1))
    boundary = adjust(block(0x225, struct.pack(">xxIHxx", 3, 0)))
    bench.start()
    with pytest.raises(Refused, match="DF80A900"):
        container(names, adjust(block(0x20E, struct.pack(">xxHH", 16, 0))))
    assert bench.read(INTERFACE, 0x8071) == b""
    container(names, boundary)
    assert (bench.read(INTERFACE, 0x8071), bench.read(PORT, 0x802F)) == (names[2], boundary[2])
    expected = bench.read((0, 0), 0xF842)
    assert names[2] in expected and boundary[2] in expected
    bench.finish()
    bench.release()
    bench.connect()
    assert bench.read((0, 0), 0xF842) == b"", "what a start-up leaves out is back at its default"


def test_the_endpoint_mapper_describes_the_device(bench, wire):
    """The library's own lookup leaves out the NDR pointers, so the request is made here."""
    mapper = uuid.UUID("e1af8308-5d1f-11c9-91a4-08002b14a0fa")
    bench.find()
    with bench.namespace.entered(), socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.settimeout(TIMEOUT)
        handle = bytes(20)
        for sequence in range(2):
            body = struct.pack("<II16sI20sI20sI", 0, 1, bytes(16), 2, bytes(20), 1, handle, 1)
            fields = mapper.bytes_le, b"\1" * 16, 0, 3, sequence, 2, -1, len(body)
            header = struct.pack("<16x16s16sIIIHiH4x", *fields)
            sock.sendto(bytes([4, 0, 0x20, 0, 0x10, 0, 0, 0]) + header + body, (DEVICE_IP, 34964))
            handle = sock.recv(2048)[80:100]
    fields = "epm.num_ents", "epm.annotation", "epm.proto.udp_port", "epm.rc"
    until(lambda: len(wire.ours("epm", *fields)) == 2)
    assert wire.ours("epm", *fields) == [
        ["1", f"{'Test bench':25} {'TB-1':20}     3 V  2  1  7", "34964", "0x00000000"],
        ["0", "", "", "0x16c9a0d6"],
    ]
