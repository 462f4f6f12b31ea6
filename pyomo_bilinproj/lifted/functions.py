"""The table of the functions that can be relaxed."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..numerics import Floats
from .univariate import Function, Map, OddPower, Periodic, Square, repeats, too_far


def _both_signs(x: Floats) -> list[Floats]:
    return [x, -x]


def _power_turning(s: Floats, p: Floats, *_: Floats) -> list[Floats]:
    """List the points where x**p can have the slope s, and zero, where it may have a pole."""
    return [*_both_signs(np.abs(s / p) ** (1 / (p - 1))), np.zeros_like(s)]


def _power_growth(p: Floats) -> tuple[Floats, Floats]:
    right = np.where(p > 1, np.inf, 0.0)
    return np.where(p % 2 == 0, -right, right), right


def _spans_pole(p: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    return (p < 0) & (lower < 0) & (upper > 0)


def _root(w: Floats, p: Floats) -> Floats:
    return np.maximum(w, 0.0) ** (1 / p)


def _odd_root(w: Floats, p: Floats) -> Floats:
    # If the range of a negative power contains zero, x can be arbitrarily far out on either side.
    return np.where((p < 0) & (w[0] <= 0) & (w[1] >= 0), np.nan, np.sign(w) * _root(np.abs(w), p))


def _power(kind: type[Function] = Function, **shape: object) -> Function:
    return kind(
        np.power,
        lambda x, p: p * x ** (p - 1),
        _power_turning,
        _power_growth,
        irregular=_spans_pole,
        **shape,  # type: ignore[arg-type]
    )


def _wave(value: np.ufunc, derivative: Callable[[Floats], Floats], shift: float) -> Function:
    """Describe a sine wave whose derivative is cos(x - shift)."""

    def turning(s: Floats, p: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        angles = [angle + shift for angle in _both_signs(np.arccos(np.clip(s, -1, 1)))]
        return repeats(angles, 2 * math.pi, lower, upper)

    return Periodic(
        lambda x, p: value(x),
        lambda x, p: derivative(x),
        turning,
        irregular=too_far,
        extent=1.0,
        angles=lambda w: [angle + shift + math.pi / 2 for angle in _both_signs(np.arccos(w))],
    )


def _tan_irregular(p: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    """Mark the intervals that may contain a pole of tan, or are too far out to tell."""
    branches = np.round(lower / math.pi - 1e-7), np.round(upper / math.pi + 1e-7)
    return too_far(p, lower, upper) | (branches[0] != branches[1])


def _plain(
    value: Callable[[Floats], Floats],
    derivative: Callable[[Floats], Floats],
    turning: Callable[[Floats], Floats],
    **shape: object,
) -> Function:
    """Describe a function without a parameter whose slope can be s only at +-turning(s)."""
    return Function(
        lambda x, p: value(x),
        lambda x, p: derivative(x),
        lambda s, *_: _both_signs(turning(s)),
        **shape,  # type: ignore[arg-type]
    )


def _inverse(inverse: np.ufunc, least: float, most: float) -> Map:
    """Wrap the inverse of a function whose range is [least, most].

    A value at or beyond an end of that range gives no bound on x, and is mapped to infinity.
    """

    def apply(w: Floats, p: Floats) -> Floats:
        x = inverse(np.clip(w, least, most))
        ends = inverse(np.array([least, most]))
        return np.where(np.isin(x, ends), np.copysign(np.inf, x), x)

    return apply


def _logistic(x: Floats, p: Floats) -> Floats:
    return 1 / (1 + p * np.exp(x))


def _x_log_x(x: Floats) -> Floats:
    return np.where(x == 0, 0.0, x * np.log(x))


def _log_mean(t: Floats) -> Floats:
    """The logarithmic mean of t and 1, which is concave and rises from 0."""
    return np.where((t == 1) | np.isinf(t), t, (t - 1) / np.log(np.abs(t)))


def _log_mean_slope(t: Floats) -> Floats:
    u = np.log(np.abs(t))
    near_one = 1 / 2 - u / 6 + u**2 / 24 - u**3 / 120
    slope = np.where(np.abs(u) < 1e-3, near_one, (u + np.expm1(-u)) / u**2)
    return np.where(np.isinf(u), np.exp(-u), slope)


def _by_bisection(function: Callable[[Floats], Floats], level: Floats) -> Floats:
    """The t > 0 at which a rising function meets the level, by bisection on the bits of t."""
    low, high = (np.full(np.shape(level), end).view(np.int64) for end in (0.0, np.inf))
    for _ in range(63):
        middle = low + (high - low) // 2
        is_below = function(middle.view(np.float64)) < level
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return high.view(np.float64)


_POSITIVE, _UNIT = (0.0, math.inf), (-1.0, 1.0)
_LN10 = math.log(10)

FUNCTIONS: dict[str, Function] = {
    "square": Square(
        lambda x, p: x * x,
        lambda x, p: 2 * x,
        lambda s, *_: [s / 2],
        lambda p: (-math.inf, math.inf),
        inverse=lambda w, p: np.sqrt(np.maximum(w, 0.0)),
        even=True,
    ),
    "even_power": _power(inverse=_root, even=True),
    "odd_power": _power(OddPower, inverse=_odd_root),
    "real_power": _power(inverse=_root, domain=_POSITIVE),
    # This is p**x. With p a rounded e its error would grow with x, so exp has its own entry.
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
    # This is the smooth step 1 / (1 + p*exp(x)), for a positive p.
    "logistic": Function(
        _logistic,
        lambda x, p: -_logistic(x, p) * _logistic(-x, 1 / p),
        lambda s, p, *_: [end - np.log(p) for end in _both_signs(2 * np.arccosh((-4 * s) ** -0.5))],
        extent=1.0,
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
    "xlogx": _plain(
        _x_log_x,
        lambda x: np.log(np.abs(x)) + 1,
        lambda s: np.exp(s - 1),
        growth=lambda p: (0.0, math.inf),
        domain=_POSITIVE,
        is_open_at_zero=True,
    ),
    "log_mean": _plain(
        _log_mean,
        _log_mean_slope,
        lambda s: np.where(s > 0, _by_bisection(lambda t: -_log_mean_slope(t), -s), np.nan),
        domain=_POSITIVE,
        is_open_at_zero=True,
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
    "tan": Periodic(
        lambda x, p: np.tan(x),
        lambda x, p: np.cos(x) ** -2,
        lambda s, p, lo, up: repeats(_both_signs(np.arctan(np.sqrt(s - 1))), math.pi, lo, up),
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
