"""Starts and data that are only nearly feasible, and the local solver for plants."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.lifted.intervals import Box
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.primal.heuristics.idle_plan import IdlePlan
from pyomo_bilinproj.primal.heuristics.table import HEURISTICS
from pyomo_bilinproj.primal.row_slp import RowSlp
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.lp_thread import on_own_thread

from ..helpers import solver


def solve(model, **options):
    return pyo.SolverFactory("bilinproj").solve(model, threads=1, time_limit=20, **options).report


def salt(start=None):
    m = pyo.ConcreteModel()
    m.flow, m.level = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0.5, 1))
    m.salt = pyo.Var(bounds=(0, 2))
    m.balance = pyo.Constraint(expr=m.flow * m.level == m.salt)
    m.obj = pyo.Objective(expr=m.flow, sense=pyo.maximize)
    if start:
        m.flow.value, m.level.value, m.salt.value = start
    return m


def test_a_nearly_feasible_start_is_repaired_and_its_fault_is_named():
    report = solve(salt((4, 0.5, 1.999)))
    assert (report.incumbent, report.heuristic) == (pytest.approx(4), "sub-NLP")
    assert any("'balance' is violated by 0.001" in note for note in report.notes)


def test_a_mere_guess_is_named_only_in_the_log(capsys):
    assert not solve(salt((9, 1, 0)), tee=True).notes
    assert "'balance' is violated by 9" in capsys.readouterr().out


def test_a_start_within_the_users_tolerance_is_taken():
    report = solve(salt((4, 0.5, 1.9995)), feasibility_tolerance=1e-3)
    assert (report.found_by, report.notes) == ("start", ())


@pytest.mark.parametrize("partner", [None, "scip_direct"])
@pytest.mark.parametrize(("tolerance", "status"), [(1e-5, "infeasible"), (1e-3, "optimal")])
def test_measurements_that_disagree_a_little(tolerance, status, partner):
    m = salt()
    m.meters = pyo.ConstraintList()
    for equation in m.flow == 2, m.level == 0.75, m.salt == 1.5005:
        m.meters.add(equation)
    partner and solver(partner)
    report = solve(m, feasibility_tolerance=tolerance, solver=partner)
    assert report.status == status
    if status == "optimal":
        assert report.incumbent == pytest.approx(2, rel=tolerance)
        assert abs(m.flow.value * m.level.value - m.salt.value) <= tolerance


@pytest.mark.parametrize("tolerance", [0, 1e-7, 0.5, "loose"])
def test_a_tolerance_out_of_range_is_refused(tolerance):
    with pytest.raises(ValueError, match="a number from 1e-6 to"):
        solve(salt(), feasibility_tolerance=tolerance)


def evaporator():
    """Brine of 15 must reach 20. Only the idle evaporator helps, which doubles it at a cost."""
    m = pyo.ConcreteModel()
    m.direct, m.feed, m.out = (pyo.Var(bounds=(0, 200)) for _ in range(3))
    m.level, m.product = pyo.Var(bounds=(0, 40)), pyo.Var(bounds=(20, 40))
    m.c = pyo.ConstraintList()
    m.c.add(m.out == 0.5 * m.feed)
    m.c.add(m.out * m.level == 15 * m.feed)
    m.c.add(m.direct + m.out == 100)
    m.c.add(15 * m.direct + m.out * m.level == 100 * m.product)
    m.obj = pyo.Objective(expr=m.feed)
    return m


def test_row_slp_ends_on_the_optimum_from_inside():
    problem = read(evaporator(), True, 1000, np.inf).problem
    box = Box(problem.lower, problem.upper)

    def descend():
        slp = RowSlp(problem, Budget(Deadline()))
        centre = slp.centre(box, np.random.default_rng(0))
        return slp.solve(slp.from_inside(centre, box, 0.3), box, 0.1, 1.0)

    end, is_optimal = on_own_thread(descend, Deadline())
    assert is_optimal and problem.value(end) == pytest.approx(200 / 3)
    assert problem.rows.excess(end).max() < 1e-6


def test_the_idle_plan_follows_a_first_try_that_fails(monkeypatch):
    for kind in set(HEURISTICS) - {IdlePlan}:
        monkeypatch.setattr(kind, "run", lambda self, given: None)
    m = salt()
    m.on = pyo.Var(domain=pyo.Binary)
    m.switch = pyo.Constraint(expr=m.flow <= 1 + 9 * m.on)
    report = solve(m, nodes=1)
    assert (report.incumbent, report.heuristic) == (pytest.approx(1), "idle plan")
