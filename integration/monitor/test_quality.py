"""OPC UA, MQTT and the status page give a value the same quality."""

import json
import struct

from asyncua import ua
from asyncua.sync import Client

from monitor.test_mqtt import MQTT, mosquitto, payload  # noqa: F401
from opcua.test_opcua import code, read
from profiles.encoders import Wired, station
from support.monitoring import get
from support.network import TIMEOUT, until

MODULES = """
[[module]]
slot = 3
type = "analog-io"
profile = "pa"
inputs = 2
outputs = 1
signal = "4-20mA"
input = [{ number = 1, simulate = { value = 12 } }]
[[module]]
slot = 4
type = "custom"
ident = 4
output = [{ name = "level", type = "float32" }]
"""
# The NodeId of each field. The encoder in slot 2 and the second input have no source.
NODES = {
    "1/2/Position": "1/2/Encoder/Position",
    "1/2/G1_STW": "1/2/Encoder/G1_STW",
    "2/2/Position": "2/2/Encoder/Position",
    "3/1/AI_1": "3/1/Channels/AI_1/ProcessValue/DataValue",
    "3/1/AI_2": "3/1/Channels/AI_2/ProcessValue/DataValue",
    "3/1/AO_1": "3/1/Channels/AO_1/ProcessValue/DataValue",
    "4/1/Output_1": "4/1/Signals/Output_1",
}


def test_all_three_agree_in_each_situation(mosquitto, start, plc_for):  # noqa: F811
    def published():
        fields = payload(broker.wait("/Values", lambda it: "Messages" in it))
        return {name: fields[name].get("Status", {}).get("Code", 0) for name in NODES}

    def shown(name):
        slot, _, point = name.split("/")
        rows = json.loads(get(f"/page/live?slot={slot}").text)["chosen"]["values"]["rows"]
        return next(row["quality"] for row in rows if row["name"] == point)

    def agree(name, status):
        def do():
            served = dict(zip(NODES, map(code, read(client, *NODES.values())), strict=True))
            words = {name: ["good", "uncertain", "bad"][it >> 30] for name, it in served.items()}
            is_there = served[name] == getattr(ua.StatusCodes, status)
            return is_there and published() == served and words == {it: shown(it) for it in NODES}

        until(do, f"all to agree while {name} is {status}")

    broker = mosquitto()
    device = start(station("simulate = { rpm = 60 }", "") + MODULES + MQTT)
    with Client(device.url, timeout=TIMEOUT) as client:
        agree("3/1/AI_1", "BadNoCommunication")
        plc = plc_for(device)
        plc.connect()
        agree("1/2/Position", "Good")
        agree("2/2/Position", "BadSensorFailure")

        # Parked, and then parked with a request that is refused.
        for control, state in [(0x4000, 0x4000), (0x4070, 0xC000)]:
            Wired(plc).control(control, state)
            agree("1/2/Position", "BadOutOfService")
        plc.set_output(3, 1, struct.pack(">fB", 5, 0x4C))
        plc.set_output(4, 1, struct.pack(">f", float("nan")))
        agree("4/1/Output_1", "BadOutOfRange")
        assert shown("3/1/AO_1") == "uncertain"

        send = plc.cyclic._send_output_frame
        plc.cyclic._send_output_frame = lambda *_, **__: send(0x25)
        agree("1/2/G1_STW", "BadOutOfService")
