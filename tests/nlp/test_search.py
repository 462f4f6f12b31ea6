"""The search with a local solver on the model as written, and without one."""

import math
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

from pyomo_bilinproj import Status, tuning
from pyomo_bilinproj.nlp import programs
from pyomo_bilinproj.nlp.contract import Outcome
from pyomo_bilinproj.primal.heuristics import local_opening
from pyomo_bilinproj.primal.heuristics.table import HEURISTICS

from ..helpers import cut_corner, transform, unit_square
from ..primal.test_search import assert_feasible

needs_a_program = pytest.mark.skipif(not programs.installed_programs(), reason="no NLP solver")


def solve(m, **options):
    return pyo.SolverFactory("bilinproj").solve(m, threads=1, **options).report


@pytest.fixture
def only(monkeypatch):
    """Leave these heuristics, and let the NLP solver run at once."""

    def keep(*names):
        monkeypatch.setattr(tuning, "TICKS_BEFORE_AN_NLP_SOLVER", 0)
        kept = [kind for kind in HEURISTICS if kind.name in names]
        assert len(kept) == len(names)
        monkeypatch.setattr("pyomo_bilinproj.engine.workers.search.HEURISTICS", kept)

    return keep


def with_a_callback(is_hidden):
    """If `is_hidden`, x occurs nowhere but in the callback. The least cost is 1 - 4*sqrt(2)."""
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0, 4), initialize=1), pyo.Var(bounds=(-100, 100), initialize=50)

    def curve(x):
        assert 0 <= x <= 4
        return x**3 + 1 - 6 * x * is_hidden

    m.curve = pyo.ExternalFunction(curve)
    m.link = pyo.Constraint(expr=m.z == m.curve(m.x))
    m.cost = pyo.Objective(expr=m.z if is_hidden else m.z - 6 * m.x)
    return m


@pytest.mark.parametrize("is_hidden", [False, True])
@pytest.mark.parametrize("has_programs", [False, True])
def test_the_search_moves_along_a_python_callback(is_hidden, has_programs, request):
    if not has_programs:
        request.getfixturevalue("without_programs")
    m = with_a_callback(is_hidden)
    report = solve(m, time_limit=30)
    assert report.status != Status.OPTIMAL
    assert report.incumbent == pytest.approx(1 - 4 * math.sqrt(2), abs=1e-3)
    assert_feasible(m)


def test_the_last_incumbent_is_a_local_optimum_where_variables_have_no_bounds():
    data = {1: 7.9, 2: 11.1, 3: 18.2, 4: 16.4, 5: 15.9, 7: 20.3}
    m = pyo.ConcreteModel()
    m.top, m.rate = pyo.Var(initialize=15), pyo.Var(initialize=0.5)
    errors = (y - m.top * (1 - pyo.exp(-m.rate * t)) for t, y in data.items())
    m.error = pyo.Objective(expr=sum(error**2 for error in errors))
    fit = optimize.least_squares(
        lambda p: [y - p[0] * (1 - math.exp(-p[1] * t)) for t, y in data.items()], [15, 0.5]
    )
    assert solve(m, time_limit=30).incumbent == pytest.approx(2 * fit.cost, rel=1e-4)


@needs_a_program
def test_the_users_start_decides_the_first_local_optimum(only):
    only("local solve")
    for start, end in (-2.2, -1.97), (2.2, 2.03):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(-3, 3), initialize=start)
        m.obj = pyo.Objective(expr=m.x**4 - 8 * m.x**2 - m.x)
        report = solve(m, solution_limit=1)
        seen = [row.name for row in report.statistics if row.kind == "local solver"]
        assert m.x.value == pytest.approx(end, abs=0.01)
        assert seen == list(programs.installed_programs())[:1]


