"""The worker that tries to prove the problem unbounded."""

from __future__ import annotations

import math

from ... import tuning
from ...primal.point import Point
from ...primal.rays import directions
from ...runtime.budget import Budget
from ...runtime.scheduler import Bid
from ..worker import JobWorker


class RayWorker(JobWorker):
    """Looks for a ray from each new point, for as long as the root has no finite bound."""

    name = "ray"
    _last: Point | None = None

    def bid(self) -> Bid | None:
        facts, points = self.facts, self.facts.incumbents.points
        has_new_points = self.turn.is_paused or (points and points[-1] is not self._last)
        is_due = has_new_points and facts.relaxation and facts.bound == -math.inf
        return Bid(advance=tuning.SOON) if is_due and facts.form.problem.objective else None

    def job(self) -> None:
        facts = self.facts
        points = self.facts.incumbents.points
        budget = Budget(self.turn)
        assert facts.judge
        first = next((k + 1 for k, point in enumerate(points) if point is self._last), 0)
        new, self._last = points[first:], points[-1]
        # The latest points tend to lie far out, where they hold only to the full tolerance.
        if any(
            not budget.out_of_time and facts.judge.is_ray(point, direction)
            for point in new[:1] + new[1:][-2:]
            for direction in directions(facts.form.for_the_search, point.columns, budget)
        ):
            facts.prove_unbounded()
        self.work.add(budget.work)
