"""What only large models get, forced on small ones whose answers are known."""

import math
from unittest.mock import MagicMock

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.pooling import multi_period_pooling, scheduled_pooling
from pyomo_bilinproj import tuning
from pyomo_bilinproj.lifted.intervals import Box
from pyomo_bilinproj.lifted.rows import NO_ROWS
from pyomo_bilinproj.lp.solver import Solver
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.primal.heuristics import relax_and_fix
from pyomo_bilinproj.primal.heuristics.local_opening import LocalOpening
from pyomo_bilinproj.primal.heuristics.penalty_slp import PenaltySlp
from pyomo_bilinproj.primal.heuristics.undercover_lns import UndercoverLns
from pyomo_bilinproj.primal.horizon import along_the_horizon
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.lp_thread import on_own_thread
from pyomo_bilinproj.tightening.first_order import first_order_bound, interval_bound

from .helpers import assert_survives, optimum, transform
from .random_models import quadratic_model


def reading_of(model):
    return read(model, True, 10**6, math.inf)


def rough_bound(problem):
    return on_own_thread(lambda: first_order_bound(problem, Budget(Deadline())), Deadline())


def test_the_rough_bound_is_far_better_than_intervals_and_valid():
    m = multi_period_pooling(40)
    problem = reading_of(m).problem
    best = transform(m, cutoff="search", effort="fast").incumbent
    assert interval_bound(problem) < 5 * rough_bound(problem) < rough_bound(problem) <= best < 0


@pytest.mark.parametrize("seed", range(8))
def test_the_rough_bound_holds_for_any_multipliers(seed, monkeypatch):
    solve, random = Solver.rough_multipliers, np.random.default_rng(seed)

    def wrong(*arguments):
        rows, values = solve(*arguments)
        return rows, values * random.normal(1, 0.1 * seed, len(values))

    monkeypatch.setattr(Solver, "rough_multipliers", wrong)
    m, _ = quadratic_model(seed)
    assert -math.inf < rough_bound(reading_of(m).problem) <= int(m.obj.sense) * optimum(m) + 1e-5


@pytest.mark.parametrize("seed", range(8))
def test_lazy_rows_give_the_same_first_bound_and_keep_every_point(seed, monkeypatch):
    eager = transform(quadratic_model(seed, size=6)[0], terms="all")
    monkeypatch.setattr(tuning, "PRODUCTS_FOR_LAZY_ROWS", 0)
    m, points = quadratic_model(seed, size=6)
    assert transform(m, terms="all").bound_initial == pytest.approx(eager.bound_initial, rel=1e-4)
    for point in points:
        assert_survives(m, point)


def test_the_integers_of_a_schedule_are_ordered_by_period():
    reading = reading_of(scheduled_pooling(600))
    order = along_the_horizon(reading.problem, reading.problem.integer)
    periods = [reading.columns[k].source.index()[0] for k in order]
    assert len(periods) == reading.problem.integer.sum()
    assert np.corrcoef(periods, range(len(periods)))[0, 1] > 0.99


@pytest.mark.parametrize(("releases", "found"), [(0, None), (3, [1, 0, 1, 1, 1, 1, 1])])
def test_relax_and_fix_steps_back_from_a_dead_end(releases, found, monkeypatch):
    """A one in second place leaves the fourth at one half, which shows only once it is whole."""
    monkeypatch.setattr(relax_and_fix, "_INTEGERS_OF_A_STRETCH", 1)
    monkeypatch.setattr(relax_and_fix, "_MOST_RELEASES", releases)
    m, points = pyo.ConcreteModel(), []
    m.z, m.slack = pyo.Var(range(7), domain=pyo.Binary), pyo.Var(bounds=(0, 1e-3))
    m.obj = pyo.Objective(expr=-sum(m.z.values()) - 9 * m.z[1])
    m.half = pyo.Constraint(expr=m.z[1] + 2 * m.z[3] + m.slack == 2)
    reading = reading_of(m)
    names = [column.source.name for column in reading.columns]
    order = np.array([names.index(v.name) for v in (m.slack, *m.z.values())])
    problem = reading.problem
    space = MagicMock(problem=problem, box=Box(problem.lower, problem.upper), early_rows=NO_ROWS)
    space.budget, space.noise = Budget(Deadline()), 0.0
    space.dense_costs.return_value = np.bincount(*problem.costs, problem.width)
    monkeypatch.setattr(relax_and_fix, "along_the_horizon", lambda *_: order)
    monkeypatch.setattr(relax_and_fix, "follow_twice", lambda _, own, box: points.extend(own))
    on_own_thread(lambda: relax_and_fix.RelaxAndFix(space).run(None), Deadline())
    assert [x[order[1:]].round().tolist() for x in points] == [found] * (found is not None)


def test_stretches_alone_find_a_good_plan_for_the_whole_horizon(monkeypatch):
    limits = {"LARGE_FOR_A_SEARCH": 0, "MOST_PRODUCTS_FOR_A_RESTART": 0}
    limits |= {"PRODUCTS_OF_A_STRETCH": 60}
    limits |= {"SEARCH_TRIES": 4, "SEARCH_TICKS": math.inf}
    for name, value in limits.items():
        monkeypatch.setattr(tuning, name, value)
    for kind in UndercoverLns, LocalOpening, PenaltySlp:
        monkeypatch.setattr(kind, "share", 0.0)
    m = multi_period_pooling(200)
    assert transform(m, cutoff="search", effort="fast", terms="none").incumbent < 0
    assert all(sum(m.out[t, :, :].value) > 1 for t in range(10))
