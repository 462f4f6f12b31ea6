"""Find the functions whose domain must not restrict the variables, though the model has them.

A function's domain restricts the variables only if the function occurs in a constraint. Without a
cutoff, nothing that is written may depend on the domain of the objective. If that could matter, as
for an objective sqrt(x - 2) with x in [0, 4], the model is tightened twice: once for the report,
and once without those terms to decide what is written.

With mutable_params='ignore', a variable that is fixed at zero could remove a function and its
domain, as z can in z*sqrt(x). Such a constraint is left out.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..lifted.functions import FUNCTIONS
from ..lifted.intervals import Box, propagate
from ..lifted.problem import Infeasible, Problem, Products
from ..numerics import Bools
from ..runtime.deadline import Deadline
from .affine import Affine
from .lifting import Column, with_operands


def is_partial(column: Column) -> bool:
    """Return whether the column is undefined for some values of its operands."""
    function = FUNCTIONS.get(column.kind)
    if function is None:
        return column.kind == "quotient"
    return function.domain != (-math.inf, math.inf) or column.parameter < 0


class Switches:
    """Finds terms such as z * sqrt(x) or z / x in which z is a fixed variable.

    At z = 0, Pyomo's writers drop the term, and its domain with it. A result that must hold for any
    value of z therefore cannot rely on that domain.
    """

    def __init__(self, columns: list[Column]) -> None:
        self._columns = columns
        # For each column seen so far: whether it contains a fixed variable, a partial function, or
        # a product or quotient that contains both.
        self._fixed: list[bool] = []
        self._partial: list[bool] = []
        self._switch: list[bool] = []

    def act_in(self, form: Affine) -> bool:
        """Return whether the form contains such a term, at any depth."""
        for column in self._columns[len(self._switch) :]:
            fixed, partial, switch = (
                any(flags[k] for k in column.operands)
                for flags in (self._fixed, self._partial, self._switch)
            )
            partial |= is_partial(column)
            self._fixed.append(fixed or (column.kind == "variable" and column.source.fixed))
            self._partial.append(partial)
            self._switch.append(switch or (fixed and partial and column.kind in _SWITCHING))
        return any(self._switch[k] for k in form.columns)


_SWITCHING = ("product", "quotient")


@np.errstate(all="ignore")
def without_objective_domain(
    problem: Problem, columns: list[Column], deadline: Deadline
) -> Problem | None:
    """Drop the objective's terms that may be undefined at a feasible point.

    A term such as sqrt(x - 2) in the objective would let tightening prove x >= 2, which the
    constraints do not imply. The partial terms that occur in no constraint are therefore detached,
    with all terms that depend on them: their columns stay, but lose their definitions. A term is
    restored if interval propagation without it shows that it is defined everywhere.

    Returns the problem without the terms that are still detached, or None if there are none.
    """
    doubtful = np.array([is_partial(column) for column in columns], dtype=bool)
    in_constraints = problem.rows.column[problem.is_constraint[problem.rows.row]]
    doubtful[with_operands(columns, in_constraints.tolist())] = False
    while doubtful.any():
        loose = doubtful.copy()
        for k in range(int(doubtful.argmax()), problem.width):
            loose[k] |= any(loose[operand] for operand in columns[k].operands)
        detached = _without(problem, loose)
        box = Box(problem.lower, problem.upper)
        try:
            propagate(detached, box, deadline)
        except Infeasible:
            return detached
        cleared = doubtful & is_defined(problem, box)
        if not cleared.any():
            return detached
        doubtful &= ~cleared
    return None


def _without(problem: Problem, loose: Bools) -> Problem:
    products = problem.products
    kept = ~loose[problem.products.own]
    curves = (c.take(np.flatnonzero(~loose[c.w])) for c in problem.curves)
    parts = products.x[kept], products.y[kept], products.w[kept], products.is_quotient[kept]
    return replace(problem, products=Products(*parts), curves=tuple(c for c in curves if len(c.w)))


def is_defined(problem: Problem, box: Box) -> Bools:
    """Mark the quotients and functions that have a value everywhere in the box."""
    defined = np.zeros(problem.width, dtype=bool)
    products = problem.products
    defined[products.own] = (box.lower[products.y] > 0) | (box.upper[products.y] < 0)
    for curves in problem.curves:
        defined[curves.w] = FUNCTIONS[curves.name].is_defined(curves.parameter, *box.at(curves.x))
    return defined
