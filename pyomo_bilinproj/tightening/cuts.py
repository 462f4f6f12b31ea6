"""Rows that were derived, each with where it came from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..numerics import Ints
from ..relaxation.rows import Rows


class Kind(IntEnum):
    # Tangents of functions and of convex rows. Solvers make their own, so these are not written.
    TANGENT = 0
    # Origin: the two factors.
    PROJECTION = 1
    ENVELOPE = 2
    PRODUCT_BOUND = 3
    # Origin: a row and the column that multiplied it.
    RLT = 4
    # Origin: two of its columns.
    SQUARE = 5


@dataclass(frozen=True)
class Cuts:
    """`>=` rows."""

    rows: Rows
    kind: Ints
    origin: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Ints) -> Cuts:
        return Cuts(self.rows.take(chosen), self.kind[chosen], self.origin[chosen])

    @staticmethod
    def of(kind: Kind, rows: Rows, origin: Ints | None = None) -> Cuts:
        origin = np.zeros((len(rows), 2), dtype=np.int64) if origin is None else origin
        return Cuts(rows, np.full(len(rows), kind), origin)

    @staticmethod
    def stack(parts: Sequence[Cuts]) -> Cuts:
        parts = [part for part in parts if len(part)] or [NO_CUTS]
        if len(parts) == 1:
            return parts[0]
        labels = map(np.concatenate, zip(*((part.kind, part.origin) for part in parts)))
        return Cuts(Rows.stack([part.rows for part in parts]), *labels)


NO_CUTS = Cuts.of(Kind.TANGENT, Rows.stack([]))
