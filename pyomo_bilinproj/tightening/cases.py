"""Bounds for a problem whose rows hold only in some of its cases: constructive disjunction."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .. import tuning
from ..lifted.budget import Budget
from ..lifted.deadline import Deadline
from ..lifted.intervals import Box, propagate, through_rows
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from ..lifted.rows import NO_INTS
from ..lifted.structure import find_structure
from ..numerics import Floats, Ints
from .corner_filter import Witnesses
from .dispatch import Dispatcher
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


def bound_cases(problem: Problem, root: Case, deadline: Deadline) -> Box:
    """A box around all feasible points. Each case below `root` gets its own bounds too.

    A case's box comes from propagating its rows together with those of the cases around it. Every
    feasible point is in some case of each choice, so the box shrinks to the hull of theirs. Rounds
    of this alternate with OBBT on the rows of `root`. A local column keeps only its range in its
    own case, which loses points but no value of any other column. Every term must have a value
    whichever cases are chosen. Raises Infeasible only if the loosened rows have no point.
    """
    loose = problem.loosened(FEASIBILITY_TOLERANCE)
    try:
        return _CaseBounds(problem, loose, deadline).run(root)
    except Infeasible:
        for case in root.descendants():
            case.is_empty, case.bounds = False, None
        return _CaseBounds(loose, loose, deadline).run(root)


class _CaseBounds:
    def __init__(self, problem: Problem, loose: Problem, deadline: Deadline) -> None:
        self._problem, self._loose, self._deadline = problem, loose, deadline
        self._definitions = np.flatnonzero(~problem.is_constraint)
        self._is_argument = np.zeros(problem.width, dtype=bool)
        for curves in problem.curves:
            self._is_argument[curves.x] = True

    def run(self, root: Case) -> Box:
        problem = self._problem
        self._box = box = Box(problem.lower, problem.upper)
        rows = np.append(self._definitions, root.rows)
        for number in range(_MOST_ROUNDS):
            before = box.copy()
            self._tighten(problem, root, rows, box)
            if number < 2:
                columns = [choice.columns for choice in root.choices]
                self._by_lps(_with_rows(problem, rows), np.concatenate([NO_INTS, *columns]))
            if box.shrinkage(before).max(initial=0) < _WORTH_A_ROUND or self._deadline.passed:
                break
        propagate(_with_rows(problem, rows), box, Deadline())
        return box

    def _tighten(self, problem: Problem, case: Case, rows: Ints, box: Box) -> None:
        if box is not self._box and self._deadline.passed:
            # Its own rows are cheap, and hold most of what a case implies.
            through_rows(problem.rows.take(case.rows).one_sided()[0], box)
            box.settle(problem)
        else:
            propagate(_with_rows(problem, rows), box, Deadline())
        for choice in case.choices:
            lower, upper = np.full(problem.width, np.inf), np.full(problem.width, -np.inf)
            for inner in choice.cases:
                if (own := self._box_of(problem, inner, rows, box)) is not None:
                    inner.bounds = own.at(choice.columns)
                    lower, upper = np.minimum(lower, own.lower), np.maximum(upper, own.upper)
                    for outer in box, self._box:
                        outer.intersect(inner.local, *self._while_off(inner.local, own))
            if all(inner.is_empty for inner in choice.cases):
                raise Infeasible
            box.intersect(np.arange(problem.width), lower, upper)

    def _while_off(self, local: Ints, own: Box) -> tuple[Floats, Floats]:
        """The range that local columns keep. If it were only a pole, the case could not be off."""
        lower, upper = own.at(local)
        is_narrow = self._is_argument[local] & (upper - lower < _ROOM_BESIDE_A_POLE)
        return lower - _ROOM_BESIDE_A_POLE * is_narrow, upper + _ROOM_BESIDE_A_POLE * is_narrow

    def _box_of(self, problem: Problem, case: Case, rows: Ints, box: Box) -> Box | None:
        """The case's part of the box, or None if it is empty even within solvers' tolerance."""
        for version in () if case.is_empty or case.is_excluded else (problem, self._loose):
            own = box.copy()
            own.raise_lower(case.indicator, np.ones(len(case.indicator)))
            try:
                self._tighten(version, case, np.append(rows, case.rows), own)
            except Infeasible:
                continue
            return own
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


def _with_rows(problem: Problem, rows: Ints) -> Problem:
    return replace(
        problem,
        rows=problem.rows.take(rows),
        is_constraint=problem.is_constraint[rows],
        expands=problem.expands[rows],
        as_written=None,
    )
