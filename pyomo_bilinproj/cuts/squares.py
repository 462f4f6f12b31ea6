"""Cuts (c + v'x)^2 >= 0 on columns whose squares and products the model has."""

from __future__ import annotations

import numpy as np

from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import Ints
from .family import Derived, Family

# A cut on k columns has k*(k+3)/2 entries; more would be too dense for a solver.
_LARGEST_CLIQUE = 12
# The search for cliques runs in plain Python, so it looks at this many products at most.
_MOST_PAIRS = 3000
_LEAST_VIOLATION = 1e-5


class SquareCuts(Family):
    """Cuts from cliques: sets of columns x whose squares and pairwise products all have columns.

    Let X be the matrix of those lifted products. Then (c + v'x)^2 = c^2 + 2c v'x + v'Xv is linear
    in the columns, and is nonnegative for any c and v. At a given point it is least for c = -v'x,
    where it equals v'(X - xx')v. So each eigenvector of X - xx' with a negative eigenvalue gives a
    violated cut. The constructor covers the products greedily with cliques.
    """

    constraint_list = "square_cuts"
    source = "a sum with {} and {} has a square that is not negative"
    is_costly = True

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        usable = ~structure.only_convex
        products, squares = problem.products, problem.squares
        lifted = {(x, x): w for x, w in zip(squares.x.tolist(), squares.w.tolist())}
        pairs = np.flatnonzero(
            usable & ~products.is_quotient & np.isin(products.factors, squares.x).all(axis=1)
        )
        pairs = pairs[:_MOST_PAIRS]
        neighbours: dict[int, set[int]] = {}
        for (x, y), w in zip(products.factors[pairs].tolist(), products.w[pairs].tolist()):
            lifted[x, y] = lifted[y, x] = w
            neighbours.setdefault(x, set()).add(y)
            neighbours.setdefault(y, set()).add(x)
        covered: set[tuple[int, int]] = set()
        by_size: dict[int, list[list[int]]] = {}
        for x, y in products.factors[pairs].tolist():
            if (x, y) in covered:
                continue
            clique, common = [x, y], neighbours[x] & neighbours[y]
            while common and len(clique) < _LARGEST_CLIQUE:
                clique.append(min(common))
                common &= neighbours[clique[-1]]
            covered.update((i, j) for i in clique for j in clique)
            by_size.setdefault(len(clique), []).append(clique)
        # For each size: the members [clique, i] and their products [clique, i, j].
        self._groups = [
            (np.array(group), np.array([[[lifted[i, j] for j in c] for i in c] for c in group]))
            for group in by_size.values()
        ]

    @property
    def columns(self) -> Ints:
        return np.concatenate([NO_INTS, *(lifted.ravel() for _, lifted in self._groups)])

    def separate(self, optimum: Optimum) -> Derived:
        """Return a cut for each clearly negative eigenvalue of a clique's X - xx'.

        The matrix is scaled by the columns' ranges, and small entries of an eigenvector are set to
        zero to keep the cut sparse. Neither step affects validity, since any v is valid.
        """
        point, box, parts = optimum.point, optimum.box, []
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
            rows = Rows.at_least(columns, entries, -(c[:, 0] ** 2))
            parts.append(Derived(rows, members[clique, :2]))
        return Derived.stack(parts)
