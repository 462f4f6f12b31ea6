"""Get control back from a partner that overruns its limit or brings its process down."""

from __future__ import annotations

import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from typing import Any, NoReturn

from .. import tuning

_POLL_SECONDS = 0.2


class PartnerFailure(Exception):
    """The text completes a sentence that starts with the partner's name."""


def with_grace(seconds: float) -> float:
    """The time after which a partner that was given these seconds is stopped."""
    return seconds * (1 + tuning.GRACE_SHARE) + tuning.GRACE_SECONDS


@contextmanager
def alarm_after(seconds: float) -> Iterator[None]:
    """Interrupts Python code and waits for a process, where the alarm signal is free to use."""
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and math.isfinite(seconds) and hasattr(signal, "setitimer")) or any(
        signal.getitimer(signal.ITIMER_REAL)
    ):
        yield
        return

    def ring(*_: object) -> None:
        raise PartnerFailure("overran its time, and was stopped")

    before = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, min(with_grace(seconds), 1e8))
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


class Child:
    """A process that answers questions, and keeps its state between them.

    Only Linux can fork safely. Elsewhere the answers are worked out here.
    """

    def __init__(self, answer: Callable[[Any], Any]) -> None:
        self._answer, self._process = answer, 0
        if sys.platform != "linux":
            return
        self._connection, its_end = Pipe()
        sys.stdout.flush()
        with warnings.catch_warnings():
            # The child uses nothing that another thread may hold.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._process = os.fork()
        if not self._process:
            self._connection.close()
            _serve(answer, its_end)
        its_end.close()

    def ask(self, question: Any, seconds: float) -> tuple[Any, bool]:
        """The answer, and whether Ctrl-C cut it short. Any failure ends the child."""
        if not self._process:
            return self._answer(question), False
        try:
            self._connection.send(question)
            deadline = time.monotonic() + with_grace(seconds)
            is_interrupted = _wait(self._connection, self._process, deadline)
            result, error = self._connection.recv()
            if error:
                raise PartnerFailure(f"failed ({error})")
        except BaseException as fault:
            self.close()
            if isinstance(fault, EOFError | ConnectionError):
                raise PartnerFailure("crashed") from None
            raise
        return result, is_interrupted

    def close(self) -> None:
        if not self._process or self._connection.closed:
            return
        self._connection.close()
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(self._process, signal.SIGKILL)
            os.waitpid(self._process, 0)


def _serve(answer: Callable[[Any], Any], connection: Any) -> NoReturn:
    """Until the parent closes its end, or dies."""
    try:
        while True:
            question = connection.recv()
            try:
                connection.send((answer(question), None))
            except Exception as error:
                connection.send((None, repr(error)))
    finally:
        os._exit(0)


def _wait(connection: Any, child: int, deadline: float) -> bool:
    is_interrupted = False
    while time.monotonic() < deadline:
        try:
            if connection.poll(_POLL_SECONDS):
                return is_interrupted
        except KeyboardInterrupt:
            # The solver then hands in what it has.
            os.kill(child, signal.SIGINT)
            is_interrupted, deadline = True, min(deadline, time.monotonic() + tuning.GRACE_SECONDS)
    raise (
        KeyboardInterrupt if is_interrupted else PartnerFailure("overran its time, and was stopped")
    )
