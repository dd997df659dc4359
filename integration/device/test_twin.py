"""`pnrt init`, and the twins of vendors' devices against profinet-py."""

import functools
import json
import struct
from contextlib import closing

import pytest
from asyncua.sync import Client
from profinet.rpc import IOSlot

from support import captures
from support.controller import Refused
from support.dissect import blocks_of, rpc_fields
from support.network import DEVICE_IP, TIMEOUT, until
from support.product import pnrt
from support.replay import Player
from support.vendor import SAMPLE, Gsdml, ident, is_safety, length, records

MODULE_DIFF = 0xE002


def twin(path, opcua=False):
    result = pnrt("init", "--from-gsdml", path)
    assert result.returncode == 0, result.stderr
    # The library sleeps for two seconds after it has assigned an address.
    config = result.stdout.replace("[device]", f'[device]\nip = "{DEVICE_IP}/24"')
    return config if opcua else config.replace("[opcua]", "[opcua]\nenabled = false")


def check(folder, config):
    (folder / "checked.toml").write_text(config)
    return json.loads(pnrt("check", folder / "checked.toml", "--json").stdout)


def expecting(slot, subslot, module, item):
    return IOSlot(
        slot=slot,
        subslot=subslot,
        input_length=length(item, "Input"),
        output_length=length(item, "Output"),
        module_ident=ident(module),
        submodule_ident=ident(item),
        api=int(item.get("API", 0)),
    )


def start_up(plc, project):
    """Connects, writes the default records, and sees all but PROFIsafe exchange data."""
    slots = [expecting(*entry) for entry in project]
    plain = [
        (s, entry[3]) for s, entry in zip(slots, project, strict=True) if not is_safety(entry[3])
    ]
    plc.start(slots)
    for slot, item in plain:
        for index, default in records(item):
            address = slot.api, slot.slot, slot.subslot
            plc.write(address, index, default)
            assert plc.read(address, index) == default
    plc.finish()
    assert bool(plc.read((0, 1), MODULE_DIFF)) == (len(plain) < len(slots))
    inputs = [slot for slot, _ in plain if slot.input_length]
    until(lambda: all(plc.is_good(s.slot, s.subslot) for s in inputs), "good inputs")
    return len(inputs)


def test_each_vendor_file_runs_its_default_project_and_a_full_one(reference, start, plc_for):
    paths = sorted((reference / "gsdml").glob("*.xml"))
    assert len(paths) >= 20
    for path in paths:
        print(path.name)
        gsdml, device = Gsdml(path), start(twin(path))
        plc, point = plc_for(device), gsdml.points[0]
        plc.identify = functools.cache(plc.identify)  # each one takes the response delay
        found = plc.identify()
        ids = [int(gsdml.identity.get(name), 16) for name in ("VendorID", "DeviceID")]
        assert [found.vendor_id, found.device_id] == ids
        start_up(plc, gsdml.project(point))
        device.logged("data exchange")
        plc.release()
        assert start_up(plc, gsdml.project(point, fill=True)) > 0
        plc.release()
        assert device.stop() == 0


@pytest.mark.parametrize(
    ("capture", "file"), [("softplc-02cc_p-net", "*P-Net*"), ("pc-driver_simocode", "*2.3-*SIMO*")]
)
def test_a_captured_controller_finds_its_device(capture, file, reference, link, wire, start):
    (path,) = (reference / "captures").glob(f"{capture}*")
    (real,) = captures.stations(path)
    (gsdml,) = (reference / "gsdml").glob(file)
    device = start(twin(gsdml).replace(DEVICE_IP, real.address))
    with closing(Player(link, wire)) as player:
        answers = [answer for datagram in real.datagrams if (answer := player.play(datagram))]
    assert {rpc_fields(answer).get("status", 0) for answer in answers} == {0}
    assert not any(blocks_of(answer.arguments, 0x8104) for answer in answers)
    assert "connected" in device.log and "refused" not in device.log


