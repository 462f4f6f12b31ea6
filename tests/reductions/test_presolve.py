import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import tuning
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.reductions import presolve as module
from pyomo_bilinproj.reductions.inexact import Inexact
from pyomo_bilinproj.runtime.deadline import Deadline

from ..helpers import assert_survives, optimum, transform
from .plants import plant


@pytest.fixture(autouse=True)
def presolve_of_small_models(monkeypatch):
    monkeypatch.setattr(tuning, "DEFINITIONS_WORTH_A_PRESOLVE", 0)
    monkeypatch.setattr(tuning, "SHARE_WORTH_A_PRESOLVE", 0)


def solve(model, **options):
    return pyo.SolverFactory("bilinproj").solve(model, threads=1, time_limit=20, **options).report


def presolved(model, keeps_every_point=True):
    reading = read(model, True, 10**6, math.inf)
    return reading, module.presolve(reading.problem, Deadline(), keeps_every_point)


def exact_image(reading, chain, point):
    """The values of the reduced problem's columns, in rationals."""
    values = [point[id(c.source)] if c.kind == "variable" else None for c in reading.columns]
    problem = chain.reduced
    values = [values[k] if k >= 0 else None for k in chain.columns]
    products, squares = problem.products, problem.squares
    terms = [*zip(products.own, *products.operands.T, products.is_quotient)]
    for own, a, b, is_quotient in sorted(
        terms + [(w, x, x, 0) for x, w in zip(squares.x, squares.w)]
    ):
        values[own] = values[a] / values[b] if is_quotient else values[a] * values[b]
    return values


@pytest.mark.parametrize("with_quotients", [False, True])
@pytest.mark.parametrize("spread", [0, 3, 6])
def test_an_exactly_feasible_point_stays_within_the_stated_errors(spread, with_quotients):
    reached = 0
    for seed in range(20 if with_quotients else 60):
        model, point = plant(seed, spread, with_quotients)
        reading, chain = presolved(model)
        before, after = (p.products.is_quotient.sum() for p in (reading.problem, chain.reduced))
        assert before == after and (before >= 2) == with_quotients
        reached += chain.reduced.width < reading.problem.width
        problem, x = chain.reduced, exact_image(reading, chain, point)
        assert all(
            a <= v <= b for a, v, b in zip(problem.lower.tolist(), x, problem.upper.tolist())
        )
        rows, (value, error) = problem.rows, Inexact.of_entries(problem.rows)
        for k, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
            entries = rows.entries(np.array([k]))
            activity = sum(Fraction(value[e]) * x[rows.column[e]] for e in entries)
            room = sum(Fraction(error[e]) * abs(x[rows.column[e]]) for e in entries)
            assert lower <= activity + room and activity - room <= upper, seed
    assert reached >= 15


def test_the_random_plants_reach_each_rule():
    used = Counter()
    for seed in range(30):
        problem = read(plant(seed)[0], True, 10**6, math.inf).problem
        for rule in 2 * (module.RULES + module.DUAL_RULES):
            with np.errstate(all="ignore"):
                link = rule(problem, Deadline())
            used[rule] += link is not None
            problem = link.reduced if link and link.reduced.width else problem
    assert min(used.values()) >= 10


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_is_that_of_scip(seed):
    model, _ = plant(seed)
    assert presolved(model)[1].links
    report = solve(model)
    assert report.status == "optimal"
    assert report.incumbent == pytest.approx(optimum(plant(seed)[0]), rel=2e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_with_quotients_is_that_of_scip(seed):
    model, point = plant(seed, with_quotients=True)
    assert presolved(model)[1].links
    report = solve(model.clone())
    assert report.status == "optimal"
    assert report.incumbent == pytest.approx(optimum(model.clone()), rel=2e-4, abs=1e-4)
    transform(model)
    assert_survives(model, [(x, float(point[id(x)])) for x in model.x.values()])


def test_quotients_that_share_a_numerator_keep_their_own_findings():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z, m.copy = (pyo.Var(bounds=(1, 4)) for _ in range(4))
    m.rows = pyo.ConstraintList(rule=lambda m: [m.copy == m.y, m.x <= m.y, m.x >= m.z])
    m.obj = pyo.Objective(expr=m.x / m.y - m.x / m.z + m.copy)
    assert presolved(m)[1].links
    reports = [transform(m.clone(), presolve=is_on) for is_on in (True, False)]
    with_presolve, without = (
        [(t.x, t.y, t.skipped == "presolved") for t in r.terms] for r in reports
    )
    assert with_presolve == without and len(without) == 2


@pytest.mark.parametrize("seed", range(24))
def test_neither_the_bound_nor_what_is_written_cuts_off_the_point(seed):
    model, point = plant(seed, spread=seed % 4)
    for variable in model.x.values():
        variable.set_value(float(point[id(variable)]), skip_validation=True)
    value, values = pyo.value(model.obj), [(x, x.value) for x in model.x.values()]
    report = solve(plant(seed, spread=seed % 4)[0], nodes=20)
    assert report.status != "infeasible"
    assert report.bound is None or report.bound <= value + 1e-12 * abs(value)
    transform(model)
    assert_survives(model, values)


def test_the_log_says_what_was_removed_unless_presolve_is_off(capsys):
    for is_on in True, False:
        solve(plant(0)[0], tee=True, presolve=is_on)
        assert ("Presolve removed" in capsys.readouterr().out) == is_on


def test_only_the_solver_fixes_a_column_that_nothing_wants():
    widths = [
        [presolved(plant(k)[0], keeps)[1].reduced.width for k in range(9)] for keeps in (0, 1)
    ]
    assert sum(widths[0]) < sum(widths[1])
