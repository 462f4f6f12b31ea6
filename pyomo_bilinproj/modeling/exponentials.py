"""Smooth steps, whose parts overflow, and the signs on which a variable power depends."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.numeric_types import native_numeric_types

from ..numerics import ROUNDING
from .affine import ONE, Affine
from .lifting import Lifter


def declared_range(lifter: Lifter, form: Affine) -> tuple[float, float]:
    """The range of the form, from those bounds of its variables that are plain numbers."""
    return _least_value(lifter, form), -_least_value(lifter, form.scaled(-1.0))


def _least_value(lifter: Lifter, form: Affine) -> float:
    total = error = 0.0
    for key, coef, size in form.entries():
        low, high = (1.0, 1.0) if key == ONE else _range_of_column(lifter, key)
        end = low if coef > 0 else high
        if math.isinf(end) or (size > 2 * abs(coef) and key != ONE):
            return -math.inf
        total += coef * end
        error += size * abs(end)
    return total - ROUNDING * len(form.coefs) * error


def _range_of_column(lifter: Lifter, key: int) -> tuple[float, float]:
    column = lifter.columns[key]
    if column.kind != "variable" or column.source.fixed:
        return (0.0 if column.kind in ("exp", "square") else -math.inf), math.inf
    ends = zip((column.source.lower, column.source.upper), (-math.inf, math.inf))
    low, high = (end if end.__class__ in native_numeric_types else far for end, far in ends)
    return low, high


def smooth_step(lifter: Lifter, top: Affine | float, bottom: Affine, source: Any) -> Affine | None:
    """Return top / (b + c*exp(u)) through the logistic function, or None for other forms.

    With L(u) = 1 / (1 + (c/b)*exp(u)), which lies between 0 and 1, the quotient is top * L(u) / b.
    If top is a*exp(u), it is (1 - L(u)) * a/c. `source` is the user's expression for top.
    """
    if len(bottom.columns) != 1 or lifter.columns[growth := bottom.columns[0]].kind != "exp":
        return None
    b = bottom.coefs.get(ONE, 0.0)
    c = bottom.coefs[growth]
    if bottom.hidden or not (b and 1e-100 < c / b < 1e100):
        return None
    step = lifter.curve("logistic", lifter.columns[growth].operands[0], c / b)
    if not isinstance(top, Affine):
        result = Affine({step: top / b})
    elif (multiple := top.as_multiple()) and multiple[0] == growth:
        result = Affine({ONE: multiple[1] / c, step: -multiple[1] / c})
    else:
        x, coef = multiple or (lifter.column_of(top, source), 1.0)
        result = Affine({lifter.product_column(x, step): coef / b})
    result.depth = bottom.depth + getattr(top, "depth", 0) + 3
    return result
