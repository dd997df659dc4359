"""OPC UA PubSub, through Mosquitto and to its own subscriber."""

import json
import re
import signal
import socket
import subprocess
import threading
from contextlib import suppress
from datetime import datetime

import pytest
from asyncua import ua

from support.monitoring import WIRED, certify, metrics, set_wire, station, status, tool
from support.network import TIMEOUT, run, until
from support.product import DEMO
from support.tap import start_tap  # noqa: F401

MQTT = '[mqtt]\nbroker = "mqtt://127.0.0.1"\ninterval_ms = 20\n'
OPERATIONAL, DISABLED, ERROR = (ua.PubSubState[it] for it in ("Operational", "Disabled", "Error"))


class Mosquitto:
    """A broker on port 1883, with a subscriber to all topics whose session it stores."""

    def __init__(self, folder, more=""):
        self.folder, self.messages = folder, []
        (folder / "mosquitto.conf").write_text(
            f"user root\nper_listener_settings true\nlog_dest none\nmax_queued_messages 0\n"
            f"persistence true\npersistence_location {folder}/\n"
            f"listener 1883 127.0.0.1\nallow_anonymous true\n{more}"
        )
        self.start()
        command = self.subscribe("#", "-c", "-i", "test", "-q", "1")
        self.subscriber = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        threading.Thread(target=self._collect, daemon=True).start()
        run(tool("mosquitto_pub"), "-h", "127.0.0.1", "-t", "ready", "-r", "-m", "{}")
        self.wait("ready")

    @staticmethod
    def subscribe(topic, *options):
        return [tool("mosquitto_sub"), "-h", "127.0.0.1", "-v", "-t", topic, *options]

    def _collect(self):
        for line in self.subscriber.stdout:
            topic, payload = line.split(" ", 1)
            self.messages.append((topic, json.loads(payload)))

    def start(self):
        def answers():
            with socket.socket() as sock:
                return sock.connect_ex(("127.0.0.1", 1883)) == 0

        self.process = subprocess.Popen([tool("mosquitto"), "-c", self.folder / "mosquitto.conf"])
        until(answers, "the broker")

    def save(self):
        self.process.send_signal(signal.SIGUSR1)
        until((self.folder / "mosquitto.db").exists, "the broker's database")

    def kill(self):
        self.process.kill()
        self.process.wait(TIMEOUT)

    def on(self, end):
        # By whole levels, or `data/` would match `metadata/` too.
        end = "/" + end.removeprefix("/")
        return [message for topic, message in list(self.messages) if f"/{topic}".endswith(end)]

    def wait(self, end, condition=lambda message: True):
        """The latest message on a topic with that end which meets the condition."""
        return until(lambda: [it for it in self.on(end) if condition(it)], f"a message on {end}")[
            -1
        ]

    def retained(self, topic):
        """What a subscriber gets that comes late."""
        line = run(*self.subscribe(topic, "--retained-only", "-C", "1", "-W", str(TIMEOUT)))
        return json.loads(line.split(" ", 1)[1])


@pytest.fixture
def mosquitto(tmp_path):
    brokers = []
    yield lambda *more: brokers.append(Mosquitto(tmp_path, *more)) or brokers[-1]
    for broker in brokers:
        broker.subscriber.kill()
        broker.subscriber.wait(TIMEOUT)
        broker.kill()


def data_set(message):
    (one,) = message["Messages"]
    return one


def payload(message):
    return data_set(message)["Payload"]


def values(message):
    return {name: field.get("Value") for name, field in payload(message).items()}


def check_names(found, structure, *others):
    """asyncua has the standard's structures from the OPC Foundation's schema."""
    assert set(found) - {"UaTypeId", *others} <= set(structure.__dataclass_fields__)


