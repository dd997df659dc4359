"""Endpoints, certificates and users, as asyncua sees them from loopback and from over the link."""

import os
import pty
import sqlite3
import struct
import subprocess
import termios
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.sync import Client, ThreadLoop
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from support.applications import compile_c
from support.configurations import beyond_loopback
from support.network import DEVICE_IP, TIMEOUT, run, until
from support.product import DEMO, PNRT, pnrt

Mode, Token = ua.MessageSecurityMode, ua.UserTokenType
POLICIES = [
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes256Sha256RsaPss,
]
SECURE = [(policy, mode) for policy in POLICIES for mode in (Mode.Sign, Mode.SignAndEncrypt)]
KEY = rsa.generate_private_key(65537, 2048)
URI, PASSWORD = "urn:tests:hmi", "correct hörse"
ANNA = ("anna", PASSWORD)
CHANNEL = "ns=6;s=pnrt-demo/4/1/Channels/AI_1/RioChannelNumber"


def certificate(name="hmi", days=1):
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    now = datetime.now(UTC)
    # The URI need not come first.
    names = x509.SubjectAlternativeName([x509.DNSName("hmi"), x509.UniformResourceIdentifier(URI)])
    validity = now - timedelta(days=9), now + timedelta(days=days)
    builder = x509.CertificateBuilder(subject, subject, KEY.public_key(), 1, *validity)
    return builder.add_extension(names, critical=False).sign(KEY, hashes.SHA256())


def thumbprint(certificate):
    return certificate.fingerprint(hashes.SHA1()).hex()


def refusal(result):
    assert result.returncode == 1 and result.stderr.count("\n") == 1, result.stderr
    return result.stderr


class SecuredDevice:
    """A device, its administrator, and a client application in `namespace` or on loopback."""

    def __init__(self, device, namespace=None, prefix=()):
        self.device, self.namespace, self.prefix = device, namespace, prefix
        self.url = f"opc.tcp://{DEVICE_IP}:4840" if namespace else device.url
        self.certificate = certificate()

    def admin(self, *arguments, password=PASSWORD):
        options = "--state-dir", self.device.state
        result = pnrt(*arguments, *options, prefix=self.prefix, input=f"{password}\r\n")
        assert result.returncode == 0, result.stderr
        return result.stdout

    def admit(self, *users):
        path = self.device.config.with_name("hmi.crt")
        pem = self.certificate.public_bytes(Encoding.PEM).decode()
        pasted = "a comment\n" + pem.replace("\n", " \r\n  ")
        path.write_bytes(pasted.encode("utf-16"))
        self.admin("cert", "trust", path)
        for user in users:
            self.admin("user", "add", user)
        return self

    @contextmanager
    def client(self):
        with self.namespace.entered() if self.namespace else nullcontext(), ThreadLoop() as loop:
            # Its watchdog would drop a session whose requests are refused.
            yield Client(self.url, timeout=TIMEOUT, tloop=loop, watchdog_intervall=1000)

    def endpoints(self):
        with self.client() as client:
            return client.connect_and_get_server_endpoints()

    def offers(self):
        return {
            (it.SecurityPolicyUri, it.SecurityMode): {t.TokenType for t in it.UserIdentityTokens}
            for it in self.endpoints()
        }

    def server_certificate(self):
        return x509.load_der_x509_certificate(self.endpoints()[0].ServerCertificate)

    @contextmanager
    def session(self, user=None, security=SECURE[-1], uri=URI):
        with self.client() as client:
            client.application_uri = uri
            if security:
                key = KEY.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
                own = self.certificate.public_bytes(Encoding.DER)
                client.set_security(security[0], own, key, mode=security[1])
            if user:
                client.set_user(user[0])
                client.set_password(user[1])
            with client:
                yield client

    def outcome(self, *arguments, **options):
        """The name of the status with which a new session reads a value, or fails."""
        try:
            with self.session(*arguments, **options) as client:
                return reading(client)
        except ua.UaStatusCodeError as error:
            return ua.StatusCode(error.code).name


def with_operator(device, prefix=()):
    secured = SecuredDevice(device, prefix=prefix).admit()
    secured.admin("user", "add", "anna", "--role", "operator")
    return secured


def reading(client):
    return client.get_node(CHANNEL).read_data_value(raise_on_bad_status=False).StatusCode.name


@pytest.fixture
def local(device):
    return SecuredDevice(device)


