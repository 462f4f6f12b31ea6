import pyomo.environ as pyo
import pytest

from examples import point_packing, pooling, water_network
from pyomo_bilinproj import relax

from .helpers import cut_corner, snapshot, transform
from .modeling.test_expressions import triangle
from .random_models import quadratic_model


def value_of(relaxation):
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(relaxation))
    return pyo.value(relaxation.objective)


@pytest.mark.parametrize("options", [{}, {"terms": "all", "rounds": 1}, {"effort": "aggressive"}])
@pytest.mark.parametrize(
    "build",
    [
        *(cut_corner, pooling.build_model, water_network.build_model, point_packing.build_model),
        lambda: quadratic_model(5)[0],
        lambda: triangle(lambda x, y: pyo.log(x + 1) * pyo.sqrt(y) + 3),
    ],
)
def test_the_lp_value_is_the_reported_bound(build, options):
    model = build()
    fresh = relax(model, **options)
    assert snapshot(model) == snapshot(build())
    bound, transformed = transform(model, **options).bound, snapshot(model)
    again = relax(model)
    assert snapshot(model) == transformed
    assert [value_of(fresh), value_of(again)] == pytest.approx([bound, bound], rel=1e-5)
    assert all(row.body.polynomial_degree() == 1 for row in fresh.rows.values())


def test_a_cutoff_for_old_data_is_not_taken_over():
    m = cut_corner()
    m.total = pyo.Param(initialize=1.5, mutable=True)
    m.c.set_value(m.x + m.y <= m.total)
    transform(m, cutoff=0.5)
    m.total = 1
    assert value_of(relax(m)) == pytest.approx(0.25, abs=1e-6)


def test_integrality_and_the_map_to_the_variables():
    m = cut_corner()
    m.x.domain = pyo.Binary
    # The row shrinks to x/2 + y <= 1.
    assert value_of(relax(m, terms="none")) == pytest.approx(2 / 3)
    milp = relax(m, integrality=True, terms="none")
    assert value_of(milp) == pytest.approx(0.5)
    assert milp.variable_map[m.x].value == pytest.approx(1)
    assert milp.column_names == ["x", "y", "x*y"]
