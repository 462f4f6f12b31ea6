"""State Disjunctions as constraints: by big-M values from proved bounds, or else by products.

Each variable also gets the hull of its bounds in the Disjuncts, as two rows. A constraint whose M
is over 1e12, or over 1e7 times its usual terms, is multiplied by its indicator instead. So a
missing or very loose bound is no obstacle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, ConstraintList, Reference, Var
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunction

from ..lifted.intervals import Box
from ..lifted.rows import Rows
from ..modeling.model_copy import add_to
from ..modeling.scope import in_force, sides_of
from ..modeling.time_limit import in_time
from ..numerics import ROUNDING, UNIT_ROUNDOFF, Ints, magnitude, reach, times
from ..runtime.deadline import Deadline
from .proved_bounds import ProvedBounds, choice_of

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


def live_boxes(bounds: ProvedBounds, disjunction: Any, deadline: Deadline) -> dict[int, Box]:
    """The box of each Disjunct that is not empty, by its id, on the columns of the Disjunction."""
    choice = bounds.choices[id(disjunction)]
    pairs = in_time(zip(disjunction.disjuncts, choice.cases), deadline)
    return {id(own): bounds.box_of(case, choice) for own, case in pairs if not case.is_empty}


def hull_of_bounds(
    bounds: ProvedBounds,
    disjunction: Any,
    alive: Mapping[int, Box],
    twins: Mapping[int, Any] | None = None,
) -> Iterator[Any]:
    """Yield sum(lower_k * z_k) <= x <= sum(upper_k * z_k) for the variables of a Disjunction.

    It must not be nested. Exactly one z_k is then 1, and x is within its bounds in that Disjunct,
    which is one of the `live_boxes` in `alive`. With `twins`, the rows are in the variables that it
    has for the ids of the copy's, and those that it lacks get none.
    """

    def named(variable: Any) -> Any:
        return variable if twins is None else twins.get(id(variable))

    choice = bounds.choices[id(disjunction)]
    disjuncts = [disjunct for disjunct in disjunction.disjuncts if id(disjunct) in alive]
    indicators = [named(disjunct.binary_indicator_var) for disjunct in disjuncts]
    if not disjunction.xor or len(alive) < 2 or any(z is None for z in indicators):
        return
    boxes = [alive[id(disjunct)] for disjunct in disjuncts]
    lowers, uppers = np.transpose([(box.lower, box.upper) for box in boxes], (1, 2, 0))
    for k, lower, upper in zip(choice.columns.tolist(), lowers, uppers):
        column = bounds.reading.columns[k]
        size = magnitude(lower, upper).max()
        variable = named(column.source) if column.kind == "variable" else None
        if variable is None or not size <= bounds.largest_m(np.array([k])):
            continue
        least = max(_WORTH_A_ROW * (upper.max() - lower.min()), _SMALLEST_SHARE * size)
        for sign, ends in (1, upper), (-1, -lower):
            if np.ptp(ends) > least:
                limit = sum(_raised(end, size) * z for end, z in zip(ends.tolist(), indicators))
                yield sign * variable <= limit


def relax_disjunctions(model: Any, bounds: ProvedBounds, deadline: Deadline) -> dict[int, Any]:
    """State the rows of gdp.bigm, with each M as small as the bounds allow. Raises OutOfTime.

    While a Disjunct is off another of its Disjunction is on, so its M need only cover their boxes.
    That of a nested Disjunct covers the whole box. A constraint that has no M of use is multiplied
    by its indicators instead. Each variable also gets the hull of its bounds in the Disjuncts.
    Returns the Disjunction of each new row, by id.
    """
    disjunctions = list(in_force(model, Disjunction))
    if not disjunctions:
        return {}
    relaxer = _Relaxer(model, bounds, deadline)
    sources: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for disjunction in disjunctions:
            relaxer.relax(disjunction, [], False)
            new = range(len(sources) + 1, len(relaxer.rows) + 1)
            sources |= {id(relaxer.rows[k]): disjunction for k in new}
    # Some of Pyomo's solver interfaces look for variables only in active blocks.
    variables = {
        id(variable): variable
        for disjunct in in_time(relaxer.disjuncts, deadline)
        for variable in disjunct.component_data_objects(Var)
    }
    add_to(model, "disjunctive_variables", Reference(list(variables.values()), ctype=Var))
    for disjunct in relaxer.disjuncts:
        # A Disjunct's own method would fix its indicator.
        BlockData.deactivate(disjunct)
    return sources


class _Relaxer:
    def __init__(self, model: Any, bounds: ProvedBounds, deadline: Deadline) -> None:
        self._bounds = bounds
        self._deadline = deadline
        self.disjuncts = list[Any]()
        self.rows = add_to(model, "disjunctive_rows", ConstraintList())

    def relax(self, disjunction: Any, around: list[Any], is_dead: bool) -> None:
        """`around` holds the indicators of the Disjuncts around it; `is_dead` if one is empty."""
        bounds = self._bounds
        choice = self._bounds.choices[id(disjunction)]
        alive = {} if is_dead else live_boxes(bounds, disjunction, self._deadline)
        shape = len(alive), 2, len(choice.columns)
        lower, upper = np.reshape([(b.lower, b.upper) for b in alive.values()], shape).swapaxes(
            0, 1
        )
        least, most = np.sort(lower, axis=0)[:2], -np.sort(-upper, axis=0)[:2]
        self.disjuncts += disjunction.disjuncts
        for disjunct in in_time(disjunction.disjuncts, self._deadline):
            if not disjunct.active:
                continue
            indicators = [*around, disjunct.binary_indicator_var]
            own = alive.get(id(disjunct))
            box = Box(*bounds.box.at(choice.columns))
            if own and not around and len(alive) > 1:
                # Where this Disjunct has the extreme bound, the others have the next one.
                box = Box(
                    np.where(own.lower == least[0], least[1], least[0]),
                    np.where(own.upper == most[0], most[1], most[0]),
                )
            for constraint in in_time(in_force(disjunct, Constraint), self._deadline):
                if own:
                    self._relax_row(constraint, indicators, choice.columns, box)
            if not (own or is_dead):
                self.rows.add(sum(indicators) <= len(around))
            for inner in list(in_force(disjunct, Disjunction)):
                self.relax(inner, indicators, not own)
        if not is_dead:
            self._add_choice(disjunction, around)
        for relation in () if around else hull_of_bounds(bounds, disjunction, alive):
            self.rows.add(relation)
        disjunction.deactivate()

    def _add_choice(self, disjunction: Any, around: list[Any]) -> None:
        """While a Disjunct around it is off, the indicators are free."""
        if not around:
            self.rows.add(choice_of(disjunction))
            return
        chosen = sum(disjunct.binary_indicator_var for disjunct in disjunction.disjuncts)
        off = len(around) - sum(around)
        self.rows.add(chosen + off >= 1)
        if disjunction.xor:
            self.rows.add(chosen - (len(disjunction.disjuncts) - 1) * off <= 1)

    def _relax_row(self, constraint: Any, indicators: list[Any], columns: Ints, box: Box) -> None:
        """`box` is on `columns`, and holds while the constraint need not."""
        rows = self._bounds.reading.problem.rows.take(self._bounds.rows_of(constraint))
        if len(rows) == len(sides := sides_of(constraint)) == 1:
            row = replace(rows, column=np.searchsorted(columns, rows.column))
            below, above = (_shortfall(row.scaled(np.array([sign])), box) for sign in (1.0, -1.0))
            if max(below, above) <= self._bounds.largest_m(rows.column, rows.value):
                (lower, body, upper) = sides[0]
                off = len(indicators) - sum(indicators)
                if lower is not None:
                    self.rows.add((lower, body + below * off, None))
                if upper is not None:
                    self.rows.add((None, body - above * off, upper))
                return
        for relation in products_for(constraint, indicators):
            self.rows.add(relation)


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
