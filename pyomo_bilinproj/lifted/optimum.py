"""A solution of the LP, and its violation of each nonlinear term."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics import Floats, Ints
from .intervals import Box
from .polygons import Polygons
from .problem import Problem
from .scaling import column_scale
from .structure import Structure

# Violations below this share of a column's scale are LP noise.
_LEAST_VIOLATION = 1e-7


@dataclass(frozen=True)
class Optimum:
    """An optimal `point` of the LP, with everything that separation needs to cut it off.

    The *error* of a term is its true value at the point minus the value of its column, so a
    positive error calls for an underestimator. An error counts as 0 if it is within LP noise, or if
    no row and no objective gains from an error of that sign.
    """

    problem: Problem
    structure: Structure
    box: Box
    polygons: Polygons
    point: Floats

    @cached_property
    def product_errors(self) -> Floats:
        """The error x*y - w of each product."""
        products = self.problem.products
        return self._errors(products.w, self.point[products.x] * self.point[products.y])

    @cached_property
    def curve_errors(self) -> list[Floats]:
        """The errors f(x) - w, as one array for each element of `problem.curves`."""
        found = []
        for curves in self.problem.curves:
            x = np.clip(self.point[curves.x], *self.box.at(curves.x))
            found.append(self._errors(curves.w, curves.function.value(x, curves.parameter)))
        return found

    def _errors(self, w: Ints, true: Floats) -> Floats:
        structure = self.structure
        error = true - self.point[w]
        matters = np.where(error > 0, structure.pushed_down[w], structure.pushed_up[w])
        noise = _LEAST_VIOLATION * (column_scale(*self.box.at(w)) + 10 * np.abs(self.point[w]))
        return np.where(matters & ~(np.abs(error) <= noise), np.nan_to_num(error, nan=1.0), 0.0)
