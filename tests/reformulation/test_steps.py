"""Expr_if, ceil, floor, discrete domains and piecewise functions get their optimum."""

import itertools
import math
import os
import random

import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearExpression, PiecewiseLinearFunction
from pyomo.gdp import Disjunction

from ..helpers import snapshot, solver, transform

MODELS = int(os.environ.get("BILINPROJ_DISJUNCTIVE_MODELS", 12))
IF = pyo.Expr_if


def solve(m, partner=None, **options):
    partner and solver(partner)
    options = {"threads": 1, "time_limit": 60, "solver": partner} | options
    return pyo.SolverFactory("bilinproj").solve(m, **options).report


def maximize(objective, *rows):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.n, m.flag = pyo.Var(domain=pyo.Integers, bounds=(0, 10)), pyo.BooleanVar()
    m.zero = pyo.Param(initialize=0, mutable=True)
    m.f = PiecewiseLinearFunction(points=[1, 2, 3], function=lambda x: x * x)
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda m, k: rows[k](m))
    m.obj = pyo.Objective(expr=objective(m), sense=pyo.maximize)
    return m


BY_HAND = {
    "closed side": (9, lambda m: m.y, lambda m: m.y <= IF(m.x <= 3, m.x**2, 8 - m.x)),
    "open side": (17, lambda m: IF(m.x <= 3, m.x, 20 - m.x)),
    "open side along an equation": (
        27,
        lambda m: IF(m.x > 3, 20, 0) + m.y,
        lambda m: 1000 * m.x + 1000 * m.y == 10000,
    ),
    "equality": (15.25, lambda m: IF(4 * m.x == 1 + m.y, 15, 0) + m.x - m.y),
    "no equality": (5, lambda m: IF(m.x == 0, 0, 5) - m.x),
    "range": (11, lambda m: IF(pyo.inequality(2, m.x, 4), 0, 15) - m.x, lambda m: m.x >= 2),
    "number as condition": (4, lambda m: IF(m.n, 5, 0) - m.n),
    "connectives": (7, lambda m: IF(pyo.land(m.x >= 1, pyo.lnot(m.y < 2)), 10, 0) - m.x - m.y),
    "xor": (9, lambda m: IF(pyo.xor(m.x >= 1, m.y >= 2), 10, 0) - m.x - m.y),
    "implication": (9, lambda m: IF(pyo.implies(m.x >= 1, m.y >= 2), 0, 10) - m.x - m.y),
    "boolean": (12, lambda m: IF(m.flag, 2 + m.x, m.y)),
    "undefined branch": (3, lambda m: IF(m.x >= 2, pyo.log(m.x - 1), 3 - m.x)),
    "pole in a branch": (3, lambda m: IF(m.x >= 1, 1 / m.x, 3 - m.x)),
    "call in a branch": (10, lambda m: IF(m.x <= 3, m.f(m.x), m.x)),
    "nested": (8, lambda m: IF(m.x <= 5, IF(m.x >= 2, m.x + 3, 1), 12 - m.x)),
    "written twice": (8, lambda m: IF(m.x >= 2, 8, 0) + IF(m.x < 2, 7, 0)),
    "integer tie": (2, lambda m: IF(m.n >= 3, 0, m.n)),
    "tie at a bound": (10, lambda m: IF(m.x <= 10, m.x, 100)),
    "tie at a row": (3, lambda m: pyo.ceil(m.x), lambda m: m.x <= 3),
    "batches": (3.5, lambda m: m.x - 2 * pyo.ceil(m.x / 3) + 0.5),
    "just over a step": (4, lambda m: 2 * pyo.ceil(m.x / 2) - m.x + 2),
    "just under a step": (1, lambda m: m.x - pyo.floor(m.x)),
    "thirds of an integer": (2, lambda m: m.n - 3 * pyo.floor(m.n / 3)),
    "product": (12, lambda m: pyo.floor(m.x) * pyo.floor(m.y), lambda m: m.x + m.y <= 7.5),
    "times zero": (10, lambda m: m.x + m.zero * m.y * m.f(m.x) + m.zero / m.f(m.x)),
    "decided by data": (10, lambda m: IF(m.zero > 0, m.f(m.x), m.x) + pyo.ceil(m.zero)),
}


@pytest.mark.parametrize("partner", [None, "scip_direct"])
@pytest.mark.parametrize("name", BY_HAND)
def test_an_optimum_found_by_hand(name, partner):
    best, *parts = BY_HAND[name]
    report = solve(maximize(*parts), partner)
    assert (report.status, report.notes) == ("optimal", ())
    assert report.incumbent == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("name", ["open side", "open side along an equation", "just over a step"])
def test_the_loaded_point_is_on_the_open_side(name):
    m = maximize(*BY_HAND[name][1:])
    assert solve(m).incumbent == pytest.approx(m.obj(), rel=1e-6)
    assert all(row.slack() > -1e-9 for row in m.rows.values())


@pytest.mark.parametrize("partner", [None, "scip_direct"])
@pytest.mark.parametrize(
    ("best", "objective"),
    [
        (-2, lambda m: -pyo.floor(m.x + m.y)),
        (-3, lambda m: IF(m.x + m.y < 2, 5, -1 - m.x - m.y)),
    ],
)
def test_a_step_is_not_reached_by_a_rows_tolerance(best, objective, partner):
    report = solve(maximize(objective, lambda m: m.x + m.y >= 2), partner)
    assert report.incumbent == pytest.approx(best) and report.bound >= best
    assert report.status != "optimal" and "jump" in report.notes[-1]


