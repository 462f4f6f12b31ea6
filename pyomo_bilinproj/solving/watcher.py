"""Tell the user's callback of each new incumbent, and stop the solve when that is wanted."""

from __future__ import annotations

import logging
import math

import numpy as np
from pyomo.common.config import ConfigDict

from ..engine.ledger import Ledger
from ..engine.verdict import Verdict
from ..primal.point import EARLIER_SOLVE, START, Point
from ..report.progress import Progress
from ..status import Status
from .users_model import UsersModel

logger = logging.getLogger(__name__)


class Watcher:
    """It acts between two steps of the engine, on the thread that called `solve`."""

    def __init__(self, config: ConfigDict, users: UsersModel, progress: Progress) -> None:
        self._callback, self._users, self._progress = config.callback, users, progress
        self._left = config.solution_limit or math.inf
        self._told: Point | None = None
        # Why the solve is to end now, and what the callback first raised.
        self.stop: Status | None = None
        self.error: str | None = None

    def skip(self, point: Point | None) -> None:
        """An earlier solve has told of this incumbent."""
        self._told = point

    def look(self, ledger: Ledger, verdict: Verdict) -> None:
        """One step can bring several incumbents. After one is refuted, a worse one is new again."""
        best = verdict.incumbent
        if best is None or (self._told and self._told.value == best.value):
            return
        last = self._told.value if self._told and self._told.value > best.value else math.inf
        for point in ledger.points if self._told is None or last < math.inf else [best]:
            if best.value <= point.value < last:
                self._told, last = point, point.value
                self._tell(point, verdict.bound)

    def _tell(self, point: Point, bound: float) -> None:
        if point.source != START and point.heuristic != EARLIER_SOLVE:
            self._left -= 1
        if self._left <= 0:
            self.stop = self.stop or Status.SOLUTION_LIMIT
        if self._callback is None:
            return
        try:
            answer = self._callback(self._users.plan(point, bound, self._progress.seconds))
            # What a lambda returns in passing, such as the count from `write`, is no order.
            if isinstance(answer, bool | np.bool_) and answer:
                self.stop = Status.INTERRUPTED
        # No mistake of the user's may cost them the solve.
        except Exception as error:
            if self.error is None:
                self.error = f"the callback raised {error!r}, and the solve went on"
                logger.warning("bilinproj: the callback failed", exc_info=True)
