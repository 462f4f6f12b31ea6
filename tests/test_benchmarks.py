"""The benchmarks' statistics, and that their command runs and resumes."""

import json
import logging
import math
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct

from benchmarks import local, pairs
from benchmarks.gams import read_scalar_gams
from benchmarks.instances import Instance, find_instances
from benchmarks.progress import integrals, logged_steps
from benchmarks.samples import parts_of
from benchmarks.stats import gap_closed, shifted_geometric_mean
from pyomo_bilinproj.nlp.programs import installed_programs

from .helpers import ROOT, solver

SMALL = ROOT / "tests" / "formats" / "small.osil"


def test_the_papers_statistics():
    assert shifted_geometric_mean([1, 7], shift=1) == pytest.approx(3)
    assert gap_closed(10, 8, 2) == pytest.approx(0.75)
    assert gap_closed(10, 2, 8) == pytest.approx(-0.75)
    assert (gap_closed(10, 4, 4), gap_closed(10, 4, -math.inf)) == (0, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks fork")
def test_the_papers_experiments_run_and_resume(tmp_path):
    shutil.copy(SMALL, tmp_path)
    (tmp_path / "known.solu").write_text("=opt= small 13.5\n")
    command = [sys.executable, "-m", "benchmarks", tmp_path, "--out", tmp_path / "out"]
    first, second = (subprocess.check_output(command, cwd=ROOT, text=True) for _ in range(2))
    assert first == second
    assert "| solved by either | 1 | 1 → 1 |" in first and "best known value: []" in first
    assert (tmp_path / "out" / "roots.png").exists()


def test_a_scalar_gams_file(tmp_path):
    text = """* A comment; with a semicolon
Variables x1,x2,
    b3,x4;
Positive Variables x1,x2;
Binary Variables b3;
Equations e1,e2;
e1..  -x1 * (2 * x2 + 1)
      + x4 =E= 0;
e2..  x1 + x2 - 3 * b3 =L= 0;
x1.up = 1; x2.l = 5;
Model m / all /;
Solve m using MINLP maximizing x4;
"""
    (path := tmp_path / "model.gms").write_text(text)
    report = pyo.SolverFactory("bilinproj").solve(read_scalar_gams(path)).report
    assert report.incumbent == pytest.approx(5, rel=1e-4)
    path.write_text(text.replace("2 * x2", "exp(x2)"))
    with pytest.raises(ValueError, match=r"cannot read 'exp\(x2\)'"):
        read_scalar_gams(path)


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks fork")
def test_the_solver_and_the_transformation_share_the_runs_of_the_partner_alone(tmp_path):
    solver("scip_direct")
    shutil.copy(SMALL, tmp_path)
    command = [sys.executable, "-m", "benchmarks", tmp_path, "--out", tmp_path]
    command += ["--run", "pairs", "transformed", "--pairs", "scip"]
    text = subprocess.check_output(command, cwd=ROOT, text=True)
    assert text.count("| scip | all | 1 | 1 → 1 |") == 2
    assert len((tmp_path / "records.jsonl").read_text().splitlines()) == 3


def test_a_pair_counts_open_wrong_and_crashed_runs_as_the_limit():
    def run(name, **result):
        return {"name": name, "order": 0, "part": "tuning", "limit": 15, "best": 8} | result

    best = {"primal": 8, "point_off": 0.0}
    records = [
        *[run("won", primal=10, dual=5, point_off=0.2), run("won", solved=True, seconds=3, **best)],
        *[run("lost", solved=True, seconds=15, **best), run("lost", error="the process died")],
        *[run("refused", error="too large for size-limited license"), run("refused", solved=True)],
    ]
    text = pairs.report({"scip": pairs.licensed(records)}, {"won": "pooling", "lost": "water"})
    assert "| scip | all | 2 | 1 → 1 | 15.00 → 7.00 | 2.14 | 25.0% → 50.0% | - | 0 → 1 |" in text
    assert "| 0 → 1 | 10.0% → 50.0% | 0 → 1 |" in text
    assert "| scip | pooling | 1 | 0 → 1 |" in text
    assert "| scip | won | lost |" in text


@pytest.mark.parametrize("kind", ["C", "D"])
def test_an_order_shuffles_variables_and_rows_and_keeps_the_model(tmp_path, kind):
    path = tmp_path / "small.osil"
    text = SMALL.read_text(encoding="utf-8").replace('name="x"', f'name="x" lb="1" type="{kind}"')
    path.write_text(text, encoding="utf-8")
    (tmp_path / "small_start.json").write_text(json.dumps({"x": 1.5, "y": -2, "b": 1}))
    models = [Instance("small", path, None, order).load() for order in range(8)]

    def rows(model):
        kinds, blocks = (pyo.Constraint, pyo.Objective), (pyo.Block, Disjunct)
        return list(model.component_data_objects(kinds, descend_into=blocks))

    def content(model):
        variables = {v.name: (v.bounds, v.is_integer(), v.value) for v in model.x.values()}
        return variables, {row.name: str(row.expr) for row in rows(model)}

    assert list(models[0].x) == ["x", "y", "b"] and models[0].x["y"].value == -2
    assert len({tuple(m.x) for m in models}) > 2 and len({tuple(m.c) for m in models}) == 2
    assert list(Instance("small", path, None, 5).load().x) == list(models[5].x)
    for model in models:
        assert content(model) == content(models[0])
        assert all(v.model() is model for row in rows(model) for v in identify_variables(row.expr))


def test_a_start_for_an_unknown_variable_is_refused(tmp_path):
    shutil.copy(SMALL, tmp_path)
    (tmp_path / "small_start.json").write_text('{"z": 1}')
    with pytest.raises(ValueError, match="names 'z', which is not in the model"):
        find_instances(tmp_path, None)[0].load()


def test_a_solu_file_overrides_the_list_of_instances(tmp_path):
    for name in "abc":
        shutil.copy(SMALL, tmp_path / f"{name}.osil")
    (tmp_path / "instances.csv").write_text("name,kind,best\na,any,1\nb,any,2\nc,any,\n")
    (tmp_path / "known.solu").write_text("=best= b 5\n")
    assert [instance.best for instance in find_instances(tmp_path, None)] == [1, 5, None]


def test_every_third_name_is_held_out():
    assert [name for name, part in parts_of("gfedcba").items() if part == "held-out"] == ["c", "f"]


def test_the_integrals_average_capped_distances_over_the_limit():
    def of(history, is_solved=False):
        return pytest.approx(integrals(history, lambda value: value / 10 - 1, 20, is_solved))

    assert of([]) == (1, 1)
    assert of([(2, -50, None), (5, 5, 11)]) == (0.325, 0.625)
    # A point that beats the best known value earns nothing, and neither does one after the limit.
    assert of([(10, None, 9), (30, 9, 9)]) == (0.5, 1)
    assert of([(1, 5, 10), (3, 9.9, 10)], is_solved=True) == (0.05, 0.1)


def test_the_longest_step_leaves_out_those_that_ran_alone():
    logger = logging.getLogger("pyomo_bilinproj.steps")
    with logged_steps() as steps:
        logger.debug("%s %s %s", "tree", 9.0, True)
        assert steps.longest is None
        for seconds in 1.0, 2.5, 0.5:
            logger.debug("%s %s %s", "root", seconds, False)
    assert steps.longest == 2.5 and steps not in logger.handlers


def test_the_summary_has_each_order_their_mean_and_the_held_out_part():
    exact = {"solved": True, "primal": 8, "point_off": 0, "bound_off": 0}
    exact |= {"primal_integral": 0.1, "dual_integral": 0.2}
    records = [
        {"order": 0, "part": "tuning", "longest_step": 3} | exact,
        {"order": 0, "part": "held-out", "longest_step": 1} | exact,
        {"order": 1, "part": "tuning"} | exact,
        {"order": 1, "part": "held-out", "error": "the process died"},
    ]
    assert pairs.summary_report(records).splitlines()[4:] == [
        "| 0 | all | 2 | 2 | 0.0% | 0.0% | 0 | 0.0% | 10.0% | 20.0% | 0 | 3.00 |",
        "| 1 | all | 2 | 1 | 50.0% | 50.0% | 1 | 50.0% | 55.0% | 60.0% | 1 | - |",
        "| mean | all | 2 | 1.5 | 25.0% | 25.0% | 0.5 | 25.0% | 32.5% | 40.0% | 0.5 | 3.00 |",
        "| 0 | held-out | 1 | 1 | 0.0% | 0.0% | 0 | 0.0% | 10.0% | 20.0% | 0 | 1.00 |",
        "| 1 | held-out | 1 | 0 | 100.0% | 100.0% | 1 | 100.0% | 100.0% | 100.0% | 1 | - |",
        "| mean | held-out | 1 | 0.5 | 50.0% | 50.0% | 0.5 | 50.0% | 55.0% | 60.0% | 0.5 | 1.00 |",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks fork")
def test_the_solver_runs_the_held_out_part_in_two_orders(tmp_path):
    solver("scip_direct")
    for name in "abc":
        shutil.copy(SMALL, tmp_path / f"{name}.osil")
    (tmp_path / "instances.csv").write_text("name,best\nc,13.5\n")
    command = [sys.executable, "-m", "benchmarks", tmp_path, "--out", tmp_path, "--run", "solver"]
    command += ["--only", "b", "c", "--part", "held-out", "--orders", "0", "1"]
    text = subprocess.check_output(command, cwd=ROOT, text=True)
    assert "| mean | held-out | 1 | 1 | 0.0% | 0.0% | 0 | 0.0% |" in text
    stored = list(map(json.loads, (tmp_path / "records.jsonl").read_text().splitlines()))
    assert [(key["name"], key["order"]) for key, _ in stored] == [("c", 0), ("c", 1)]
    assert all(0 < run["primal_integral"] < 1 and 0 < run["dual_integral"] < 1 for _, run in stored)


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks fork")
def test_a_part_is_left_out_only_where_it_found_a_point(tmp_path):
    solver("scip_direct")
    shutil.copy(SMALL, tmp_path / "a.osil")
    (tmp_path / "instances.csv").write_text("name,best\na,13.5\n")
    command = [sys.executable, "-m", "benchmarks", tmp_path, "--out", tmp_path, "--run", "ablation"]
    text = subprocess.check_output(command, cwd=ROOT, text=True)
    (_, full), *others = map(json.loads, (tmp_path / "records.jsonl").read_text().splitlines())

    def finders(run):
        return {part["name"] for part in run["parts"] if part["found"]}

    assert others and all(key["without"] in finders(full) - finders(run) for key, run in others)
    assert all(f"| {key['without']} | 1 | 0.0% → " in text for key, _ in others)


def test_a_forecast_is_right_if_the_bound_moves_as_it_said():
    cases = [(True, 0.5, 0.2), (True, 0.5, 0.48), (True, 0.005, 0.0), (False, 0.5, 0.5)]
    records = [
        run
        for forecast, before, after in cases
        for run in ({"bound_off": before}, {"bound_off": after, "forecast": forecast})
    ]
    assert pairs.forecast_report({"scip": records}).splitlines()[-2:] == [
        "| scip | likely to help | 3 | 1 |",
        "| scip | not likely to help | 1 | 1 |",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks fork")
def test_the_control_runs_scip_without_and_with_its_own_projections(tmp_path):
    solver("scip_direct")
    shutil.copy(SMALL, tmp_path / "a.osil")
    command = [sys.executable, "-m", "benchmarks", tmp_path, "--out", tmp_path, "--run", "control"]
    assert "SCIP: without → with" in subprocess.check_output(command, cwd=ROOT, text=True)
    stored = map(json.loads, (tmp_path / "records.jsonl").read_text().splitlines())
    values = {key["projections"]: run["primal"] for key, run in stored}
    assert values == pytest.approx({False: 13.5, True: 13.5}, rel=1e-3)


@pytest.mark.parametrize(("target", "off"), [(2.0, 0.25), (1.5, None)])
def test_a_local_solvers_point_counts_only_if_its_integers_are_whole(target, off):
    if not (programs := installed_programs()):
        pytest.skip("needs POUNCE or Ipopt")
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.obj = pyo.Objective(expr=(m.n - target) ** 2 + 5)
    instance = SimpleNamespace(load=lambda: m, best=4.0)
    record = local.measure(instance, next(iter(programs.values())), 10)
    assert record["point_off"] == pytest.approx(off, abs=1e-6)
