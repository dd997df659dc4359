"""Nothing in kept/surface.txt is lost. scripts/snapshot adds to it."""

import json
import os
import shutil

import pytest
from asyncua.sync import Client
from profinet import dcp

from compatibility import rust_api, surface
from compatibility.test_kept import FOLDERS, IM1, KEPT, NAME
from device.test_topology import PORT, announce
from monitor.test_mqtt import Mosquitto
from profiles.encoders import Wired
from support import flood
from support.controller import Refused
from support.monitoring import certify, station, status
from support.network import DEVICE_MAC, TIMEOUT, until
from support.processes import troubled
from support.product import pnrt
from support.tap import start_tap  # noqa: F401

FILE = KEPT / "surface.txt"


def hold(kinds, found):
    """Compares the lines that begin with one of these words."""
    kept, found = set(FILE.read_text().splitlines()), set(found)
    assert {line.split()[0] for line in found} == set(kinds.split())
    # A key that is null somewhere stands without its type.
    bare = {line.partition(": ")[0] for line in found if ": " in line}
    if os.environ.get("PNRT_EXTEND"):
        FILE.write_text("".join(f"{line}\n" for line in sorted(kept | found - bare)))
    lost = sorted(line for line in kept - found - bare if line.split()[0] in kinds.split())
    assert not lost, "users depend on these; see docs/compatibility.md:\n" + "\n".join(lost)


def printed(*arguments):
    return json.loads(pnrt(*arguments, "--json").stdout)


def test_the_apis_and_commands():
    hold(
        "rust c python command word",
        [*rust_api.lines(), *surface.c(), *surface.python(), *surface.commands(), *surface.words()],
    )


def test_the_keys_of_configurations():
    device, tap = (json.loads(pnrt("schema", *flags).stdout) for flags in ([], ["--tap"]))
    hold("key", [*surface.settings(device, "key device"), *surface.settings(tap, "key tap")])


def test_the_modules_that_plc_projects_name(tmp_path):
    def modules():
        for folder in FOLDERS:
            copy = shutil.copytree(folder, tmp_path / folder.name)
            certify(copy, "own")
            (copy / "password").write_text("secret\n")
            for file in copy.glob("*.toml"):
                for it in printed("check", file).get("submodules", []):
                    place = "{api:#x}/{slot}/{subslot:#x} {module_ident:#x} {submodule_ident:#x}"
                    line = f"{place}: {{input_length}} in, {{output_length}} out".format(**it)
                    yield f"module {folder.name}/{file.name} {line}"

    hold("module", modules())


def test_what_a_device_and_a_tap_show(link, start, plc_for, start_tap, tmp_path, request):  # noqa: F811
    broker = Mosquitto(tmp_path)
    for process in broker.process, broker.subscriber:
        request.addfinalizer(process.wait)
        request.addfinalizer(process.kill)
    capture, folder = tmp_path / "traffic.pcapng", FOLDERS[0]
    device = start((folder / "device.toml").read_text(), "--capture", capture)
    config = shutil.copy(folder / "tap.toml", tmp_path)
    options = "--interface", "plc0", "--state-dir", tmp_path / "tap"
    tap = start_tap(config, *options, namespace=link.far)

    # A report in which most lists get an entry, and most keys a value.
    plc = plc_for(device)
    assert plc.dcp(dcp.set_param, DEVICE_MAC, "name", NAME)
    device.name = NAME
    slots = plc.engineer()
    slots[-1].submodule_ident += 1
    plc.connect(slots=slots, reduction=16, watchdog=30)
    plc.fall_silent()
    device.logged("no valid cyclic frame")
    announce(link, b"switch", b"port-002")
    plc.start(reduction=16, watchdog=120)
    plc.write((6, 1), 100, bytes(4))
    plc.finish()
    plc.write((0, 1), 0xAFF1, IM1)
    for address, index in ((0, 1), 0xAFF0), ((0, 1), 0xAFF1), (PORT, 0x802A):
        plc.read(address, index)
    with pytest.raises(Refused):
        plc.write((0, 1), 0xAFF0, bytes(4))
    with link.far.packet_socket(0) as sock:
        sock.send(flood.cyclic(flood.DEVICE, flood.mac(1), 0x8000))
        sock.send(flood.dcp(flood.IDENTIFY, 1, 0xFEFE, 5, 1, b"\2\2\0\4gone"))
    Wired(plc).control(0x0040, 0x8000)  # no such command, which is a diagnosis
    until(lambda: plc.alarms, "the alarm")
    station(lambda it: it["diagnosis"] and it["ports"][0]["neighbour"])
    broker.wait("/Diagnosis", lambda it: it["MessageType"] == "ua-data")
    broker.wait("/Values", lambda it: it["MessageType"] == "ua-data")

    with Client(device.url, timeout=TIMEOUT) as client:
        found = [*surface.nodes(client, "device"), *surface.keys(status(), "json status")]
    found += map(surface.route, ["/", "/status.json", "/metrics", "/healthz", "/gsdml"])
    found += surface.metrics()
    values = printed("get", device.config)
    found += surface.keys(values, "json get")
    found += ("signal {path} {name}: {type}".format(**it) for it in values["signals"])
    found += (f"mqtt topic {topic}" for topic, _ in list(broker.messages) if topic != "ready")
    for message in broker.on("/Values") + broker.on("/Diagnosis"):
        writer = message.get("DataSetWriterName")
        found += (f"mqtt key {message['MessageType']} {key}" for key in message)
        found += (
            f"mqtt field {writer} {it['Name']}: {it['BuiltInType']}"
            for it in message.get("MetaData", {}).get("Fields", [])
        )

    with link.far.entered():
        station(lambda it: it["diagnosis"] and it["state"] == "running")
        found += [*surface.keys(status(), "json status"), *surface.metrics()]
    found += surface.nodes(tap.client, "tap")
    (device.state / "pnrt.db").unlink()
    troubled("storage")
    found += surface.keys(status(), "json status")
    device.stop()

    gsdml = tmp_path / "gsdml"
    found += surface.keys(printed("decode", capture, "--gsdml", gsdml), "json decode")
    heading = pnrt("decode", capture, "--csv").stdout.splitlines()[0]
    found += (f"csv column {place}: {name}" for place, name in enumerate(heading.split(","), 1))
    for file in device.gsdml, folder / "vendor.xml":
        found += surface.keys(printed("inspect", file), "json inspect")
    (tmp_path / "wrong.toml").write_text("[device]\nnam = 1")
    for file in folder / "twin.toml", config, tmp_path / "wrong.toml":
        found += surface.keys(printed("check", file), "json check")
    report = printed("doctor", "--interface", "device0", "--seconds", "1")
    found += surface.keys(report, "json doctor")
    found += (f"json doctor check {it['check']}" for it in report["findings"])
    logged = pnrt("run", tmp_path / "wrong.toml", "--log-format", "json").stderr
    found += surface.keys(json.loads(logged), "json log")
    hold("csv json metric mqtt namespace node route signal", found)
