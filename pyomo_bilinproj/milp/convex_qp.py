"""Let HiGHS solve a problem that is an LP or a convex QP as a whole."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..lifted.problem import Problem
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..numerics import NOISE, Floats, sum_by
from ..runtime.budget import Budget

# A larger dense eigenvalue problem could not be interrupted in time.
_LARGEST_BLOCK = 1500


@dataclass(frozen=True)
class ConvexQp:
    """The problem as min c'x + x'Hx/2 over linear rows, with the columns of its terms left out."""

    problem: Problem
    program: Program
    costs: Floats
    hessian: Any

    @staticmethod
    def of(problem: Problem) -> ConvexQp | None:
        """None unless it is continuous, and its only terms are a semidefinite objective's."""
        products, squares, width = problem.products, problem.squares, problem.width
        x, y = np.append(products.x, squares.x), np.append(products.y, squares.x)
        w, rows = (
            np.append(products.w, squares.w),
            problem.rows.take(np.flatnonzero(problem.expands < 0)),
        )
        is_quadratic = (
            len(problem.curves) <= bool(len(squares.w)) and not products.is_quotient.any()
        )
        is_nested = np.isin(w, np.concatenate([rows.column, x, y])).any()
        if problem.integer.any() or is_nested or not (is_quadratic and problem.objective and width):
            return None
        costs = sum_by(*problem.costs, width)
        hessian = coo_matrix(
            (np.tile(costs[w], 2), (np.append(x, y), np.append(y, x))), (width,) * 2
        )
        lower, upper = problem.lower.copy(), problem.upper.copy()
        costs[w] = lower[w] = upper[w] = 0.0
        qp = ConvexQp(problem, Program(rows, lower, upper), costs, hessian.tocsr())
        return qp if _is_semidefinite(qp.hessian) else None

    def solve(self, budget: Budget) -> tuple[Floats | None, float]:
        """HiGHS's optimum with its terms filled in, and a dual bound that has no certificate.

        The bound is not the QP solver's word. It is the least value of the objective's tangent at
        that point, by the simplex method, within a distance of 1 + |x| in each unbounded column.
        """
        program, problem, solver = self.program, self.problem, Solver(budget, precise=True)
        solver.load(program)
        if (x := solver.minimize_quadratic(self.costs, self.hessian)) is None:
            return None, -math.inf
        gradient, reach = self.costs + self.hessian @ x, 1 + np.abs(x)
        lower = np.where(np.isinf(program.lower), x - reach, program.lower)
        upper = np.where(np.isinf(program.upper), x + reach, program.upper)
        solver = Solver(budget)
        solver.load(replace(program, lower=lower, upper=upper))
        is_solved = solver.minimize(np.arange(len(x)), gradient, primal=False) is LpStatus.OPTIMAL
        descent = min(float(gradient @ (solver.point() - x)), 0.0) if is_solved else -math.inf
        products, squares = problem.products, problem.squares
        x[products.w], x[squares.w] = x[products.x] * x[products.y], x[squares.x] ** 2
        return x, problem.value(x) + descent


def _is_semidefinite(matrix: Any) -> bool:
    """By the eigenvalues of each connected block, scaled to a unit diagonal."""
    matrix.eliminate_zeros()
    diagonal, label = matrix.diagonal(), connected_components(matrix, directed=False)[1]
    sizes = np.bincount(label)
    if (
        (diagonal < 0).any()
        or (diagonal[sizes[label] > 1] == 0).any()
        or sizes.max() > _LARGEST_BLOCK
    ):
        return False
    blocks = np.split(np.argsort(label, kind="stable"), np.cumsum(sizes)[:-1])
    for block in (block for block in blocks if len(block) > 1):
        root = np.sqrt(diagonal[block])
        if (
            not np.linalg.eigvalsh(matrix[block][:, block].toarray() / root / root[:, None])[0]
            > -NOISE
        ):
            return False
    return True
