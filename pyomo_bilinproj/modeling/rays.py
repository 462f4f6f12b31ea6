"""Prove a model unbounded from a feasible point and a direction.

Along the ray, each constraint and the objective must be polynomials in the step. No power of the
step may move a constraint towards its side, while the objective improves without limit. A
coefficient below 1e-12 of the terms that cancelled in it counts as zero. A model with a part that
was left out has no such proof.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..lifted.problem import FEASIBILITY_TOLERANCE
from ..numerics import NOISE, Floats
from .affine import ONE
from .lifting import Column
from .reader import Reading

_HIGHEST_DEGREE = 8
# The point is feasible only within a tolerance, so the objective must still fall if each of its
# coordinates is off by this share of max(1, |coordinate|), or by more as `_least_slope` says.
_LEAST_SLOPE = 1e-5
# The point itself may violate a row only by this share of the row's terms there. Far out that is
# no small number, so the solvers' tolerance limits it too.
_LARGEST_VIOLATION = 1e-8
# A violation below this share is lost in the row's sum.
_ROUNDING_OF_A_ROW = 1e-16


class _Path(NamedTuple):
    """A column along the ray, as the coefficients of a polynomial in t.

    `size` has the sum of the magnitudes that went into each coefficient. `wide_size` has the same,
    with each coordinate of the point counted as at least 1.
    """

    value: Floats
    size: Floats
    wide_size: Floats

    @staticmethod
    def line(start: float, step: float = 0.0) -> _Path:
        value = np.array([start, step] if step else [start])
        return _Path(value, np.abs(value), np.maximum(np.abs(value), np.arange(len(value)) == 0))

    def times(self, other: _Path) -> _Path:
        return _Path(*map(np.convolve, self, other))

    def trend(self) -> Floats:
        """The coefficients of t, t**2 and so on, with those that are only rounding set to zero."""
        return np.where(np.abs(self.value) <= NOISE * self.size, 0.0, self.value)[1:]


def is_ray(reading: Reading, point: Floats, direction: Floats) -> bool:
    """Whether point + t * direction is feasible for all whole t >= 0, with no limit on its gain.

    Only the entries of `direction` that belong to the user's variables are used. Along the ray each
    lifted column must be a polynomial in t. A constraint that holds at t = 0 then keeps holding if
    no power of t moves it towards one of its sides, and the objective falls without limit if its
    leading coefficient is negative. A model with parts that were not read proves nothing.
    """
    problem, columns = reading.problem, reading.columns
    if reading.left_out or not problem.objective or not np.isfinite([point, direction]).all():
        return False
    steps = direction * [column.kind == "variable" for column in columns]
    is_blocked = ~problem.is_open_towards(steps) & (steps != 0)
    if is_blocked.any() or (steps[problem.integer] % 1).any():
        return False
    costed, costs = problem.costs
    is_linear = all(columns[k].kind == "variable" for k in costed.tolist())
    # The paths take far longer than this test, which most directions fail.
    if is_linear and costs @ steps[costed] >= 0:
        return False
    paths: list[_Path] = []
    for column, start, step in zip(columns, point.tolist(), steps.tolist()):
        path = _path(column, [paths[k] for k in column.operands], start, step)
        if path is None or len(path.value) > _HIGHEST_DEGREE + 1:
            return False
        paths.append(path)
    rows = problem.rows
    excess = np.maximum(rows.excess(point), 0.0)
    sizes = rows.term_sizes(point)
    may_violate = rows.largest_excess(point) > FEASIBILITY_TOLERANCE
    if may_violate.any() or (excess > _LARGEST_VIOLATION * sizes).any():
        return False
    slope = _least_slope(columns, (excess[sizes > 0] / sizes[sizes > 0]).max(initial=0.0))
    for k in np.flatnonzero(problem.is_constraint).tolist():
        trend = _sum([(c, paths[column]) for column, c in rows.terms(k)]).trend()
        if (np.isfinite(rows.lower[k]) and not (trend >= 0).all()) or (
            np.isfinite(rows.upper[k]) and not (trend <= 0).all()
        ):
            return False
    cost = _sum([(c, paths[column]) for column, c in problem.objective.terms(0)])
    degree = len(np.trim_zeros(cost.trend(), "b"))
    return bool(degree and cost.value[degree] < -slope * cost.wide_size[degree])


def _least_slope(columns: list[Column], violation: float) -> float:
    """A row of degree d that is violated by e leaves a coordinate off by up to e**(1/d)."""
    degrees: list[float] = []
    for column in columns:
        operands = [degrees[k] for k in column.operands] or [1.0]
        if column.kind in ("variable", "sum"):
            degrees.append(max(operands))
        elif column.kind == "product":
            degrees.append(sum(operands))
        else:
            degrees.append(max(operands) * max(2.0, column.parameter))
    degree = min(max(degrees), _HIGHEST_DEGREE)
    return max(_LEAST_SLOPE, 10 * max(violation, _ROUNDING_OF_A_ROW) ** (1 / degree))


def _path(column: Column, operands: list[_Path], start: float, step: float) -> _Path | None:
    """The column along the ray, or None if it is not known to be a polynomial there."""
    kind, p = column.kind, column.parameter
    if kind in ("opaque", "remainder"):
        return None
    if kind == "variable":
        return _Path.line(start, step)
    if column.form is not None:
        coefs = [column.form.coefs[k] for k in column.form.columns]
        return _sum([*zip(coefs, operands), (column.form.coefs.get(ONE, 0.0), _Path.line(1.0))])
    if not any(operand.trend().any() for operand in operands):
        return _Path.line(start)
    if kind == "product":
        return operands[0].times(operands[1])
    if kind == "quotient" and not operands[1].trend().any() and operands[1].value[0]:
        return _sum([(1 / operands[1].value[0], operands[0])])
    if kind in ("square", "even_power", "odd_power") and 0 < p <= _HIGHEST_DEGREE:
        result = operands[0]
        for _ in range(int(p) - 1):
            result = result.times(operands[0])
        return result
    return None


def _sum(terms: list[tuple[float, _Path]]) -> _Path:
    total = np.zeros((3, max((len(path.value) for _, path in terms), default=1)))
    for coef, path in terms:
        total[:, : len(path.value)] += np.array(path) * [[coef], [abs(coef)], [abs(coef)]]
    return _Path(*total)