@needs_a_program
@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("term", ["quotient", "root"])
def test_no_point_profits_from_the_solvers_widened_bounds(only, unit, term):
    """Widened by 1e-8, the first row would let x/y be 10 near zero, and x**0.1 be 0.16."""
    only("local solve")
    m = unit_square()
    m.x.value, m.y.value = 0.2, 0.5
    m.share = pyo.Var(bounds=(0, 10), initialize=0.4)
    if term == "quotient":
        m.order = pyo.Constraint(expr=unit * m.x <= 0.5 * unit * m.y)
        m.ratio = pyo.Constraint(expr=m.share == m.x / m.y)
    else:
        m.order = pyo.Constraint(expr=unit * m.x <= 0.0 * m.y)
        m.ratio = pyo.Constraint(expr=m.share <= 0.5 + m.x**0.1)
    m.obj = pyo.Objective(expr=m.share - m.y, sense=pyo.maximize)
    found = transform(m, cutoff="search").incumbent
    assert found is None or found <= 0.5 + 1e-3


@needs_a_program
def test_an_optimum_that_the_check_refuses_is_polished(only, monkeypatch):
    """The solver widens the bound of 3e5 by 1e-4, and clipping that breaks the balance."""
    only("local solve")
    monkeypatch.setattr("pyomo_bilinproj.primal.successive_lps.SuccessiveLps.repair", lambda *_: [])
    m = pyo.ConcreteModel()
    m.stock, m.flow = pyo.Var(bounds=(0, 3e5), initialize=1), pyo.Var(initialize=1)
    m.balance = pyo.Constraint(expr=m.stock - m.flow**2 == 0)
    m.obj = pyo.Objective(expr=m.flow, sense=pyo.maximize)
    report = solve(m, solution_limit=1)
    assert report.incumbent == pytest.approx(math.sqrt(3e5))
    assert [row.calls for row in report.statistics if row.kind == "local solver"] == [1]


@needs_a_program
def test_the_next_call_goes_on_from_where_the_limit_stopped_the_solver(only, monkeypatch):
    only("local solve")
    attempts, solve_really = [], programs.NlProgram.solve

    def until_the_limit(program, attempt):
        attempts.append(attempt)
        if len(attempts) > 1:
            return solve_really(program, attempt)
        while not attempt.budget.out_of_time:
            time.sleep(0.01)
        return Outcome(np.array([0.9, 0.8]), has_converged=False)

    monkeypatch.setattr(programs.NlProgram, "solve", until_the_limit)
    m, solver = cut_corner(), pyo.SolverFactory("bilinproj")
    m.x.value = m.y.value = 1
    assert solver.solve(m, threads=1, time_limit=1.5).report.incumbent is None
    assert solver.solve(m, threads=1).report.incumbent == pytest.approx(9 / 16)
    assert [list(attempt.start) for attempt in attempts[:2]] == [[1, 1], [0.9, 0.8]]


def test_an_easy_model_starts_no_program(monkeypatch):
    monkeypatch.setattr(programs.NlProgram, "solve", lambda *_: pytest.fail("a program ran"))
    assert solve(cut_corner()).status == Status.OPTIMAL


def test_what_is_in_use_in_the_relaxation_is_switched_on(only):
    only("local solve")
    m = pyo.ConcreteModel()
    m.flow, m.built = pyo.Var(range(3), bounds=(0, 100)), pyo.Var(range(3), within=pyo.Binary)
    m.most = pyo.Constraint(range(3), rule=lambda m, k: m.flow[k] <= 100 * m.built[k])
    m.duty = pyo.Constraint(expr=m.flow[0] * m.flow[1] + m.flow[2] == 4)
    m.cost = pyo.Objective(expr=m.flow[0] + m.flow[1] + 9 * m.flow[2] + sum(m.built.values()))
    report = transform(m, cutoff="search")
    assert report.incumbent == pytest.approx(6, rel=1e-4)


def test_a_pipe_that_carries_a_trickle_in_every_relaxed_optimum_is_left_out(only):
    only("local solve")
    m = pyo.ConcreteModel()
    m.flow, m.built = pyo.Var(range(2), bounds=(0, 100)), pyo.Var(range(2), within=pyo.Binary)
    m.most = pyo.Constraint(range(2), rule=lambda m, k: m.flow[k] <= 100 * m.built[k])
    m.duty = pyo.Constraint(expr=m.flow[0] + m.flow[1] + 0.01 * m.flow[0] * m.flow[1] == 4)
    m.cost = pyo.Objective(expr=m.flow[0] ** 2 + 50 * m.flow[1] ** 2 + 10 * sum(m.built.values()))
    # With both pipes the cost is above 35.
    assert transform(m, cutoff="search", effort="fast").incumbent == pytest.approx(26, rel=1e-4)


