"""Balances that hold only up to the rounding of their data, with presolve and without."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_bilinproj.lifted.intervals import Box
from pyomo_bilinproj.lifted.rounded_data import without_remainders
from pyomo_bilinproj.reductions import substitution
from pyomo_bilinproj.runtime.deadline import Deadline

from ..helpers import added_rows, optimum, transform
from .plants import plant, splitters
from .test_presolve import presolve_of_small_models, presolved, solve  # noqa: F401

MODELS = int(os.environ.get("BILINPROJ_ROUNDED_MODELS", 8))


def assert_admits(model, plan):
    """The plan meets the model's own rows only within a tolerance, and so it does the new ones."""
    for x, value in plan:
        x.set_value(value, skip_validation=True)
        room = 1e-6 * max(1, abs(value))
        assert x.lb - room <= value and (x.ub is None or value <= x.ub + room), x.name
    for row in added_rows(model) if model.component("bilinear_projection") else ():
        terms = row.body.args if isinstance(row.body, pyo.expr.SumExpression) else [row.body]
        assert row.slack() >= -1e-5 * max(1, sum(abs(pyo.value(term)) for term in terms)), row.name


def assert_is_the_optimum(model, best, plan):
    for is_on in True, False:
        report = solve(model.clone(), presolve=is_on)
        assert (report.status, report.incumbent) == ("optimal", pytest.approx(best, rel=2e-4))
    # With terms='all' the transformation writes the most, but does not presolve.
    for terms in "useful", "all":
        assert transform(model, terms=terms).bound >= best * (1 - 1e-5)
        assert_admits(model, plan)


@pytest.mark.parametrize("seed", range(MODELS))
def test_the_optimum_is_that_of_the_model_that_was_meant(seed):
    twin, model = splitters(seed), splitters(seed, digits=8 + 2 * (seed % 2))
    best = optimum(twin)
    plan = [(x, y.value or 0) for x, y in zip(model.x.values(), twin.x.values())]
    assert_is_the_optimum(model, best, plan)


@pytest.mark.parametrize("digits", [8, 10])
def test_the_random_splitters_bring_presolve_to_a_remainder(digits, monkeypatch):
    def width(seed):
        return presolved(splitters(seed, digits))[1].reduced.width

    problems = [presolved(splitters(seed, digits))[0].problem for seed in range(6)]
    assert sum(count_of_relaxed_rows(problem) > 0 for problem in problems) >= 4
    careful = [width(seed) for seed in range(6)]
    monkeypatch.setattr(substitution, "_CANCELLED", 0.0)
    assert sum(width(seed) != careful[seed] for seed in range(6)) >= 3


def count_of_relaxed_rows(problem):
    old, new = problem.rows, without_remainders(problem, Deadline()).rows
    is_same = (old.lower == new.lower) & (old.upper == new.upper)
    return np.sum(~is_same | (old.total(old.size) != new.total(new.size)))


def test_rows_without_a_remainder_stay_as_they_are():
    models = [splitters(seed) for seed in range(4)] + [plant(seed, seed)[0] for seed in range(4)]
    assert not any(count_of_relaxed_rows(presolved(m)[0].problem) for m in models)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("share", [0.33333333, 0.33333334])
@pytest.mark.parametrize("sides", [(0, 0), (0, None), (None, 0)])
@pytest.mark.parametrize("bounds", [(0, None), (None, 0), (None, None)])
def test_relaxing_a_row_loses_no_point_however_large(bounds, sides, share, sign):
    m = pyo.ConcreteModel()
    m.feed, m.line, m.purge = pyo.Var(bounds=bounds), pyo.Var(), pyo.Var(bounds=(0, None))
    m.split = pyo.Constraint(expr=m.line == share * m.feed)
    m.balance = pyo.Constraint(expr=(sides[0], 3 * m.line + sign * m.purge - m.feed, sides[1]))
    reading = presolved(m)[0]
    old, new = reading.problem.rows, without_remainders(reading.problem, Deadline()).rows
    feeds = [
        f
        for f in (0, 1e10, -1e10)
        if (f >= 0 or bounds[0] is None) and (f <= 0 or bounds[1] is None)
    ]
    for feed in feeds:
        for purge in 0, 50, abs(3 * share * feed - feed), 1000:
            values = {"feed": feed, "line": share * feed, "purge": purge}
            point = np.array([values[column.source.name] for column in reading.columns])
            assert old.excess(point).max() > 1e-3 or new.excess(point).max() <= 1e-3


