"""The search's local solver on the model as written, whichever NLP solver stands behind it.

An NLP solver does far better on the user's own formulation than on the lifted and tightened one:
its start, its scaling and its bounds are those that the model was debugged with.
"""

from __future__ import annotations

import logging
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .. import tuning
from ..lifted.functions import FUNCTIONS
from ..modeling.points import ModelJudge
from ..modeling.reader import Reading
from ..numerics import Floats
from ..primal.local_solver import Nearness, Request, Result
from ..primal.point import SEARCH, Point
from ..runtime.task import Observer
from .callbacks import CallbackSlp
from .contract import Attempt, NlpSolver, Outcome, Unusable
from .nl_model import NlModel
from .programs import NlProgram, installed_programs
from .pyomo_solver import PyomoSolver

logger = logging.getLogger(__name__)

# A range of this share of its ends is one value that has been rounded outward.
_ROUNDING = 1e-12
# A term that changes by this share could move the objective by about the default gap.
_NOTICEABLE = 1e-5
# The widenings for polishing. Some models need a little, as they have no interior.
_NARROWER = 1e-12, 0.0
# A program that has given no point this often in a row is not asked again.
_MOST_FAILURES = 3


def attach_local_solver(
    judge: ModelJudge, reading: Reading, model: Any, choice: Any, observer: Observer
) -> None:
    """Give the judge the user's `choice` of a local solver, or else the best that is installed."""
    solver = ModelSolver(judge, reading, model, choice, observer)
    judge.local_solver = solver if solver.is_usable else None
    judge.is_local_solver_users = choice is not None


