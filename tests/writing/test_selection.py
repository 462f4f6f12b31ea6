"""Which bounds are written, and in what form."""

import pyomo.environ as pyo
import pytest

from ..helpers import loose_model, transform


@pytest.mark.parametrize(("least", "written"), [(0, 0), (1e-8, -1e-6), (0.25, 0.2499999)])
def test_a_new_bound_is_zero_or_clear_of_zero(least, written):
    m = loose_model()
    m.x.setlb(None)
    m.floor = pyo.Constraint(expr=m.x >= least)
    transform(m)
    assert m.x.lb == written


def test_a_bound_far_beyond_the_models_numbers_is_not_written():
    m = loose_model()
    m.z = pyo.Var(bounds=(0, None))
    m.d = pyo.Constraint(expr=1e-8 * m.z + m.x * m.z <= 1)
    transform(m, terms="all")
    assert m.z.ub is None


def test_bounds_that_do_nothing_for_the_objective_are_written_only_on_request():
    m = loose_model()
    m.d = pyo.Constraint(expr=m.x * m.y <= 50)
    m.obj.set_value(m.x + m.y)
    assert transform(m).bounds_changed == ()
    assert len(transform(m, terms="all").bounds_changed) == 2