def test_messages_follow_the_json_mapping_and_each_holds_one_snapshot(mosquitto, start, plc_for):
    broker = mosquitto()
    config = DEMO.replace("[opcua]", "[opcua]\nenabled = false")
    device = start(config + MQTT + 'prefix = "plant/opcua"\npublisher_id = "line1"\n')
    topic = "plant/opcua/json/{}/line1".format
    first = broker.wait(topic("data") + "/pnrt-demo/Values")
    no_plc = {"Code": ua.StatusCodes.BadNoCommunication, "Symbol": "BadNoCommunication"}
    assert payload(first)["1/2/Position"] == {"Status": no_plc}

    # The PLC chooses another telegram, and so other fields.
    plc = plc_for(device)
    plc.connect(submodules={(1, 2): 82})
    plc.set_output(3, 1, b"\x05")
    last = broker.wait("/Values", lambda it: "Messages" in it and values(it)["3/1/DO_3"])
    assert [values(last)[f"3/1/DO_{number}"] for number in (1, 2, 3)] == [True, False, True]
    data = topic("data") + "/pnrt-demo/Values"
    until(lambda: len({values(it)["1/2/Position"] for it in broker.on(data)}) > 20, "motion")
    for message in broker.on(data):
        if (seen := values(message))["1/2/Position"] is not None:
            assert seen["1/2/Position"] == seen["1/2/G1_XIST1"] * 360 / 8192
    numbers = [data_set(it)["SequenceNumber"] for it in broker.on(data)]
    assert numbers == list(range(1, len(numbers) + 1))
    assert len({it["MessageId"] for it in broker.on(data)[: len(numbers)]}) == len(numbers)
    assert (last["MessageType"], last["PublisherId"]) == ("ua-data", "line1")
    assert data_set(last)["MessageType"] == "ua-keyframe"
    assert datetime.fromisoformat(data_set(last)["Timestamp"]).tzinfo

    metadata = broker.retained(topic("metadata") + "/pnrt-demo/Values")
    fields = {field["Name"]: field for field in metadata["MetaData"]["Fields"]}
    assert list(fields) == list(payload(last)) and "1/2/NIST_A" not in payload(first)
    assert metadata["DataSetWriterId"] == data_set(last)["DataSetWriterId"]
    version = metadata["MetaData"]["ConfigurationVersion"]
    assert version == data_set(last)["MetaDataVersion"] != data_set(first)["MetaDataVersion"]
    types = {name: ua.VariantType(field["BuiltInType"]).name for name, field in fields.items()}
    names = "1/2/Position", "1/2/State", "1/2/G1_XIST1", "1/2/NIST_A", "2/1/DI_1", "4/1/AI_1"
    assert [types[it] for it in names] == [
        "Double",
        "String",
        "UInt32",
        "Int16",
        "Boolean",
        "Int16",
    ]
    check_names(metadata["MetaData"], ua.DataSetMetaDataType)
    check_names(fields["1/2/Position"], ua.FieldMetaData)

    (group,) = broker.retained(topic("connection"))["Connection"]["WriterGroups"]
    writer = group["DataSetWriters"][0]
    check_names(group, ua.WriterGroupDataType)
    check_names(writer, ua.DataSetWriterDataType)
    check_names(writer["TransportSettings"], ua.BrokerDataSetWriterTransportDataType)
    assert writer["TransportSettings"]["QueueName"] == data
    mask = ua.JsonDataSetMessageContentMask(writer["MessageSettings"]["DataSetMessageContentMask"])
    assert {it.name for it in mask} == {*data_set(last), "FieldEncoding2"} - {"Payload"}

    state = broker.retained(topic("status"))
    assert (state["MessageType"], state["IsCyclic"], state["Status"]) == (
        "ua-status",
        False,
        OPERATIONAL,
    )
    assert device.stop() == 0
    assert broker.retained(topic("status"))["Status"] == DISABLED
    device.start()
    until(lambda: broker.retained(topic("status"))["Status"] == OPERATIONAL)
    device.stop(signal.SIGKILL)
    broker.wait(topic("status"), lambda it: it["Status"] == ERROR)


def test_a_slow_or_killed_broker_costs_data_but_no_event_and_no_connection(
    mosquitto, start, plc_for
):
    broker = mosquitto()
    broker.save()
    device = start(WIRED + MQTT.replace("= 20", "= 10") + "queue_kb = 16\n")
    plc = plc_for(device)
    plc.connect()

    def events():
        sets = [data_set(it) for it in broker.on("opcua/json/data/wired/wired/Diagnosis")]
        return {it["SequenceNumber"]: it["Payload"]["Active"] for it in sets}

    def change_wire(is_whole):
        set_wire(plc, is_whole)
        station(lambda it: bool(it["diagnosis"]) != is_whole)

    def mqtt(condition):
        return until(lambda: condition(now := status()["mqtt"]) and now, "the publisher")

    event = data_set(broker.wait("data/wired/wired/Diagnosis"))
    assert event["MessageType"] == "ua-event"
    wanted = {
        "Active": True,
        "SourceName": "Tank AI_1",
        "Severity": "fault",
        "Slot": 1,
        "ErrorType": 6,
    }
    assert wanted.items() <= event["Payload"].items()

    broker.process.send_signal(signal.SIGSTOP)
    change_wire(True)
    assert mqtt(lambda it: it["dropped_data"] > 20)["queued_bytes"] <= 16 * 1024
    broker.kill()
    assert mqtt(lambda it: not it["connected"])["error"]
    change_wire(False)
    change_wire(True)
    dropped = status()["mqtt"]["dropped_data"]
    assert mqtt(lambda it: it["dropped_data"] > dropped + 50)["queued_bytes"] <= 16 * 1024
    assert events() == {1: True}

    # It has stored the subscriber's session, and none of the publisher's retained messages.
    broker.start()
    until(lambda: len(events()) == 4, "all events")
    assert events() == {1: True, 2: False, 3: True, 4: False}
    assert broker.retained("opcua/json/status/wired")["Status"] == OPERATIONAL
    assert broker.retained("opcua/json/metadata/wired/wired/Values")["MessageType"] == "ua-metadata"
    samples = metrics()
    assert samples['pnrt_mqtt_messages_dropped_total{kind="data"}'] > dropped + 50
    assert samples['pnrt_mqtt_messages_dropped_total{kind="event"}'] == 0
    assert samples["pnrt_mqtt_connected"] == samples['pnrt_running{station="wired"}'] == 1
    assert samples['pnrt_aborts_total{station="wired"}'] == 0
    assert device.log.count("Connection refused") <= 1


