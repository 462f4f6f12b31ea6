"""Lines under and over functions of one column, and gradient cuts of convex quadratic rows."""

from __future__ import annotations

import numpy as np

from ..lifted.estimators import separating_lines
from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.rows import Rows
from .family import Derived, Family


class Tangents(Family):
    """w >= s*x + min(f(t) - s*t) over x's range holds for w = f(x) and any slope s.

    Likewise (x - p)'Q(x - p) >= 0 holds for any p if Q is positive semidefinite, and is linear in
    the columns of x'Qx. Solvers derive both for themselves, so neither is written.
    """

    is_basic = True

    def permanent(self, box: Box) -> Derived:
        """x'Qx >= 0, which keeps the first LP from being unbounded."""
        zero, forms = np.zeros(self.problem.width), self.structure.convex_forms
        return Derived.anonymous(Rows.stack([form.gradient_cut(zero, box) for form in forms]))

    def separate(self, optimum: Optimum) -> Derived:
        point, box, forms = optimum.point, optimum.box, self.structure.convex_forms
        rows = [form.gradient_cut(point, box) for form in forms if form.is_violated(point)]
        for curves, error in zip(self.problem.curves, optimum.curve_errors):
            # Above a square, the secant is already the best line.
            chosen = np.flatnonzero(error > 0 if curves.name == "square" else error)
            if len(chosen):
                sign = np.sign(error[chosen])
                rows.append(separating_lines(curves.take(chosen), box, point, sign))
        return Derived.anonymous(Rows.stack(rows))