@pytest.fixture
def remote(start, link):
    return SecuredDevice(start(beyond_loopback()), link.far)


def test_loopback_is_open_for_reading_but_takes_no_password_in_the_open(local):
    secure = {(policy.URI, mode): {Token.Anonymous, Token.UserName} for policy, mode in SECURE}
    unsecured = {(policies.SecurityPolicyNone.URI, Mode.None_): {Token.Anonymous}}
    assert local.offers() == secure | unsecured
    assert local.admit("anna").outcome(security=None) == "Good"
    assert local.outcome(ANNA, security=None) == "BadIdentityTokenRejected"
    assert local.outcome(ANNA) == "Good"


def test_beyond_loopback_a_client_needs_security_trust_and_a_user(remote):
    assert remote.offers() == {(policy.URI, mode): {Token.UserName} for policy, mode in SECURE}
    assert remote.admin("user", "list") == ""
    remote.device.logged("nobody can log in")
    remote.admin("user", "add", "anna")
    assert remote.outcome(security=None) == "BadSecurityPolicyRejected"
    assert remote.outcome(ANNA) == "BadCertificateUntrusted"

    (logged,) = remote.device.logged(r"CN=hmi is not trusted.*pnrt cert trust (\w+)")
    assert f"rejected  {thumbprint(remote.certificate)}" in remote.admin("cert", "list")
    remote.admin("cert", "trust", logged.upper())
    assert [remote.outcome(ANNA, security) for security in SECURE] == ["Good"] * 6


def test_a_client_that_ignores_the_endpoints_gets_nowhere(remote, monkeypatch):
    offered = remote.admit("anna").endpoints()[0]
    monkeypatch.setattr("asyncua.Client.find_endpoint", lambda *_: offered)
    old = policies.SecurityPolicyBasic256, Mode.SignAndEncrypt
    assert remote.outcome(ANNA, old) == "BadTcpEndpointUrlInvalid"
    assert remote.outcome(ANNA, security=None) == "BadSecurityPolicyRejected"
    offered.UserIdentityTokens = [ua.UserTokenPolicy("anonymous", Token.Anonymous)]
    assert remote.outcome() == "BadIdentityTokenRejected"
    remote.device.logged("anonymous login refused")


def test_the_configuration_can_open_it_in_so_many_words(start, link):
    config = beyond_loopback("allow_anonymous = true", "allow_unencrypted = true")
    assert SecuredDevice(start(config), link.far).outcome(security=None) == "Good"


def test_a_password_is_encrypted_where_messages_are_only_signed(wire, remote):
    assert remote.admit("anna").outcome(ANNA, (POLICIES[1], Mode.Sign)) == "Good"
    until(lambda: any(b"anna" in frame for _, frame in list(wire.frames)), "the login's frame")
    assert not any(PASSWORD.encode() in frame for _, frame in list(wire.frames))


def test_the_certificate_names_the_server_and_is_private_and_kept(start, link):
    secured = SecuredDevice(
        start(beyond_loopback('host_names = ["Line1.example", "192.0.2.9"]')), link.far
    )
    endpoint, first = secured.endpoints()[0], secured.server_certificate()
    names = first.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.UniformResourceIdentifier) == [
        endpoint.Server.ApplicationUri
    ]
    assert endpoint.EndpointUrl == "opc.tcp://line1.example:4840/"
    assert "line1.example" in names.get_values_for_type(x509.DNSName)
    addresses = {ip_address(DEVICE_IP), ip_address("192.0.2.9")}
    assert addresses <= set(names.get_values_for_type(x509.IPAddress))
    log = secured.device.log
    assert log.index("cyclic thread") < log.index(f"OPC UA certificate {thumbprint(first)}")
    paths = [secured.device.state, *secured.admit("anna").device.state.rglob("*")]
    assert [path for path in paths if path.stat().st_mode & 0o077] == []

    secured.device.stop()
    secured.device.config.write_text(beyond_loopback('host_names = "line2.example"'))
    secured.device.start()
    assert secured.server_certificate() == first
    secured.device.logged("does not name line2.example")

    renewed = secured.admin("cert", "renew", secured.device.config).split()[1]
    assert secured.server_certificate() == first and secured.outcome(ANNA) == "Good"
    secured.device.stop()
    secured.device.start()
    assert thumbprint(secured.server_certificate()) == renewed != thumbprint(first)
    assert secured.outcome(ANNA) == "Good" and "does not name" not in secured.device.log


