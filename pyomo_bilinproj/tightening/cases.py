"""Bounds for a problem whose rows hold only in some of its cases: constructive disjunction."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .. import tuning
from ..lifted.intervals import Box, propagate
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from ..lifted.rows import NO_INTS
from ..lifted.structure import find_structure
from ..numerics import Floats, Ints
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline
from .corner_filter import Witnesses
from .dispatch import Dispatcher
from .neighbourhoods import Neighbourhoods
from .obbt import tighten_columns
from .relaxation import Relaxation
from .sweep import Sweep

# Rounds go on while one removes this share of some range, up to the limit.
_WORTH_A_ROUND, _MOST_ROUNDS = 0.05, 8
# The least width of a local column's range if it is the argument of a function.
_ROOM_BESIDE_A_POLE = 1e-3


@dataclass(eq=False)
class Case:
    """Rows that hold if the case is chosen, along with all cases around it."""

    rows: Ints
    # The binary column that is 1 if it is chosen, or none.
    indicator: Ints = field(default_factory=lambda: NO_INTS)
    # If it is chosen, so is at least one case of each of these.
    choices: list[Choice] = field(default_factory=list)
    # Continuous columns that nothing else depends on, so that any value suits if it is not chosen.
    local: Ints = field(default_factory=lambda: NO_INTS)
    # Whether its indicator is fixed at 0.
    is_excluded: bool = False
    # What was proved: that it cannot be chosen, or else the bounds of its choice's columns in it.
    is_empty: bool = False
    bounds: tuple[Floats, Floats] | None = None

    def descendants(self) -> Iterator[Case]:
        for choice in self.choices:
            for case in choice.cases:
                yield case
                yield from case.descendants()


@dataclass(eq=False)
class Choice:
    cases: list[Case]
    # The columns in the rows of its cases, and their operands.
    columns: Ints


def bound_cases(problem: Problem, root: Case, deadline: Deadline, limit: Deadline) -> Box:
    """A box around all feasible points. Each case below `root` gets its own bounds too.

    A case's box comes from propagating its rows with the nearby rows of the cases around it. Every
    feasible point is in some case of each choice, so the box shrinks to the hull of theirs. Rounds
    of this alternate with OBBT on the rows of `root`. A local column keeps only its range in its
    own case, which loses points but no value of any other column. Every term must have a value
    whichever cases are chosen. Raises Infeasible only if the loosened rows have no point.

    After the deadline, each case that has no box yet gets one from its own rows, up to the limit.
    """
    loose = problem.loosened(FEASIBILITY_TOLERANCE)
    try:
        return _CaseBounds(problem, loose, deadline, limit).run(root)
    except Infeasible:
        for case in root.descendants():
            case.is_empty, case.bounds = False, None
        return _CaseBounds(loose, loose, deadline, limit).run(root)


class _CaseBounds:
    """One box is narrowed on the way into a case and restored on the way out, so none is copied."""

    def __init__(
        self, problem: Problem, loose: Problem, deadline: Deadline, limit: Deadline
    ) -> None:
        self._problem, self._loose = problem, loose
        self._deadline, self._limit = deadline, limit
        self._box = Box(problem.lower, problem.upper)
        self._graph = Neighbourhoods(problem)
        self._in_force = np.ones(self._graph.count, dtype=bool)
        self._in_force[: len(problem.rows)] = ~problem.is_constraint
        # Columns with the bounds that they had before, and local columns with those to keep.
        self._trail: list[tuple[Ints, Floats, Floats]] = []
        self._kept: list[tuple[Ints, Floats, Floats]] = []
        self._is_argument = np.zeros(problem.width, dtype=bool)
        for curves in problem.curves:
            self._is_argument[curves.x] = True

    def run(self, root: Case) -> Box:
        problem, box = self._problem, self._box
        self._in_force[root.rows] = True
        common = problem.with_rows(np.flatnonzero(self._in_force[: len(problem.rows)]))
        common = replace(common, as_written=None)
        for number in range(_MOST_ROUNDS):
            before = box.copy()
            propagate(common, box, self._limit)
            for choice in root.choices:
                if self._limit.passed or (number and self._deadline.passed):
                    break
                self._tighten(problem, choice)
                while self._kept:
                    box.intersect(*self._kept.pop())
                self._trail.clear()
            if number < 2 and root.choices and not self._deadline.passed:
                self._by_lps(common, np.concatenate([choice.columns for choice in root.choices]))
            if box.shrinkage(before).max(initial=0) < _WORTH_A_ROUND or self._deadline.passed:
                break
        propagate(common, box, self._limit)
        return box

    def _tighten(self, problem: Problem, choice: Choice) -> None:
        """Narrow the box to the hull of the choice's cases."""
        cases = [inner for case in choice.cases for inner in (case, *case.descendants())]
        parts = [part for case in cases for part in (case.indicator, case.local)]
        parts += [inner.columns for case in cases for inner in case.choices]
        relations = NO_INTS
        columns = np.unique(np.concatenate([choice.columns, *parts]))
        if not self._deadline.passed:
            relations, columns = self._graph.around(columns, self._in_force)
        lower, upper = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
        for case in choice.cases:
            if self._limit.passed:
                return
            if (own := self._box_of(problem, case, relations, columns)) is not None:
                case.bounds = own.at(columns.searchsorted(choice.columns))
                lower, upper = np.minimum(lower, own.lower), np.maximum(upper, own.upper)
                if len(case.local):
                    self._keep(case.local, *own.at(columns.searchsorted(case.local)))
        if all(case.is_empty for case in choice.cases):
            raise Infeasible
        self._narrow(columns, lower, upper)

    def _narrow(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._trail.append((columns, *self._box.at(columns)))
        self._box.intersect(columns, lower, upper)

    def _keep(self, local: Ints, lower: Floats, upper: Floats) -> None:
        """Local columns keep this range. If it were only a pole, the case could not be off."""
        is_narrow = self._is_argument[local] & (upper - lower < _ROOM_BESIDE_A_POLE)
        room = _ROOM_BESIDE_A_POLE * is_narrow
        self._kept.append((local, lower - room, upper + room))
        self._narrow(*self._kept[-1])

    def _box_of(self, problem: Problem, case: Case, relations: Ints, columns: Ints) -> Box | None:
        """The columns' box in the case, or None if it is empty even within solvers' tolerance."""
        for version in () if case.is_empty or case.is_excluded else (problem, self._loose):
            own = Box(*self._box.at(columns))
            depth = len(self._trail)
            own.raise_lower(columns.searchsorted(case.indicator), np.ones(len(case.indicator)))
            self._in_force[case.rows] = True
            try:
                part = self._graph.part(version, np.append(relations, case.rows), columns)
                propagate(part, own, self._deadline)
                self._narrow(columns, own.lower, own.upper)
                for choice in case.choices:
                    self._tighten(version, choice)
                return Box(*self._box.at(columns))
            except Infeasible:
                continue
            finally:
                self._in_force[case.rows] = False
                while len(self._trail) > depth:
                    changed, lower, upper = self._trail.pop()
                    self._box.lower[changed], self._box.upper[changed] = lower, upper
        case.is_empty = True
        return None

    def _by_lps(self, problem: Problem, columns: Ints) -> None:
        """OBBT, first for the columns that propagation left without a bound."""
        budget = Budget(self._deadline, ticks=tuning.TICKS_TO_BOUND_CASES)
        relaxation = Relaxation(problem, find_structure(problem), budget)
        relaxation.confine(self._box)
        relaxation.rebuild()
        relaxation.solve()
        if relaxation.point is None:
            return
        witnesses = Witnesses(problem, NO_INTS, self._box)
        sweep = Sweep(relaxation, witnesses, Dispatcher(1, None), lambda *_: None)
        columns = np.intersect1d(columns, problem.rows.column)
        is_bounded = self._box.is_bounded(columns)
        for part in columns[~is_bounded], columns[is_bounded]:
            tighten_columns(sweep, part, filter_first=False)
