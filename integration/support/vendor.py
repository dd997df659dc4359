"""A second reading of vendors' GSDML files, which shares nothing with the product's."""

import re
import struct
import xml.etree.ElementTree as ET

from support.product import ROOT

SAMPLE = ROOT / "protocol/src/gsdml/read/sample.xml"
SIZES = {"Boolean": 1, "F_MessageTrailer4Byte": 4, "F_MessageTrailer5Byte": 5}


def numbers(node, *attributes):
    words = [word.split("..") for name in attributes for word in node.get(name, "").split()]
    return sorted({n for word in words for n in range(int(word[0]), int(word[-1]) + 1)})


def ident(node):
    return int(node.get("ModuleIdentNumber") or node.get("SubmoduleIdentNumber"), 16)


def size(node):
    kind = node.get("DataType")
    if "String" in kind:
        return int(node.get("Length"))
    return SIZES.get(kind) or sum(int(bits) // 8 for bits in re.findall(r"\d+", kind))


def length(submodule, direction):
    return sum(size(item) for item in submodule.findall(f"IOData/{direction}/DataItem"))


def is_safety(submodule):
    return submodule.get("PROFIsafeSupported") in ("true", "1")


def default(record):
    data = bytearray(int(record.get("Length")))
    for const in record.findall("Const"):
        at = int(const.get("ByteOffset", 0))
        part = bytes(int(word, 16) for word in const.get("Data").split(","))
        data[at : at + len(part)] = part
    for ref in record.findall("Ref"):
        at, kind, value = int(ref.get("ByteOffset")), ref.get("DataType"), ref.get("DefaultValue")
        if kind.startswith("Bit"):
            shift = int(ref.get("BitOffset", 0))
            mask = 2 ** int(ref.get("BitLength", 1) if kind == "BitArea" else 1) - 1
            part = bytes([data[at] & ~(mask << shift) | int(value) << shift])
        elif kind == "VisibleString":
            part = value.encode()
        elif kind == "OctetString":
            part = bytes(int(word, 16) for word in value.split(","))
        elif kind == "Float32":
            part = struct.pack(">f", float(value))
        else:
            part = int(value).to_bytes(size(ref), "big", signed=kind.startswith("Integer"))
        data[at : at + len(part)] = part
    return bytes(data)


def records(submodule):
    found = submodule.findall("RecordDataList/ParameterRecordDataItem")
    return [(int(record.get("Index")), default(record)) for record in found]


class Gsdml:
    def __init__(self, path):
        self.root = ET.parse(path).getroot()
        for node in self.root.iter():
            node.tag = node.tag.rpartition("}")[2]
        self.identity = self.root.find(".//DeviceIdentity")
        self.points = self.root.findall(".//DeviceAccessPointItem")
        self.modules = {item.get("ID"): item for item in self.root.iter("ModuleItem")}
        self.pluggable = {item.get("ID"): item for item in self.root.findall(".//SubmoduleList/*")}

    @staticmethod
    def built_in(module):
        lists = "VirtualSubmoduleList/*", "SystemDefinedSubmoduleList/*"
        return [item for path in lists for item in module.findall(path)]

    def submodules(self, module, fill):
        """By subslot: the defaults, or with `fill` those with the most inputs."""
        plugged = {}
        refs = module.findall("UseableSubmodules/*")
        items = [(self.pluggable[ref.get("SubmoduleItemTarget")], ref) for ref in refs]
        for item, ref in sorted(items, key=lambda pair: length(pair[0], "Input")):
            places = ["FixedInSubslots", "UsedInSubslots"]
            places += ["AllowedInSubslots"] if fill and not is_safety(item) else []
            plugged |= dict.fromkeys(numbers(ref, *places), item)
        for item in self.built_in(module):
            plugged |= dict.fromkeys(numbers(item, "FixedInSubslots", "SubslotNumber") or [1], item)
        return sorted(plugged.items())

    def project(self, point, fill=False):
        """(slot, subslot, module, submodule) as an engineering tool plugs them at first. With
        `fill`, each slot gets one of its other modules, as far as a frame has room."""
        plan, room = [], 1300
        for slot in numbers(point, "PhysicalSlots"):
            places = ["FixedInSlots", "UsedInSlots"] + (["AllowedInSlots"] if fill else [])
            refs = [ref for ref in point.iter("ModuleItemRef") if slot in numbers(ref, *places)]
            modules = [self.modules[ref.get("ModuleItemTarget")] for ref in refs]
            if fill:
                modules = [m for m in modules if not any(map(is_safety, self.built_in(m)))]
            if slot == 0 or modules:
                module = modules[-7 * slot % len(modules)] if slot else point
                for subslot, item in self.submodules(module, fill):
                    need = 2 + max(length(item, "Input"), length(item, "Output"))
                    if need <= room or not fill:
                        room -= need
                        plan.append((slot, subslot, module, item))
        return plan