@pytest.mark.parametrize("year", [1970, 2099])
def test_a_certificate_that_is_made_at_a_wrong_clock_is_valid(start, tmp_path, year):
    library = compile_c(
        "integration/support/c/stepped_clock.c", tmp_path / "clock.so", "-shared", "-fPIC"
    )
    seconds = int(datetime(year, 1, 2, tzinfo=UTC).timestamp() - time.time())
    (step := tmp_path / "step").write_bytes(struct.pack("q", seconds))
    secured = SecuredDevice(
        start(DEMO, prefix=["env", f"LD_PRELOAD={library}", f"CLOCK_STEP={step}"])
    )
    with step.open("r+b") as file:
        file.write(bytes(8))
    (pem := tmp_path / "own.pem").write_bytes(
        secured.server_certificate().public_bytes(Encoding.PEM)
    )
    run("openssl", "verify", "-check_ss_sig", "-CAfile", pem, pem)
    assert secured.admit("anna").outcome(ANNA) == "Good"


def test_only_a_certificate_of_pnrt_that_was_never_valid_is_replaced(local):
    own = local.device.state / "pki/own"
    key = KEY.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    for maker, year, stays in ("plant", 1970, True), ("pnrt", 2026, True), ("pnrt", 1970, False):
        local.device.stop()
        name = x509.Name.from_rfc4514_string(f"CN=pnrt-demo,O={maker}")
        validity = datetime(year, 1, 2), datetime(year, 1, 3)
        builder = x509.CertificateBuilder(name, name, KEY.public_key(), 1, *validity)
        old = builder.sign(KEY, hashes.SHA256())
        (own / "certificate.der").write_bytes(old.public_bytes(Encoding.DER))
        (own / "key.pem").write_bytes(key)
        local.device.start()
        assert (local.server_certificate() == old) == stays
        assert ("is not valid today" in local.device.log) == stays


def test_a_damaged_key_is_refused_until_it_is_renewed(local):
    device, key = local.device, local.device.state / "pki/own/key.pem"
    device.stop()
    other = KEY.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    key.write_bytes(other)
    result = pnrt(*device.command[1:])
    assert result.returncode == 1 and "pnrt cert renew" in result.stderr
    assert key.read_bytes() == other
    assert "urn:pnrt:server:pnrt-demo" in local.admin("cert", "renew")
    device.start()
    assert local.admit().outcome() == "Good"


def test_files_that_a_full_disk_or_a_user_has_spoilt_are_noticed(local):
    pki = local.device.state / "pki"
    (pki / "rejected/cut.der").touch()
    until(lambda: not (pki / "rejected/cut.der").exists(), "the empty file to go")
    (pki / "own/key.pem").unlink()
    local.device.logged("ERROR .*key.pem has gone")


def test_a_clients_certificate_must_be_current_and_name_its_uri(remote):
    assert remote.admit("anna").outcome(ANNA, uri="urn:tests:other") == "BadCertificateUriInvalid"
    remote.device.logged("urn:tests:other will be refused")
    remote.certificate = certificate(days=-1)
    assert remote.admit().outcome(ANNA) == "BadCertificateTimeInvalid"


def test_users_and_trust_change_while_the_device_runs(remote):
    remote.admit("anna").admin("user", "add", "ANONYMOUS", "--role", "Operator,security-admin")
    listed = [line.split() for line in remote.admin("user", "list").splitlines()]
    assert listed == [["ANONYMOUS", "operator,security-admin"], ["anna", "observer"]]
    stored = (remote.device.state / "pnrt.db").read_bytes()
    assert b"$argon2id$" in stored and PASSWORD.encode() not in stored

    remote.admin("user", "passwd", "anna", password="another one")
    assert remote.outcome(ANNA) == "BadUserAccessDenied"
    with remote.session(("ANONYMOUS", PASSWORD)) as client:
        assert reading(client) == "Good"
        remote.admin("user", "remove", "ANONYMOUS")
        until(lambda: reading(client) == "BadUserAccessDenied", "the removal")
    assert remote.outcome(("ANONYMOUS", PASSWORD)) == "BadUserAccessDenied"

    with remote.session(("anna", "another one")) as client:
        remote.admin("cert", "reject", thumbprint(remote.certificate))
        assert reading(client) == "BadCertificateUntrusted"
        assert client.nodes.objects.get_children() == []
        with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
            client.create_subscription(100, object()).subscribe_data_change(
                client.get_node(CHANNEL)
            )
    assert remote.outcome(("anna", "another one")) == "BadSecurityChecksFailed"
    assert remote.device.logged(r'login of "(\w+)" (\w+)') == [
        ("anna", "refused"),
        ("ANONYMOUS", "accepted"),
        ("ANONYMOUS", "refused"),
        ("anna", "accepted"),
    ]


