"""The engine pauses, takes a better point, and goes on with the tree that it has."""

import math
from contextlib import closing

import numpy as np
import pytest

from examples import point_packing
from pyomo_bilinproj import Status
from pyomo_bilinproj.config import SOLVER, task_of
from pyomo_bilinproj.engine import Engine
from pyomo_bilinproj.lifted.aside import run_aside
from pyomo_bilinproj.lifted.deadline import Deadline
from pyomo_bilinproj.modeling.feasibility import Checker
from pyomo_bilinproj.modeling.points import ModelJudge
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.report.progress import Progress


def engine_for(model, judge_kind=ModelJudge):
    reading = read(model, True, 10**6, math.inf)
    judge = judge_kind(reading, Checker(model, for_new_points=True))
    task = task_of(SOLVER.parse({}), Deadline(), Progress(False))
    return closing(Engine(reading.problem, task, judge))


def run(engine, **limits):
    return run_aside(lambda: engine.run(**limits), Deadline())


@pytest.mark.parametrize("hull", [False, True])
def test_short_turns_add_up_to_a_proof(hull):
    with engine_for(point_packing.build_model(5)) as engine, np.errstate(all="ignore"):
        statuses, bounds = [], []
        for turn in range(1000):
            statuses.append(run(engine, seconds=0.01 * turn, hull=hull))
            bounds.append(engine.bound)
            if statuses[-1] != Status.TIME_LIMIT:
                break
        assert statuses[0] == Status.TIME_LIMIT and statuses[-1] == Status.OPTIMAL
        assert bounds == sorted(bounds)
        assert -0.5001 < engine.bound <= -0.5 == pytest.approx(engine.search.value, rel=1e-4)


def test_a_point_from_outside_closes_the_tree_that_was_paused():
    class Blind(ModelJudge):
        def accept(self, columns):
            return None

    with engine_for(point_packing.build_model(4)) as other:
        run(other)
    with engine_for(point_packing.build_model(4), Blind) as engine, np.errstate(all="ignore"):
        assert run(engine, stall_seconds=0) in (Status.STALLED, Status.COMPLETED)
        nodes = engine.findings().nodes
        assert engine.adopt(other.incumbent)
        assert run(engine) == Status.OPTIMAL
        assert engine.bound == pytest.approx(-1, rel=2e-4)
        assert engine.findings().nodes >= nodes > 1
