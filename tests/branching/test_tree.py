"""The tree against SCIP and against sampled points, also when HiGHS lies or a worker is lost."""

import itertools
import math
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InfeasibleConstraintException

from examples import point_packing
from pyomo_bilinproj import Report, plot_report, tuning
from pyomo_bilinproj.branching import node_tightener
from pyomo_bilinproj.branching.effort import Effort, EffortRecord
from pyomo_bilinproj.branching.explorer import Explorer
from pyomo_bilinproj.config import parse_options, task_of
from pyomo_bilinproj.engine.loop import Engine
from pyomo_bilinproj.modeling.expressions import expressions_of
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.primal.heuristics.multistart import Multistart
from pyomo_bilinproj.primal.heuristics.polishing import Polishing
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.task import Unobserved

from ..helpers import assert_survives, cut_corner, optimum, snapshot, transform, unit_square
from ..lifted.test_lp_faults import FAULTS
from ..random_models import expression_model, mixed_model, quadratic_model
from ..structured_models import in_random_units, switched_pools
from ..tightening.test_dispatch import Inline

SOLVE = {"cutoff": "search", "nodes": math.inf}
MODELS = int(os.environ.get("BILINPROJ_RANDOM_TREES", 20))
SEEDS_PER_TEST = 10
# At a gap of zero SCIP can go on for long, and its log then blocks Pyomo's pipe.
ORACLE = {"limits/gap": 1e-6, "limits/absgap": 1e-6, "display/verblevel": 0}


def values_of(model):
    return [(v, v.value) for v in model.component_data_objects(pyo.Var)]


@pytest.mark.parametrize("first", range(0, MODELS, SEEDS_PER_TEST))
def test_the_optimum_is_scips_and_no_lp_fault_cuts_it_off(first, monkeypatch):
    for seed in range(first, first + SEEDS_PER_TEST):
        print("seed", seed)
        best, model = optimum(mixed_model(seed), options=ORACLE), mixed_model(seed)
        report, margin = transform(model, **SOLVE), 1e-5 * max(1, abs(best))
        if model.obj.sense * (report.bound - best) > margin:
            # SCIP's point may owe its value to its own tolerance.
            best = optimum(mixed_model(seed), options=ORACLE | {"numerics/feastol": 1e-9})
        assert report.status == "optimal"
        assert report.incumbent == model.obj() == pytest.approx(best, rel=1e-4, abs=margin)
        assert model.obj.sense * (report.bound - best) <= margin
        point = [value for _, value in values_of(model)]
        assert_survives(model, values_of(model))

        faulty = mixed_model(seed)
        with monkeypatch.context() as patch:
            patch.setattr(highspy, "Highs", list(FAULTS.values())[seed % len(FAULTS)])
            report = transform(faulty, cutoff="search", nodes=6, effort="fast")
        assert report.bound is None or model.obj.sense * (report.bound - best) <= margin
        if report.incumbent is not None and model.obj.sense * (best - report.incumbent) > margin:
            # Nearly parallel rows magnify the feasibility tolerance, so the point must show itself.
            assert report.incumbent == faulty.obj()
            assert min(row.slack() for row in faulty.c.values()) >= -1e-6
        for variable, value in zip(faulty.component_data_objects(pyo.Var), point):
            assert value is None or variable.lb - 1e-4 <= value <= variable.ub + 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_without_a_cutoff_every_feasible_point_survives_the_hull(seed):
    model, points = quadratic_model(seed, size=3, samples=30)
    report = transform(model, nodes=25, terms="all")
    assert report.incumbent is None
    for point in points:
        assert_survives(model, point)
        assert model.obj.sense * (model.obj() - report.bound) >= 0


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_the_point_of_a_random_expression_model_survives_a_tree(first):
    for seed in range(first, first + 25):
        print("seed", seed)
        model, point = expression_model(seed)
        report = transform(model, nodes=8, cutoff=[None, model.obj(), "incumbent"][seed % 3])
        assert_survives(model, point)
        assert report.bound is None or model.obj.sense * (model.obj() - report.bound) >= 0


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_lp_closes_no_node(fault, monkeypatch):
    monkeypatch.setattr(highspy, "Highs", FAULTS[fault])
    model, points = quadratic_model(1, samples=30)
    report = transform(model, nodes=12, terms="all")
    for point in points:
        assert_survives(model, point)
        assert report.bound is None or model.obj.sense * (model.obj() - report.bound) >= 0


