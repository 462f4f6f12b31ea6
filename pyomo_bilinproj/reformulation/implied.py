"""What disjunctions and the like imply for the user's own variables, for the transformation.

The transformation adds no variable, so it uses only the bounds that were proved, and gives them up
if they take half of its time limit. The Disjuncts of an exclusive Disjunction that is not nested
also count as cases, so a written row may hold a `binary_indicator_var`. They do not with a cutoff
that comes from a point.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import BooleanVar, Objective
from pyomo.gdp import Disjunction

from ..lifted.intervals import Box
from ..modeling.data import variables_in
from ..modeling.lifting import with_operands
from ..modeling.reader import Reading, detached
from ..modeling.scope import in_force
from ..modeling.time_limit import in_time
from ..modeling.walker import OutOfTime
from ..runtime.deadline import Deadline
from .big_m import hull_of_bounds, live_boxes
from .disjunctive_copy import DisjunctiveCopy, Purpose, has_conditions
from .proved_bounds import ProvedBounds, choice_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Implied:
    """Bounds that hold at every feasible point, by the ids of the user's variables."""

    bounds: dict[int, tuple[float, float]]
    # The variables in the factors of any product, those inside Disjuncts too.
    factors: list[Any]
    # The mutable Params and fixed variables that the bounds rest on, with their values.
    data: list[tuple[Any, Any]]
    # Constraints that tie the variables to the indicators, which makes the Disjuncts cases.
    constraints: list[Any]

    def applied_to(self, reading: Reading, keeps_values: bool) -> Reading:
        """The reading within these bounds. With `keeps_values` they admit the present values."""
        problem = reading.problem
        factors = set(map(id, self.factors))
        box = Box(problem.lower, problem.upper)
        wanted = np.zeros(problem.width, dtype=bool)
        for k, column in enumerate(reading.columns):
            if column.kind == "variable" and id(column.source) in self.bounds:
                ends = [*self.bounds[id(column.source)]]
                ends += [column.source.value] * (keeps_values and column.source.value is not None)
                box.lower[k], box.upper[k] = np.clip([min(ends), max(ends)], *box.at(np.array(k)))
                wanted[k] = id(column.source) in factors
        data = {id(item[0]): item for item in [*reading.data, *self.data]}
        return replace(
            reading,
            problem=replace(problem, lower=box.lower, upper=box.upper),
            data=list(data.values()),
            declared=(Box(problem.lower, problem.upper), wanted),
        )


def implied_bounds(
    model: Any, size_limit: int, tightening: Deadline, deadline: Deadline, as_cases: bool = True
) -> Implied | None:
    """None if the model has no such components, or none that can be read by the deadline.

    Without `as_cases` the result has no constraints. May raise Infeasible.
    """
    if not has_conditions(model):
        return None
    try:
        with PauseGC():
            copy = DisjunctiveCopy(model, Purpose.WRITING, deadline)
            proved = ProvedBounds(copy, size_limit, tightening, deadline)
            originals = copy.originals(Disjunction)
            constraints = _as_cases(copy.model, proved, originals, deadline) if as_cases else []
    except (ValueError, OutOfTime):
        logger.debug("The disjunctions are not used", exc_info=True)
        return None
    reading, box = proved.reading, proved.box
    own = {k: originals[key] for key, k in proved.column_of.items() if key in originals}
    factors = with_operands(reading.columns, reading.problem.products.factors.ravel().tolist())
    read = [*reading.data, *((item, item(exception=False)) for item in copy.data)]
    data = [(originals.get(id(item), item), used) for item, used in read]
    booleans = [b for b in originals.values() if b.ctype is BooleanVar and b.fixed]
    return Implied(
        {id(v): (float(box.lower[k]), float(box.upper[k])) for k, v in own.items()},
        [own[k] for k in factors if k in own],
        [item for item in data if item[0].model() is not copy.top]
        + [(b, b.value) for b in booleans],
        constraints,
    )


def _as_cases(
    model: Any, proved: ProvedBounds, originals: dict[int, Any], deadline: Deadline
) -> list[Any]:
    """The hull of the bounds of each outermost Disjunction of the copy, in the user's variables.

    A variable that occurs only inside Disjuncts is left out, since gdp.hull may take it as local.
    """
    columns = proved.reading.columns
    rows = proved.reading.problem.rows.take(proved.root.rows)
    used = [columns[k].source for k in with_operands(columns, rows.column.tolist())]
    used += [v for objective in in_force(model, Objective) for v in variables_in(objective.expr)]
    twins = {key: originals[key] for key in map(id, used) if key in originals}
    constraints = []
    for disjunction in in_time(in_force(model, Disjunction), deadline):
        if (original := originals.get(id(disjunction))) is None:
            continue
        alive = live_boxes(proved, disjunction, deadline)
        if hull := list(hull_of_bounds(proved, disjunction, alive, twins)):
            constraints += [detached(row, original.name) for row in [*hull, choice_of(original)]]
    return constraints
