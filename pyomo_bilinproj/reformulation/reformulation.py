"""The model with plain constraints only, and the way back from its points.

1. Logic and complementarity become Disjunctions and rows, by Pyomo's transformations. An SOS gets
   one binary for each run of members that may be nonzero. A call of a PiecewiseLinearFunction gets
   one for each piece, in rows whose LP relaxation is the convex hull of its graph.
2. Bounds are proved inside each Disjunct and for their hull, by propagation and OBBT. After 15% of
   the time limit, or 20 s, each remaining Disjunct gets only the bounds of its own rows.
3. The rows of gdp.bigm are stated with the least M that those bounds allow.

A `feasibility_tolerance` above the default widens every constraint before step 2, so the bounds and
each M admit the points within that tolerance.

A nested Disjunct belongs to the Disjunct that has its Disjunction, wherever it is declared. While
that one is off, its rows do not hold and its indicator is free.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, ConstraintList, LogicalConstraint, Objective, SOSConstraint
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from ..lifted.scaling import objective_scale
from ..modeling.data import variables_in
from ..modeling.evaluation import Evaluator
from ..modeling.feasibility import Checker
from ..modeling.incumbent import inside
from ..modeling.model_copy import add_to
from ..modeling.points import TOLERANCE
from ..modeling.reader import detached, read_constraints
from ..modeling.scope import in_force
from ..modeling.time_limit import in_time
from ..reductions.reduction import Reduction
from ..runtime.deadline import Deadline
from .big_m import products_for, relax_disjunctions
from .disjunctive_copy import DisjunctiveCopy, Purpose
from .guards import into_domains
from .nudge import Nudge
from .proved_bounds import ProvedBounds, choice_of
from .ranges import declared_bounds

# A nudge moves the objective by up to this many tolerances. A larger difference is a jump.
_JUMP = 10
# A strict inequality that holds by this share of its size is beyond any solver's tolerance.
_CLEAR_MARGIN = 1e-4


class _Try(NamedTuple):
    """A point of the copy, the same point of the user's model, and what that model says of it."""

    values: Mapping[int, float]
    point: dict[int, float]
    objective: float
    fault: str | None


