"""Check a point on the user's own components, those that are not relaxed too."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.core import BooleanVar, Constraint, LogicalConstraint, Objective, SOSConstraint, Var
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from .conditions import chosen_blocks, off_condition, outside_the_run
from .data import variables_in
from .evaluation import Evaluator, Point
from .scope import (
    condition_of,
    in_force,
    is_complementarity,
    is_unconditional,
    nesting,
    not_relaxed,
    sides_of,
    top_of,
)

_CHECKABLE = (Disjunct, Disjunction, SOSConstraint, Complementarity)
# The scale of a row with large terms is this share of their size. For a new point it stops
# growing at the second number, until rounding the terms alone would exceed the tolerance.
_SHARE_OF_SIZE, _LARGEST_SCALE, _SHARE_FOR_ROUNDING = 1e-2, 10.0, 1e-5


@dataclass(frozen=True)
class Check:
    """What the user's model says of a point."""

    # In the model's own sense.
    objective: float
    # Why the point is not feasible, or None.
    fault: str | None
    # By id, how far each constraint is violated.
    excess: dict[int, float]


class Checker:
    """Evaluates the constraints in force in a model at points that need not be in its variables."""

    def __init__(
        self,
        model: Any,
        for_new_points: bool = False,
        alone: bool = False,
        with_logic: bool = False,
    ) -> None:
        """A new point gets less leeway on large rows. Only `with_logic` has it Boolean values.

        Unless a block is solved `alone`, a new point must also fit the model around it, which its
        cutoff could otherwise make infeasible.
        """
        is_embedded = for_new_points and not alone and is_unconditional(model)
        self._model = top_of(model) if is_embedded else model
        self._checkable = _CHECKABLE + (LogicalConstraint,) * (with_logic or not for_new_points)
        self._largest_scale = _LARGEST_SCALE if for_new_points else math.inf
        self._objectives = list(in_force(model, Objective))
        self.has_objective = bool(self._objectives)
        self._known_rows: dict[int, list[tuple[Any, list[tuple[Any, Any, Any]]]]] = {}

    @cached_property
    def uncheckable(self) -> str | None:
        """A component whose meaning cannot be evaluated, with the reason."""
        for block in self._blocks:
            for name, reason in not_relaxed(block, but=self._checkable):
                return f"'{name}' cannot be checked ({reason})"
        return None

    @cached_property
    def _nesting(self) -> dict[int, tuple[Any, list[Any]]]:
        return nesting(self._model)

    @cached_property
    def _blocks(self) -> list[Any]:
        """The model and its Disjuncts, nested ones too."""
        return [block for block, _ in self._nesting.values()]

    @cached_property
    def variables(self) -> list[Any]:
        """Those that are not fixed, in the objective or in any constraint that may be in force."""
        return self._of_type(Var)

    @cached_property
    def booleans(self) -> list[Any]:
        """The Boolean variables that are not fixed, in logical constraints or in conditions."""
        return self._of_type(BooleanVar)

    def _of_type(self, ctype: type) -> list[Any]:
        found = {id(v): v for part in self._variables_by_part for v in part}
        return [v for v in found.values() if v.ctype is ctype]

    @property
    def nonzeros(self) -> int:
        """The entries of the Jacobian of all that `variables` looks at, but the objective."""
        parts = self._variables_by_part[len(self._objectives) :]
        return sum(v.ctype is Var for part in parts for v in part)

    @cached_property
    def _variables_by_part(self) -> list[list[Any]]:
        parts = [objective.expr for objective in self._objectives]
        parts += [disjunct.binary_indicator_var for disjunct in self._blocks[1:]]
        for block in self._blocks:
            parts += [sides[1] for _, all_sides in self._rows(block) for sides in all_sides]
            parts += [v for sos in in_force(block, SOSConstraint) for v in sos.get_variables()]
            parts += [p for c in in_force(block, Complementarity) for p in condition_of(c)]
            parts += [c.expr for c in in_force(block, LogicalConstraint)]
        return [[v for v in variables_in(part) if not v.fixed] for part in parts]

    def _rows(self, block: Any) -> list[tuple[Any, list[tuple[Any, Any, Any]]]]:
        """Each constraint in force in the block, with its sides."""
        if id(block) not in self._known_rows:
            self._known_rows[id(block)] = [(c, sides_of(c)) for c in in_force(block, Constraint)]
        return self._known_rows[id(block)]

    def check(
        self, point: Point, tolerance: float, small_scales: Mapping[int, float] | None = None
    ) -> Check:
        """Evaluate the objective and find the first violation beyond the tolerance times its scale.

        A constraint's scale is max(1, |side|), or more if its terms are large. `small_scales` gives
        the scales of constraints that are to be held tighter, by id.
        """
        at = Evaluator(point)
        excess: dict[int, float] = {}
        objective = at(self._objectives[0].expr) if len(self._objectives) == 1 else 0.0
        faults = [] if math.isfinite(objective) else [_fault(self._objectives[0], math.nan)]
        for variable in self.variables:
            violation = _off_domain(variable, at(variable))
            if not violation <= tolerance:
                faults.append(_fault(variable, violation))
        blocks = chosen_blocks(self._nesting, at)
        for component, absolute, scale in (v for b in blocks for v in self._violations(b, at)):
            if absolute:
                excess[id(component)] = max(absolute, excess.get(id(component), 0.0))
            if not absolute <= tolerance * min(
                (small_scales or {}).get(id(component), scale), scale
            ):
                faults.append(_fault(component, absolute))
        return Check(objective, faults[0] if faults else None, excess)

    def _violations(self, block: Any, at: Evaluator) -> Iterator[tuple[Any, float, float]]:
        """(component, violation, the scale of its tolerance)."""
        for constraint, sides in self._rows(block):
            if is_complementarity(constraint):
                yield constraint, off_condition(constraint.parent_block(), at), 1.0
                continue
            for lower, body, upper in sides:
                absolute, scale = _outside(
                    *(p if p is None else at(p) for p in (lower, body, upper))
                )
                size = absolute and at.size(body)
                by_size = min(_SHARE_OF_SIZE * size, self._largest_scale)
                yield constraint, absolute, max(scale, by_size, _SHARE_FOR_ROUNDING * size)
        for sos in in_force(block, SOSConstraint):
            yield sos, max((abs(at(v)) for v in outside_the_run(sos, at)), default=0.0), 1.0
        for condition in in_force(block, Complementarity):
            yield condition, off_condition(condition, at), 1.0
        for logical in in_force(block, LogicalConstraint):
            yield logical, 1 - at(logical.expr), 1.0
        for disjunction in in_force(block, Disjunction):
            chosen = sum(at(d.binary_indicator_var) for d in disjunction.disjuncts)
            yield disjunction, _outside(1, chosen, 1 if disjunction.xor else None)[0], 1.0


def _fault(component: Any, violation: float) -> str:
    state = (
        "cannot be evaluated there" if math.isnan(violation) else f"is violated by {violation:.3g}"
    )
    return f"'{component.name}' {state}"


def _outside(lower: Any, number: Any, upper: Any) -> tuple[float, float]:
    """The distance from the range, and max(1, |the side that is passed|)."""
    if lower in (None, -math.inf) and upper in (None, math.inf):
        return 0.0, 1.0
    if not math.isfinite(number):
        return math.nan, 1.0
    if lower is not None and not number >= lower:
        return lower - number, max(1.0, abs(lower))
    if upper is not None and not number <= upper:
        return number - upper, max(1.0, abs(upper))
    return 0.0, 1.0


def _off_domain(variable: Any, number: float) -> float:
    if not math.isfinite(number):
        return math.nan
    absolute, scale = _outside(variable.lb, number, variable.ub)
    if variable.is_integer():
        return max(absolute / scale, abs(number - round(number)))
    return absolute / scale if variable.is_continuous() or number in variable.domain else math.inf
