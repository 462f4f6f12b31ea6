"""The functions of one variable, each described by what its estimators and intervals need.

One rule gives them all: for any slope s, the least f(x) - s*x on an interval is at an end or
where f'(x) = s. So a line is valid however its slope was chosen.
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
    """f(x; p) for arrays of arguments and parameters.

    `turning(s, p, lower, upper)` lists at least the points with f'(x) = s that can be extreme,
    and any kinks. `growth(p)` is the limit of f(x)/x at minus and plus infinity.
    """

    value: Map
    derivative: Map
    turning: Callable[[Floats, Floats, Floats, Floats], Sequence[Floats]]
    growth: Callable[[Floats], tuple[Floats | float, Floats | float]] = lambda p: (0.0, 0.0)
    domain: tuple[float, float] = (-math.inf, math.inf)
    # For an even function, the inverse of its right half.
    inverse: Map | None = None
    even: bool = False
    # Where the rule above cannot be trusted on [lower, upper], such as across a pole.
    irregular: Callable[[Floats, Floats, Floats], np.ndarray] | None = None
    extent: float = math.inf

    def offsets(
        self, slope: Floats, p: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Safe bounds on f(x) - slope*x over [lower, upper]."""
        lower, upper = np.clip(lower, *self.domain), np.clip(upper, *self.domain)
        # The sign of a zero end tells a pole from which side it is approached.
        lower, upper = np.where(lower == 0, 0.0, lower), np.where(upper == 0, -0.0, upper)
        turning = self.turning(slope, p, lower, upper)
        inside = [np.where((lower < x) & (x < upper), x, lower) for x in turning]
        x = np.array([lower, upper, *inside])
        f, line = self.value(x, p), np.where(slope == 0, 0.0, slope * x)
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
        least, most = self.offsets(np.zeros_like(lower), p, lower, upper)
        floor = 0.0 if self.even else -self.extent
        return np.maximum(least, floor), np.minimum(most, self.extent)

    def is_defined(self, p: Floats, lower: Floats, upper: Floats) -> Bools:
        """Whether f has a value at every float in [lower, upper]."""
        # Poles lie at zero or at an end of the domain. Overflow elsewhere is no gap in the domain.
        poles = np.array([np.full_like(lower, x) for x in (0.0, *self.domain) if math.isfinite(x)])
        at_pole = (lower <= poles) & (poles <= upper) & ~np.isfinite(self.value(poles, p))
        return (lower >= self.domain[0]) & (upper <= self.domain[1]) & ~at_pole.any(axis=0)

    def preimage(
        self, p: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Bounds on the x in [lower, upper] with least <= f(x) <= most."""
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
class _Periodic(Function):
    """`angles(w)` are the solutions of f(x) = w in one period."""

    angles: Callable[[Floats], Sequence[Floats]] = lambda w: ()
    period: float = 2 * math.pi

    def preimage(
        self, p: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """An end whose value is out of range moves in to the nearest crossing of either level."""
        margin = _ANGLE_ERROR * (1 + np.abs([least, most]))
        least, most = least - margin[0], most + margin[1]
        angles = [a for level in (least, most) for a in self.angles(level)]
        crossings = np.array(
            _repeats(angles, self.period, lower - _ANGLE_ERROR, upper + _ANGLE_ERROR)
        )
        first, last = np.split(crossings, 2)
        values = self.value(np.array([lower, upper]), p)
        outside = ((values < least) | (values > most)) & ~_too_far(p, lower, upper)
        near = np.where(outside[0], np.fmin.reduce(first) - _ANGLE_ERROR, np.nan)
        far = np.where(outside[1], np.fmax.reduce(last) + _ANGLE_ERROR, np.nan)
        return np.fmax(near, lower), np.fmin(far, upper)


class _Square(Function):
    """By far the commonest function, so its range has a short cut."""

    def image(self, p: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return down(np.clip(0.0, lower, upper) ** 2), up(np.maximum(lower**2, upper**2))


def _both_signs(x: Floats) -> list[Floats]:
    return [x, -x]


def _power_turning(s: Floats, p: Floats, *_: Floats) -> list[Floats]:
    return [*_both_signs(np.abs(s / p) ** (1 / (p - 1))), np.zeros_like(s)]


def _power_growth(p: Floats) -> tuple[Floats, Floats]:
    right = np.where(p > 1, np.inf, 0.0)
    return np.where(p % 2 == 0, -right, right), right


def _spans_pole(p: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    return (p < 0) & (lower < 0) & (upper > 0)


def _root(w: Floats, p: Floats) -> Floats:
    return np.maximum(w, 0.0) ** (1 / p)


def _odd_root(w: Floats, p: Floats) -> Floats:
    # A negative power's range across zero comes from both far ends.
    return np.where((p < 0) & (w[0] <= 0) & (w[1] >= 0), np.nan, np.sign(w) * _root(np.abs(w), p))


def _power(**shape: object) -> Function:
    return Function(
        np.power,
        lambda x, p: p * x ** (p - 1),
        _power_turning,
        _power_growth,
        irregular=_spans_pole,
        **shape,  # type: ignore[arg-type]
    )


def _repeats(angles: Sequence[Floats], period: float, lower: Floats, upper: Floats) -> list[Floats]:
    """The first and last repeat of each angle: f(x) - s*x is monotone over the others."""
    first = [angle + period * np.ceil((lower - angle) / period) for angle in angles]
    return first + [angle + period * np.floor((upper - angle) / period) for angle in angles]


def _too_far(p: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    return (lower < -_LARGEST_ANGLE) | (upper > _LARGEST_ANGLE)


def _wave(value: np.ufunc, derivative: Callable[[Floats], Floats], shift: float) -> Function:
    def turning(s: Floats, p: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        angles = [angle + shift for angle in _both_signs(np.arccos(np.clip(s, -1, 1)))]
        return _repeats(angles, 2 * math.pi, lower, upper)

    return _Periodic(
        lambda x, p: value(x),
        lambda x, p: derivative(x),
        turning,
        irregular=_too_far,
        extent=1.0,
        angles=lambda w: [angle + shift + math.pi / 2 for angle in _both_signs(np.arccos(w))],
    )


def _tan_irregular(p: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    branches = np.round(lower / math.pi - 1e-7), np.round(upper / math.pi + 1e-7)
    return _too_far(p, lower, upper) | (branches[0] != branches[1])


def _plain(
    value: np.ufunc,
    derivative: Callable[[Floats], Floats],
    turning: Callable[[Floats], Floats],
    **shape: object,
) -> Function:
    """A function without a parameter that has the slope s at most at +-turning(s)."""
    return Function(
        lambda x, p: value(x),
        lambda x, p: derivative(x),
        lambda s, *_: _both_signs(turning(s)),
        **shape,  # type: ignore[arg-type]
    )


def _inverse(inverse: np.ufunc, least: float, most: float) -> Map:
    """For a function with a bounded range. At or past its ends nothing is known of x."""

    def apply(w: Floats, p: Floats) -> Floats:
        x = inverse(np.clip(w, least, most))
        ends = inverse(np.array([least, most]))
        return np.where(np.isin(x, ends), np.copysign(np.inf, x), x)

    return apply


_POSITIVE, _UNIT = (0.0, math.inf), (-1.0, 1.0)
_LN10 = math.log(10)

FUNCTIONS: dict[str, Function] = {
    "square": _Square(
        lambda x, p: x * x,
        lambda x, p: 2 * x,
        lambda s, *_: [s / 2],
        lambda p: (-math.inf, math.inf),
        inverse=lambda w, p: np.sqrt(np.maximum(w, 0.0)),
        even=True,
    ),
    "even_power": _power(inverse=_root, even=True),
    "odd_power": _power(inverse=_odd_root),
    "real_power": _power(inverse=_root, domain=_POSITIVE),
    # p**x. With p = e rounded, the error grows with x, so exp is a function of its own.
    "exponential": Function(
        lambda x, p: p**x,
        lambda x, p: np.log(p) * p**x,
        lambda s, p, *_: [np.log(s / np.log(p)) / np.log(p)],
        lambda p: (np.where(p < 1, -np.inf, 0.0), np.where(p > 1, np.inf, 0.0)),
        inverse=lambda w, p: np.log(np.maximum(w, 0.0)) / np.log(p),
    ),
    "exp": _plain(
        np.exp,
        np.exp,
        np.log,
        growth=lambda p: (0.0, math.inf),
        inverse=lambda w, p: np.log(np.maximum(w, 0.0)),
    ),
    "log": _plain(
        np.log, np.reciprocal, np.reciprocal, domain=_POSITIVE, inverse=lambda w, p: np.exp(w)
    ),
    "log10": _plain(
        np.log10,
        lambda x: 1 / (_LN10 * x),
        lambda s: 1 / (_LN10 * s),
        domain=_POSITIVE,
        inverse=lambda w, p: 10.0**w,
    ),
    "abs": _plain(
        np.abs,
        np.sign,
        np.zeros_like,
        growth=lambda p: (-1.0, 1.0),
        inverse=lambda w, p: np.maximum(w, 0.0),
        even=True,
    ),
    "sin": _wave(np.sin, np.cos, 0.0),
    "cos": _wave(np.cos, lambda x: -np.sin(x), -math.pi / 2),
    "tan": _Periodic(
        lambda x, p: np.tan(x),
        lambda x, p: np.cos(x) ** -2,
        lambda s, p, lo, up: _repeats(_both_signs(np.arctan(np.sqrt(s - 1))), math.pi, lo, up),
        irregular=_tan_irregular,
        angles=lambda w: [np.arctan(w)],
        period=math.pi,
    ),
    "asin": _plain(
        np.arcsin,
        lambda x: (1 - x * x) ** -0.5,
        lambda s: np.sqrt(1 - s**-2),
        domain=_UNIT,
        inverse=_inverse(np.sin, -math.pi / 2, math.pi / 2),
    ),
    "acos": _plain(
        np.arccos,
        lambda x: -((1 - x * x) ** -0.5),
        lambda s: np.sqrt(1 - s**-2),
        domain=_UNIT,
        inverse=_inverse(np.cos, 0.0, math.pi),
    ),
    "atan": _plain(
        np.arctan,
        lambda x: 1 / (1 + x * x),
        lambda s: np.sqrt(1 / s - 1),
        inverse=_inverse(np.tan, -math.pi / 2, math.pi / 2),
    ),
    "sinh": _plain(
        np.sinh,
        np.cosh,
        np.arccosh,
        growth=lambda p: (math.inf, math.inf),
        inverse=lambda w, p: np.arcsinh(w),
    ),
    "cosh": _plain(
        np.cosh,
        np.sinh,
        np.arcsinh,
        growth=lambda p: (-math.inf, math.inf),
        inverse=lambda w, p: np.arccosh(np.maximum(w, 1.0)),
        even=True,
    ),
    "tanh": _plain(
        np.tanh,
        lambda x: np.cosh(x) ** -2,
        lambda s: np.arccosh(s**-0.5),
        inverse=_inverse(np.arctanh, -1.0, 1.0),
    ),
    "asinh": _plain(
        np.arcsinh,
        lambda x: (1 + x * x) ** -0.5,
        lambda s: np.sqrt(s**-2 - 1),
        inverse=lambda w, p: np.sinh(w),
    ),
    "acosh": _plain(
        np.arccosh,
        lambda x: (x * x - 1) ** -0.5,
        lambda s: np.sqrt(1 + s**-2),
        domain=(1.0, math.inf),
        inverse=lambda w, p: np.cosh(np.maximum(w, 0.0)),
    ),
    "atanh": _plain(
        np.arctanh,
        lambda x: 1 / (1 - x * x),
        lambda s: np.sqrt(1 - 1 / s),
        domain=_UNIT,
        inverse=lambda w, p: np.tanh(w),
    ),
}
