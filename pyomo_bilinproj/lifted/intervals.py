"""Interval propagation through rows, products and functions, rounded outward.

This is feasibility-based bound tightening. Each row bounds each of its columns by the ranges of the
others, and each term bounds its value and its operands. The root does this on each constraint both
as written and multiplied out, so that no bound is weaker than that of Pyomo's `fbbt`.
"""

from __future__ import annotations

import numpy as np

from ..numerics import ROUNDING, UNIT_ROUNDOFF, Bools, Floats, Ints, interval_product, reach
from ..runtime.deadline import Deadline
from .problem import Infeasible, Problem
from .rows import Rows

# A bound this close to an integer is that integer, as it is to solvers.
INTEGER_TOLERANCE = 1e-6
# Another pass is made only if a bound moved by this share of its range.
_WORTH_A_PASS = 0.01
PASSES = 10
# Passes that turn infinite bounds finite are worth more: they walk along chains of rows.
_PASSES_WHILE_BOUNDING = 200
# A thorough run ends when no range shrinks by the share `_AT_REST`. After `_THOROUGH_PASSES` it
# also ends once it has visited `_MOST_WORK` entries, which takes about a second. Each pass is
# charged `_ENTRIES_OVERHEAD` entries more than it has.
_AT_REST, _THOROUGH_PASSES = 1e-5, 50
_MOST_WORK, _ENTRIES_OVERHEAD = 5_000_000, 1500
# Larger bounds are of no use to an LP, and only grow on towards overflow.
_USELESS_BOUND = 1e30
# A column that reaches beyond this counts as unbounded: an LP has no digits left for it.
LARGEST_BOUND = 1e12
# A column counts as fixed if its range is narrower than this share of its magnitude.
_FIXED = 1e-6


class Box:
    """Lower and upper bounds on every column. The methods only ever tighten them."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower.copy(), upper.copy()

    def copy(self) -> Box:
        return Box(self.lower, self.upper)

    def at(self, columns: Ints) -> tuple[Floats, Floats]:
        return self.lower[columns], self.upper[columns]

    def is_free(self, columns: Ints) -> Bools:
        """Mark the columns that are not fixed, meaning that their range is not negligible."""
        lower, upper = self.at(columns)
        size = np.minimum(np.minimum(np.abs(lower), np.abs(upper)), _USELESS_BOUND)
        return upper - lower > _FIXED * size + 1e-7

    def is_bounded(self, columns: Ints) -> Bools:
        return np.abs(self.at(columns)).max(axis=0, initial=0) <= LARGEST_BOUND

    def raise_lower(self, columns: Ints, values: Floats) -> None:
        """Raise lower bounds to `values` where that is tighter. NaN is ignored."""
        useful = values > -_USELESS_BOUND
        np.maximum.at(self.lower, columns[useful], np.minimum(values[useful], _USELESS_BOUND))

    def cut_upper(self, columns: Ints, values: Floats) -> None:
        """Reduce upper bounds to `values` where that is tighter. NaN is ignored."""
        useful = values < _USELESS_BOUND
        np.minimum.at(self.upper, columns[useful], np.maximum(values[useful], -_USELESS_BOUND))

    def intersect(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Tighten both bounds of `columns`, in which a column may occur more than once."""
        self.raise_lower(columns, lower)
        self.cut_upper(columns, upper)

    def settle(self, problem: Problem) -> None:
        """Round the integer columns' bounds, and raise Infeasible if any bounds cross."""
        if (crossed := self.round(problem.integer)).any():
            raise Infeasible(int(crossed.argmax()))

    def round(self, integer: Bools) -> Bools:
        """Round these columns' bounds inward, and mark all columns whose bounds cross."""
        self.lower[integer] = np.ceil(self.lower[integer] - INTEGER_TOLERANCE)
        self.upper[integer] = np.floor(self.upper[integer] + INTEGER_TOLERANCE)
        return self.lower > self.upper

    def shrinkage(self, before: Box) -> Floats:
        """Return the share of each range in `before` that has been removed, from 0 to 1.

        The share is 1 if an infinite bound became finite. On a range that is still infinite, a move
        is measured against the size of the finite bound.
        """
        moved = np.fmax(self.lower - before.lower, 0) + np.fmax(before.upper - self.upper, 0)
        width = before.upper - before.lower
        scale = np.where(
            np.isinf(width), np.fmin(np.abs(self.lower), np.abs(self.upper)) + 1, width
        )
        return np.minimum(np.fmax(moved / (scale + 1e-6), 0), 1)


def propagate(problem: Problem, box: Box, deadline: Deadline, passes: int = PASSES) -> None:
    """Tighten `box` in place by interval propagation, or raise Infeasible.

    Up to `passes` passes are made, as long as each removes 1% of some range. Further passes are
    made only while one makes a very large step, such as turning an infinite bound finite. Every
    step is rounded outward, so no feasible point in the box is lost.
    """
    box.settle(problem)
    for done in range(1, _PASSES_WHILE_BOUNDING):
        moved = _one_pass(problem, box)
        if moved < (_WORTH_A_PASS if done < passes else 1) or deadline.passed:
            return


