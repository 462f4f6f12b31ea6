"""How a solve spent its time: the primal and dual integrals, and its longest step."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

# The seconds, the bound and the value of the point, as in `Report.history`.
Entry = tuple[float, float | None, float | None]


def integrals(
    history: Sequence[Entry], loss: Callable[[float], float], limit: float, is_solved: bool
) -> tuple[float, float]:
    """The primal and the dual integral of a run. Each lies between 0 and 1, and less is better.

    `loss` says how much worse than the best known value a number is, as a share of that value. At
    each moment the point's distance is its loss, and the bound's distance is minus its loss. A
    distance is clipped to [0, 1], and is 1 while there is no point or no bound. An integral is the
    average of a distance over the time from 0 to `limit`.

    After the last entry a solved run has distances of 0, and an open one keeps its last distances.
    For example, a first point that is 10% off and comes after 5 s of 20 s gives a primal integral
    of (5 * 1 + 15 * 0.1) / 20 = 0.325.
    """

    def distance(value: float | None, sign: int) -> float:
        return 1.0 if value is None else min(max(sign * loss(value), 0.0), 1.0)

    entries = [(0.0, None, None), *history]
    starts = [min(seconds, limit) for seconds, _, _ in entries]
    ends = [*starts[1:], starts[-1] if is_solved else limit]
    primal = dual = 0.0
    for start, end, (_, bound, point) in zip(starts, ends, entries):
        primal += (end - start) * distance(point, 1)
        dual += (end - start) * distance(bound, -1)
    return primal / limit, dual / limit


class StepLog(logging.Handler):
    """Keeps the seconds of the longest step that ran while another could have run instead."""

    longest: float | None = None

    def emit(self, record: logging.LogRecord) -> None:
        match record.args:
            case (_, int() | float() as seconds, is_alone) if not is_alone:
                self.longest = max(self.longest or 0.0, seconds)


@contextmanager
def logged_steps() -> Iterator[StepLog]:
    """Listen to the engine, which logs each step with the arguments (name, seconds, is_alone)."""
    logger, log = logging.getLogger("pyomo_bilinproj.steps"), StepLog()
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(log)
    try:
        yield log
    finally:
        logger.removeHandler(log)
        logger.setLevel(level)
