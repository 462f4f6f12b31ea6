"""Cuts (c + v'x)^2 >= 0 over the cliques of the product graph.

They are the linear cuts of the semidefinite relaxation (Sherali and Fraticelli). Each eigenvector v
of a clique's moment matrix with a negative eigenvalue gives a violated one. The family proposes all
missing products on a small model, and else those of a chordal extension.
"""

from __future__ import annotations

import numpy as np

from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import Ints
from .complex_numbers import real_terms
from .family import Derived, Family
from .product_graph import NO_PAIRS, ProductGraph, by_size, covering_cliques, eliminated, pairs_of

# A cut on k columns has k*(k+3)/2 entries; more would be too dense for a solver.
_LARGEST_CLIQUE = 12
# The search for cliques runs in plain Python, so it looks at this many products at most.
_MOST_PAIRS = 3000
_LEAST_VIOLATION = 1e-5
# Cliques are completed only if this share of the products has a factor that the model squares.
_LEAST_SHARE_SQUARED = 0.5
# With so few, the products of all pairs still make a small LP.
_FEW_VARIABLES, _FEW_FACTORS = 16, 20


class SquareCuts(Family):
    """Cuts from cliques: sets of columns x whose squares and pairwise products all have columns.

    Let X be the matrix of those lifted products. Then (c + v'x)^2 = c^2 + 2c v'x + v'Xv is linear
    in the columns, and is nonnegative for any c and v. At a given point it is least for c = -v'x,
    where it equals v'(X - xx')v. So each eigenvector of X - xx' with a negative eigenvalue gives a
    violated cut. The constructor covers the products greedily with cliques.
    """

    name = "semidefinite"
    constraint_list = "square_cuts"
    source = "a sum with {} and {} has a square that is not negative"
    is_costly = True
    trial_passes = 5

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        graph = ProductGraph(problem, structure)
        edges = _edges(problem, structure)
        edges = edges[np.isin(edges, problem.squares.x).all(axis=1)][:_MOST_PAIRS]
        cliques = covering_cliques([(x, y) for x, y in edges.tolist()], _LARGEST_CLIQUE)
        # For each size: the members [clique, i] and their products [clique, i, j].
        self._groups = [(c, graph.column_of(c[:, :, None], c[:, None])) for c in by_size(cliques)]

    @staticmethod
    def new_products(problem: Problem, structure: Structure) -> Ints:
        """The squares and products that complete the cliques of a chordal extension.

        In a small problem all continuous variables are joined, or at least all factors. That also
        completes its rows for `RltCuts`.
        """
        graph = ProductGraph(problem, structure)
        edges = _edges(problem, structure)
        edges = edges[~np.isin(edges, np.flatnonzero(problem.integer)).any(axis=1)]
        factors = np.unique(graph.x[~problem.integer[graph.x]])
        if not len(edges) or len(edges) > _MOST_PAIRS:
            return NO_PAIRS
        terms = np.concatenate([problem.products.own, *(curves.w for curves in problem.curves)])
        variables = np.setdiff1d(np.flatnonzero(~problem.integer), terms)
        if len(variables) <= _FEW_VARIABLES and len(factors) <= _FEW_FACTORS:
            cliques = [np.union1d(variables, factors).tolist()]
        elif len(factors) <= _FEW_FACTORS:
            cliques = [factors.tolist()]
        elif np.isin(edges, problem.squares.x).any(axis=1).mean() >= _LEAST_SHARE_SQUARED:
            cliques = eliminated([(x, y) for x, y in edges.tolist()], _LARGEST_CLIQUE)[0]
        else:
            return NO_PAIRS
        pairs = pairs_of((x, y) for clique in cliques for x in clique for y in clique)
        return pairs[graph.column_of(*pairs.T) < 0]

    @property
    def columns(self) -> Ints:
        return np.concatenate([NO_INTS, *(lifted.ravel() for _, lifted in self._groups)])

    def separate(self, optimum: Optimum) -> Derived:
        """Return a cut for each clearly negative eigenvalue of a clique's X - xx'.

        The matrix is scaled by the columns' ranges, and small entries of an eigenvector are set to
        zero to keep the cut sparse. Neither step affects validity, since any v is valid.
        """
        point = optimum.point
        box = optimum.box
        parts = []
        for members, lifted in self._groups:
            x = point[members]
            width = box.upper[members] - box.lower[members]
            width = np.where(np.isfinite(width), width, 1 + np.abs(x)) + 1e-4 * np.abs(x) + 1e-9
            spread = (point[lifted] - x[:, :, None] * x[:, None]) / (
                width[:, :, None] * width[:, None]
            )
            values, vectors = np.linalg.eigh(np.nan_to_num(spread, posinf=0, neginf=0))
            clique, which = np.nonzero(values < -_LEAST_VIOLATION)
            v = vectors[clique, :, which]
            v = np.where(np.abs(v) < 0.01, 0.0, v) / width[clique]
            c = -(v * x[clique]).sum(axis=1, keepdims=True)
            i, j = np.triu_indices(members.shape[1])
            columns = np.hstack([lifted[clique][:, i, j], members[clique]])
            entries = np.hstack([np.where(i == j, 1, 2) * v[:, i] * v[:, j], 2 * c * v])
            # A member may be the product of two others.
            rows = Rows.at_least(columns, entries, -(c[:, 0] ** 2)).merged()
            parts.append(Derived(rows, members[clique, :2]))
        return Derived.stack(parts)


def _edges(problem: Problem, structure: Structure) -> Ints:
    return problem.products.factors[real_terms(problem, structure) & ~problem.products.is_quotient]
