"""What a family of rows must tell about itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, NO_ROWS, Rows
from ..lifted.structure import Structure
from ..numerics import Ints


class Derived(NamedTuple):
    """`>=` rows that every feasible point in the box satisfies; `origin` is [row, 2]."""

    rows: Rows
    origin: Ints

    @staticmethod
    def anonymous(rows: Rows) -> Derived:
        return Derived(rows, np.zeros((len(rows), 2), dtype=np.int64))

    @staticmethod
    def stack(parts: Sequence[Derived]) -> Derived:
        if not parts:
            return NOTHING
        return Derived(Rows.stack([p.rows for p in parts]), np.vstack([p.origin for p in parts]))


NOTHING = Derived.anonymous(NO_ROWS)


class Family:
    """An instance holds what the family has prepared for one problem."""

    # The ConstraintList that gets the rows. None if solvers make their own.
    constraint_list: ClassVar[str | None] = None
    # How the report tells a row's origin: two columns, or a row and a column.
    source: ClassVar[str] = ""
    origin_starts_with_row: ClassVar[bool] = False
    # Whether a row is derived from one term's polygon, which is then written with it.
    uses_polygon: ClassVar[bool] = False
    # Basic families are part of the first LP. Costly ones are left out at effort='fast'.
    is_basic: ClassVar[bool] = False
    is_costly: ClassVar[bool] = False

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self.problem, self.structure = problem, structure

    @property
    def columns(self) -> Ints:
        """The terms that its rows may push either way, and so need estimators on both sides."""
        return NO_INTS

    def permanent(self, box: Box) -> Derived:
        """Rows that are added once and stay."""
        return NOTHING

    def separate(self, optimum: Optimum) -> Derived:
        """Rows that are likely to cut the optimum off. Those that do not are dropped."""
        return NOTHING
