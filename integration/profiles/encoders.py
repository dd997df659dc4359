"""What the encoder's tests share: one encoder as profinet-py and asyncua reach it."""

import struct
import xml.etree.ElementTree as ET

from asyncua import ua

from opcua.test_events import Handler
from opcua.test_opcua import node_id, read, values
from support.controller import numbers
from support.network import until
from support.product import ROOT

API, PNENC, RECORD, LOCAL, GLOBAL = 0x3D00, 5, 0xBF00, 0xB02E, 0xB02F
CONTROL_BY_PLC, ACKNOWLEDGE = 0x0400, 0x0080
EXAMPLE = (ROOT / "examples/encoder.toml").read_text().replace("pnrt-encoder", "pnrt-demo")
SIGNALS = {
    "NIST_A": "h",
    "NIST_B": "i",
    "G1_XIST3": "Q",
    "G1_XIST_PRESET_C": "Q",
    **dict.fromkeys(["STW2_ENC", "ZSW2_ENC", "G1_STW", "G1_ZSW"], "H"),
    **dict.fromkeys(["G1_XIST1", "G1_XIST2", "G1_XIST_PRESET_B", "G1_XIST_PRESET_B1"], "I"),
}
# Outputs and inputs, as in vendors' manuals.
TELEGRAMS = {
    81: ("STW2_ENC G1_STW", "ZSW2_ENC G1_ZSW G1_XIST1 G1_XIST2"),
    82: ("STW2_ENC G1_STW", "ZSW2_ENC G1_ZSW G1_XIST1 G1_XIST2 NIST_A"),
    83: ("STW2_ENC G1_STW", "ZSW2_ENC G1_ZSW G1_XIST1 G1_XIST2 NIST_B"),
    84: ("STW2_ENC G1_STW", "ZSW2_ENC G1_ZSW G1_XIST3 G1_XIST2 NIST_B"),
    86: ("G1_XIST_PRESET_B", "G1_XIST1 NIST_B"),
    87: ("G1_XIST_PRESET_B", "G1_XIST1"),
    88: ("G1_XIST_PRESET_C", "G1_XIST3 NIST_B"),
    89: ("STW2_ENC G1_XIST_PRESET_B1", "ZSW2_ENC G1_XIST1 NIST_B"),
    860: ("G1_XIST_PRESET_B", "G1_XIST1 NIST_B"),
}
# The formats of parameter values, by struct's codes.
FORMATS = {"H": 0x42, "I": 0x43, "i": 0x04, "f": 0x08, "q": 0x37}
SIZES = {0x0A: "B", 0x40: "B", 0x42: "H", 0x43: "I", 0x44: "H", 0x08: "f", 0x37: "q"}


def station(*modules):
    """A device with an encoder for each text of keys, from slot 1 on."""
    tables = (
        f'[[module]]\nslot = {slot}\ntype = "encoder"\n{keys}\n'
        for slot, keys in enumerate(modules, 1)
    )
    return '[device]\nname = "pnrt-demo"\n' + "".join(tables)


def layout(names):
    return ">" + "".join(SIGNALS[name] for name in names.split())


