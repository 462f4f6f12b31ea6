"""Let Ctrl-C raise KeyboardInterrupt only where a solve can stop without losing its work."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any


class Interrupts:
    """Within this context, Ctrl-C is held back until the next `allowed` block.

    Python delivers signals to the main thread only, so on any other thread this does nothing.
    """

    def __init__(self) -> None:
        self._handler: Any = None
        self._is_allowed = self._is_pending = False

    def __enter__(self) -> Interrupts:
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            self._handler = handler
            signal.signal(signal.SIGINT, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        if self._handler is not None and signal.getsignal(signal.SIGINT) == self._on_signal:
            signal.signal(signal.SIGINT, self._handler)

    @contextmanager
    def allowed(self, at_once: bool = True) -> Iterator[None]:
        """A block that may be interrupted. `at_once`, a Ctrl-C that was held back is raised."""
        was_allowed = self._is_allowed
        try:
            self._is_allowed = True
            if self._is_pending and at_once:
                self._on_signal(signal.SIGINT, None)
            yield
        finally:
            self._is_allowed = was_allowed

    @contextmanager
    def ending_the_block(self) -> Iterator[None]:
        """Ctrl-C gives up this block, and the solve goes on to its results."""
        with suppress(KeyboardInterrupt), self.allowed(False):
            yield

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._is_pending = not self._is_allowed
        if self._is_allowed:
            self._handler(number, frame)
