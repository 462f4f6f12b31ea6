"""Solve a problem that is an LP or a convex QP as a whole, and certify its bound.

A convex objective lies above its tangent at any point p, whether or not p is feasible:

    f(x) >= f(p) + g'(x - p) + sum(q_j * (x_j - p_j)**2) / 2,

where g is the gradient at p, and q_j is the curvature that the Hessian's least eigenvalue proves.
The least value of the tangent over the rows is an LP, whose bound is certified like any other.
It meets the optimum if p is optimal. So HiGHS only suggests p, and a wrong p gives a weak bound.

With more than about 1,000 degrees of freedom HiGHS is slow, and the search finds the point. If the
Hessian is singular, bounds of a million or more can leave a gap, because its rounding errors count
over the whole range.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import bmat, coo_matrix, csr_matrix, diags

from ..lifted.intervals import Box, propagate
from ..lifted.problem import Infeasible, Problem
from ..lifted.rows import Rows
from ..lifted.scaling import column_scale, power_of_two
from ..lifted.semidefinite import least_eigenvalues
from ..lp.kkt import MOST_ENTRIES, KktSystem
from ..lp.safe_bound import Program, safe_minimum
from ..lp.solver import LpStatus, Solver
from ..numerics import NOISE, ROUNDING, UNBOUNDED_REACH, UNIT_ROUNDOFF, Floats, reach, sum_by
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline

# A column this near to a bound, as a share of its size, is taken to be on it.
_ON_A_BOUND = 1e-7
# Newton's matrix is shifted by this share of its scale. Repeated steps remove the shift's error.
_SHIFT, _NEWTON_STEPS = 1e-8, 4
# At a degenerate optimum the first guess at the active rows and bounds needs corrections.
_ACTIVE_SETS = 3


@dataclass(frozen=True)
class ConvexQp:
    """The problem as min c'x + x'Hx/2 over linear rows, with the columns of its terms held at 0."""

    problem: Problem
    program: Program
    costs: Floats
    hessian: Any
    # The sizes of the entries of c and H, which bound their rounding errors as in `Rows`.
    cost_sizes: Floats
    hessian_sizes: Any
    # The proved curvature q. Where H is singular, rounding makes it slightly negative.
    curvature: Floats

    @staticmethod
    @np.errstate(all="ignore")
    def of(problem: Problem, deadline: Deadline) -> ConvexQp | None:
        """None unless it is continuous, and its only terms are a semidefinite objective's."""
        products, squares, width = problem.products, problem.squares, problem.width
        objective = problem.objective
        has_functions = len(problem.curves) > bool(len(squares.w)) or products.is_quotient.any()
        if has_functions or problem.integer.any() or not (objective and width):
            return None
        x, y = np.append(products.x, squares.x), np.append(products.y, squares.x)
        w = np.append(products.w, squares.w)
        rows = problem.rows.take(np.flatnonzero(problem.expands < 0))
        if np.isin(w, np.concatenate([rows.column, x, y])).any():
            return None
        costs = sum_by(objective.column, objective.value, width)
        sizes = sum_by(objective.column, objective.size, width)
        places = np.append(x, y), np.append(y, x)
        hessian, hessian_sizes = (
            coo_matrix((np.tile(numbers[w], 2), places), (width, width)).tocsr()
            for numbers in (costs, sizes)
        )
        least, error = least_eigenvalues(hessian, deadline)
        if not (least > -NOISE).all():
            return None
        diagonal = hessian.diagonal()
        root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        curvature = (least - error) * diagonal - ROUNDING * root * (hessian_sizes @ (1 / root))
        box = Box(problem.lower, problem.upper)
        try:
            propagate(problem, box, deadline)
        except Infeasible:
            # The root proves this again, and knows what it means.
            return None
        # A singular H needs the bounds that the rows imply. Elsewhere they only add degeneracy.
        lower, upper = problem.lower.copy(), problem.upper.copy()
        is_open = np.isinf(upper - lower) & (curvature < 0)
        lower[is_open], upper[is_open] = box.at(np.flatnonzero(is_open))
        costs[w] = sizes[w] = lower[w] = upper[w] = 0.0
        program = Program(rows, lower, upper)
        return ConvexQp(problem, program, costs, hessian, sizes, hessian_sizes, curvature)

    @cached_property
    def _units(self) -> Floats:
        """Column units in which H has about a unit diagonal. Wide bounds would give poor ones."""
        diagonal = self.hessian.diagonal()
        rows = self.program.rows
        is_curved = diagonal > 0
        units = np.where(is_curved, diagonal, 1.0) ** -0.5
        # Any other column is measured against the curved ones in its rows.
        curved = rows.largest(np.abs(rows.value) * (units * is_curved)[rows.column])[rows.row]
        ratios = np.zeros(len(units))
        np.maximum.at(
            ratios, rows.column, np.abs(rows.value) / np.where(curved > 0, curved, np.inf)
        )
        others = column_scale(self.program.lower, self.program.upper)
        others = np.divide(1, ratios, others, where=ratios > 0)
        return power_of_two(np.where(is_curved, units, others))

    def solve(self, budget: Budget) -> Floats | None:
        """What HiGHS takes for the optimum, or None if it gives no point."""
        solver = Solver(budget, precise=True)
        solver.load(self.program, scale=self._units)
        return solver.minimize_quadratic(self.costs, self.hessian)

    def certify(self, point: Floats, budget: Budget) -> tuple[list[Floats], float]:
        """Return candidates for the optimum near this point, and a certified dual bound."""
        x = np.clip(np.nan_to_num(point), self.program.lower, self.program.upper)
        pairs = [(x, self._multipliers(x, budget))]
        for _ in range(_ACTIVE_SETS):
            if budget.out_of_time or not (better := self._by_newton(*pairs[-1])):
                break
            pairs.append(better)
        candidates = sorted((self._lifted(x) for x, _ in pairs[:2]), key=self.problem.value)
        return candidates, max(self._bound(*pair) for pair in pairs)

    def _multipliers(self, x: Floats, budget: Budget) -> Floats:
        """The duals of the tangent's LP. Near x it is bounded even if x is not quite optimal."""
        program = self.program
        solver = Solver(budget)
        distance = self._units + np.abs(x)
        lower = np.where(np.isinf(program.lower), x - distance, program.lower)
        upper = np.where(np.isinf(program.upper), x + distance, program.upper)
        solver.load(replace(program, lower=lower, upper=upper), scale=self._units)
        gradient = self.costs + self.hessian @ x
        if solver.minimize(np.arange(len(x)), gradient, primal=False) is not LpStatus.OPTIMAL:
            return np.zeros(len(program.rows))
        return sum_by(*solver.multipliers(), len(program.rows))

    def _by_newton(self, x: Floats, y: Floats) -> tuple[Floats, Floats] | None:
        """Solve the optimality conditions for the rows and bounds that are active at x.

        A solver leaves reduced costs of about 1e-7, which on an unbounded column without curvature
        void the bound. These steps bring them down to rounding errors.
        """
        program, rows = self.program, self.program.rows
        matrix = csr_matrix((rows.value, (rows.row, rows.column)), (len(rows), len(x)))
        margin = _ON_A_BOUND * np.maximum(self._units, np.abs(x))
        at_lower, at_upper = x - program.lower <= margin, program.upper - x <= margin
        x = np.where(at_lower, program.lower, np.where(at_upper, program.upper, x))
        reduced = self.costs + self.hessian @ x - matrix.T @ y
        is_held = (at_lower & (reduced > 0)) | (at_upper & (reduced < 0)) | (at_lower & at_upper)
        free = np.flatnonzero(~is_held)
        side = np.where(y > 0, rows.lower, rows.upper)
        is_equality = rows.upper - rows.lower <= NOISE * np.abs(side)
        active = np.flatnonzero(((y != 0) | is_equality) & np.isfinite(side))
        if not len(free) or self.hessian.nnz + len(rows.value) > MOST_ENTRIES:
            return None
        units = self._units[free]
        weights = 1 / rows.largest(np.abs(rows.value) * self._units[rows.column])[active].clip(1e-9)
        hessian = diags(units) @ self.hessian[free][:, free] @ diags(units)
        jacobian = diags(weights) @ matrix[active][:, free] @ diags(units)
        entries = bmat([[hessian, jacobian.T], [jacobian, None]], format="coo")
        system = KktSystem(entries.shape[0], entries.row, entries.col)
        shifts = np.repeat([_SHIFT, -_SHIFT], [len(free), len(active)])
        if not system.is_affordable or system.factorise(shifts, entries.data) is None:
            return None
        y = y.copy()
        for _ in range(_NEWTON_STEPS):
            reduced = self.costs + self.hessian @ x - matrix.T @ y
            residuals = -reduced[free] * units, (side - matrix @ x)[active] * weights
            step = system.solve(np.append(*residuals))
            x[free] += units * step[: len(free)]
            y[active] -= weights * step[len(free) :]
        y[np.isinf(np.where(y > 0, rows.lower, rows.upper))] = 0.0
        return (x, y) if np.isfinite(x).all() and np.isfinite(y).all() else None

    def _bound(self, p: Floats, y: Floats) -> float:
        """The certified least value of the tangent at p, for any p and any multipliers y."""
        program = self.program
        rows = self.program.rows
        width = len(p)
        y = np.where(np.isfinite(np.where(y > 0, rows.lower, rows.upper)), y, 0.0)
        summands = 1 + np.diff(self.hessian_sizes.indptr) / 64
        bend, bend_sizes = self.hessian @ p, summands * (self.hessian_sizes @ np.abs(p))
        gradient, sizes = self.costs + bend, self.cost_sizes + bend_sizes
        reduced = gradient - sum_by(rows.column, y[rows.row] * rows.value, width)
        error = sizes + sum_by(rows.column, np.abs(y[rows.row]) * rows.size, width)
        error *= NOISE + UNIT_ROUNDOFF * len(rows)
        # With the reduced cost d, d*x + q*(x - p)**2 / 2 is least within |d| / q of p. The bound
        # of d*x over twice that distance therefore holds for the column's whole range.
        is_curved = self.curvature > 0
        radius = 2 * (np.abs(reduced) + error) / np.where(is_curved, self.curvature, 1.0)
        radius = np.where(is_curved, radius + ROUNDING * np.abs(p), np.inf)
        lower, upper = np.clip([p - radius, p + radius], program.lower, program.upper)
        sides = np.zeros(1), np.full(1, np.inf)
        tangent = Rows(np.array([width]), np.arange(width), gradient, sizes, *sides)
        multipliers = [(np.arange(len(y)), y)]
        least = safe_minimum(Program(rows, lower, upper), tangent, multipliers)[0]

        # A negative curvature is a rounding error in the coefficient of the column x**2. As in
        # every certificate, an unbounded column is taken to end UNBOUNDED_REACH of its units away.
        missing = UNBOUNDED_REACH * np.isinf(program.upper - program.lower)
        distance = reach(program.lower, program.upper) - missing + np.abs(p)
        defect = self.curvature.clip(max=0) @ (distance**2 + missing * self._units**2)
        assert self.problem.objective
        parts = np.array([least, self.problem.objective.lower[0], -p @ bend / 2, defect])
        size = np.abs(parts).sum() + np.abs(p) @ bend_sizes
        bound = float(parts.sum() - (ROUNDING + UNIT_ROUNDOFF * width) * size)
        return bound if math.isfinite(bound) else -math.inf

    def _lifted(self, point: Floats) -> Floats:
        products, squares = self.problem.products, self.problem.squares
        x = np.clip(point, self.program.lower, self.program.upper)
        x[products.w] = x[products.x] * x[products.y]
        x[squares.w] = x[squares.x] ** 2
        return x
