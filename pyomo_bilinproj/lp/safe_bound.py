"""Dual bounds that are valid even if the LP solver is wrong (Neumaier and Shcherbina).

Let y be any multipliers that are positive only on rows with a finite lower side, and negative only
on rows with a finite upper side. With the reduced costs d = c - A'y, c'x = y'Ax + d'x, so

    min c'x  >=  sum(y * side) + sum(min(d * lower, d * upper)).

The solver only suggests y. Each d is treated as an interval that covers all rounding errors.

On a column without a bound, the reduced cost would have to be exactly zero, which floating point
cannot show. One below 1e-12 of the terms that cancelled in it is taken as a rounding error, and is
charged as if the column ended 1e5 past its other bound, or past zero if it has none. A larger one
gives no bound, unless a least-squares correction of the multipliers removes it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lifted.rows import Rows
from ..numerics import NOISE, ROUNDING, UNIT_ROUNDOFF, Floats, Ints, down, grouped, reach, sum_by

# A d up to this share can be the solver's tolerance, and is worth a least-squares step.
_SMALL_DEFECT = 1e-5
_LARGEST_SYSTEM = 100_000


@dataclass(frozen=True)
class Program:
    """The feasible set of an LP."""

    rows: Rows
    lower: Floats
    upper: Floats


def safe_minimum(program: Program, costs: Rows, multipliers: list[tuple[Ints, Floats]]) -> Floats:
    """Return a certified lower bound on each row of `costs` over `program`.

    `multipliers` has one pair (row indices, y) for each row of `costs`. The bound is the formula in
    the module's docstring, less the rounding error of its sums. A multiplier whose sign needs a
    missing side is treated as zero. Poor multipliers give a weak bound or -inf, but no invalid one;
    the one assumption, on unbounded columns, is described at NOISE.
    """
    rows = program.rows
    count = len(costs)
    width = max(len(program.lower), 1)
    if not count:
        return np.zeros(0)
    owner = np.repeat(np.arange(count), [len(used) for used, _ in multipliers])
    used, y = map(np.concatenate, zip(*multipliers))
    side = np.where(y > 0, rows.lower[used], rows.upper[used])
    valid = np.isfinite(y * side)
    owner, used, y, side = owner[valid], used[valid], y[valid], side[valid]

    entries = rows.entries(used)
    length = rows.length[used]
    weight = np.repeat(y, length)
    keys = costs.row * width + costs.column, owner.repeat(length) * width + rows.column[entries]
    places, place, summands = grouped(np.concatenate(keys), count * width)
    d = sum_by(place, np.concatenate([costs.value, -weight * rows.value[entries]]), len(places))
    size = sum_by(
        place, np.concatenate([costs.size, np.abs(weight) * rows.size[entries]]), len(places)
    )
    error = (ROUNDING + UNIT_ROUNDOFF * summands) * size

    cost_of, column = np.divmod(places, width)
    ends = np.array([program.lower[column], program.upper[column]])
    is_noise = np.abs(d) <= NOISE * size
    ends = np.where(np.isinf(ends) & is_noise, np.sign(ends) * reach(*ends), ends)
    least = np.minimum((d - error) * ends, (d + error) * ends).min(axis=0)

    group, terms = np.concatenate([owner, cost_of]), np.concatenate([y * side, least])
    rounding = ROUNDING + UNIT_ROUNDOFF * np.bincount(group, minlength=count)
    bound = sum_by(group, terms, count) - rounding * sum_by(group, np.abs(terms), count)
    return np.where(np.isfinite(bound), bound, -np.inf)


def refined_minimum(
    program: Program, costs: Rows, multipliers: list[tuple[Ints, Floats]]
) -> Floats:
    """Return `safe_minimum`, with a second try for each bound that is -inf.

    The solver's tolerance can leave a small reduced cost on an unbounded column. The second try
    corrects the multipliers to remove it, and certifies the corrected ones in the same way.
    """
    bounds = safe_minimum(program, costs, multipliers)
    failed = np.flatnonzero(np.isinf(bounds))
    if len(failed):
        better = [_refined(program, costs.take(np.array([k])), *multipliers[k]) for k in failed]
        bounds[failed] = safe_minimum(program, costs.take(failed), better)
    return bounds


def _refined(program: Program, cost: Rows, used: Ints, y: Floats) -> tuple[Ints, Floats]:
    """Rescale the multipliers by least squares, so that small d on unbounded columns vanish."""
    valid = np.isfinite(y * np.where(y > 0, program.rows.lower[used], program.rows.upper[used]))
    used = used[valid]
    y = y[valid]
    width = len(program.lower)
    rows = program.rows.take(used)
    columns = np.concatenate([cost.column, rows.column])
    terms = np.concatenate([cost.value, -y[rows.row] * rows.value])
    d, size = sum_by(columns, terms, width), sum_by(columns, np.abs(terms), width)
    open_ended = np.isinf(program.upper - program.lower) & (size > 0)
    chosen = np.flatnonzero(open_ended & (np.abs(d) <= _SMALL_DEFECT * size.max(initial=0)))
    if not 0 < len(chosen) * len(used) <= _LARGEST_SYSTEM or not np.isfinite(size.sum()):
        return used, y
    entries = np.isin(rows.column, chosen)
    matrix = np.zeros((len(chosen), len(used)))
    places = np.searchsorted(chosen, rows.column[entries]), rows.row[entries]
    matrix[places] = (y[rows.row] * rows.value / size[rows.column])[entries]
    factor = 1 + np.linalg.lstsq(matrix, d[chosen] / size[chosen], rcond=None)[0]
    return used, np.where(factor > _SMALL_DEFECT, y * factor, 0.0)


def proves_infeasible(program: Program, ray: tuple[Ints, Floats]) -> bool:
    """Return whether a Farkas ray, given as (row indices, y), proves `program` infeasible.

    A safe bound above zero for the objective 0 shows that no feasible point exists. Both signs of
    the ray are tried, so the solver's sign convention does not matter.
    """
    nothing = Rows.at_least(np.zeros((2, 0), dtype=np.int64), np.zeros((2, 0)), np.zeros(2))
    return bool(refined_minimum(program, nothing, [ray, (ray[0], -ray[1])]).max() > 0)


def summed_rows(program: Program, multipliers: list[tuple[Ints, Floats]]) -> Rows:
    """Return for each pair (row indices, y) the row y'Ax >= sum(y * side), valid in the box.

    For the multipliers of an LP of OBBT, that is a Lagrangian variable bound (Gleixner and Weltge):
    propagating it repeats the LP's argument in any smaller box. The entries that cancelled are
    taken into the side, at their worst in the program's box.
    """
    rows = program.rows
    count = len(multipliers)
    owner = np.repeat(np.arange(count), [len(used) for used, _ in multipliers])
    used, y = map(np.concatenate, zip(*multipliers))
    sides = y * np.where(y > 0, rows.lower[used], rows.upper[used])
    valid = np.isfinite(sides)
    owner = owner[valid]
    sides = sides[valid]
    parts = rows.take(used[valid]).scaled(y[valid])
    rounding = ROUNDING + UNIT_ROUNDOFF * np.bincount(owner, minlength=count)
    lower = sum_by(owner, sides, count) - rounding * sum_by(owner, np.abs(sides), count)
    sums = Rows.summed(owner[parts.row], parts.column, parts.value, 2 * parts.size, lower)
    is_noise = np.abs(sums.value) <= NOISE * sums.size
    ends = reach(program.lower, program.upper)[sums.column]
    lower = down(lower - 2 * NOISE * sums.total(is_noise * sums.size * ends))
    length = np.bincount(sums.row[~is_noise], minlength=count)
    kept = ~is_noise
    return Rows(length, sums.column[kept], sums.value[kept], sums.size[kept], lower, sums.upper)