def test_a_broker_with_a_size_limit_gets_all_that_fits_and_is_told_the_rest(mosquitto, start):
    broker = mosquitto("max_packet_size 4096\n")
    fields = '[[module]]\nslot = 3\ntype = "digital-input"\nchannels = 32\n'
    device = start(WIRED + fields + MQTT)
    (size,) = device.logged(r"are left out; have it take messages of (\d+) KiB")
    assert "3/1/DI_32" in payload(broker.wait("data/wired/wired/Values"))
    assert broker.retained("opcua/json/status/wired")["Status"] == OPERATIONAL
    assert broker.on("metadata/wired/wired/Values") == []
    now = status()["mqtt"]
    assert now["connected"] and "left out" in now["error"]
    broker.kill()
    settings = broker.folder / "mosquitto.conf"
    settings.write_text(settings.read_text().replace("4096", str(int(size) * 1024)))
    broker.start()
    assert broker.wait("metadata/wired/wired/Values")["MetaData"]["Fields"]
    until(lambda: status()["mqtt"]["error"] is None, "the error to go")


def test_a_connection_that_keeps_breaking_does_not_flood_the_log(start):
    with socket.create_server(("127.0.0.1", 1883)) as server:
        server.settimeout(TIMEOUT)
        device = start(WIRED + MQTT)
        for _ in range(5):
            with server.accept()[0] as link:
                link.recv(4096)
                link.sendall(bytes([0x20, 2, 0, 0]))
                link.recv(4096)
        lines = re.findall("MQTT: (.*?) to", device.log)
    assert (lines.count("connected"), lines[-1]) == (3, "no connection")


def test_a_broker_that_refuses_the_id_or_only_answers_pings_is_named(start):
    with socket.create_server(("127.0.0.1", 1883)) as server:
        server.settimeout(TIMEOUT)
        device = start(WIRED + MQTT)
        for code in 2, 0:
            with server.accept()[0] as link, suppress(ConnectionError):
                link.settimeout(2 * TIMEOUT)
                link.recv(4096)
                link.sendall(bytes([0x20, 2, 0, code]))
                while packets := link.recv(1 << 20):
                    if packets.endswith(b"\xc0\x00"):
                        link.sendall(b"\xd0\x00")
        server.accept()[0].close()
    device.logged("refuses the client id; choose another `publisher_id`")
    device.logged("the broker has acknowledged nothing for 20s")


def test_a_broker_is_verified_and_verifies(mosquitto, start, tmp_path):
    authority = certify(tmp_path, "ca")
    for name, issuer in ("broker", authority), ("client", authority), ("stranger", None):
        certify(tmp_path, name, issuer)
    run(tool("mosquitto_passwd"), "-c", "-b", tmp_path / "passwords", "line1", "pässword 1")
    broker = mosquitto(
        f"listener 8883 127.0.0.1\nrequire_certificate true\npassword_file {tmp_path}/passwords\n"
        f"cafile {tmp_path}/ca.pem\ncertfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\n"
    )
    config = WIRED + MQTT.replace("mqtt:", "mqtts:") + 'user = "line1"\npassword_file = "secret"\n'
    config += 'certificate = "client.pem"\nkey = "client.key"\n'
    for trusted, password, words in [
        ("stranger", "pässword 1", "invalid peer certificate.*`ca_file`"),
        ("ca", "another", "the broker refuses the login"),
        ("ca", "pässword 1", "connected to mqtts://127.0.0.1:8883"),
    ]:
        assert broker.on("/Values") == []
        (tmp_path / "secret").write_bytes(f"{password}\r\n".encode("utf-8-sig"))
        device = start(config + f'ca_file = "{trusted}.pem"\n')
        device.logged(words)
        if "connected" in words:
            broker.wait("data/wired/wired/Values")
        assert password not in device.log + json.dumps(status())
        device.stop()
