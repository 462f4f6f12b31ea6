"""Move a point that just fails the check onto the constraints."""

from __future__ import annotations

import numpy as np

from ..lifted.intervals import Box
from ..numerics import Floats
from ..primal.neighbourhoods import fixed_at
from ..primal.point import Point
from ..primal.successive_lps import SuccessiveLps
from ..runtime.budget import Budget
from ..runtime.lp_thread import on_own_thread
from .facts import Facts


def repaired(facts: Facts, columns: Floats) -> Point | None:
    """The checked local optimum next to a point, with its integers rounded, or None.

    Both points are in the model's units. The new one does not become the incumbent.
    """
    problem, judge, deadline = facts.form.for_the_search, facts.judge, facts.task.deadline
    assert judge

    def work() -> Point | None:
        start = np.nan_to_num(facts.form.reduction.forward(columns))
        box = fixed_at(Box(problem.lower, problem.upper), start.round(), problem.integer)
        ends = SuccessiveLps(problem, Budget(deadline)).repair(start, box)
        return next(map(judge.accept, ends), None)

    point = on_own_thread(work, deadline)
    return point and judge.back(point)