def test_the_hull_of_the_leaves_beats_the_root():
    """n is 0 or 1, and either way x + y <= 1; the relaxation at n = 1/2 allows x + y = 3/2."""
    reports = []
    for nodes in 1, 10:
        m = unit_square()
        m.n = pyo.Var(domain=pyo.Binary)
        m.off = pyo.Constraint(expr=m.x + m.y <= 1 + 2 * m.n)
        m.on = pyo.Constraint(expr=m.x + m.y <= 3 - 2 * m.n)
        m.obj = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
        reports.append(transform(m, nodes=nodes))
    assert [r.bound for r in reports] == pytest.approx([9 / 16, 0.25], abs=1e-3)
    assert reports[1].terms[0].polygon.area == pytest.approx(0.5, abs=1e-3)
    assert_survives(m, [(m.x, 1), (m.y, 0), (m.n, 1)])


def test_leaves_within_the_gap_stay_in_the_hull():
    m = unit_square()
    m.obj = pyo.Objective(expr=(m.x - 0.5) * (m.y - 0.5) + 1e-3 * m.x + 100)
    m.ring = pyo.Constraint(expr=(m.x - 0.5) ** 2 + (m.y - 0.5) ** 2 <= 0.25)
    report = transform(m, cutoff=99.877, nodes=200)
    assert report.status == "optimal"
    for x in 0.5 - 8**-0.5 + 1e-9, 0.5 + 8**-0.5 - 1e-9:
        assert_survives(m, [(m.x, x), (m.y, 1 - x)])


def test_infeasibility_that_only_branching_shows():
    m = cut_corner()
    m.n = pyo.Var(range(3), domain=pyo.Binary)
    m.odd = pyo.Constraint(range(3), rule=lambda m, k: m.n[k] + m.n[(k + 1) % 3] == 1)
    assert transform(m).status == "completed"
    with pytest.raises(InfeasibleConstraintException, match="even a relaxation"):
        transform(m, nodes=20)


def test_limits_the_log_the_history_and_the_picture(capsys):
    report = transform(point_packing.build_model(6), cutoff="search", nodes=7, tee=True)
    assert (report.status, report.nodes) == ("node_limit", 7)
    assert report.gap == pytest.approx(report.bound / report.incumbent - 1)
    last = [line for line in capsys.readouterr().out.splitlines() if line[:14].strip() == "7"][-1]
    assert list(map(float, last.split()[2:4])) == pytest.approx([report.bound, report.incumbent])
    bounds = [bound for _, bound, _ in report.history if bound is not None]
    assert bounds == sorted(bounds, reverse=True)
    assert Report.from_json(report.to_json()) == report
    pytest.importorskip("matplotlib")
    lines = plot_report(report).axes[-1].lines
    assert [line.get_ydata()[-1] for line in lines] == [report.bound, report.incumbent]


def test_patience_ends_a_tree_that_has_stalled():
    assert transform(point_packing.build_model(9), patience=0, **SOLVE).status == "stalled"


def test_no_projections_on_request():
    report = transform(point_packing.build_model(4), terms="none", **SOLVE)
    assert (report.effectiveness, set(report.skipped)) == (0, {"off"})
    assert report.bound == pytest.approx(1, rel=2e-4)


def packed(**options):
    model = point_packing.build_model(5)
    report = transform(model, **SOLVE, **options)
    assert (report.status, report.bound) == ("optimal", pytest.approx(0.5, rel=2e-4))
    return snapshot(model), report.nodes


def test_threads_grow_the_same_tree_each_time():
    assert packed(workers=2) == packed(workers=2)


@pytest.mark.parametrize("every", [1, 2])
def test_a_lost_task_loses_no_part_of_the_tree(every, caplog):
    packed(executor=Inline(lambda number: number % every == 0), workers=2)
    assert "A part of the tree was lost" in caplog.text


def test_a_tree_on_processes(caplog):
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        packed(executor=pool, workers=2)
    assert not caplog.text


