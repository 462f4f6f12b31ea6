"""Lines under and over functions of one column, and gradient cuts of convex quadratic rows."""

from __future__ import annotations

import numpy as np

from ..lifted.estimators import separating_lines
from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.rows import Rows
from ..numerics import Floats
from .family import Derived, Family


class Tangents(Family):
    """Linear estimators of functions of one column and of convex quadratic forms.

    For w = f(x) and any slope s, w >= s*x + min(f(t) - s*t) holds, where t runs over the range of
    x; the maximum gives an overestimator. For a positive semidefinite Q and any point p,
    (x - p)'Q(x - p) >= 0 holds, and is linear in x and the lifted columns of x'Qx. Solvers derive
    both kinds themselves, so neither is written to the model.
    """

    name = "tangents"
    is_basic = True

    def permanent(self, box: Box) -> Derived:
        """Return x'Qx >= 0 for each convex form, so that it is bounded below in the first LP."""
        zero = np.zeros(self.problem.width)
        forms = self.structure.convex_forms
        return Derived.anonymous(Rows.stack([form.gradient_cut(zero, box) for form in forms]))

    def at(self, point: Floats, box: Box) -> Derived:
        """Return the tangents at a feasible point. At a convex problem's optimum they prove it."""
        structure = self.structure
        rows = [form.gradient_cut(point, box) for form in structure.convex_forms]
        for curves in self.problem.curves:
            for sign, is_pushed in (1.0, structure.pushed_down), (-1.0, structure.pushed_up):
                chosen = curves.take(np.flatnonzero(is_pushed[curves.w]))
                if len(chosen.w) and (sign > 0 or curves.name != "square"):
                    rows.append(separating_lines(chosen, box, point, np.full(len(chosen.w), sign)))
        return Derived.anonymous(Rows.stack(rows))

    def separate(self, optimum: Optimum) -> Derived:
        """Return a cut at the optimum for each violated convex form and function."""
        point, box, forms = optimum.point, optimum.box, self.structure.convex_forms
        rows = [form.gradient_cut(point, box) for form in forms if form.is_violated(point)]
        for curves, error in zip(self.problem.curves, optimum.curve_errors):
            # Above a square, the secant is already the best line.
            chosen = np.flatnonzero(error > 0 if curves.name == "square" else error)
            if len(chosen):
                sign = np.sign(error[chosen])
                rows.append(separating_lines(curves.take(chosen), box, point, sign))
        return Derived.anonymous(Rows.stack(rows))
