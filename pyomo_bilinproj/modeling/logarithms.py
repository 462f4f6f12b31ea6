"""Products and quotients of logarithms that are bounded, although their parts are not."""

from __future__ import annotations

import math
from typing import Any

from .affine import Affine
from .lifting import Lifter

_LOGARITHMS = {"log": 1.0, "log10": 1 / math.log(10)}


def entropy(lifter: Lifter, factor: Affine, other: Affine, source: Any) -> Affine | None:
    """Return factor * other through the convex function t*log(t), or None if it has no such part.

    With x for the factor, a summand log(c*x) of `other` gives (c*x)*log(c*x) / c, and a summand
    log(x/y) gives y * (x/y)*log(x/y). The other summands are multiplied by x one by one, which
    needs x to be a column. `source` is the user's expression for the factor.
    """
    logarithms = [k for k in other.columns if lifter.columns[k].kind in _LOGARITHMS]
    parts = {k: part for k in logarithms if (part := _times_its_log(lifter, factor, k))}
    if not parts:
        return None
    result = Affine()
    for key, coef, size in other.entries():
        if key in parts:
            column, multiple = parts[key]
        else:
            x, multiple = factor.as_multiple() or (lifter.column_of(factor, source), 1.0)
            column = x if key < 0 else lifter.product_column(x, key)
        result.add(column, coef * multiple, (size - abs(coef)) * abs(multiple))
    result.depth = factor.depth + other.depth + 3
    return result


def log_mean(
    lifter: Lifter, top: Affine, bottom: Affine, sources: tuple[Any, Any]
) -> Affine | None:
    """Return (a - b) / log(a/b) as b * L(a/b), with L(t) = (t - 1)/log(t); None for other forms.

    The divisor may also be log(a) - log(b). `sources` are the expressions of top and bottom.
    """
    columns = lifter.columns
    logarithms = [(k, c) for k, c in bottom.coefs.items() if k >= 0 and columns[k].kind == "log"]
    if len(logarithms) != len(bottom.coefs) or bottom.hidden:
        return None
    arguments = [columns[k].operands[0] for k, _ in logarithms]
    coef = logarithms[0][1]
    if len(arguments) == 1 and columns[arguments[0]].kind == "quotient":
        a, b = columns[arguments[0]].operands
    elif len(arguments) == 2 and coef == -logarithms[1][1]:
        a, b = arguments
    else:
        return None
    difference = _form_of(lifter, a).scaled(1.0)
    difference.add_form(_form_of(lifter, b), -1.0)
    if (multiple := _ratio(top, difference)) is None:
        return None
    quotient = lifter.quotient(Affine({a: 1.0}), Affine({b: 1.0}), sources).columns[0]
    result = Affine({lifter.product_column(b, lifter.curve("log_mean", quotient)): multiple / coef})
    result.depth = top.depth + bottom.depth + 2
    return result


def _times_its_log(lifter: Lifter, factor: Affine, logarithm: int) -> tuple[int, float] | None:
    """The column and the multiple of it that equal the factor times this logarithm, if any."""
    kind, (argument,) = lifter.columns[logarithm][:2]
    is_quotient = lifter.columns[argument].kind == "quotient"
    top, *bottom = lifter.columns[argument].operands if is_quotient else (argument,)
    if (multiple := _ratio(factor, _form_of(lifter, top))) is None:
        return None
    column = lifter.curve("xlogx", argument)
    column = lifter.product_column(bottom[0], column) if bottom else column
    return column, multiple * _LOGARITHMS[kind]


def _form_of(lifter: Lifter, column: int) -> Affine:
    return lifter.columns[column].form or Affine({column: 1.0})


def _ratio(form: Affine, other: Affine) -> float | None:
    """The number c with form = c * other, coefficient by coefficient; None if there is none."""
    first, second = ({k: c for k, c in f.coefs.items() if c} for f in (form, other))
    if not first or first.keys() != second.keys():
        return None
    # A coefficient in which much has cancelled is too inexact to tell.
    if any(size > 16 * abs(c) for f in (form, other) for k, c, size in f.entries() if k >= 0):
        return None
    ratios = {first[k] / second[k] for k in first}
    return ratios.pop() if len(ratios) == 1 else None
