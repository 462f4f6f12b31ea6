"""Get control back from a partner that overruns its limit or brings its process down."""

from __future__ import annotations

import math
import os
import pickle
import select
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Result = TypeVar("Result")
# A partner may overrun by these seconds plus this share of its time.
_GRACE_SECONDS, _GRACE_SHARE = 1.0, 0.05
_POLL_SECONDS = 0.2


class PartnerFailure(Exception):
    """The text completes a sentence that starts with the partner's name."""


def with_grace(seconds: float) -> float:
    return seconds * (1 + _GRACE_SHARE) + _GRACE_SECONDS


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


def in_child(work: Callable[[], Result], seconds: float) -> tuple[Result, bool]:
    """The result, and whether Ctrl-C cut it short. Only Linux can fork safely; others call it."""
    if sys.platform != "linux":
        return work(), False
    receiver, sender = os.pipe()
    sys.stdout.flush()
    with warnings.catch_warnings():
        # The child uses nothing that another thread may hold.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if not child:
        _answer(work, sender)
    os.close(sender)
    try:
        with open(receiver, "rb") as pipe:
            is_interrupted = _wait(pipe, child, time.monotonic() + with_grace(seconds))
            content = pipe.read()
    finally:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if not content:
        raise PartnerFailure("crashed")
    result, error = pickle.loads(content)
    if error:
        raise PartnerFailure(f"failed ({error})")
    return result, is_interrupted


def _answer(work: Callable[[], Any], sender: int) -> None:
    message: tuple[Any, str | None]
    try:
        try:
            message = work(), None
        except Exception as error:
            message = None, repr(error)
        with open(sender, "wb") as pipe:
            pickle.dump(message, pipe)
    finally:
        os._exit(0)


def _wait(pipe: Any, child: int, deadline: float) -> bool:
    is_interrupted, poller = False, select.poll()
    poller.register(pipe, select.POLLIN)
    while time.monotonic() < deadline:
        try:
            if poller.poll(1000 * _POLL_SECONDS):
                return is_interrupted
        except KeyboardInterrupt:
            # The solver then hands in what it has.
            os.kill(child, signal.SIGINT)
            is_interrupted, deadline = True, min(deadline, time.monotonic() + _GRACE_SECONDS)
    raise (
        KeyboardInterrupt if is_interrupted else PartnerFailure("overran its time, and was stopped")
    )
