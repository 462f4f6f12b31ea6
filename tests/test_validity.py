"""Known feasible points survive, and real solvers find the same optimum as before."""

import os

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from examples import point_packing, pooling, water_network

from .helpers import assert_survives, optimum, transform, unit_square
from .random_models import expression_model, quadratic_model

OPTIONS = [
    {},
    {"terms": "all", "rounds": 2},
    {"effort": "aggressive", "rounds": 3},
    {"effort": "fast"},
]
MODELS = [pooling.build_model, water_network.build_model, lambda: point_packing.build_model(4)]
RANDOM_MODELS = int(os.environ.get("BILINPROJ_RANDOM_MODELS", 150))
SEEDS_PER_TEST = 50


def assert_bound_holds(model, report):
    if report.bound is not None:
        assert model.obj.sense * (pyo.value(model.obj) - report.bound) >= 0


@pytest.mark.parametrize("first", range(0, RANDOM_MODELS, SEEDS_PER_TEST))
def test_the_point_of_a_random_expression_model_survives(first):
    for seed in range(first, first + SEEDS_PER_TEST):
        print("seed", seed)
        model, point = expression_model(seed)
        cutoff = [None, pyo.value(model.obj), "incumbent"][seed % 3]
        report = transform(model, cutoff=cutoff, **OPTIONS[seed % 4])
        assert_survives(model, point)
        assert_bound_holds(model, report)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from(OPTIONS))
def test_sampled_points_of_a_quadratic_model_survive(seed, size, options):
    model, points = quadratic_model(seed, size)
    report = transform(model, **options)
    for point in points:
        assert_survives(model, point)
        assert_bound_holds(model, report)


def test_the_random_models_get_every_kind_of_row():
    reports = [transform(quadratic_model(seed)[0], terms="all") for seed in range(12)]
    kinds = {row.kind for report in reports for row in report.rows}
    assert kinds == {
        "projections",
        "envelope_cuts",
        "product_bounds",
        "rlt_cuts",
        "square_cuts",
        "cycle_cuts",
    }


@pytest.mark.parametrize("name", ["scip_direct", "gurobi_direct"])
@pytest.mark.parametrize("build", [*MODELS, *(lambda s=s: quadratic_model(s)[0] for s in range(4))])
def test_the_optimum_is_the_same(build, name):
    before, model = optimum(build(), name), build()
    assert transform(model, terms="all").rows
    assert optimum(model, name) == pytest.approx(before, rel=2e-4)


@pytest.mark.parametrize("build", MODELS)
def test_the_optimum_is_the_same_through_an_nl_file(build, tmp_path):
    pyscipopt = pytest.importorskip("pyscipopt")
    model, values = build(), []
    for name in "before.nl", "after.nl":
        model.write(str(tmp_path / name))
        scip = pyscipopt.Model()
        scip.readProblem(str(tmp_path / name))
        scip.optimize()
        values.append((scip.getStatus(), scip.getObjVal()))
        assert transform(model, terms="all").rows
    assert values[1] == ("optimal", pytest.approx(values[0][1], rel=1e-5))


def test_couenne_finds_the_same_optimum():
    if not pyo.SolverFactory("asl:couenne").available(exception_flag=False):
        pytest.skip("no couenne executable")
    model = pooling.build_model()
    transform(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("asl:couenne").solve(model))
    assert pyo.value(model.profit) == pytest.approx(600, rel=1e-4)


def test_a_point_that_only_a_tiny_row_objects_to_survives():
    model = unit_square()
    model.x.setub(1000)
    model.tiny = pyo.Constraint(expr=1e-10 * model.x - 1e-10 * model.x * model.y == 0)
    transform(model, terms="all")
    assert_survives(model, [(model.x, 600), (model.y, 0)])
    assert abs(model.tiny()) < 1e-7
