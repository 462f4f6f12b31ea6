"""Choose the bounds and corners to work on from the LP optimum, for terms='useful'.

Each pass takes the terms with the largest weighted violation at the LP optimum, tightens their
factors, and projects the two corners on the violated side. A term is skipped if even the envelope
over the LP solutions seen so far could not cut off the optimum.
"""

from __future__ import annotations

import numpy as np

from ..lifted.polygons import is_bounded
from ..numerics import Bools, Ints
from .corner_filter import Witnesses
from .relaxation import Relaxation

# A round's first pass takes at most this many terms, and the limit doubles with each pass.
_FIRST_TERMS = 10
# In a degenerate LP all violated terms can have weight zero, so this many are tried anyway.
_FEWEST_TERMS = 5
# How many times more terms are tested against the witnesses than are then taken.
_LOOK_AHEAD = 10


class TermQueue:
    """Hands out the work of one round, pass by pass.

    A pass calls `columns` for its OBBT, and then `corners` for its diagonal LPs. Each column and
    each corner is handed out at most once.
    """

    def __init__(self, relaxation: Relaxation, witnesses: Witnesses, hopeless: Bools) -> None:
        """The queue marks in `hopeless` the terms for which the witnesses rule out a cut."""
        self._relaxation, self._witnesses, self._hopeless = relaxation, witnesses, hopeless
        self._tightened = np.zeros(relaxation.problem.width, dtype=bool)
        # [term, whether it is the concave side]
        self._unprojected = np.column_stack([relaxation.structure.projectable] * 2)
        self._most = _FIRST_TERMS
        self._error = np.zeros(0)
        # The terms of the present pass, and whether others with a positive weight had to wait.
        self.terms: Ints = np.zeros(0, dtype=np.int64)
        self.postponed = False

    def columns(self) -> Ints:
        """Start a pass: choose its terms, and return the columns that need OBBT.

        Violated terms are ranked by their violation, weighted by the multipliers of the rows that
        contain them. Those that the witnesses rule out are skipped. The result holds the factors of
        the chosen terms and the arguments of violated functions, unless an earlier pass returned
        them.
        """
        relaxation, problem = self._relaxation, self._relaxation.problem
        factors = problem.products.factors
        optimum = relaxation.optimum
        self._error = error = optimum.product_errors
        unprojected = np.where(error < 0, self._unprojected[:, 1], self._unprojected[:, 0])
        terms = np.flatnonzero((~self._tightened[factors].all(axis=1) | unprojected) & (error != 0))
        weight = np.abs(error) * relaxation.pressure()[problem.products.w]
        terms = terms[np.argsort(-weight[terms], kind="stable")]
        terms = self._separable(terms[: _LOOK_AHEAD * self._most])
        supporting = int((weight[terms] > 0).sum())
        self.terms = terms[: min(max(supporting, _FEWEST_TERMS), self._most)]
        self.postponed = supporting > self._most
        self._most = min(2 * self._most, _FIRST_TERMS + len(factors))

        curves = zip(problem.curves, optimum.curve_errors)
        columns = np.concatenate([factors[self.terms].ravel(), *(c.x[e != 0] for c, e in curves)])
        columns = np.unique(columns[~self._tightened[columns]])
        self._tightened[columns] = True
        return columns

    def corners(self) -> tuple[Ints, Ints]:
        """Return the terms and the corners for the diagonal LPs of this pass.

        Each term gets the two corners on its violated side, unless they were handed out before, or
        the witnesses, which now include OBBT's solutions, rule out a cut.
        """
        side = (self._error < 0).astype(np.int64)
        terms = self.terms[self._unprojected[self.terms, side[self.terms]]]
        self._unprojected[terms, side[terms]] = False
        terms = self._separable(terms)
        return np.repeat(terms, 2), (2 * side[terms, None] + np.arange(2)).ravel()

    def _separable(self, terms: Ints) -> Ints:
        """Return the terms for which the witnesses still allow a cut, and update `hopeless`."""
        relaxation, box, point = self._relaxation, self._relaxation.box, self._relaxation.point
        assert point is not None
        testable = relaxation.structure.projectable & is_bounded(relaxation.problem.products, box)
        hopeless, tested = testable[terms], terms[testable[terms]]
        hopeless[hopeless] = self._witnesses.forbid_a_cut(tested, self._error[tested], point, box)
        self._hopeless[terms] = hopeless
        return terms[~hopeless]
