"""Points of the relaxation with whole integers, from which a local solver can start."""

from __future__ import annotations

import numpy as np

from ..lifted.integer_rows import with_switches_shown
from ..lifted.intervals import INTEGER_TOLERANCE, Box
from ..lifted.problem import Problem
from ..lifted.scaling import column_scale
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..numerics import Floats, Ints
from ..runtime.budget import Budget
from ..tightening.snapshot import Snapshot

# An unbounded column is confined to this, so that every objective has an optimum.
_STAND_IN_BOUND = 1e5
# A dive fixes one integer at a time if there are few, and this share of them if there are many.
_DIVE_STEPS = 25


def with_stand_in_bounds(box: Box, point: Floats) -> Box:
    """The box with each missing bound replaced by one that is far from the point."""
    middle = np.clip(point, box.lower, box.upper)
    lower = np.where(np.isinf(box.lower), middle - _STAND_IN_BOUND, box.lower)
    return Box(lower, np.where(np.isinf(box.upper), middle + _STAND_IN_BOUND, box.upper))


class Starts:
    """The relaxation holds the cutoff, so its points lie where a better solution may be."""

    def __init__(
        self, problem: Problem, budget: Budget, random: np.random.Generator, root: Snapshot | Box
    ) -> None:
        """Before the root has an LP, a box serves to measure the noise of `costs`."""
        self._problem, self._budget, self._random, self._root = problem, budget, random, root
        self._integer = np.flatnonzero(problem.integer)
        self._loaded: Solver | None = None
        box = root if isinstance(root, Box) else Box(root.program.lower, root.program.upper)
        self._scale = column_scale(box.lower, box.upper)
        self._scale[self._integer] = 1.0
        self._box = with_stand_in_bounds(box, np.zeros(len(box.lower)))

    @property
    def _solver(self) -> Solver:
        if self._loaded is None:
            assert isinstance(self._root, Snapshot)
            program = Program(self._root.program.rows, self._box.lower, self._box.upper)
            self._loaded = Solver(self._budget)
            self._loaded.load(program, self._root.basis, self._scale)
        return self._loaded

    def costs(self, noise: float) -> tuple[Ints, Floats]:
        """The objective plus a random push on each argument and integer, of that relative size."""
        problem, box = self._problem, self._box
        costs = np.zeros(problem.width)
        costs[problem.costs[0]] = problem.costs[1]
        width = np.minimum(box.upper - box.lower, 2 * self._scale)[: problem.width].clip(1e-6)
        pushed = np.union1d(problem.arguments, self._integer)
        size = np.linalg.norm(costs * width) or 1.0
        costs[pushed] += (
            noise
            * size
            * self._random.normal(size=len(pushed))
            / width[pushed]
            / max(len(pushed), 1) ** 0.5
        )
        return np.arange(problem.width), costs

    def by_diving(self, costs: tuple[Ints, Floats], guide: Floats | None = None) -> Floats | None:
        """Fix integers one by one, at first those that are whole in `guide`, and solve again."""
        integer = self._integer
        box = self._box.copy()
        solver = self._solver

        def fix(columns: Ints, values: Floats) -> None:
            box.lower[columns] = box.upper[columns] = values
            solver.set_bounds(columns, values, values)

        if guide is not None:
            whole = integer[np.abs(guide[integer] - guide[integer].round()) <= INTEGER_TOLERANCE]
            fix(whole, guide[whole].round())
        point = self.optimum(costs)
        # Each step fixes an integer, unless the LP's answer ignores its bounds.
        for _ in integer:
            if point is None:
                break
            values = with_switches_shown(self._problem, box, point)[integer]
            distance = np.abs(values - values.round())
            fractional = np.flatnonzero(distance > INTEGER_TOLERANCE)
            if not len(fractional):
                break
            # Rounding up first: an indicator that is on leaves more choices than one that is off.
            rest = np.ceil(values[fractional]) - values[fractional]
            order = np.argsort(rest + 0.2 * self._random.random(len(rest)))
            chosen = fractional[order[: 1 + len(fractional) // _DIVE_STEPS]]
            for rounded in np.ceil(values[chosen]), np.floor(values[chosen]):
                fix(integer[chosen], rounded)
                if (point := self.optimum(costs)) is not None:
                    break
        solver.set_bounds(integer, *self._box.at(integer))
        return point

    def optimum(self, costs: tuple[Ints, Floats]) -> Floats | None:
        status = self._solver.minimize(*costs, primal=False)
        return self._solver.point()[: self._problem.width] if status is LpStatus.OPTIMAL else None
