"""A trade-off curve: the model solved for each of several values of one mutable Param.

Separate solves would give a ragged curve, as each has its own luck. Here every point is checked at
the other values too, and a bound is passed on to each value that only restricts the model. Each
value keeps its own solver, so its tree goes on whenever it gets another share of the time.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Objective, Param

from ..gaps import is_clearly_less
from ..lifted.nesting import is_restriction
from ..modeling.feasibility import Checker
from ..modeling.lifting import DEFAULT_SIZE_LIMIT
from ..modeling.reader import Reading, read
from ..modeling.scope import check_target, in_force, top_of
from ..report.data import relative_gap
from ..solving.copies import copy_without_transformations
from ..solving.plan import Plan
from ..solving.solver import BilinprojSolver
from ..status import Status
from .curve import Sweep, SweepPoint
from .options import refuse_options

# Each pass over the open values takes this share of the time that is left. The last takes up what
# the solves before it have left over.
_PASSES = 0.4, 0.6, 1.0, 1.0
# In sharing the time, a gap counts as at least the first of these and at most the second.
_LEAST_GAP, _LARGEST_GAP = 0.01, 1.0
# A shorter solve would do little more than read the model.
_LEAST_SECONDS = 0.05
_UNFINISHED = Status.TIME_LIMIT
# The solver holds rows with tiny terms to less than 1e-6, so another value's plan gets this much.
_STRICTLY = 1e-9


@dataclass(eq=False)
class _Case:
    """What is known for one value. Objective values are for minimising."""

    value: float
    solver: BilinprojSolver = field(default_factory=BilinprojSolver)
    reading: Reading | None = None
    # Its plan is in the variables of the copy.
    plan: Plan | None = None
    cost: float = math.inf
    bound: float = -math.inf
    is_certified: bool = True
    status: Status = _UNFINISHED
    seconds: float = 0.0


def sweep(
    model: Any, parameter: Any, values: Iterable[float], *, time_limit: float = 60.0, **options: Any
) -> Sweep:
    """Solve the model for each of the values of a mutable Param, within one time limit for all.

    The model is not changed. Print the result for a table, and call its `plot` for a picture.
    Ctrl-C ends the sweep early with what has been found.

    Parameters
    ----------
    parameter:
        A mutable Param of the model, or one member of an indexed one.
    values:
        Its values, in any order. Neighbours in this order give each other their starts.
    time_limit:
        The seconds for all solves together. A value with a wider gap gets more of them.
    options:
        Further options of `SolverFactory('bilinproj')`, such as `threads` and `rel_gap`.
    """
    started = time.monotonic()
    values = list(values)
    check_target(model)
    refuse_options(options, "sweep")
    _check(model, parameter, values, time_limit)
    study = _Study(model, parameter, values, options)
    study.run(started + time_limit)
    return study.result(parameter.name)


def _check(model: Any, parameter: Any, values: list[Any], time_limit: Any) -> None:
    name = getattr(parameter, "name", parameter)
    if getattr(parameter, "ctype", None) is not Param or not parameter.parent_component().mutable:
        raise TypeError(f"A sweep needs a Param with mutable=True, but got {name!r}")
    if parameter.is_indexed():
        raise ValueError(f"'{name}' is indexed; pass one member, or a Param on which all depend")
    if top_of(parameter) is not top_of(model):
        raise ValueError(f"'{name}' does not belong to the model '{model.name}'")
    if not values or not all(isinstance(x, Real) and math.isfinite(x) for x in values):
        raise ValueError(f"The values of '{name}' must be one or more finite numbers, not {values}")
    if not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise ValueError(f"time_limit must be a number of seconds, not {time_limit!r}")
    if len(list(in_force(model, Objective))) != 1:
        raise ValueError(f"A sweep needs exactly one active objective in '{model.name}'")


class _Study:
    """Works on a private copy of the model."""

    def __init__(self, model: Any, parameter: Any, values: list[float], options: Any) -> None:
        copy = copy_without_transformations(model)
        self._model = copy.model
        self._parameter = copy.twin(parameter)
        self._originals = copy.originals()
        self._options = options
        self._cases = [_Case(value) for value in values]
        self._sense = int(next(in_force(model, Objective)).sense)
        self._gap = float(options.get("rel_gap") or BilinprojSolver.CONFIG.rel_gap)
        self._checker = Checker(self._model, for_new_points=True, alone=True, with_logic=True)
        for case in self._cases:
            self._parameter.set_value(case.value)
            case.reading = _whole_reading(self._model)
        # The pairs of a case and another one that has all its points.
        self._nested = [
            (inner, outer)
            for inner in self._cases
            for outer in self._cases
            if inner is not outer and _is_nested(inner.reading, outer.reading)
        ]

    def run(self, until: float) -> None:
        """Pass over the open values several times, in alternating directions."""
        for number, share in enumerate(_PASSES):
            waiting = self._cases[:: -1 if number % 2 else 1]
            end = until - (1 - share) * (until - time.monotonic()) if until < math.inf else until
            while waiting := [case for case in waiting if case.status == _UNFINISHED]:
                weights = [self._weight(case) if number else 1.0 for case in waiting]
                seconds = max(end - time.monotonic(), 0.0) * weights[0] / sum(weights)
                case = waiting.pop(0)
                if seconds >= _LEAST_SECONDS or not number:
                    self._solve(case, seconds)
                if case.status == Status.INTERRUPTED:
                    return

    def _weight(self, case: _Case) -> float:
        gap = relative_gap(case.bound, case.cost) if case.plan else None
        return min(max(gap if gap is not None else math.inf, _LEAST_GAP), _LARGEST_GAP)

    def _solve(self, case: _Case, seconds: float) -> None:
        """The start is the case's own plan, or else that of the nearest value that has one."""
        known = (other for other in self._cases if other.plan)
        nearest = min(known, key=lambda other: abs(other.value - case.value), default=case)
        if start := case.plan or nearest.plan:
            start.load()
        self._parameter.set_value(case.value)
        results = case.solver.solve_quietly(self._model, time_limit=seconds, **self._options)
        report = results.report
        case.status = report.status
        case.seconds += report.seconds
        if report.status == Status.INFEASIBLE:
            self._raise_bound(case, math.inf, bool(report.certified))
        elif report.bound is not None:
            self._raise_bound(case, self._sense * report.bound, bool(report.certified))
        if results.plans and report.incumbent is not None:
            self._take(case, results.plans[0], report.incumbent)
            self._offer(results.plans[0])
        for inner, outer in self._nested:
            self._raise_bound(inner, outer.bound, outer.is_certified)
        for each in (c for c in self._cases if c.status == _UNFINISHED):
            if each.bound == math.inf:
                each.status = Status.INFEASIBLE
            elif each.plan and each.cost - each.bound <= self._gap * abs(each.cost):
                each.status = Status.OPTIMAL

    def _raise_bound(self, case: _Case, bound: float, is_certified: bool) -> None:
        """A bound that a checked point clearly refutes is not taken."""
        if bound > case.bound and not is_clearly_less(case.cost, bound):
            case.bound, case.is_certified = bound, is_certified

    def _take(self, case: _Case, plan: Plan, objective: float) -> None:
        if self._sense * objective < case.cost:
            case.plan = plan
            case.cost = self._sense * objective
            if is_clearly_less(case.cost, case.bound):
                case.bound = -math.inf
                case.status = _UNFINISHED

    def _offer(self, plan: Plan) -> None:
        """Give a plan to each value at which it is feasible and better."""
        values = {id(variable): x for variable, x in plan.values.items()}
        for case in (c for c in self._cases if c.plan is not plan):
            self._parameter.set_value(case.value)
            check = self._checker.check(values, _STRICTLY)
            if not (check.fault or self._checker.uncheckable):
                self._take(case, plan, check.objective)
        # The solver's own check is more lenient, and what it accepts holds in a wider model too.
        for inner, outer in self._nested:
            if inner.plan is plan:
                self._parameter.set_value(outer.value)
                self._take(outer, plan, self._checker.check(values, _STRICTLY).objective)

    def result(self, name: str) -> Sweep:
        return Sweep(name, tuple(map(self._point, self._cases)))

    def _point(self, case: _Case) -> SweepPoint:
        ends = (self._sense * end for end in (case.cost, min(case.bound, case.cost)))
        objective, bound = (end if math.isfinite(end) else None for end in ends)
        plan = None
        if case.plan:
            values = case.plan.values.items()
            own = ComponentMap((self._originals.get(id(v), v), x) for v, x in values)
            plan = replace(case.plan, objective=objective, bound=bound, values=own)
        return SweepPoint(
            case.value, case.status, objective, bound, case.is_certified, case.seconds, plan
        )


def _whole_reading(model: Any) -> Reading | None:
    """The lifted model, or None if that does not tell all about it."""
    try:
        reading = read(model, True, DEFAULT_SIZE_LIMIT, math.inf)
    except ValueError:
        # The solve will name the fault.
        return None
    has_gaps = reading.left_out or any(c.kind in ("opaque", "remainder") for c in reading.columns)
    return None if has_gaps else reading


def _is_nested(inner: Reading | None, outer: Reading | None) -> bool:
    if inner is None or outer is None:
        return False
    variables = ([id(c.source) for c in r.columns if c.kind == "variable"] for r in (inner, outer))
    return next(variables) == next(variables) and is_restriction(inner.problem, outer.problem)
