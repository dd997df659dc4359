"""`pnrt status`, and the metrics that tell the same."""

import dataclasses
import http.client
import itertools
import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from asyncua.sync import Client

from device.test_connections import second_plc  # noqa: F401
from support.monitoring import WIRED, get, metrics, set_wire, station, status, tool
from support.network import DEVICE_IP, DEVICE_MAC, PLC_IP, PLC_MAC, TIMEOUT, run, until
from support.product import DEMO, PNRT, ROOT, pnrt
from support.tap import start_tap  # noqa: F401

RULES = ROOT / "examples/prometheus"
ABSENT_BROKER = '[mqtt]\nbroker = "mqtt://127.0.0.1:1883"\n'


def test_status_follows_a_connection_from_before_its_start_to_its_abort(link, start, plc_for):
    device = start(DEMO)
    waiting = station(lambda it: it["ports"] and it["ports"][0]["up"])
    assert (waiting["name"], waiting["state"]) == ("pnrt-demo", "disconnected")
    assert 'a device named "pnrt-demo"' in waiting["reason"]
    assert (waiting["identity"]["mac"], waiting["identity"]["address"]) == (DEVICE_MAC, None)
    assert {module["state"] for module in waiting["modules"]} == {"unused"}
    assert metrics()['pnrt_connected{station="pnrt-demo"}'] == 0

    # The PLC expects another module in slot 2, and one in the empty slot 9.
    plc = plc_for(device)
    slots = plc.engineer()
    other = next(slot for slot in slots if slot.slot == 2)
    real, other.module_ident = other.module_ident, 0x777
    next(slot for slot in slots if slot.slot == 4).slot = 9
    plc.connect(slots=slots)
    running = station(lambda it: it["state"] == "running")
    (connection,) = running["connections"]
    assert [connection[key] for key in ("address", "mac", "cycle_us", "watchdog_us")] == [
        *(PLC_IP, PLC_MAC, 8000, 240 * 8000)
    ]
    modules = {module["slot"]: module for module in running["modules"]}
    states = {slot: module["state"] for slot, module in modules.items()}
    assert states == {0: "ok", 1: "ok", 2: "wrong", 3: "ok", 4: "unused", 5: "ok", 9: "missing"}
    assert (modules[2]["ident"], modules[2]["expected_ident"]) == (real, 0x777)
    assert (running["differences"], running["identity"]["address"]) == (2, DEVICE_IP)

    with Client(device.url, timeout=TIMEOUT) as client:
        (seen,) = status()["opcua"]["clients"]
        assert (seen["application_uri"], seen["user"]) == (client.application_uri, None)
        text, samples = pnrt("status").stdout, metrics()
    until(lambda: status()["opcua"]["clients"] == [], "the session's end")
    assert re.search(rf"State +running: in data exchange with .*\({PLC_IP}\)", text)
    assert re.search(rf"2 +{real:#010x} +0x00000777 +wrong +Switches", text)
    assert re.search(r"Clients .* as anonymous", text) and re.search(r"lateness: median \d", text)
    own = {name.replace('{station="pnrt-demo"}', ""): value for name, value in samples.items()}
    names = "connected running submodule_differences cycle_seconds aborts_total opcua_sessions"
    assert [own[f"pnrt_{name}"] for name in names.split()] == [1, 1, 2, 0.008, 0, 1]
    assert 0 < own["pnrt_frames_sent_total"] <= station()["timing"]["frames_sent"]
    buckets = [value for name, value in own.items() if "lateness_seconds_bucket" in name]
    assert buckets == sorted(buckets) and buckets[-1] == own["pnrt_lateness_seconds_count"] > 0

    plc.fall_silent()
    lost = station(lambda it: it["state"] == "disconnected")
    assert lost["abort_count"] == 1 and lost["aborts"][0]["text"] == lost["reason"]
    assert "watchdog time" in lost["reason"]
    assert re.search(r"Aborts +1 since the start\n.*UTC .*watchdog time", pnrt("status").stdout)
    assert metrics()['pnrt_aborts_total{station="pnrt-demo"}'] == 1
    assert get("/healthz").text == "ok\n"

    link.far.run("ip", "link", "set", "plc0", "down")
    station(lambda it: it["reason"].startswith("the link is down"))
    assert json.loads(get("/status.json").text).keys() == status().keys()


def test_a_connection_is_starting_then_running_and_stopped_in_stop(bench):
    def is_in(state, reason, connected, running):
        seen = station(lambda it: it["state"] == state)
        assert [it["state"] for it in seen["connections"]] == [state] and reason in seen["reason"]
        assert re.search(rf"State +{state}: .*{reason}", pnrt("status").stdout)
        samples = [metrics()[f'pnrt_{it}{{station="bench"}}'] for it in ("connected", "running")]
        assert samples == [connected, running]

    bench.start()
    is_in("starting", "no valid data flow yet", 0, 0)
    bench.finish()
    is_in("running", "in data exchange", 1, 1)
    send = bench.cyclic._send_output_frame
    bench.cyclic._send_output_frame = lambda *_, **__: send(0x25)
    is_in("stopped", "is in STOP", 1, 0)
    bench.cyclic._send_output_frame = send
    is_in("running", "in data exchange", 1, 1)


def test_a_substitute_is_no_difference_and_a_locked_module_is_one(bench, second_plc):  # noqa: F811
    def states(seen):
        return [module["state"] for module in seen["modules"]], seen["differences"]

    slots = [it for it in bench.engineer() if it.slot >= 2]
    older = [dataclasses.replace(it, module_ident=0x2FF) for it in slots if it.slot == 3]
    bench.connect(slots=[slots[0], *older])
    assert states(station()) == (["unused", "unused", "ok", "substitute"], 0)
    assert re.search(r"3 +0x00000300 +0x000002ff +substitute", pnrt("status").stdout)

    second_plc.start(slots[:1])
    second_plc.finish()
    seen = station(lambda it: len(it["connections"]) == 2)
    assert states(seen) == (["unused", "unused", "locked", "substitute"], 1)
    assert re.search(r"\b2 .* locked", pnrt("status").stdout)
    second_plc.release()
    assert states(station(lambda it: not it["differences"]))[0][2] == "ok"


