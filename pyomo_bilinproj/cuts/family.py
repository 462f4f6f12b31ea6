"""The interface that every family of derived rows implements."""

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
from .product_graph import NO_PAIRS


class Derived(NamedTuple):
    """`>=` rows that every feasible point in the box satisfies.

    `origin` holds two indices for each row, whose names fill in `Family.source` in the report.
    """

    rows: Rows
    origin: Ints

    def take(self, chosen: Ints) -> Derived:
        return Derived(self.rows.take(chosen), self.origin[chosen])

    @staticmethod
    def anonymous(rows: Rows) -> Derived:
        """Wrap rows that are never reported, and so need no origin."""
        return Derived(rows, np.zeros((len(rows), 2), dtype=np.int64))

    @staticmethod
    def stack(parts: Sequence[Derived]) -> Derived:
        if not parts:
            return NOTHING
        return Derived(Rows.stack([p.rows for p in parts]), np.vstack([p.origin for p in parts]))


NOTHING = Derived.anonymous(NO_ROWS)


class Family:
    """The base class of a kind of valid row, such as RLT cuts.

    The class attributes say when the rows are used, and how they are written and reported. An
    instance holds what the family has prepared for one problem. A subclass overrides `permanent`,
    `separate` or both, unless its rows are only written to the model and never enter the LP.
    """

    # Its name in the statistics.
    name: ClassVar[str]
    # The name of the ConstraintList for the rows, or None if solvers derive them themselves.
    constraint_list: ClassVar[str | None] = None
    # The report's text for a row's origin, with places for two columns or a row and a column.
    source: ClassVar[str] = ""
    origin_starts_with_row: ClassVar[bool] = False
    # Whether a row is derived from one term's polygon, which is then written with it.
    uses_polygon: ClassVar[bool] = False
    # Whether all its permanent rows are written once one of them has a dual value.
    is_written_whole: ClassVar[bool] = False
    # Whether its rows are written whatever functions they hold, as no other rows can stand in.
    is_written_at_any_degree: ClassVar[bool] = False
    # Basic families are part of the first LP. Costly ones are left out at effort='fast'.
    is_basic: ClassVar[bool] = False
    is_costly: ClassVar[bool] = False
    # Whether its permanent rows follow the first LP at once, as the search and a MILP need them.
    is_early: ClassVar[bool] = False
    # Whether a later relaxation takes its permanent rows over, as it cannot derive them itself.
    is_inherited: ClassVar[bool] = False
    # Whether a costly family is left out where all products are convex or have a binary factor.
    needs_projectable_terms: ClassVar[bool] = True
    # The most passes of separation in which its new products must show a gain, and whether that
    # gain is so small that the trial pays only where a tree would otherwise have to close it.
    trial_passes: ClassVar[int] = 2
    is_tried_only_before_a_tree: ClassVar[bool] = False
    # Whether a costly family is left out with terms='none'.
    needs_projections: ClassVar[bool] = False
    # A row is added only if it is violated by this share of the size of its terms.
    least_violation: ClassVar[float] = 1e-6

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self.problem, self.structure = problem, structure

    @staticmethod
    def new_products(problem: Problem, structure: Structure) -> Ints:
        """Pairs of columns whose product the problem lacks, and from which the family would gain.

        The root adds them on trial, and keeps them only if the bound then rises.
        """
        return NO_PAIRS

    @property
    def terms_to_project(self) -> Ints:
        """The products whose polygons the rows need, whether or not the optimum violates them."""
        return NO_INTS

    @property
    def columns(self) -> Ints:
        """The columns that the rows may push either way, which need estimators on both sides."""
        return NO_INTS

    @property
    def lazy_columns(self) -> Ints:
        """The terms whose usual estimators the rows make all but redundant."""
        return NO_INTS

    def permanent(self, box: Box) -> Derived:
        """Return rows, valid in `box`, that are added to the LP once and stay there."""
        return NOTHING

    def separate(self, optimum: Optimum) -> Derived:
        """Return valid rows that may cut off the optimum. The caller drops those that do not."""
        return NOTHING
