"""The choice between the local solvers, by what each has gained on the problem at hand.

The solvers take turns, and one that finds better points gets more of them. An NLP solver on the
model as written is a program that takes time to start. So on a small model it waits for about half
a second of search, or a tenth of that if there is no point.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum

from .. import tuning
from ..lifted.problem import Problem
from ..runtime.budget import Work
from ..runtime.scheduler import Bid, Scheduler
from ..runtime.turn import Turn
from .incumbents import Incumbents
from .local_solver import LocalSolver
from .terms import Terms


class Method(Enum):
    """The local solvers, by their names in the statistics."""

    SUCCESSIVE_LPS = "successive LPs"
    INTERIOR_POINT = "interior point"
    RESTRICTIONS = "restrictions"
    # In the statistics, the NLP solver that ran stands in its place.
    AS_WRITTEN = "as written"


class Rotation:
    """Shares the solves of one kind among the methods that suit them, through a scheduler."""

    def __init__(self, suitable: Callable[[], list[Method]], worth_of_an_optimum: float) -> None:
        """A solve that converges counts as if it had closed at least that share of the gap."""
        self.suitable, self._worth = suitable, worth_of_an_optimum
        self._scheduler = Scheduler[Method]()
        # For each job, the method that it runs and its ticks when that began.
        self._under_way: dict[Turn, tuple[Method, float]] = {}

    def begin(self, turn: Turn) -> Method:
        """Choose the method for this job's next solve. Solves that are under way count too."""
        owed = dict.fromkeys(Method, 0.0)
        for other, (method, ticks) in self._under_way.items():
            owed[method] += (other.ticks - ticks) / tuning.TICKS_OF_A_SECOND
        bids = {method: _bid(method, -owed[method]) for method in self.suitable()}
        chosen = self._scheduler.choose(bids) or Method.SUCCESSIVE_LPS
        self._under_way[turn] = chosen, turn.ticks
        return chosen

    def end(self, turn: Turn, gain: float, has_converged: bool) -> None:
        """Enter the job's solve, which has closed this share of the gap."""
        chosen, ticks = self._under_way.pop(turn)
        cost = (turn.ticks - ticks + tuning.TICKS_OF_A_STEP) / tuning.TICKS_OF_A_SECOND
        bids = {method: _bid(method) for method in [*self.suitable(), chosen]}
        self._scheduler.charge(chosen, bids, cost, max(gain, self._worth * has_converged))


class MethodRecord:
    """Which local solvers suit a problem, and how they have done on it.

    Successive LPs are the fastest on a small problem whose optimum is near a vertex, an interior
    point method where curvature or many equalities decide, and restrictions on a large problem.
    """

    def __init__(self, problem: Problem, incumbents: Incumbents, work: Work) -> None:
        terms = len(Terms(problem))
        self._incumbents = incumbents
        self._work = work
        # The calls of all heuristics that have ended.
        self.calls = 0
        self.is_large = len(problem.rows.value) + terms >= tuning.LARGE_FOR_A_SEARCH
        self.can_use_the_interior = terms > 0
        self._can_restrict = self.is_large and terms > 0
        self._is_curved = bool(problem.curves)
        self.have_restrictions_worked = False
        self._has_integers = bool(problem.integer.any())
        self.of_all = Rotation(self._all, 0.0)
        # These use second derivatives, as a start far from feasible needs.
        self.with_curvature = Rotation(self._with_curvature, tuning.WORTH_OF_A_LOCAL_OPTIMUM)

    @property
    def as_written(self) -> LocalSolver | None:
        """The solver on the model as written, while there is one that works."""
        solver = self._incumbents.judge.local_solver
        return solver if solver and solver.is_usable else None

    @property
    def _has_proved_hard(self) -> bool:
        """One solve with second derivatives takes longer than all the work on an easy model."""
        ticks = tuning.TICKS_BEFORE_AN_NLP_SOLVER / (1 if self._incumbents.best else 10)
        has_worked = self._work.ticks >= ticks or self.calls >= tuning.TRIES_BEFORE_AN_NLP_SOLVER
        return has_worked or self.is_large or self._incumbents.judge.is_local_solver_users

    @property
    def do_restrictions_suffice(self) -> bool:
        """They hold the arguments of functions, so they suffice only without any."""
        return self.have_restrictions_worked and not self._is_curved

    @property
    def share_with_curvature(self) -> float:
        """The share of a heuristic that needs such a method. They are slow on a large pool."""
        is_due = self._has_proved_hard and bool(self._with_curvature())
        return is_due * (0.1 if self.do_restrictions_suffice else 1.0)

    def _with_curvature(self) -> list[Method]:
        written = [Method.AS_WRITTEN] * bool(self.as_written and self._has_proved_hard)
        if self._incumbents.judge.is_local_solver_users:
            return written
        own = [Method.INTERIOR_POINT] * self.can_use_the_interior
        # Where integers switch parts off, the elastic rows of our own method are more robust.
        return own + written if self._has_integers else written + own

    def _all(self) -> list[Method]:
        if self._incumbents.judge.is_local_solver_users:
            return [Method.AS_WRITTEN]
        curved = sorted(self._with_curvature(), key=list(Method).index)
        if not self._can_restrict:
            return [Method.SUCCESSIVE_LPS, *(curved if self._has_proved_hard else [])]
        if self._is_curved:
            return [*curved, Method.RESTRICTIONS, Method.SUCCESSIVE_LPS]
        others = [] if self.do_restrictions_suffice else [*curved, Method.SUCCESSIVE_LPS]
        return [Method.RESTRICTIONS, *others]


def _bid(method: Method, advance: float = 0.0) -> Bid:
    return Bid(tuning.SHARE_OF_AN_NLP_SOLVER if method is Method.AS_WRITTEN else 1.0, advance)
