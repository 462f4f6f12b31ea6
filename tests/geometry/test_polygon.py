"""Polygons against exact rational arithmetic and an LP over a sample of the boundary."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pyomo_bilinproj import Polygon

SHARES = st.sampled_from([0.0, 0.25, 0.5, 1.0]) | st.floats(0.01, 0.99)


@st.composite
def polygons(draw, exponents=(-6, 9)):
    """(x bounds, y bounds, inequalities); segments, points and parallel edges are common."""
    box = []
    for _ in range(2):
        width = 10.0 ** draw(st.integers(*exponents))
        lower = width * draw(st.sampled_from([0, -0.5, -1, 1, -3, 0.3]))
        box.append((lower, lower + width * draw(st.sampled_from([1] * 9 + [0]))))
    x, y = (lower + draw(SHARES) * (upper - lower) for lower, upper in box)
    lines = []
    for _ in range(draw(st.integers(0, 3))):
        a, b = (draw(st.integers(-4, 4)) / (upper - lower or 1) for lower, upper in box)
        for sign in draw(st.sampled_from([[1], [1], [1, -1], [1, 1]])):
            exact = sign * (Fraction(a) * Fraction(x) + Fraction(b) * Fraction(y))
            side = np.nextafter(float(exact), np.inf) + draw(SHARES)
            lines.append((sign * a, sign * b, float(side)))
    return *box, lines


def exact_boundary(x_bounds, y_bounds, lines, steps=12):
    """Points on every chord between exact vertices, so on the whole boundary."""
    sides = [(-1, 0, -x_bounds[0]), (1, 0, x_bounds[1]), (0, -1, -y_bounds[0]), (0, 1, y_bounds[1])]
    rows = [tuple(map(Fraction, row)) for row in [*sides, *lines]]
    corners = set()
    for (a, b, c), (d, e, f) in combinations(rows, 2):
        if det := a * e - b * d:
            x, y = (c * e - b * f) / det, (a * f - c * d) / det
            if all(p * x + q * y <= r for p, q, r in rows):
                corners.add((x, y))
    points = set(corners)
    for (x, y), (u, v) in combinations(corners, 2):
        if any((a or b) and a * x + b * y == c == a * u + b * v for a, b, c in rows):
            points.update((x + (u - x) * k / steps, y + (v - y) * k / steps) for k in range(steps))
    return sorted(points)


@settings(max_examples=200)
@given(polygons(), SHARES, SHARES)
def test_planes_and_product_bounds_hold_exactly(shape, s, t):
    polygon, points = Polygon(*shape), exact_boundary(*shape)
    at = [lower + share * (upper - lower) for (lower, upper), share in zip(shape, (s, t))]
    least, most = polygon.product_bounds()
    a, b, c = map(Fraction, polygon.underestimator(*at))
    d, e, f = map(Fraction, polygon.overestimator(*at))
    assert points
    for x, y in points:
        assert least <= x * y <= most
        assert a * x + b * y + c <= x * y <= d * x + e * y + f


@settings(max_examples=120)
@given(polygons(), st.integers(0, 10**6))
def test_planes_and_product_bounds_are_tight(shape, seed):
    polygon = Polygon(*shape)
    points = np.array(exact_boundary(*shape, steps=60), dtype=float)
    scale = np.maximum(np.abs(shape[:2]).max(axis=1), 1e-300)
    unit, rng = points / scale, np.random.default_rng(seed)
    heights, area = unit.prod(axis=1), max(scale.prod(), 1e-300)
    assert np.array(polygon.product_bounds()) / area == pytest.approx(
        [min(heights), max(heights)], abs=1e-4
    )
    count = rng.integers(1, 4)
    at = rng.dirichlet(np.ones(count)) @ unit[rng.integers(len(unit), size=count)]
    for sign, tangent in (1, polygon.underestimator), (-1, polygon.overestimator):
        envelope = (
            sign * linprog(sign * heights, A_eq=[*unit.T, np.ones(len(unit))], b_eq=[*at, 1]).fun
        )
        a, b, c = tangent(*(at * scale))
        assert (np.dot((a, b), at * scale) + c) / area == pytest.approx(envelope, abs=2e-4)


@settings(max_examples=200)
@given(polygons(), st.integers(0, 10**6))
def test_level_sets_keep_every_point_and_no_more(shape, seed):
    points = exact_boundary(*shape, steps=100)
    rng = np.random.default_rng(seed)
    products = sorted(x * y for x, y in points)
    least, most = sorted(products[k] for k in rng.integers(len(points), size=2))
    levels = np.nextafter([float(least), float(most)], [-np.inf, np.inf])
    found = Polygon(*shape).bounds(levels)
    # Between two samples x*y changes by at most this much.
    step = 0.02 * np.abs(shape[:2]).max(axis=1).prod()
    near = np.array([p for p in points if least - step <= p[0] * p[1] <= most + step], dtype=float)
    for axis, (lower, upper) in enumerate(found):
        assert all(lower <= p[axis] <= upper for p in points if least <= p[0] * p[1] <= most)
        spacing = 0.011 * np.abs(shape[axis]).max()
        assert near[:, axis].min() - spacing <= lower <= upper <= near[:, axis].max() + spacing


def test_two_edges_of_positive_slope_give_the_third_case():
    band = Polygon((0, 1), (0, 1), [(1, -1, 0.2), (-1, 1, 0.2)])
    # The chord of slope -1 through the centre ends at (0.4, 0.6) and (0.6, 0.4).
    assert band.underestimator(0.5, 0.5) == pytest.approx((0.5, 0.5, 0.24 - 0.5))


def test_a_box_gives_mccormick():
    box = Polygon((1, 3), (-2, 5))
    assert box.underestimator(1.2, -1) == pytest.approx((-2, 1, 2))
    assert box.overestimator(2.9, -1) == pytest.approx((-2, 3, 6))


def test_branching_on_x_tightens_y():
    band = Polygon((0, 3), (0, 3), [(-0.5, 1, 1.5), (0.5, -1, 0)])
    assert np.allclose(band.restricted(x_bounds=(0, 1.5)).bounds(), [(0, 1.5), (0, 2.25)])
    assert np.allclose(band.restricted(x_bounds=(1.5, 9)).bounds(), [(1.5, 3), (0.75, 3)])


def test_a_level_set_tightens_both_factors():
    triangle = Polygon((0, 5), (0, 5), [(1, 1, 5)])
    assert np.allclose(triangle.bounds((4, np.inf)), [(1, 4), (1, 4)])
    assert triangle.bounds((6.3, np.inf)) is None


def test_degenerate_polygons_have_the_right_vertices():
    assert np.allclose(Polygon((0, 1), (0, 1), [(1, 1, 0)]).vertices, [(0, 0)])
    assert np.allclose(
        sorted(Polygon((0, 1), (0, 1), [(1, -1, 0), (-1, 1, 0)]).vertices), [(0, 0), (1, 1)]
    )
    assert np.allclose(sorted(Polygon((2, 2), (0, 1)).vertices), [(2, 0), (2, 1)])


def test_an_empty_polygon_says_so():
    empty = Polygon((0, 1), (0, 1), [(1, 1, -0.1)])
    assert (empty.is_empty, empty.vertices, empty.area, empty.bounds()) == (True, [], 0, None)
    assert Polygon((0, 1), (0, 1)).restricted((2, 3)).is_empty
    with pytest.raises(ValueError, match="empty"):
        empty.product_bounds()


@pytest.mark.parametrize(
    "arguments",
    [
        ((0, np.inf), (0, 1)),
        ((0, np.nan), (0, 1)),
        ((0, 1), (0, 1), [(1, 1)]),
        ((0, 1), (0, 1), [(1, np.nan, 0)]),
    ],
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(ValueError, match="finite"):
        Polygon(*arguments)
