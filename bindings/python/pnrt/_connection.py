"""One `pnrt_client` of pnrt.h."""

from __future__ import annotations

import ctypes
import importlib.util
import os
import threading
from ctypes import c_char_p, c_double, c_int, c_int64, c_size_t, c_uint32, c_void_p


class Error(Exception):
    """What has gone wrong, with cause and remedy."""


class Stopped(Error):
    """The device has stopped. Connect anew when it runs again."""


class Description(ctypes.Structure):
    _fields_ = [
        *((name, c_char_p) for name in ("name", "path", "unit")),
        *((name, c_int) for name in ("type", "size", "is_output", "is_writable")),
    ]


_ARGUMENTS: dict[str, list[type]] = {
    "open": [c_char_p],
    "close": [],
    "error": [],
    "count": [],
    "describe": [c_int, c_void_p],
    "word": [c_int],
    "own_name": [c_int],
    "record": [],
    "record_words": [],
    "read": [],
    "wait": [c_int],
    "claim": [c_void_p, c_int, c_uint32],
    "set": [c_int, c_double],
    "set_int": [c_int, c_int64],
    "set_bytes": [c_int, c_char_p, c_size_t],
    "set_bad": [c_int],
    "commit": [],
}


def _load() -> ctypes.CDLL:
    built = importlib.util.find_spec("pnrt._native")
    if built is None:
        raise ImportError("pnrt has not been built; install it with `pip install PATH-TO-CHECKOUT`")
    library = ctypes.CDLL(built.origin)
    for name, arguments in _ARGUMENTS.items():
        getattr(library, f"pnrt_{name}").argtypes = [c_void_p, *arguments]
    library.pnrt_client_size.restype = c_size_t
    library.pnrt_error.restype = c_char_p
    library.pnrt_record.restype = library.pnrt_own_name.restype = c_void_p
    library.pnrt_close.restype = None
    return library


_library = _load()


class Connection:
    def __init__(self, path: str) -> None:
        # ctypes lets other threads run during a call, and one of them could close it.
        self.lock = threading.RLock()
        self._client: ctypes.Array[c_int64] | None = None
        self._client = (c_int64 * (_library.pnrt_client_size() // 8 + 1))()
        self.call("open", os.fsencode(path))

    def call(self, name: str, *arguments: object) -> int:
        with self.lock:
            if self._client is None:
                raise Error("the connection has been closed")
            result: int = getattr(_library, f"pnrt_{name}")(self._client, *arguments)
            if result == -1:
                why = _library.pnrt_error(self._client).decode(errors="replace")
                raise Stopped(why) if name in ("read", "wait") else Error(why)
            return result

    def record(self) -> bytes:
        with self.lock:
            return ctypes.string_at(self.call("record"), 8 * self.call("record_words"))

    def close(self) -> None:
        with self.lock:
            if self._client is not None:
                self.call("close")
                self._client = None

    def __del__(self) -> None:
        self.close()
