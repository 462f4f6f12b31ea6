"""Models with a plain answer get it: LPs, convex QPs, sums of squares, entropies and log means."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize, nnls

from examples import point_packing
from pyomo_bilinproj import Status
from pyomo_bilinproj.milp.convex_qp import ConvexQp
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.runtime.deadline import Deadline

from .test_solver import solve


def report_of(model, **options):
    return solve(model, threads=1, time_limit=60, **options).report


def assert_optimal(model, best):
    report = report_of(model)
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(best, rel=2e-4, abs=2e-6))
    assert model.obj.sense * (report.bound - best) <= 1e-7 * max(1, abs(best))
    return report


@pytest.mark.parametrize("seed", range(6))
def test_an_infeasible_lp_without_bounds(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(35, 30)) * 10 ** rng.uniform(-1, 3, (35, 30))
    weights = 10 ** rng.uniform(-3, 2, 35)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), bounds=(0 if seed % 2 else None, None))
    m.limit = pyo.Constraint(
        range(35), rule=lambda m, i: sum(rows[i, j] * m.x[j] for j in m.x) <= 1
    )
    total = sum(a * m.x[j] for j, a in enumerate(weights @ rows))
    m.demand = pyo.Constraint(expr=total >= 1.5 * weights.sum())
    m.obj = pyo.Objective(expr=m.x[0])
    report = report_of(m)
    assert report.status == Status.INFEASIBLE
    assert report.certified or report.proved_by == "HiGHS"


@pytest.mark.parametrize("as_squares", [False, True])
@pytest.mark.parametrize("lower", [0, None])
@pytest.mark.parametrize("unit", [1, 1e3])
def test_a_dense_least_squares_problem(as_squares, lower, unit):
    rng = np.random.default_rng(1)
    matrix, data = rng.normal(size=(30, 22)), unit * rng.normal(size=30)
    best = nnls(matrix, data)[1] ** 2 if lower == 0 else np.linalg.lstsq(matrix, data, None)[1][0]
    m, hessian = pyo.ConcreteModel(), matrix.T @ matrix
    m.x = x = pyo.Var(range(22), bounds=(lower, None))
    squares = sum((sum(row[j] * x[j] for j in x) - b) ** 2 for row, b in zip(matrix, data))
    form = sum(hessian[i, j] * x[i] * x[j] for i in x for j in x)
    form += data @ data - 2 * sum(a * x[j] for j, a in enumerate(data @ matrix))
    m.obj = pyo.Objective(expr=squares if as_squares else form)
    assert_optimal(m, best)


@pytest.mark.parametrize(("coupling", "is_convex"), [(1.99, True), (2.01, False)])
def test_only_a_semidefinite_objective_goes_to_highs(coupling, is_convex):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.obj = pyo.Objective(expr=1e6 * m.x**2 + coupling * m.x * m.y + 1e-6 * m.y**2)
    assert (
        ConvexQp.of(read(m, True, 10**6, math.inf).problem, Deadline()) is not None
    ) == is_convex


@pytest.mark.parametrize("form", ["objective", "epigraph", "equation"])
def test_a_fit_without_a_residual(form):
    m = pyo.ConcreteModel()
    m.a, m.b, m.miss = pyo.Var(bounds=(0, 9000)), pyo.Var(bounds=(0, 10)), pyo.Var()
    squares = (m.a - 4500) ** 2 + (m.a * m.b - 18000) ** 2 + (m.a + m.b - 4504) ** 2
    if form != "objective":
        m.fit = pyo.Constraint(expr=squares <= m.miss if form == "epigraph" else squares == m.miss)
    m.obj = pyo.Objective(expr=squares if form == "objective" else m.miss)
    assert_optimal(m, 0)


ENTROPIES = {
    "plain": lambda p, q, log: p * log(p) + q * log(q),
    "scaled": lambda p, q, log: 3 * p * log(2 * p) + log(q / 4) * q,
    "complement": lambda p, q, log: (1 - p) * log(1 - p) + p * log(p) + q * q,
    "with a potential": lambda p, q, log: p * (log(p) - 0.5) + q * (1 + p + log(q)),
    "relative": lambda p, q, log: p * log(p / (q + 0.5)) + q,
}


@pytest.mark.parametrize("name", ENTROPIES)
def test_x_log_x_down_to_zero(name):
    m = pyo.ConcreteModel()
    m.p, m.q = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.whole = pyo.Constraint(expr=m.p + m.q == 1)
    m.obj = pyo.Objective(expr=ENTROPIES[name](m.p, m.q, pyo.log))
    grid = np.linspace(0, 1, 200_001)[1:-1]
    assert assert_optimal(m, ENTROPIES[name](grid, 1 - grid, np.log).min()).certified


MEANS = {
    "quotient": lambda a, b, log: (a - b) / log(a / b),
    "difference": lambda a, b, log: 2 * (b - a) / (log(b) - log(a)),
    "of sums": lambda a, b, log: ((a + 5) - (2 * b - 1)) / log((a + 5) / (2 * b - 1)),
}


def duty(mean):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(1, 100)), pyo.Var(bounds=(1, 100))
    m.budget = pyo.Constraint(expr=m.a + m.b <= 60)
    m.obj = pyo.Objective(expr=mean(m.a, m.b, pyo.log) - 0.1 * m.a, sense=pyo.maximize)
    found = minimize(lambda a: 0.1 * a[0] - mean(a[0], 60 - a[0], np.log), [20], bounds=[(1, 59)])
    return m, -found.fun


@pytest.mark.parametrize("name", MEANS)
def test_a_log_mean(name):
    assert assert_optimal(*duty(MEANS[name])).certified


@pytest.mark.parametrize("seed", range(3))
def test_the_search_gets_away_from_zero_over_zero(seed):
    m, best = duty(lambda a, b, log: (a - b) / (log(a / b) * (1 + 0.001 * a)))
    assert report_of(m, nodes=20, seed=seed).incumbent >= 0.999 * best


def test_an_open_gap_names_the_term_that_has_a_pole():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.share = pyo.Var(bounds=(0, 10))
    m.order = pyo.Constraint(expr=m.x <= 0.5 * m.y)
    m.ratio = pyo.Constraint(expr=m.share == m.x / m.y)
    m.obj = pyo.Objective(expr=m.share - m.y, sense=pyo.maximize)
    m.obj.expr -= m.x
    assert "x/y has no value at some points" in solve(m, threads=1, time_limit=60).solver.message
    assert "node limit" in solve(point_packing.build_model(6), nodes=2).solver.message
