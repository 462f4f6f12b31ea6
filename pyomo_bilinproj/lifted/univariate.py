"""Functions of one variable, with the data that their estimators and intervals need.

One rule gives all of them: for any slope s, the extremes of f(x) - s*x on an interval lie at an
end, at a kink, or where f'(x) = s. The constant of a line is computed from these points, so the
line is valid however its slope was chosen.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics import ROUNDING, Bools, Floats, down, times, up

# Beyond this a float is too coarse to place a turning point of sin, cos or tan.
_LARGEST_ANGLE = 1e6
# Inverses such as w**(1/p) magnify the rounding of their input by up to |log w|.
_INVERSE_ERROR = 1e-12
# Covers the rounding of a period times up to `_LARGEST_ANGLE`, and of arccos near 1.
_ANGLE_ERROR = 1e-7

Map = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Function:
    """A function f(x; p), evaluated on arrays of arguments x and parameters p.

    `turning(s, p, lower, upper)` lists the points with f'(x) = s that can be extreme, and any
    kinks; extra points do no harm. `growth(p)` gives the limits of f(x)/x at minus and plus
    infinity. `extent` is an upper bound on |f|.
    """

    value: Map
    derivative: Map
    turning: Callable[[Floats, Floats, Floats, Floats], Sequence[Floats]]
    growth: Callable[[Floats], tuple[Floats | float, Floats | float]] = lambda p: (0.0, 0.0)
    domain: tuple[float, float] = (-math.inf, math.inf)
    # For an even function, the inverse of its right half.
    inverse: Map | None = None
    even: bool = False
    # Marks the intervals on which the module's rule fails, such as those across a pole.
    irregular: Callable[[Floats, Floats, Floats], np.ndarray] | None = None
    extent: float = math.inf
    # Whether its value at zero is only a limit, where the user's expression has none.
    is_open_at_zero: bool = False

    def offsets(
        self, slope: Floats, p: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound on f(x) - slope*x for x in [lower, upper].

        The interval is first cut to the domain. The difference is evaluated at both ends and at the
        turning points between them, and widened by its rounding error. At an infinite end, `growth`
        gives its limit. The bounds are infinite on an irregular interval, and where an overflow may
        hide an extreme.
        """
        lower, upper = np.clip(lower, *self.domain), np.clip(upper, *self.domain)
        # The sign of a zero end tells a pole from which side it is approached.
        lower, upper = np.where(lower == 0, 0.0, lower), np.where(upper == 0, -0.0, upper)
        turning = self.turning(slope, p, lower, upper)
        inside = [np.where((lower < x) & (x < upper), x, lower) for x in turning]
        x = np.array([lower, upper, *inside])
        f = self.value(x, p)
        line = np.where(slope == 0, 0.0, slope * x)
        rest, error = f - line, ROUNDING * (np.abs(f) + np.abs(line))
        for growth, direction in zip(self.growth(p), (-1, 1)):
            limit = times(direction * (growth - slope), np.array(np.inf))
            rest = np.where((x == direction * np.inf) & (slope != 0), limit, rest)
        error = np.where(np.isinf(rest) | np.isinf(x), 0.0, error)
        # A turning point or a line that overflowed hides an extreme that no float can bound.
        hidden = np.isinf(turning).any(axis=0) & np.isinf(x).any(axis=0) & (slope != 0)
        unknown = hidden | (np.isinf(line) & np.isfinite(x)).any(axis=0)
        if self.irregular is not None:
            unknown |= self.irregular(p, lower, upper)
        least, most = down((rest - error).min(axis=0)), up((rest + error).max(axis=0))
        return np.where(unknown, -np.inf, least), np.where(unknown, np.inf, most)

    def image(self, p: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return bounds on f(x) for x in [lower, upper], rounded outward."""
        least, most = self.offsets(np.zeros_like(lower), p, lower, upper)
        floor = 0.0 if self.even else -self.extent
        return np.maximum(least, floor), np.minimum(most, self.extent)

    def is_defined(self, p: Floats, lower: Floats, upper: Floats) -> Bools:
        """Mark the intervals [lower, upper] in which f has a value at every float."""
        # Poles lie at zero or at an end of the domain. Overflow elsewhere is no gap in the domain.
        poles = np.array([np.full_like(lower, x) for x in (0.0, *self.domain) if math.isfinite(x)])
        at_pole = (
            (lower <= poles)
            & (poles <= upper)
            & (self.is_open_at_zero | ~np.isfinite(self.value(poles, p)))
        )
        return (lower >= self.domain[0]) & (upper <= self.domain[1]) & ~at_pole.any(axis=0)

    def preimage(
        self, p: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Return bounds on the x in [lower, upper] with least <= f(x) <= most.

        The bounds are the inverses of both levels, widened by the error of the inverse. For an even
        function they span both branches, unless [lower, upper] excludes one. Without an inverse
        they are the domain. The caller intersects them with [lower, upper].
        """
        if self.inverse is None:
            return np.full_like(lower, self.domain[0]), np.full_like(lower, self.domain[1])
        ends = self.inverse(np.array([down(least) - 1e-300, up(most) + 1e-300]), p)
        near, far = ends.min(axis=0), ends.max(axis=0)
        near = np.fmax(np.minimum(near, 1e300) - _INVERSE_ERROR * np.abs(near), self.domain[0])
        far = np.fmin(np.maximum(far, -1e300) + _INVERSE_ERROR * np.abs(far), self.domain[1])
        if self.even:
            return np.where(lower > -near, near, -far), np.where(upper < near, -near, far)
        return near, far


@dataclass(frozen=True)
class Periodic(Function):
    """A periodic function, for which `angles(w)` lists the solutions of f(x) = w in one period."""

    angles: Callable[[Floats], Sequence[Floats]] = lambda w: ()
    period: float = 2 * math.pi

    def preimage(
        self, p: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Return bounds on the x in [lower, upper] with least <= f(x) <= most.

        An end at which f is out of range moves inward to the nearest crossing of either level.
        """
        margin = _ANGLE_ERROR * (1 + np.abs([least, most]))
        least, most = least - margin[0], most + margin[1]
        angles = [a for level in (least, most) for a in self.angles(level)]
        crossings = np.array(
            repeats(angles, self.period, lower - _ANGLE_ERROR, upper + _ANGLE_ERROR)
        )
        first, last = np.split(crossings, 2)
        values = self.value(np.array([lower, upper]), p)
        outside = ((values < least) | (values > most)) & ~too_far(p, lower, upper)
        near = np.where(outside[0], np.fmin.reduce(first) - _ANGLE_ERROR, np.nan)
        far = np.where(outside[1], np.fmax.reduce(last) + _ANGLE_ERROR, np.nan)
        return np.fmax(near, lower), np.fmin(far, upper)


class OddPower(Function):
    """The function x**p for an odd p."""

    def preimage(
        self, p: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """For p < 0, a range of values around zero leaves a hole around the pole.

        An interval that begins in the hole begins at its far end, and likewise from above.
        """
        near, far = super().preimage(p, least, most, lower, upper)
        levels = np.abs([down(least) - 1e-300, up(most) + 1e-300])
        left, right = np.minimum(levels ** (1 / p), 1e300) * (1 - _INVERSE_ERROR)
        has_hole = (p < 0) & (least <= 0) & (most >= 0)
        return (
            np.where(has_hole & (lower > -left), right, near),
            np.where(has_hole & (upper < right), -left, far),
        )


class Square(Function):
    """The function x**2, which is so common that its range is computed directly."""

    def image(self, p: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return down(np.clip(0.0, lower, upper) ** 2), up(np.maximum(lower**2, upper**2))


def repeats(angles: Sequence[Floats], period: float, lower: Floats, upper: Floats) -> list[Floats]:
    """List the first repeat of each angle from `lower` on, then the last up to `upper`.

    From one repeat to the next, f(x) - s*x changes by a constant, so the repeats in between cannot
    be extreme.
    """
    first = [angle + period * np.ceil((lower - angle) / period) for angle in angles]
    return first + [angle + period * np.floor((upper - angle) / period) for angle in angles]


def too_far(p: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    """Mark the intervals that reach so far out that floats cannot locate an angle in them."""
    return (lower < -_LARGEST_ANGLE) | (upper > _LARGEST_ANGLE)


@dataclass(frozen=True)
class ScaledFunction:
    """g(x) = f(inner * x) / outer, with the methods of `Function` that a relaxation uses.

    Both units are powers of two, so converting is exact, and each safe result of f stays safe.
    """

    function: Function
    inner: Floats
    outer: Floats

    def value(self, x: Floats, p: Floats) -> Floats:
        return self.function.value(self.inner * x, p) / self.outer

    def derivative(self, x: Floats, p: Floats) -> Floats:
        return self.function.derivative(self.inner * x, p) * (self.inner / self.outer)

    def offsets(
        self, slope: Floats, p: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        slope = slope * (self.outer / self.inner)
        least, most = self.function.offsets(slope, p, self.inner * lower, self.inner * upper)
        return _in_units(least, most, self.outer)

    def image(self, p: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        least, most = self.function.image(p, self.inner * lower, self.inner * upper)
        return _in_units(least, most, self.outer)

    def preimage(
        self, p: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        ranges = self.outer * least, self.outer * most, self.inner * lower, self.inner * upper
        return _in_units(*self.function.preimage(p, *ranges), self.inner)


def _in_units(lower: Floats, upper: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """Divide an interval by its unit. An end that overflows inwards stops at a large number."""
    return np.minimum(lower / unit, 1e300), np.maximum(upper / unit, -1e300)
