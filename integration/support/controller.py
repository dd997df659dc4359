# SPDX-License-Identifier: GPL-3.0-only
"""profinet-py as a PLC. Like that library, this file is under the GPL; it is never shipped."""

import copy
import functools
import struct
import xml.etree.ElementTree as ET

from profinet import dcp
from profinet.cyclic import CyclicController
from profinet.gsdml import load_gsdml
from profinet.protocol import PNNRDData, PNRPCHeader
from profinet.rpc import IOCRSetup, IOSlot, RPCCon, get_station_info
from profinet.rt import build_iocr_configs
from profinet.util import ethernet_socket, get_mac, s2mac

from support.network import DEVICE_IP, DEVICE_MAC, TIMEOUT, until


def numbers(node, *attributes):
    return [int(word) for name in attributes for word in node.get(name, "").split()]


def engineer(path, modules, submodules):
    """What an engineering tool plugs from a GSDML: the defaults, or the idents that are chosen."""
    root, gsd = ET.parse(path).getroot(), load_gsdml(path)
    plan = {}
    for ref in root.findall(".//{*}ModuleItemRef"):
        name = ref.get("ModuleItemTarget")
        for slot in numbers(ref, "AllowedInSlots"):
            is_default = slot not in modules and slot in numbers(ref, "UsedInSlots")
            if is_default or modules.get(slot) == gsd.modules[name].module_ident:
                plan[slot] = name
    slots = gsd.build_io_slots({})
    for slot, name in sorted(plan.items()):
        item, module = root.find(f".//{{*}}ModuleItem[@ID='{name}']"), gsd.modules[name]
        fixed = zip(item.findall(".//{*}VirtualSubmoduleItem"), module.submodules, strict=True)
        plugged = {numbers(node, "FixedInSubslots")[0]: sub for node, sub in fixed}
        for ref in item.findall(".//{*}SubmoduleItemRef"):
            sub = gsd.submodule_catalog[ref.get("SubmoduleItemTarget")]
            (subslot,) = numbers(ref, "AllowedInSubslots")
            chosen = submodules.get((slot, subslot))
            if chosen == sub.submodule_ident or (chosen is None and ref.get("UsedInSubslots")):
                plugged[subslot] = sub
        slots += [
            IOSlot(
                slot=slot,
                subslot=subslot,
                input_length=sub.input_length,
                output_length=sub.output_length,
                module_ident=module.module_ident,
                submodule_ident=sub.submodule_ident,
                api=sub.api,
            )
            for subslot, sub in sorted(plugged.items())
        ]
    return slots


class Refused(Exception):
    """A call that the device answered with an error; `status` is in the order of the wire."""

    def __init__(self, status):
        super().__init__(f"{status:08X}")
        self.status = status


class Relation(RPCCon):
    """Works around the library's faults, and reports statuses as they are."""

    # What the library's Connect cannot be told: another ARType, and more bits of ARProperties.
    ar_type = ar_properties = 0

    def _check_timeout(self):
        pass  # the library would connect anew after 10 s without a call

    def _create_nrd(self, payload):
        if payload[:2] == b"\x01\x01":
            payload = bytearray(payload)
            payload[7] = self.ar_type or payload[7]
            payload[51] |= self.ar_properties
        return super()._create_nrd(bytes(payload))

    def call(self, opnum, body):
        reply = self._send_receive(self._create_rpc(opnum, bytes(self._create_nrd(body))))
        answer = PNNRDData(reply.payload)
        if answer.args_maximum_status:
            raise Refused(answer.args_maximum_status)
        return bytes(answer.payload)

    def control(self, opnum, block_type, command, alarm_sequence=0):
        fields = self.ar_uuid, self.session_key, alarm_sequence, command, 0
        return self.call(opnum, struct.pack(">HHBBH16sHHHH", block_type, 28, 1, 0, 0, *fields))

    def record(self, opnum, block_type, address, index, length, data=b""):
        api, slot, subslot = address if len(address) == 3 else (0, *address)
        ar = bytes(16) if opnum == PNRPCHeader.IMPLICIT_READ else self.ar_uuid
        fields = block_type, 60, 1, 0, 0, ar, api, slot, subslot, index, length
        return self.call(opnum, struct.pack(">HHBBH16sIHHxxHI24x", *fields) + data)[64:]


def at_far_end(method):
    @functools.wraps(method)
    def inside(self, *arguments, **options):
        with self.namespace.entered():
            return method(self, *arguments, **options)

    return inside