@pytest.mark.parametrize(
    ("domain", "best"),
    [
        (lambda: pyo.RangeSet(0, 10, 5), 5),
        (lambda: pyo.RangeSet(0.5, 9.5, 1.5), 6.5),
        (lambda: pyo.Set(initialize=[8, 0.1, 6.3, 2]), 6.3),
    ],
)
@pytest.mark.parametrize("partner", [None, "scip_direct"])
def test_a_discrete_domain(domain, best, partner):
    m = maximize(lambda m: m.x * m.y - (m.x - 6) ** 2, lambda m: m.x + m.y <= 12)
    m.sizes = domain()
    m.x.domain = m.sizes
    assert solve(m, partner).status == "optimal"
    assert m.x.value == best and m.x.domain is m.sizes


def test_many_calls_of_a_convex_function_need_no_branching():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), bounds=(0, 80))
    m.f = PiecewiseLinearFunction(points=[0, 20, 40, 80], function=lambda x: x * x)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) >= 500)
    m.obj = pyo.Objective(expr=sum(m.f(x) for x in m.x.values()))
    assert solve(m, nodes=1).bound == pytest.approx(14000, rel=1e-4)


def test_a_function_of_two_arguments_is_evaluated_by_itself(monkeypatch):
    monkeypatch.delattr(PiecewiseLinearExpression, "_apply_operation", raising=False)
    m = maximize(lambda m: 0, lambda m: m.x + m.y <= 3)
    corners = [[(0, 0), (2, 0), (2, 2)], [(0, 0), (0, 2), (2, 2)]]
    m.g = PiecewiseLinearFunction(simplices=corners, function=lambda x, y: x * y)
    m.obj.set_value(m.g(m.x, m.y))
    assert solve(m).incumbent == pytest.approx(3, rel=1e-4)


def test_the_transformation_watches_the_data_that_chose_a_branch():
    m = maximize(lambda m: m.x * m.y, lambda m: m.x <= IF(m.zero > 0, m.y, m.y / 2))
    m.either = Disjunction(expr=[[m.y <= 2], [m.y == 4]])
    report = transform(m, terms="all")
    m.zero = 1
    assert m.x.ub == pytest.approx(2, abs=1e-4) and report.changed_data == ["zero"]


class Plain:
    """The same operations on numbers, where a branch that is not taken is not evaluated."""

    ceil, floor, log = math.ceil, math.floor, math.log

    @staticmethod
    def choose(condition, then, otherwise):
        return then() if condition else otherwise()


class Symbolic:
    ceil, floor, log = pyo.ceil, pyo.floor, pyo.log

    @staticmethod
    def choose(condition, then, otherwise):
        return IF(condition, then(), otherwise())


def random_term(rng, depth):
    """A function of three variables and of the operations."""
    i, j, c = rng.randrange(3), rng.randrange(3), rng.choice([-1, 0, 0.5, 1, 2])
    if not depth:
        return rng.choice([lambda x, F: x[i], lambda x, F: x[i] - c, lambda x, F: x[i] * x[j]])
    a, b, d = (random_term(rng, rng.randrange(depth)) for _ in range(3))
    compare = rng.choice([lambda u: u <= c, lambda u: u < c, lambda u: u >= c, lambda u: u == c])
    share = rng.choice([1, 0.5, 1 / 3, 2])
    return rng.choice(
        [
            lambda x, F: F.choose(compare(a(x, F)), lambda: b(x, F), lambda: c - d(x, F)),
            lambda x, F: F.choose(x[i] >= 1, lambda: F.log(x[i]) + b(x, F), lambda: d(x, F)),
            lambda x, F: F.ceil(share * a(x, F)),
            lambda x, F: F.floor(share * a(x, F)),
            lambda x, F: a(x, F) - 2 * b(x, F),
        ]
    )


@pytest.mark.parametrize("seed", range(MODELS))
def test_no_point_of_a_grid_beats_the_bound_and_the_point_is_as_reported(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.sizes = pyo.Set(initialize=[-1, 0.5, 3])
    domains = [rng.choice([pyo.Reals, pyo.Integers, pyo.Integers, m.sizes]) for _ in range(3)]
    m.x = pyo.Var(range(3), domain=lambda m, k: domains[k], bounds=(-2, 3))
    f, g, first, second = (random_term(rng, 2) for _ in range(4))
    m.obj = pyo.Objective(expr=f(m.x, Symbolic) - g(m.x, Symbolic))
    m.either = Disjunction(expr=[[first(m.x, Symbolic) <= 0], [second(m.x, Symbolic) >= 2]])

    def value(x, slack=0.0):
        is_feasible = first(x, Plain) <= slack or second(x, Plain) >= 2 - slack
        return f(x, Plain) - g(x, Plain) if is_feasible else math.inf

    axes = [[k / 4 for k in range(-8, 13) if k / 4 in domain] for domain in domains]
    best = min(map(value, itertools.product(*axes)))
    before = snapshot(m)
    results = pyo.SolverFactory("bilinproj").solve(m, threads=1, nodes=30, load_solutions=False)
    report = results.report
    assert snapshot(m) == before
    assert results.problem.lower_bound <= best + 1e-6
    if report.incumbent is not None:
        m.solutions.load_from(results)
        point = [3 if x.value is None else x.value for x in m.x.values()]
        assert all(x in domain for x, domain in zip(point, domains))
        assert value(point, 1e-5) == pytest.approx(report.incumbent, rel=1e-5, abs=1e-5)
    if pyo.Reals not in domains and report.status == "optimal":
        assert report.incumbent == pytest.approx(best, rel=1e-4, abs=1e-4)
