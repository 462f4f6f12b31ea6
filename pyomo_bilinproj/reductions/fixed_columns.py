"""Remove the columns that have only one value."""

from __future__ import annotations

import numpy as np

from ..lifted.intervals import Box, propagate
from ..lifted.problem import Problem
from ..numerics import Bools, Floats, Ints
from ..runtime.deadline import Deadline
from .inexact import Inexact
from .reduction import LiftedReduction
from .substitution import ONE, Definitions, is_replaceable, substitute

# A range below this share of its value is one number and the rounding of propagation.
NARROW = 1e-11
# With the rows' slack, the range of a fixed column stays below this share of its size.
_NARROW_WITH_SLACK = 1e-6


def fixed_columns(problem: Problem, deadline: Deadline) -> LiftedReduction | None:
    """Interval propagation finds them, which covers the rows that force all their columns.

    A product with such a factor becomes linear. A column is zero only if it is exactly so.
    """
    box = Box(problem.lower, problem.upper)
    propagate(problem, box, deadline)
    is_fixed = box.upper - box.lower <= NARROW * np.minimum(np.abs(box.lower), np.abs(box.upper))
    is_fixed &= np.isfinite(box.upper - box.lower) & is_replaceable(problem)
    if (is_fixed & (problem.lower < problem.upper)).any():
        is_fixed &= _is_fixed_with_slack(problem, deadline)
    columns = np.flatnonzero(is_fixed)
    return fix(problem, columns, *box.at(columns))


def _is_fixed_with_slack(problem: Problem, deadline: Deadline) -> Bools:
    """Mark the columns that stay all but fixed under the slack which the engine gives each row.

    Rounded data can leave a flow of 1e-9 where none is meant. In exact arithmetic, that flow would
    decide a binary, or the other factor of a product that must be zero.
    """
    box = Box(problem.lower, problem.upper)
    propagate(problem.with_slack(for_solvers=False), box, deadline)
    typical = 1.0 if problem.magnitudes is None else problem.magnitudes.clip(max=1)
    sizes = np.maximum(np.minimum(np.abs(box.lower), np.abs(box.upper)), typical)
    return box.upper - box.lower <= np.where(problem.integer, 0.0, _NARROW_WITH_SLACK * sizes)


def fix(problem: Problem, columns: Ints, lower: Floats, upper: Floats) -> LiftedReduction | None:
    """Replace each column by a number in this narrow range, which lies within its bounds."""
    definitions = Definitions(columns, np.full(len(columns), ONE), Inexact.between(lower, upper))
    return substitute(problem, definitions)
