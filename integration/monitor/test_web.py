"""Who gets an answer from the status page's server."""

import base64
import http.client
import socket
import ssl
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from support.monitoring import WIRED, certify, get, status
from support.network import DEVICE_IP, TIMEOUT, run
from support.product import pnrt

ADDRESSED = WIRED.replace("[device]", f'[device]\nip = "{DEVICE_IP}/24"')
BEYOND = '[web]\nlisten = "0.0.0.0:8892"\n'
TLS = 'certificate = "server.pem"\nkey = "server.key"\n'


def login(name, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


def test_it_is_read_only_on_loopback_and_answers_to_its_own_names(link, start):
    device = start(ADDRESSED + '[web]\nhost_names = ["Line1.example.com"]\n')
    assert status()["page"] == "http://127.0.0.1:8892"
    with link.far.entered(), pytest.raises(ConnectionRefusedError):
        socket.create_connection((DEVICE_IP, 8892), TIMEOUT)
    for host in "localhost:8892", "[::1]:9000", "line1.example.COM.", socket.gethostname():
        assert get("/", Host=host).status == 200
    for host in "other.example", "127.0.0.1.other.example:8892", "localhost.other.example", "":
        for path in "/", "/metrics", "/status.json", "/page/live", "/gsdml", "/healthz":
            response = get(path, Host=host)
            assert response.status == 421 and "`host_names`" in response.text
    assert [get("/", method=it).status for it in ("HEAD", "POST", "PUT")] == [200, 405, 405]
    assert get("/page/../device.toml").status == 404
    assert get("/page/live?station=%FF&slot=70000&from=99999999999").status == 200

    download, written = get("/gsdml"), Path(device.gsdml)
    assert download.text == written.read_bytes().decode()
    assert download.headers["Content-Disposition"].endswith(f"''{written.name}")


def test_beyond_loopback_it_needs_a_login_over_tls(link, start, tmp_path):
    certify(tmp_path, "server", certify(tmp_path, "ca"))
    # As Windows' tools save them.
    pem = tmp_path / "server.pem"
    pem.write_bytes(pem.read_text().replace("\n", "\r\n").encode("utf-16"))
    device = start(ADDRESSED + BEYOND + TLS)
    device.logged("nobody can log in to the status page")
    state = "--state-dir", device.state
    assert pnrt("user", "add", "jörg", *state, input="first: pässword\n").returncode == 0
    context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    context.verify_flags = 0
    with link.far.entered():
        with pytest.raises((http.client.HTTPException, OSError)):
            get("/", http.client.HTTPConnection(DEVICE_IP, 8892, timeout=TIMEOUT))
        secure = http.client.HTTPSConnection(DEVICE_IP, 8892, timeout=TIMEOUT, context=context)
        secure.connect()

    for path in "/", "/metrics", "/status.json", "/page/live", "/gsdml":
        response = get(path, secure)
        assert response.status == 401 and response.headers["WWW-Authenticate"].startswith("Basic")
    assert get("/healthz", secure).text == "ok\n"
    good = login("jörg", "first: pässword")
    assert "pnrt_connected" in get("/metrics", secure, **good).text
    assert get("/metrics", secure, **login("jörg", "another")).status == 401
    device.logged('web login of "jörg" from 192.0.2.1 refused: wrong password')
    assert get("/", secure, **good).status == 200
    # It counts on the connection that is open, too.
    assert pnrt("user", "remove", "jörg", *state).returncode == 0
    assert get("/", secure, **good).status == 401


def test_the_configuration_can_do_without_both_in_so_many_words(link, start):
    device = start(ADDRESSED + BEYOND + "allow_unencrypted = true\n")
    assert get("/").status == 401
    device.stop()
    start(ADDRESSED + BEYOND + "allow_unencrypted = true\nallow_anonymous = true\n")
    with link.far.entered():
        assert get("/", http.client.HTTPConnection(DEVICE_IP, 8892, timeout=TIMEOUT)).status == 200


@pytest.mark.parametrize(
    "lines, words",
    [
        (BEYOND, "needs TLS; add `certificate` and `key`"),
        ('[web]\nlisten = "127.0.0.1:8892"\n', "status page on 127.0.0.1:8892: Address already in"),
        (BEYOND + TLS.replace("server.key", "ca.key"), "certificate for the key"),
        (BEYOND + TLS.replace("server.key", "server.pem"), "it has no private key"),
        (BEYOND + TLS.replace("server.key", "server.pfx"), "`openssl pkcs12` turns a .pfx"),
        (BEYOND + TLS.replace("server.pem", "gone.pem"), "gone.pem: No such file"),
        ('[mqtt]\nbroker = "mqtts://localhost"\nca_file = "ca.key"\n', "it has no certificate"),
    ],
)
def test_a_mistake_is_one_message_and_leaves_nothing_behind(link, tmp_path, lines, words):
    certify(tmp_path, "server", certify(tmp_path, "ca"))
    key = serialization.load_pem_private_key((tmp_path / "server.key").read_bytes(), None)
    bundle = pkcs12.serialize_key_and_certificates(
        b"a", key, None, None, serialization.NoEncryption()
    )
    (tmp_path / "server.pfx").write_bytes(bundle)
    config, state, before = tmp_path / "device.toml", tmp_path / "state", run("ip", "address")
    config.write_text(ADDRESSED + lines)
    with socket.create_server(("127.0.0.1", 8892)):
        result = pnrt("run", config, "--interface", "device0", "--state-dir", state)
    assert result.returncode == 1 and words in result.stderr and result.stderr.count("\n") == 1
    assert run("ip", "address") == before and not state.exists()
    assert words in pnrt("check", config).stderr or "already in" in words


def test_a_port_that_the_file_does_not_name_only_costs_the_page(start):
    with socket.create_server(("127.0.0.1", 8892)):
        start(WIRED).logged("WARN cannot serve the status page .* another `listen` under .web.")
        assert status()["page"] is None
