"""Each family on its own: the row that the mathematics gives, and that no true point is lost."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.cuts.envelope import EnvelopeCuts
from pyomo_bilinproj.cuts.product_bounds import ProductBounds
from pyomo_bilinproj.cuts.projections import ProjectionRows
from pyomo_bilinproj.cuts.rlt import RltCuts
from pyomo_bilinproj.cuts.squares import SquareCuts
from pyomo_bilinproj.cuts.table import FAMILIES
from pyomo_bilinproj.cuts.tangents import Tangents
from pyomo_bilinproj.lifted.intervals import Box, propagate
from pyomo_bilinproj.lifted.optimum import Optimum
from pyomo_bilinproj.lifted.polygons import Polygons
from pyomo_bilinproj.lifted.structure import find_structure
from pyomo_bilinproj.modeling.expressions import expressions_of, names_of
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.runtime.deadline import Deadline

from ..helpers import cut_corner, unit_square
from ..random_models import quadratic_model


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


class Lifted:
    def __init__(self, model, extended_for=None):
        reading = read(model, True, 10**6, math.inf)
        if extended_for:
            reading = reading.with_products(
                extended_for.new_products(reading.problem, find_structure(reading.problem))
            )
        self.problem, self.columns = reading.problem, reading.columns
        self.names = [names_of(self.columns)[k] for k in range(self.problem.width)]
        self.structure = find_structure(self.problem)
        self.box = Box(self.problem.lower, self.problem.upper)
        self.polygons = Polygons(self.problem.products)
        propagate(self.problem, self.box, Deadline())

    def family(self, kind):
        return kind(self.problem, self.structure)

    def separate(self, kind, point):
        if isinstance(point, dict):
            point = np.array([point[name] for name in self.names], dtype=float)
        optimum = Optimum(self.problem, self.structure, self.box, self.polygons, point)
        return self.family(kind).separate(optimum).rows

    def shown(self, rows, unit):
        """Each row by name, with its side as '>=', scaled so that `unit` has size 1."""
        named = [{self.names[c]: v for c, v in rows.terms(k)} for k in range(len(rows))]
        return [
            {n: round(v / abs(row[unit]), 6) for n, v in (row | {">=": side}).items()}
            for row, side in zip(named, rows.lower.tolist())
        ]


def test_a_tangent_of_a_function():
    m = unit_square()
    m.obj = pyo.Objective(expr=pyo.exp(m.x))
    lifted = Lifted(m)
    rows = lifted.separate(Tangents, {"x": 0, "exp(x)": 0.5})
    assert lifted.shown(rows, "exp(x)") == [{"exp(x)": 1, "x": -1, ">=": 1}]


def test_a_gradient_cut_of_a_convex_form():
    m = unit_square()
    m.obj = pyo.Objective(expr=m.x**2 + m.x * m.y + m.y**2)
    lifted = Lifted(m)
    rows = lifted.separate(Tangents, {"x": 1, "y": 1, "x**2": 1, "y**2": 1, "x*y": 0})
    expected = {"x**2": 1, "x*y": 1, "y**2": 1, "x": -3, "y": -3, ">=": -3}
    assert lifted.shown(rows, "x*y") == [expected]


@pytest.fixture
def corner():
    lifted = Lifted(cut_corner())
    lifted.polygons.halfplanes[0, 3] = 1, 1, 1.5
    return lifted


def test_an_envelope_cut(corner):
    # On the edge x + y = 3/2 the envelope is x*y itself, which is greatest in the middle.
    rows = corner.separate(EnvelopeCuts, {"x": 0.75, "y": 0.75, "x*y": 0.75})
    (row,) = corner.shown(rows, "x*y")
    assert row["x"] == pytest.approx(row["y"], abs=1e-5)
    assert 0.75 * (row["x"] + row["y"]) - row[">="] == pytest.approx(9 / 16, abs=1e-5)
    assert not len(corner.separate(EnvelopeCuts, {"x": 0.5, "y": 0.5, "x*y": 0.25}))


def test_a_projection_is_a_row_unless_the_model_states_it(corner):
    corner.polygons.halfplanes[0, 1] = 1, -1, 0.5
    rows = corner.family(ProjectionRows).of_terms(np.array([True]), corner.polygons).rows
    assert corner.shown(rows, "x") == [{"x": -1, "y": 1, ">=": -0.5}]


def test_a_product_bound_on_the_side_that_the_polygon_improves(corner):
    corner.polygons.propagate(corner.box)
    family = corner.family(ProductBounds)
    sides = family.owed_to_polygons(corner.box, corner.polygons)
    assert sides.tolist() == [[False], [True]]
    rows = family.of_sides(sides, corner.box).rows
    assert corner.shown(rows, "x*y") == [{"x*y": -1, ">=": -0.5625}]


def test_an_rlt_cut():
    m = cut_corner()
    m.obj.set_value(m.x * m.y + m.x**2)
    lifted = Lifted(m)
    rows = lifted.separate(RltCuts, {"x": 0.75, "y": 0.75, "x*y": 0.75, "x**2": 0.75})
    # (3/2 - x - y) * x >= 0
    assert {"x": 1.5, "x**2": -1, "x*y": -1, ">=": 0} in lifted.shown(rows, "x*y")


def test_rlt_of_an_equality_gives_both_sides():
    m = unit_square()
    m.z = pyo.Var(bounds=(0, 5))
    m.split = pyo.Constraint(expr=m.x + m.y == 1)
    m.obj = pyo.Objective(expr=m.x * m.z - m.y * m.z)
    lifted = Lifted(m)
    assert lifted.shown(lifted.family(RltCuts).permanent(lifted.box).rows, "z") == [
        {"x*z": sign, "y*z": sign, "z": -sign, ">=": 0} for sign in (1, -1)
    ]


def test_a_square_cut():
    m = unit_square()
    m.obj = pyo.Objective(expr=m.x**2 + m.y**2 - 3 * m.x * m.y)
    lifted = Lifted(m)
    point = {"x": 0.5, "y": 0.5, "x**2": 0.25, "y**2": 0.25, "x*y": 0.5}
    (row,) = lifted.shown(lifted.separate(SquareCuts, point), "x**2")
    # (x - y)^2 >= 0
    assert {name: v for name, v in row.items() if v} == {"x**2": 1, "y**2": 1, "x*y": -2}


@pytest.mark.parametrize("kind", [Tangents, RltCuts, SquareCuts])
def test_rows_separated_anywhere_keep_every_feasible_point(kind):
    count, rng = 0, np.random.default_rng(0)
    for seed in range(60):
        model, points = quadratic_model(seed)
        lifted = Lifted(model)
        expressions = expressions_of(lifted.columns, False)
        rows = lifted.separate(kind, rng.uniform(lifted.box.lower, lifted.box.upper))
        count += len(rows)
        for point in points:
            for variable, value in point:
                variable.value = value
            true = np.array([pyo.value(expressions[k]) for k in range(lifted.problem.width)])
            assert (rows.activity(true) >= rows.lower - 1e-12).all()
    assert count > 10


def test_each_family_has_its_own_list():
    lists = [family.constraint_list for family in FAMILIES if family.constraint_list]
    assert len(set(lists)) == len(lists)
