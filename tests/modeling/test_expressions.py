"""General expressions: what is lifted, what is shared, and how large a model may be."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

from ..helpers import added_rows, assert_survives, cut_corner, optimum, snapshot, transform


def triangle(objective, lower=0.5):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(lower, 3))
    m.y = pyo.Var(bounds=(lower, 3))
    m.c = pyo.Constraint(expr=m.x + m.y <= 3.5)
    m.obj = pyo.Objective(expr=objective(m.x, m.y), sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, y: pyo.exp(x) * pyo.exp(y),
        lambda x, y: pyo.log(x + 1) * pyo.sqrt(y),
        lambda x, y: pyo.log10(2 * x) * y**1.5,
        lambda x, y: x**3 * abs(y - 0.2),
        lambda x, y: pyo.sin(x / 2) * pyo.tan(y / 3),
        lambda x, y: x * y * (x + y),
        lambda x, y: (x + 2 * y) * (2 * x + y + 1),
        lambda x, y: 2**x * y,
        lambda x, y: x**y,
        lambda x, y: -(x**-2) / y,
        lambda x, y: (x + y) / (x * x + 1) + x * y,
    ],
)
def test_products_of_functions_are_projected_and_keep_the_feasible_set(objective):
    m = triangle(objective)
    report = transform(m, terms="all")
    assert report.effectiveness > 0
    assert report.bound < report.bound_initial
    assert not report.left_out
    grid = [0.5 + k / 8 for k in range(21)]
    for x, y in [(x, y) for x in grid for y in grid if x + y <= 3.5]:
        assert_survives(m, [(m.x, x), (m.y, y)])
        assert m.obj() <= report.bound
    assert len(list(m.component_data_objects(pyo.Var))) == 2


def test_rows_in_subexpressions_solve_to_the_same_optimum():
    def build():
        return triangle(lambda x, y: pyo.log(x + 1) * pyo.sqrt(y) + x / (y + 1))

    m = build()
    assert transform(m, terms="all").rows
    assert optimum(m) == pytest.approx(optimum(build()), rel=1e-5)


def test_equal_subexpressions_share_a_term():
    m = triangle(lambda x, y: pyo.exp(x + 1) * pyo.log(y))
    m.d = pyo.Constraint(expr=3 * pyo.log(m.y) * pyo.exp(1 + m.x) <= 90)
    (term,) = transform(m).terms
    assert ({term.x, term.y}, term.occurrences) == ({"exp(x + 1)", "log(y)"}, 2)


def test_what_cannot_be_relaxed_is_opaque_and_imposes_no_domain():
    m = triangle(lambda x, y: x * y, lower=-3)
    m.f = pyo.ExternalFunction(lambda value: value**2)
    m.external = pyo.Constraint(expr=m.f(m.x) <= 100)
    m.branch = pyo.Constraint(expr=pyo.Expr_if(m.x >= 1, pyo.log(m.x), 0) <= 5)
    m.off = pyo.Param(initialize=0, mutable=True)
    m.switched_off = pyo.Constraint(expr=m.off * pyo.sqrt(m.y) + m.x <= 3)
    report = transform(m, terms="all")
    assert [item.reason for item in report.left_out] == [
        "cannot be relaxed, so it may take any value"
    ] * 2
    assert_survives(m, [(m.x, -3), (m.y, -3)])


@pytest.mark.parametrize(
    "limit",
    [
        lambda m: m.f(m.t),
        lambda m: m.f(m.f(m.t) - 1),
        lambda m: m.named("water", m.t),
        lambda m: pyo.floor(m.f(m.t) + 0.7),
        lambda m: pyo.Expr_if(m.t >= 1, m.f(m.t), pyo.log(-m.t)),
    ],
)
def test_a_function_of_fixed_variables_is_a_number(limit):
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9)), pyo.Var()
    m.f = pyo.ExternalFunction(lambda t: t + 1)
    m.named = pyo.ExternalFunction(lambda name, t: len(name) - 1.0)
    m.t.fix(3)
    m.c = pyo.Constraint(expr=m.x + m.y <= limit(m))
    m.obj = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    report = pyo.SolverFactory("bilinproj").solve(m, threads=1, time_limit=5).report
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(4, rel=2e-4))
    report = transform(m, terms="all")
    assert not report.left_out and m.x.ub == pytest.approx(4, abs=1e-4)
    m.t.fix(5)
    assert report.changed_data == ["t"]
    transform(m, terms="all", mutable_params="ignore")
    assert m.x.ub == 9


def test_a_variable_exponent_keeps_a_negative_base():
    m = triangle(lambda x, y: x * y, lower=-3)
    m.power = pyo.Constraint(expr=m.x**m.y <= 9)
    assert len(transform(m).left_out) == 1
    assert_survives(m, [(m.x, -2), (m.y, 2)])


def test_overflow_drops_only_its_own_estimator():
    m = cut_corner()
    m.z = pyo.Var(bounds=(-1e4, 1e4))
    m.big = pyo.Constraint(expr=pyo.exp(m.z) * m.z**200 >= -1)
    m.bigger = pyo.Constraint(expr=(1e200 * m.z + 1) ** 2 >= 0)
    report = transform(m)
    assert report.bound == pytest.approx(9 / 16)
    assert [item.name for item in report.left_out] == ["bigger"]


def test_cancellation_in_an_expanded_square_cuts_nothing():
    m = cut_corner()
    m.z = pyo.Var(bounds=(1e9 - 5, 1e9 + 5))
    m.near = pyo.Constraint(expr=(m.z - 1e9) ** 2 + m.x * m.y <= 1)
    transform(m, terms="all")
    assert_survives(m, [(m.x, 0), (m.y, 0), (m.z, 1e9 + 1)])


@pytest.mark.parametrize(
    "step", [lambda e, x: pyo.sin(e), lambda e, x: 0.5 * (e + x), lambda e, x: (e + 0.1) * x]
)
def test_ten_thousand_levels(step):
    m = cut_corner()
    deep = m.x
    for _ in range(10_000):
        deep = step(deep, m.y)
    m.deep = pyo.Constraint(expr=deep * m.y <= 2000)
    assert transform(m, effort="fast", time_limit=5).terms
    assert_survives(m, [(m.x, 0.75), (m.y, 0.75)])


def test_a_shared_node_is_read_once():
    m = cut_corner()
    shared = m.x
    for _ in range(200):
        shared = 0.25 * shared + 0.5 * shared
    m.d = pyo.Constraint(expr=shared <= 1)
    assert transform(m).bound == pytest.approx(9 / 16)


def test_a_product_of_long_sums_is_one_term_and_the_size_limit_is_adjustable():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2000), bounds=(0, 1))
    m.y = pyo.Var(range(2000), bounds=(0, 1))
    left, right = sum(m.x.values()), sum(m.y.values())
    m.c = pyo.Constraint(expr=left + right <= 3000)
    m.obj = pyo.Objective(expr=left * right, sense=pyo.maximize)
    before = snapshot(m)
    with pytest.raises(ValueError, match="max_lifted_size"):
        transform(m, max_lifted_size=1000)
    assert snapshot(m) == before
    report = transform(m)
    assert len(report.terms) == 1
    assert report.bound == pytest.approx(1500**2)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_written_rows_are_well_scaled(scale):
    m = triangle(lambda x, y: x * y - 0.3 * x * x)
    for variable in m.x, m.y:
        variable.bounds = 0, 3 * scale
    m.c.set_value(1e-6 / scale * m.x + 2e-6 / scale * m.y <= 4e-6)
    transform(m, terms="all")
    assert added_rows(m)
    for row in added_rows(m):
        repn = generate_standard_repn(row.body)
        sizes = [abs(c) for c in (*repn.linear_coefs, *repn.quadratic_coefs)]
        assert math.isclose(max(sizes), 1)
        assert min(sizes) >= 1e-7
