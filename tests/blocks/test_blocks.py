"""Blocks: their partition, their trees against SCIP, and their rows under LP faults."""

import math
from concurrent.futures import Future

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import tuning
from pyomo_bilinproj.blocks import stage
from pyomo_bilinproj.blocks.partition import find_partition
from pyomo_bilinproj.modeling.expressions import names_of
from pyomo_bilinproj.modeling.reader import read

from ..helpers import added_rows, assert_survives, optimum, solver, transform
from ..lifted.test_lp_faults import FAULTS
from ..random_models import quadratic_model
from ..structured_models import in_random_units, switched_pools
from ..tightening.test_dispatch import Inline

ORACLE = {"limits/gap": 1e-6, "limits/absgap": 1e-6, "display/verblevel": 0}


@pytest.fixture(autouse=True)
def small_blocks_count(monkeypatch):
    monkeypatch.setattr(tuning, "TERMS_FOR_EARLY_BLOCKS", 2)
    monkeypatch.setattr(tuning, "ROWS_OF_A_TASK", 40)
    monkeypatch.setattr(stage, "_MOST_NODES", 48)


def partition_of(model, with_hint=False):
    reading = read(model, True, 10**6, math.inf)
    hint = np.full(len(reading.problem.rows), -1)
    hint[: len(reading.constraints)] = reading.row_blocks
    return find_partition(reading.problem, hint if with_hint else None), reading


def links_of(partition, reading):
    return {names_of(reading.columns)[k] for k in np.flatnonzero(partition.is_link)}


def passes_of(report):
    return sum(
        part.calls for part in report.statistics if (part.kind, part.name) == ("cuts", "blocks")
    )


def test_scenarios_are_found_from_the_graph():
    partition, reading = partition_of(switched_pools(0, 12)[0])
    assert partition.count == 12 and links_of(partition, reading) == {"contract", "capacity"}
    assert partition.paired(reading.problem.rows) is None


def test_two_scenarios_need_the_hint_of_their_blocks():
    model = switched_pools(0, 2)[0]
    assert partition_of(model)[0] is None
    partition, reading = partition_of(model, with_hint=True)
    assert partition.count == 2 and links_of(partition, reading) == {"contract", "capacity"}


def test_periods_are_paired_with_their_neighbours(monkeypatch):
    monkeypatch.setattr("pyomo_bilinproj.blocks.partition._Graph.by_sizes", lambda _: None)
    partition, reading = partition_of(switched_pools(0, 8, chained=True)[0], with_hint=True)
    pairs, names = partition.paired(reading.problem.rows), names_of(reading.columns)
    owners = [pairs.owner[k] for k in range(pairs.width) if names[k].endswith("].on[0]")]
    assert partition.count == 8 and owners == [0, 0, 1, 1, 2, 2, 3, 3]


def test_a_dense_model_has_no_blocks():
    model = quadratic_model(0, size=6)[0]
    assert partition_of(model)[0] is None and not passes_of(transform(model))


@pytest.mark.parametrize("chained", [False, True])
def test_linear_rows_close_most_of_the_gap_and_scip_finds_none_violated(chained):
    def build():
        return switched_pools(1, 5, chained=chained)[0]

    best, model = optimum(build(), options=ORACLE), build()
    report = transform(model)
    assert best - 0.25 * (best - report.bound_initial) < report.bound <= best + 1e-5
    rows = [row for row in added_rows(model) if "block_cuts" in row.name]
    assert len(rows) >= 3 and all(row.body.polynomial_degree() == 1 for row in added_rows(model))
    model.bilinear_projection.deactivate()
    for row in rows[:: len(rows) // 3]:
        sign, side = (1, row.lb) if row.has_lb() else (-1, row.ub)
        model.obj.set_value(sign * row.body)
        solver("scip_direct").solve(model, options=ORACLE | {"limits/totalnodes": 20})
        assert model.obj() >= sign * side - 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_no_point_is_lost_under_big_ms_and_odd_units(seed):
    model, points = switched_pools(seed, 3, [None, 1e4, 1e7][seed % 3], seed % 4 == 3, samples=20)
    if seed % 2:
        model, points = in_random_units(model, points, seed)
    report = transform(model)
    assert passes_of(report)
    for point in points:
        assert_survives(model, point)
        assert model.obj() >= report.bound


@pytest.mark.parametrize("fault", FAULTS)
def test_no_lie_of_highs_about_a_block_cuts_off_the_optimum(fault, monkeypatch):
    solved, model = switched_pools(2, 3)[0], switched_pools(2, 3)[0]
    best, honest, batch = optimum(solved, options=ORACLE), stage.Passes.run, []

    def lying(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(highspy, "Highs", FAULTS[fault])
            batch.append(honest(*arguments))
            return batch[-1]

    monkeypatch.setattr(stage.Passes, "run", lying)
    assert transform(model).bound <= best + 1e-5 and batch
    for own, given in zip(*(m.component_data_objects(pyo.Var) for m in (model, solved))):
        own.set_value(given.value, skip_validation=True)
    assert all(row.slack() >= -1e-4 for row in added_rows(model))


def test_the_solver_gets_its_bound_and_a_point_from_blocks(monkeypatch):
    points, point = [], stage.BlockStage.point
    monkeypatch.setattr(
        stage.BlockStage, "point", lambda *a: points.append(point(*a)) or points[-1]
    )
    best = optimum(switched_pools(1, 5)[0], options=ORACLE)
    report = (
        pyo.SolverFactory("bilinproj")
        .solve(switched_pools(1, 5)[0], threads=1, time_limit=60)
        .report
    )
    assert report.status == "optimal" and report.incumbent == pytest.approx(best, rel=1e-4)
    assert passes_of(report) and report.bound <= best + 1e-5
    assert all(point is not None for point in points)


def test_workers_change_no_result_and_a_lost_task_only_its_rows():
    class Losing(Inline):
        def submit(self, function, *arguments):
            if function.__name__ != "_remotely":
                return super().submit(function, *arguments)
            lost = Future()
            lost.set_exception(OSError("the worker died"))
            return lost

    def run(**options):
        report = transform(switched_pools(1, 4)[0], rounds=1, **options)
        return passes_of(report), sum(
            part.gain for part in report.statistics if part.name == "blocks"
        )

    assert run() == pytest.approx(run(workers=2), rel=1e-12) == run(executor=Inline())
    assert run(executor=Losing()) == (1, 0)


def test_the_fast_effort_and_a_limit_on_iterations_leave_blocks_alone():
    assert not passes_of(transform(switched_pools(1, 4)[0], effort="fast"))
    assert not passes_of(transform(switched_pools(1, 4)[0], iteration_limit=100))