def test_guesses_wait_for_each_other_and_hold_up_nobody_else(remote):
    remote.admit("anna", "ben")
    began = time.monotonic()
    with ThreadPoolExecutor(6) as pool:
        guesses = [pool.submit(remote.outcome, ("ben", f"guess {n}")) for n in range(6)]
        remote.device.logged('"ben" refused')
        assert remote.outcome(ANNA) == "Good"
    assert {guess.result() for guess in guesses} == {"BadUserAccessDenied"}
    assert time.monotonic() - began >= 6
    assert remote.device.logged(r'login of "(\w+)"', 7)[-1] == "ben"


def test_what_a_client_sends_stays_on_its_line_of_the_log(remote):
    forged = "x\nforged\x1b[2J"
    assert remote.admit().outcome((forged, PASSWORD)) == "BadUserAccessDenied"
    remote.admit("anna").outcome(ANNA, uri=forged)
    remote.device.logged(r"x\\nforged", 2)
    assert "\nforged" not in remote.device.log and "\x1b" not in remote.device.log


def test_rejected_certificates_do_not_pile_up(local):
    folder = local.device.state / "pki/rejected"
    for number in range(120):
        (folder / f"{number}.der").write_bytes(certificate(str(number)).public_bytes(Encoding.DER))
    until(lambda: len(list(folder.iterdir())) == 100, "the oldest to go")
    assert (folder / "119.der").exists()


def test_a_terminal_is_asked_twice_and_shows_no_password(tmp_path):
    def typed(*passwords):
        ours, theirs = pty.openpty()
        command = [
            "setsid",
            "--ctty",
            "--wait",
            PNRT,
            "user",
            "add",
            "anna",
            "--state-dir",
            tmp_path,
        ]
        with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
            shown = b""
            for prompt, password in zip((b"Password: ", b"again: "), passwords, strict=True):
                while prompt not in shown:
                    shown += os.read(ours, 1000)
                until(lambda: not termios.tcgetattr(theirs)[3] & termios.ECHO, "the echo to end")
                os.write(ours, f"{password}\n".encode())
        shown += os.read(ours, 1000)
        os.close(ours)
        os.close(theirs)
        assert b"secret" not in shown
        return process.returncode

    assert typed("secret one", "secret two") == 1
    assert typed("secret one", "secret one") == 0


def test_the_commands_refuse_bad_input_in_one_line(tmp_path):
    config, state = tmp_path / "device.toml", tmp_path / "state"
    config.write_text('[device]\nname = "a"\nstate_dir = "state"')
    assert "there is no state directory" in refusal(pnrt("user", "list", config))
    assert not state.exists()
    assert pnrt("user", "add", "anna", config, input=PASSWORD).returncode == 0
    assert pnrt("user", "list", "--state-dir", state).stdout == "anna  observer\n"
    for arguments, password, message in [
        (("user", "add", "anna"), PASSWORD, "exists"),
        (("user", "add", "a\nb"), PASSWORD, "is no user name"),
        (("user", "add", "ben"), "", "has 0 characters"),
        (("user", "passwd", "anna"), "short", "has 5 characters"),
        (("user", "remove", "ben"), "", "there is no user"),
        (("cert", "trust", "00ff"), "", "neither a file nor"),
        (("cert", "trust", config), "", "has no certificate"),
    ]:
        assert message in refusal(pnrt(*arguments, config, input=password))
    assert "no certificate to take" in refusal(pnrt("cert", "renew", "--state-dir", state))
    assert pnrt("user", "list").returncode == 2

    with sqlite3.connect(state / "pnrt.db") as database:
        database.execute("UPDATE settings SET value = x'00'")
    before = (state / "pnrt.db").read_bytes()
    assert "is damaged" in refusal(pnrt("user", "add", "ben", config, input=PASSWORD))
    assert (state / "pnrt.db").read_bytes() == before
