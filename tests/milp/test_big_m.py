"""Big Ms and rows of integers: against enumeration, and against a HiGHS that errs."""

import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_bilinproj import Status, tuning
from pyomo_bilinproj.lifted.integer_rows import with_least_big_ms
from pyomo_bilinproj.lifted.intervals import Box
from pyomo_bilinproj.lifted.rows import Rows
from pyomo_bilinproj.lp.milp import MilpLimits, solve_milp
from pyomo_bilinproj.lp.safe_bound import Program
from pyomo_bilinproj.milp import stage
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.lp_thread import on_own_thread

from ..helpers import needs_a_sound_highs
from .test_stage import least_trim_loss, stage_goes_first, trim_loss  # noqa: F401


def solve(model, **options):
    return pyo.SolverFactory("bilinproj").solve(model, threads=1, **options).report


def exact_slack(rows, point):
    activity = sum(Fraction(a) * Fraction(point[k]) for k, a in rows.terms(0))
    if math.isinf(rows.lower[0]):
        return Fraction(rows.upper[0]) - activity
    return activity - Fraction(rows.lower[0])


@np.errstate(all="ignore")
def test_a_shrunk_row_keeps_exactly_the_points_with_whole_integers():
    shrunk = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        lower = np.append(
            rng.integers(-1, 2, 2), rng.normal(size=2) * 10.0 ** rng.integers(-3, 4, 2)
        )
        upper = lower + np.append(rng.integers(0, 3, 2), 10.0 ** rng.integers(-3, 4, 2))
        value = rng.normal(size=4) * 10.0 ** np.append(rng.integers(0, 10, 2), [0, 0])
        least = np.minimum(value * lower, value * upper).sum()
        side = least + 10 ** rng.uniform(-2, 3)
        rows = Rows.at_least(np.arange(4)[None], value[None], np.array([side]))
        rows = rows.scaled(np.array([rng.choice([1.0, -1.0])]))
        new = with_least_big_ms(rows, Box(lower, upper), np.arange(4) < 2)
        shrunk += (np.abs(new.value) < 1e-3 * np.abs(rows.value)).any()
        integers = [np.arange(lower[k], upper[k] + 1) for k in range(2)]
        for *others, end in itertools.product(*integers, *np.column_stack([lower, upper])[2:]):
            # The corner itself, and the point next to it that is on the row.
            on_the_row = (side - value[:3] @ others) / value[3]
            for point in [*others, end], [*others, np.clip(on_the_row, lower[3], upper[3])]:
                if exact_slack(rows, point) >= 0:
                    assert exact_slack(new, point) >= 0, seed
                elif exact_slack(rows, point) < -1e-11 * np.abs(value).max() - 1e-8:
                    assert exact_slack(new, point) < 0, seed
    assert shrunk > 50


def network(seed):
    """A fixed-charge network with a random big M and unit of flow, and its optimum."""
    rng, size = random.Random(seed), 4
    arcs = [(i, j) for i in range(size) for j in range(1, size) if i != j][:8]
    demand = [rng.randint(1, 30) * rng.choice([1, 0.01]) for _ in range(1, size)]
    fixed, price = np.array([[rng.randint(20, 200), rng.uniform(0, 2)] for _ in arcs]).T
    balance = np.array([[(j == k) - (i == k) for i, j in arcs] for k in range(1, size)])
    best = min(
        fixed[list(used)].sum() + result.fun
        for used in itertools.combinations(range(len(arcs)), size - 1)
        if (result := linprog(price[list(used)], A_eq=balance[:, used], b_eq=demand)).success
    )
    m, big_m, unit = pyo.ConcreteModel(), 10.0 ** rng.randint(6, 10), 10.0 ** rng.randint(-2, 2)
    m.x = pyo.Var(range(len(arcs)), bounds=(0, rng.choice([None, 1e6])))
    m.z, m.rows = pyo.Var(range(len(arcs)), within=pyo.Binary), pyo.ConstraintList()
    for k in m.x:
        is_negated = rng.random() < 0.3
        m.rows.add(unit * m.x[k] - big_m * m.z[k] + big_m * is_negated <= big_m * is_negated)
    for row, amount in zip(balance.tolist(), demand):
        m.rows.add(sum(a * unit * m.x[k] for k, a in enumerate(row)) == amount)
    m.cost = pyo.Objective(expr=sum(fixed[k] * m.z[k] + price[k] * unit * m.x[k] for k in m.x))
    return m, best


@pytest.mark.parametrize("seed", range(12))
def test_a_fixed_charge_network_ends_at_its_optimum(seed, monkeypatch):
    (m, best), is_certified = network(seed), seed % 2 == 1
    monkeypatch.setattr(tuning, "DELAY_OF_A_MILP", -100.0)
    report = solve(m, certified_only=is_certified, time_limit=60)
    assert (report.status, report.incumbent) == (Status.OPTIMAL, pytest.approx(best, rel=2e-4))
    assert report.bound <= best * (1 + 1e-9) and (report.certified or not is_certified)


def test_the_tree_alone_sees_a_binary_that_only_looks_whole():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(3), bounds=(0, None)), pyo.Var(range(3), within=pyo.Binary)
    m.switch = pyo.Constraint(range(3), rule=lambda m, k: m.x[k] <= 1e10 * m.z[k])
    m.demand = pyo.Constraint(expr=m.x[0] + m.x[1] - m.x[2] == 3)
    m.cost = pyo.Objective(expr=7 * m.z[0] + 5 * m.z[1] + m.z[2])
    report = solve(m, nodes=50)
    assert (report.status, report.incumbent, report.certified) == (Status.OPTIMAL, 5, True)


