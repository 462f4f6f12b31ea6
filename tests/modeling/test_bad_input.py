"""Each mistake gets one error that names its cause, and changes nothing."""

import math

import pyomo.environ as pyo
import pyomo.kernel
import pytest

from ..helpers import XF, added_rows, loose_model, snapshot, transform


@pytest.mark.parametrize("call", [XF.apply_to, XF.create_using])
def test_what_is_not_a_concrete_block(call):
    with pytest.raises(ValueError, match="create_instance"):
        call(pyo.AbstractModel())
    m = loose_model()
    m.blocks = pyo.Block([1, 2])
    for thing, message in (
        (3, "got int"),
        (None, "NoneType"),
        (m.x, "ScalarVar"),
        (m.blocks, "'blocks'"),
    ):
        with pytest.raises(TypeError, match=message):
            call(thing)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("round", 1), ("rounds", 0), ("rounds", 1.5), ("rounds", True), ("terms", "some")],
        *[("time_limit", -1), ("time_limit", math.nan), ("cutoff", math.inf), ("cutoff", "best")],
        *[("effort", "max"), ("workers", 0), ("executor", 2), ("reverse", True), ("tee", "loud")],
    ],
)
def test_a_bad_option(name, value):
    m = loose_model()
    with pytest.raises(ValueError, match=name):
        transform(m, **{name: value})
    assert snapshot(m) == snapshot(loose_model())


def unset_fixed(m):
    m.x.fix(None)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.c.set_value(m.unset * m.x <= 1), "constraint 'c'.*'unset' has no value"),
        (lambda m: m.c.set_value(m.x <= m.unset), "constraint 'c'.*'unset' has no value"),
        (lambda m: m.x.setub(m.unset), "variable 'x'.*'unset' has no value"),
        (unset_fixed, "fixed variable 'x' has no value"),
        (lambda m: m.c.set_value(math.nan * m.x + m.y <= 1), "constraint 'c'.*nan"),
        (lambda m: m.obj.set_value(math.inf * m.x * m.y), "objective 'obj'.*inf"),
        (lambda m: m.c.set_value(m.x + m.y <= m.zero * math.inf), "constraint 'c'.*nan"),
        (lambda m: m.c.set_value(m.x / m.zero <= 1), "constraint 'c'"),
        (lambda m: m.c.set_value(pyo.log(m.zero) * m.x <= 1), "constraint 'c'.*log"),
        (lambda m: m.x.setlb(11), "variable 'x' cross"),
        (lambda m: m.c.set_value((m.zero + 1, m.x + m.y, m.zero)), "constraint 'c' cross"),
    ],
)
def test_bad_data(spoil, message, caplog):
    m = loose_model()
    m.unset, m.zero = pyo.Param(mutable=True), pyo.Param(mutable=True, initialize=0)
    spoil(m)
    with pytest.raises(ValueError, match=message):
        transform(m)
    assert m.y.bounds == (0, 10)
    assert m.component("bilinear_projection") is None
    assert not caplog.records


def test_bounds_that_cross_by_rounding_are_a_point():
    m = loose_model()
    m.x.bounds = 0.1 + 0.2, 0.3
    assert transform(m).bound == pytest.approx(0.3 * 3.7)


@pytest.mark.parametrize("empty", [False, True])
def test_no_bilinear_term_is_a_quiet_success(empty, capfd, caplog):
    m = loose_model()
    m.obj.set_value(m.x + m.y**2)
    target = pyo.ConcreteModel() if empty else m
    report = transform(target)
    assert report.status == "no_bilinear_terms"
    assert "no bilinear terms" in str(report)
    assert (m.x.ub, added_rows(target)) == (10, [])
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


def test_a_kernel_model_is_named_as_such():
    with pytest.raises(TypeError, match=r"pyomo\.kernel"):
        XF.apply_to(pyomo.kernel.block())
