"""Shadow prices of the user's own constraints, and reduced costs of their variables.

The point is first moved to the local optimum next to it. The integers stay fixed, the chosen
Disjuncts stay in force, and the zeros of each SOS and complementarity condition are held. The
multipliers then come from an LP on the gradients of the active constraints, which need cancel only
to 0.5%. So at an optimum that is no vertex a price is approximate, and one at the kink of `abs` may
not pass as stationary.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, SOSConstraint
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.mpec import Complementarity

from ..lifted.scaling import row_units, scaled
from ..modeling.conditions import chosen_blocks, outside_the_run, slacks_of
from ..modeling.data import text_of, variables_in
from ..modeling.evaluation import Evaluator
from ..modeling.points import TOLERANCE, lifted_point
from ..modeling.reader import detached, read_constraints
from ..modeling.scope import (
    condition_of,
    has_discrete_domain,
    in_force,
    is_complementarity,
    nesting,
)
from ..modeling.walker import OutOfTime
from ..runtime.deadline import Deadline
from ..runtime.lp_thread import on_own_thread
from .multipliers import multipliers

_OUT_OF_TIME = "the time limit ran out while they were computed; solve again with a longer one"


class NoDuals(Exception):
    """There are no multipliers to give. The text says why."""


@dataclass(frozen=True)
class Duals:
    """The rate at which the objective changes with each constraint's side and variable's bound."""

    constraints: list[tuple[Any, float]]
    # By the id of each variable.
    reduced_costs: dict[int, float]


def wanted_suffixes(model: Any) -> list[str]:
    """Which of `dual` and `rc` the model imports."""
    return [name for name, _ in active_import_suffix_generator(model) if name in ("dual", "rc")]


@np.errstate(all="ignore")
def duals_at(model: Any, point: Mapping[int, float], size_limit: int, seconds: float) -> Duals:
    """The multipliers of the problem that remains with every discrete choice as at the point.

    That problem has the constraints of the chosen Disjuncts. It holds the members of an SOS outside
    their run, and the tight sides of complementarity conditions, at zero. Raises NoDuals.
    """
    at = Evaluator(point)
    deadline = Deadline().within(seconds)
    nested = nesting(model)
    cases = chosen_blocks(nested, at)
    chosen = set(map(id, cases))
    others = [block for key, (block, _) in nested.items() if key not in chosen]
    own = [c for case in cases for c in in_force(case, Constraint) if not is_complementarity(c)]
    held = [
        detached(zero == 0) for case in cases for zero in _zeros(case, at) if variables_in(zero)
    ]
    try:
        reading = read_constraints(
            model, own + held, size_limit, with_objective=True, until=deadline.at
        )
    except OutOfTime:
        raise NoDuals(_OUT_OF_TIME) from None
    for column in reading.columns:
        if column.kind == "opaque":
            raise NoDuals(f"{text_of(column.source)[:60]} has no known derivative")
    is_discrete = [c.kind == "variable" and has_discrete_domain(c.source) for c in reading.columns]
    problem = replace(
        reading.problem, integer=reading.problem.integer | np.array(is_discrete, bool)
    )
    nice = scaled(problem)
    columns = lifted_point(reading.columns, point) / nice.unit
    found = on_own_thread(lambda: multipliers(nice, columns, deadline), deadline)
    if found is None and deadline.passed:
        raise NoDuals(_OUT_OF_TIME)
    if found is None:
        raise NoDuals("the point is not stationary, or its active constraints are degenerate")
    units = 1.0 if nice.scale is None else row_units(problem)
    of_rows, of_columns = found[0] / units * reading.sense, found[1] / nice.unit * reading.sense
    own += [c for disjunct in others for c in in_force(disjunct, Constraint)]
    prices = dict.fromkeys(map(id, own + held), 0.0)
    for constraint, price in zip(reading.constraints, of_rows.tolist()):
        prices[id(constraint)] += price
    costs = zip(reading.columns, (of_columns + 0.0).tolist())
    return Duals(
        [(constraint, prices[id(constraint)]) for constraint in own],
        {id(column.source): cost for column, cost in costs if column.kind == "variable"},
    )


def _zeros(case: Any, at: Evaluator) -> Iterator[Any]:
    for sos in in_force(case, SOSConstraint):
        yield from outside_the_run(sos, at)
    marked = [c.parent_block() for c in in_force(case, Constraint) if is_complementarity(c)]
    for condition in [*in_force(case, Complementarity), *marked]:
        for part in condition_of(condition):
            yield from (e for e in slacks_of(part) or [part] if abs(at(e)) <= TOLERANCE)