class Wired:
    """The encoder in `slot`, from the PLC's side."""

    def __init__(self, plc, slot=1, telegram=81):
        self.plc, self.slot, self.access_point = plc, slot, (API, slot, 1)
        self.outputs, self.inputs = TELEGRAMS[telegram]

    def send(self, *signals):
        self.plc.set_output(self.slot, 2, struct.pack(layout(self.outputs), *signals))

    def signals(self):
        data = until(lambda: self.plc.is_good(self.slot, 2) and self.plc.inputs(self.slot, 2))
        return dict(zip(self.inputs.split(), struct.unpack(layout(self.inputs), data), strict=True))

    def expect(self, **wanted):
        """Waits for these signals, and returns all."""
        return until(lambda: wanted.items() <= (s := self.signals()).items() and s, wanted)

    def control(self, g1_stw, g1_zsw):
        """Sends G1_STW under control by PLC, and waits for G1_ZSW, whatever the probes say."""
        self.send(CONTROL_BY_PLC, g1_stw)
        return until(lambda: (s := self.signals())["G1_ZSW"] & ~0x0300 == g1_zsw and s, hex(g1_zsw))

    def record(self, **changes):
        """0xBF00 as an engineering tool makes it from the GSDML. A key is in a field's text."""
        root = ET.parse(self.plc.device.gsdml).getroot()
        texts = {text.get("TextId"): text.get("Value") for text in root.findall(".//{*}Text")}
        refs = root.findall(".//{*}ModuleItemRef")
        [module] = [ref for ref in refs if self.slot in numbers(ref, "UsedInSlots")]
        module = root.find(f".//{{*}}ModuleItem[@ID='{module.get('ModuleItemTarget')}']")
        item = module.find(f".//{{*}}ParameterRecordDataItem[@Index='{RECORD}']")
        data = bytearray(int(item.get("Length")))
        for ref in item.findall("{*}Ref"):
            text = texts[ref.get("TextId")].lower().replace(" ", "_")
            key = next((key for key in changes if key in text), None)
            value, offset = changes.pop(key, ref.get("DefaultValue")), int(ref.get("ByteOffset"))
            code = {"Unsigned8": "B", "Unsigned32": "I", "Float32": "f"}.get(ref.get("DataType"))
            if code:
                struct.pack_into(f">{code}", data, offset, (float if code == "f" else int)(value))
            else:
                data[offset] |= int(value) << int(ref.get("BitOffset"))
        assert not changes
        return bytes(data)

    def request(self, service, addresses, data=b"", index=LOCAL, do=0):
        """For each of (PNU, subindex, elements) its values, or its error number as text."""
        request = bytes([7, service, do, len(addresses)])
        request += b"".join(struct.pack(">BBHH", 0x10, n, pnu, at) for pnu, at, n in addresses)
        self.plc.write(self.access_point, index, request + data)
        response, at, results = self.plc.read(self.access_point, index), 4, []
        while at < len(response):
            form, count = response[at : at + 2]
            found = struct.unpack_from(f">{count}{SIZES[form]}", response, at + 2)
            results.append(f"error {found[0]:#04x}" if form == 0x44 else list(found))
            at += 2 + (struct.calcsize(f">{count}{SIZES[form]}") + 1) // 2 * 2
        failed = 0x80 * any(isinstance(result, str) for result in results)
        assert response[:4] == bytes([7, service | failed, do, len(addresses)])
        return results

    def get(self, pnu, subindex=0, elements=1, **options):
        [result] = self.request(1, [(pnu, subindex, elements)], **options)
        return result[0] if isinstance(result, list) and elements == 1 else result

    def change(self, *changes):
        """Each is PNU, struct's code and value. The result is empty if all were taken."""
        data = b"".join(struct.pack(f">BB{c}", FORMATS[c], 1, value) for _, c, value in changes)
        return self.request(2, [(pnu, 0, 1) for pnu, *_ in changes], data)

    def diagnoses(self):
        """Error type and whether it appears, of each of its alarms so far."""
        own = [alarm for alarm in self.plc.alarms if alarm.slot_number == self.slot]
        fields = [struct.unpack(">2H", alarm.raw_payload[-4:]) for alarm in own]
        return [(error, bits >> 11 & 3 == 1) for bits, error in fields]


class Served:
    """The encoder in `slot`, from a client's side. Paths are those below its object."""

    def __init__(self, client, slot=1):
        self.client, self.path = client, f"{slot}/2/Encoder"

    def below(self, path):
        return f"{self.path}/{path}".rstrip("/")

    def node(self, path=""):
        return self.client.get_node(node_id(self.below(path)))

    def values(self, *paths):
        return values(self.client, *map(self.below, paths))

    def __getitem__(self, path):
        return self.values(path)[0]

    def status(self, path):
        return read(self.client, self.below(path))[0].StatusCode.name

    def expect(self, path, value):
        until(lambda: read(self.client, self.below(path))[0].Value.Value == value, (path, value))

    def result(self, path, *arguments):
        arguments = [it if isinstance(it, ua.Variant) else ua.Variant(it) for it in arguments]
        owner, method = node_id(self.below(path).rpartition("/")[0]), node_id(self.below(path))
        calling = self.client.aio_obj.uaclient.call(
            [ua.CallMethodRequest(owner, method, arguments)]
        )
        return self.client.tloop.post(calling)[0]

    def call(self, path, *arguments):
        """The status of a call, followed by those of its arguments if it has any."""
        result = self.result(path, *arguments)
        return " ".join(s.name for s in [result.StatusCode, *(result.InputArgumentResults or [])])

    def output(self, path, *arguments):
        result = self.result(path, *arguments)
        assert result.StatusCode.name == "Good", path
        return result.OutputArguments[0].Value

    def lock(self, owner=""):
        assert self.output(f"{owner}/Lock/InitLock".lstrip("/"), "") == 0
        return self

    def configure(self, name, *pairs, **settings):
        """The status of Set...Config, and the result for each key that it names."""
        pairs = [*pairs, *settings.items()]
        pairs = [ua.KeyValuePair(ua.QualifiedName(key, PNENC), value) for key, value in pairs]
        argument = ua.Variant(pairs, ua.VariantType.ExtensionObject)
        result = self.result(f"{name}Config/Set{name}Config", argument)
        failed = result.OutputArguments[0].Value if result.OutputArguments else []
        names = ["INVALID", "NOT_SUPPORTED", "READ_ONLY"]
        return result.StatusCode.name, {it.Key.Name: names[it.Value.Value] for it in failed}

    def events(self, type_name, path=""):
        """The list in which asyncua's own subscription puts the events of a type."""
        kind = self.client.nodes.base_event_type.get_child(f"{PNENC}:{type_name}")
        return Handler(self.client, self.node(path), kind, None, 1000)


def typed(name):
    return lambda value: ua.Variant(value, ua.VariantType[name])


byte, uint16, int32, single, double = map(typed, ["Byte", "UInt16", "Int32", "Float", "Double"])
