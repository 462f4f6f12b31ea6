"""The safe bound against SciPy's LP solver and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_bilinproj.lifted.rows import Rows
from pyomo_bilinproj.lp.safe_bound import Program, proves_infeasible, safe_minimum, summed_rows


def dense(matrix, sides):
    matrix = np.array(matrix, dtype=float)
    return Rows.at_least(np.indices(matrix.shape)[1], matrix, np.array(sides, dtype=float))


def bound(matrix, sides, lower, upper, cost, y):
    program = Program(dense(matrix, sides), np.array(lower, float), np.array(upper, float))
    with np.errstate(all="ignore"):
        return safe_minimum(program, dense([cost], [0]), [(np.arange(len(y)), np.array(y, float))])[
            0
        ]


@pytest.mark.parametrize("seed", range(20))
def test_true_duals_give_the_optimum_and_others_less(seed):
    rng = np.random.default_rng(seed)
    matrix, sides, cost = rng.normal(size=(6, 4)), -rng.random(6), rng.normal(size=4)
    result = linprog(cost, -matrix, -sides, bounds=(-3, 5))
    problem = matrix, sides, [-3] * 4, [5] * 4, cost
    assert bound(*problem, -result.ineqlin.marginals) == pytest.approx(result.fun, abs=1e-9)
    for y in rng.normal(size=6), rng.random(6) * 1e12, [np.nan, np.inf, 1e308, -1, 0, 1]:
        assert bound(*problem, y) <= result.fun


@pytest.mark.parametrize("seed", range(20))
def test_rounding_never_lifts_the_bound_above_its_exact_value(seed):
    rng = np.random.default_rng(seed)
    matrix, sides, y = (
        rng.random(shape) * 10 ** rng.uniform(-6, 9, shape) for shape in [(5, 3), 5, 5]
    )
    cost = y @ matrix
    exact = sum(Fraction(a) * Fraction(b) for a, b in zip(y, sides))
    for c, column in zip(cost, matrix.T):
        exact -= (
            abs(Fraction(c) - sum(Fraction(a) * Fraction(b) for a, b in zip(y, column))) * 10**9
        )
    assert bound(matrix, sides, [-1e9] * 3, [1e9] * 3, cost, y) <= exact


def test_on_a_free_column_only_noise_is_forgiven():
    problem = [[3.0]], [1.0], [-np.inf], [np.inf], [1.0]
    assert 1 / 3 - 1e-7 < bound(*problem, [1 / 3]) < 1 / 3
    assert bound(*problem, [1 / 3 + 1e-9]) == -np.inf


@np.errstate(all="ignore")
def test_a_ray_proves_infeasibility_only_if_it_is_one():
    box = np.zeros(2), np.ones(2)
    ray = np.array([0]), np.array([-1.0])
    assert proves_infeasible(Program(dense([[1, 1]], [2.1]), *box), ray)
    assert not proves_infeasible(Program(dense([[1, 1]], [2.0]), *box), ray)


@pytest.mark.parametrize("seed", range(30))
def test_a_summed_row_holds_in_rationals_at_a_point_where_all_its_rows_are_tight(seed):
    rng = np.random.default_rng(seed)
    point, units = rng.integers(-9, 9, 6) * 1.0, 2.0 ** rng.integers(-20, 20, (5, 1))
    values = rng.integers(-9, 9, (5, 6)) * units
    # Two rows cancel in the first column, up to rounding.
    values[:, 0], y = 0.0, rng.uniform(0.1, 3, 5) / units[:, 0]
    values[:2, 0], y[1] = units[:2, 0] * [3, -7], 3 / 7 * y[0] * units[0, 0] / units[1, 0]
    rows = Rows.at_least(np.tile(np.arange(6), (5, 1)), values, values @ point)
    program = Program(rows, point - 10.0 ** rng.integers(0, 7), point + 1)
    summed = summed_rows(program, [(np.arange(5), y)])
    activity = sum(Fraction(a) * Fraction(point[k]) for k, a in summed.terms(0))
    assert 0 <= activity - Fraction(summed.lower[0]) < 1e-3 and 0 not in summed.column
