"""Later versions open what earlier ones have left in kept/. make_kept.py tells what it holds."""

import json
import shutil
import sqlite3
import struct
from contextlib import closing

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from compatibility import segment
from device.test_topology import SYSTEM, block, port_check, port_faults, snmp
from opcua.test_events import AUDIT, event_filter, history
from opcua.test_security import ANNA, KEY, SecuredDevice, certificate
from profiles.encoders import API, RECORD, Served, Wired
from support.applications import compile_c
from support.monitoring import certify
from support.network import DEVICE_IP, run, until
from support.product import ROOT, pnrt
from support.tap import start_tap  # noqa: F401

KEPT = ROOT / "integration/kept"
FOLDERS = sorted(it.parent for it in KEPT.glob("*/device.toml"))
NAME, LOCATION = "renamed", f"{SYSTEM}.6.0"
IM1 = struct.pack(">HHBB32s22s", 0x21, 56, 1, 0, b"=LINE1".ljust(32), b"+HALL3".ljust(22))
PORT_CHECK = port_check(block(0x20C, b"\x00\x10"))
VALUES = {
    "Types.bool": 1,
    "Types.uint8": 255,
    "Types.uint16": 65535,
    "Types.uint32": 2**32 - 1,
    "Types.uint64": 2**64 - 1,
    "Types.int8": -128,
    "Types.int16": -32768,
    "Types.int32": -(2**31),
    "Types.int64": -(2**63),
    "Types.float32": -0.5,
    "Types.float64": 0.1,
    "Types.bytes": b"123456789",
}


@pytest.fixture(params=FOLDERS, ids=lambda it: it.name)
def kept(request, tmp_path):
    """A copy, with the secrets that the configurations name."""
    folder = shutil.copytree(request.param, tmp_path / "kept")
    certify(folder, "own")
    (folder / "password").write_text("secret\n")
    return folder


def test_the_configurations_are_valid_and_no_key_is_unknown(kept):
    files = sorted(kept.glob("*.toml"))
    assert len(files) >= 4
    for file in files:
        result = json.loads(pnrt("check", file, "--json").stdout)
        assert result["ok"], result


def test_all_that_a_device_has_stored_is_there(kept, link, start, plc_for, tmp_path):
    state, own = shutil.copytree(kept / "device", tmp_path / "state"), certificate("server")
    (state / "pki/own").mkdir()
    (state / "pki/own/certificate.der").write_bytes(own.public_bytes(Encoding.DER))
    key = KEY.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (state / "pki/own/key.pem").write_bytes(key)
    device = start((kept / "device.toml").read_text())
    device.name, secured, plc = NAME, SecuredDevice(device), plc_for(device)

    standings = [line.split()[0] for line in secured.admin("cert", "list").splitlines()]
    assert {"own", "trusted", "rejected"} <= set(standings)
    assert secured.server_certificate() == own
    users = secured.admin("user", "list").replace(",", " ").split()
    assert {"anna", "operator", "security-admin", "ben", "observer"} <= set(users)

    assert plc.identify().ip == DEVICE_IP
    plc.find()
    assert plc.read((0, 1), 0xAFF1, implicit=True) == IM1
    assert port_faults(plc) == {"80008001"}, "a veth is not the engineered 100 Mbit/s"
    assert "hall 3" in snmp(link, "get", LOCATION)

    plc.start()
    wired = Wired(plc)
    plc.write((API, 1, 1), 0x1001, struct.pack("<H", 1))  # start from what is saved
    plc.write((API, 1, 1), RECORD, wired.record())
    plc.finish()
    assert wired.control(0x2000, 0x2000)["G1_XIST2"] == 77 and wired.get(925) == 4
    with secured.admit().session(ANNA) as anna:
        anna.load_data_type_definitions()
        tag, entries = Served(anna).values("ApplicationTag", "Logbook/LogEntries")
        assert (tag, {it.EventText.Text for it in entries}) == ("B40", {"Command not supported"})
        rows = history(anna, event_filter(["EventType", "ClientUserId", "InputArguments"]))
        calls = [(user, given[0].Value) for kind, user, given in rows if kind.Identifier == AUDIT]
        assert ("anna", "B40") in calls


def test_a_tap_knows_its_stored_layout(kept, start_tap):  # noqa: F811
    config = kept / "tap.toml"
    assert "gsdml: cannot read it" in pnrt("check", config).stderr
    pnrt("gsdml", kept / "device.toml", "--out", kept / "gsdml").check_returncode()
    assert pnrt("check", config).stderr == ""
    tap = start_tap(config, "--capture", kept / "cyclic.pcap", "--state-dir", kept / "tap")
    tap.shows(f"{NAME}/1/2/Telegram/Input/Length", 12)


def test_the_newest_folder_has_all_that_is_stored_today(start):
    """Otherwise add a folder, as docs/compatibility.md says."""
    device = start()
    device.stop()

    def schema(path):
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
            tables = database.execute(
                "SELECT name, sql FROM sqlite_master ORDER BY name"
            ).fetchall()
            return tables, database.execute("PRAGMA user_version").fetchall()

    assert schema(device.state / "pnrt.db") == schema(FOLDERS[-1] / "device/pnrt.db")


def test_an_old_client_works_with_todays_segment(kept, start, tmp_path):
    start((kept / "device.toml").read_text())
    old = segment.Segment((kept / "segment").read_bytes())
    with closing(segment.Client(tmp_path / "kept.sock")) as client:
        for name, signal in old.signals.items():
            # Numbers and places are looked up by name, and later flags are of no concern.
            new = client.signals[name]
            assert (
                new._replace(flags=new.flags & 3)[:-2]
                == signal._replace(flags=signal.flags & 3)[:-2]
            )
        client.write(VALUES)
        until(lambda: VALUES.items() <= client.values().items(), "the values")


def test_todays_clients_work_with_an_old_segment(kept):
    program = compile_c("integration/support/c/get.c", kept / "get")
    with segment.served((kept / "segment").read_bytes(), kept / "old.sock"):
        found = json.loads(pnrt("get", kept / "old.sock", "--json").stdout)["signals"]
        numbers = {name: value for name, value in VALUES.items() if name != "Types.bytes"}
        in_c = run(program, kept / "old.sock", *numbers).split()
    expected = VALUES | {"Types.bytes": VALUES["Types.bytes"].hex()}
    assert {it["name"]: it["value"] for it in found if it["name"] in VALUES} == expected
    assert list(map(float, in_c)) == list(map(float, numbers.values()))
