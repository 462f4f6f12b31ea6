"""Take the variables' present values as a feasible point, however a solver left them.

Bounds, integrality and constraints must hold to 1e-4 * max(1, |side|), or to 1e-6 of the size of a
row's terms. A variable that has no effect needs no value. A slightly infeasible point can have a
better objective value than the optimum. So the cutoff is the worst of three values: at the point
itself, at the point moved inside its bounds with its integers rounded, and at a feasible point
nearby if successive LPs find one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import Floats
from .feasibility import Checker
from .lifting import with_operands
from .reader import Reading

# Ipopt's default, the loosest among common solvers.
TOLERANCE = 1e-4
# A step into the box that gives x*log(x) a value at x = 0.
_NUDGE = 1e-12


class NoIncumbent(ValueError):
    """The present values are not a feasible point. The text says why."""


@dataclass(frozen=True)
class GivenPoint:
    # By the id of each variable.
    point: dict[int, float]
    # For minimising, and no better than any reading of the point.
    value: float
    # For each constraint's row, how far it must widen to hold the point.
    excess: Floats


def present_incumbent(reading: Reading, checker: Checker, tolerance: float = 0.0) -> GivenPoint:
    """The values as they are, or moved onto their bounds and integers, must be feasible.

    The moved point lies in the box, so it is the one that the relaxation is widened to hold.
    Solvers leave a variable that has no effect without a value, or with an old one.
    """
    if checker.uncheckable:
        raise NoIncumbent(checker.uncheckable)
    effective = _effective_variables(reading)
    tolerance = max(tolerance, TOLERANCE)
    given = {}
    for variable in checker.variables:
        if id(variable) not in effective:
            given[id(variable)] = inside(variable, variable.value or 0.0)
        elif variable.value is None:
            raise NoIncumbent(f"'{variable.name}' has no value")
        else:
            given[id(variable)] = float(variable.value)
    as_given = checker.check(given, tolerance)
    for nudge in 0.0, _NUDGE:
        point = {id(v): inside(v, given[id(v)], nudge) for v in checker.variables}
        moved = as_given if point == given else checker.check(point, tolerance)
        if math.isfinite(moved.objective + sum(moved.excess.values())):
            break
    else:
        raise NoIncumbent(as_given.fault or moved.fault)
    is_near = all(abs(point[k] - x) <= tolerance * max(1, abs(x)) for k, x in given.items())
    if as_given.fault and (moved.fault or not is_near):
        raise NoIncumbent(as_given.fault)
    excess = [
        [check.excess.get(id(c), 0.0) for c in reading.constraints] for check in (as_given, moved)
    ]
    value = np.fmax(reading.sense * as_given.objective, reading.sense * moved.objective)
    return GivenPoint(point, float(value), np.fmax(*np.array(excess)))


def inside(variable: Any, number: float, nudge: float = 0.0) -> float:
    lower = -math.inf if variable.lb is None else variable.lb
    upper = math.inf if variable.ub is None else variable.ub
    if variable.is_integer() and math.isfinite(number):
        return float(np.clip(round(number), np.ceil(lower), np.floor(upper)))
    nudge *= upper > lower
    return float(min(max(number, lower + nudge), upper - nudge))


def _effective_variables(reading: Reading) -> set[int]:
    """Ids of those with room to move that a constraint or the objective depends on."""
    problem, rows, columns = reading.problem, reading.problem.rows, reading.columns
    roots = rows.column[(rows.value != 0) & problem.is_constraint[rows.row]].tolist()
    roots += [k for k, _ in problem.objective.terms(0)] if problem.objective else []
    return {
        id(columns[k].source)
        for k in with_operands(columns, roots)
        if columns[k].kind == "variable" and problem.lower[k] < problem.upper[k]
    }
