"""The transformation separates envelopes over the Disjuncts of a model that is not reformulated."""

import os

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunction

from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.reformulation.implied import implied_bounds
from pyomo_bilinproj.runtime.deadline import Deadline

from ..helpers import XF, assert_survives, optimum, snapshot, transform
from ..structured_models import switched_pools

MODELS = int(os.environ.get("BILINPROJ_DISJUNCTIVE_MODELS", 6))


def outlet(xor=True):
    """A flow is on only at a quality of 3 or more, so its load is at least 3 times the flow."""
    m = pyo.ConcreteModel()
    m.flow, m.quality = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 5))
    m.outlet = Disjunction(expr=[[m.quality >= 3], [m.flow == 0]], xor=xor)
    m.supply = pyo.Constraint(expr=m.flow <= 4 + m.quality)
    m.obj = pyo.Objective(expr=m.flow * m.quality - 2.5 * m.flow)
    return m


def disjunctive_pools(seed):
    """`switched_pools` with a Disjunction in place of each pair of big-M rows."""
    m, points = switched_pools(seed, 2, [None, 1e4, 1e7][seed % 3], samples=20)
    for b in m.part.values():
        for j in b.out:
            b.rows[4 + 3 * j].deactivate()
            b.rows[5 + 3 * j].deactivate()
        b.outlet = Disjunction(
            [0, 1],
            rule=lambda b, j: [
                [b.on[j] == 1, b.quality[j] <= b.limit[j]],
                [b.on[j] == 0, b.out[j] == 0],
            ],
        )
    for point in points:
        values = pyo.ComponentMap(point)
        for b in m.part.values():
            for j, on in b.on.items():
                indicators = (d.binary_indicator_var for d in b.outlet[j].disjuncts)
                point += zip(indicators, (values[on], 1 - values[on]))
    return m, points


@pytest.mark.parametrize("reformulation", ["gdp.bigm", "gdp.hull"])
def test_the_cases_close_a_gap_that_their_hull_leaves(reformulation):
    assert transform(outlet(), terms="none").bound < -0.1
    report = transform(m := outlet())
    assert report.bound == pytest.approx(0, abs=1e-5)
    assert any(row.kind == "case_cuts" and "outlet_disjuncts" in row.source for row in report.rows)
    pyo.TransformationFactory(reformulation).apply_to(m)
    assert optimum(m) == pytest.approx(0, abs=1e-5)


def test_the_call_leaves_the_disjunction_as_it_was():
    before = snapshot(m := outlet())
    XF.apply_to(m, reverse=XF.apply_to(m))
    assert snapshot(m) == before and m.outlet.active


def test_both_disjuncts_may_hold_if_the_disjunction_is_not_exclusive():
    transform(m := outlet(xor=False), terms="all")
    both = [(d.binary_indicator_var, 1) for d in m.outlet.disjuncts]
    assert_survives(m, [(m.flow, 0), (m.quality, 4), *both])


def test_no_row_has_a_variable_that_only_disjuncts_have():
    m = outlet()
    on, off = m.outlet.disjuncts
    m.duty = pyo.Var(bounds=(0, 9))
    on.heat = pyo.Constraint(expr=m.duty * m.flow >= m.flow + 1)
    off.heat = pyo.Constraint(expr=m.duty == 0)
    rows = implied_bounds(m, 10**6, Deadline(), Deadline()).constraints
    names = {v.name for row in rows for v in identify_variables(row.expr)}
    assert "flow" in names and "duty" not in names


def test_the_rows_of_the_cases_do_not_count_towards_the_size_limit():
    rows = implied_bounds(m := outlet(), 10**6, Deadline(), Deadline()).constraints
    # The model has three columns and five coefficients outside its Disjuncts, one a constant.
    assert len(read(m, True, 8, float("inf"), implied=rows).constraints) == 1 + len(rows) > 2
    with pytest.raises(ValueError, match="max_lifted_size"):
        read(m, True, 7, float("inf"), implied=rows)


def test_every_point_survives_the_cases():
    kinds = []
    for seed in range(MODELS):
        m, points = disjunctive_pools(seed)
        kinds += [row.kind for row in transform(m, terms="all").rows]
        for point in points:
            assert_survives(m, point)
    assert kinds.count("case_cuts") >= MODELS
