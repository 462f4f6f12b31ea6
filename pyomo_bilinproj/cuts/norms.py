"""Cuts for second-order cones: Euclidean norms, rotated cones, and hyperbolas x*y >= c.

These sets are convex, but their terms are not. The square root in sqrt(x**2 + y**2) is concave, so
its estimator is a secant, and a tree would have to split the box to close the gap. Here the set is
taken as a whole, and needs no bounds on its variables.
"""

from __future__ import annotations

import numpy as np

from ..lifted.complementarity import signs_of_factors
from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lifted.structure import Structure
from ..numerics import ROUNDING, UNIT_ROUNDOFF, Floats, Ints, down, times, up
from .family import NOTHING, Derived, Family

# The weight of x against y in a cut for x*y stays between this and its inverse.
_LARGEST_WEIGHT = 1e5
# A coefficient in which more than this has cancelled is too inexact for a cone.
_LARGEST_CANCELLATION = 16


class NormCuts(Family):
    """Cuts for rows T >= x'Qx + c, where Q is semidefinite and sqrt(T) has a linear overestimator.

    By the inequality of Cauchy and Schwarz, sqrt(x'Qx + c) >= (p'Qx + c) / sqrt(p'Qp + c) for any
    point p. The *top* T is a column of one of three kinds:

    - If the model has sqrt(T), that column is the overestimator.
    - For T = t**2 with t >= 0, it is t.
    - For T = y*z with y, z >= 0, it is (k*y + z/k) / 2 for any k > 0.

    A product's lower bound c > 0 is such a row without any x.
    """

    name = "norms"
    constraint_list = "norm_cuts"
    source = "tangent of the cone of {}"
    is_basic = True

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        products, squares, width = problem.products, problem.squares, problem.width
        plain = ~products.is_quotient
        factors = np.full((width, 2), -1)
        factors[products.w[plain]] = products.factors[plain]
        factors[squares.w] = squares.x[:, None]
        self._factors = factors
        # sqrt(T) is at most `unit` times a mean of two columns, which are one and the same root.
        self._sides = factors.copy()
        self._unit = np.ones(width)
        for curves in (c for c in problem.curves if c.name == "real_power"):
            roots = curves.take(np.flatnonzero(curves.parameter == 0.5))
            self._sides[roots.x] = roots.w[:, None]
            if roots.units is not None:
                self._unit[roots.x] = up(roots.units[:, 1] / np.sqrt(roots.units[:, 0]))
        self._find_cones()

    def _find_cones(self) -> None:
        """Keep the rows with one top, and note for each how far its Q may be trusted."""
        rows = self.problem.inequalities[0]
        x, y = self._factors[rows.column].T
        # Q is diagonal, or is that of a convex form whose least eigenvalue is known.
        doubt = np.full(len(rows), ROUNDING * _LARGEST_CANCELLATION)
        is_dense = np.zeros(len(rows), dtype=bool)
        for form in self.structure.convex_forms:
            if form.row < len(rows) and form.least > 0:
                doubt[form.row] *= len(form.x) / form.least
                is_dense[form.row] = True
        is_quadratic = (x >= 0) & np.where(is_dense[rows.row], True, (x == y) & (rows.value < 0))
        is_top = (rows.value > 0) & (self._sides[rows.column, 0] >= 0) & ~is_quadratic
        is_inexact = rows.size > _LARGEST_CANCELLATION * np.abs(rows.value)
        is_cone = (rows.total(is_top) == 1) & (rows.total(is_quadratic) > 0) & (doubt < 1e-3)
        is_cone &= rows.total(is_inexact & (is_top | is_quadratic)) == 0
        chosen = np.flatnonzero(is_cone)
        entries = rows.entries(chosen)
        self._rows = rows.take(chosen)
        self._doubt = doubt[chosen]
        self._is_top, self._is_quadratic = is_top[entries], is_quadratic[entries]

    def separate(self, optimum: Optimum) -> Derived:
        """Return the tangent at the optimum for each cone and each hyperbola."""
        point, box = optimum.point, optimum.box
        return Derived.stack([self._of_cones(point, box), self._of_hyperbolas(optimum)])

    def _of_cones(self, point: Floats, box: Box) -> Derived:
        rows = self._rows
        count = len(self._rows)
        if not count:
            return NOTHING
        top, row = rows.column[self._is_top], rows.row[self._is_quadratic]
        rest = ~(self._is_top | self._is_quadratic)
        corner = np.where(rows.value > 0, box.upper[rows.column], box.lower[rows.column])
        largest = rows.total(times(rows.value * rest, corner))
        sizes = np.abs(rows.lower) + rows.total(times(rows.size * rest, np.abs(corner)))
        constant = rows.lower - largest - (ROUNDING + UNIT_ROUNDOFF * rows.length) * sizes
        # The row is divided by the top's coefficient, and shrunk to cover all errors in Q.
        shrink = (1 - 4 * self._doubt) / rows.value[self._is_top]
        constant = constant * np.where(constant > 0, shrink, 2 * shrink)
        weight = -rows.value[self._is_quadratic] * shrink[row]
        x, y = self._factors[rows.column[self._is_quadratic]].T
        squares = weight * point[x] * point[y]
        positive = constant.clip(min=0)
        errors = (ROUNDING + UNIT_ROUNDOFF * rows.length) * np.bincount(row, np.abs(squares), count)
        norm = up(np.sqrt(np.bincount(row, squares, count) + errors + positive)) + 1e-150
        side = down(positive / norm) - up(np.sqrt(positive - constant))
        slopes = np.tile(weight / (2 * norm[row]), 2) * point[np.append(y, x)]
        return self._cuts(top, side, np.tile(row, 2), np.append(x, y), slopes, point, box)

    def _of_hyperbolas(self, optimum: Optimum) -> Derived:
        products, box, point = self.problem.products, optimum.box, optimum.point
        sign = signs_of_factors(products, box).prod(axis=1)
        least = np.where(sign > 0, box.lower[products.w], -box.upper[products.w])
        product = np.abs(point[products.factors].prod(axis=1))
        terms = np.flatnonzero((sign != 0) & (product < least * (1 - 1e-7)))
        if not len(terms):
            return NOTHING
        side = down(np.sqrt(least[terms]))
        sides = products.factors[terms]
        columns, values = _means(sides, np.ones(len(terms)), side, point, box)
        return Derived(
            Rows.at_least(columns, values, side), products.own[terms].repeat(2).reshape(-1, 2)
        )

    def _cuts(
        self, top: Ints, side: Floats, row: Ints, x: Ints, slopes: Floats, point: Floats, box: Box
    ) -> Derived:
        """The rows: the overestimator of sqrt(top) >= side + the sum of the slopes times x."""
        needed = side + np.bincount(row, slopes * point[x], len(top))
        columns, values = _means(self._sides[top], self._unit[top], needed, point, box)
        # The mean of y and z bounds the root of y*z only if they have the same sign.
        is_usable = (values[:, 0] * values[:, 1] > 0) & np.isfinite(side)
        rows = np.append(np.arange(len(top)).repeat(2), row)
        values = np.nan_to_num(np.append(values, -slopes), posinf=0, neginf=0)
        side = np.where(is_usable, side, -np.inf)
        found = Rows.summed(rows, np.append(columns, x), values, np.abs(values), side)
        return Derived(found, np.column_stack([top, top]))


def _means(
    sides: Ints, unit: Floats, needed: Floats, point: Floats, box: Box
) -> tuple[Ints, Floats]:
    """The coefficients of unit * (k*|y| + |z|/k) / 2, with zero for a column of unknown sign.

    The weight k is that of the tangent of y*z = needed**2 at which the point's y and z would have
    to grow by the same factor. If one of them is zero, only that one grows.
    """
    lower, upper = box.at(sides)
    sign = np.where(lower >= 0, 1.0, np.where(upper <= 0, -1.0, 0.0))
    y, z = np.abs(point[sides]).T
    floor = 0.01 * needed**2 / np.maximum(np.maximum(y, z), np.abs(needed))
    weight = np.nan_to_num(np.sqrt(np.maximum(z, floor) / np.maximum(y, floor)), nan=1.0)
    weight = weight.clip(1 / _LARGEST_WEIGHT, _LARGEST_WEIGHT)
    return sides, sign * up(unit[:, None] * np.column_stack([weight, 1 / weight]) / 2)