class ModelSolver:
    """Translates between lifted columns and the user's variables, and polishes what comes back.

    It keeps to one NLP solver while that converges, and turns to the next when it does not.
    """

    def __init__(
        self, judge: ModelJudge, reading: Reading, model: Any, choice: Any, observer: Observer
    ) -> None:
        self._observer = observer
        self._announced = set[str]()
        self._judge, self._problem, self._model = judge, reading.problem, model
        self._variables = variables = judge.all_variables
        place = {id(variable): k for k, variable in enumerate(variables)}
        # The columns that stand for variables, and the places of those among all variables.
        pairs = [(k, place[id(v)]) for k, v in judge.variables.items() if id(v) in place]
        self._columns, self._places = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        self._file: NlModel | Unusable | None = None
        self._solvers: list[NlpSolver] = [
            NlProgram(name, path, self._nl_model)
            for name, path in installed_programs().items()
            if choice is None or (isinstance(choice, str) and choice == name.lower())
        ]
        # Its copy of the model stands in for a program where no .nl file can be written.
        self._stand_in = (
            partial(PyomoSolver, choice, model, variables) if choice is not None else None
        )
        if self._stand_in and not self._solvers:
            self._solvers = [self._stand_in()]
            self._stand_in = None
        if choice is None and any(column.kind == "opaque" for column in reading.columns):
            self._solvers.append(CallbackSlp(model, variables))
        # The solver that the user has named is never given up.
        self._failures = defaultdict[NlpSolver, float](lambda: 0 if choice is None else -np.inf)

    @property
    def is_usable(self) -> bool:
        return bool(self._solvers and self._variables)

    def solve(self, request: Request) -> Result:
        attempt = self._attempt(request)
        solver = None
        outcome = Outcome(attempt.start, has_converged=False)
        if (attempt.lower < attempt.upper).any():
            if (found := self._by_any_solver(attempt)) is None:
                return Result(request.start)
            solver, outcome = found
        columns = self._lifted(outcome.values)
        is_whole = (request.box.lower == request.box.upper)[self._problem.integer].all()
        point = None
        if is_whole and not self._problem.value(columns) >= request.to_beat and request.may_check():
            point = self._checked_or_polished(solver, attempt, outcome)
        end = point.columns if point else np.where(np.isfinite(columns), columns, request.start)
        return Result(end, point, outcome.has_converged, solver.name if solver else "")

    def _by_any_solver(self, attempt: Attempt) -> tuple[NlpSolver, Outcome] | None:
        """The user's own start is worth a try with each solver, until one converges."""
        found = None
        for solver in list(self._solvers):
            if attempt.budget.deadline.seconds_left < self._seconds_to_write:
                break
            if solver.name not in self._announced:
                self._announced.add(solver.name)
                self._observer.say(f"The search solves the model locally with {solver.name}.")
            try:
                outcome = _inside_bounds(solver, attempt)
            except Unusable as error:
                self._judge.last_fault = f"the local solver {error}"
                self._failures[solver] += 1
                self._put_last(solver)
                if self._stand_in and isinstance(self._file, Unusable):
                    with suppress(ValueError):
                        self._solvers = [self._stand_in()]
                    self._stand_in = None
                    return self._by_any_solver(attempt)
                continue
            if outcome is None:
                break
            self._failures[solver] = min(self._failures[solver], 0)
            if not outcome.has_converged:
                self._put_last(solver)
            found = (solver, outcome) if np.isfinite(outcome.values).all() else found
            is_enough = outcome.has_converged or attempt.nearness is not Nearness.USERS
            if is_enough or attempt.budget.out_of_time:
                break
        return found

    def _put_last(self, solver: NlpSolver) -> None:
        others = [other for other in self._solvers if other is not solver]
        self._solvers = others + [solver] * (self._failures[solver] < _MOST_FAILURES)

    def _attempt(self, request: Request) -> Attempt:
        """Of the request's box, only the integers' bounds are passed on, and what they fix."""
        variables, columns, places = self._variables, self._columns, self._places
        lower, upper = np.array([v.bounds for v in variables], dtype=float).T
        lower[np.isnan(lower)], upper[np.isnan(upper)] = -np.inf, np.inf
        own = np.array([variable.value for variable in variables], dtype=float)
        start = own.copy()
        start[places] = request.start[columns]
        if request.nearness is Nearness.USERS:
            start = np.where(np.isfinite(own), own, start)
        low, high = request.box.at(columns)
        is_fixed = (high - low <= _ROUNDING * np.abs(low)) & np.isfinite(low)
        is_integer = self._problem.integer[columns]
        is_fixed &= (is_fixed & is_integer).any()
        middle = np.where(is_fixed, np.clip(low, lower[places], upper[places]), 0.0)
        for side, bounds in (lower, low), (upper, high):
            others = np.where(is_fixed, middle, side[places])
            side[places] = np.where(is_integer, bounds.round(), others)
        start = np.clip(np.nan_to_num(start, posinf=0.0, neginf=0.0), lower, upper)
        return Attempt(start, lower, upper, request.nearness, request.budget, request.has_own_core)

    def _checked_or_polished(
        self, solver: NlpSolver | None, attempt: Attempt, outcome: Outcome
    ) -> Point | None:
        """While an optimum owes too much to widened bounds, solve again from it with less."""
        for widening in _NARROWER:
            is_sound = not self._is_sensitive(self._lifted(outcome.values), outcome.widening)
            if is_sound and (point := self._checked(outcome.values)):
                return point
            if not (solver and outcome.has_converged and outcome.widening):
                return None
            start = outcome.values
            again = attempt._replace(start=start, nearness=Nearness.OPTIMAL, widening=widening)
            try:
                if (better := _inside_bounds(solver, again)) is None:
                    return None
            except Unusable:
                return None
            outcome = better
        return self._checked(outcome.values) if outcome.has_converged else None

    def _is_sensitive(self, columns: Floats, widening: float) -> bool:
        """Whether moving an argument by that much changes a term, as near 0/0 or log(0).

        The check would not notice. With x <= y/2 widened by 1e-8, x/y can have any value.
        """
        products = self._problem.products
        changes = [widening / columns[products.y[products.is_quotient]]]
        for curves in self._problem.curves:
            x = np.clip(columns[curves.x], *FUNCTIONS[curves.name].domain)
            old, new = (curves.function.value(at, curves.parameter) for at in (x, x + widening))
            changes.append((new - old) / np.maximum(np.abs(old), 1.0))
        return widening > 0 and bool((np.abs(np.concatenate(changes)) > _NOTICEABLE).any())

    def _lifted(self, values: Floats) -> Floats:
        """Unlike the check, this leaves the integers fractional."""
        return self._judge.lifted(dict(zip(map(id, self._variables), values.tolist())))

    def _checked(self, values: Floats) -> Point | None:
        return self._judge.accept_values(self._judge.moved_inside(values.tolist()), SEARCH)

    @property
    def _seconds_to_write(self) -> float:
        """Pyomo's writer cannot be interrupted, so it must not begin just before the limit."""
        entries = len(self._problem.rows.value) + self._problem.width
        return tuning.SECONDS_TO_WRITE_AN_ENTRY * entries * (self._file is None)

    def _nl_model(self) -> NlModel:
        if self._file is None:
            try:
                self._file = NlModel(self._model, self._variables)
            # The writer has many errors for what the format lacks, such as a Disjunct.
            except Exception as error:
                logger.debug("The model cannot be written as an .nl file: %r", error)
                self._file = Unusable(f"cannot read the model ({type(error).__name__})")
        if isinstance(self._file, Unusable):
            raise self._file
        return self._file


def _inside_bounds(solver: NlpSolver, attempt: Attempt) -> Outcome | None:
    outcome = solver.solve(attempt)
    return outcome and outcome._replace(values=outcome.values.clip(attempt.lower, attempt.upper))
