"""The signals of a running pnrt device, through its shared memory.

    with pnrt.Device("scale.sock") as device, device.writer("weight") as writer:
        while snapshot := device.wait():
            writer.write(0.0 if snapshot["tare"] else 12.5)

A signal is named like "weight", "Scale.weight" or "1/1/weight". None stands for a bad value.
"""

from __future__ import annotations

import ctypes
import math
import operator
import os
import struct
import time
from dataclasses import dataclass
from typing import SupportsIndex, TypeAlias

from ._connection import Connection, Description, Error, Stopped

__all__ = ["Device", "Error", "Signal", "Snapshot", "Stopped", "Value", "Writer"]

Value: TypeAlias = bool | int | float | bytes

_INTEGERS = [f"{sign}int{bits}" for sign in ("u", "") for bits in (8, 16, 32, 64)]
_TYPES = dict(enumerate(["bool", *_INTEGERS, "float32", "float64"], 1))


@dataclass(frozen=True, kw_only=True)
class Signal:
    """What a signal is. Its `type` is named as in the configuration, and takes `size` bytes."""

    name: str
    path: str
    unit: str
    type: str
    size: int
    is_output: bool
    is_writable: bool


class _Directory:
    def __init__(self, connection: Connection) -> None:
        self.signals: list[Signal] = []
        self.words: list[int] = []
        # A snapshot outlasts its connection, so names are not left to pnrt_find().
        self._numbers: dict[str, list[int]] = {}
        for number in range(connection.call("count")):
            it = Description()
            connection.call("describe", number, ctypes.byref(it))
            signal = Signal(
                name=it.name.decode(),
                path=it.path.decode(),
                unit=it.unit.decode(),
                type=_TYPES.get(it.type, "bytes"),
                size=it.size,
                is_output=bool(it.is_output),
                is_writable=bool(it.is_writable),
            )
            self.signals.append(signal)
            self.words.append(connection.call("word", number))
            own_name = ctypes.string_at(connection.call("own_name", number)).decode()
            for name in {signal.name, own_name, signal.path}:
                self._numbers.setdefault(name, []).append(number)

    def find(self, name: str) -> int:
        if name not in self._numbers:
            raise Error(f"there is no signal {name!r}; `pnrt get` lists them")
        number, *others = self._numbers[name]
        if others:
            path = self.signals[number].path
            raise Error(f"several signals are called {name!r}; name one, as in {path!r}")
        return number


class Snapshot:
    """All signals in one cycle. `snapshot[name]` is a value, or None if that is not valid."""

    cycle: int
    """The cycle's number, from 1 at the device's start."""
    time: float
    """When its frames were due, as `time.time()` counts."""

    def __init__(self, directory: _Directory, record: bytes) -> None:
        self._directory, self._record = directory, record
        self.cycle, nanoseconds = struct.unpack_from("QQ", record)
        self.time = nanoseconds / 1e9

    __iter__ = None  # or `in` and `for` would ask for the signal 0

    def __getitem__(self, name: str) -> Value | None:
        return self.value(name) if self.is_valid(name) else None

    def is_valid(self, name: str) -> bool:
        """An output is valid while its controller is connected, is in RUN and calls it good."""
        word = self._directory.words[self._directory.find(name)]
        return bool(struct.unpack_from("Q", self._record, 8 * word)[0] == 1)

    def value(self, name: str) -> Value:
        """The value, valid or not. An output that is not valid has its substitute value."""
        number = self._directory.find(name)
        signal, start = self._directory.signals[number], 8 * self._directory.words[number] + 8
        code = {"bo": "Q", "ui": "Q", "in": "q", "fl": "d"}.get(signal.type[:2], f"{signal.size}s")
        value: Value = struct.unpack_from(code, self._record, start)[0]
        return bool(value) if signal.type == "bool" else value


class Writer:
    """The one writer of some inputs. They go bad when it is closed, or its process ends."""

    def __init__(self, path: str, names: tuple[str, ...], timeout: float | None) -> None:
        if timeout is not None and not 0 < timeout < 4e6:
            raise ValueError("the timeout is a positive number of seconds, or None")
        self._connection = Connection(path)
        try:
            directory = _Directory(self._connection)
            self._inputs = [(it, directory.signals[it]) for it in map(directory.find, names)]
            numbers = (ctypes.c_int * len(names))(*(number for number, _ in self._inputs))
            self._connection.call("claim", numbers, len(names), math.ceil(1e3 * (timeout or 0)))
        except Error:
            self.close()
            raise

    def write(self, *values: Value | None) -> None:
        """Hands one value for each input to the next cycle, all or none. It is the heartbeat."""
        if len(values) != len(self._inputs):
            raise TypeError(f"the writer takes {len(self._inputs)} values, not {len(values)}")
        with self._connection.lock:
            self._connection.call("read")  # it notices a device that has stopped
            for (number, signal), value in zip(self._inputs, values, strict=True):
                self._set(number, signal, value)
            self._connection.call("commit")

    def _set(self, number: int, signal: Signal, value: Value | None) -> None:
        call = self._connection.call
        if value is None:
            call("set_bad", number)
        elif isinstance(value, str):
            raise TypeError(f"the signal {signal.name!r} takes no text; pass a number or bytes")
        elif isinstance(value, bytes | bytearray):
            call("set_bytes", number, bytes(value), len(value))
        elif signal.type in _INTEGERS and isinstance(value, SupportsIndex):
            whole, least = operator.index(value), 0 if signal.type[0] == "u" else -(2**63)
            if not least <= whole < least + 2**64:
                raise Error(f'the value does not fit the signal "{signal.name}"')
            call("set_int", number, whole)
        else:
            call("set", number, float(value))

    def close(self) -> None:
        """Gives the inputs up."""
        self._connection.close()

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Device:
    """A connection to the `socket` of a device's `[shared_memory]`."""

    def __init__(self, socket: str | os.PathLike[str]) -> None:
        self._path = os.path.abspath(socket)
        self._connection = Connection(self._path)
        self._directory = _Directory(self._connection)

    @property
    def signals(self) -> list[Signal]:
        """All its signals."""
        return list(self._directory.signals)

    def read(self) -> Snapshot:
        """The latest cycle. Raises `Stopped` once the device has."""
        self._connection.call("read")
        return Snapshot(self._directory, self._connection.record())

    def wait(self, timeout: float | None = None) -> Snapshot | None:
        """The latest cycle, once it is newer than the last that was read; None after `timeout`."""
        end = time.monotonic() + (math.inf if timeout is None else timeout)
        # In short steps, so that Ctrl-C gets through.
        while not self._connection.call("wait", math.ceil(1e3 * _until(end, 0.1))):
            if time.monotonic() >= end:
                return None
        return Snapshot(self._directory, self._connection.record())

    def writer(self, *names: str, timeout: float | None = 1.0) -> Writer:
        """Claims these inputs. They are bad after `timeout` seconds without a write."""
        return Writer(self._path, names, timeout)

    def close(self) -> None:
        """Ends the connection. Writers have their own."""
        self._connection.close()

    def __enter__(self) -> Device:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _until(end: float, most: float) -> float:
    return max(0.0, min(end - time.monotonic(), most))
