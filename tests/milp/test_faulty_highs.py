"""HiGHS's MILP and QP solvers go wrong once, at each call in turn. No verdict may be wrong."""

import itertools
import threading
import time
from functools import partial

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.lifted.rows import Rows
from pyomo_bilinproj.lp.highs import run_or_abandon
from pyomo_bilinproj.lp.milp import MilpLimits, solve_milp
from pyomo_bilinproj.lp.safe_bound import Program
from pyomo_bilinproj.lp.solver import LpStatus, Solver
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.lp_thread import on_own_thread
from pyomo_bilinproj.runtime.turn import Slice, Turn

from ..helpers import needs_a_sound_highs
from .test_convex_qp import planted_qp
from .test_stage import least_trim_loss, stage_goes_first, trim_loss  # noqa: F401

pytestmark = pytest.mark.usefixtures("stage_goes_first")
Highs, NO_ENTRIES = highspy.Highs, (0, np.zeros(0, dtype=np.int32), np.zeros(0))


def call_it_infeasible(highs):
    highs.addRow(1.0, 2.0, *NO_ENTRIES)


def cut_the_optimum_off(highs):
    """As a faulty presolve does, it moves a bound past the optimum."""
    twin = Highs()
    twin.setOptionValue("output_flag", False)
    twin.setOptionValue("threads", 1)
    twin.passModel(highs.getModel())
    twin.run()
    lp, x = highs.getLp(), np.array(twin.getSolution().col_value)
    for k in np.flatnonzero(np.array(lp.col_cost_) != 0)[: len(x) and 2]:
        highs.changeColBounds(int(k), min(x[k] + 1, lp.col_upper_[k]), lp.col_upper_[k])


def stop_early(highs):
    for name in "mip_max_nodes", "qp_iteration_limit", "time_limit":
        highs.setOptionValue(name, 0)


def fail(highs):
    highs.getModelStatus = lambda: highspy.HighsModelStatus.kSolveError


def solve_with(faults, model, monkeypatch):
    """`faults` maps the number of a call of either solver to what goes wrong in it."""
    calls = itertools.count()

    class Faulty(Highs):
        def run(self):
            is_whole = self.getOptionValue("solver")[1] == "choose"
            if is_whole and (fault := faults(next(calls), self)):
                fault(self)
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Faulty)
    report = pyo.SolverFactory("bilinproj").solve(model, threads=1, time_limit=60).report
    return report, next(calls)


def partition(total=None):
    """Choose items that meet two sums exactly. The optimum is found by brute force."""
    rng = np.random.default_rng(3)
    weights, chosen = rng.integers(1, 60, (2, 11)), rng.integers(0, 2, 11)
    sums = weights @ chosen if total is None else total
    m = pyo.ConcreteModel()
    m.take, m.x = pyo.Var(range(11), within=pyo.Binary), pyo.Var(bounds=(1, 2))
    m.sums = pyo.Constraint(
        range(2),
        rule=lambda m, i: sum(int(w) * m.take[k] for k, w in enumerate(weights[i])) == sums[i],
    )
    m.obj = pyo.Objective(expr=m.x * m.take[0] + sum(m.take.values()))
    choices = np.array(list(itertools.product((0, 1), repeat=11)))
    choices = choices[(choices @ weights.T == sums).all(axis=1)]
    return m, min(choices.sum(axis=1) + choices[:, 0], default=None)


MODELS = {
    "trim loss": lambda: (trim_loss(), least_trim_loss()),
    "partition": partition,
    "convex QP": lambda: planted_qp(0, penalty=1.0, wide=100),
}


@pytest.mark.parametrize("fault", [call_it_infeasible, cut_the_optimum_off, stop_early, fail])
@pytest.mark.parametrize("name", MODELS)
def test_one_fault_at_any_call_changes_no_verdict(name, fault, monkeypatch):
    for wrong in itertools.count():
        model, best = MODELS[name]()
        report, calls = solve_with(lambda k, _, at=wrong: k == at and fault, model, monkeypatch)
        assert (report.status, report.incumbent) == ("optimal", pytest.approx(best, rel=2e-4))
        assert report.bound <= best + 1e-6
        if calls <= wrong:
            break
    assert wrong > 0


