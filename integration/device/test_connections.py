"""Configurations that differ, the PLC's choice, several controllers, and many rounds."""

import dataclasses
import struct

import pytest
from profinet.blocks import parse_module_diff_block
from profinet.protocol import PNRPCHeader
from profinet.rpc import IOCRSetup, IOSlot

from support import network, processes
from support.configurations import HEAD
from support.controller import Refused
from support.network import until
from support.product import DEMO


def differences(blocks):
    """{slot: (module state, real ident, {subslot: submodule state})} of a ModuleDiffBlock."""
    return {
        module.slot_number: (
            module.module_state,
            module.module_ident_number,
            {sub.subslot_number: sub.submodule_state for sub in module.submodules},
        )
        for module in (parse_module_diff_block(blocks).modules if blocks else [])
    }


@pytest.fixture
def second_plc(link, bench, plc_for):
    """A controller with a MAC and an address of its own, on the same cable."""
    namespace = network.Namespace()
    link.far.run("ip", "link", "add", "plc1", "link", "plc0", "type", "macvlan", "mode", "bridge")
    link.far.run("ip", "link", "set", "plc1", "netns", namespace.path)
    namespace.raise_interface("plc1", "192.0.2.3")
    yield plc_for(bench.device, namespace, "plc1")
    namespace.close()


def test_all_kinds_of_submodule_exchange_data_in_two_apis(bench):
    bench.start()
    assert differences(bench.finish()[32:]) == {}
    bench.set_output(3, 1, b"echo")
    bench.set_output(3, 3, b"hi")
    until(lambda: bench.inputs(3, 1) == b"echo", "the loopback")
    assert bench.inputs(2, 1) == b"\xff\xff"
    assert all(bench.is_good(*place) for place in [(1, 2), (3, 2)])
    until(lambda: bench.read((3, 3), 0x8029)[13:15] == b"hi", "the output")


def test_what_differs_is_reported_and_the_rest_exchanges_data(bench):
    changes = {
        (0, 1): {"submodule_ident": 0x99},
        (1, 1): {"api": 0x3A00},
        (1, 2): {"api": 0x3A00},
        (2, 1): {"module_ident": 0x77},
        (3, 2): {"input_length": 3},
    }
    slots = [
        dataclasses.replace(s, **changes.get((s.slot, s.subslot), {})) for s in bench.engineer()
    ]
    slots.insert(len(slots), IOSlot(3, 9, 1, 0, module_ident=0x300, submodule_ident=1))
    slots.append(IOSlot(8, 1, 1, 0, module_ident=0x800, submodule_ident=1))
    bench.start(slots)
    wrong, missing = 0x9000, 0x9800
    assert differences(bench.finish()[32:]) == {
        0: (2, 1, {1: wrong}),
        1: (0, 0, {}),
        2: (1, 0xFA100008, {1: wrong}),
        3: (2, 0x300, {2: wrong, 9: missing}),
        8: (0, 0, {}),
    }
    bench.set_output(3, 1, b"rest")
    until(lambda: bench.inputs(3, 1) == b"rest", "the loopback")
    assert not any(bench.is_good(*place) for place in [(1, 2), (2, 1), (3, 2), (3, 9), (8, 1)])
    assert (
        "slot 2 subslot 1: expected module 0x77, submodule 0x1, 2 bytes in, 0 out; "
        "real: module 0xfa100008, submodule 0x1, 2 bytes in, 0 out"
    ) in bench.device.log


def test_a_substitute_is_reported_and_serves(bench):
    slots = [dataclasses.replace(s, module_ident=0x2FF) for s in bench.engineer() if s.slot == 3]
    bench.start(slots)
    assert differences(bench.finish()[32:]) == {3: (3, 0x300, dict.fromkeys([1, 2, 3, 4], 0x8800))}
    until(lambda: bench.is_good(3, 1))


def test_the_plc_chooses_among_the_modules_of_a_slot(bench):
    for ident, inputs in [(0xFA200004, b"\x0f"), (0xFA100008, b"\xff\xff")]:
        bench.start(modules={2: ident})
        assert differences(bench.finish()[32:]) == {}
        if len(inputs) == 1:
            bench.set_output(2, 1, b"\x00")
        until(lambda inputs=inputs: bench.inputs(2, 1) == inputs, "the chosen module's data")
        assert bench.read((2, 1), 0xC001)[16:20] == ident.to_bytes(4)
        bench.release()


def test_full_frames_travel_both_ways(wire, start, plc_for):
    module = "subslot = 1, input_bytes = 1435, output_bytes = 1435, loopback = true"
    config = f'{HEAD}[[module]]\nslot = 1\ntype = "custom"\nident = 5\nsubmodule = [{{ {module} }}]'
    plc = plc_for(start(config))
    plc.connect()
    data = bytes(number % 251 for number in range(1435))
    plc.set_output(1, 1, data)
    until(lambda: plc.inputs(1, 1) == data, "the loopback")
    assert {length for (length,) in wire.tshark("pn_rt.cycle_counter", "frame.len")} == {"1464"}


