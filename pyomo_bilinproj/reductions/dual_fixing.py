"""Fix the columns that nothing wants away from a bound. This keeps an optimum, not every point."""

from __future__ import annotations

import numpy as np

from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..runtime.deadline import Deadline
from .fixed_columns import fix
from .inexact import Inexact
from .reduction import LiftedReduction
from .substitution import is_replaceable


def dual_fixing(problem: Problem, deadline: Deadline) -> LiftedReduction | None:
    """If lowering a column harms no row and not the objective, it goes to its lower bound.

    The same holds upwards. The bound must be finite, and the column must be in no term.
    """
    gains = [problem.objective.scaled(np.array([-1.0]))] if problem.objective else []
    rows = Rows.stack([problem.inequalities[0], *gains])
    value, error = Inexact.of_entries(rows)
    is_wanted_up, is_wanted_down = np.zeros((2, problem.width), dtype=bool)
    is_wanted_up[rows.column[value + error > 0]] = is_wanted_down[
        rows.column[value - error < 0]
    ] = True
    goes_down = ~is_wanted_up & np.isfinite(problem.lower)
    end = np.where(goes_down, problem.lower, problem.upper)
    is_free = is_replaceable(problem) & (goes_down | ~is_wanted_down) & np.isfinite(end)
    is_free &= ~problem.integer | (end == end.round())
    is_free[problem.arguments] = False
    return fix(problem, np.flatnonzero(is_free), end[is_free], end[is_free])
