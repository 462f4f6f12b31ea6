"""Switches, polar power flow, fitted curves, cones, levels and products that must be zero."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import Status
from pyomo_bilinproj.cuts.cones import ConeCuts
from pyomo_bilinproj.cuts.fitted_curves import CurveCuts
from pyomo_bilinproj.cuts.levels import LevelRows
from pyomo_bilinproj.cuts.norms import NormCuts
from pyomo_bilinproj.cuts.rlt import RltCuts
from pyomo_bilinproj.cuts.sectors import SectorCuts
from pyomo_bilinproj.cuts.switches import SwitchCuts
from pyomo_bilinproj.lifted.complementarity import bound_by_zero_products
from pyomo_bilinproj.lifted.intervals import Box, propagate_thoroughly
from pyomo_bilinproj.lifted.optimum import Optimum
from pyomo_bilinproj.lifted.polygons import Polygons
from pyomo_bilinproj.lifted.rows import Rows
from pyomo_bilinproj.lifted.scaling import scaled
from pyomo_bilinproj.lifted.structure import find_structure
from pyomo_bilinproj.modeling.points import lifted_point
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.reductions.presolve import presolve
from pyomo_bilinproj.runtime.deadline import Deadline

from .. import plant_models as plants
from ..helpers import assert_survives, transform
from ..structured_models import in_random_units
from .test_families import Lifted, quiet_numpy  # noqa: F401

KINDS = [
    (plants.switched_units, SwitchCuts),
    (plants.fitted_curves, CurveCuts),
    (plants.polar_network, ConeCuts),
    (plants.polar_network, SectorCuts),
    (plants.polar_network, RltCuts),
    (plants.cones, NormCuts),
    (plants.recycles, LevelRows),
]
MODELS = [*dict.fromkeys(build for build, _ in KINDS), plants.relu_network]


def solve(m, **options):
    return pyo.SolverFactory("bilinproj").solve(m, threads=1, **options).report


def in_the_engine(m, points):
    """The presolved and scaled problem, its box after all propagation, and the lifted points."""
    reading = read(m, True, 10**6, math.inf)
    chain = presolve(reading.problem, Deadline(), keeps_every_point=True)
    problem = scaled(chain.reduced).with_slack(for_solvers=False)
    values = ({id(variable): value for variable, value in point} for point in points)
    lifted = [chain.forward(lifted_point(reading.columns, v)) / problem.unit for v in values]
    box, structure = Box(problem.lower, problem.upper), find_structure(problem)
    propagate_thoroughly(problem, box, Deadline())
    bound_by_zero_products(problem, box, Deadline())
    structure.fitted_curves.narrow(box)
    return problem, structure, box, np.array(lifted)


@pytest.mark.parametrize(("build", "kind"), KINDS)
def test_no_row_cuts_off_a_feasible_point(build, kind):
    """The rows are separated at mixtures of feasible points, whose terms are then disturbed."""
    count = touching = 0
    for seed in range(20):
        m, points = build(seed) if seed < 10 else in_random_units(*build(seed), seed)
        problem, structure, box, lifted = in_the_engine(m, points)
        family, random = kind(problem, structure), np.random.default_rng(seed)
        found = [family.permanent(box).rows]
        for _ in range(6):
            point = random.dirichlet(np.full(len(lifted), 0.1)) @ lifted
            point *= np.where(problem.integer, 1, random.uniform(0.7, 1.3, len(point)))
            state = problem, structure, box, Polygons(problem.products)
            found.append(family.separate(Optimum(*state, point.clip(box.lower, box.upper))).rows)
        rows = Rows.stack(found)
        sizes = rows.term_sizes(np.abs(lifted).mean(axis=0)) + 1e-300
        excess = np.array([rows.excess(x) / sizes for x in lifted])
        assert excess.max(initial=0) <= 1e-14, seed
        count, touching = count + len(rows), touching + (excess.max(axis=0) > -1e-2).sum()
    # The rows come so close to the points that a small error in them would show.
    assert touching > max(count / 20, 50)


@pytest.mark.parametrize("build", MODELS)
@pytest.mark.parametrize("seed", range(10))
def test_no_point_is_lost_to_a_range_or_to_the_transformation(build, seed):
    m, points = build(seed) if seed < 5 else in_random_units(*build(seed), seed)
    _, _, box, lifted = in_the_engine(m, points)
    rounding = 1e-13 * np.abs(lifted).max()
    assert (box.lower - rounding <= lifted).all() and (lifted <= box.upper + rounding).all()
    report = transform(m, terms="all", rounds=1)
    for point in points:
        assert_survives(m, point)
        assert report.bound is None or m.obj() >= report.bound


@pytest.mark.parametrize("build", MODELS)
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_of_a_tree_passes_no_point(build, seed):
    m, points = build(seed) if seed < 4 else in_random_units(*build(seed), seed)
    report = solve(m, nodes=12, patience=0.2, load_solutions=False)
    best = min(plants._values(points, m.obj))
    assert report.bound is None or report.bound <= best


def unit_with_a_range():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0, 19)), pyo.Var(domain=pyo.Binary)
    m.rows = pyo.ConstraintList(rule=lambda m: [m.x >= 9 * m.z, m.x <= 19 * m.z])
    return m


def test_a_switched_square_gets_its_perspective_and_its_secant():
    m = unit_with_a_range()
    m.rows.add(pyo.inequality(-1, m.x**2, 1000))
    lifted = Lifted(m)
    rows = lifted.shown(lifted.family(SwitchCuts).permanent(lifted.box).rows, "x**2")
    tangents = [{"x**2": 1, "x": -2 * t, "z": t * t, ">=": 0} for t in (9, 14, 19)]
    assert rows == [*tangents, {"x**2": -1, "x": 28, "z": -171, ">=": 0}]


def test_a_term_times_its_switch_is_the_term_less_its_idle_value():
    m = unit_with_a_range()
    m.obj = pyo.Objective(expr=m.z * pyo.exp(m.x / 10))
    lifted = Lifted(m)
    rows = lifted.family(SwitchCuts).permanent(lifted.box).rows
    product, term = lifted.names[-1], lifted.names[-2]
    assert lifted.shown(rows.take(np.array([1])), product) == [
        {product: 1, term: -1, "z": -1, ">=": -1}
    ]


@pytest.mark.parametrize("share", [0, 1])
def test_the_root_of_a_unit_with_a_fixed_cost_reaches_the_hull_of_its_cases(share):
    """The hull runs the unit part of the time, at the point with the least cost for its output."""
    m = unit_with_a_range()
    m.y, m.bought = pyo.Var(bounds=(0, 19)), pyo.Var(bounds=(0, 7))
    m.rows.add(m.y <= 19 * m.z)
    m.rows.add(m.x + share * m.y + m.bought >= 7)

    def cost(x, y):
        return x**2 + share * (x * y + 2 * y**2)

    m.rows.add(m.x * m.y * m.bought <= 1e4)
    m.obj = pyo.Objective(expr=cost(m.x, m.y) + 196 * m.z + 100 * m.bought)
    x, y = np.meshgrid(np.linspace(9, 19, 200), np.linspace(0, 19, 200))
    report = transform(m)
    hull = 7 * ((cost(x, y) + 196) / (x + share * y)).min()
    assert 1.2 * report.bound_initial < 0.99 * hull <= report.bound <= cost(9, 0) + 196
    assert len(m.bilinear_projection.switch_cuts)


@pytest.mark.parametrize("style", ["branch", "bus", "shifted", "own angles"])
def test_each_way_to_write_polar_power_flow_gets_its_cones_and_cliques(style):
    m, _ = plants.polar_network(1, style=style)
    lifted = Lifted(m)
    sizes = [group.names.shape for group in lifted.family(ConeCuts)._groups]
    assert sizes[0] == (6, 2) and sizes[-1] == (1, 4)
    report = solve(m, nodes=1)
    assert report.gap < 1e-3 < 1 - report.bound_initial / report.incumbent


def test_a_line_that_can_be_switched_off_makes_no_power():
    m = pyo.ConcreteModel()
    m.v, m.a = pyo.Var([0, 1], bounds=(0.9, 1.1)), pyo.Var([0, 1], bounds=(-1, 1))
    m.on = pyo.Var(domain=pyo.Binary)
    loss = m.v[0] ** 2 + m.v[1] ** 2 - 2 * m.v[0] * m.v[1] * pyo.cos(m.a[0] - m.a[1])
    m.obj = pyo.Objective(expr=m.on * loss)
    report = transform(m)
    assert report.bound_initial < -1e-3 and report.bound == pytest.approx(0, abs=1e-6)


def test_a_cubic_gets_nearly_its_true_range():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(700, 5000)), pyo.Var(bounds=(0, 1))
    head = 3.97e-10 * m.x**3 - 5.47e-6 * m.x**2 + 0.0343 * m.x + 55.5625
    m.obj = pyo.Objective(expr=m.y * head)
    lifted = Lifted(m)
    lifted.structure.fitted_curves.narrow(lifted.box)
    true = list(plants._values([[(m.x, x)] for x in np.linspace(700, 5000, 500)], head))
    column = lifted.problem.products.y[0]
    assert lifted.box.lower[column] <= min(true) <= lifted.box.lower[column] + 0.1
    assert lifted.box.upper[column] >= max(true) >= lifted.box.upper[column] - 0.1


def test_a_concave_revenue_made_of_nonconvex_terms_is_nearly_closed_at_the_root():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0.1, 39.6))
    m.supply = pyo.Constraint(expr=sum(m.x.values()) <= 45)
    m.obj = pyo.Objective(expr=-sum(x * (3 + pyo.log((40 - x) / x)) for x in m.x.values()))
    report = transform(m)
    assert report.bound == pytest.approx(-45 * (3 + math.log(25 / 15)), rel=5e-3)
    assert report.bound_initial < 1.05 * report.bound and len(m.bilinear_projection.curve_cuts)


@pytest.mark.parametrize("seed", range(4))
def test_cones_close_without_branching(seed):
    report = solve(plants.cones(seed)[0], nodes=1)
    assert report.gap <= 1e-4


def test_a_can_without_upper_bounds():
    m = pyo.ConcreteModel()
    m.r, m.h = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.volume = pyo.Constraint(expr=m.r**2 * m.h == 16)
    m.metal = pyo.Objective(expr=m.r * (m.r + m.h))
    report = solve(m, nodes=500)
    assert (report.status, report.incumbent) == (Status.OPTIMAL, pytest.approx(12, rel=1e-4))


@pytest.mark.parametrize("seed", range(4))
def test_a_network_of_products_that_must_be_zero_is_solved_by_its_cases(seed):
    m, points = plants.relu_network(seed, samples=2000)
    report = solve(m, nodes=2**7)
    assert report.status == Status.OPTIMAL
    assert report.incumbent == pytest.approx(min(plants._values(points, m.obj)), abs=0.05)


@pytest.mark.parametrize("style", ["totals", "inflows", "outflows", "loads"])
@pytest.mark.parametrize("seed", range(6))
def test_each_way_to_write_a_recycle_gets_bounds_that_keep_each_value(style, seed):
    """A point that is moved into the bounds must still be feasible, and have the same value."""
    m, points = plants.recycles(seed, style=style)
    reading = read(m, True, 10**6, math.inf)
    chain = presolve(reading.problem, Deadline(), keeps_every_point=False)
    reduced, products = chain.reduced, chain.reduced.products
    box = Box(reduced.lower, reduced.upper)
    propagate_thoroughly(reduced, box, Deadline())
    assert (box.upper[products.factors] <= 1e4).all() and (box.lower[products.factors] >= 0).all()
    for point in points:
        x = lifted_point(reading.columns, {id(variable): value for variable, value in point})
        moved = chain.forward(x).clip(reduced.lower, reduced.upper)
        moved[products.w] = moved[products.factors].prod(axis=1)
        assert reduced.rows.excess(moved).max() <= 1e-6
        assert reduced.value(moved) == pytest.approx(reading.problem.value(x), abs=1e-6)


def two_units_in_a_loop():
    m = pyo.ConcreteModel()
    m.feed, m.there, m.back, m.out = (pyo.Var(bounds=(0, 10)) for _ in range(4))
    m.p, m.q = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.rows = pyo.ConstraintList(rule=lambda m: [m.feed + m.back == m.there])
    m.rows.add(m.there * m.p == 5 * m.feed + m.back * m.q)
    m.second = pyo.Constraint(expr=m.there * m.q == m.there * m.p)
    m.split = pyo.Constraint(expr=m.there == m.back + m.out)
    m.obj = pyo.Objective(expr=-m.out * m.q)
    return m


def test_what_leaves_a_loop_is_no_dirtier_than_its_source():
    m = two_units_in_a_loop()
    m.obj.set_value(4 * m.out - m.out * m.q + m.out**2)
    assert transform(m).bound == pytest.approx(-0.25, rel=1e-2)
    assert m.q.ub is None
    values = (m.feed, 0), (m.out, 0), (m.there, 10), (m.back, 10), (m.p, 1e6), (m.q, 1e6)
    assert_survives(m, values)


@pytest.mark.parametrize("change", ["a reward", "a limit", "a leak", "evaporation"])
def test_a_loop_that_can_be_dirtier_than_its_source_and_profits_gets_no_bound(change):
    m = two_units_in_a_loop()
    m.q.setub(100)
    best = {"a reward": -1000, "a limit": 0, "a leak": -1000, "evaporation": -100}[change]
    if change == "a reward":
        m.obj.set_value(-m.back * m.q)
    elif change == "a limit":
        m.rows.add(m.back * m.q >= 900)
    elif change == "a leak":
        m.split.set_value(m.there >= m.back)
    else:
        m.second.set_value(m.there * m.q == 2 * m.there * m.p)
        m.rows.add(m.back == 0)
    assert solve(m, nodes=200).incumbent == pytest.approx(best, abs=0.2)


@pytest.mark.parametrize("kind", ["by a row", "one less", "a product", "a negative exponent"])
def test_a_variable_exponent_is_relaxed_where_its_base_is_proved_not_to_be_negative(kind):
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(bounds=(None if kind == "by a row" else 0, 1)), pyo.Var(bounds=(1, 3))
    m.least = pyo.Constraint(expr=4 * m.x >= m.k * int(kind == "by a row"))
    base = {"one less": 1 - m.x, "a product": m.x * m.k}.get(kind, m.x)
    m.obj = pyo.Objective(expr=base ** (-m.k if "negative" in kind else m.k) + (m.x - 0.6) ** 2)
    grid = [(x, k) for x in np.linspace(1e-9, 1, 201) for k in np.linspace(1, 3, 41)]
    points = [[(m.x, x), (m.k, k)] for x, k in grid if kind != "by a row" or 4 * x >= k]
    best = min(plants._values(points, m.obj))
    report = solve(m, nodes=300)
    assert not report.left_out and best - 0.01 <= report.bound <= best