@pytest.mark.parametrize("share", [0.3333333, 0.33333333])
def test_presolve_by_itself_draws_nothing_from_a_remainder(share):
    m, _ = plant_with_a_feed()
    m.line = pyo.Var(range(3), bounds=(0, None))
    m.split = pyo.Constraint(range(3), rule=lambda m, k: m.line[k] == share * m.feed)
    m.rows.add(sum(m.line.values()) == m.feed)
    reading, chain = presolved(m)
    box = chain.back_box(Box(chain.reduced.lower, chain.reduced.upper))
    (feed,) = (k for k, column in enumerate(reading.columns) if column.source is m.feed)
    assert chain.links and box.upper[feed] >= 10


def plant_with_a_feed():
    """The best plan has the feed 10 and the grade 1, and earns 19."""
    m = pyo.ConcreteModel()
    m.feed, m.grade = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1))
    m.shown, m.rows = pyo.Var(), pyo.ConstraintList()
    m.rows.add(m.feed <= 10), m.rows.add(m.shown == 2 * m.grade)
    m.obj = pyo.Objective(expr=m.feed * (1 + m.grade) - m.shown / 2, sense=pyo.maximize)
    m.shown.setlb(0)
    return m, [(m.feed, 10), (m.grade, 1), (m.shown, 2)]


@pytest.mark.parametrize("share", [0.33333333, 0.3333333333])
@pytest.mark.parametrize("is_in_a_disjunct", [False, True])
def test_shares_that_cancel_within_one_row_leave_the_feed_free(share, is_in_a_disjunct):
    m, plan = plant_with_a_feed()
    balance = sum(share * m.feed for _ in range(3)) == m.feed
    if is_in_a_disjunct:
        m.either = Disjunction(expr=[[balance], [m.feed <= 1]])
        plan += [(d.binary_indicator_var, z) for d, z in zip(m.either.disjuncts, (1, 0))]
    else:
        m.rows.add(balance)
    assert_is_the_optimum(m, 19, plan)


@pytest.mark.parametrize("is_on", [True, False])
def test_a_trace_that_is_meant_keeps_its_value(is_on):
    m, _ = plant_with_a_feed()
    m.trace = pyo.Var(bounds=(0, None))
    m.rows.add(m.trace == 1e8 * (m.feed - 0.99999999 * m.feed))
    m.obj.expr += m.trace
    report = solve(m, presolve=is_on)
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(29, rel=2e-4))


@pytest.mark.parametrize("share", [0.33333333, 0.3333333333])
def test_a_flow_that_only_rounding_leaves_forces_no_other_factor_to_zero(share):
    m, plan = plant_with_a_feed()
    m.purge, m.line = pyo.Var(bounds=(0, 1)), pyo.Var(range(3), bounds=(0, None))
    m.rows.add(m.feed == 10), m.rows.add(m.purge * m.grade <= 0)
    m.split = pyo.Constraint(range(3), rule=lambda m, k: m.line[k] == share * m.feed)
    m.rows.add(sum(m.line.values()) + m.purge == m.feed)
    assert_is_the_optimum(m, 19, [*plan, (m.purge, 0), *((x, 10 / 3) for x in m.line.values())])


def test_bounds_that_leave_a_point_only_within_the_tolerance():
    m, _ = plant_with_a_feed()
    m.share = pyo.Var(range(3), bounds=(0, 0.33333333))
    m.rows.add(sum(m.share.values()) == 1)
    report = solve(m)
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(19, rel=2e-4))


@pytest.mark.parametrize("most", [30001, 40000])
def test_a_rounded_coefficient_takes_no_value_from_an_integer(most):
    m, plan = plant_with_a_feed()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, most))
    m.rows.add(0.3333333333 * m.n >= 10000), m.rows.add(m.feed + m.n <= 30010)
    assert_is_the_optimum(m, 19, [*plan, (m.n, 30000)])
