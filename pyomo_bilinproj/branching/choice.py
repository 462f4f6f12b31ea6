"""Where to branch. A poor choice costs nodes, never correctness.

Columns are ranked by pseudocosts, which record what earlier branchings gained as a share of their
node's gap (Achterberg, Koch and Martin, *Branching rules revisited*). A fractional integer goes
first, unless strong branching shows a far larger gain from a factor. An integer that looks whole is
still branched on if rounding it would violate a row that it switches. A product that must be zero
is split into its two cases, x = 0 and y = 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..lifted.complementarity import must_be_zero
from ..lifted.integer_rows import with_switches_shown
from ..lifted.intervals import INTEGER_TOLERANCE, Box
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS
from ..numerics import Bools, Floats, Ints, sum_by
from ..tightening.relaxation import Relaxation
from .effort import EffortRecord
from .nodes import Split
from .polygon_record import PolygonRecord

# The point of branching is this far from the LP's value towards the middle of the range.
_TOWARDS_THE_MIDDLE = 0.12
# A term on which no multiplier leans gets this share of the mean weight.
_IDLE_WEIGHT = 0.02
# A fractional integer's score counts this many times: its branches end, where a factor's do not.
_INTEGER_PREFERENCE = 1000.0
_CANDIDATES = 8
# In a score, the lesser gain of the two children counts as at least this share of the greater.
_LEAST_BALANCE = 0.05


@dataclass
class Pseudocosts:
    """For [down or up, column], the sums of the gains of branching and of its distances."""

    gained: Floats
    distance: Floats
    count: Floats
    polygons: PolygonRecord
    efforts: EffortRecord

    @staticmethod
    def empty(problem: Problem) -> Pseudocosts:
        return Pseudocosts.of_size(problem.width, len(problem.products))

    @staticmethod
    def of_size(columns: int, terms: int = 0) -> Pseudocosts:
        gained, distance, count = np.zeros((3, 2, columns))
        return Pseudocosts(
            gained, distance, count, PolygonRecord.empty(terms), EffortRecord.empty()
        )

    def __add__(self, other: Pseudocosts) -> Pseudocosts:
        return Pseudocosts(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))

    def for_a_start(self, problem: Problem) -> Pseudocosts:
        """The records of branching for a new tree, if they cover its problem's own columns."""
        start = Pseudocosts.empty(problem)
        width = problem.width - problem.new_columns
        if width <= self.count.shape[1]:
            for new, old in zip(*((p.gained, p.distance, p.count) for p in (start, self))):
                new[:, :width] = old[:, :width]
        return start

    def record(self, split: Split, gain: float) -> None:
        if math.isfinite(gain):
            place = int(split.is_up), split.column
            self.gained[place] += max(gain, 0.0)
            self.distance[place] += split.distance
            self.count[place] += 1

    def expected(self, columns: Ints, distance: Floats, integer: Bools) -> Floats:
        """The gain on each side. A column without a record is like the mean of its kind."""
        rates = np.ones((2, len(columns)))
        for kind in False, True:
            total = self.distance[:, integer == kind].sum()
            rates[:, integer[columns] == kind] = (
                self.gained[:, integer == kind].sum() / total if total else 1.0
            )
        known = self.distance[:, columns] > 0
        own = self.gained[:, columns] / self.distance[:, columns]
        weight = self.count[:, columns] / (self.count[:, columns] + 0.5)
        return distance * np.where(known, weight * own + (1 - weight) * rates, rates)

    def scores(self, columns: Ints, distance: Floats, integer: Bools) -> Floats:
        """Each column's score. Where no branching has gained anything yet, the distances decide."""
        return score(*(self.expected(columns, distance, integer) + 1e-9 * distance))


def weighted_violations(relaxation: Relaxation) -> Floats:
    """For each column, the objective that the errors of its terms are worth by the multipliers."""
    problem, optimum = relaxation.problem, relaxation.optimum
    products = problem.products
    w = np.concatenate([products.w, *(curves.w for curves in problem.curves)])
    errors = np.abs(np.concatenate([optimum.product_errors, *optimum.curve_errors]))
    # No point needs to satisfy a new product.
    errors[problem.is_new[w]] = 0.0
    lower, upper = relaxation.box.at(w)
    share = errors / np.minimum(upper - lower + 1e-9, errors + np.abs(optimum.point[w]) + 1e3)
    weights = np.minimum(errors, 1e12) * relaxation.pressure()[w]
    if errors.any():
        weights += (_IDLE_WEIGHT * weights.sum() or 1e-9) * share / share.sum()
    columns = np.concatenate([products.x, products.y, *(curves.x for curves in problem.curves)])
    return sum_by(columns, np.concatenate([weights[: len(products)], weights]), problem.width)


def score(down: Floats, up: Floats) -> Floats:
    """The product rule: a branching is good if both children gain."""
    most = np.maximum(down, up)
    return np.maximum(np.minimum(down, up), _LEAST_BALANCE * most) * most


def greatest(weights: Floats, count: int) -> Ints:
    """The places of at most `count` of the greatest weights that are not zero, in order."""
    return np.argsort(-weights, kind="stable")[: min(count, np.count_nonzero(weights))]


def fractions(values: Floats, integer: Bools) -> tuple[Bools, Floats]:
    """Mark the integers whose values are fractional, and give the distances down and up."""
    below = values - np.floor(values)
    distance = np.array([below, 1 - below])
    return integer & (distance.min(axis=0) > INTEGER_TOLERANCE), distance


