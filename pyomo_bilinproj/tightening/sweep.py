"""OBBT and then the diagonal LPs, on one unchanged relaxation (the paper's Algorithm 1)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics import Bools, Floats, Ints, down, up
from ..relaxation.lp import Outcome
from .batch import REACHED, Probes
from .dispatch import Dispatcher
from .projections import CORNERS, is_bounded
from .relaxation import Relaxation
from .witnesses import Witnesses

# Between batches the workers pool what they have seen; within one they choose the order.
_BATCH = 200
# Fewer LPs than this do not pay for a second warm start.
_SMALLEST_SHARE = 4
# An LP that pushes many columns at once is repeated while it settles this many bounds.
_FILTER_YIELD = 5
# A range this narrow, against its own magnitude, is as good as fixed.
_FIXED = 1e-6
# Stands in for an infinite bound, so that distances to it stay finite.
_FAR = 1e30

Ticker = Callable[[str, int, int], None]


@dataclass
class CornerCount:
    wanted: int = 0
    filtered: int = 0


class Sweep:
    def __init__(
        self, relaxation: Relaxation, witnesses: Witnesses, dispatcher: Dispatcher, tick: Ticker
    ) -> None:
        self._relaxation, self._witnesses = relaxation, witnesses
        self._dispatcher, self._tick = dispatcher, tick
        dispatcher.share(relaxation.program, relaxation.solver.basis())

    def tighten(self, columns: Ints) -> None:
        self.tighten_bounds(np.repeat(columns, 2), np.tile([-1.0, 1.0], len(columns)))

    def tighten_bounds(self, columns: Ints, signs: Floats) -> None:
        """Push each column up (sign 1) or down (sign -1)."""
        box, witnesses = self._relaxation.box, self._witnesses
        lower, upper = box.at(columns)
        free = _is_free(lower, upper)
        columns, signs, lower, upper = columns[free], signs[free], lower[free], upper[free]
        width = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
        # A power of two, so that dividing it out of the certificate is exact.
        direction = signs * np.ldexp(1.0, -np.frexp(width)[1])
        target = np.clip(np.where(signs > 0, upper, lower), -_FAR, _FAR)
        probes = Probes(columns[:, None], direction[:, None], target[:, None])

        def reached(chosen: Ints) -> Bools:
            seen = np.where(signs > 0, witnesses.most[columns], witnesses.least[columns])
            return probes.distance(seen[:, None])[chosen] <= REACHED

        self._filter_aggressively(probes, reached)
        _, side, _, _ = self._solve(probes, reached, "bounds")
        bound = side / direction
        box.cut_upper(columns[signs > 0], up(bound[signs > 0]))
        box.raise_lower(columns[signs < 0], down(bound[signs < 0]))

    def project(self, terms: Ints, corners: Ints, count: CornerCount) -> Bools:
        """Solve the diagonal LP of each (term, corner). Returns which were settled."""
        relaxation = self._relaxation
        products, box = relaxation.problem.products, relaxation.box
        factors = products.factors[terms]
        usable = is_bounded(products, box)[terms] & _is_free(*box.at(factors)).all(axis=1)
        terms, corners, factors = terms[usable], corners[usable], factors[usable]
        lower, upper = box.at(factors)
        toward = CORNERS[corners]
        probes = Probes(factors, toward / (upper - lower), np.where(toward > 0, upper, lower))

        def reached(chosen: Ints) -> Bools:
            seen = self._witnesses.nearest(terms[chosen], corners[chosen])
            return probes.take(chosen).distance(seen) <= REACHED

        normal, side, solved, filtered = self._solve(probes, reached, "diagonals")
        found = np.isfinite(side)
        halfplanes = np.column_stack([normal, side])[found]
        relaxation.projections.add(terms[found], corners[found], halfplanes, box)
        count.wanted += int((solved | filtered).sum())
        count.filtered += int(filtered.sum())
        settled = np.ones(len(usable), dtype=bool)
        settled[usable] = solved | filtered
        return settled

    def _solve(
        self, probes: Probes, reached: Callable[[Ints], Bools], phase: str
    ) -> tuple[Floats, Floats, Bools, Bools]:
        dispatcher, budget = self._dispatcher, self._relaxation.budget
        normal, side = probes.direction.copy(), np.full(len(probes), np.inf)
        solved, filtered = np.zeros((2, len(probes)), dtype=bool)
        waiting = np.arange(len(probes))
        while len(waiting):
            filtered[waiting] = reached(waiting)
            waiting = waiting[~filtered[waiting]]
            if not len(waiting) or budget.spent:
                break
            self._tick(phase, len(probes) - len(waiting), len(probes))
            # Each remote task starts cold, so there are as few as possible.
            size = len(waiting) if dispatcher.executor else _BATCH * dispatcher.workers
            wave, waiting = waiting[:size], waiting[size:]
            shares = np.array_split(wave, min(dispatcher.workers, -(-len(wave) // _SMALLEST_SHARE)))
            watched = self._relaxation.problem.arguments
            for share, answers in zip(
                shares, dispatcher.run([probes.take(s) for s in shares], watched, budget)
            ):
                if answers is not None:
                    normal[share], side[share] = answers.normal, answers.side
                    solved[share], filtered[share] = answers.solved, answers.reached
                    self._witnesses.record(answers.points)
        return normal, side, solved, filtered

    def _filter_aggressively(self, probes: Probes, reached: Callable[[Ints], Bools]) -> None:
        """Push all open lower bounds at once, then all upper: one LP can settle many."""
        budget, watched = self._relaxation.budget, self._relaxation.problem.arguments
        columns, direction = probes.columns[:, 0], probes.direction[:, 0]
        for sign in -1, 1:
            waiting = np.flatnonzero((direction * sign > 0) & (np.abs(probes.target[:, 0]) < _FAR))
            waiting = waiting[~reached(waiting)]
            while len(waiting) >= 2 * _FILTER_YIELD and not budget.spent:
                solver = self._dispatcher.solver(0, budget)
                outcome = solver.minimize(columns[waiting], -direction[waiting], primal=True)
                if outcome is not Outcome.OPTIMAL:
                    break
                self._witnesses.record(solver.point()[None, watched])
                settled = reached(waiting)
                waiting = waiting[~settled]
                if settled.sum() < _FILTER_YIELD:
                    break


def _is_free(lower: Floats, upper: Floats) -> Bools:
    return upper - lower > _FIXED * np.minimum(np.abs(lower), np.abs(upper)).clip(0, _FAR) + 1e-7
