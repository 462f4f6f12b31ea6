"""Sparse symmetric systems of one pattern, factorised so that their inertia is known."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, tril
from scipy.sparse.linalg import spilu, splu

from ..numerics import Floats, Ints, sum_by

_ON_THE_DIAGONAL: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
# Pivots are not chosen for stability, so each solution is refined this often.
_REFINEMENTS = 2
# A factorisation cannot be interrupted, so it is done only if it takes a fraction of a second.
MOST_ENTRIES, _MOST_OPERATIONS = 4e5, 5e8


class KktSystem:
    """A symmetric matrix, given as a diagonal and entries at fixed places in both triangles.

    SuperLU is held to pivots on the diagonal, in a minimum degree order that is found once. Its
    factors are then L and D L', and by Sylvester's law D has as many negative entries as the matrix
    has negative eigenvalues.
    """

    def __init__(
        self, size: int, row: Ints, column: Ints, most_operations: float = _MOST_OPERATIONS
    ) -> None:
        row, column = np.append(np.arange(size), row), np.append(np.arange(size), column)
        dominant = np.where(row == column, float(len(row)), 1.0)
        # An incomplete factorisation gives the order without paying for the fill-in.
        self._place = spilu(
            csc_matrix((dominant, (row, column)), (size, size)),
            drop_tol=1.0,
            fill_factor=1,
            permc_spec="MMD_AT_PLUS_A",
            **_ON_THE_DIAGONAL,
        ).perm_c.astype(np.int64)
        keys = self._place[column] * size + self._place[row]
        keys, self._slot = np.unique(keys, return_inverse=True)
        self._matrix = csc_matrix((np.ones(len(keys)), (keys % size, keys // size)), (size, size))
        self._factors: Any = None
        # The multiplications of one factorisation; inf if they exceed `most_operations`.
        self.operations = _operations(self._matrix, most_operations)

    @property
    def is_affordable(self) -> bool:
        return math.isfinite(self.operations)

    @property
    def entries(self) -> int:
        return int(self._matrix.nnz)

    def factorise(self, diagonal: Floats, values: Floats) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular."""
        self._matrix.data = sum_by(self._slot, np.append(diagonal, values), self.entries)
        if not np.isfinite(self._matrix.data).all():
            return None
        try:
            self._factors = splu(self._matrix, "NATURAL", **_ON_THE_DIAGONAL)
        except RuntimeError:
            return None
        return int((self._factors.U.diagonal() < 0).sum())

    def solve(self, side: Floats) -> Floats:
        ordered = np.empty_like(side)
        ordered[self._place] = side
        solution = self._factors.solve(ordered)
        for _ in range(_REFINEMENTS):
            solution += self._factors.solve(ordered - self._matrix @ solution)
        return np.asarray(solution[self._place])


def _operations(matrix: Any, most: float) -> float:
    """The sum of the squared column counts of L, by merging patterns up the elimination tree."""
    below = tril(matrix, -1, format="csc")
    start, rows = below.indptr.tolist(), below.indices.tolist()
    inherited: dict[int, set[int]] = {}
    total = 0
    for k in range(matrix.shape[0]):
        pattern = inherited.pop(k, set())
        pattern.discard(k)
        pattern.update(rows[start[k] : start[k + 1]])
        total += len(pattern) ** 2
        if total > most:
            return math.inf
        if pattern:
            inherited.setdefault(min(pattern), set()).update(pattern)
    return total
