"""Optimisation-based bound tightening: lines 3 to 6 of the paper's Algorithm 1.

Each column is minimised and maximised over the relaxation. A bound that some LP solution has
already reached cannot move, so it needs no LP of its own. LPs that push many columns towards their
bounds at once find such solutions (Gleixner, Berthold, Müller and Weltge).
"""

from __future__ import annotations

import numpy as np

from ..lp.solver import LpStatus
from ..numerics import Bools, Floats, Ints, down, up
from .probes import REACHED, Probes
from .sweep import Filter, Sweep

# An LP that pushes many columns at once is repeated while it settles this many bounds.
_FILTER_YIELD = 5
# Stands in for an infinite bound, so that distances to it stay finite.
_FAR = 1e30


def tighten_columns(sweep: Sweep, columns: Ints, filter_first: bool = True) -> None:
    """Apply `tighten_bounds` to both the lower and the upper bound of each column."""
    tighten_bounds(sweep, np.repeat(columns, 2), np.tile([-1.0, 1.0], len(columns)), filter_first)


def tighten_bounds(sweep: Sweep, columns: Ints, signs: Floats, filter_first: bool = True) -> None:
    """Maximise sign * column over the relaxation, and tighten its box with the result.

    `columns` and `signs` have one element for each bound: the sign is -1 for a lower bound and 1
    for an upper one. Fixed columns, and bounds that a witness has reached, need no LP. With
    `filter_first`, LPs that push many columns at once look for such witnesses first.

    The relaxation contains every feasible point, so its extremes are valid bounds. The number that
    is used is not the LP's objective value but the safe bound from its multipliers.
    """
    box, witnesses = sweep.relaxation.box, sweep.witnesses
    free = box.is_free(columns)
    columns, signs = columns[free], signs[free]
    lower, upper = box.at(columns)
    width = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
    # The scale is a power of two, so dividing the certified side by it is exact.
    direction = signs * np.ldexp(1.0, -np.frexp(width)[1])
    target = np.clip(np.where(signs > 0, upper, lower), -_FAR, _FAR)
    probes = Probes(
        columns[:, None], direction[:, None], target[:, None], wants_proofs=sweep.keeps_proofs
    )

    def reached(chosen: Ints) -> Bools:
        seen = np.where(signs > 0, witnesses.most[columns], witnesses.least[columns])
        return probes.distance(seen[:, None])[chosen] <= REACHED

    if filter_first:
        _filter_aggressively(sweep, probes, reached)
    bound = sweep.solve(probes, reached, "bounds").side / direction
    box.cut_upper(columns[signs > 0], up(bound[signs > 0]))
    box.raise_lower(columns[signs < 0], down(bound[signs < 0]))


def _filter_aggressively(sweep: Sweep, probes: Probes, reached: Filter) -> None:
    """Find witnesses with LPs that push many columns to their lower, then upper, bounds."""
    budget, watched = sweep.relaxation.budget, sweep.relaxation.problem.arguments
    columns, direction = probes.columns[:, 0], probes.direction[:, 0]
    for sign in -1, 1:
        waiting = np.flatnonzero((direction * sign > 0) & (np.abs(probes.target[:, 0]) < _FAR))
        waiting = waiting[~reached(waiting)]
        while len(waiting) >= 2 * _FILTER_YIELD and not budget.spent:
            solver = sweep.dispatcher.solver(0, budget)
            status = solver.minimize(columns[waiting], -direction[waiting], primal=True)
            if status is not LpStatus.OPTIMAL:
                break
            sweep.witnesses.record(solver.point()[None, watched])
            settled = reached(waiting)
            waiting = waiting[~settled]
            if settled.sum() < _FILTER_YIELD:
                break
