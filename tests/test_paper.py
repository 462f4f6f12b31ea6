"""The values and theorems of the paper."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from pyomo_bilinproj import Polygon

from .helpers import added_rows, cut_corner, transform, unit_square

ALGORITHM_1 = {"terms": "all", "rounds": 1, "effort": "fast"}


@pytest.mark.parametrize("options", [{}, ALGORITHM_1])
def test_nine_sixteenths_against_three_quarters(options):
    model = cut_corner()
    report = transform(model, **options)
    assert report.bound_initial == report.bound_obbt == pytest.approx(3 / 4)
    assert 9 / 16 <= report.bound <= 9 / 16 + 1e-7
    (term,) = report.terms
    assert (term.x, term.y) == ("x", "y")
    assert term.product_bounds == pytest.approx((0, 9 / 16))
    assert np.allclose(term.vertices, [(0, 0), (1, 0), (1, 0.5), (0.5, 1), (0, 1)])
    assert np.allclose(term.inequalities, [(1, 1, 1.5)])
    assert report.effectiveness == 1
    assert model.bilinear_projection.product_bounds[1].ub == pytest.approx(9 / 16)


def test_corners_that_an_lp_solution_reached_get_no_lp():
    model = unit_square()
    model.z = pyo.Var(range(30), bounds=(0, 1))
    model.obj = pyo.Objective(expr=sum(model.x * z for z in model.z.values()))
    report = transform(model, **ALGORITHM_1)
    assert report.effectiveness == 0
    assert report.filter_rate >= 0.5
    assert report.lp_solves < 2 * len(report.terms)


def test_the_hull_under_x_at_most_y():
    polygon = Polygon((0, 1), (0, 1), [(1, -1, 0)])
    for x, y in np.sort(np.random.default_rng(0).random((200, 2))):
        a, b, c = polygon.underestimator(x, y)
        assert a * x + b * y + c == pytest.approx(x**2 / (1 + x - y), abs=1e-9)


def test_the_cuts_on_the_model_reach_that_hull():
    model = unit_square()
    model.order = pyo.Constraint(expr=model.x <= model.y)
    # The tangent of x^2 / (1 + x - y) at (1/4, 3/4) is 3/4 x + 1/4 y - 1/4.
    model.obj = pyo.Objective(expr=model.x * model.y - 0.75 * model.x - 0.25 * model.y)
    report = transform(model, effort="aggressive")
    assert report.bound_initial == pytest.approx(-0.5)
    assert -0.2501 <= report.bound <= -0.25
    assert len(model.bilinear_projection.envelope_cuts) > 0


def test_an_inequality_that_only_several_rows_imply():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([260, 292, 324, 356, 451, 394, 525, 526, 527], bounds=(0, 50))
    x = m.x
    m.first = pyo.Constraint(expr=x[260] + x[292] + x[324] + x[356] + x[451] <= 50)
    m.second = pyo.Constraint(expr=x[394] == x[525] + x[526] + x[527])
    m.third = pyo.Constraint(expr=x[260] + x[292] + x[324] + x[451] + x[527] == 50)
    m.obj = pyo.Objective(expr=x[356] * x[394])
    (term,) = transform(m, **ALGORITHM_1).terms
    assert (term.x, term.y) == ("x[356]", "x[394]")
    assert np.allclose(term.inequalities, [(1, -1, 0)], atol=1e-6)
    (row,) = added_rows(m)
    x[356].value, x[394].value = 30, 20
    assert row.slack() == pytest.approx(-10)


def projected(matrix, sides):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(matrix.shape[1]), bounds=(-10, 10))
    m.c = pyo.Constraint(
        range(len(sides)),
        rule=lambda m, i: sum(a * m.x[k] for k, a in enumerate(matrix[i])) <= sides[i],
    )
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1])
    return transform(m, **ALGORITHM_1).terms[0].polygon


@pytest.mark.parametrize("seed", range(10))
def test_the_projection_fills_at_least_half_of_the_polygon(seed):
    rng = np.random.default_rng(seed)
    matrix, sides = rng.normal(size=(14, 4)) @ rng.normal(size=(4, 4)), rng.uniform(0.2, 1, 14)
    costs = [[np.cos(t), np.sin(t), 0, 0] for t in np.linspace(0, 2 * np.pi, 90)]
    shadow = ConvexHull([linprog(c, matrix, sides, bounds=(-10, 10)).x[:2] for c in costs])
    polygon = projected(matrix, sides)
    assert 0.5 <= shadow.volume / polygon.area <= 1
    assert len(polygon.vertices) > 4


@pytest.mark.parametrize("a", [0.2, 0.5, 0.9])
def test_the_example_that_makes_one_half_sharp(a):
    kite = ConvexHull([(0, 0), (a / 2, 1 - a / 2), (1, 1), (1 - a / 2, a / 2)])
    hexagon = Polygon((0, 1), (0, 1), [(-1, 1, 1 - a), (1, -1, 1 - a)])
    assert kite.volume / hexagon.area == pytest.approx(1 / (1 + a))
    # The diagonal meets a vertex of the kite, so any supporting line there may come out.
    found = projected(kite.equations[:, :2], -kite.equations[:, 2])
    assert 1 / (1 + a) - 1e-6 <= kite.volume / found.area < 1
