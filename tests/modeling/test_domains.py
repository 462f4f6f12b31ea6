"""Rows and bounds that do not mean what they seem to, and domains that are not constraints."""

import pyomo.environ as pyo
import pytest
from pyomo import mpec

from ..helpers import assert_survives, loose_model, transform


def with_condition(reformulation):
    m = loose_model()
    m.z = pyo.Var()
    m.pair = mpec.Complementarity(expr=mpec.complements(m.y - 1 >= 0, m.z <= 2))
    m.d = pyo.Constraint(expr=(1, m.z + m.x * m.z, 1.5))
    m.e = pyo.Constraint(expr=m.z >= 0)
    if reformulation:
        pyo.TransformationFactory(reformulation).apply_to(m)
    return m


def test_a_row_of_mpec_nl_is_left_out():
    m = with_condition("mpec.nl")
    m.d.deactivate()
    assert [item.name for item in transform(m, terms="all").left_out] == ["pair.c"]
    assert m.y.ub == pytest.approx(4)


@pytest.mark.parametrize("reformulation", [None, "mpec.nl"])
def test_the_bounds_that_make_a_condition_are_tightened_by_rows(reformulation):
    m = with_condition(reformulation)
    before = m.z.bounds
    transform(m, terms="all")
    assert m.z.bounds == before
    rows = [row for row in m.bilinear_projection.bounds.values() if row.body is m.z]
    assert max(row.ub or 0 for row in rows) == pytest.approx(1.5, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"terms": "all"}])
@pytest.mark.parametrize(
    "partial",
    [
        lambda x: pyo.sqrt(x - 2),
        lambda x: pyo.log(x),
        lambda x: pyo.asin(x - 2),
        lambda x: -1 / x,
        lambda x: pyo.sin(pyo.log(x - 1)),
        lambda x: pyo.log(pyo.sqrt(x + 1) - 1.5),
    ],
)
def test_nothing_written_rests_on_the_objectives_domain(partial, options):
    m = loose_model()
    m.obj.set_value(m.y * partial(m.x) + m.x * m.y)
    report = transform(m, **options)
    for x, y in (0, 0), (0, 4), (0.5, 0.5), (4, 0):
        assert_survives(m, [(m.x, x), (m.y, y)])
    m.x.value, m.y.value = 2.5, 1.5
    assert m.obj() <= report.bound < 20


def test_a_domain_that_the_constraints_ensure_costs_no_row():
    m = loose_model()
    m.floor = pyo.Constraint(expr=m.x >= 1.5)
    m.obj.set_value(m.y * pyo.log(m.x - 0.5))
    assert any("log" in row.source for row in transform(m, terms="all").rows)


def test_with_a_cutoff_the_objectives_domain_counts():
    m = loose_model()
    m.obj.set_value(m.y * pyo.sqrt(m.x - 2))
    transform(m, cutoff=0)
    assert m.x.lb == pytest.approx(2, abs=1e-5)


def test_an_ignored_fixed_variable_may_leave_its_domain():
    m = loose_model()
    m.z = pyo.Var(domain=pyo.Binary)
    m.z.fix(0)
    m.d = pyo.Constraint(expr=m.x <= 4 * m.z)
    m.e = pyo.Constraint(expr=m.z <= 0.7)
    transform(m, mutable_params="ignore", terms="all")
    assert m.x.ub == pytest.approx(2.8, abs=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        lambda x, y, z: z * pyo.sqrt(x - 2),
        lambda x, y, z: (z * y) * (pyo.log(x - 2) + 1),
        lambda x, y, z: (1 - z) / pyo.sqrt(x - 2),
    ],
)
def test_an_ignored_fixed_variable_may_switch_a_domain_off(term):
    m = loose_model()
    m.z = pyo.Var()
    m.z.fix(0.5)
    m.d = pyo.Constraint(expr=m.y + term(m.x, m.y, m.z) <= 3)
    assert [item.name for item in transform(m, mutable_params="ignore").left_out] == ["d"]
    assert m.x.lb == 0


@pytest.mark.parametrize(
    "term",
    [
        lambda m: m.f * pyo.log(m.f),
        lambda m: m.f * (m.x / m.f),
        lambda m: (pyo.sqrt(m.f - 1) + m.x) * (2 * m.f),
        lambda m: m.f * (m.unset * m.x),
    ],
)
def test_a_fixed_zero_times_an_undefined_part_is_zero(term):
    m = loose_model()
    m.f, m.unset = pyo.Var(), pyo.Param(mutable=True)
    m.f.fix(0)
    m.d = pyo.Constraint(expr=m.x + term(m) <= 1)
    report = transform(m)
    assert (report.bound, report.left_out) == (pytest.approx(3), ())
    m.f.fix(1)
    assert report.stale


def test_a_variable_index_is_left_out_and_its_members_are_data():
    m = loose_model()
    m.v, m.i = pyo.Var([1, 2], bounds=(0, 1)), pyo.Var(domain=pyo.Integers, bounds=(1, 2))
    m.v[2].fix(1)
    m.d = pyo.Constraint(expr=m.v[m.i] + m.x <= 2)
    report = transform(m)
    assert (len(report.left_out), report.bound) == (1, pytest.approx(4))
    m.v[2].fix(0)
    assert report.changed_data == ["v[2]"]
