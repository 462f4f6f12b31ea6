"""Messages both ways between two processes, neither of which ever waits for the other."""

from __future__ import annotations

import io
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from queue import Empty, SimpleQueue
from types import FunctionType
from typing import Any

# The last message of a channel whose other end is gone.
CLOSED = "closed"
_LENGTH_BYTES = 8


class Channel:
    """A thread serves each pipe, since the other process may be busy, paused or dead.

    The channel owns both descriptors. `on_close` is called when the other end is gone. With a
    `greeting`, all that comes before those bytes is dropped.
    """

    def __init__(
        self,
        reading: int,
        writing: int,
        on_close: Callable[[], None] | None = None,
        greeting: bytes = b"",
    ) -> None:
        self._inbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._threads = [
            threading.Thread(target=self._read, args=(reading, on_close, greeting), daemon=True),
            threading.Thread(target=self._write, args=(writing,), daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def send(self, message: Any) -> None:
        self._outbox.put(pickle.dumps(message))

    def send_pickled(self, data: bytes) -> None:
        self._outbox.put(data)

    def receive(self, seconds: float | None = 0.0) -> Any:
        """The next message, or None if none comes in time. None for `seconds` waits for ever."""
        try:
            data = self._inbox.get(seconds != 0, seconds or None)
        except Empty:
            return None
        return CLOSED if data is None else pickle.loads(data)

    def close(self) -> None:
        """Stop sending, once all that was sent is on its way."""
        self._outbox.put(None)

    def join(self, seconds: float) -> None:
        for thread in self._threads:
            thread.join(seconds)

    def _read(self, descriptor: int, on_close: Callable[[], None] | None, greeting: bytes) -> None:
        with suppress(OSError, EOFError), open(descriptor, "rb", buffering=0) as pipe:
            heard = _exactly(pipe, len(greeting))
            while heard != greeting:
                heard = heard[1:] + _exactly(pipe, 1)
            while True:
                length = int.from_bytes(_exactly(pipe, _LENGTH_BYTES), "big")
                self._inbox.put(_exactly(pipe, length))
        self._inbox.put(None)
        if on_close:
            on_close()

    def _write(self, descriptor: int) -> None:
        with suppress(OSError):
            while (data := self._outbox.get()) is not None:
                rest = memoryview(len(data).to_bytes(_LENGTH_BYTES, "big") + data)
                while rest:
                    rest = rest[os.write(descriptor, rest) :]
        os.close(descriptor)


def _exactly(pipe: Any, length: int) -> bytes:
    data = bytearray()
    while len(data) < length:
        if not (part := pipe.read(length - len(data))):
            raise EOFError
        data += part
    return bytes(data)


def pickled_without_rules(message: Any) -> bytes:
    """Pickle a message that holds a Pyomo model, whose rules another process cannot import.

    Raises a PicklingError if it holds an object of a class that such a process would not find.
    """
    file = io.BytesIO()
    _can_import.cache_clear()
    _Pickler(file).dump(message)
    return file.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if not isinstance(obj, FunctionType | type):
            return NotImplemented
        if "<" not in obj.__qualname__ and _can_import(str(obj.__module__).partition(".")[0]):
            return NotImplemented
        if isinstance(obj, type):
            raise pickle.PicklingError(f"another process cannot import {obj!r}")
        # The model is built, so its rules are not called again.
        return type(None), ()


@cache
def _can_import(name: str) -> bool:
    """Whether a new interpreter finds the module. It does not if that was loaded by its path."""
    finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
    return name != "__main__" and any(finder.find_spec(name, None) for finder in finders)
