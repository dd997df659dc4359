"""OPC UA's transport by hand, for what no client would send."""

import socket
import struct

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

NONE = b"http://opcfoundation.org/UA/SecurityPolicy#None"


def hello(sock):
    url = "opc.tcp://{}:{}".format(*sock.getpeername()).encode()
    sock.sendall(b"HELF" + struct.pack("<7I", 32 + len(url), 0, 65535, 65535, 0, 0, len(url)) + url)
    assert sock.recv(28, socket.MSG_WAITALL).startswith(b"ACKF")


class Channel:
    """A secure channel without security, which is open to anybody for discovery."""

    def __init__(self, sock):
        self.sock, self.number = sock, 0
        hello(sock)
        request = ua.OpenSecureChannelRequest()
        request.Parameters.SecurityMode = ua.MessageSecurityMode.None_
        request.Parameters.RequestedLifetime = 3_600_000
        self.send(request, b"OPNF", struct.pack(f"<II{len(NONE)}sii", 0, len(NONE), NONE, -1, -1))
        body = Buffer(self.receive()[32 + len(NONE) :])
        token = struct_from_binary(ua.OpenSecureChannelResponse, body).Parameters.SecurityToken
        self.ids = struct.pack("<2I", token.ChannelId, token.TokenId)

    def send(self, request, kind=b"MSGF", head=None):
        self.number += 1
        body = (head or self.ids) + struct.pack("<2I", self.number, self.number)
        body += struct_to_binary(request)
        self.sock.sendall(kind + struct.pack("<I", 8 + len(body)) + body)

    def receive(self):
        head = self.sock.recv(8, socket.MSG_WAITALL)
        return head + self.sock.recv(struct.unpack("<4xI", head)[0] - 8, socket.MSG_WAITALL)


def refusal(chunk):
    """The status that an error message gives."""
    kind, _, code = struct.unpack_from("<4sII", chunk)
    assert kind == b"ERRF"
    return ua.StatusCode(code).name
