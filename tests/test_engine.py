"""The engine pauses, takes a better point, and goes on with the tree that it has."""

import logging
import math
import threading
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import replace

import pyomo.environ as pyo
import pytest

from examples import point_packing
from pyomo_bilinproj import Report, Status, tuning
from pyomo_bilinproj.config import SOLVER, task_of
from pyomo_bilinproj.engine.loop import Engine
from pyomo_bilinproj.modeling.feasibility import Checker
from pyomo_bilinproj.modeling.points import ModelJudge
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.report.progress import Progress
from pyomo_bilinproj.runtime.deadline import Deadline

from .milp.test_big_m import network


def engine_for(model, judge_kind=ModelJudge, **options):
    reading = read(model, True, 10**6, math.inf)
    judge = judge_kind(reading, Checker(model, for_new_points=True))
    task = task_of(SOLVER.parse(options), Deadline(), Progress(False))
    return closing(Engine(reading.problem, task, judge))


class Blind(ModelJudge):
    def accept(self, columns):
        return None


def stopping_after(steps):
    return iter([False] * steps + [True] * 9).__next__


def test_runs_that_end_their_jobs_at_any_point_add_up_to_a_proof(monkeypatch):
    monkeypatch.setattr(tuning, "SLICE", 0.004)
    with engine_for(point_packing.build_model(5)) as engine:
        bounds = []
        while engine.run(is_stopped=stopping_after(len(bounds))) != Status.OPTIMAL:
            bounds.append(engine.facts.bound)
        assert len(bounds) > 5 and bounds == sorted(bounds)
        assert -0.5001 < engine.facts.bound <= -0.5 == pytest.approx(engine.facts.value, rel=1e-4)
    assert not [thread for thread in threading.enumerate() if thread.name == "bilinproj"]


@pytest.mark.parametrize("seed", range(8))
def test_no_pause_lets_the_bound_pass_the_optimum(seed, monkeypatch):
    """Every job is paused at each of its LPs, and the bound is read there."""
    monkeypatch.setattr(tuning, "SLICE", 1e-9)
    (model, best), bounds = network(seed), []

    def read_the_bound():
        bounds.append(engine.facts.claimed_bound)
        return False

    with engine_for(model) as engine:
        assert engine.run(is_stopped=read_the_bound) == Status.OPTIMAL
    assert max(bounds) <= best * (1 + 1e-9) == pytest.approx(engine.facts.value, rel=2e-4)


@pytest.mark.parametrize("build", [lambda: point_packing.build_model(5), lambda: network(3)[0]])
def test_a_run_without_a_time_limit_takes_the_same_steps_each_time(build, caplog, monkeypatch):
    monkeypatch.setattr(tuning, "SLICE", 0.01)
    caplog.set_level(logging.DEBUG, "pyomo_bilinproj.steps")
    runs = []
    for _ in range(2):
        caplog.clear()
        report = pyo.SolverFactory("bilinproj").solve(build(), threads=1).report
        steps = [r.args[0] for r in caplog.records if r.name == "pyomo_bilinproj.steps"]
        runs.append((steps, report.incumbent, report.bound, report.lp_solves))
    assert runs[0] == runs[1] and len(set(runs[0][0])) >= 3


def test_a_point_from_outside_closes_the_tree_that_had_stalled():
    with engine_for(point_packing.build_model(4)) as other:
        other.run()
    with engine_for(point_packing.build_model(4), Blind, patience=0) as engine:
        assert engine.run() in (Status.STALLED, Status.COMPLETED)
        facts, nodes = engine.facts, engine.tree.nodes
        task = replace(facts.task, stall_seconds=math.inf)
        facts.resume(task, other.facts._judge, other.facts.incumbent, [])
        assert engine.run() == Status.OPTIMAL
        assert facts.bound == pytest.approx(-1, rel=2e-4)
        assert engine.tree.nodes >= nodes > 1


def test_a_bound_that_was_proved_under_a_cutoff_is_no_bound_beyond_it():
    with engine_for(point_packing.build_model(4)) as engine:
        engine.run(is_stopped=lambda: engine.root.cutoff is not None)
        # Under a cutoff that leaves no point, any number is a bound for the points that are left.
        engine.root.root.whole.relaxation.bound = 1e6
        assert engine.root.bound == pytest.approx(engine.root.cutoff, abs=1e-5)


class Holding(Executor):
    """Runs each task at once, but for the tree's second, which never ends."""

    def __init__(self):
        self.jobs = []

    def submit(self, function, *arguments):
        future = Future()
        is_held = function.__name__ == "explore_remotely" and len(self.jobs) == 1
        if function.__name__ == "explore_remotely":
            self.jobs.append(arguments[1])
        future.set_running_or_notify_cancel() if is_held else future.set_result(
            function(*arguments)
        )
        return future


def test_nodes_that_a_worker_has_not_finished_stay_in_the_bound_and_come_back():
    executor = Holding()

    def check_once_lent():
        if len(executor.jobs) < 2:
            return False
        tree, lent = engine.tree.tree, executor.jobs[1].nodes
        tree._open.clear()
        assert tree.is_open and tree.bound == min(node.bound for node in lent)
        return True

    with engine_for(point_packing.build_model(6), Blind, executor=executor, workers=2) as engine:
        engine.run(is_stopped=check_once_lent)
        tree, lent = engine.tree.tree, executor.jobs[1].nodes
        assert not tree.has_lent_nodes and set(map(id, lent)) <= set(map(id, tree.leaves))


def test_the_statistics_say_who_found_the_point_and_what_each_part_did(capsys):
    m = point_packing.build_model(5)
    report = pyo.SolverFactory("bilinproj").solve(m, threads=1, tee=True, statistics=True).report
    rows, log = {(row.kind, row.name): row for row in report.statistics}, capsys.readouterr().out
    found = sum(row.found for row in report.statistics if row.kind == "heuristic")
    assert rows["step", "search"].found == found == log.count("    * ") > 0
    assert rows["heuristic", report.heuristic].found and f"* {report.heuristic}" in log
    first = next(value for _, _, value in report.history if value is not None)
    assert rows["step", "search"].gain == pytest.approx(report.incumbent - first)
    assert rows["step", "tree"].gain > 0 and any(
        r.gain > 0 for r in rows.values() if r.kind == "cuts"
    )
    assert sum(row.seconds for row in rows.values() if row.kind == "step") < report.seconds
    assert "Heuristic" in log and Report.from_json(report.to_json()) == report
