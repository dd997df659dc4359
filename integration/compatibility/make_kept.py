"""Has today's pnrt make what test_kept.py opens. scripts/snapshot runs this."""

import shutil
import signal
from contextlib import closing

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from profinet import dcp

from compatibility import segment
from compatibility.test_kept import FOLDERS, IM1, LOCATION, NAME, PORT_CHECK, VALUES
from device.test_topology import PORT, snmp
from opcua.test_security import ANNA, SecuredDevice, certificate, thumbprint
from profiles.encoders import Served, Wired
from support.network import DEVICE_IP, DEVICE_MAC, run, until
from support.tap import start_tap  # noqa: F401


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda it: it.name)
def test_make(folder, link, wire, start, plc_for, start_tap, tmp_path):  # noqa: F811
    if (folder / "device").exists():
        return
    device = start((folder / "device.toml").read_text())
    config = shutil.copy(folder / "tap.toml", tmp_path)
    options = "--interface", "plc0", "--state-dir", tmp_path / "tap"
    tap = start_tap(config, *options, namespace=link.far)

    secured = SecuredDevice(device).admit()
    secured.admin("user", "add", "anna", "--role", "operator,security-admin")
    secured.admin("user", "add", "ben")
    stranger = certificate("stranger")
    (tmp_path / "stranger.der").write_bytes(stranger.public_bytes(Encoding.DER))
    secured.admin("cert", "trust", tmp_path / "stranger.der")
    secured.admin("cert", "reject", thumbprint(stranger))

    plc = plc_for(device)
    assert plc.dcp(dcp.set_param, DEVICE_MAC, "name", NAME, permanent=True)
    assert plc.dcp(dcp.set_ip, DEVICE_MAC, DEVICE_IP, "255.255.255.0", "0.0.0.0", permanent=True)
    device.name = NAME
    plc.start()
    plc.write(PORT, 0x802B, PORT_CHECK)
    plc.finish()
    plc.write((0, 1), 0xAFF1, IM1)
    assert "hall 3" in snmp(link, "set", LOCATION, "s", "hall 3", community="private")

    wired = Wired(plc)
    assert wired.change((925, "H", 4), (65000, "i", 77), (971, "H", 1)) == []
    assert wired.control(0x3000, 0x3000)["G1_XIST2"] == 77
    wired.control(0x0040, 0x8000)  # no such command, which goes into the logbook

    with secured.session(ANNA) as anna:
        served = Served(anna).lock()
        assert served.call("SetApplicationTag", "B40") == "Good"

    with closing(segment.Client(tmp_path / "kept.sock")) as client:
        client.write(VALUES)
        until(lambda: VALUES.items() <= client.values().items(), "the values")
        device.process.send_signal(signal.SIGSTOP)
        (folder / "segment").write_bytes(client.memory[:])
        device.process.send_signal(signal.SIGCONT)
    assert device.stop() == tap.stop() == 0

    frames = wire.tshark("pn_rt.cycle_counter", "frame.number")[-40:-20]
    chosen = " || ".join(f"frame.number == {number}" for (number,) in frames)
    run("tshark", "-r", wire.path, "-Y", chosen, "-F", "pcap", "-w", folder / "cyclic.pcap")
    # The server's key is in `own`.
    for source, name in (device.state, "device"), (tmp_path / "tap", "tap"):
        shutil.copytree(source, folder / name, ignore=shutil.ignore_patterns("own"))
