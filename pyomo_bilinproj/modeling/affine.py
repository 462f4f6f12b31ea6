"""Affine forms over lifted columns that keep track of their own rounding errors."""

from __future__ import annotations

import math
from collections.abc import Iterator

# The key of the constant term.
ONE = -1


class Affine:
    """The affine form sum(coefs[k] * column k) + coefs[ONE].

    The rounding error of a coefficient is proportional to its *size*, |coefs[k]| + hidden[k].
    `hidden[k]` consists chiefly of the parts that cancelled in the coefficient. `depth` counts the
    roundings that each coefficient went through. A form is filled by `add` and `add_form` and is
    never changed afterwards, so it can be shared.
    """

    __slots__ = ("coefs", "depth", "hidden")

    def __init__(self, coefs: dict[int, float] | None = None) -> None:
        self.coefs = coefs or {}
        self.hidden: dict[int, float] = {}
        self.depth = 0

    def add(self, key: int, coef: float, hidden: float = 0.0) -> None:
        """Add `coef` to the coefficient of `key`, and add whatever cancels to its hidden part."""
        old = self.coefs.get(key)
        if old is None:
            self.coefs[key] = coef
        else:
            self.coefs[key] = total = old + coef
            # The addition rounds once, which uses a 256th of a coefficient's error allowance.
            hidden += abs(old) + abs(coef) - abs(total) * (255 / 256)
        if hidden:
            self.hidden[key] = self.hidden.get(key, 0.0) + hidden

    def add_form(self, other: Affine, scale: float = 1.0) -> None:
        """Add `scale` times another form, including its hidden parts."""
        for key, coef in other.coefs.items():
            self.add(key, scale * coef)
        for key, hidden in other.hidden.items():
            self.hidden[key] = self.hidden.get(key, 0.0) + abs(scale) * hidden
        self.depth = max(self.depth, other.depth + 1)

    def scaled(self, scale: float) -> Affine:
        result = Affine()
        result.add_form(self, scale)
        return result

    def entries(self) -> Iterator[tuple[int, float, float]]:
        """Yield (key, coefficient, size) for each term, including the constant."""
        for key, coef in self.coefs.items():
            yield key, coef, abs(coef) + self.hidden.get(key, 0.0)

    @property
    def columns(self) -> list[int]:
        return [key for key in self.coefs if key != ONE]

    @property
    def is_finite(self) -> bool:
        """Whether no coefficient or size has overflowed."""
        return math.isfinite(sum(map(abs, self.coefs.values())) + sum(self.hidden.values()))

    def as_multiple(self) -> tuple[int, float] | None:
        """Return (column, coefficient) if the form is one such term with little cancellation."""
        if len(self.coefs) != 1:
            return None
        ((key, coef),) = self.coefs.items()
        return (key, coef) if key != ONE and self.hidden.get(key, 0.0) < abs(coef) / 16 else None
