"""What a heuristic works on, and the way from a start to an incumbent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..gaps import is_progress, share_closed
from ..lifted.intervals import Box, propagate
from ..lifted.problem import Infeasible, Problem
from ..lifted.rows import NO_ROWS
from ..numerics import Floats, sum_by
from ..runtime.budget import Budget, Work
from ..runtime.deadline import Deadline
from ..runtime.turn import Turn
from ..tightening.snapshot import Snapshot
from .incumbents import Incumbents, Judge
from .local import LocalSolvers
from .local_solver import Nearness, Request, Result
from .methods import Method, MethodRecord, Rotation
from .neighbourhoods import fixed_at
from .point import Point
from .starts import Starts

# A candidate must be better than the incumbent by this share to be put to the judge.
_BETTER = 1e-7
# An NLP solver's point replaces its repaired twin only if it is better by this share.
_CLEARLY_BETTER = 1e-5


class Commons:
    """What all heuristics on one problem share."""

    def __init__(self, problem: Problem, incumbents: Incumbents, work: Work) -> None:
        self.problem, self.incumbents, self.work = problem, incumbents, work
        self.methods = MethodRecord(problem, incumbents, work)
        # How often each choice of the integers came up.
        self.visits = Counter[bytes]()
        # The latest local optimum with the integers relaxed.
        self.relaxed: Floats | None = None
        self._box: Box | None = None

    def first_box(self, deadline: Deadline) -> Box:
        """The box of interval propagation, for the time before the root has one."""
        if self._box is None:
            self._box = Box(self.problem.lower, self.problem.upper)
            # The root proves the same again, and knows what it means.
            with suppress(Infeasible):
                propagate(self.problem, box := self._box.copy(), deadline)
                self._box = box
        return self._box


class Workspace:
    """One heuristic's view of the root, with its own local solvers and seeded random numbers.

    A heuristic may be paused in any LP, and others run meanwhile. So it shares no solver with them,
    and only the incumbent and the `Commons` can change under it.
    """

    def __init__(self, commons: Commons, turn: Turn, seed: Sequence[int]) -> None:
        self.commons, self.problem, self._turn = commons, commons.problem, turn
        self.budget = Budget(turn, work=commons.work)
        self.random = np.random.default_rng(seed)
        self.is_large = commons.methods.is_large
        self.is_first_seed = not seed[0]
        # Whether a core is free for an NLP solver in another process.
        self.has_spare_core = False
        # The incumbent's value before and after each point that this heuristic has found.
        self.gains: list[tuple[float, float]] = []
        self._root: Snapshot | None = None
        self._starts: Starts | None = None
        # The root's LP optimum, and its cuts that every LP should have.
        self.optimum: Floats | None = None
        self.early_rows = NO_ROWS
        # The heuristic's name, the size of the noise for its objective, and how many more solutions
        # of MILPs it may follow in this call.
        self.heuristic, self.noise, self.starts_left = "", 0.0, 0

    def use(self, root: Snapshot | None) -> None:
        """Stay in this relaxation's box, and draw starts from its LP. Only between two calls."""
        if root is not None and root is not self._root:
            width = self.problem.width
            self._root = root
            self._starts = None
            # The relaxation may have new products after the problem's own columns.
            self.box = Box(root.box.lower[:width], root.box.upper[:width])
            self.optimum = None if root.optimum is None else root.optimum[:width]
            rows = root.early_rows
            self.early_rows = rows.take(np.flatnonzero(rows.largest(rows.column) < width))

    @cached_property
    def box(self) -> Box:
        return self.commons.first_box(self._turn)

    @property
    def starts(self) -> Starts:
        arguments = self.problem, self.budget, self.random, self._root or self.box
        self._starts = self._starts or Starts(*arguments)
        return self._starts

    @cached_property
    def local(self) -> LocalSolvers:
        return LocalSolvers(self.problem, self.budget, self.random, self.commons.methods)

    @property
    def judge(self) -> Judge:
        return self.commons.incumbents.judge

    @property
    def best(self) -> Point | None:
        return self.commons.incumbents.best

    @property
    def value(self) -> float:
        return self.commons.incumbents.value

    @property
    def centre(self) -> Floats | None:
        """The incumbent's columns."""
        return None if self.best is None else self.best.columns

    def dense_costs(self, noise: float) -> Floats:
        """The objective with noise of this size, as a cost for each column."""
        return sum_by(*self.starts.costs(noise), self.problem.width)

    def with_integers_of(self, point: Floats, box: Box | None = None) -> Box:
        return fixed_at(box or self.box, point.round(), self.problem.integer)

    def offer(self, candidates: Iterable[Floats]) -> None:
        """Put each candidate to the judge that would beat the incumbent."""
        for columns in candidates:
            before = self.value
            if not self._would_lead(columns):
                self.commons.incumbents.pass_over(columns)
            elif (leads := self.commons.incumbents.offer(columns, self.heuristic)) is None:
                self.local.successive_lps.keep_clearer()
            elif leads:
                self._announce(before)

    def _announce(self, before: float) -> None:
        """The other workers should hear of a new incumbent at once, as it may close the gap."""
        self.gains.append((before, self.value))
        self._turn.end_slice()

    def solve_locally(
        self,
        start: Floats,
        nearness: Nearness = Nearness.FAR,
        method: Method | Rotation | None = None,
        box: Box | None = None,
    ) -> Floats:
        """Offer a local optimum with the start's integers, and return where the solver ended."""
        box = self.with_integers_of(start, box)
        if self.problem.integer.any() and self.local.propagated(box) is None:
            return start
        return self.solve_within(box, start, nearness, method).end

    def solve_within(
        self, box: Box, start: Floats, nearness: Nearness, method: Method | Rotation | None = None
    ) -> Result:
        """A local solve with the integers relaxed. By default all methods take turns."""
        turn, incumbents = self._turn, self.commons.incumbents
        method = method or self.commons.methods.of_all
        started = turn.clock()
        chosen = method.begin(turn) if isinstance(method, Rotation) else method
        box = self.local.with_what_integers_fix(box) if chosen is Method.AS_WRITTEN else box
        has_own_core = self.has_spare_core and nearness is Nearness.USERS
        known = self.value, incumbents.bound, has_own_core, incumbents.may_check
        request = Request(start, box, nearness, self.budget, self.offer, *known)
        gains = len(self.gains)
        result = self.local.solve(chosen, request)
        if chosen is Method.AS_WRITTEN:
            self._take_from_an_nlp_solver(result, box)
        if isinstance(method, Rotation):
            closed = sum(share_closed(incumbents.bound, *values) for values in self.gains[gains:])
            method.end(turn, closed, result.has_converged)
        found = len(self.gains) - gains, sum(old - new for old, new in self.gains[gains:])
        if name := result.solver if chosen is Method.AS_WRITTEN else chosen.value:
            self.budget.work.count(("local solver", name), 1, turn.clock() - started, *found)
        return result

    def _take_from_an_nlp_solver(self, result: Result, box: Box) -> None:
        """Successive LPs move its point onto the bounds, and repair one that the check refused."""
        point = result.point
        is_whole = (box.lower == box.upper)[self.problem.integer].all()
        is_optimum = is_whole and result.has_converged and self._would_lead(result.end)
        if is_optimum and (point is None or not self.is_large):
            self.offer(self.local.successive_lps.repair(result.end, box))
        if point and is_progress(point.value, self.value, _CLEARLY_BETTER):
            before = self.value
            if self.commons.incumbents.consider(point, self.heuristic):
                self._announce(before)

    def count_a_visit(self, point: Floats) -> int:
        """Note that the point's integers have come up, and return how often they have."""
        key = (point[self.problem.integer].round() + 0.0).tobytes()
        self.commons.visits[key] += 1
        return self.commons.visits[key]

    def follow(self, solution: Floats) -> Floats:
        """`solve_locally` from a MILP's solution, unless its integers are well known."""
        visits = self.count_a_visit(solution)
        # It may owe its value to the MILP's tolerance, which is looser than the repair's.
        if self._would_lead(solution) and self.local.holds(solution):
            self.offer(self.local.successive_lps.repair(solution, self.with_integers_of(solution)))
        # A choice that keeps coming back is tried ever more rarely.
        if self.budget.out_of_time or not self.starts_left or visits.bit_count() > 1:
            return solution
        self.starts_left -= 1
        return self.solve_locally(solution)

    def follow_all(self, solutions: Iterable[Floats]) -> None:
        for solution in solutions:
            if self.starts_left and not self.budget.out_of_time:
                self.follow(solution)

    def _would_lead(self, columns: Floats) -> bool:
        return is_progress(self.problem.value(columns), self.value, _BETTER)
