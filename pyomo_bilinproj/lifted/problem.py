"""The lifted problem: linear rows, products and functions of one column, as plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import Bools, Floats, Ints, magnitude, times
from .functions import FUNCTIONS
from .rows import NO_FLOATS, NO_INTS, Rows
from .univariate import Function, ScaledFunction

# Infeasibility is reported only if it is proved with constraints widened by this much.
FEASIBILITY_TOLERANCE = 1e-6
_ROUNDING_SLACK = 1e-9
# Solvers' tolerances are absolute, so in a row with a small coefficient they let a variable stray
# far. Such a row is widened by at least `_SOLVER_SLACK`.
_SMALL_COEFFICIENT, _SOLVER_SLACK = 1e-2, 1e-7
# A coefficient with no more binary digits is an integer in some unit, and not rounded data.
_EXACT_DIGITS = 40


class Infeasible(Exception):
    """Raised when it is proved that no point satisfies the problem.

    `column` is the column in which the contradiction appeared, or None if there is no single one.
    """

    def __init__(self, column: int | None = None) -> None:
        super().__init__(column)
        self.column = column


@dataclass(frozen=True)
class Products:
    """The relations w = x*y, as arrays of column indices with one element for each term.

    A quotient x = w/y is stored as the same relation, but the column that it defines is x. So
    only `own` identifies a term: several quotients may share their numerator w, which may also be
    a variable or the value of a product.
    """

    x: Ints
    y: Ints
    w: Ints
    is_quotient: Bools

    def __len__(self) -> int:
        return len(self.w)

    @cached_property
    def factors(self) -> Ints:
        return np.stack([self.x, self.y], axis=1)

    @cached_property
    def operands(self) -> Ints:
        """The two columns that each term is computed from: (x, y), or (w, y) for a quotient."""
        return np.stack([np.where(self.is_quotient, self.w, self.x), self.y], axis=1)

    @cached_property
    def own(self) -> Ints:
        """The column that each term defines: w for a product and x for a quotient."""
        return np.where(self.is_quotient, self.x, self.w)


@dataclass(frozen=True)
class Curves:
    """The relations w = f(x; parameter) for one function f, where x and w are column indices."""

    name: str
    x: Ints
    w: Ints
    parameter: Floats
    # In a scaled problem, [term, the unit of x or of w]; then f takes and gives unscaled values.
    units: Floats | None = None

    @property
    def function(self) -> Function | ScaledFunction:
        function = FUNCTIONS[self.name]
        return function if self.units is None else ScaledFunction(function, *self.units.T)

    def take(self, chosen: Ints) -> Curves:
        units = None if self.units is None else self.units[chosen]
        return Curves(self.name, self.x[chosen], self.w[chosen], self.parameter[chosen], units)


@dataclass(frozen=True)
class Problem:
    """A model in lifted form, in which every nonlinear term has a column of its own.

    The problem minimises `objective` subject to the linear `rows`, the bounds `lower` and `upper`,
    integrality, and the nonlinear relations in `products` and `curves`. The objective is a single
    row whose lower side holds its constant term, rounded down, or None if there is none.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    rows: Rows
    # Rows of the user's constraints, as opposed to those that define lifted columns.
    is_constraint: Bools
    # For a row that equates a product of sums with its expansion, that product's column; or -1.
    expands: Ints
    products: Products
    curves: tuple[Curves, ...]
    objective: Rows | None
    # The same constraints with no product multiplied out, for interval propagation. The array holds
    # the columns that both problems share: their indices here, then their indices there.
    as_written: tuple[Problem, Ints] | None = None
    # The row of a cutoff is looser than the cutoff by this share of max(1, |cutoff|), because a
    # point that is feasible within a tolerance may undercut the true optimum.
    cutoff_margin: float = FEASIBILITY_TOLERANCE
    # The typical magnitude of each column, if the problem is in need of scaling.
    magnitudes: Floats | None = None
    # Once it is scaled, the unit of each column. `as_written` stays in the model's own units.
    scale: Floats | None = None
    # So many of the last columns are new products: the model lacks them, and only cuts use them.
    new_columns: int = 0
    # By how much the sides of the first rows were widened for the rounding of their constants.
    side_errors: Floats | None = None
    # For the first rows, max(1, |side|) as the user wrote it, without the constants of the body.
    written_scales: Floats | None = None

    @property
    def width(self) -> int:
        return len(self.lower)

    @cached_property
    def unit(self) -> Floats:
        """A column's value times its unit is its value in the model."""
        return np.ones(self.width) if self.scale is None else self.scale

    @cached_property
    def is_new(self) -> Bools:
        return np.arange(self.width) >= self.width - self.new_columns

    @property
    def new_products(self) -> Ints:
        return self.factors_of(self.is_new)

    def factors_of(self, columns: Bools) -> Ints:
        """The two factors of each of these products and squares."""
        factors = np.zeros((self.width, 2), dtype=np.int64)
        squares = self.squares
        plain = ~self.products.is_quotient
        factors[self.products.w[plain]] = self.products.factors[plain]
        factors[squares.w] = squares.x[:, None]
        return factors[columns]

    @cached_property
    def arguments(self) -> Ints:
        """The columns whose bounds shape an estimator."""
        return np.unique(
            np.concatenate([self.products.factors.ravel(), *(c.x for c in self.curves)])
        )

    @cached_property
    def is_exact_entry(self) -> Bools:
        """Mark the entries of `rows` that are an integer times integers, or a product of those."""
        whole = self.integer.copy()
        products = self.products
        squares = self.squares
        count = 0
        plain = ~products.is_quotient
        while count < (count := int(whole.sum())):
            whole[products.w[plain]] |= whole[products.factors[plain]].all(axis=1)
            whole[squares.w] |= whole[squares.x]
        digits = np.ldexp(np.frexp(self.rows.value)[0], _EXACT_DIGITS)
        return whole[self.rows.column] & (digits == digits.round())

    @cached_property
    def squares(self) -> Curves:
        found = (curves for curves in self.curves if curves.name == "square")
        return next(found, Curves("square", NO_INTS, NO_INTS, np.zeros(0)))

    @cached_property
    def inequalities(self) -> tuple[Rows, Ints]:
        """Each finite side of `rows` as a `>=` row, and the index of the row that it came from."""
        return self.rows.one_sided()

    @property
    def costs(self) -> tuple[Ints, Floats]:
        """The columns and coefficients of the objective; both are empty if there is none."""
        objective = self.objective
        return (objective.column, objective.value) if objective else (NO_INTS, NO_FLOATS)

    def value(self, point: Floats) -> float:
        """Return the objective value at a point, or 0 if there is no objective."""
        return (
            float((self.objective.activity(point) + self.objective.lower)[0])
            if self.objective
            else 0.0
        )

    def with_products(self, factors: Ints) -> Problem:
        """Return the problem with a new column x*y for each pair (x, y) of `factors`.

        The new columns are free, so each feasible point extends to them in exactly one way.
        """
        count = len(factors)
        products = self.products
        squares = self.squares
        if not count:
            return self
        (x, y) = factors.T
        w = self.width + np.arange(count)
        is_square = x == y
        columns = np.vstack(
            [
                np.column_stack([products.factors, products.w]),
                np.column_stack([x, y, w])[~is_square],
            ]
        )
        is_quotient = np.zeros(len(columns), dtype=bool)
        is_quotient[: len(products)] = products.is_quotient
        x_of_squares = np.append(squares.x, x[is_square])
        twos = np.full(len(x_of_squares), 2.0)
        squares = Curves("square", x_of_squares, np.append(squares.w, w[is_square]), twos)
        others = [curves for curves in self.curves if curves.name != "square"]
        return replace(
            self,
            lower=np.append(self.lower, np.full(count, -np.inf)),
            upper=np.append(self.upper, np.full(count, np.inf)),
            integer=np.append(self.integer, np.zeros(count, dtype=bool)),
            products=Products(columns[:, 0], columns[:, 1], columns[:, 2], is_quotient),
            curves=tuple(curves for curves in (*others, squares) if len(curves.x)),
            magnitudes=None,
            scale=np.append(self.unit, self.unit[x] * self.unit[y]),
            new_columns=self.new_columns + count,
        )

    def with_rows(self, rows: Ints) -> Problem:
        """Return the problem with only these rows."""
        return replace(
            self,
            rows=self.rows.take(rows),
            is_constraint=self.is_constraint[rows],
            expands=self.expands[rows],
            side_errors=self.side_errors_by_row[rows],
            written_scales=None,
        )

    def with_more_rows(self, rows: Rows, is_constraint: bool = False) -> Problem:
        return replace(
            self,
            rows=Rows.stack([self.rows, rows]),
            is_constraint=np.append(self.is_constraint, np.full(len(rows), is_constraint)),
            expands=np.append(self.expands, np.full(len(rows), -1)),
        )

    @property
    def side_errors_by_row(self) -> Floats:
        errors = NO_FLOATS if self.side_errors is None else self.side_errors
        return np.append(errors, np.zeros(len(self.rows) - len(errors)))

    def cutoff_limit(self, cutoff: float) -> float:
        """The worst objective value that the row of this cutoff admits."""
        return cutoff + self.cutoff_margin * max(1.0, abs(cutoff))

    def is_open_towards(self, direction: Floats) -> Bools:
        """Mark the columns without a bound on the side to which `direction` points."""
        return np.isinf(np.where(direction > 0, self.upper, self.lower))

    def with_cutoff(self, cutoff: float) -> Problem:
        """Return the problem with a last row that bounds the objective by the cutoff.

        The cutoff is first relaxed by the feasibility tolerance.
        """
        assert self.objective is not None
        objective = self.objective
        cutoff = self.cutoff_limit(cutoff)
        row = replace(objective, lower=np.array([-np.inf]), upper=cutoff - objective.lower)
        return self.with_more_rows(row, is_constraint=True)

    def lacks_bounds(self, lower: Floats, upper: Floats) -> bool:
        """Whether over a tenth of the terms' arguments have no finite range, as in a refinery."""
        return bool(10 * np.isinf(upper - lower)[self.arguments].sum() > len(self.arguments))

    def loosened(self, tolerance: float) -> Problem:
        """Return the problem with each constraint widened by tolerance * max(1, |side|)."""
        return self._widened(lambda problem, side: tolerance * problem._scale_of(side))

    def with_room(self, tolerance: float) -> Problem:
        """As `loosened` for an unscaled problem, but by no more than the check of a point allows.

        The check measures x + M*(1 - z) >= 2 against the side 2, and not against 2 - M.
        """
        written = NO_FLOATS if self.written_scales is None else self.written_scales

        def margin(problem: Problem, side: Floats) -> Floats:
            most = np.append(written, np.full(len(side) - len(written), np.inf))
            return tolerance * np.minimum(problem._scale_of(side), most)

        return self._widened(margin)

    def widened_by(self, amounts: Floats) -> Problem:
        """Return the problem with each of its first constraints widened by its own amount."""
        return self._widened(lambda _, side: np.pad(amounts, (0, len(side) - len(amounts))))

    def nominal(self) -> Problem:
        """Return the unscaled problem with its sides as computed, which suits a local solver.

        Beside a big M, a certificate needs more room for rounding than the check allows.
        """
        errors = self.side_errors
        return self if errors is None else replace(self, as_written=None).widened_by(-errors)

    def with_slack(self, for_solvers: bool = True) -> Problem:
        """Return the problem, widened slightly to keep points that solvers accept as feasible.

        Each nonzero side of a constraint moves by 1e-9 * max(1, |side|). `for_solvers`, every side
        of a constraint with a small coefficient moves by at least 1e-7.
        """

        def margin(problem: Problem, side: Floats) -> Floats:
            rows = problem.rows
            is_small = (rows.value != 0) & (np.abs(rows.value) < _SMALL_COEFFICIENT)
            least = for_solvers * _SOLVER_SLACK * rows.largest(is_small.astype(float))
            # Other sides of zero are spared: they give bounds of exactly zero, which solvers need.
            scale = problem._scale_of(side)
            if not for_solvers and problem.is_exact_entry.any():
                # In x - y + M*z <= M - t the side that matters is t, even if x has no bounds.
                offset = np.abs(np.abs(side)[rows.row] - np.abs(rows.value)).clip(1)
                scale = np.fmin(scale, 1 / rows.largest(problem.is_exact_entry / offset))
            return np.maximum(_ROUNDING_SLACK * scale * (side != 0), least)

        return self._widened(margin)

    def _scale_of(self, side: Floats) -> Floats:
        """max(1, |side|), without the part of the side that only offsets a big M."""
        rows = self.rows
        scale = np.abs(side)
        is_exact = self.is_exact_entry
        if is_exact.any():
            reach = magnitude(self.lower, self.upper)[rows.column]
            rest = rows.total(times(np.abs(rows.value) * ~is_exact, reach))
            scale = np.where(rows.total(is_exact.astype(float)) > 0, np.minimum(scale, rest), scale)
        return np.clip(scale, 1, 1e300)

    def _widened(self, margin: Callable[[Problem, Floats], Floats]) -> Problem:
        rows, twin = self.rows, self.as_written
        with np.errstate(all="ignore"):
            lower = rows.lower - margin(self, rows.lower) * self.is_constraint
            upper = rows.upper + margin(self, rows.upper) * self.is_constraint
        return replace(
            self,
            rows=replace(rows, lower=lower, upper=upper),
            as_written=twin and (twin[0]._widened(margin), twin[1]),
        )
