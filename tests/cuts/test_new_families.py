"""The families for networks, power flow and dense quadratics: what they find, and validity."""

import itertools
import math
import os

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.cuts.balances import BalanceRows
from pyomo_bilinproj.cuts.cones import ConeCuts
from pyomo_bilinproj.cuts.cycles import CycleCuts
from pyomo_bilinproj.cuts.product_graph import eliminated
from pyomo_bilinproj.cuts.shares import ShareCuts
from pyomo_bilinproj.cuts.squares import SquareCuts
from pyomo_bilinproj.modeling.expressions import expressions_of

from ..helpers import assert_survives, cut_corner, optimum, transform
from ..lifted.test_lp_faults import FAULTS
from ..random_models import quadratic_model
from ..structured_models import box_quadratic, in_random_units, power_network, treatment_network
from .test_families import Lifted, quiet_numpy  # noqa: F401

MODELS = {
    "balance_rows": treatment_network,
    "share_cuts": lambda seed: treatment_network(seed, in_fractions=True),
    "cone_cuts": power_network,
    "cycle_cuts": lambda seed: box_quadratic(seed, 6, [pyo.Reals, pyo.Binary][seed % 2]),
    "square_cuts": quadratic_model,
}
SEEDS = int(os.environ.get("BILINPROJ_STRUCTURED_MODELS", 7))


def new_names(lifted):
    return {
        "*".join(sorted(lifted.names[k].split("*"))) for k in np.flatnonzero(lifted.problem.is_new)
    }


def test_a_balance_gets_one_new_product_for_each_unit():
    lifted = Lifted(treatment_network(0)[0], BalanceRows)
    assert new_names(lifted) == {f"flow[{u}]*outlet[{u}]" for u in range(3)}
    rows = lifted.family(BalanceRows).permanent(lifted.box).rows
    # The unit's outflows and its removal, each on both sides.
    assert len(rows) == 3 * 2 * 2


def test_a_chain_of_equalities_is_followed():
    m = pyo.ConcreteModel()
    m.c, m.f = pyo.Var(range(3), bounds=(0, 1)), pyo.Var(range(3), bounds=(0, 1))
    m.chain = pyo.Constraint(range(2), rule=lambda m, k: m.c[k + 1] == 0.5 * m.c[k] + 0.1)
    m.split = pyo.Constraint(expr=m.f[0] == m.f[1] + m.f[2])
    m.obj = pyo.Objective(
        expr=0.25 * m.c[0] * m.f[0] + 0.15 * m.f[0] - m.c[2] * m.f[1] - m.c[2] * m.f[2]
    )
    assert new_names(Lifted(m, BalanceRows)) == {"c[1]*f[0]", "c[2]*f[0]"}
    report = transform(m)
    # The objective is zero at every feasible point.
    assert report.bound_initial < -0.01 and report.bound == pytest.approx(0, abs=1e-6)
    assert len(report.terms) == 3


def test_a_product_that_brings_no_equation_is_not_added():
    m = cut_corner()
    m.z = pyo.Var(range(2), bounds=(0, 1))
    m.sum = pyo.Constraint(expr=m.x == m.z[0] + m.z[1])
    m.obj.expr += m.z[0] * m.y
    assert not new_names(Lifted(m, BalanceRows))


def test_a_stream_pairs_its_flow_with_its_load():
    lifted = Lifted(treatment_network(0, in_fractions=True)[0], ShareCuts)
    assert new_names(lifted) == {f"flow[{u}]*mass[{u}]" for u in range(3)}


def test_a_triangle_inequality():
    m = pyo.ConcreteModel()
    m.x = pyo.Var("abc", bounds=(0, 1))
    m.obj = pyo.Objective(expr=sum(x * y for x, y in itertools.combinations(m.x.values(), 2)))
    lifted = Lifted(m)
    rows = lifted.separate(CycleCuts, {name: 0 if "*" in name else 0.5 for name in lifted.names})
    # a + b + c - ab - ac - bc <= 1
    expected = {name: 1 if "*" in name else -1 for name in lifted.names} | {">=": -1}
    assert lifted.shown(rows, "x[a]") == [expected]


def test_the_cliques_of_a_ring_are_triangles():
    cliques, fill = eliminated([(k, (k + 1) % 6) for k in range(6)], 5)
    assert (list(map(len, cliques)), len(fill)) == ([3] * 4, 3)