class Reformulation(Reduction[Any, dict[int, float]]):
    """A copy, `model`, of a block with conditions, steps or discrete domains, in plain constraints.

    Each feasible point of the block gives one of the copy with the same objective value. The
    converse fails only on the sides of strict inequalities. Raises Unsupported for what cannot be
    stated, Infeasible if no choice of Disjuncts has a point, and OutOfTime at the deadline.
    """

    def __init__(
        self,
        block: Any,
        size_limit: int,
        tightening: Deadline,
        deadline: Deadline,
        tolerance: float = TOLERANCE,
    ) -> None:
        """The Disjuncts' bounds are tightened until `tightening`.

        `tolerance` is the share of its scale by which a point may miss a constraint.
        """
        with PauseGC():
            self._copy = copy = DisjunctiveCopy(block, Purpose.SOLVING, deadline)
            self._bounds = ProvedBounds(copy, size_limit, tightening, deadline, tolerance)
            self.model, self._deadline = copy.model, deadline
            self._disjunctions = relax_disjunctions(self.model, self._bounds, deadline)
            links = add_to(self.model, "sos_links", ConstraintList())
            for choice in in_time(copy.sos_choices, deadline):
                choice.link(links, self._bounds_for_big_m)
        # SCIP's dual reductions go wrong on a function's argument that has no declared bounds.
        for variable in copy.stand_ins:
            variable.bounds = self._bounds_of(variable)
        self.checker = Checker(block, for_new_points=True, alone=True, with_logic=True)
        self._tolerance = tolerance
        self._objective = next(in_force(self.model, Objective), None)
        # The size of an objective whose terms are all tiny, and otherwise 1.
        self._objective_unit = 1.0
        if copy.steps.variables:
            reading = read_constraints(self.model, [], size_limit, True, deadline.at)
            self._objective_unit /= objective_scale(reading.problem)
        # Whether the copy has points that the model lacks, on the sides of strict inequalities.
        self.has_ties = any(edge.is_strict for edge in copy.steps.edges)
        # Whether a point was refused that the closure of a strict inequality may have let in.
        self.has_refused_a_tie = False
        members = [member for choice in copy.sos_choices for member in choice.members]
        edges = copy.steps.edges
        self._nudge = Nudge(self._bounds, edges, members, tolerance) if edges else None

    @property
    def reduced(self) -> Any:
        return self.model

    def back(self, values: Mapping[int, float]) -> dict[int, float]:
        """A point of the copy as one of the user's model. Both are by the ids of the variables."""
        if self._nudge is not None:
            for found in self._tries(values, Deadline()):
                if found.fault is None:
                    return found.point
        return self._own(values)

    def check(self, values: Mapping[int, float]) -> tuple[float, str | None]:
        """The user's objective at the point that `back` gives, and why it is refused or None."""
        fault = "a strict inequality in Expr_if, ceil or floor cannot hold there"
        for found in self._tries(values, self._deadline):
            if found.fault is None:
                return found.objective, None
            fault = found.fault
        self.has_refused_a_tie |= self.has_ties
        return math.nan, fault

    def start_of_a_ray(self, values: Mapping[int, float]) -> Mapping[int, float] | None:
        """A point of the copy at or next to this one that rests on no tie, or None.

        A ray of the copy moves towards the side of no row, so it never reaches a tie from there.
        """
        if self._nudge is None:
            return values
        for found in self._tries(values, self._deadline):
            if found.fault is None and self._nudge.is_inside_the_edges(found.values):
                return found.values
        return None

    def source_of(self, component: Any) -> Any:
        """The user's component that one of the copy is or stands for; None if there is none."""
        twin = self._copy.source_of(self._disjunctions.get(id(component), component))
        return self._originals.get(id(twin))

    @cached_property
    def _originals(self) -> dict[int, Any]:
        return self._copy.originals(Disjunction, LogicalConstraint, SOSConstraint, Complementarity)

    def keep_off_ties(self) -> None:
        """Give strict inequalities a margin. Then `model` is good for points, not for bounds."""
        self._copy.steps.margin.value = max(_CLEAR_MARGIN, 2 * self._tolerance)

    def _tries(self, values: Mapping[int, float], deadline: Deadline) -> Iterator[_Try]:
        """The points at or next to one of the copy."""
        objective = self._objective if self._copy.steps.variables else None
        for candidate in self._nudge.candidates(values, deadline) if self._nudge else [values]:
            check = self.checker.check(point := self._own(candidate), self._tolerance)
            value = check.objective if objective is None else Evaluator(values)(objective.expr)
            allowed = _JUMP * self._tolerance * max(self._objective_unit, abs(value))
            jump = None if abs(check.objective - value) <= allowed else "the objective jumps there"
            yield _Try(candidate, point, check.objective, check.fault or jump)

    def _own(self, values: Mapping[int, float]) -> dict[int, float]:
        point = dict[int, float]()
        values = into_domains(self._copy.with_domains, values)
        for domain in self._copy.domains:
            values[id(domain.variable)] = domain.nearest(values[id(domain.variable)])
        for variable in self.checker.variables:
            # Pyomo fixes the twin of a binary whose Boolean variable is fixed.
            twin = self._copy.twin(variable)
            default = twin.value if twin.fixed else variable.value
            point[id(variable)] = values.get(id(twin), inside(variable, default or 0.0))
        for boolean in self.checker.booleans:
            binary = self._copy.twin(boolean).get_associated_binary()
            default = boolean.value if binary is None else binary.value
            point[id(boolean)] = bool(round(values.get(id(binary), default or 0)))
        return point

    def _bounds_for_big_m(self, variable: Any) -> tuple[float, float]:
        column = self._bounds.column_of.get(id(variable))
        bounds = self._bounds_of(variable)
        largest = self._bounds.largest_m(np.array([column])) if column is not None else math.inf
        return bounds if max(map(abs, bounds)) <= largest else (-math.inf, math.inf)

    def _bounds_of(self, variable: Any) -> tuple[float, float]:
        column = self._bounds.column_of.get(id(variable))
        box = self._bounds.box
        if column is None:
            return declared_bounds(variable)
        return float(box.lower[column]), float(box.upper[column])


def as_products(block: Any, deadline: Deadline) -> tuple[DisjunctiveCopy, list[tuple[Any, Any]]]:
    """A copy, and the twin of each of the user's components with plain constraints that state it.

    Each is multiplied by its indicators. So none rests on a bound or on another constraint, and
    any subset means what the same components mean by themselves. Raises OutOfTime.
    """
    copy = DisjunctiveCopy(block, Purpose.CONFLICT, deadline)
    stated = dict[int, Any]()
    rows = add_to(copy.model, "products", ConstraintList())

    def rows_for(component: Any) -> list[Any]:
        source = copy.source_of(component)
        return stated.setdefault(id(source), (source, []))[1]

    def state(case: Any, indicators: list[Any]) -> None:
        disjunctions = list(in_force(case, Disjunction))
        own = [c for c in in_force(case, Constraint) if c.parent_component() is not rows]
        for part in in_time(own + disjunctions, deadline):
            row = detached(choice_of(part)) if part.ctype is Disjunction else part
            rows_for(part).extend(
                map(rows.add, products_for(row, indicators)) if indicators else [row]
            )
        for disjunct in (d for disjunction in disjunctions for d in disjunction.disjuncts):
            if disjunct.active:
                state(disjunct, [*indicators, disjunct.binary_indicator_var])

    state(copy.model, [])
    for choice in in_time(copy.sos_choices, deadline):
        rows_for(choice.row).extend(choice.link(rows, lambda member: (-math.inf, math.inf)))
    # Like integrality, a discrete domain comes with its variable.
    domains = {id(d.variable): stated.pop(id(d.variable))[1] for d in copy.domains}
    for _, own in in_time(stated.values(), deadline) if domains else ():
        used = {id(v): None for row in own for v in variables_in(row.expr)}
        own += [row for key in used for row in domains.get(key, ())]
    return copy, list(stated.values())