def test_of_pipes_whose_least_flows_pass_a_cap_the_least_used_stay_off(only, monkeypatch):
    only("local solve")
    monkeypatch.setattr(local_opening, "least_used", lambda use, _: np.zeros(len(use), dtype=bool))
    m = pyo.ConcreteModel()
    m.P = pyo.RangeSet(5)
    m.flow, m.built = pyo.Var(m.P, bounds=(0, 100)), pyo.Var(m.P, within=pyo.Binary)
    m.most = pyo.Constraint(m.P, rule=lambda m, k: m.flow[k] <= 100 * m.built[k])
    m.least = pyo.Constraint(m.P, rule=lambda m, k: m.flow[k] >= 2 * m.built[k])
    m.cap = pyo.Constraint(expr=sum(m.flow.values()) == 5)
    m.cost = pyo.Objective(expr=sum(k * m.flow[k] ** 2 + 0.1 * m.built[k] for k in m.P))
    monkeypatch.setattr("pyomo_bilinproj.engine.workers.root.RootWorker.bid", lambda _: None)
    # The relaxed optimum uses all five pipes, but only two can have their least flow.
    assert solve(m, solution_limit=1).incumbent == pytest.approx(3**2 + 2 * 2**2 + 0.2, rel=1e-5)


def cheap_or_dear_units():
    """The relaxation lets each cheap unit reach a duty of 1.01, but only the dear one does."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(6)
    m.x, m.y = pyo.Var(m.T, bounds=(0, 2)), pyo.Var(m.T, bounds=(0, 2))
    m.dear = pyo.Var(m.T, within=pyo.Binary)
    m.room = pyo.Constraint(m.T, rule=lambda m, t: m.x[t] + m.y[t] <= 2 + m.dear[t])
    return m


def test_the_pump_removes_the_penalties_of_a_plan_that_it_has_not_found(only, monkeypatch):
    m = cheap_or_dear_units()
    m.short = pyo.Var(m.T, bounds=(0, 2), initialize=1.01)
    m.duty = pyo.Constraint(m.T, rule=lambda m, t: m.x[t] * m.y[t] + m.short[t] >= 1.01)
    m.cost = pyo.Objective(expr=sum(m.short.values()))
    for variable in m.x, m.y, m.dear:
        variable.set_values(dict.fromkeys(m.T, 0))
    monkeypatch.setattr("pyomo_bilinproj.engine.workers.root.RootWorker.bid", lambda _: None)
    only("feasibility pump")
    report = solve(m)
    assert (report.incumbent, report.heuristic) == (pytest.approx(0, abs=1e-6), "feasibility pump")


def test_the_pump_finds_the_integers_that_a_misleading_objective_hides(only, monkeypatch):
    m = cheap_or_dear_units()
    m.duty = pyo.Constraint(m.T, rule=lambda m, t: m.x[t] * m.y[t] >= 1.01)
    m.cost = pyo.Objective(expr=sum(m.dear.values()))
    monkeypatch.setattr("pyomo_bilinproj.primal.local.LocalSolvers.propagated", lambda _, box: box)
    monkeypatch.setattr("pyomo_bilinproj.engine.workers.root.RootWorker.bid", lambda _: None)
    # The pump begins only after another heuristic has failed.
    only("trivial", "feasibility pump")
    report = solve(m, solution_limit=1)
    assert (report.incumbent, report.heuristic) == (6, "feasibility pump")


def test_without_an_nlp_solver_a_search_in_vain_says_what_to_install(without_programs, monkeypatch):
    monkeypatch.setattr("pyomo_bilinproj.modeling.points.ModelJudge.accept", lambda *_: None)
    assert "pip install pounce-solver" in transform(cut_corner(), cutoff="search").search_failure
    assert any("pip install pounce-solver" in note for note in solve(cut_corner(), nodes=3).notes)
