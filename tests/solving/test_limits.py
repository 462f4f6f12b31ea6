"""The time limit and Ctrl-C hold in every phase of a solve, and cost nothing that was found."""

import io
import itertools
import math
import signal

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from examples import point_packing
from pyomo_bilinproj import tuning
from pyomo_bilinproj.explanation import duals
from pyomo_bilinproj.lifted.rows import Rows
from pyomo_bilinproj.lp.safe_bound import Program
from pyomo_bilinproj.lp.solver import LpStatus, Solver
from pyomo_bilinproj.report import progress
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.lp_thread import on_own_thread
from pyomo_bilinproj.solving import optimisation, run
from pyomo_bilinproj.solving.memory import Memory

from ..helpers import cut_corner, wait_until


def pressing_before(function):
    def pressed(*arguments, **keywords):
        signal.raise_signal(signal.SIGINT)
        return function(*arguments, **keywords)

    return pressed


@pytest.mark.parametrize(
    ("owner", "name", "status"),
    [
        (run, "read_and_log", "interrupted"),
        (optimisation, "share_threads", "interrupted"),
        (Memory, "engine_for", "interrupted"),
        (Memory, "offer_points", "interrupted"),
        (optimisation, "build_report", "node_limit"),
        (Memory, "keep", "node_limit"),
        (run, "results_of", "node_limit"),
    ],
)
def test_ctrl_c_at_any_stage_keeps_the_tree(owner, name, status, ctrl_c, monkeypatch):
    model, solver = point_packing.build_model(6), pyo.SolverFactory("bilinproj")
    first = solver.solve(model, nodes=3, effort="fast").report
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, pressing_before(getattr(owner, name)))
        assert solver.solve(model, nodes=3, effort="fast").report.status == status
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    last = solver.solve(model, nodes=3, effort="fast").report
    assert last.reused == "tree" and last.nodes > first.nodes


def test_a_long_lp_notices_a_deadline_that_moves(monkeypatch):
    rng, n = np.random.default_rng(0), 1200
    columns = np.array([rng.choice(n, 10, replace=False) for _ in range(n)])
    rows = Rows.at_least(columns, rng.uniform(1, 9, (n, 10)), rng.uniform(50, 99, n))
    budget = Budget(Deadline())

    class Stopped(highspy.Highs):
        def run(self):
            budget.deadline.stop()
            return super().run()

    def solve():
        solver = Solver(budget)
        solver.load(Program(rows, np.zeros(n), np.full(n, 10.0)))
        return solver.minimize(np.arange(n), rng.uniform(1, 2, n), primal=False)

    monkeypatch.setattr(highspy, "Highs", Stopped)
    assert on_own_thread(solve, Deadline()) is LpStatus.FAILED
    assert budget.work.iterations < 50


def test_time_kept_for_the_findings_still_counts_as_the_limit(monkeypatch):
    model, solver = point_packing.build_model(8), pyo.SolverFactory("bilinproj")
    monkeypatch.setattr(tuning, "SECONDS_TO_COLLECT", 1e3)
    assert solver.solve(model, threads=1, time_limit=100).report.status == "time_limit"
    report = solver.solve(model, threads=1, nodes=2).report
    assert (report.reused, report.status) == ("tree", "node_limit")


def priced():
    model = cut_corner()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def without_time(monkeypatch):
    monkeypatch.setattr(run, "duals_at", lambda *given: duals.duals_at(*given[:3], -math.inf))


def test_duals_that_ran_out_of_time_say_so(monkeypatch):
    without_time(monkeypatch)
    report = pyo.SolverFactory("bilinproj").solve(model := priced()).report
    assert "the time limit ran out while they were computed" in report.notes[-1]
    assert len(model.dual) == 0 and model.obj() == pytest.approx(9 / 16, rel=1e-4)


@pytest.mark.parametrize("has_time", [True, False])
def test_the_new_interface_computes_duals_once_within_the_call(has_time, monkeypatch):
    factory = pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory
    if "bilinproj" not in factory:
        pytest.skip("this Pyomo lacks the new interface")
    calls, reader = itertools.count(), duals.read_constraints
    monkeypatch.setattr(
        duals, "read_constraints", lambda *a, **k: [next(calls), reader(*a, **k)][1]
    )
    None if has_time else without_time(monkeypatch)
    results = factory("bilinproj").solve(model := priced())
    assert next(calls) == 1
    assert model.dual.get(model.c) == (pytest.approx(0.75, abs=1e-2) if has_time else None)
    assert results.solution_loader.get_duals()[model.c] == pytest.approx(0.75, abs=1e-2)


def test_a_silent_phase_gets_rows_in_the_log(monkeypatch):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.0)
    with progress.Progress([log := io.StringIO()]) as own:
        own.advance("presolve", 0, 1)
        wait_until(lambda: "presolve" in log.getvalue())


def test_time_that_the_plans_do_not_need_goes_back_to_the_solve(monkeypatch):
    monkeypatch.setattr(tuning, "SHARE_FOR_PLANS", 0.98)
    monkeypatch.setattr(optimisation.Alternatives, "find", lambda *_: None)
    model = point_packing.build_model(5)
    report = pyo.SolverFactory("bilinproj").solve(model, threads=1, plans=2, time_limit=40).report
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(0.5, rel=2e-4))
