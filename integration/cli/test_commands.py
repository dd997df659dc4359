"""The command line, as a user meets it."""

import json
import signal
import socket
import subprocess
import xml.etree.ElementTree as ET

import pytest
from asyncua.sync import Client

from support.configurations import BENCH
from support.network import TIMEOUT, run, until
from support.product import DEMO, PNRT, ROOT, pnrt

NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]


def network():
    return run("ip", "address") + run("ip", "netns")


def test_the_demo_runs_on_xdp_and_leaves_nothing_behind(root):
    before = network()
    result = pnrt("demo", "--seconds", "2", "--cycle-us", "2000")
    assert result.returncode == 0, result.stderr
    assert "AF_XDP native" in result.stderr and "with a cycle of 2ms" in result.stderr
    assert "60 rpm" in result.stdout and "frames/s" in result.stdout
    assert network() == before


def test_the_demo_runs_without_privileges_and_says_so(root):
    # Through a descriptor, since the checkout may be closed to that user.
    with PNRT.open() as binary:
        command = [*NOBODY, f"/proc/self/fd/{binary.fileno()}", "demo", "--seconds", "2"]
        options = {"capture_output": True, "text": True, "pass_fds": [binary.fileno()]}
        result = subprocess.run(command, timeout=TIMEOUT, **options)
    assert result.returncode == 0, result.stderr
    assert "user namespace on AF_PACKET" in result.stdout and "60 rpm" in result.stdout
    assert "cyclic frames: AF_PACKET" in result.stderr


def test_the_demo_serves_opc_ua_until_ctrl_c():
    before = network()
    with subprocess.Popen([PNRT, "demo"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            until(lambda: "rpm" in demo.stdout.readline(), "live values")
            with Client("opc.tcp://127.0.0.1:4840", timeout=TIMEOUT) as client:
                velocity = client.get_node("ns=6;s=pnrt-demo/1/2/Encoder/Velocity")
                assert velocity.read_value() == 60
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(TIMEOUT) == 0
    assert network() == before


def test_the_demo_ends_when_its_reader_does():
    with subprocess.Popen([PNRT, "demo", "--seconds", "99"], stdout=subprocess.PIPE) as demo:
        demo.stdout.close()
        assert demo.wait(TIMEOUT) == 0


def test_check_describes_the_configuration():
    result = pnrt("check", ROOT / "examples/demo.toml", "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["ok"], report["station"]) == (0, True, "pnrt-demo")
    assert [s["submodule_ident"] for s in report["submodules"] if s["subslot"] == 2] == [
        *range(81, 85),
        *range(86, 90),
        860,
    ]
    assert "assigns real ones" in report["warnings"][0]["remedy"]


def test_a_wrong_configuration_is_one_message_from_each_command(tmp_path):
    path = tmp_path / "wrong.toml"
    path.write_text('[device]\nname = "a"\n\nvendr_id = 1\n')
    message = f"error: {path}:4: unknown key `vendr_id` in [device]; did you mean `vendor_id`?\n"
    for command in (["check"], ["run", "--interface", "lo"], ["gsdml", "--out", tmp_path / "out"]):
        result = pnrt(*command, path)
        assert (result.returncode, result.stdout, result.stderr) == (1, "", message)
    error = json.loads(pnrt("check", "--json", path).stdout)["error"]
    assert (error["file"], error["line"]) == (str(path), 4)


def test_run_names_what_stands_in_its_way(link, tmp_path):
    def refusal(*options, prefix=()):
        config = ROOT / "examples/demo.toml"
        result = pnrt("run", config, "--state-dir", tmp_path, *options, prefix=prefix)
        assert result.returncode == 1 and result.stderr.count("\n") == 1, result.stderr
        return result.stderr

    assert "add --interface" in refusal()
    assert 'no Ethernet interface "eth9"; this machine has: device0' in refusal("--interface=eth9")
    powerless = ["setpriv", "--bounding-set=-net_raw"]
    assert "without CAP_NET_RAW; run pnrt as" in refusal("--interface=device0", prefix=powerless)
    with socket.create_server(("127.0.0.1", 4840)):
        assert "cannot serve OPC UA on 127.0.0.1:4840" in refusal("--interface=device0")


HOSTILE = """
[device]
name = "a"
vendor = "Müller & <Söhne>"
product = "../a \\"b\\""
[[module]]
slot = 0
type = "custom"
ident = 7
submodule = [{ subslot = 1, input_bytes = 4 }, { subslot = 0x8002, ident = 9 }]
[[module]]
slot = 9
type = "encoder"
[[module]]
slot = 10
type = "encoder"
telegram = [84, 81]
"""


@pytest.mark.parametrize("config", [DEMO, BENCH, HOSTILE, '[device]\nname = "bare"'])
def test_the_gsdml_is_valid_against_the_schema(reference, tmp_path, config):
    (tmp_path / "a.toml").write_text(config)
    gsdml = pnrt("gsdml", tmp_path / "a.toml", "--out", tmp_path / "out").stdout.strip()
    schema = reference / "gsdml-schema/GSDML-DeviceProfile-v2.35.xsd"
    run("xmllint", "--noout", "--nonet", "--schema", schema, gsdml)
    root = ET.parse(gsdml).getroot()
    icon = tmp_path / "out" / (root.find(".//{*}GraphicItem").get("GraphicFile") + ".bmp")
    assert icon.read_bytes()[:2] == b"BM"
    if config == HOSTILE:
        assert root.find(".//{*}VendorName").get("Value") == "Müller & <Söhne>"


def test_the_gsdml_carries_records_channels_and_diagnosis_texts(tmp_path):
    (tmp_path / "a.toml").write_text(BENCH)
    root = ET.parse(pnrt("gsdml", tmp_path / "a.toml", "--out", tmp_path).stdout.strip())
    texts = {text.get("TextId"): text.get("Value") for text in root.findall(".//{*}Text")}
    record = root.find(".//{*}ParameterRecordDataItem[@Index='100']")
    assert record.find("{*}Const").get("Data") == "0x01,0x02,0x00,0x00"
    diagnosis = root.find(".//{*}ChannelDiagItem[@ErrorType='256']")
    assert texts[diagnosis.find("{*}Name").get("TextId")] == "Filter clogged"
    data, quality = root.find(".//{*}Output/{*}Channel[@Number='3']")
    assert data.attrib == {"BitOffset": "3", "BitLength": "1"}
    assert quality.attrib == {"BitOffset": "3", "Format": "Qualifier", "OppositeDirection": "true"}
