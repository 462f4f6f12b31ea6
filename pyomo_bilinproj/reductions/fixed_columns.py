"""Remove the columns that have only one value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.intervals import Box, propagate
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS
from ..numerics import Floats, Ints
from ..runtime.deadline import Deadline
from .inexact import Inexact
from .reduction import LiftedReduction
from .substitution import ONE, Definitions, is_replaceable, substitute

# A range below this share of its value is one number and the rounding of propagation.
NARROW = 1e-11


def fixed_columns(problem: Problem, deadline: Deadline) -> LiftedReduction | None:
    """Interval propagation finds them, which covers the rows that force all their columns.

    A product with such a factor becomes linear. A column is zero only if it is exactly so.
    """
    box = Box(problem.lower, problem.upper)
    propagate(problem, box, deadline)
    is_fixed = box.upper - box.lower <= NARROW * np.minimum(np.abs(box.lower), np.abs(box.upper))
    columns = np.flatnonzero(
        is_fixed & np.isfinite(box.upper - box.lower) & is_replaceable(problem)
    )
    return fix(problem, columns, *box.at(columns))


def fix(problem: Problem, columns: Ints, lower: Floats, upper: Floats) -> LiftedReduction | None:
    """Replace each column by a number in this narrow range, which lies within its bounds."""
    if not len(columns):
        return None
    box = Box(problem.lower, problem.upper)
    box.lower[columns], box.upper[columns] = -np.inf, np.inf
    definitions = Definitions(columns, np.full(len(columns), ONE), Inexact.between(lower, upper))
    return substitute(replace(problem, lower=box.lower, upper=box.upper), definitions, NO_INTS)