@needs_a_sound_highs
@pytest.mark.parametrize(("big_m", "has_a_bound"), [(1e3, True), (1e8, False)])
def test_a_big_m_that_cannot_be_shrunk_leaves_only_points(big_m, has_a_bound):
    rows = Rows.at_least(np.array([[0, 1]]), np.array([[big_m, -1.0]]), np.zeros(1))
    program = Program(rows, np.array([0.0, 1.0]), np.array([1.0, np.inf]))
    arguments = program, (np.array([0]), np.array([1.0])), np.array([0]), Budget(Deadline())
    result = on_own_thread(lambda: solve_milp(*arguments, MilpLimits(10, 0.0, True)), Deadline())
    assert result.points and (result.bound > 0.99) == has_a_bound


def with_a_poor_start(monkeypatch):
    """A model whose start is feasible, and whose better points only a MILP's solutions give."""
    monkeypatch.setattr(tuning, "SHARE_FOR_AN_OPENING", 0)
    m = trim_loss()
    m.cuts.set_values(dict.fromkeys(m.cuts, 1))
    m.rolls.set_values({0: 9, 1: 9})
    return m, pyo.value(m.obj)


def test_a_second_try_refutes_a_false_optimum(stage_goes_first, monkeypatch):  # noqa: F811
    m, start = with_a_poor_start(monkeypatch)

    def errs_at_first(program, costs, integer, budget, limits, given, *rest):
        if limits.is_second_try:
            return solve_milp(program, costs, integer, budget, limits, given, *rest)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[integer] = upper[integer] = given
        fixed = replace(program, lower=lower, upper=upper)
        return solve_milp(fixed, costs, integer, budget, limits, given, *rest)

    monkeypatch.setattr(stage, "solve_milp", errs_at_first)
    report = solve(m)
    assert report.incumbent == pytest.approx(least_trim_loss()) != start
    assert report.certified


def test_a_run_that_does_not_see_the_incumbent_gives_no_bound(stage_goes_first, monkeypatch):  # noqa: F811
    m, start = with_a_poor_start(monkeypatch)
    monkeypatch.setattr(
        stage, "solve_milp", lambda *a: replace(solve_milp(*a), bound=start, points=[])
    )
    assert solve(m).incumbent == pytest.approx(least_trim_loss())


def test_on_request_only_a_certificate_ends_the_solve(stage_goes_first):  # noqa: F811
    report = solve(trim_loss(), certified_only=True)
    assert (report.status, report.certified) == (Status.OPTIMAL, True)


@pytest.mark.parametrize("scale", [1, 10**6, 10**11])
def test_a_row_of_integers_holds_exactly(scale):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(2), within=pyo.Integers, bounds=(0, 10 * scale), initialize=scale)
    m.total = pyo.Constraint(expr=4 * m.n[0] + 6 * m.n[1] == 10 * scale + 2)
    m.cost = pyo.Objective(expr=m.n[1])
    assert solve(m, time_limit=20).status == Status.OPTIMAL
    assert 4 * round(m.n[0].value) + 6 * round(m.n[1].value) == 10 * scale + 2
    m.total.set_value(4 * m.n[0] + 6 * m.n[1] == 10 * scale + 1)
    report = solve(m, time_limit=20)
    assert (report.status, report.certified) == (Status.INFEASIBLE, True)


def test_rounded_data_keep_their_tolerance():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers, bounds=(0, 10**4))
    m.third = pyo.Constraint(expr=0.33333333 * m.n == 1000)
    m.cost = pyo.Objective(expr=m.n)
    assert solve(m).incumbent == 3000


def test_a_big_m_in_the_side_lends_no_tolerance():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 50), initialize=40)
    m.z = pyo.Var(within=pyo.Binary, initialize=1)
    m.limit = pyo.Constraint(expr=m.x + 1e8 * m.z <= 1e8 + 5)
    m.gain = pyo.Objective(expr=m.x + 100 * m.z, sense=pyo.maximize)
    assert solve(m, time_limit=0).incumbent is None
    assert solve(m).incumbent == pytest.approx(105, abs=1e-4)


@pytest.mark.parametrize("big", [1e7, 1e9])
def test_a_schedule_without_a_horizon_ends_with_a_certified_optimum(big):
    m, lengths = pyo.ConcreteModel(), [3, 5.5, 4]
    pairs = [(0, 1), (0, 2), (1, 2)]
    m.start, m.first = pyo.Var(range(3), bounds=(0, None)), pyo.Var(pairs, domain=pyo.Binary)
    m.c = pyo.ConstraintList()
    for i, j in pairs:
        m.c.add(m.start[i] + lengths[i] <= m.start[j] + big * (1 - m.first[i, j]))
        m.c.add(m.start[j] + lengths[j] <= m.start[i] + big * m.first[i, j])
    m.obj = pyo.Objective(expr=sum(m.start.values()))
    solver = pyo.SolverFactory("bilinproj")
    report = solver.solve(m, threads=1, time_limit=20, certified_only=True).report
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(3 + 7))
