"""node-opcua over the link, encrypted and with a password."""

from opcua.test_security import ANNA, SecuredDevice
from support.configurations import beyond_loopback
from support.network import until
from support.second_client import SecondClient

STATION = "ns=6;s=pnrt-demo"
ENCODER = f"{STATION}/1/2/Encoder"


def test_it_browses_decodes_subscribes_and_calls(start, link, plc_for):
    secured = SecuredDevice(start(beyond_loopback()), link.far)
    secured.admin("user", "add", "anna", "--role", "operator")
    plc_for(secured.device).connect()
    with SecondClient(secured) as client:
        assert client.log_in(ANNA) == "SignAndEncrypt"

        nodes = client.browse(STATION)
        assert nodes[f"{ENCODER}/Lock/InitLock"] == "Method"
        variables = [node for node, kind in nodes.items() if kind == "Variable"]
        analog = f"{STATION}/4/1/Channels/AI_1/ProcessValue"
        until(lambda: client.read(analog)[0]["status"] == "Good")
        values = dict(zip(variables, client.read(*variables), strict=True))
        opaque = [node for node, it in values.items() if it["opaque"]]
        assert len(values) > 500 and opaque == []
        process_value = values[analog]["value"]
        assert process_value["qualifier"] is True
        assert 0 <= process_value["value"]["Int_16"] <= 27648
        assert values[f"{ENCODER}/Position/EngineeringUnits"]["value"]["displayName"]["text"] == "°"

        positions = client.watch(f"{ENCODER}/Position", 5)
        assert {it["status"] for it in positions} == {"Good"}
        assert len({it["value"] for it in positions}) == len(positions)

        set_tag = ENCODER, f"{ENCODER}/SetApplicationTag", "Förderband 3"
        assert client.call(*set_tag) == ["BadRequiresLock"]
        assert client.call(f"{ENCODER}/Lock", f"{ENCODER}/Lock/InitLock", "") == ["Good", 0]
        assert client.call(*set_tag) == ["Good"]
        assert client.read(f"{ENCODER}/ApplicationTag")[0]["value"] == "Förderband 3"
