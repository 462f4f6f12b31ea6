"""Nodes of the tree, stored as their difference from the root.

An open node holds the bounds and polygons in which it differs from the root, its tight cuts, its
Lagrangian variable bounds and a basis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .. import tuning
from ..cuts.family import Family
from ..cuts.table import NO_CUTS, Cuts
from ..lifted.intervals import Box
from ..lifted.polygons import Polygons
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, NO_ROWS, Rows
from ..lifted.structure import Structure
from ..lp.solver import Basis
from ..numerics import Floats, Ints
from ..tightening.tightener import Tightener


@dataclass(frozen=True)
class RootNode:
    """What all nodes share: the root as it was when branching began. It can be pickled."""

    # Without the cutoff's row.
    problem: Problem
    structure: Structure
    families: list[Family]
    permanent_rows: Rows
    box: Box
    halfplanes: Floats
    # The number of nodes after which diagonal LPs start; inf if there are to be none.
    projects_after: float
    # Whether each node gets cuts and OBBT, as where the nodes are limited and not the time.
    is_thorough: bool
    # The columns that several blocks share.
    links: Ints

    @property
    def projections(self) -> bool:
        return self.projects_after < math.inf

    @staticmethod
    def of(
        problem: Problem, tightener: Tightener, projections: bool, links: Ints = NO_INTS
    ) -> RootNode:
        relaxation = tightener.relaxation
        relaxation.polygons.drop_redundant(relaxation.box)
        first_node = 0 if tightener.projects_violated_terms else tuning.NODES_BEFORE_DIAGONALS
        return RootNode(
            problem,
            tightener.structure,
            tightener.families,
            relaxation.permanent_cuts.rows,
            relaxation.box.copy(),
            relaxation.polygons.halfplanes.copy(),
            first_node if projections else math.inf,
            # Branching alone does little for a relaxation that rests on cones.
            tightener.projects_violated_terms or tightener.has_cones,
            links,
        )


@dataclass(frozen=True, slots=True)
class Region:
    """A box and polygons, and the LP to start from. Two children share their parent's."""

    columns: Ints
    ends: Floats
    terms: Ints
    halfplanes: Floats
    cuts: Cuts = NO_CUTS
    basis: Basis | None = None
    # From the last OBBT above: each of its LPs' rows, summed up by their multipliers.
    lagrangian_bounds: Rows = NO_ROWS

    @staticmethod
    def of(
        root: RootNode,
        box: Box,
        polygons: Polygons,
        cuts: Cuts = NO_CUTS,
        basis: Basis | None = None,
    ) -> Region:
        columns = np.flatnonzero((box.lower != root.box.lower) | (box.upper != root.box.upper))
        is_new = (polygons.halfplanes != root.halfplanes) & (polygons.halfplanes != 0)
        terms = np.flatnonzero(is_new.any(axis=(1, 2)))
        ends = np.array(box.at(columns))
        return Region(columns, ends, terms, polygons.halfplanes[terms], cuts, basis)


@dataclass(frozen=True, slots=True)
class Split:
    """One side of a branching: the column is at least `end` if `is_up`, else at most."""

    column: int
    is_up: bool
    end: float
    # For the pseudocosts: the parent's LP value, and the distance of this branch.
    parent_value: float
    distance: float


@dataclass(frozen=True, order=True, slots=True)
class Node:
    """`bound` is certified for every feasible point of the node that meets the cutoff."""

    bound: float
    # Negative, so that among equal bounds the deepest node comes first.
    height: int
    region: Region = field(compare=False)
    split: Split | None = field(default=None, compare=False)
    # How many branchings on the path to this node left their column unbounded.
    unbounded_splits: int = field(default=0, compare=False)

    def box(self, root: RootNode) -> Box:
        box = root.box.copy()
        region = self.region
        split = self.split
        box.lower[region.columns], box.upper[region.columns] = region.ends
        if split:
            (box.lower if split.is_up else box.upper)[split.column] = split.end
        return box

    def polygons(self, root: RootNode) -> Polygons:
        polygons = Polygons(root.problem.products, root.halfplanes)
        polygons.halfplanes[self.region.terms] = self.region.halfplanes
        return polygons
