"""Each local solver by itself, against answers that are known in closed form."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from examples import point_packing
from pyomo_bilinproj import tuning
from pyomo_bilinproj.engine.workers.root import RootWorker
from pyomo_bilinproj.lifted.intervals import Box
from pyomo_bilinproj.lp.kkt import KktSystem
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.primal.covers import cover, first_statements
from pyomo_bilinproj.primal.interior_point import InteriorPoint
from pyomo_bilinproj.primal.neighbourhoods import Windows
from pyomo_bilinproj.primal.restrictions import Restrictions
from pyomo_bilinproj.primal.terms import Terms
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.lp_thread import on_own_thread

from ..helpers import cut_corner, unit_square


def lifted(model):
    problem = read(model, True, 10**6, math.inf).problem
    return problem, Box(problem.lower, problem.upper)


def by_interior_point(model, start):
    problem, box = lifted(model)
    solver = InteriorPoint(problem, box, Budget(Deadline()))
    with np.errstate(all="ignore"):
        point, is_feasible = solver.solve(np.full(problem.width, start), 0.1)
    return problem.value(point), is_feasible


def haverly(twice):
    """Its optimum is 400. With `twice`, each path's flow is also a share of its feed's flow."""
    m = pyo.ConcreteModel()
    feeds, products, sulphur, cost, price = (0, 1), (0, 1), (3, 1), (6, 16), (9, 15)
    m.share, m.flow = pyo.Var(feeds, bounds=(0, 1)), pyo.Var(products, bounds=(0, 200))
    m.path, m.direct = pyo.Var(feeds, products, bounds=(0, 200)), pyo.Var(products, bounds=(0, 200))
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.share.values()) == 1)
    for i, j in m.path:
        m.rows.add(m.path[i, j] == m.share[i] * m.flow[j])
    if twice:
        m.split, m.feed = pyo.Var(products, bounds=(0, 1)), pyo.Var(feeds, bounds=(0, 300))
        m.rows.add(sum(m.split.values()) == 1)
        for i, j in m.path:
            m.rows.add(m.path[i, j] == m.split[j] * m.feed[i])
    for j, demand, limit in (0, 100, 2.5), (1, 200, 1.5):
        total = sum(m.path[:, j]) + m.direct[j]
        m.rows.add(total <= demand)
        m.rows.add(sum(sulphur[i] * m.path[i, j] for i in feeds) + 2 * m.direct[j] <= limit * total)
    pooled = sum((cost[i] - price[j]) * m.path[i, j] for i, j in m.path)
    m.cost = pyo.Objective(expr=pooled + sum((10 - price[j]) * m.direct[j] for j in products))
    return m


@pytest.mark.parametrize("seed", range(5))
def test_the_kkt_system_has_the_inertia_and_the_solution_of_dense_algebra(seed):
    random = np.random.default_rng(seed)
    upper = np.triu(random.normal(size=(30, 30)) * (random.random((30, 30)) < 0.15), 1)
    matrix, diagonal, side = upper + upper.T, *random.normal(size=(2, 30))
    row, column = np.nonzero(matrix)
    system, dense = KktSystem(30, row, column, math.inf), matrix + np.diag(diagonal)
    assert system.factorise(diagonal, matrix[row, column]) == (np.linalg.eigvalsh(dense) < 0).sum()
    assert system.solve(side) == pytest.approx(np.linalg.solve(dense, side))


def test_the_work_of_a_dense_factorisation_is_known_beforehand():
    row, column = np.nonzero(1 - np.eye(10))
    assert KktSystem(10, row, column, 1000).operations == sum(k**2 for k in range(10))
    assert KktSystem(10, row, column, 100).operations == math.inf


def test_the_interior_point_method_follows_a_curved_equality():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4))
    m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 9)
    m.obj = pyo.Objective(expr=sum(c * x for c, x in zip((1, 2, 2, 4), m.x.values())))
    assert by_interior_point(m, 1.0) == (pytest.approx(-15), True)


def test_the_interior_point_method_takes_functions():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.1, 5))
    m.obj = pyo.Objective(expr=pyo.exp(m.x) - 3 * m.x)
    assert by_interior_point(m, 4.0) == (pytest.approx(3 - 3 * math.log(3)), True)


def test_the_interior_point_method_says_when_it_ends_infeasible():
    m = unit_square()
    m.c = pyo.Constraint(expr=m.x * m.y >= 2)
    assert not by_interior_point(m, 0.5)[1]


def test_the_search_leaves_the_saddle_where_points_coincide():
    report = pyo.SolverFactory("bilinproj").solve(point_packing.build_model(9), nodes=1).report
    # The grid of three by three is optimal, at a squared distance of 1/4.
    assert report.incumbent >= 0.15


@pytest.mark.parametrize("twice", [False, True])
def test_restrictions_descend_to_the_optimum_of_a_pool(twice):
    problem, box = lifted(haverly(twice))
    assert first_statements(problem).sum() == 4
    restrictions = Restrictions(problem, Budget(Deadline()))

    def descend():
        start = restrictions.relaxed_optimum(box, np.bincount(*problem.costs, problem.width))
        ways = (restrictions.descend(start + d, box, 0.4, math.inf, -math.inf) for d in (0, 0.1))
        return [point for way in ways for point in way]

    point = min(on_own_thread(descend, Deadline()), key=problem.value)
    assert problem.value(point) == pytest.approx(-400)
    assert Terms(problem).errors(point).max() < 1e-8


@pytest.mark.parametrize("narrow", [False, True])
def test_a_cover_has_a_factor_of_each_product(narrow):
    for model in haverly(True), point_packing.build_model(5):
        problem, box = lifted(model)
        marks = cover(problem, box, np.ones(len(problem.products), dtype=bool), narrow)
        assert marks[problem.products.factors].any(axis=1).all()
    problem, box = lifted(haverly(False))
    marks = cover(problem, box, np.ones(4, dtype=bool), narrow)
    assert problem.upper[marks].tolist() == [1 if narrow else 200] * 2


def test_a_window_of_a_chain_lies_around_its_seed():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), bounds=(0, 1))
    m.chain = pyo.Constraint(range(29), rule=lambda m, k: m.x[k] + m.x[k + 1] <= 1)
    problem, _ = lifted(m)
    windows = Windows(problem, np.random.default_rng(0))
    window = np.flatnonzero(windows.draw(np.ones(30, dtype=bool), np.arange(30) == 15))
    assert len(window) == 9 and np.abs(window - 15).max() <= 5


@pytest.mark.parametrize("build", [cut_corner, lambda: haverly(True)])
def test_a_large_model_has_a_point_before_the_roots_first_lp(build, monkeypatch):
    monkeypatch.setattr(tuning, "LARGE_FOR_A_SEARCH", 0)
    monkeypatch.setattr(RootWorker, "bid", lambda self: None)
    model = build()
    report = pyo.SolverFactory("bilinproj").solve(model).report
    best = 9 / 16 if build is cut_corner else -400
    assert report.incumbent == pytest.approx(best, rel=2e-3)
