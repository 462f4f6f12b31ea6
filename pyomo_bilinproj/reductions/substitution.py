"""Replace columns by affine functions of others, in the rows, the objective and the products.

The operands of a quotient or a function stay columns, and so do the factors of a product that is
itself an operand.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem, Products
from ..lifted.rows import NO_INTS, Rows
from ..numerics import NOISE, ROUNDING, Bools, Floats, Ints, ranges, reach, sum_by, times
from .inexact import Inexact
from .reduction import LiftedReduction

# The column that stands for the number 1.
ONE = -1
# What is left of a sum below this share of its parts may be the rounding of the user's data.
_CANCELLED = 1e-5
# Leaving some definitions out can make others cancel, so it is tried up to this often.
_MOST_TRIES = 4


class Definitions(NamedTuple):
    """x[target] = sum(coefficient * x[source]), with one element for each summand.

    The summands of a target are neighbours, and no source is a target.
    """

    target: Ints
    source: Ints
    coefficient: Inexact

    def take(self, chosen: Bools) -> Definitions:
        return Definitions(self.target[chosen], self.source[chosen], self.coefficient.take(chosen))


@dataclass(frozen=True)
class Substitution(LiftedReduction):
    """The definitions are over the old columns and then the new products, `places` among them."""

    definitions: tuple[Definitions, ...]
    places: Ints
    width: int

    def back(self, point: Floats) -> Floats:
        x = self._spread(point)
        for target, source, coefficient in reversed(self.definitions):
            x += sum_by(target, coefficient.value * x[source], len(x))
        return x[: self.width]

    def back_box(self, box: Box) -> Box:
        lower, upper = self._spread(box.lower), self._spread(box.upper)
        for target, source, (value, error) in reversed(self.definitions):
            ends = np.array([lower[source], upper[source]])
            parts = np.array([times(value + sign * error, end) for sign in (1, -1) for end in ends])
            count = np.bincount(target)[target]
            rounding = ROUNDING * (1 + count / 256) * ((error > 0) | (source != ONE) | (count > 1))
            for side, part, sign in (lower, parts.min(axis=0), -1), (upper, parts.max(axis=0), 1):
                side += sum_by(target, part + sign * times(rounding, np.abs(part)), len(side))
        return Box(lower[: self.width], upper[: self.width])

    def _spread(self, values: Floats) -> Floats:
        x = np.zeros(max(self.width, self.places.max(initial=0) + 1) + 1)
        x[self.places] = values
        x[ONE] = 1.0
        return x


def is_replaceable(problem: Problem) -> Bools:
    """Mark the columns that are not the value of a term, nor an argument that must stay a column.

    Only the factors of a plain product can be replaced, whose value no other term uses.
    """
    products = problem.products
    marks = np.ones(problem.width, dtype=bool)
    operands = np.append(problem.arguments, products.operands)
    is_rigid = products.is_quotient | np.isin(products.w, operands)
    marks[np.append(products.w, products.factors[is_rigid])] = False
    for curves in problem.curves:
        marks[curves.x] = marks[curves.w] = False
    return marks


def substitute(
    problem: Problem, definitions: Definitions, equalities: Ints | None = None
) -> Substitution | None:
    """The problem without the targets of the definitions, or None if none of them can go.

    `equalities` has the row that each summand comes from. Those rows go, and the bounds of each
    target become a row. Without them, the definitions must be numbers within the targets' bounds.

    A target that is a factor must have one source besides the constant, at most. Its products are
    multiplied out, which may make them linear or equal to others. Every rounding error goes into
    the size of a coefficient or the sides of a row.

    A target stays if a coefficient or a side would all but cancel without it. Three shares of
    0.33333333 would turn their balance into -1e-8 * feed == 0, which forces the feed to zero. The
    rows as they are admit any feed within the tolerance of an LP and of the check.
    """
    is_used = np.ones(len(definitions.target), dtype=bool)
    for _ in range(_MOST_TRIES):
        if not is_used.any():
            break
        dropped_rows = None if equalities is None else equalities[is_used]
        try:
            return _substituted(problem, definitions.take(is_used), dropped_rows)
        except _Cancellation as found:
            terms = np.isin(problem.products.own, found.targets)
            blamed = np.append(found.targets, problem.products.factors[terms])
            is_used &= ~np.isin(definitions.target, blamed)
    return None


class _Cancellation(Exception):
    """Replacing these columns would leave only the rounding of the data in a row."""

    def __init__(self, targets: Ints) -> None:
        super().__init__()
        self.targets = targets


def _substituted(
    problem: Problem, definitions: Definitions, dropped_rows: Ints | None
) -> Substitution:
    if dropped_rows is None:
        box = Box(problem.lower, problem.upper)
        dropped_rows = NO_INTS
        box.lower[definitions.target], box.upper[definitions.target] = -np.inf, np.inf
        problem = replace(problem, lower=box.lower, upper=box.upper)
    rows = np.delete(np.arange(len(problem.rows)), dropped_rows)
    old_width = problem.width
    problem, of_products = _multiplied_out(problem.with_rows(rows), definitions)
    for part in definitions, of_products:
        problem = _eliminated(problem, part) if len(part.target) else problem
    is_kept = np.ones(problem.width, dtype=bool)
    is_kept[definitions.target] = is_kept[of_products.target] = False
    places = np.flatnonzero(is_kept)
    rows = np.append(rows, np.full(len(problem.rows) - len(rows), -1))
    columns = np.where(places < old_width, places, -1)
    both = (definitions, of_products)
    return Substitution(_renumbered(problem, is_kept), rows, columns, both, places, old_width)


def _multiplied_out(problem: Problem, definitions: Definitions) -> tuple[Problem, Definitions]:
    """Define (a*x + b) * (c*y + d) by x*y, x and y, with a new column for x*y if there is none."""
    target, source, coefficient = definitions
    products, width, squares = problem.products, problem.width, problem.squares
    # Each column as [its source, or ONE if it has none] and [the coefficient, the constant].
    sources = np.arange(width)
    values = np.zeros((2, width))
    errors = np.zeros((2, width))
    values[0] = 1.0
    is_constant = source == ONE
    sources[target] = ONE
    values[0, target] = 0.0
    sources[target[~is_constant]] = source[~is_constant]
    values[is_constant * 1, target], errors[is_constant * 1, target] = coefficient
    terms = np.flatnonzero((sources[products.factors] != products.factors).any(axis=1))
    x, y = products.x[terms], products.y[terms]
    pairs = np.sort([sources[x], sources[y]], axis=0)
    keys = pairs[0] * width + pairs[1]
    old = np.sort(np.hstack([products.factors.T, [squares.x, squares.x]]), axis=0)
    is_plain = np.append(~products.is_quotient, np.ones(len(squares.x), dtype=bool))
    known = dict(
        zip(
            (old[0] * width + old[1])[is_plain].tolist(),
            np.append(products.w, squares.w)[is_plain].tolist(),
        )
    )
    new = np.setdiff1d(keys[pairs[0] != ONE], np.array(list(known), dtype=np.int64))
    known |= dict(zip(new.tolist(), range(width, width + len(new))))
    factors = np.column_stack(np.divmod(new, width))
    magnitudes = problem.magnitudes
    if magnitudes is not None:
        magnitudes = np.append(magnitudes, magnitudes[factors].prod(axis=1))
    problem = replace(
        problem.with_products(factors), magnitudes=magnitudes, scale=None, new_columns=0
    )
    w = np.array([known.get(key, ONE) for key in keys.tolist()], dtype=np.int64)
    columns = np.column_stack(
        [np.where(pairs[0] == ONE, ONE, w), sources[x], sources[y], np.full(len(x), ONE)]
    )
    places = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    first, second = (
        Inexact(values[place, k[:, None]].ravel(), errors[place, k[:, None]].ravel())
        for place, k in zip(places, (x, y))
    )
    product = first.times(second)
    # The constant stays even if it is zero, so that each product has a definition.
    is_used = (product.value != 0) | (product.error > 0) | (np.arange(4 * len(x)) % 4 == 3)
    targets = np.repeat(products.w[terms], 4)
    return problem, Definitions(targets[is_used], columns.ravel()[is_used], product.take(is_used))


def _eliminated(problem: Problem, definitions: Definitions) -> Problem:
    """The rows and the objective with each target replaced. Raises _Cancellation."""
    targets, first, count = np.unique(definitions.target, return_index=True, return_counts=True)
    bounded = targets[np.isfinite(problem.lower[targets]) | np.isfinite(problem.upper[targets])]
    ones = np.ones(len(bounded))
    problem = problem.with_more_rows(
        Rows(
            ones.astype(np.int64),
            bounded,
            ones,
            ones,
            problem.lower[bounded],
            problem.upper[bounded],
        )
    )
    own = len(problem.rows)
    objective = problem.objective
    # The objective c'x + k is the row c'x <= -k, whose side grows as the constant is rounded down.
    last = (
        [replace(objective, lower=np.array([-np.inf]), upper=-objective.lower)] if objective else []
    )
    rows = Rows.stack([problem.rows, *last])
    width = problem.width
    place = np.full(width, -1)
    place[targets] = np.arange(len(targets))
    entries = Inexact.of_entries(rows)
    is_hit = place[rows.column] >= 0
    repeats = count[place[rows.column[is_hit]]]
    parts = ranges(first[place[rows.column[is_hit]]], repeats)
    hit = np.repeat(np.flatnonzero(is_hit), repeats)
    row = np.append(rows.row[~is_hit], rows.row[hit])
    column = np.append(rows.column[~is_hit], definitions.source[parts])
    summands = Inexact.stack(
        [entries.take(~is_hit), entries.take(hit).times(definitions.coefficient.take(parts))]
    )

    keys, group = np.unique(row * (width + 1) + column + 1, return_inverse=True)
    total = summands.summed(group, len(keys))
    sizes = sum_by(group, np.abs(summands.value), len(keys))
    row, column = keys // (width + 1), keys % (width + 1) - 1
    # A coefficient that has cancelled down to floating-point noise is charged to the sides.
    ends = problem.lower[column], problem.upper[column]
    charge = times(np.abs(total.value) + total.error, reach(*ends))
    is_gone = (np.abs(total.value) <= total.error + NOISE * sizes) & np.isfinite(charge)
    is_constant = column == ONE
    shift = sum_by(row, total.value * is_constant, len(rows))
    error = sum_by(
        row, np.where(is_constant, total.error, np.where(is_gone, charge, 0.0)), len(rows)
    )
    error *= 1 + ROUNDING * (1 + rows.length)
    # A sum of sides can cancel as the user's data did, as in 0.3 - 0.1 - 0.2.
    sides = np.array([rows.lower, rows.upper])
    largest = np.nan_to_num(np.abs(sides), posinf=0).max(axis=0) + np.abs(shift)
    is_whole = (np.nan_to_num(np.vstack([sides, shift]) % 1) == 0).all(axis=0) & (largest < 2.0**53)
    error += ROUNDING * largest * ((error > 0) | ((shift != 0) & ~is_whole))
    is_kept = ~(is_constant | is_gone)
    errors = problem.side_errors_by_row + error[:own]

    # The errors remember the parts that have cancelled in earlier substitutions.
    is_remainder = is_kept & (np.abs(total.value) <= _CANCELLED * total.size)
    left = np.abs(sides - shift)[:, :own]
    has_remainder = ((left > 2 * errors) & (left <= _CANCELLED / ROUNDING * errors)).any(axis=0)
    is_remainder |= np.isin(row, np.flatnonzero(has_remainder)) & is_constant & (total.value != 0)
    if len(blamed := hit[is_remainder[group[len(group) - len(hit) :]]]):
        raise _Cancellation(rows.column[blamed])

    kept = column[is_kept], total.value[is_kept], total.take(is_kept).size
    length = np.bincount(row[is_kept], minlength=len(rows))
    rows = Rows(length, *kept, rows.lower - shift - error, rows.upper - shift + error)
    if objective:
        objective = rows.take(np.array([own]))
        objective = replace(objective, lower=-objective.upper, upper=-objective.upper)
    return replace(problem, rows=rows.take(np.arange(own)), objective=objective, side_errors=errors)


def _renumbered(problem: Problem, is_kept: Bools) -> Problem:
    """The problem in the kept columns. A term goes with its value."""
    new = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)
    products = problem.products
    terms = is_kept[products.own]
    twin = problem.as_written
    if twin is not None:
        shared = twin[1][:, is_kept[twin[1][0]]]
        twin = twin[0], np.array([new[shared[0]], shared[1]])
    x, y, w = (new[column[terms]] for column in (products.x, products.y, products.w))
    objective = problem.objective
    return replace(
        problem,
        lower=problem.lower[is_kept],
        upper=problem.upper[is_kept],
        integer=problem.integer[is_kept],
        rows=replace(problem.rows, column=new[problem.rows.column]),
        expands=new[problem.expands],
        products=Products(x, y, w, products.is_quotient[terms]),
        curves=tuple(replace(c, x=new[c.x], w=new[c.w]) for c in problem.curves),
        objective=objective and replace(objective, column=new[objective.column]),
        as_written=twin,
        magnitudes=None if problem.magnitudes is None else problem.magnitudes[is_kept],
    )