def test_points_in_a_plane_are_no_complex_numbers():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(2), bounds=(0, 1)), pyo.Var(range(2), bounds=(0, 1))
    m.obj = pyo.Objective(expr=-((m.x[0] - m.x[1]) ** 2) - (m.y[0] - m.y[1]) ** 2)
    assert not len(Lifted(m).family(ConeCuts).columns)


@pytest.mark.parametrize("seed", range(3))
def test_the_cones_make_power_flow_nearly_exact(seed):
    model = power_network(seed)[0]
    report = transform(model, cutoff="search", nodes=2)
    assert report.gap < 1e-3 and report.bound_initial < 0.5 * report.bound


@pytest.mark.parametrize("seed", range(2))
def test_cycles_close_most_of_the_gap_of_a_dense_quadratic(seed):
    model, corners = MODELS["cycle_cuts"](seed)
    report = transform(model)
    best = min(value_at(model, corner) for corner in corners)
    assert best - report.bound < 0.25 * (best - report.bound_initial)


def value_at(model, point):
    for variable, value in point:
        variable.set_value(value, skip_validation=True)
    return model.obj()


@pytest.mark.parametrize(
    ("kind", "name"),
    [(ConeCuts, "cone_cuts"), (CycleCuts, "cycle_cuts"), (SquareCuts, "square_cuts")],
)
def test_rows_separated_anywhere_keep_every_feasible_point(kind, name):
    count, rng = 0, np.random.default_rng(0)
    for seed in range(10):
        model, points = MODELS[name](seed)
        lifted = Lifted(model, kind)
        expressions = expressions_of(lifted.columns, False)
        rows = lifted.separate(kind, rng.uniform(lifted.box.lower, lifted.box.upper))
        count += len(rows)
        for point in points:
            value_at(model, point)
            true = np.array([pyo.value(expressions[k]) for k in range(lifted.problem.width)])
            assert (rows.activity(true) >= rows.lower - 1e-13).all()
    assert count > 10


@pytest.mark.parametrize("name", MODELS)
def test_feasible_points_survive_in_any_units_and_under_lp_faults(name, monkeypatch):
    kinds, faults = set(), itertools.cycle(FAULTS.values())
    for seed, is_faulty in itertools.product(range(SEEDS), (False, True)):
        print("seed", seed, is_faulty)
        model, points = MODELS[name](seed)
        if seed % 3 == 2:
            model, points = in_random_units(model, points, seed)
        sense = int(model.obj.sense)
        cutoff = None
        if seed // 2 % 2 == 0:
            points = sorted(points, key=lambda point: sense * value_at(model, point))[:2]
            cutoff = value_at(model, points[-1])
        with monkeypatch.context() as patch:
            patch.setattr(highspy, "Highs", next(faults) if is_faulty else highspy.Highs)
            report = transform(model, cutoff=cutoff, nodes=[1, 3][seed % 4 == 1])
        kinds |= {row.kind for row in report.rows}
        for point in points:
            assert_survives(model, point)
            assert report.bound is None or sense * (model.obj() - report.bound) >= 0
    assert name in kinds


@pytest.mark.parametrize("name", ["balance_rows", "share_cuts"])
def test_the_optimum_is_scips_with_the_rows_written_and_in_our_own_tree(name):
    options = {"limits/gap": 1e-5, "display/verblevel": 0}
    build = {"balance_rows": lambda: treatment_network(0, units=2)}.get(
        name, lambda: treatment_network(0, True, units=2)
    )
    best, model = optimum(build()[0], options=options), build()[0]
    transform(model)
    assert optimum(model, options=options) == pytest.approx(best, rel=1e-4)
    report = transform(build()[0], cutoff="search", nodes=math.inf)
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(best, rel=2e-4))


def test_no_cut_names_a_column_twice(monkeypatch):
    lengths, separate = [], SquareCuts.separate

    def watched(self, optimum):
        derived = separate(self, optimum)
        rows = derived.rows
        lengths.append((len(rows.column), len(set(zip(rows.row.tolist(), rows.column.tolist())))))
        return derived

    monkeypatch.setattr(SquareCuts, "separate", watched)
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(3), bounds=(-2, 2))
    m.obj = pyo.Objective(
        expr=sum(
            (x[i] ** 2) ** 2 + (i - 4) * x[i] ** 2 * x[(i + 1) % 3] + 2 * x[i] * x[(i + 1) % 3]
            for i in range(3)
        )
    )
    transform(m, nodes=20)
    assert any(entries for entries, _ in lengths)
    assert all(entries == distinct for entries, distinct in lengths)