def propagate_thoroughly(problem: Problem, box: Box, deadline: Deadline) -> None:
    """Tighten `box` in place until it stops shrinking or a work limit is reached.

    The constraints are propagated both as the user wrote them and multiplied out, because neither
    form implies the other's intervals. A pass moves a bound along one row only, so a chain of rows
    needs as many passes as it is long. Raises Infeasible if the box becomes empty.
    """
    written, shared = problem.as_written or (None, None)
    twin = written and Box(written.lower, written.upper)
    cost = len(problem.rows.value) + problem.width + _ENTRIES_OVERHEAD
    box.settle(problem)
    for _ in range(
        min(_THOROUGH_PASSES + len(problem.rows), _THOROUGH_PASSES + _MOST_WORK // cost)
    ):
        moved = _one_pass(problem, box)
        if written and twin and shared is not None:
            unit = problem.unit[shared[0]]
            twin.intersect(shared[1], *(unit * box.at(shared[0])))
            try:
                moved = max(moved, _one_pass(written, twin))
            except Infeasible:
                raise Infeasible from None
            box.intersect(shared[0], *(twin.at(shared[1]) / unit))
            box.settle(problem)
        if moved < _AT_REST or deadline.passed:
            return


def _one_pass(problem: Problem, box: Box) -> float:
    """Propagate through all terms and rows once; return the largest share of a range removed."""
    before = box.copy()
    through_terms(problem, box)
    through_rows(problem.inequalities[0], box)
    box.settle(problem)
    return float(box.shrinkage(before).max(initial=0))


def through_rows(rows: Rows, box: Box) -> None:
    """Tighten `box` in place with `>=` rows, or raise Infeasible if one cannot be met."""
    if (violated := narrow_by_rows(rows, box)).any():
        row = violated.argmax()
        raise Infeasible(int(rows.column[rows.start[row]]) if rows.length[row] else None)


def narrow_by_rows(rows: Rows, box: Box) -> Bools:
    """Tighten `box` in place with `>=` rows, and mark those that it cannot meet.

    A row a'x >= b implies a_k * x_k >= b - sum(max(a_j * x_j) for j != k), with each maximum taken
    over the box. This bounds x_k if all those maxima are finite. The bound is relaxed by the
    rounding errors of the sum and of a_k, and is not used if cancellation has left a_k too inexact.
    """
    column, value = rows.column, rows.value
    best = np.where(value > 0, box.upper[column], box.lower[column])
    if not value.all():
        best = np.where(value == 0, reach(box.lower, box.upper)[column], best)
    unbounded = np.isinf(best)
    best[unbounded] = 0.0
    rounding = ROUNDING + UNIT_ROUNDOFF * rows.length
    error = rounding * (rows.total(rows.size * np.abs(best)) + np.abs(rows.lower))
    missing = rows.lower - rows.total(value * best) - error
    open_ends = rows.total(unbounded.astype(float))
    violated = (missing > 0) & (open_ends == 0)
    bound = missing[rows.row] / value + best
    # Where the side and all other terms are zero, the row proves a sign without any rounding.
    nonzero = best != 0
    is_sign = (rows.total(nonzero.astype(float)) + (rows.lower != 0))[rows.row] == nonzero
    bound[is_sign] = 0.0
    margin = ROUNDING * rows.size / np.abs(value)
    usable = (np.where(violated, -1, open_ends)[rows.row] == unbounded) & (margin < 1e-3)
    margin *= 2 * np.abs(bound)
    rising, falling = usable & (value > 0), usable & (value < 0)
    box.raise_lower(column[rising], (bound - margin)[rising])
    box.cut_upper(column[falling], (bound + margin)[falling])
    return violated


def through_terms(problem: Problem, box: Box) -> None:
    """Propagate each function and product forward to its result and back to its operands."""
    for curves in problem.curves:
        function, p = curves.function, curves.parameter
        box.intersect(curves.w, *function.image(p, *box.at(curves.x)))
        box.intersect(curves.x, *function.preimage(p, *box.at(curves.w), *box.at(curves.x)))
    products = problem.products
    box.intersect(products.w, *interval_product(*box.at(products.x), *box.at(products.y)))

    (lw, uw), (ly, uy) = box.at(np.repeat(products.w, 2)), box.at(products.factors[:, ::-1].ravel())
    # A factor that ends at zero cannot be zero itself if the product cannot.
    nonzero = (ly > 0) | (uy < 0) | (((ly >= 0) | (uy <= 0)) & ((lw > 0) | (uw < 0)))
    side = np.where(uy > 0, 1.0, -1.0)
    lower, upper = interval_product(lw, uw, side / np.abs(ly), side / np.abs(uy))
    box.intersect(products.factors.ravel()[nonzero], lower[nonzero], upper[nonzero])
