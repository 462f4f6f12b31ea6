"""The envelope of x*y over two cases, where a binary confines its factors.

Probing finds the box of the two factors for each value of a binary. The envelope over those two
boxes is much tighter than that over their hull, as in the disjunctive programming of Balas. A
case's polygon is just its box, since diagonal LPs in each case cost seconds and move the bound
little or not at all. The indicators of Disjuncts are binaries like any other here.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.probing import Implications, probe_binaries
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import ROUNDING, Bools, Floats, Ints, interval_product
from .family import NOTHING, Derived, Family

# Each term keeps the binaries that take the most off its box, up to this many.
_BINARIES_OF_A_TERM = 4
# A row with larger numbers harms the LP more than it tightens it.
_LARGEST_NUMBER = 1e10
# A row stays in the LP if it gains this share of the area of the larger case.
_LEAST_DEPTH = 0.05


class CaseCuts(Family):
    """Rows w >= a*x + b*y + c0*(1 - z) + c1*z, and their mirror images, for w = x*y and a binary z.

    Each value v of z confines (x, y) to a box of its own, and cv is the least x*y - a*x - b*y in
    that box. This makes the row valid for any slopes. The hull of the two boxes hides what the
    rows keep: if z switches on a flow x and with it a limit y >= s, one of them is x*y >= s*x.
    The slopes that are tried pair each end of y in either case with each end of x.
    """

    name = "cases"
    constraint_list = "case_cuts"
    source = "envelope of {} over the cases of {}"
    is_early = is_written_whole = needs_projections = is_costly = True

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        self._implied: Implications | None = None
        # A pair is a term and a binary.
        self._term = self._binary = NO_INTS

    def permanent(self, box: Box) -> Derived:
        """Find the cases, and return the rows that serve a MILP or a solver's tree.

        For each binary that confines both factors, that is the deepest row halfway between the
        centres of its cases, if it clearly beats McCormick's there.
        """
        problem, structure = self.problem, self.structure
        self._implied = probe_binaries(problem, box) if structure.projectable.any() else None
        if self._implied is None:
            return NOTHING
        self._term, self._binary, is_joint = self._pairs(self._implied, box)
        w = problem.products.w[self._term]
        side, pairs = np.nonzero([structure.pushed_down[w], structure.pushed_up[w]] & is_joint)
        sign = np.where(side, -1.0, 1.0)
        factors = problem.products.factors[self._term[pairs]]
        ends = self._ends(pairs, box)
        # On an unbounded range, a point near its finite end stands in for the centre.
        finite = np.where(np.isinf(ends), ends[:, ::-1] + np.sign(ends), ends)
        x, y = finite.mean(axis=(1, 2))
        derived, height = self._deepest(pairs, sign, ends, x, y, np.full(len(x), 0.5))
        whole_x, whole_y = (np.array(box.at(k)) for k in factors.T)
        whole_y = np.where(sign > 0, whole_y, whole_y[::-1])
        plain = np.fmax.reduce(sign * (whole_y * (x - whole_x) + whole_x * y), initial=-np.inf)
        area = np.ptp(finite, axis=1).prod(axis=0).max(axis=0, initial=0)
        return derived.take(np.flatnonzero(height - plain > _LEAST_DEPTH * area + 1e-9))

    def separate(self, optimum: Optimum) -> Derived:
        """Return the deepest row for each violated term, on the violated side."""
        if not len(self._term):
            return NOTHING
        point = optimum.point
        box = optimum.box
        errors = optimum.product_errors[self._term]
        pairs = np.flatnonzero((errors != 0) & np.less(*box.at(self._binary)))
        if not len(pairs):
            return NOTHING
        terms = self._term[pairs]
        z = np.clip(point[self._binary[pairs]], 1e-9, 1 - 1e-9)
        x, y = point[self.problem.products.factors[terms]].T
        ends = self._ends(pairs, box)
        derived, height = self._deepest(pairs, np.sign(errors[pairs]), ends, x, y, z)
        order = np.lexsort((-height, terms))
        return derived.take(order[np.unique(terms[order], return_index=True)[1]])

    def _pairs(self, implied: Implications, box: Box) -> tuple[Ints, Ints, Bools]:
        """Each term with the binaries that confine it most, and whether they reach both factors."""
        products, width = self.problem.products, self.problem.width
        cases, columns = np.divmod(implied.keys, width)
        moves = implied.ranges.shrinkage(Box(*box.at(columns)))
        by_binary = csr_matrix((moves, (columns, cases // 2)), (width, width))
        terms = np.flatnonzero(self.structure.projectable)
        x, y = by_binary[products.x[terms]], by_binary[products.y[terms]]
        # A binary that confines both factors outweighs any that confines one.
        both = 4 * x.multiply(y).sign()
        weight = (x + y + both).tocoo()
        order = np.lexsort((-weight.data, weight.row))
        # An integer factor may have come down to two values, and McCormick is then exact.
        order = order[
            (products.factors[terms[weight.row]] != weight.col[:, None]).all(axis=1)[order]
        ]
        rank = np.arange(len(order)) - weight.row[order].searchsorted(weight.row[order])
        kept = order[rank < _BINARIES_OF_A_TERM]
        return terms[weight.row[kept]], weight.col[kept].astype(np.int64), weight.data[kept] > 4

    def _ends(self, pairs: Ints, box: Box) -> Floats:
        """The boxes of the cases, as [x or y, lower or upper, case, pair]."""
        assert self._implied
        cases = 2 * self._binary[pairs] + np.arange(2)[:, None]
        factors = self.problem.products.factors[self._term[pairs]]
        ends = np.array([self._implied.at(cases, k, box) for k in factors.T])
        # A case that the box rules out may have any bounds, so it gets those of the other.
        return np.where((ends[:, 0] > ends[:, 1]).any(axis=0), ends[:, :, ::-1], ends)

    def _deepest(
        self, pairs: Ints, sign: Floats, ends: Floats, x: Floats, y: Floats, z: Floats
    ) -> tuple[Derived, Floats]:
        """For each pair, the row that bounds sign*w best at (x, y, z), and that bound.

        As x*y - a*x - b*y is (x - b)*(y - a) - a*b, its range in a box is an interval product.
        """
        count = len(pairs)
        a = np.repeat(ends[1].reshape(4, count), 4, axis=0)
        b = np.tile(ends[0].reshape(4, count), (4, 1))
        least, most = interval_product(*(ends[0, :, :, None] - b), *(ends[1, :, :, None] - a))
        least = np.where(sign > 0, least, -most)
        c = least - sign * a * b - ROUNDING * (np.abs(least) + np.abs(a * b))
        is_tame = np.abs(a) + np.abs(b) + np.abs(c).sum(axis=0) < _LARGEST_NUMBER
        heights = np.where(is_tame, sign * (a * x + b * y) + c[0] * (1 - z) + c[1] * z, -np.inf)
        best = heights.argmax(axis=0), np.arange(count)
        products = self.problem.products
        terms = self._term[pairs]
        columns = np.column_stack([products.w[terms], products.factors[terms], self._binary[pairs]])
        values = np.column_stack([sign, -sign * a[best], -sign * b[best], (c[0] - c[1])[best]])
        # The binary may be w itself, as the numerator of a quotient.
        rows = Rows.at_least(columns, values, np.where(is_tame, c[0], -np.inf)[best]).merged()
        return Derived(rows, columns[:, [0, 3]]), heights[best]