class Plc:
    """A controller on `interface` in `namespace`. Addresses are ([api,] slot, subslot)."""

    def __init__(self, namespace, device, interface="plc0"):
        self.namespace, self.device, self.interface = namespace, device, interface
        self.ar = self.cyclic = None
        self.listeners, self.alarms = [], []
        with namespace.entered():
            self.mac = get_mac(interface)

    @at_far_end
    def dcp(self, service, *arguments, **options):
        """One of the library's DCP functions, whose socket and source this fills in."""
        with ethernet_socket(self.interface, None) as sock:
            return service(sock, self.mac, *arguments, **options)

    def identify(self, name=None):
        return self.dcp(get_station_info, name or self.device.name, 2, strict_xid=True)

    @at_far_end
    def find(self):
        """Gives the device its address, and prepares calls to it."""
        info = self.identify()
        if info.ip != DEVICE_IP:
            assert self.dcp(dcp.set_ip, DEVICE_MAC, DEVICE_IP, "255.255.255.0", "0.0.0.0")
            info = self.identify()
        self.stop()
        self.ar = Relation(info, timeout=TIMEOUT)
        # The library tells frames apart by their FrameID alone, which it makes from this.
        self.ar._iocr_ref_counter = 1 + 2 * int(self.interface[-1])
        return self.ar

    def engineer(self, modules=None, submodules=None):
        return engineer(self.device.gsdml, modules or {}, submodules or {})

    @at_far_end
    def start(self, slots=None, reduction=8, watchdog=240, ar_type=0, properties=0, **choices):
        """Connects and starts the cyclic frames. The watchdog is long: test machines stall."""
        self.slots = copy.deepcopy(slots or self.engineer(**choices))
        timing = 32, reduction, watchdog
        self.find()
        self.ar.ar_type, self.ar.ar_properties = ar_type, properties
        result = self.ar.connect(self.mac, True, IOCRSetup(self.slots, *timing, watchdog))
        frame_ids = result.input_frame_id, result.output_frame_id
        configs = build_iocr_configs(self.slots, *frame_ids, *timing)
        macs = self.mac, s2mac(DEVICE_MAC)
        self.cyclic = CyclicController(self.interface, *macs, *configs, max_consecutive_timeouts=0)
        self.listeners = [self._listen(high) for high in (False, True)]
        self.cyclic.start()

    def _listen(self, mine):
        """The library has one sequence counter for both priorities, so each gets a listener."""
        listener = self.ar.create_alarm_listener(self.interface)
        process = listener._process_alarm

        def only_mine(pdu, high_priority, *rest, **options):
            if high_priority == mine:
                process(pdu, high_priority, *rest, **options)

        listener._process_alarm = only_mine
        listener.add_callback(self.alarms.append)
        listener.start()
        return listener

    def finish(self):
        """Ends the parameters, and returns the blocks of ApplicationReady."""
        self.ar.control(PNRPCHeader.CONTROL, 0x0110, 1)
        return self.ar.application_ready(TIMEOUT)

    def connect(self, **options):
        """Takes the device to data exchange."""
        self.start(**options)
        self.finish()
        until(lambda: any(self.is_good(s.slot, s.subslot) for s in self.slots), "good inputs")

    def is_good(self, slot, subslot):
        return self.cyclic.is_input_good(slot, subslot)

    def inputs(self, slot, subslot):
        return self.cyclic.get_input_data(slot, subslot)

    def set_output(self, slot, subslot, data):
        self.cyclic.set_output_data(slot, subslot, data)

    def read(self, address, index, length=0x8000, implicit=False):
        opnum = PNRPCHeader.IMPLICIT_READ if implicit else PNRPCHeader.READ
        return self.ar.record(opnum, 0x0009, address, index, length)

    def write(self, address, index, data):
        self.ar.record(PNRPCHeader.WRITE, 0x0008, address, index, len(data), data)

    def release(self):
        self.ar.control(PNRPCHeader.RELEASE, 0x0114, 4)
        self.stop()

    def fall_silent(self):
        """Stops the frames without a word."""
        self.cyclic._send_output_frame = lambda *arguments, **options: None

    def stop(self):
        """Lets go of everything without telling the device."""
        if self.cyclic:
            self.fall_silent()
            self.cyclic.stop()
        for listener in self.listeners:
            listener.stop()
        if self.ar:
            self.ar.live = None
            self.ar.close()
        self.ar, self.cyclic, self.listeners = None, None, []