def test_a_twin_has_identity_records_and_loopback_but_no_profisafe(wire, start, plc_for, tmp_path):
    # The inputs get outputs to repeat.
    both = '<DataItem DataType="Unsigned8" TextId="Inputs"/>'
    text = SAMPLE.read_text().replace(f"{both}</Input>", f"{both}</Input><Output>{both}</Output>")
    path = tmp_path / 'a "Größe" \\ \u00a0.xml'
    path.write_text(text)
    device = start(twin(path, opcua=True) + "[[module]]\nslot = 2\nloopback = true")
    assert open(device.gsdml).read() == text
    device.logged('PROFIsafe is not supported, so the twin lacks "Safe"')

    gsdml, plc = Gsdml(path), plc_for(device)
    plain = gsdml.modules["Plain"]
    project = [*gsdml.project(gsdml.points[0]), (2, 1, plain, gsdml.built_in(plain)[0])]
    assert start_up(plc, sorted(project, key=lambda entry: entry[:2])) == 2
    device.logged(r"slot 3 subslot 1 .*submodule 0x1e.*nothing")
    plc.set_output(2, 1, b"\x5a")
    until(lambda: plc.inputs(2, 1) == b"\x5a", "the loopback")
    im0 = struct.unpack_from(">6xH20s16xH4s", plc.read((0, 1), 0xAFF0))
    assert im0 == (0xFFF0, b"S-1".ljust(20), 3, b"V\x02\x0a\x00")
    with pytest.raises(Refused):
        plc.write((1, 1), 128, bytes(9))


def test_a_vendors_encoder_turns_and_takes_its_scaling(reference, start, plc_for):
    (path,) = (reference / "gsdml").glob("*posital*")
    gsdml, device = Gsdml(path), start(twin(path, opcua=True).replace("rpm = 60", "rpm = 600"))
    device.logged("does not serve .*862")
    project = gsdml.project(gsdml.points[0])
    module = gsdml.modules["IDM_XCD_V42"]
    plc = plc_for(device)
    plc.start(
        [expecting(*entry) for entry in [*project, (1, 2, module, gsdml.pluggable["IDS_T83"])]]
    )
    # Scaling to 100 units in a range of 400, and the velocity in revolutions per minute.
    record = bytearray(dict(records(gsdml.built_in(module)[0]))[0xBF00])
    record[0] |= 0x08
    record[1:19] = struct.pack(">QQBB", 100, 400, 1, 3)
    plc.write((0x3D00, 1, 1), 0xBF00, record)
    plc.finish()
    plc.set_output(1, 2, struct.pack(">HH", 0x0400, 0x2000))  # control by PLC; absolute value
    until(lambda: plc.is_good(1, 2), "good inputs")
    positions = set()

    def has_turned():
        _, status, _, position, speed = struct.unpack(">HHIIi", plc.inputs(1, 2))
        if status & 0x2000 and abs(speed - 600) <= 6:
            positions.add(position)
        return len(positions) > 20

    until(has_turned, "a turning shaft")
    assert max(positions) < 400
    with Client(device.url, timeout=TIMEOUT) as client:
        velocity = client.get_node("ns=6;s=encoder/1/2/Encoder/Velocity")
        until(lambda: velocity.read_value() == pytest.approx(600, rel=0.01), "the velocity")


def test_a_configuration_chooses_what_is_plugged_at_first(tmp_path):
    def plugged(config):
        submodules = check(tmp_path, config)["submodules"]
        chosen = [s for s in submodules if s["default"] and s["slot"]]
        return [(s["slot"], s["subslot"], s["submodule_ident"]) for s in chosen]

    config = twin(SAMPLE)
    assert plugged(config) == [(1, 1, 0x101), (3, 2, 1)]
    uncommented = config[: config.index("# [[module]]")] + "".join(
        line[2:] for line in config[config.index("# [[module]]") :].splitlines(keepends=True)
    )
    assert plugged(uncommented) == [(1, 1, 1), (3, 2, 1)]
    for wrong, words in [
        (config.replace('"Head"', '"Haed"'), "did you mean `Head`?"),
        (config.replace("sample.xml", "none.xml"), "name a readable GSDML"),
        (config + '[[module]]\nslot = 3\nid = "Plain"', "use one of: Drive"),
        (config + "[[module]]\nslot = 4", "shows the device's slots"),
        (config + '[[module]]\nslot = 1\ntype = "encoder"', "by `id`"),
    ]:
        assert words in check(tmp_path, wrong)["error"]["remedy"]


def test_a_safety_module_is_named_as_engineering_tools_show_it(reference):
    # Its submodule is called "empty".
    (path,) = (reference / "gsdml").glob("*2.3-*SIMO*")
    assert 'the twin lacks "PROFIsafe";' in pnrt("init", "--from-gsdml", path).stderr


def test_the_plain_starting_configuration_is_valid(tmp_path):
    result = check(tmp_path, pnrt("init").stdout)
    assert [s["module_name"] for s in result["submodules"] if s["slot"]] == ["Switches", "Lamps"]