def test_two_controllers_share_the_device(bench, second_plc):
    slots = bench.engineer()
    bench.connect(slots=[s for s in slots if s.slot <= 2])
    second_plc.start([s for s in slots if s.slot >= 2], reduction=16, watchdog=120)
    assert differences(second_plc.finish()[32:]) == {2: (2, 0xFA100008, {1: 0x8180})}
    second_plc.set_output(3, 1, b"mine")
    until(lambda: second_plc.inputs(3, 1) == b"mine", "the loopback")
    assert bench.is_good(2, 1) and not second_plc.is_good(2, 1)
    with pytest.raises(Refused, match="DF80B600"):
        bench.write((3, 1), 100, b"abcd")

    bench.release()
    (released,) = until(lambda: second_plc.alarms, "the Released alarm")
    assert (released.alarm_type, released.slot_number) == (9, 2)
    second_plc.ar.control(PNRPCHeader.CONTROL, 0x0111, 1, released.alarm_sequence_number)
    until(lambda: second_plc.is_good(2, 1), "the released submodule")


def test_a_supervisor_takes_a_submodule_over_and_gives_it_back(bench, second_plc):
    takeover_allowed, supervisor = 0x08, 6
    bench.connect(properties=takeover_allowed)
    second_plc.connect(slots=[s for s in bench.slots if s.slot == 2], ar_type=supervisor)
    until(lambda: bench.alarms and not bench.is_good(2, 1), "the takeover")
    assert differences(bench.read((0, 0), 0xE002)) == {2: (2, 0xFA100008, {1: 0x8200})}
    second_plc.release()
    until(lambda: len(bench.alarms) == 2, "the Released alarm")
    assert [alarm.alarm_type for alarm in bench.alarms] == [8, 9]
    bench.ar.control(PNRPCHeader.CONTROL, 0x0111, 1, bench.alarms[1].alarm_sequence_number)
    until(lambda: bench.is_good(2, 1), "the submodule's return")


def test_device_access_works_beside_a_controller(bench, second_plc):
    bench.connect()
    tool = second_plc.find()
    tool.connect(second_plc.mac)
    assert tool.read_im0(slot=0, subslot=1).order_id.strip() == b"TB-1"
    second_plc.write((0, 1), 0xAFF3, struct.pack(">HHBB54s", 0x23, 56, 1, 0, b"tool".ljust(54)))
    assert bench.read((0, 1), 0xAFF3)[6:10] == b"tool"
    with pytest.raises(Refused, match="DF80B600"):
        second_plc.write((3, 1), 100, b"abcd")
    second_plc.release()
    assert bench.is_good(2, 1)


def test_a_cycle_below_the_minimum_is_refused_in_plain_words(link, wire, start, plc_for):
    device = start(f"{HEAD}min_cycle_us = 2000")
    plc = plc_for(device)
    with pytest.raises(Exception, match="Connect rejected"):
        plc.start(reduction=1)
    device.logged("refused Connect from 192.0.2.1: a cycle of 1ms is below the device's 2ms")
    assert wire.ours("pn_io.error_code == 0xdb", "pn_io.error_code1", "pn_io.error_code2") == [
        ["2", "10"]
    ]


def test_a_thousand_rounds_leave_memory_and_descriptors_flat(link, start, plc_for):
    """Each round plugs another telegram, so the image and the OPC UA instances change too."""
    device = start(DEMO, "--log-repeats")
    plc = plc_for(device)
    choices = [plc.engineer(submodules={(1, 2): telegram}) for telegram in (81, 83)]
    ar = plc.find()

    def rounds(count):
        with link.far.packet_socket(0) as sock:
            for number in range(count):
                ar.live, ar.ar_uuid = None, (number + 1).to_bytes(16)
                result = ar.connect(plc.mac, True, IOCRSetup(choices[number % 2], 32, 8, 240, 240))
                ar.control(PNRPCHeader.CONTROL, 0x0110, 1)
                ar.application_ready(network.TIMEOUT)
                ended = device.log_file.stat().st_size
                header = bytes.fromhex(network.DEVICE_MAC.replace(":", "")) + plc.mac + b"\x88\x92"
                fields = 0xFE01, result.device_alarm_ref, 1, 0x14, 1, 0xFFFF, 0xFFFE, 4, 0xCF81FD0D
                sock.send(header + struct.pack(">HHHBBHHHI", *fields) + bytes(28))
                until(lambda ended=ended: "aborted by" in device.log[ended:], "the abort")
        return processes.megabytes(device.process), processes.descriptors(device.process)

    memory, descriptors = rounds(100)
    memory_after, descriptors_after = rounds(1000)
    print(f"{memory:.1f} MB, then {memory_after:.1f} MB")
    assert descriptors_after == descriptors
    assert memory_after - memory < 3, "over 3 kB a round"
    assert device.log.count("aborted by the other side") == 1100