def test_a_tree_and_searches_on_dask(caplog, monkeypatch, without_programs):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(tuning, "TICKS_BEFORE_OTHER_PROCESSES", 0)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **options) as client:
        on_dask = {"executor": client.get_executor(), "workers": 2}
        packed(**on_dask)
        # Without a start of its own, this process gets its points from the others.
        for kind in Multistart, Polishing:
            monkeypatch.setattr(kind, "run", lambda *_: None)
        assert transform(cut_corner(), cutoff="search").incumbent == 0
        found = transform(cut_corner(), cutoff="search", **on_dask).incumbent
    assert found == pytest.approx(9 / 16, rel=1e-4) and "lost" not in caplog.text


@pytest.mark.parametrize("first", [0, 4])
def test_cheap_nodes_with_lagrangian_bounds_keep_every_point(first, monkeypatch):
    """OBBT runs at every third node. Each sampled point must stay in a leaf of its value."""
    calls, rows, summed = itertools.count(), [], node_tightener.summed_rows
    monkeypatch.setattr(EffortRecord, "is_obbt_due", property(lambda _: next(calls) % 3 == 0))
    monkeypatch.setattr(
        node_tightener, "summed_rows", lambda *a: rows.append(summed(*a)) or rows[-1]
    )
    for seed in range(first, first + 4):
        model, points = switched_pools(seed, 3, [None, 1e4, 1e7][seed % 3], samples=10)
        if seed % 2:
            model, points = in_random_units(model, points, seed)
        reading = read(model, True, 10**6, math.inf)
        task = task_of(
            parse_options({"nodes": math.inf, "effort": "fast"}), Deadline(), Unobserved()
        )
        with closing(Engine(reading.problem, task)) as engine:
            engine.run(is_stopped=lambda: engine.tree.nodes >= 20)
        tree, unit = engine.tree.tree, engine.facts.form.problem.unit
        for point in points if tree else ():
            for variable, value in point:
                variable.set_value(value, skip_validation=True)
            columns = expressions_of(reading.columns, False)
            x = [pyo.value(columns[k]) for k in range(reading.problem.width)] / unit
            boxes = ((leaf, leaf.box(tree.root)) for leaf in tree.leaves)
            room = 1e-12 * np.abs(x)
            assert any(
                leaf.bound <= reading.sense * model.obj()
                and ((box.lower[: len(x)] <= x + room) & (x - room <= box.upper[: len(x)])).all()
                for leaf, box in boxes
            ), seed
    assert sum(map(len, rows)) > 10


def test_obbt_gets_the_share_of_the_ticks_that_it_has_of_the_gains():
    def obbt_share(gain):
        record = EffortRecord.empty()
        for _ in range(500):
            record.record(Effort.BRANCHING, 1e7, 0.1)
            if record.is_obbt_due:
                record.record(Effort.OBBT, 5e7, gain)
        return record.ticks[Effort.OBBT] / record.ticks.sum()

    assert obbt_share(0) == pytest.approx(0.1, abs=0.02) and obbt_share(0.9) > 0.8


def test_the_first_nodes_get_obbt_whatever_it_gains():
    record, due = EffortRecord.empty(), []
    for _ in range(100):
        record.record(Effort.BRANCHING, 1e6, 0.1)
        due.append(record.is_obbt_due)
        record.record(Effort.OBBT, 5e6 * due[-1], 0.0)
    assert all(due[:10]) and sum(due[50:]) < 5


def test_a_factor_that_gains_much_goes_before_many_fractional_integers(monkeypatch):
    """The LP has every binary at a half, but their branches gain next to nothing."""
    m, ring = cut_corner(), range(11)
    m.z = pyo.Var(ring, domain=pyo.Binary)
    m.apart = pyo.Constraint(ring, rule=lambda m, k: m.z[k] + m.z[(k + 1) % 11] <= 1)
    m.obj.expr += 1e-3 * sum(m.z.values())
    pairs, choose = [], Explorer._best_pair
    monkeypatch.setattr(Explorer, "_best_pair", lambda *a: pairs.append(choose(*a)) or pairs[-1])
    transform(m, nodes=2, effort="fast", terms="none")
    is_integer = read(m, True, 10**6, math.inf).problem.integer
    assert not is_integer[pairs[0][0].split.column]
