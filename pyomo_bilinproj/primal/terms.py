"""The nonlinear terms w = f(x) of a problem as one vector function, with its derivatives."""

from __future__ import annotations

import numpy as np

from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..numerics import Floats, Ints, sum_by

# Second derivatives are differences of first ones, over this share of the argument.
_DIFFERENCE_STEP = 1e-6
_STEEPEST = 1e9


class Terms:
    """The products, then the curves. Each sparse derivative has the same pattern at all points."""

    def __init__(self, problem: Problem) -> None:
        self._products, self._curves = products, curves = problem.products, problem.curves
        self.w: Ints = np.concatenate([products.w, *(c.w for c in curves)])
        self.arguments = problem.arguments
        # The column that each term defines, which for a quotient is not w.
        self.own: Ints = np.concatenate([products.own, *(c.w for c in curves)])
        # For each entry of the Jacobian of f: its term, its column, and the column of which its
        # value is a function. The last two are also the pattern of the Hessians.
        self.term: Ints = np.concatenate([np.arange(len(products)), np.arange(len(self.w))])
        self.column: Ints = np.concatenate([products.x, products.y, *(c.x for c in curves)])
        self.other: Ints = np.concatenate([products.y, products.x, *(c.x for c in curves)])

    def __len__(self) -> int:
        return len(self.w)

    def values(self, point: Floats) -> Floats:
        functions = (c.function.value(point[c.x], c.parameter) for c in self._curves)
        return np.concatenate([point[self._products.x] * point[self._products.y], *functions])

    def errors(self, point: Floats) -> Floats:
        """How far each term is from holding, as a share of max(1, |w|)."""
        return np.abs(self.values(point) - point[self.w]) / np.maximum(1, np.abs(point[self.w]))

    def slopes(self, point: Floats) -> Floats:
        """The entries of the Jacobian."""
        functions = (c.function.derivative(point[c.x], c.parameter) for c in self._curves)
        return np.concatenate([point[self._products.y], point[self._products.x], *functions])

    def tangents(self, point: Floats, inward: Floats | float) -> Rows:
        """The equation of each term's tangent at the point, or a free row where it has none.

        A slope that is all but vertical, as that of sqrt(x) at 0, is taken `inward` of the point.
        """
        slopes = self.slopes(point)
        if not (is_usable := np.abs(slopes) < _STEEPEST).all():
            slopes = np.where(is_usable, slopes, self.slopes(point + inward))
        side = self.values(point) - sum_by(self.term, slopes * point[self.column], len(self))
        exists = np.isfinite(side)
        ones = np.ones(len(self))
        sides = np.where(exists, side, -np.inf), np.where(exists, side, np.inf)
        own = Rows(np.ones(len(self), dtype=np.int64), self.w, ones, ones, *sides)
        return own.with_entries(self.term, self.column, np.where(exists[self.term], -slopes, 0.0))

    def curvatures(self, point: Floats) -> Floats:
        """The derivative of each entry of the Jacobian by its column in `other`."""
        parts = [np.ones(2 * len(self._products))]
        for curves in self._curves:
            x = point[curves.x]
            slope = curves.function.derivative
            p = curves.parameter
            step = _DIFFERENCE_STEP * np.where(x == 0, 1.0, np.abs(x))
            parts.append((slope(x + step, p) - slope(x - step, p)) / (2 * step))
        return np.nan_to_num(np.concatenate(parts), posinf=0.0, neginf=0.0)
