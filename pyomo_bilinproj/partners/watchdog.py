"""Get control back from a partner that overruns its limit."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# A partner may overrun its time by these seconds plus this share before it is stopped.
_GRACE_SECONDS, _GRACE_SHARE = 1.0, 0.05


class PartnerFailure(Exception):
    """The text completes a sentence that starts with the partner's name."""


def with_grace(seconds: float) -> float:
    """The time after which a partner that was given these seconds is stopped."""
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
