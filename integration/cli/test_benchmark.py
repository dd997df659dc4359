"""The benchmark does what it says. What it measures is not judged here."""

import json
import subprocess
import xml.etree.ElementTree as ET

from support.network import TIMEOUT, run
from support.product import BINARIES, PNRT

RIVAL = """
[device]
name = "rival"
[opcua]
enabled = false
[[module]]
slot = 1
type = "analog-input"
channels = 30
signal = "0-10V"
"""


def benchmark(folder, *arguments, prefix=()):
    once = "timing --rounds 1 --seconds 0.4 --cycle-us 4000 --frames small --load idle".split()
    command = [*prefix, BINARIES / "pnrt-bench", *once, "--out", folder, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=4 * TIMEOUT)


def test_contestants_are_timed_between_two_ports_which_then_come_back(root, tmp_path):
    config = tmp_path / "rival.toml"
    config.write_text(RIVAL)
    gsdml = run(PNRT, "gsdml", config, "--out", tmp_path).strip()
    rival = ["--rival", "a<b", gsdml, f'{PNRT} run {config} --interface "$INTERFACE" --state-dir r']
    run("ip", "link", "add", "port1", "type", "veth", "peer", "name", "port2")
    try:
        ports = ["--ports", "port1", "port2"]
        result = benchmark(tmp_path, *ports, *rival, "--only", "pnrt,floor,a<b")
        assert result.returncode == 0, result.stderr
        run("ip", "link", "set", "port2", "up")
        assert "port2 may be in use" in benchmark(tmp_path / "again", *ports).stderr
    finally:
        run("ip", "link", "delete", "port1")

    rows = json.loads((tmp_path / "results.json").read_text())["timing"]
    assert [(row["contestant"], row["frame_bytes"]) for row in rows] == [
        ("pnrt", 60),
        ("floor", 60),
        ("a<b", 88),
    ]
    for row in rows:
        counted = sum(bin["intervals"] for bin in row["histogram"])
        assert counted + row["missed"] == row["cycles"] > 50
        assert row["median_us"] <= row["p99_us"] <= row["max_us"] and row["peak_mb"] > 1
    assert "a<b" in ET.parse(tmp_path / "intervals.svg").getroot().itertext()


def test_it_runs_without_privileges(root, tmp_path):
    # The same user without capabilities, since no other may be able to reach the checkout.
    powerless = "unshare --user --map-user 1000 --map-group 1000".split()
    result = benchmark(tmp_path, "--only", "pnrt", prefix=powerless)
    assert result.returncode == 0, result.stderr
    [row] = json.loads((tmp_path / "results.json").read_text())["timing"]
    assert row["path"] == "AF_PACKET" and row["cycles"] > 50
