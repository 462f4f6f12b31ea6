"""The bound of a convex QP holds at any point, and meets the optimum at the right one."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.lifted.scaling import scaled
from pyomo_bilinproj.milp.convex_qp import ConvexQp
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.lp_thread import on_own_thread


def planted_qp(seed, n=8, penalty=0.0, wide=1e6):
    """A QP with its optimal value, from a point and multipliers that meet the KKT conditions."""
    rng = np.random.default_rng(seed)
    factor = rng.integers(-3, 4, (rng.integers(1, n + 3), n)).astype(float)
    hessian, matrix = factor.T @ factor, rng.integers(-3, 4, (4, n)) + np.eye(4, n) / 2
    x, y = rng.integers(-5, 6, n).astype(float), rng.integers(0, 3, 4)
    pushes, units = rng.integers(0, 3, n) * (rng.random(n) < 0.4), 2.0 ** rng.integers(-10, 11, n)
    widths = rng.choice([3, wide, math.inf], (2, n))
    lower, upper = np.where(pushes > 0, x, x - widths[0]), x + widths[1]
    costs = matrix.T @ y + pushes - hessian @ x
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=lambda m, j: (lower[j] * units[j], upper[j] * units[j]))
    m.slack = pyo.Var(bounds=(0, None))
    z = [m.x[j] / units[j] for j in range(n)]
    sides = matrix @ x - (y == 0)
    m.rows = pyo.Constraint(
        range(4), rule=lambda m, i: sum(a * v for a, v in zip(matrix[i], z)) >= sides[i]
    )
    m.soft = pyo.Constraint(expr=z[0] - m.slack <= x[0] + 1)
    form = sum(h / 2 * z[i] * z[j] for (i, j), h in np.ndenumerate(hessian) if h)
    m.obj = pyo.Objective(expr=form + sum(c * v for c, v in zip(costs, z)) + penalty * m.slack + 7)
    return m, costs @ x + x @ hessian @ x / 2 + 7


@pytest.mark.parametrize("seed", range(60))
def test_no_point_gives_a_bound_beyond_the_optimum(seed):
    model, best = planted_qp(seed, penalty=10.0 ** (seed % 11))
    rng, budget = np.random.default_rng(seed), Budget(Deadline())

    def bounds():
        qp = ConvexQp.of(scaled(read(model, True, 10**6, math.inf).problem), Deadline())
        width, point = qp.problem.width, qp.solve(budget)
        for noise in 0, 1e-6, 1e-2, 1, 1e3:
            p = (np.zeros(width) if point is None else point) + noise * rng.normal(size=width)
            yield qp.certify(p, budget)[1]
            yield qp._bound(p, noise * rng.normal(size=len(qp.program.rows)))

    assert max(on_own_thread(lambda: list(bounds()), Deadline())) <= best


@pytest.mark.parametrize("seed", range(30))
def test_the_optimum_is_certified(seed):
    model, best = planted_qp(seed, penalty=1.0, wide=100)
    report = pyo.SolverFactory("bilinproj").solve(model, threads=1, nodes=math.inf, time_limit=20)
    report = report.report
    assert (report.status, report.certified) == ("optimal", True)
    assert report.bound <= best == pytest.approx(report.incumbent, rel=2e-4)


def test_a_null_space_too_large_for_highs_needs_no_tree():
    n, rng = 1500, np.random.default_rng(0)
    weights, prices = rng.uniform(1, 2, n), rng.uniform(5, 20, n)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 0)
    m.obj = pyo.Objective(
        expr=sum(w * x**2 - p * x for w, p, x in zip(weights, prices, m.x.values()))
    )
    level = (prices / weights).sum() / (1 / weights).sum()
    report = pyo.SolverFactory("bilinproj").solve(m, threads=1).report
    assert (report.status, report.certified, report.nodes) == ("optimal", True, 1)
    assert report.incumbent == pytest.approx(-((prices - level) ** 2 / weights).sum() / 4)
