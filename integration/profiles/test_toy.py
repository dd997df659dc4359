"""A profile that pnrt has never heard of: support/rig/toy/, which one line of the rig registers."""

import json
import struct

from monitor.test_mqtt import MQTT, mosquitto, payload  # noqa: F401
from support.applications import Served
from support.monitoring import get
from support.network import until
from support.product import pnrt

CONFIG = """
[device]
name = "pnrt-demo"

[[module]]
slot = 1
type = "scale"
name = "Hopper"
capacity_kg = 30

[shared_memory]
socket = "signals.sock"
"""


def test_it_reaches_plc_shell_page_mqtt_and_opc_ua(start, plc_for, mosquitto, tmp_path):  # noqa: F811
    broker = mosquitto()
    device = start(CONFIG + MQTT, tmp_path / "state", rig=True)
    device.logged("OPC UA on")
    plc, socket = plc_for(device), tmp_path / "signals.sock"

    def weigh(gross):
        assert pnrt("set", socket, f"gross={gross}").returncode == 0

    def shell():
        return pnrt("get", socket, "Hopper.net")

    def page():
        rows = json.loads(get("/page/live?slot=1").text)["chosen"]["values"]["rows"]
        return next(row for row in rows if row["name"] == "net")

    def published(wanted):
        broker.wait("/data/pnrt-demo/pnrt-demo/Values", lambda it: wanted(payload(it)["1/1/net"]))

    with Served(device) as client:
        unit = client.node("1/1/Signals/net/EngineeringUnits")

        weigh(12.75)
        plc.connect()
        plc.set_output(1, 1, struct.pack(">i", 2500))
        until(lambda: plc.inputs(1, 1) == struct.pack(">i", 10250), "the net weight at the PLC")
        assert shell().stdout.split() == ["10.25"]
        assert (page()["value"], page()["unit"], page()["quality"]) == (10.25, "kg", "good")
        published(lambda field: field == {"Value": 10.25})
        client.shows("1/1/Signals/net", 10.25)
        assert unit.read_value().DisplayName.Text == "kg"

        weigh(31)
        until(lambda: not plc.is_good(1, 1), "a bad IOPS")
        assert shell().returncode != 0
        assert (page()["quality"], page()["remark"]) == ("bad", "Overload, or no load cell")
        published(lambda field: field.get("Status", {}).get("Symbol") == "BadSensorFailure")
        client.shows("1/1/Signals/net", "BadSensorFailure")
