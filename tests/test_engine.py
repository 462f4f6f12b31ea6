"""The engine pauses, takes a better point, and goes on with the tree that it has."""

import math
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from examples import point_packing
from pyomo_bilinproj import Report, Status
from pyomo_bilinproj.branching.tree import Tree
from pyomo_bilinproj.config import SOLVER, task_of
from pyomo_bilinproj.engine import schedule, steps
from pyomo_bilinproj.engine.loop import Engine, Peer
from pyomo_bilinproj.modeling.feasibility import Checker
from pyomo_bilinproj.modeling.points import ModelJudge
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.report.progress import Progress
from pyomo_bilinproj.runtime.deadline import Deadline

from .helpers import wait_until


def engine_for(model, judge_kind=ModelJudge, **options):
    reading = read(model, True, 10**6, math.inf)
    judge = judge_kind(reading, Checker(model, for_new_points=True))
    task = task_of(SOLVER.parse(options), Deadline(), Progress(False))
    return closing(Engine(reading.problem, task, judge))


class Blind(ModelJudge):
    def accept(self, columns):
        return None


@np.errstate(all="ignore")
def take_steps(engine, until):
    while not until(engine.state):
        engine.take(schedule.choose(engine.state))


@pytest.mark.parametrize("with_hull", [False, True])
def test_short_turns_add_up_to_a_proof(with_hull):
    with engine_for(point_packing.build_model(5)) as engine:
        statuses, bounds, state = [], [], engine.state
        while Status.OPTIMAL not in statuses:
            state.resume(0.01 * len(statuses))
            statuses.append(engine.run())
            if with_hull:
                engine.take(steps.hull)
            bounds.append(state.bound)
        assert set(statuses[:-1]) == {Status.TIME_LIMIT}
        assert bounds == sorted(bounds)
        assert -0.5001 < state.bound <= -0.5 == pytest.approx(state.value, rel=1e-4)


def test_a_tree_that_the_peer_stopped_goes_on(monkeypatch):
    grow, peer, is_waiting = Tree.grow, Peer(), []

    def grow_after_a_stop(tree):
        if not is_waiting:
            is_waiting.append(True)
            wait_until(lambda: tree.deadline.passed)
            is_waiting[0] = False
        return grow(tree)

    monkeypatch.setattr(Tree, "grow", grow_after_a_stop)
    peer.wants_a_stop = lambda: any(is_waiting)
    with engine_for(point_packing.build_model(5)) as engine:
        assert engine.run(peer) == Status.OPTIMAL and is_waiting


def test_a_point_from_outside_closes_the_tree_that_had_stalled():
    with engine_for(point_packing.build_model(4)) as other:
        other.run()
    with engine_for(point_packing.build_model(4), Blind, patience=0) as engine:
        assert engine.run() in (Status.STALLED, Status.COMPLETED)
        nodes = engine.state.tree.nodes
        assert engine.adopt(other.incumbent)
        engine.state.task = replace(engine.state.task, stall_seconds=math.inf)
        engine.state.resume()
        assert engine.run() == Status.OPTIMAL
        assert engine.state.bound == pytest.approx(-1, rel=2e-4)
        assert engine.state.tree.nodes >= nodes > 1


def test_a_bound_that_was_proved_under_a_cutoff_is_no_bound_beyond_it():
    with engine_for(point_packing.build_model(4)) as engine:
        take_steps(engine, lambda state: state.root.cutoff is not None)
        # Under a cutoff that leaves no point, any number is a bound for the points that are left.
        engine.state.root.whole.relaxation.bound = 1e6
        assert engine.state.bound == pytest.approx(engine.state.root.cutoff, abs=1e-5)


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
    with engine_for(point_packing.build_model(6), Blind, executor=executor, workers=2) as engine:
        take_steps(engine, lambda state: len(executor.jobs) >= 2)
        tree, lent = engine.state.tree, executor.jobs[1].nodes
        tree._open.clear()
        assert tree.is_open and tree.bound == min(node.bound for node in lent)
        tree.close()
        assert set(map(id, lent)) <= set(map(id, tree.leaves))
        assert tree.bound == min(node.bound for node in lent)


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