def candidates(
    relaxation: Relaxation, root: Box, pseudocosts: Pseudocosts, links: Ints = NO_INTS
) -> list[tuple[Split, Split]]:
    """Pairs of children, the most promising first. None if the LP's optimum is feasible.

    A child's expected gain is its column's pseudocost times a distance. For an integer that is its
    fraction. For another column it is the root of its share of the weighted violations, since a
    term's error is quadratic in the ranges. With gains as shares of the gap, a record from the top
    of the tree then still predicts at any depth.

    `links` are the columns that several blocks share. While one is fractional, it comes first.
    """
    problem, box, point = relaxation.problem, relaxation.box, relaxation.point
    columns = np.union1d(problem.arguments, np.flatnonzero(problem.integer))
    is_open_integer = problem.integer[columns] & (box.lower[columns] < box.upper[columns])
    columns = columns[box.is_free(columns) | is_open_integer]
    lower, upper = box.at(columns)
    left = _share_left(box, root)[columns]
    fractional = np.zeros(len(columns), dtype=bool)
    if point is None:
        # Without an optimum, halve what is widest.
        values = np.clip(0.0, lower, upper)
        distance = np.array([left + np.isinf(upper - lower)] * 2)
    else:
        if problem.integer.any():
            point = with_switches_shown(problem, box, point)
        values = np.clip(point[columns], lower, upper)
        fractional, to_whole = fractions(values, problem.integer[columns])
        errors = weighted_violations(relaxation)[columns] * left**2 * ~fractional
        distance = np.where(fractional, to_whole, np.sqrt(errors / (errors.sum() or 1)))
    scores = pseudocosts.scores(columns, distance, problem.integer)
    scores *= np.where(fractional, _INTEGER_PREFERENCE, 1)
    if len(links) and (is_first := fractional & np.isin(columns, links)).any():
        distance = distance * is_first
    scores = np.where(distance[0] > 0, np.fmax(scores, 1e-300), 0)
    order = greatest(scores, len(scores))
    # The best factor is always among the first two, so that a trial can prefer it to an integer.
    if len(factors := np.flatnonzero(~fractional[order])) and factors[0] > 1:
        order = np.insert(np.delete(order, factors[0]), 1, order[factors[0]])
    found = []
    value = relaxation.value
    for k in order[:_CANDIDATES]:
        column = int(columns[k])
        if not fractional[k] and (cases := _zero_cases(relaxation, column, distance[0, k])):
            found.append(cases)
            continue
        ends = ends_of_split(values[k], lower[k], upper[k], bool(problem.integer[column]))
        down, up = (
            Split(column, bool(side), ends[side], value, distance[side, k]) for side in (0, 1)
        )
        found.append((down, up))
    return found


def _zero_cases(relaxation: Relaxation, column: int, distance: float) -> tuple[Split, Split] | None:
    """The children x = 0 and y = 0, if the column is a factor of a violated product x*y = 0."""
    products, box, point = relaxation.problem.products, relaxation.box, relaxation.point
    terms = np.flatnonzero(must_be_zero(products, box) & (products.factors == column).any(axis=1))
    if point is None or not (errors := np.abs(point[products.factors[terms]].prod(axis=1))).any():
        return None
    first, second = (
        Split(k, bool(box.upper[k] == 0), 0.0, relaxation.value, distance)
        for k in products.factors[terms[errors.argmax()]].tolist()
    )
    return first, second


def whole_splits(relaxation: Relaxation) -> list[tuple[Split, Split]]:
    """The children for a free integer at an optimum that looks feasible; none if all are fixed.

    If the check accepts that optimum, both are closed without an LP. If not, no leaf is given up
    while a choice of integers in it is untried.
    """
    box, point = relaxation.box, relaxation.point
    assert point is not None
    values = np.clip(point, box.lower, box.upper)
    is_free = (
        relaxation.problem.integer & (box.lower < box.upper) & np.isfinite(box.upper - box.lower)
    )
    if not is_free.any():
        return []
    column = int((is_free * (1 + np.abs(values - values.round()))).argmax())
    end = min(np.floor(values[column]), box.upper[column] - 1)
    down, up = (Split(column, bool(side), end + side, relaxation.value, 0.0) for side in (0, 1))
    return [(down, up)]


def _share_left(box: Box, root: Box) -> Floats:
    """Of each range at the root; or, if that is infinite, of the column's magnitude."""
    width, whole = box.upper - box.lower, root.upper - root.lower
    size = 1 + np.minimum(np.abs(box.lower), np.abs(box.upper))
    return np.fmin(width / np.where(np.isinf(whole), size, whole), 1)


def ends_of_split(
    value: float, lower: float, upper: float, is_integer: bool
) -> tuple[float, float]:
    """The upper end of the lower child, and the lower end of the upper one."""
    if is_integer and abs(value - round(value)) > INTEGER_TOLERANCE:
        return np.floor(value), np.floor(value) + 1
    # A very wide range is split on the scale of the value, not of its far end.
    reach = 100 * (1 + abs(value)) if upper - lower > 1e4 * (1 + abs(value)) else math.inf
    middle = (max(lower, value - reach) + min(upper, value + reach)) / 2
    at = value + _TOWARDS_THE_MIDDLE * (middle - value)
    if is_integer:
        at = min(np.floor(at), upper - 1)
    at = min(max(at, lower), upper)
    return at, at + is_integer
