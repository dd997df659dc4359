"""Asks a running pnrt how it stands, and makes certificates for it."""

import datetime
import http.client
import ipaddress
import json
import os
import re
import shutil
import subprocess

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from conftest import skip
from support.network import DEVICE_IP, TIMEOUT, until
from support.product import ROOT, pnrt

PAGE = "http://127.0.0.1:8892"

# What the PLC writes to slot 2 is the signal of slot 1, so a test decides when its wire breaks.
WIRED = """
[opcua]
enabled = false
[device]
name = "wired"
[[module]]
slot = 1
type = "analog-input"
name = "Tank"
channels = 1
signal = "4-20mA"
wire_check = true
simulate = { loopback = 2 }
[[module]]
slot = 2
type = "analog-output"
channels = 1
signal = "0-20mA"
"""


def set_wire(plc, is_whole):
    plc.set_output(2, 1, (13824 * is_whole).to_bytes(2))


def tool(name):
    """A program that scripts/test has installed or unpacked."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:{ROOT}/.venv/bin")
    return path or skip(f"{name} is missing; scripts/test installs it")


def get(path, connection=None, method="GET", **headers):
    """The response, with its body as `text`."""
    own = connection or http.client.HTTPConnection("127.0.0.1", 8892, timeout=TIMEOUT)
    own.request(method, path, headers=headers)
    response = own.getresponse()
    response.text = response.read().decode()
    if not connection:
        own.close()
    return response


def status(*arguments):
    result = pnrt("status", "--json", *arguments)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def station(condition=lambda station: True):
    """The first station, as soon as it meets the condition."""
    return until(lambda: next(filter(condition, status()["stations"]), None), "a station")


def metrics():
    """Each sample's value by its name and labels, after promtool has passed them."""
    text = get("/metrics").text
    command = [tool("promtool"), "check", "metrics"]
    check = subprocess.run(command, input=text, text=True, capture_output=True)
    assert (check.returncode, check.stdout + check.stderr) == (0, "")
    samples = re.findall(r"^(pnrt_.*) (\S+)$", text, re.MULTILINE)
    assert len(dict(samples)) == len(samples)
    return {name: float(value) for name, value in samples}


def certify(folder, name, issuer=None):
    """Writes NAME.pem and NAME.key: an authority, or with `issuer` what that has signed."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer, signing_key = issuer or (subject, key)
    day, serial = datetime.timedelta(days=1), x509.random_serial_number()
    addresses = [x509.IPAddress(ipaddress.ip_address(it)) for it in ("127.0.0.1", DEVICE_IP)]
    certificate = (
        x509.CertificateBuilder(signer, subject, key.public_key(), serial, now - day, now + day)
        .add_extension(x509.BasicConstraints(not issuer, None), critical=True)
        .add_extension(x509.SubjectAlternativeName(addresses), critical=False)
        .sign(signing_key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    (folder / f"{name}.key").write_bytes(secret)
    return subject, key
