"""Perspective cuts: the estimators of a term over the two cases of a binary that switches it.

If a binary z switches x between 0 and the range [l, u], a line that is valid for f on [l, u] need
not pass through f(0). Joining the two gives the perspective cuts of Frangioni and Gentile, and on
the other side the secant over [l, u]. For x**2 they read

    x**2 >= 2*t*x - t**2 * z        and        x**2 <= (l + u)*x - l*u*z.

The variable x need not be 0 when the unit is off. Probing fixes z at 0 and then at 1, and finds the
range of x in each of these two cases. The case with the wider range is called the on-case.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from ..lifted.convexity import ConvexForm
from ..lifted.estimators import separating_lines
from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.probing import Implications, probe_binaries
from ..lifted.problem import Curves, Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import ROUNDING, UNIT_ROUNDOFF, Floats, Ints, times
from .family import NOTHING, Derived, Family

# A row with larger numbers harms the LP more than it tightens it.
_LARGEST_NUMBER = 1e10
# The first tangents touch at these shares of the range in which the unit is on.
_TANGENT_POINTS = 0.0, 0.5, 1.0


class SwitchCuts(Family):
    """Rows L >= c0*(1 - z) + c1*z, where L is a linear expression.

    The constant c0 is the least value of L when z = 0, and c1 is its least value when z = 1. Both
    are certified, so the row holds for any L. For a function w = f(x), L is w - s*x with a slope s.
    For a convex quadratic, it is the left side of a gradient cut. For a product w = z*g of the
    binary and a variable g, it is w or w - g. Where z = 0 fixes g at g0, these last two rows say
    that z*g is simply g - (1 - z)*g0.
    """

    name = "switches"
    constraint_list = "switch_cuts"
    source = "estimator of {} over the cases of {}"
    is_early = is_written_at_any_degree = needs_projections = is_costly = True
    needs_projectable_terms = False

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        self._implied: Implications | None = None
        # For each column, the binary that takes the most off its range, or -1.
        self._switch = NO_INTS
        # The model's own functions, without the squares that other families have proposed.
        self._curves: list[Curves] = []

    def permanent(self, box: Box) -> Derived:
        """Find the switches, and return the rows that a MILP or a solver's tree needs."""
        problem = self.problem
        if problem.curves or self.structure.has_binary.any():
            self._implied = probe_binaries(problem, box)
        if self._implied is None:
            return NOTHING
        cases, columns = np.divmod(self._implied.keys, problem.width)
        moves = self._implied.ranges.shrinkage(Box(*box.at(columns))) * (columns != cases // 2)
        by_binary = csr_matrix((moves, (columns, cases // 2)), (problem.width,) * 2)
        best = np.asarray(by_binary.argmax(axis=1)).ravel()
        self._switch = np.where(by_binary.max(axis=1).toarray().ravel() > 0, best, -1)
        is_own = (np.flatnonzero(~problem.is_new[curves.w]) for curves in problem.curves)
        self._curves = [curves.take(own) for curves, own in zip(problem.curves, is_own)]
        parts = [self._products_with_binaries(box)]
        for curves in self._curves:
            for sign, is_pushed in (1, self.structure.pushed_down), (-1, self.structure.pushed_up):
                terms = np.flatnonzero(is_pushed[curves.w] & (self._switch[curves.x] >= 0))
                parts += self._first_lines(curves.take(terms), sign, box) if len(terms) else []
        return Derived.stack(parts)

    def separate(self, optimum: Optimum) -> Derived:
        """Return a row for each switched function and convex form, at the point of its on-case."""
        if self._implied is None:
            return NOTHING
        point = optimum.point
        box = optimum.box
        structure = self.structure
        parts = []
        z = np.append(point, 0.0)[self._switch]
        is_open = (self._switch >= 0) & (z > 1e-6) & (z < 1 - 1e-6)
        for curves in self._curves:
            # The LP's point can satisfy w = f(x) and still violate a perspective cut, so terms that
            # are not violated are checked too.
            for sign, is_pushed in (1, structure.pushed_down), (-1, structure.pushed_up):
                chosen = curves.take(np.flatnonzero(is_open[curves.x] & is_pushed[curves.w]))
                if len(chosen.w):
                    ends = self._ends(chosen.x, box)
                    x = _in_the_on_case(point[chosen.x], z[chosen.x], ends)
                    parts.append(self._lines(chosen, sign, ends, x))
        forms = (form for form in structure.convex_forms if is_open[form.x].all())
        return Derived.stack([*parts, *(self._gradient_cut(f, point, box) for f in forms)])

    def _ends(self, columns: Ints, box: Box) -> Floats:
        assert self._implied
        return self._implied.of_binaries(self._switch[columns], columns, box)

    def _first_lines(self, curves: Curves, sign: int, box: Box) -> list[Derived]:
        """The distinct rows at a few points of the on-case."""
        ends = self._ends(curves.x, box)
        lower, upper = _on_case(ends)
        lower, upper = np.nan_to_num([lower, upper], posinf=np.nan, neginf=np.nan)
        parts = []
        known = np.full((1, len(curves.w)), np.nan)
        for share in _TANGENT_POINTS:
            found = self._lines(curves, sign, ends, lower + share * (upper - lower))
            _, slopes, of_switch = found.rows.value.reshape(-1, 3).T
            is_new = ~np.isclose(slopes, known, rtol=1e-6, atol=0).any(axis=0)
            # A row that is the same in both cases is an estimator that any solver has.
            is_new &= np.abs(of_switch) > 1e-6 * (np.abs(slopes) * (upper - lower) + 1e-3)
            parts.append(found.take(np.flatnonzero(is_new & np.isfinite(found.rows.lower))))
            known = np.vstack([known, slopes])
        return parts

    def _lines(self, curves: Curves, sign: int, ends: Floats, x: Floats) -> Derived:
        """The rows whose slopes are those of the best lines at x within the on-case."""
        places = np.arange(len(x))
        signs = np.full(len(x), float(sign))
        lower, upper = _on_case(ends)
        if curves.name == "square" and sign < 0:
            slope = lower + upper
        else:
            local = Curves(curves.name, places, places, curves.parameter, curves.units)
            lines = separating_lines(local, Box(lower, upper), x, signs)
            slope = -sign * lines.value.reshape(-1, 2)[:, 1]
        offsets = [curves.function.offsets(slope, curves.parameter, *ends[:, v]) for v in (0, 1)]
        least = np.array([low if sign > 0 else -high for low, high in offsets])
        columns = np.column_stack([curves.w, curves.x, self._switch[curves.x]])
        return _over_cases(columns, np.column_stack([signs, -sign * slope]), least)

    def _products_with_binaries(self, box: Box) -> Derived:
        """McCormick's inequalities for z*g, each with the range of g in the case that it needs."""
        assert self._implied
        products = self.problem.products
        structure = self.structure
        parts = []
        is_binary = self.problem.integer & (box.lower == 0) & (box.upper == 1)
        terms, place = np.nonzero(is_binary[products.factors] & ~products.is_quotient[:, None])
        z, g = products.factors[terms, place], products.factors[terms, 1 - place]
        w = products.w[terms]
        whole = np.array(box.at(g))
        zero = np.zeros(len(terms))
        ends = self._implied.of_binaries(z, g, box)
        columns = np.column_stack([w, g, z])
        for sign, is_pushed in (1, structure.pushed_down), (-1, structure.pushed_up):
            near, far = (0, 1) if sign > 0 else (1, 0)
            for slope, least, is_tighter in (
                (0, [zero, sign * ends[near, 1]], ends[near, 1] != whole[near]),
                (1, [-sign * ends[far, 0], zero], ends[far, 0] != whole[far]),
            ):
                values = np.column_stack([zero + sign, zero - sign * slope])
                found = _over_cases(columns, values, np.array(least))
                is_of_use = is_pushed[w] & is_tighter & np.isfinite(found.rows.lower)
                parts.append(found.take(np.flatnonzero(is_of_use)))
        return Derived.stack(parts)

    def _gradient_cut(self, form: ConvexForm, point: Floats, box: Box) -> Derived:
        """The gradient cut at the on-case's point, with the largest valid side for each case."""
        assert self._implied
        z = self._switch[form.x[:1]]
        at = point.copy()
        ends = self._implied.of_binaries(z, form.x, box)
        at[form.x] = _in_the_on_case(point[form.x], point[z], ends)
        cut = form.gradient_cut(at, box)
        ends = self._implied.of_binaries(z, cut.column, box)
        corner = np.where(cut.value > 0, ends[0], ends[1])
        error = (ROUNDING + UNIT_ROUNDOFF * cut.length) * times(cut.size, np.abs(ends).max(axis=0))
        least = np.fmax((times(cut.value, corner) - error).sum(axis=1), cut.lower)
        is_tame = np.isfinite(least).all() and z[0] not in cut.column
        if not is_tame:
            return NOTHING
        side = least[:1] - ROUNDING * np.abs(least).sum()
        raised = Rows(cut.length, cut.column, cut.value, cut.size, side, cut.upper)
        rows = raised.with_entries(np.zeros(1, dtype=np.int64), z, least[:1] - least[1:])
        return Derived(rows, np.array([[form.terms[0], z[0]]]))


def _on_case(ends: Floats) -> Floats:
    """Return the range of each column in its on-case.

    `ends[i, v, j]` is the lower (i = 0) or upper (i = 1) bound of column j when z = v.
    """
    width = ends[1] - ends[0]
    return np.where(width[1] >= width[0], ends[:, 1], ends[:, 0])


def _in_the_on_case(x: Floats, z: Floats, ends: Floats) -> Floats:
    """The point of the on-case which, mixed with one of the other case by z, gives x."""
    width = ends[1] - ends[0]
    is_on_at_one = width[1] >= width[0]
    other = np.clip(x, *np.where(is_on_at_one, ends[:, 0], ends[:, 1]))
    return np.clip(other + (x - other) / np.where(is_on_at_one, z, 1 - z), *_on_case(ends))


def _over_cases(columns: Ints, values: Floats, least: Floats) -> Derived:
    """Return the rows a*w + b*x >= least[0]*(1 - z) + least[1]*z.

    Each line of `columns` holds the indices of w, x and z, and each line of `values` holds a and b.
    """
    size = np.abs(least).sum(axis=0)
    is_tame = size + np.abs(values).sum(axis=1) < _LARGEST_NUMBER
    side = np.where(is_tame, least[0] - ROUNDING * size * (least[0] != 0), -np.inf)
    rows = Rows.at_least(columns, np.column_stack([values, least[0] - least[1]]), side)
    return Derived(rows, columns[:, [0, 2]])