def test_a_diagnosis_is_named_and_a_release_is_no_abort(start, plc_for):
    plc = plc_for(start(WIRED))
    (finding,) = station(lambda it: it["diagnosis"])["diagnosis"]
    assert [finding[key] for key in ("source", "channel", "error_type", "severity")] == [
        *("Tank AI_1", 0, 6, "fault")
    ]
    assert metrics()['pnrt_diagnoses{station="wired",severity="fault"}'] == 1
    plc.connect()
    set_wire(plc, True)
    events = station(lambda it: it["severity"] is None)["events"]
    assert f"Tank AI_1: {finding['text']}, gone" in [event["text"] for event in events]
    plc.release()
    released = station(lambda it: it["state"] == "disconnected")
    assert released["abort_count"] == 0 and "released" in released["reason"]


def test_a_tap_has_the_same_status_and_one_of_several_is_chosen(start, plc_for, start_tap, wire):  # noqa: F811
    result = pnrt("status")
    assert result.returncode == 1 and "no pnrt is running" in result.stderr
    device = start(WIRED + '[web]\nlisten = "127.0.0.1:8893"\n' + ABSENT_BROKER)
    plc = plc_for(device)
    plc.connect()
    station(lambda it: it["timing"]["frames_sent"] > 20)
    plc.fall_silent()
    station(lambda it: it["abort_count"])
    abort = until(lambda: wire.tshark("pn_io.error_code1 == 253", "frame.number"), "the abort")
    capture = shutil.copy(wire.path, wire.path.with_stem("played"))
    start_tap("--capture", capture, "--speed", "max", anonymous=False)

    result = pnrt("status")
    assert result.returncode == 1 and "wired (process" in result.stderr and "tap (" in result.stderr
    assert "name one of" in pnrt("status", "other").stderr
    for which in "WIRED", device.config, str(device.process.pid):
        assert status(which)["mode"] == "device"
    (seen,) = until(lambda: [it for it in status("tap")["stations"] if it["abort_count"]])
    own = status("wired")["stations"][0]
    assert (seen["name"], seen["identity"]["mac"]) == ("wired", DEVICE_MAC)
    assert [it["ident"] for it in seen["modules"]] == [it["ident"] for it in own["modules"]]
    assert "watchdog time" in seen["aborts"][0]["text"]
    # The tap's histogram has what tshark finds between frames that follow each other.
    # It counts from the answer to Connect, which the first frame may overtake.
    answer = wire.ours("dcerpc.opnum == 0", "frame.number")
    cyclic = f"pn_rt.cycle_counter && frame.number > {answer[0][0]} && frame.number < {abort[0][0]}"
    inputs = wire.ours(cyclic, "frame.time_relative", "pn_rt.cycle_counter")
    pairs = itertools.pairwise((float(at) * 1e6, int(counter)) for at, counter in inputs)
    errors = [abs(b[0] - a[0] - 8000) for a, b in pairs if (b[1] - a[1]) % 0x10000 == 256]
    jitter = seen["timing"]["receive_jitter"]
    assert (jitter["count"], jitter["sum_us"]) == (len(errors), pytest.approx(sum(errors), abs=5))
    samples = metrics()
    assert samples['pnrt_observed_frames_total{station="wired",direction="input"}'] > 0
    assert samples["pnrt_tap_frames_received_total"] > 0 and get("/healthz").status == 200

    # No rule of the examples waits for a metric that neither has, and the manual has them all.
    connection = http.client.HTTPConnection("127.0.0.1", 8893)
    plc.connect()
    served = get("/metrics", connection).text + get("/metrics").text
    used = set(re.findall(r"pnrt_\w+", (RULES / "alerts.yml").read_text()))
    assert used <= set(re.findall(r"^pnrt_\w+", served, re.MULTILINE))
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert [it for it in re.findall(r"# TYPE pnrt_(\w+)", served) if f"`{it}`" not in manual] == []


def test_the_example_rules_pass_their_tests():
    run(tool("promtool"), "check", "rules", RULES / "alerts.yml")
    run(tool("promtool"), "test", "rules", RULES / "alerts.test.yml")
    names = [set(re.findall(r"Pnrt\w+", path.read_text())) for path in RULES.glob("alerts*.yml")]
    assert names[0] == names[1]


def test_another_user_is_told_to_use_sudo(root, start):
    start(WIRED)
    with tempfile.TemporaryDirectory() as folder:
        # That user may not be able to reach the checkout.
        os.chmod(folder, 0o755)
        copy = shutil.copy(PNRT, folder)
        result = subprocess.run([copy, "status"], user=65534, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "") and "sudo pnrt status" in result.stderr


def test_nothing_wakes_while_nobody_asks(start):
    tasks = Path(f"/proc/{start(WIRED).process.pid}/task")
    station()
    assert get("/metrics").status == 200

    def switches():
        ours = [
            it for it in tasks.iterdir() if re.match("pnrt-(web|status)", (it / "comm").read_text())
        ]
        assert len(ours) == 2
        return [re.findall(r"ctxt_switches:\s+(\d+)", (it / "status").read_text()) for it in ours]

    def is_quiet():
        before = switches()
        time.sleep(1.2)
        return switches() == before

    until(is_quiet, "a second without a wake-up")
