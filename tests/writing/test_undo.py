"""Undo, repeated calls, and data that changes."""

import gc
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity

from examples import disjunctive
from pyomo_bilinproj import get_report
from pyomo_bilinproj.writing.block import Writer

from ..helpers import XF, assert_survives, loose_model, snapshot, transform


def with_data():
    m = loose_model()
    m.total = pyo.Param(initialize=4, mutable=True)
    m.used = pyo.Var(initialize=0, bounds=(0, 2))
    m.used.fix()
    m.c.set_value(m.x + m.y + m.used <= m.total)
    return m


def test_undo_is_exact_for_expressions_and_for_bounds_from_a_domain():
    m = with_data()
    m.x.setub(3 * m.total)
    m.y.domain, m.y.bounds = pyo.PercentFraction, (None, None)
    m.d = pyo.Constraint(expr=(0.25, m.y, 0.5))
    before, declared = snapshot(m), m.x.upper
    token = XF.apply_to(m)
    assert (m.x.ub, *m.y.bounds) == pytest.approx((3.75, 0.25, 0.5))
    XF.apply_to(m, reverse=token)
    assert snapshot(m) == before
    assert m.x.upper is declared
    m.y.domain = pyo.Reals
    assert m.y.bounds == (None, None)
    with pytest.raises(ValueError, match="no report"):
        get_report(m)


def test_undo_keeps_a_bound_that_the_user_changed():
    m = loose_model()
    token = XF.apply_to(m)
    m.x.setub(2)
    XF.apply_to(m, reverse=token)
    assert (m.x.ub, m.y.ub) == (2, 10)


def test_a_token_works_once_and_only_on_its_model():
    m, other = loose_model(), loose_model()
    replaced, token = XF.apply_to(m), XF.apply_to(m)
    XF.apply_to(other)
    for model, wrong in (m, replaced), (other, token):
        with pytest.raises(ValueError, match="does not belong"):
            XF.apply_to(model, reverse=wrong)
    XF.apply_to(m, reverse=token)
    with pytest.raises(ValueError, match="already undone"):
        XF.apply_to(m, reverse=token)


def test_a_loop_over_data_is_right_and_the_report_knows_when_it_is_stale():
    m = with_data()
    for total in 4, 8, 2:
        m.total = total
        report = transform(m)
        assert (m.x.ub, report.bound) == pytest.approx((total, total**2 / 4))
        assert not report.stale
    m.total = 5
    m.used.unfix()
    assert sorted(report.changed_data) == ["total", "used"]
    assert "STALE" in str(report)


def test_ignoring_mutable_data_gives_a_result_for_any_values():
    m = with_data()
    m.always = pyo.Constraint(expr=m.x + m.y + m.used <= 9)
    m.floor = pyo.Constraint(expr=m.used >= 0)
    m.y.setub(m.total)
    report = transform(m, mutable_params="ignore")
    assert [item.name for item in report.left_out] == ["c"]
    assert report.bound == pytest.approx(4.5**2)
    m.total = 100
    assert not report.stale
    assert (m.x.ub, m.y.ub) == pytest.approx((9, 100))
    assert_survives(m, [(m.x, 0), (m.y, 9)])


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_its_own_report_and_its_own_undo(copy):
    m = with_data()
    report = transform(m)
    twin = copy(m)
    assert get_report(twin) == report
    twin.total = 8
    assert (get_report(twin).stale, report.stale) == (True, False)
    transform(twin)
    assert (twin.x.ub, m.x.ub) == pytest.approx((8, 4))


def test_create_using_leaves_the_original():
    m = loose_model()
    before = snapshot(m)
    assert XF.create_using(m).x.ub == pytest.approx(4)
    assert snapshot(m) == before


def test_calls_on_blocks_that_share_variables_leave_no_stale_bound():
    m = with_data()
    m.parts = pyo.Block([1, 2])
    for k, part in m.parts.items():
        part.c = pyo.Constraint(expr=m.x + m.x * m.y <= m.total / k)
    for total in 4, 16:
        m.total = total
        for part in m.parts.values():
            transform(part)
        assert m.x.ub == pytest.approx(total / 2)
    m.total = 100
    transform(m)
    assert m.x.ub == 10
    assert m.parts[1].component("bilinear_projection") is None


def test_a_call_on_one_block_does_not_trust_stale_bounds_from_another():
    m = with_data()
    m.least = pyo.Param(initialize=1, mutable=True)
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.c = pyo.Constraint(expr=m.x + m.x * m.y <= m.total)
    m.b.c = pyo.Constraint(expr=m.x - m.x * m.y >= m.least)
    transform(m.a)
    report = transform(m.b)
    m.total = 8
    assert report.changed_data == ["total"]
    m.least = 5
    transform(m.b)
    assert m.x.bounds == pytest.approx((5, 10))


def test_a_deleted_variable_breaks_neither_copies_nor_later_calls():
    m = loose_model()
    m.z = pyo.Var([1], domain=pyo.NonNegativeReals)
    m.d = pyo.Constraint(expr=m.z[1] + m.z[1] * m.x <= 3)
    transform(m)
    assert m.z[1].ub == pytest.approx(3)
    m.del_component(m.d)
    m.del_component(m.z)
    gc.collect()
    assert transform(m.clone()).bound == transform(m).bound == pytest.approx(4)


def test_undo_warns_if_big_m_values_were_taken_from_our_bounds(caplog):
    m = disjunctive.build_model()
    token = XF.apply_to(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    XF.apply_to(m, reverse=token)
    assert "big-M" in caplog.text


@pytest.mark.parametrize("earlier_call", [False, True])
def test_an_interrupt_while_writing_is_rolled_back(earlier_call, monkeypatch):
    m = loose_model()
    if earlier_call:
        transform(m, cutoff=3)
    m.later = pyo.Param(initialize=1)
    before = snapshot(m)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Writer, "row", interrupt)
    with pytest.raises(KeyboardInterrupt):
        transform(m)
    assert snapshot(m) == before


@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
@pytest.mark.parametrize("how", ["our block", "their block", "switched off"])
def test_bounds_do_not_outlive_the_rows_behind_them(how, copy):
    m = loose_model()
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.c = pyo.Constraint(expr=m.x + m.x * m.y <= 1)
    m.b.c = pyo.Constraint(expr=m.x + m.x * m.y <= 7)
    transform(m.a)
    assert m.x.ub == pytest.approx(1)
    if how == "our block":
        m.a.del_component(m.a.bilinear_projection)
    elif how == "their block":
        m.del_component(m.a)
    else:
        m.a.deactivate()
    gc.collect()
    m = copy(m)
    transform(m.b)
    assert m.x.ub == pytest.approx(7)


def test_a_token_works_after_its_block_was_deleted_and_leaves_no_trace():
    m = loose_model()
    token = XF.apply_to(m)
    m.del_component(m.bilinear_projection)
    XF.apply_to(m, reverse=token)
    assert snapshot(m) == snapshot(loose_model())
    assert not [name for name in vars(m) if "bilinear" in name]


@pytest.mark.parametrize("kind", [pyo.Block, Disjunct, Complementarity])
@pytest.mark.parametrize("nested", [False, True])
def test_undo_works_on_every_kind_of_target(kind, nested):
    m = loose_model()
    m.outer = kind([1])
    target = m.outer[1]
    if nested:
        target.inner = pyo.Block()
        target = target.inner
    target.row = pyo.Constraint(expr=m.x + m.x * m.y <= 1)
    XF.apply_to(target)
    XF.apply_to(target, reverse=XF.apply_to(target))
    assert (m.x.ub, list(target.component_map())[-1]) == (10, "row")
