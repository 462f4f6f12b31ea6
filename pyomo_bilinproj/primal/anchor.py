"""The least infeasible point so far, around which the search goes on until it has an incumbent.

A local solve that fails ends near a point of least violation for its integers.
"""

from __future__ import annotations

import math

import numpy as np

from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..numerics import Floats, sum_by
from .terms import Terms

# After each point that is worse, one that is worse by this factor becomes acceptable. So the search
# leaves a dead end, as in threshold accepting.
_LENIENCY = 1.1


def violations(rows: Rows, terms: Terms, point: Floats) -> Floats:
    """For each column, the relative violations of its term and of its rows, each shared equally."""
    excess = (rows.excess(point) / np.maximum(1.0, rows.term_sizes(point))).clip(0.0, 1.0)
    of_rows = sum_by(rows.column, (excess / rows.length.clip(min=1))[rows.row], len(point))
    return of_rows + sum_by(terms.w, terms.errors(point).clip(max=1.0), len(point))


class Anchor:
    """`point` has whole integers, and is None until a local solve has ended."""

    def __init__(self, problem: Problem) -> None:
        self._rows = problem.rows
        self._terms = Terms(problem)
        self.point: Floats | None = None
        self._threshold, self.moves = math.inf, 0

    def offer(self, point: Floats) -> float:
        """Returns the point's total violation."""
        violation = float(violations(self._rows, self._terms, point).sum())
        if violation < self._threshold:
            self.point, self._threshold = point, violation
            self.moves += 1
        else:
            self._threshold *= _LENIENCY
        return violation
