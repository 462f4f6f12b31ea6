"""Merge the rows that are multiples of each other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.problem import Infeasible, Problem
from ..numerics import ROUNDING
from ..runtime.deadline import Deadline
from .inexact import Inexact
from .reduction import LiftedReduction


def parallel_rows(problem: Problem, deadline: Deadline) -> LiftedReduction | None:
    """The first of them takes the tightest sides, and the largest error of each coefficient.

    Two rows are parallel if they have the same columns and, once both begin with the same
    coefficient, all others agree up to rounding. A random projection finds the candidates.
    """
    rows = problem.rows
    if not len(rows.value):
        return None
    order = np.lexsort((rows.column, rows.row))
    rows = replace(rows, column=rows.column[order], value=rows.value[order], size=rows.size[order])
    lead = np.append(rows.value, 0.0)[rows.start] * (rows.length > 1) * (problem.expands < 0)
    weights = np.random.default_rng(0).uniform(1, 2, problem.width)[rows.column]
    key = (rows.total(rows.value * weights) / lead).astype(np.float32) + 1j * rows.total(weights)
    usable = np.flatnonzero(np.isfinite(key))
    _, first, group = np.unique(key[usable], return_index=True, return_inverse=True)
    twins = usable
    models = usable[first[group]]
    is_pair = (twins != models) & (rows.length[twins] == rows.length[models])
    twins, models = twins[is_pair], models[is_pair]
    twin = rows.take(twins)
    model = rows.take(models)
    ratio = lead[models] / lead[twins]
    factor = Inexact(ratio, np.zeros(len(ratio)))
    entries = Inexact.of_entries(twin).times(factor.take(twin.row))
    distance = np.abs(entries.value - model.value)
    differs = (twin.column != model.column) | (distance > ROUNDING * np.abs(model.value))
    is_parallel = twin.total(differs * 1.0) == 0
    if not is_parallel.any():
        return None
    size = rows.size.copy()
    lower = rows.lower.copy()
    upper = rows.upper.copy()
    twin = twin.scaled(ratio)
    needed = Inexact(model.value, entries.error + 2 * distance).size * is_parallel[twin.row]
    np.maximum.at(size, rows.entries(models), needed)
    rounding = ROUNDING * (np.abs(ratio) != 1)
    for sides, own, sign in (lower, twin.lower, 1), (upper, twin.upper, -1):
        tight = sign * own - np.nan_to_num(rounding * np.abs(own))
        (np.maximum if sign > 0 else np.minimum).at(
            sides, models[is_parallel], sign * tight[is_parallel]
        )
    if (lower > upper).any():
        raise Infeasible
    errors = np.minimum(problem.side_errors_by_row, (upper - lower) / 2)
    merged = replace(
        problem, rows=replace(rows, size=size, lower=lower, upper=upper), side_errors=errors
    )
    kept = np.delete(np.arange(len(rows)), twins[is_parallel])
    return LiftedReduction.of_rows(merged.with_rows(kept), kept)
