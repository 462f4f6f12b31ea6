"""Bring the terms of power flow in polar form into one shape, however they were written.

With voltages v and angles a, the product of two complex numbers has the parts

    (v[j]*v[k]) * cos(a[j] - a[k])    and    (v[j]*v[k]) * sin(a[j] - a[k]).

Models write them as v[j]*v[k]*(g*cos + b*sin), as v[j] times a sum over k, with the angles swapped,
or with a constant shift. Multiplied out, all these share the two columns above, on which
`cuts/cones.py` and `cuts/sectors.py` work.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .affine import ONE, Affine
from .lifting import Lifter

# A product that has more summands than this when it is multiplied out stays as it is.
_MOST_SUMMANDS = 2000
# Two voltages, and a binary that switches the line.
_MOST_FACTORS = 3
# The largest constant shift of an angle. Its rounding error grows with it.
_LARGEST_SHIFT = 8.0


class _Summand(NamedTuple):
    """coef * the product of the variables `factors` * the column `wave`, if there is one."""

    factors: tuple[int, ...]
    wave: int | None
    coef: float
    size: float


class PolarForms:
    """Multiplies out those products in which each sine and cosine has two variables as factors."""

    def __init__(self, lifter: Lifter) -> None:
        self._lifter = lifter
        self._summands: dict[int, list[_Summand] | None] = {}
        # The walker sets this when it meets the first sine or cosine.
        self.has_waves = False

    def product(self, left: Affine, right: Affine) -> Affine | None:
        """Return left * right in the columns above, or None if it is not of that kind."""
        summands = _times(self._of_form(left), self._of_form(right)) if self.has_waves else None
        if not summands or all(summand.wave is None for summand in summands):
            return None
        lifter = self._lifter
        result = Affine()
        parts = [self._voltages_and_switches(summand.factors) for summand in summands]
        for summand, (voltages, switches) in zip(summands, parts):
            is_line = len(voltages) == 2 and len(set(voltages)) == 2
            if len(switches) > 1 or len(voltages) > 2 or (summand.wave is not None and not is_line):
                return None
        for summand, (voltages, switches) in zip(summands, parts):
            operands = [*voltages, *([] if summand.wave is None else [summand.wave]), *switches]
            column = operands.pop(0) if operands else ONE
            for operand in operands:
                column = lifter.product_column(column, operand)
            result.add(column, summand.coef, summand.size - abs(summand.coef))
        result.depth = left.depth + right.depth + 10
        return result

    def _voltages_and_switches(self, factors: tuple[int, ...]) -> tuple[list[int], list[int]]:
        switches = [k for k in factors if self._lifter.columns[k].source.is_integer()]
        return [k for k in factors if k not in switches], switches

    def _of_form(self, form: Affine) -> list[_Summand] | None:
        found: list[_Summand] = []
        for key, coef, size in form.entries():
            inner = [_Summand((), None, 1.0, 1.0)] if key == ONE else self._of_column(key)
            if inner is None or len(found) > _MOST_SUMMANDS:
                return None
            found += [s._replace(coef=coef * s.coef, size=size * s.size) for s in inner]
        return found

    def _of_column(self, key: int) -> list[_Summand] | None:
        """Columns are multiplied out in their own order, so that no recursion goes deep."""
        for k in range(len(self._summands), key + 1):
            self._summands[k] = self._multiplied_out(k)
        return self._summands[key]

    def _multiplied_out(self, key: int) -> list[_Summand] | None:
        column = self._lifter.columns[key]
        if column.kind == "variable":
            return [_Summand((key,), None, 1.0, 1.0)]
        if column.kind in ("product", "square"):
            return _times(*(self._summands[column.operands[k]] for k in (0, -1)))
        if column.form is not None:
            return self._of_form(column.form)
        return (
            self._wave(column.kind, column.operands[0]) if column.kind in ("sin", "cos") else None
        )

    def _wave(self, name: str, argument: int) -> list[_Summand] | None:
        """Write sin(±d + shift) or its cosine by sin(d) and cos(d), for one choice of the sign."""
        lifter, columns = self._lifter, self._lifter.columns
        form = columns[argument].form or Affine({argument: 1.0})
        angles = sorted((k, coef) for k, coef, _ in form.entries() if k != ONE and coef)
        shift = form.coefs.get(ONE, 0.0)
        signs = [coef for _, coef in angles]
        is_plain = all(columns[k].kind == "variable" for k, _ in angles)
        is_exact = sum(form.hidden.values()) + abs(shift) <= _LARGEST_SHIFT
        if not (is_plain and is_exact and signs in ([], [1], [-1], [1, -1], [-1, 1])):
            return None
        of_cos, of_sin = math.cos(shift), -math.sin(shift)
        if name == "sin":
            of_cos, of_sin = -of_sin, of_cos
        size = 1.0 + abs(shift)
        if not angles:
            return [_Summand((), None, of_cos, size)]
        variables: list[Any] = [columns[k].source for k, _ in angles]
        source = variables[0] - variables[1] if len(angles) == 2 else variables[0]
        difference = Affine({k: coef * signs[0] for k, coef in angles})
        angle = lifter.column_of(difference, source)
        parts = ("cos", of_cos), ("sin", of_sin * signs[0])
        return [_Summand((), lifter.curve(f, angle), coef, size) for f, coef in parts if coef]


def _times(left: list[_Summand] | None, right: list[_Summand] | None) -> list[_Summand] | None:
    """The summands of a product, or None if there are too many or one is of too high a degree."""
    if left is None or right is None or len(left) * len(right) > _MOST_SUMMANDS:
        return None
    found = []
    for a in left:
        for b in right:
            if len(a.factors + b.factors) > _MOST_FACTORS or None not in (a.wave, b.wave):
                return None
            wave = b.wave if a.wave is None else a.wave
            found.append(_Summand(a.factors + b.factors, wave, a.coef * b.coef, a.size * b.size))
    return found