@needs_a_sound_highs
@pytest.mark.parametrize("second", [stop_early, fail])
@pytest.mark.parametrize("first", [call_it_infeasible, cut_the_optimum_off])
@pytest.mark.parametrize("name", ["trim loss", "partition"])
def test_a_second_try_that_does_not_end_confirms_nothing(name, first, second, monkeypatch):
    def faults(_, highs):
        return second if highs.getOptionValue("presolve")[1] == "off" else first

    model, best = MODELS[name]()
    report, _ = solve_with(faults, model, monkeypatch)
    assert (report.status, report.certified) == ("optimal", True)
    assert report.incumbent == pytest.approx(best)


@needs_a_sound_highs
@pytest.mark.parametrize("second", [None, stop_early, fail])
def test_an_infeasible_milp_rests_on_highs_only_if_both_runs_say_so(second, monkeypatch):
    def faults(_, highs):
        return highs.getOptionValue("presolve")[1] == "off" and second

    model, best = partition(total=(150, 131))
    report, _ = solve_with(faults, model, monkeypatch)
    assert (best, report.status, report.certified) == (None, "infeasible", bool(second))
    has_note = "HiGHS claimed that the model has no feasible point" in " ".join(report.notes)
    assert has_note == bool(second)


def test_an_old_release_gives_points_but_no_bound(monkeypatch):
    monkeypatch.setattr(highspy, "HIGHS_VERSION_MINOR", 14)
    report = pyo.SolverFactory("bilinproj").solve(trim_loss(), threads=1).report
    assert (report.status, report.certified) == ("optimal", True)
    assert "upgrade highspy to 1.16.1" in " ".join(report.notes)


def test_rows_that_highs_refuses_are_reported_and_fail_the_lp(refused_by_highs):
    def statuses():
        row = Rows.at_least(np.array([[0, 1]]), np.ones((1, 2)), np.ones(1))
        solver, program = Solver(Budget(Deadline())), Program(row, np.zeros(2), np.ones(2))
        solver.load(program)
        solver.add_rows(Rows.at_least(np.array([[0, 0]]), np.ones((1, 2)), np.ones(1)))
        yield solver.minimize(np.arange(2), np.ones(2), primal=False)
        solver.load(program)
        yield solver.minimize(np.arange(2), np.ones(2), primal=False)

    assert on_own_thread(lambda: list(statuses()), Deadline()) == [
        LpStatus.FAILED,
        LpStatus.OPTIMAL,
    ]
    assert "addRows" in refused_by_highs.pop().getMessage()


def test_a_run_that_ignores_the_deadline_is_abandoned():
    class Deaf:
        release = threading.Event()

        def run(self):
            self.release.wait()

    assert not run_or_abandon(Deaf(), Deadline(time.monotonic()))
    Deaf.release.set()
    assert run_or_abandon(Deaf(), Deadline())


@needs_a_sound_highs
def test_a_milp_that_is_paused_again_and_again_ends_as_one_that_is_not():
    rng, results = np.random.default_rng(0), []
    weights = rng.integers(20, 60, (3, 25)).astype(float)
    rows = Rows.at_least(np.tile(np.arange(25), (3, 1)), weights, weights.sum(axis=1) / 2)
    costs = np.arange(25), weights.mean(axis=0) + rng.random(25)
    arguments = Program(rows, np.zeros(25), np.ones(25)), costs, np.arange(25)
    for seconds in np.inf, 0.0:
        turn, steps = Turn(Deadline()), 0
        while not steps or turn.is_paused:
            solve = partial(solve_milp, *arguments, Budget(turn), MilpLimits(10**6, 0.0, True))
            budget = Slice(np.inf, time.monotonic() + seconds)
            turn.run(lambda solve=solve: results.append(solve()), budget)
            steps += 1
    assert steps > 5 and results[0].is_finished
    assert (results[0].bound, results[0].value) == (results[1].bound, results[1].value)
