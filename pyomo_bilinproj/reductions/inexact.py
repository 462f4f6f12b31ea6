"""Numbers with a bound on their error, which stays zero for as long as no operation rounds.

Presolve needs that: only a flow that is exactly zero makes its product with a free quality zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..lifted.rows import Rows
from ..numerics import ROUNDING, UNIT_ROUNDOFF, Bools, Floats, Ints, sum_by

# Any two numbers with this many binary digits have an exact product.
_HALF_OF_THE_DIGITS = 26
# Covers the rounding of the error bounds themselves.
_MARGIN = 1 + 2.0**-20


def _has_digits(values: Floats, count: int) -> Bools:
    digits = np.ldexp(np.frexp(values)[0], count)
    return digits == digits.round()


class Inexact(NamedTuple):
    """Each true number is within `error` of `value`."""

    value: Floats
    error: Floats

    @staticmethod
    def of_entries(rows: Rows) -> Inexact:
        """A short coefficient, such as 1 or 2.5, in which nothing has cancelled is exact."""
        is_exact = _has_digits(rows.value, _HALF_OF_THE_DIGITS) & (rows.size == np.abs(rows.value))
        return Inexact(rows.value, np.where(is_exact, 0.0, ROUNDING / 2 * rows.size))

    @staticmethod
    def between(lower: Floats, upper: Floats) -> Inexact:
        """A number in each finite range. One such as 0.1 gets room for the rounding of data."""
        middle = (lower + upper) / 2
        is_exact = (lower == upper) & _has_digits(middle, 2 * _HALF_OF_THE_DIGITS - 12)
        error = (upper - lower) / 2 * _MARGIN + ROUNDING * np.abs(middle)
        return Inexact(middle, np.where(is_exact, 0.0, error))

    @staticmethod
    def stack(parts: list[Inexact]) -> Inexact:
        return Inexact(*map(np.concatenate, zip(*parts)))

    @property
    def size(self) -> Floats:
        """The `size` with which a row states this error."""
        sizes = np.abs(self.value)
        return np.where(
            self.error > 0, np.maximum(sizes * _MARGIN, self.error * (2 / ROUNDING)), sizes
        )

    def take(self, chosen: Ints | Bools) -> Inexact:
        return Inexact(self.value[chosen], self.error[chosen])

    def times(self, other: Inexact) -> Inexact:
        (a, a_error), (b, b_error) = self, other
        is_exact = _has_digits(a, _HALF_OF_THE_DIGITS) & _has_digits(b, _HALF_OF_THE_DIGITS)
        is_exact |= _has_digits(a, 1) | _has_digits(b, 1)
        error = np.abs(a) * b_error + np.abs(b) * a_error + a_error * b_error
        return Inexact(a * b, (error + UNIT_ROUNDOFF * np.abs(a * b) * ~is_exact) * _MARGIN)

    def inverse(self) -> Inexact:
        """Each error must be less than its value."""
        size = np.abs(self.value)
        inverse = 1 / self.value
        rounding = UNIT_ROUNDOFF * np.abs(inverse) * ~_has_digits(self.value, 1)
        return Inexact(inverse, (self.error / size / (size - self.error) + rounding) * _MARGIN)

    def summed(self, group: Ints, count: int) -> Inexact:
        """The sum of each group. One of integers is exact, and so is a number less itself."""
        total, sizes = sum_by(group, self.value, count), sum_by(group, np.abs(self.value), count)
        parts = sum_by(group, (self.value != 0) * 1.0, count)
        is_exact = (sum_by(group, np.abs(self.value % 1), count) == 0) & (sizes < 2.0**53)
        is_exact |= (parts < 2) | ((parts == 2) & (total == 0))
        rounding = UNIT_ROUNDOFF * parts * sizes * ~is_exact
        return Inexact(total, (sum_by(group, self.error, count) + rounding) * _MARGIN)
