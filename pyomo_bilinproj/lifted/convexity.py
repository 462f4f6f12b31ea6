"""Find convex quadratic rows, and cut with their gradients.

For a positive semidefinite Q and any point p, (x - p)'Q(x - p) >= 0 is linear in x and in the
lifted columns of x'Qx. A form that is indefinite by more than 1e-12 gets such cuts only if its
variables are bounded.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics import NOISE, ROUNDING, Bools, Floats, Ints, magnitude, reach
from .intervals import Box
from .problem import Problem
from .rows import Rows
from .semidefinite import eigenvalue_error, least_eigenvalue

# A form this close to convex, on a unit diagonal, gains nothing from projections.
_NEARLY_CONVEX = 1e-9
# A larger dense eigenvalue problem would take a noticeable part of a second.
_LARGEST_MATRIX = 1000
# Only this many rows are tested, because each convex form costs a step in Python in every pass.
_MOST_MATRICES = 2000


@dataclass(frozen=True)
class ConvexForm:
    """A convex quadratic form x'Qx, where Q is `matrix` and `x` lists the columns.

    In the lifted problem the form equals the sum of `weights` times the columns `terms`. Q itself
    may be slightly indefinite, but Q plus `defect` times its own diagonal is proved positive
    semidefinite.
    """

    x: Ints
    matrix: Floats
    terms: Ints
    weights: Floats
    defect: float
    # Whether the defect is more than rounding. If so, x'Qx may fall without limit on free columns.
    is_indefinite: bool
    # The `>=` row that holds the form, and a lower bound on the least eigenvalue of scaled Q.
    row: int
    least: float

    def is_violated(self, point: Floats) -> bool:
        """Return whether the lifted columns clearly underestimate x'Qx at the point."""
        true = point[self.x] @ self.matrix @ point[self.x]
        return bool(true - self.weights @ point[self.terms] > 1e-6 * abs(true) + 1e-9)

    def gradient_cut(self, point: Floats, box: Box) -> Rows:
        """Return the tangent x'Qx >= 2p'Qx - p'Qp at the point p, as a row in lifted columns.

        The cut is (x - p)'Q(x - p) >= 0 multiplied out. Since Q is semidefinite only up to
        `defect`, the side is relaxed by defect * sum(Q_ii * (x_i - p_i)^2) at its largest over
        `box`, and by the rounding error.
        """
        p = point[self.x]
        gradient = 2 * self.matrix @ p
        size = 2 * np.abs(self.matrix) @ np.abs(p) * (1 + len(p) / 64)
        distance = (magnitude if self.is_indefinite else reach)(*box.at(self.x)) + np.abs(p)
        error = ROUNDING * size @ np.abs(p) + self.defect * self.matrix.diagonal() @ distance**2
        column = np.concatenate([self.terms, self.x])
        return Rows.summed(
            np.zeros_like(column),
            column,
            np.concatenate([self.weights, -gradient]),
            np.concatenate([np.abs(self.weights), size]),
            np.array([-0.5 * gradient @ p - error]),
        )


def find_convexity(problem: Problem, rows: Rows) -> tuple[Bools, list[ConvexForm]]:
    """Find the `>=` rows whose quadratic part contains products and is convex as a constraint.

    A row qualifies if its quadratic part is -x'Qx with Q positive semidefinite, which is tested by
    the least eigenvalue of Q scaled to a unit diagonal, or if it is a rotated second-order cone.
    Returns a mark for each row, and a ConvexForm for each row that passed the eigenvalue test.

    Rows beyond the limits on size and number are marked from their signs and sparsity alone. They
    get no form, so no cut rests on such a mark.
    """
    factors = np.full((problem.width, 2), -1)
    plain = ~problem.products.is_quotient
    factors[problem.products.w[plain]] = problem.products.factors[plain]
    factors[problem.squares.w] = problem.squares.x[:, None]
    x, y = factors[rows.column].T
    quadratic = (x >= 0) & (rows.value != 0)
    square, product = quadratic & (x == y), quadratic & (x != y)
    # A product can be part of a convex form only beside the squares of both its factors.
    squared = (rows.row * problem.width + x)[square]
    flanked = product.copy()
    for factor in x, y:
        flanked[product] &= np.isin((rows.row * problem.width + factor)[product], squared)

    def count(entries: Bools) -> Floats:
        return rows.total(entries.astype(float))

    products = count(product)
    concave = count(square & (rows.value > 0)) == 0
    convex = concave & (products > 0) & (products == count(flanked))
    forms = []
    for row in np.flatnonzero(convex)[:_MOST_MATRICES]:
        entries = rows.start[row] + np.arange(rows.length[row])
        entries = entries[quadratic[entries]]
        columns, local = np.unique([x[entries], y[entries]], return_inverse=True)
        if len(columns) > _LARGEST_MATRIX:
            continue
        matrix = np.zeros((len(columns),) * 2)
        matrix[tuple(local.reshape(2, -1))] = -0.5 * rows.value[entries]
        matrix += matrix.T
        least = float(least_eigenvalue(matrix))
        convex[row] = least > -_NEARLY_CONVEX
        if convex[row]:
            defect = max(0.0, eigenvalue_error(len(columns)) - least)
            forms.append(
                ConvexForm(
                    columns,
                    matrix,
                    rows.column[entries],
                    -rows.value[entries],
                    defect,
                    least < -NOISE,
                    int(row),
                    least - eigenvalue_error(len(columns)),
                )
            )

    # The rotated cone: a sum of squares is at most y*z, with y and z not negative.
    cone_side = product & (rows.value > 0) & (problem.lower[x] >= 0) & (problem.lower[y] >= 0)
    pure = (count(square) + 1 == count(rows.value != 0)) & (rows.lower > -1e-6)
    return convex | (concave & pure & (count(square) > 0) & (count(cone_side) == 1)), forms
