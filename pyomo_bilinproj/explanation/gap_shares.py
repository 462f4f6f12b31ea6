"""Which terms, integers and rows the gap of a relaxation is owed to, by its multipliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lifted.intervals import INTEGER_TOLERANCE
from ..lifted.problem import Problem
from ..numerics import Floats, sum_by
from ..primal.terms import Terms
from ..tightening.relaxation import Solved

# A row on which no multiplier leans gets this much of a term, against 1 for one with a multiplier.
_IDLE_ROW = 0.01


@dataclass(frozen=True)
class Worth:
    """Amounts of the objective, for the columns of terms and integers, and for the rows."""

    of_columns: Floats
    # What the integers are worth, in the rows that they switch.
    of_rows: Floats
    # For each row, its claim to a part of the terms in it.
    pull: Floats


def worth_of(problem: Problem, lp: Solved, incumbent: Floats | None) -> Worth:
    """Estimate what each term and each integer adds to the gap, from both of its ends.

    At the LP's optimum, a term's error times the price of its column is what the LP gains by that
    error, and likewise for an integer's fraction. At the incumbent x, the multipliers y split the
    gap exactly: c'x less the LP's value is the sum of y_i times the slack of row i at x, with the
    bounds among the rows. That part of an estimator or a cut goes to its terms, and that of a row
    with a fractional integer to the integer. The two ends are added up. Where they explain less
    than the gap, as in a degenerate LP, the rest goes to the terms by their relative errors.
    """
    all_rows, point, used, y = lp
    width = problem.width
    height = len(problem.rows)
    terms = Terms(problem)
    rows = all_rows.take(used)
    is_own = used < height
    columns = np.zeros(width)
    errors = np.fmin(np.abs(terms.values(point) - point[terms.w]), 1e12)
    gap = np.inf if incumbent is None else problem.value(incumbent) - problem.value(point)
    # Half of the pressure is that of the rows that want the error, and half that of the estimators.
    columns[terms.w] = np.fmin(
        errors * all_rows.pressure(used, y, width)[terms.w] / 2, max(gap, 0.0)
    )
    fraction = np.abs(point - point.round()) * problem.integer
    is_fractional = (fraction > INTEGER_TOLERANCE)[rows.column] & is_own[rows.row]
    by_entry = is_fractional * np.abs(y[rows.row] * rows.value) * fraction[rows.column]
    if incumbent is not None:
        slack = np.fmax(y * (rows.activity(incumbent) - np.where(y > 0, rows.lower, rows.upper)), 0)
        is_term = np.isin(rows.column, terms.w) & ~is_own[rows.row] & (rows.value != 0)
        owed = (is_term | is_fractional) * 1.0
        by_entry += owed * (slack / rows.total(owed).clip(1))[rows.row]
    by_entry = np.nan_to_num(by_entry, posinf=0.0)
    columns = np.nan_to_num(columns, posinf=0.0) + sum_by(rows.column, by_entry, width)
    relative = np.nan_to_num(errors / (errors + np.abs(point[terms.w]) + 1e-3))
    if relative.sum() > INTEGER_TOLERANCE:
        rest = 0.0 if incumbent is None else gap - columns.sum()
        columns[terms.w] += max(rest, 1e-9) * relative / relative.sum()
    of_rows = sum_by(used[is_own], rows.total(by_entry)[is_own], height)
    return Worth(columns, of_rows, np.where(np.isin(np.arange(height), used), 1.0, _IDLE_ROW))
