"""State Disjunctions as constraints: by big-M values from proved bounds, or else by products."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, ConstraintList, Suffix, TransformationFactory
from pyomo.gdp import Disjunction

from ..lifted.intervals import Box
from ..lifted.rows import Rows
from ..modeling.model_copy import add_to
from ..modeling.scope import blocks_in, in_force, sides_of, top_of
from ..numerics import ROUNDING, UNIT_ROUNDOFF, Floats, magnitude, reach, times
from .disjunctive_copy import refusing
from .proved_bounds import ProvedBounds

# A coefficient below this share of its row's size would be lost in solvers' tolerances.
_SMALLEST_SHARE = 1e-5
# A Disjunct's bound on a variable gets a row if it removes this share of the variable's range.
_WORTH_A_ROW = 0.01


def products_for(relation: Any, indicators: list[Any]) -> Iterator[Any]:
    """Relations that say the same as a Constraint where all the indicators are 1, else nothing."""
    switch = math.prod(indicators)
    for lower, body, upper in sides_of(relation):
        if relation.equality:
            yield switch * (body - upper) == 0
            continue
        yield from [] if lower is None else [switch * (body - lower) >= 0]
        yield from [] if upper is None else [switch * (body - upper) <= 0]


def relax_disjunctions(model: Any, bounds: ProvedBounds) -> None:
    """Apply gdp.bigm, with each M as small as the bounds allow.

    While a Disjunct is off another of its Disjunction is on, so its M need only cover their boxes.
    That of a nested Disjunct covers the whole box. A constraint that has no M of use is multiplied
    by its indicators instead. Each variable also gets the hull of its bounds in the Disjuncts:
    sum(lower_k * z_k) <= x <= sum(upper_k * z_k).
    """
    disjunctions = list(in_force(model, Disjunction))
    if not disjunctions:
        return
    relaxer = _Relaxer(model, bounds)
    with np.errstate(all="ignore"):
        for disjunction in disjunctions:
            relaxer.prepare(disjunction, [], False)
    # The user's values would apply to the rows that gdp.bigm adds for nested Disjunctions.
    for block in list(blocks_in(top_of(model))):
        if isinstance(block.component("BigM"), Suffix):
            block.del_component("BigM")
    with refusing(disjunctions[0], "apply gdp.bigm or gdp.hull to the model yourself"):
        TransformationFactory("gdp.bigm").apply_to(model, bigM=relaxer.values)


class _Relaxer:
    def __init__(self, model: Any, bounds: ProvedBounds) -> None:
        self._bounds, self.values = bounds, ComponentMap()
        self._rows = add_to(model, "disjunctive_rows", ConstraintList())

    def prepare(self, disjunction: Any, around: list[Any], is_dead: bool) -> None:
        """`around` holds the indicators of the Disjuncts around it; `is_dead` if one is empty."""
        bounds, choice = self._bounds, self._bounds.choices[id(disjunction)]
        alive = [case for case in choice.cases if not (case.is_empty or is_dead)]
        boxes = [bounds.box_of(case, choice).at(choice.columns) for case in alive]
        lower, upper = np.reshape(boxes, (len(alive), 2, len(choice.columns))).swapaxes(0, 1)
        for disjunct, case in zip(disjunction.disjuncts, choice.cases):
            if not disjunct.active:
                continue
            indicators, is_alive = [*around, disjunct.binary_indicator_var], case in alive
            box, others = bounds.box.copy(), [other is not case for other in alive]
            if not around and any(others):
                box.intersect(choice.columns, lower[others].min(axis=0), upper[others].max(axis=0))
            for constraint in list(in_force(disjunct, Constraint)):
                if is_alive:
                    self._relax(constraint, indicators, box)
                else:
                    constraint.deactivate()
            if not (is_alive or is_dead):
                self._rows.add(sum(indicators) <= len(around))
            for inner in list(in_force(disjunct, Disjunction)):
                self.prepare(inner, indicators, not is_alive)
        if disjunction.xor and not around and len(alive) > 1:
            pairs = zip(disjunction.disjuncts, choice.cases)
            indicators = [d.binary_indicator_var for d, case in pairs if case in alive]
            self._add_hull_of_bounds(choice.columns.tolist(), lower.T, upper.T, indicators)

    def _relax(self, constraint: Any, indicators: list[Any], box: Box) -> None:
        rows = self._bounds.reading.problem.rows.take(self._bounds.rows_of(constraint))
        if len(rows) == len(sides_of(constraint)) == 1:
            below, above = (_shortfall(rows.scaled(np.array([sign])), box) for sign in (1.0, -1.0))
            if max(below, above) <= self._bounds.largest_m(rows.column, rows.value):
                self.values[constraint] = -below, above
                return
        for relation in products_for(constraint, indicators):
            self._rows.add(relation)
        constraint.deactivate()

    def _add_hull_of_bounds(
        self, columns: list[int], lowers: Floats, uppers: Floats, indicators: list[Any]
    ) -> None:
        for k, lower, upper in zip(columns, lowers, uppers):
            column, width = self._bounds.reading.columns[k], upper.max() - lower.min()
            size = magnitude(lower, upper).max()
            if column.kind != "variable" or not size <= self._bounds.largest_m(np.array([k])):
                continue
            for sign, ends in (1, upper), (-1, -lower):
                if np.ptp(ends) > max(_WORTH_A_ROW * width, _SMALLEST_SHARE * size):
                    limit = sum(_raised(end, size) * z for end, z in zip(ends.tolist(), indicators))
                    self._rows.add(sign * column.source <= limit)


def _shortfall(row: Rows, box: Box) -> float:
    """The most by which the activity of one row falls short of its lower side in the box."""
    side = float(row.lower[0])
    if side == -math.inf:
        return 0.0
    least = times(row.value, np.where(row.value > 0, *box.at(row.column)))
    size = float(row.size @ reach(*box.at(row.column))) + abs(side)
    if side <= 0 and (least >= 0).all() and row.value.all():
        return 0.0
    error = (2 * ROUNDING + UNIT_ROUNDOFF * len(least)) * size
    scale = float(np.abs(least).sum()) + abs(side)
    return _raised(max(side - float(least.sum()) + error, 0.0), scale)


def _raised(number: float, size: float) -> float:
    """The number, or a slightly larger one if it is too near zero to be a coefficient."""
    least = _SMALLEST_SHARE * size
    return number if abs(number) >= least else least if number > 0 else 0.0
