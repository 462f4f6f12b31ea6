"""Decide whether a solver for convex quadratic models might accept the model.

Such a solver would refuse the model once nonconvex rows are added. The test errs towards yes, which
costs only those rows. Unlike lifted.convexity, it proves nothing.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix, identity
from scipy.sparse.csgraph import connected_components

from ..lifted.intervals import Box
from ..lifted.rows import Rows
from ..modeling.affine import ONE
from ..modeling.expressions import degrees_of
from ..modeling.reader import Reading
from ..numerics import Floats, sum_by

# Gurobi and CPLEX pass a negative eigenvalue up to about 1e-6 of max(1, the largest entry).
_TOLERANCE = 5e-6
# A larger block is judged by its 2 by 2 minors, as a dense eigenvalue problem would take too long.
_LARGEST_BLOCK = 1000


def may_pass_as_convex(reading: Reading, box: Box) -> bool:
    """Return whether the model is quadratic and looks convex within solvers' tolerances.

    The objective must be convex, and each constraint must be convex or one half of a second-order
    cone. As in a solver's presolve, variables that `box` fixes count as constants, and products
    with a binary factor count as linear.
    """
    problem = reading.problem
    degrees = degrees_of(reading.columns)
    if any(degrees[k] > 2 for k in reversed(range(problem.width))):
        return False
    forms = _QuadraticForms(reading, box)
    rows, source = problem.inequalities
    rows = rows.take(np.flatnonzero(problem.is_constraint[source]))
    costs = forms.of(problem.objective, 1.0) if problem.objective else ()
    return all(_negative_directions(matrix[:-1, :-1]) == [] for matrix, _ in costs) and all(
        _negative_directions(matrix[:-1, :-1]) == [] or _is_half_a_cone(matrix, ends)
        for matrix, ends in forms.of(rows, -1.0)
    )


class _QuadraticForms:
    """Rewrites lifted rows as quadratic forms (x, 1)'M(x, 1) in the user's variables x."""

    def __init__(self, reading: Reading, box: Box) -> None:
        problem, one = reading.problem, reading.problem.width
        self._factors = np.column_stack([np.arange(one), np.full(one, one)])
        self._factors[problem.products.w] = problem.products.factors
        self._factors[problem.squares.w] = problem.squares.x[:, None]
        binary = np.append(problem.integer & (box.upper - box.lower <= 1), False)
        linearised = binary[self._factors].any(axis=1)
        self._factors[linearised] = np.column_stack([np.arange(one), np.full(one, one)])[linearised]
        self._ends = np.append([box.lower, box.upper], [[1.0], [1.0]], axis=1)
        # Row k is column k as an affine function of the variables.
        self._affine = identity(one + 1, format="lil")
        fixed = ~box.is_free(np.arange(one))
        for k, column in enumerate(reading.columns):
            if column.form:
                self._affine[k, k] = 0.0
                self._affine[k, one] = column.form.coefs.get(ONE, 0.0)
                for operand, old in zip(column.operands, column.form.columns):
                    self._affine[k, operand] = column.form.coefs[old]
            elif fixed[k]:
                self._affine[k, k], self._affine[k, one] = 0.0, box.lower[k]
        self._affine = self._affine.tocsr()
        # Substitute a second time, for fixed variables and sums inside sums.
        self._affine = self._affine @ self._affine

    def of(self, rows: Rows, sign: float) -> Iterator[tuple[csr_matrix, Floats]]:
        """Yield M for sign * (row - lower side), and bounds on (x, 1), for each quadratic row."""
        one = self._affine.shape[0] - 1
        quadratic = (self._factors[rows.column, 1] != one) & (rows.value != 0)
        for k in np.unique(rows.row[quadratic]):
            entries = slice(rows.start[k], rows.start[k] + rows.length[k])
            pairs = np.vstack([self._factors[rows.column[entries]], [one, one]])
            left, right = (self._affine[side] for side in pairs.T)
            used = np.unique(np.concatenate([left.indices, right.indices]))
            weights = sign * np.append(rows.value[entries], -rows.lower[k])
            half = left[:, used].T @ right[:, used].multiply(0.5 * weights[:, None])
            yield csr_matrix(half + half.T), self._ends[:, used]


def _negative_directions(matrix: csr_matrix) -> list[Floats] | None:
    """List the eigenvectors with clearly negative eigenvalues, if there is at most one.

    The result is None if there are more, or if a block that is too large to decompose has a
    negative 2 by 2 minor.
    """
    matrix.eliminate_zeros()
    count, label = connected_components(matrix, directed=False)
    diagonal = matrix.diagonal()
    sizes = np.bincount(label, minlength=count)
    found: list[Floats] = []
    for block in np.unique(label[(sizes[label] > 1) | (diagonal < -_TOLERANCE)]):
        members = np.flatnonzero(label == block)
        part = coo_matrix(matrix[members][:, members])
        tolerance = _TOLERANCE * max(1.0, np.abs(part.data).max())
        if len(members) > _LARGEST_BLOCK:
            roots = np.sqrt(np.maximum(diagonal[members], 0))
            if (np.abs(part.data) > roots[part.row] * roots[part.col] + tolerance).any():
                return None
            continue
        values, vectors = np.linalg.eigh(part.toarray())
        for vector in vectors.T[values < -tolerance]:
            found.append(sum_by(members, vector, len(label)))
        if len(found) > 1:
            return None
    return found


def _is_half_a_cone(matrix: csr_matrix, ends: Floats) -> bool:
    """Return whether (x, 1)'M(x, 1) <= 0 is one half of a double cone within the bounds.

    If M has exactly one negative direction v, the set is a double cone whose halves are separated
    by v'(x, 1) = 0. The bounds `ends` must keep (x, 1) on one side of that plane.
    """
    directions = _negative_directions(matrix)
    if not directions:
        return False
    v = np.where(np.abs(directions[0]) > _TOLERANCE, directions[0], 0.0)
    terms = np.where(v == 0, 0.0, v * ends)
    return bool(terms.min(axis=0).sum() >= -_TOLERANCE or terms.max(axis=0).sum() <= _TOLERANCE)
