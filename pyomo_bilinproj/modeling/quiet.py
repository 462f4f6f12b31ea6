"""Keep Pyomo from logging what happens to our private copies."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
# One entry for each open context; the first is the level that the user had set.
_levels: list[int] = []


@contextmanager
def quietly() -> Iterator[None]:
    """Unlike Pyomo's LoggingIntercept, this may be open on several threads at once."""
    logger = logging.getLogger("pyomo")
    with _lock:
        _levels.append(logger.level)
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        with _lock:
            logger.setLevel(_levels.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )
