"""Read a Pyomo block into a lifted problem, without changing it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Constraint, Objective, Suffix, Var, minimize
from pyomo.core.expr import PowExpression

from ..lifted.intervals import Box, propagate
from ..lifted.problem import Infeasible, Problem
from ..lifted.scaling import estimate_magnitudes, objective_scale
from ..numerics import Bools, Floats, Ints
from ..runtime.deadline import Deadline
from .affine import ONE, Affine
from .assembly import LiftedRow, assemble
from .data import data_in, present_value
from .domains import Switches
from .lifting import Column, Lifter
from .scope import (
    COMPLEMENTARITY,
    in_force,
    is_complementarity,
    not_relaxed,
    sides_of,
    top_of,
    with_meaningful_bounds,
)
from .walker import OutOfTime, Walker, check_discretised

# Bounds that cross by less than this share differ only by rounding.
_CROSSING_TOLERANCE = 1e-9
_MUTABLE = "it depends on a mutable Param"


class CrossedBounds(InfeasibleConstraintException, ValueError):
    """Raised for a lower bound above its upper bound, which is both bad input and infeasible."""

    # The message says all there is to say.
    conflict = None


@dataclass
class Reading:
    """A lifted problem, with what is needed to translate results back to the Pyomo model.

    `columns` says what each column stands for. `left_out` lists (name, reason) for each component
    that the problem does not represent.
    """

    problem: Problem
    columns: list[Column]
    # The constraint behind each of the first rows.
    constraints: list[Any]
    # 1 if the model minimises, -1 if it maximises. The problem always minimises.
    sense: int
    # Mutable Params and fixed variables, with the values that were used.
    data: list[tuple[Any, float]]
    left_out: list[tuple[str, str]]
    # Ids of variables whose bounds must not be overwritten.
    protected: set[int]
    has_units: bool
    # The problem's objective is the model's times `sense` and this power of two.
    objective_scale: float = 1.0
    # If the problem's bounds are those that disjunctions imply: the declared ones, and marks for
    # the columns whose implied bounds are worth writing in any case.
    declared: tuple[Box, Bools] | None = None
    # The user's Objective, if the problem has it.
    objective: Any = None

    @property
    def weight(self) -> float:
        """The factor from the model's objective values to the problem's."""
        return self.sense * self.objective_scale

    @property
    def has_products(self) -> bool:
        """Whether the model has any, be it only inside a Disjunct."""
        return bool(len(self.problem.products) or (self.declared and self.declared[1].any()))

    @property
    def row_blocks(self) -> Ints:
        """For each constraint, a number for its outermost indexed Block, or else its outermost."""
        numbers, known = dict[int, int](), dict[int, int]()
        for block in (constraint.parent_block() for constraint in self.constraints):
            if id(block) not in known:
                path = [block]
                while path[0] is not None:
                    path.insert(0, path[0].parent_block())
                own = [b for b in path[2:] if b.parent_component().is_indexed()] + path[2:]
                known[id(block)] = numbers.setdefault(id(own[0]), len(numbers)) if own else -1
        return np.array([known[id(c.parent_block())] for c in self.constraints], dtype=np.int64)

    def with_products(self, factors: Ints) -> Reading:
        """Return the reading with a column for each product that the relaxation added."""
        columns = [
            Column("square", (x,), 2.0) if x == y else Column("product", (x, y))
            for x, y in factors.tolist()
        ]
        return replace(
            self, problem=self.problem.with_products(factors), columns=self.columns + columns
        )

    def with_scaled_objective(self) -> Reading:
        """Return the reading with a tiny objective scaled up, so that absolute gaps suit it."""
        problem = self.problem
        scale = objective_scale(self.problem)
        objective = problem.objective and problem.objective.scaled(np.array([scale]))
        return replace(self, problem=replace(problem, objective=objective), objective_scale=scale)


def read(
    model: Any,
    use_present_values: bool,
    size_limit: int,
    deadline: float,
    also: Sequence[Any] = (),
    implied: Sequence[Any] = (),
) -> Reading:
    """Read the active constraints and the objective of a block into a lifted problem.

    If `use_present_values` is true, mutable Params and fixed variables are replaced by their
    values. Otherwise whatever depends on a mutable Param is left out, and fixed variables are
    unbounded. Leaving something out only relaxes the problem. `size_limit` is the most columns plus
    coefficients, and `deadline` is a value of time.monotonic. The variables in `also` get a column
    even if nothing that is read has them. The constraints in `implied` follow the block's own,
    and do not count towards `size_limit`, since the user did not write them.

    Raises OutOfTime at the deadline, and a ValueError that names the component on bad input or when
    the size limit is exceeded.
    """

    def read_with(ranges: dict[int, Any], objectives: list[Any], more: Sequence[Any]) -> Reading:
        reader = _Reader(use_present_values, size_limit, deadline, not_relaxed(model))
        reader.walker.proved_ranges = ranges
        return reader.read(model, in_force(model, Constraint), objectives, also, [*implied, *more])

    objectives = list(in_force(model, Objective))
    reading = read_with({}, objectives, ())
    opaque = (column.source for column in reading.columns if column.kind == "opaque")
    powers = [source for source in opaque if isinstance(source, PowExpression)]
    if not (powers and use_present_values):
        return reading
    # A variable exponent can be relaxed only if its base is not negative, which rows may show.
    operands = Var(range(len(powers)), range(2))
    operands.construct()
    ties = [detached(operands[k, j] == powers[k].args[j]) for k, j in operands]
    proved = _ranges_of_variables(read_with({}, [], ties), deadline)
    pairs = ([proved.get(id(operands[k, j])) for j in (0, 1)] for k in range(len(powers)))
    ranges = {id(power): pair for power, pair in zip(powers, pairs) if None not in pair}
    return read_with(ranges, objectives, ()) if ranges else reading


@np.errstate(all="ignore")
def _ranges_of_variables(reading: Reading, deadline: float) -> dict[int, tuple[float, float]]:
    """What interval propagation proves, by the variables' ids. It is empty if there is no point."""
    box = Box(reading.problem.lower, reading.problem.upper)
    try:
        propagate(reading.problem, box, Deadline(deadline))
    except Infeasible:
        return {}
    ranges = zip(reading.columns, zip(box.lower.tolist(), box.upper.tolist()))
    return {id(column.source): ends for column, ends in ranges if column.kind == "variable"}


def read_constraints(
    model: Any,
    constraints: Iterable[Any],
    size_limit: int,
    with_objective: bool = False,
    until: float = math.inf,
) -> Reading:
    """Read just these constraints with the present data, whether or not they are in force."""
    objectives = list(in_force(model, Objective)) if with_objective else []
    return _Reader(True, size_limit, until, []).read(model, constraints, objectives, ())


def detached(relation: Any, name: str | None = None) -> Any:
    """A Constraint that belongs to no model."""
    constraint = Constraint(expr=relation, name=name)
    constraint.construct()
    return constraint


class _Reader:
    def __init__(
        self,
        use_present_values: bool,
        size_limit: int,
        deadline: float,
        left_out: list[tuple[str, str]],
    ) -> None:
        self._use_present_values, self._deadline = use_present_values, deadline
        self._lifter = Lifter(size_limit)
        self.walker = Walker(self._lifter, use_present_values, deadline)
        self._switches = Switches(self._lifter.columns)
        self._left_out = left_out
        self._protected: set[int] = set()

    def read(
        self,
        model: Any,
        given: Iterable[Any],
        objectives: list[Any],
        also: Sequence[Any],
        implied: Sequence[Any] = (),
    ) -> Reading:
        rows, constraints = [], []

        def add(given: Iterable[Any]) -> None:
            for constraint in given:
                for row in self._named("constraint", constraint, self._constraint):
                    rows.append(row)
                    constraints.append(constraint)

        add(given)
        with self._lifter.uncharged():
            add(implied)
        cost, sense = None, 1
        if len(objectives) > 1:
            self._left_out += [(o.name, "one of several active objectives") for o in objectives]
        elif objectives:
            sense = 1 if objectives[0].sense == minimize else -1
            forms = self._named(
                "objective", objectives[0], lambda o: self._forms(o, o.expr, [sense])
            )
            cost = forms and forms[0].scaled(sense)

        extra = [self._lifter.leaf("variable", variable) for variable in also]
        problem, columns = assemble(self._lifter, rows, cost, self._deadline, extra)
        top = top_of(model)
        self._protected |= with_meaningful_bounds(top)
        for index, column in enumerate(columns):
            if column.kind == "variable":
                # What holds in this model need not hold in the one that owns the variable.
                if top_of(column.source) is not top:
                    self._protected.add(id(column.source))
                bounds = self._named("variable", column.source, self._variable_bounds)
                problem.lower[index], problem.upper[index] = bounds
                # A variable may be fixed outside its domain.
                problem.integer[index] = column.source.is_integer() and not column.source.fixed
            elif column.kind == "remainder":
                problem.lower[index] = 0.0
                problem.upper[index] = column.parameter
        problem = replace(problem, magnitudes=estimate_magnitudes(problem, _hints(top, columns)))
        data = list(self.walker.data.values())
        has_units = self.walker.has_units or any(
            column.source.get_units() is not None for column in columns if column.kind == "variable"
        )
        notes = self._left_out, self._protected, has_units
        objective = objectives[0] if problem.objective else None
        return Reading(problem, columns, constraints, sense, data, *notes, objective=objective)

    def _named(self, kind: str, component: Any, reader: Any) -> Any:
        """Return `reader(component)`, and add the component's name to any ValueError."""
        if time.monotonic() > self._deadline:
            raise OutOfTime
        try:
            return reader(component)
        except CrossedBounds as error:
            raise CrossedBounds(
                f"The bounds of {kind} '{component.name}' cross: {error}; correct them"
            ) from None
        except ValueError as error:
            raise ValueError(f"Cannot read {kind} '{component.name}': {error}") from None

    def _constraint(self, constraint: Any) -> list[LiftedRow]:
        if is_complementarity(constraint):
            self._left_out.append((constraint.name, COMPLEMENTARITY))
            return []
        rows = []
        for lower, body, upper in sides_of(constraint):
            if not self._use_present_values and (data_in(lower) or data_in(upper)):
                self._left_out.append((constraint.name, _MUTABLE))
                continue
            bounds = _checked(self._bound(lower, -math.inf), self._bound(upper, math.inf))
            signs = [sign for sign, side in zip((-1, 1), bounds) if math.isfinite(side)]
            if signs and (forms := self._forms(constraint, body, signs)):
                rows.append(LiftedRow(forms[0], *bounds, as_written=forms[1]))
        return rows

    def _forms(
        self, component: Any, expression: Any, signs: list[int]
    ) -> tuple[Affine, Affine] | None:
        """Lift an expression, both multiplied out and as written; return None if it is left out.

        `signs` has 1 if the expression is held from above, and -1 if it is held from below.
        """
        uses = self.walker.parameter_uses
        lifted = self.walker.lift(expression)
        if not self._use_present_values and self.walker.parameter_uses > uses:
            self._left_out.append((component.name, _MUTABLE))
            return None
        written = lifted if isinstance(lifted, Affine) else Affine({ONE: lifted})
        if not self._use_present_values and self._switches.act_in(written):
            self._left_out.append((component.name, "a variable fixed at 0 could remove a function"))
            return None
        form = self._lifter.expanded(written, signs)
        self._lifter.charge(len(form.coefs))
        if not form.is_finite:
            self._left_out.append((component.name, "its coefficients overflow"))
            return None
        return form, written

    def _bound(self, bound: Any, default: float) -> float:
        if bound is None or bound.__class__ in native_numeric_types:
            return default if bound is None else float(bound)
        for leaf in data_in(bound):
            self.walker.data[id(leaf)] = leaf, present_value(leaf)
        try:
            return float(bound() if callable(bound) else bound)
        except (ArithmeticError, TypeError) as error:
            raise ValueError(f"its bound {bound} cannot be evaluated ({error})") from None

    def _variable_bounds(self, variable: Any) -> tuple[float, float]:
        check_discretised(variable)
        sides = [variable.lower, variable.upper]
        if not self._use_present_values and (variable.fixed or any(map(data_in, sides))):
            self._protected.add(id(variable))
            # A variable may be fixed outside its bounds.
            sides = [None if variable.fixed or data_in(side) else side for side in sides]
        return _checked(self._bound(sides[0], -math.inf), self._bound(sides[1], math.inf))


def _hints(top: Any, columns: list[Column]) -> Floats:
    """The magnitude that a `scaling_factor` Suffix gives to each column; zero where none does."""
    factors = {}
    # As in Pyomo's own scaling, a Suffix nearer to the top overrides one further down.
    for suffix in reversed(list(top.component_objects(Suffix, active=True))):
        if suffix.local_name == "scaling_factor":
            for key, factor in suffix.items():
                members = key.values() if key is not None and key.is_indexed() else [key]
                factors.update(dict.fromkeys(map(id, members), factor))
    given = [factors.get(id(c.source)) if c.kind == "variable" else None for c in columns]
    usable = [isinstance(factor, Real) and 1e-30 < abs(float(factor)) < 1e30 for factor in given]
    return np.array([1 / abs(factor or 1) if ok else 0.0 for factor, ok in zip(given, usable)])


def _checked(lower: float, upper: float) -> tuple[float, float]:
    """Validate a pair of bounds, and swap them if they cross only by rounding."""
    if not (lower < math.inf and upper > -math.inf):
        raise ValueError(f"its bounds are {lower} and {upper}; use None for no bound")
    if lower - upper > _CROSSING_TOLERANCE * max(1.0, abs(lower), abs(upper)):
        raise CrossedBounds(f"{lower} > {upper}")
    return min(lower, upper), max(lower, upper)
