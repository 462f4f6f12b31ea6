"""Lagrange multipliers at a point of a lifted problem, from the LP of its tangents."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..numerics import Floats, sum_by
from ..primal.terms import Terms
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline

# A row or a bound is active within the least of these shares of its size that serves.
_ACTIVE = 1e-11, 1e-8, 1e-5
# A residual below this share of what is allowed is as good as none.
_NEGLIGIBLE = 1e-4
# The gradients must cancel in each column to this share of their sizes there, plus the second share
# of the largest size in any column.
_RESIDUAL, _FLOOR = 5e-3, 1e-6
# An infinite slope, as of sqrt(x) at 0, is taken this far inside.
_INSIDE = 1e-9


def multipliers(
    problem: Problem, point: Floats, deadline: Deadline
) -> tuple[Floats, Floats] | None:
    """The multipliers y of the rows and r of the bounds, with the integers fixed; or None.

    They satisfy c = A'y + J'u + r, where J is the Jacobian of the terms, and each has the sign of
    its active side or is zero. They are the duals of the LP that minimises c'd over the directions
    d that keep all active rows and bounds to first order, with each |d_j| at most max(1, |x_j|).
    What these limits take of the gradient is the residual. If it is not small, the point is not
    stationary or its constraints are degenerate, and the result is None. A side that is only nearly
    active could take the multiplier of one that is active, so it counts only where needed.
    """
    found = []
    for attempt in filter(None, (_within(share, problem, point, deadline) for share in _ACTIVE)):
        found.append(attempt)
        # No wider share could change the choice below.
        if 2 * attempt[0] <= _NEGLIGIBLE:
            break
    enough = min(max(_NEGLIGIBLE, 2 * min((f[0] for f in found), default=0)), 1.0)
    return next(((y, r) for residual, y, r in found if residual <= enough), None)


def _within(
    share: float, problem: Problem, point: Floats, deadline: Deadline
) -> tuple[float, Floats, Floats] | None:
    """The largest residual as a share of what is allowed, y and r."""
    terms = Terms(problem)
    rows = problem.rows
    size = np.maximum(1, np.abs(point))
    activity = rows.activity(point)
    extent = rows.largest(np.abs(rows.value) * size[rows.column])
    at_lower = (point - problem.lower <= share * size) | problem.integer
    at_upper = (problem.upper - point <= share * size) | problem.integer
    active = replace(
        rows,
        lower=np.where(activity - rows.lower <= share * extent, 0.0, -np.inf),
        upper=np.where(rows.upper - activity <= share * extent, 0.0, np.inf),
    )
    tangents = terms.tangents(point, np.where(at_upper, -_INSIDE, _INSIDE))
    if np.isinf(tangents.lower).any():
        return None
    zeros = np.zeros(len(terms))
    system = Rows.stack([active, replace(tangents, lower=zeros, upper=zeros)])
    y = np.zeros(len(system))
    if problem.width:
        solver = Solver(Budget(deadline), precise=True)
        solver.load(Program(system, np.where(at_lower, 0.0, -size), np.where(at_upper, 0.0, size)))
        if solver.minimize(*problem.costs, primal=False) is not LpStatus.OPTIMAL:
            return None
        used, values = solver.multipliers()
        y[used] = values
    columns = np.append(problem.costs[0], system.column)
    parts = np.append(problem.costs[1], -y[system.row] * system.value)
    reduced, sizes = (sum_by(columns, part, problem.width) for part in (parts, np.abs(parts)))
    of_bounds = np.where(np.where(reduced > 0, at_lower, at_upper), reduced, 0.0)
    allowed = _RESIDUAL * np.maximum(
        sizes, _curvature(problem, terms, point, y[len(rows) :]) * size
    )
    allowed += _FLOOR * (sizes * size).max(initial=0) / size
    residuals = np.where(reduced == of_bounds, 0.0, np.abs(reduced - of_bounds) / allowed)
    return float(np.nan_to_num(residuals, nan=np.inf).max(initial=0)), y[: len(rows)], of_bounds


def _curvature(problem: Problem, terms: Terms, point: Floats, u: Floats) -> Floats:
    """How fast each column's gradient changes. At a smooth optimum it has no other scale."""
    return sum_by(terms.column, np.abs(u[terms.term] * terms.curvatures(point)), problem.width)
