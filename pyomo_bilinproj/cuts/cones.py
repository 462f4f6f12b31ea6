"""Semidefinite cuts on complex numbers, such as the voltages of AC power flow."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import Bools, Ints
from .complex_numbers import complex_numbers
from .family import Derived, Family
from .product_graph import NO_PAIRS, ProductGraph, by_size, eliminated, pairs_of

# A cut on k complex numbers has 2*k*k entries.
_LARGEST_CLIQUE = 6
# Against a unit diagonal. Power flow multiplies a violation by admittances in the hundreds.
_LEAST_VIOLATION = 1e-7


class ConeCuts(Family):
    """Cuts |sum(conj(v_k) * z_k)|^2 >= 0, where each z_k = e_k + i*f_k is a pair of columns.

    With W_jk = z_j * conj(z_k) = (e_j*e_k + f_j*f_k) + i*(f_j*e_k - e_j*f_k), the left side is
    v*Wv, which is linear in the lifted products and needs no e_k*f_k. It is a sum of two squares,
    so the row is valid for any v and any pairing of the columns. An eigenvector with a negative
    eigenvalue gives a violated one. For two numbers these cuts describe the second-order cone
    |W_jk|^2 <= W_jj * W_kk of a power line; over the cliques of a chordal extension they describe
    the whole semidefinite relaxation.
    """

    name = "cones"
    constraint_list = "cone_cuts"
    source = "a complex sum with {} and {} has a modulus that is not negative"
    is_costly = True
    # The bound stays flat until the cuts have used up the freedom of the new products.
    trial_passes, is_tried_only_before_a_tree = 20, True
    least_violation = _LEAST_VIOLATION / 2

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        self._graph = ProductGraph(problem, structure)
        self._numbers, lines = complex_numbers(problem, self._graph)
        larger = [c for c in eliminated(lines, _LARGEST_CLIQUE)[0] if len(c) > 2]
        self._groups = []
        for cliques in by_size([*map(list, lines), *larger]):
            columns, exists = self._blocks(cliques)
            complete = ~(exists & (columns < 0)).any(axis=(0, 2, 3))
            self._groups.append((cliques[complete], columns[:, complete]))

    @staticmethod
    def new_products(problem: Problem, structure: Structure) -> Ints:
        """The products of the pairs of numbers that a chordal extension joins."""
        graph = ProductGraph(problem, structure)
        numbers, lines = complex_numbers(problem, graph)
        fill = eliminated(lines, _LARGEST_CLIQUE)[1]
        pairs = pairs_of((x, y) for j, k in fill for x in numbers[j] for y in numbers[k])
        return pairs[(pairs[:, 0] >= 0) & (graph.column_of(*pairs.T) < 0)] if fill else NO_PAIRS

    @property
    def columns(self) -> Ints:
        used = np.concatenate([NO_INTS, *(columns.ravel() for _, columns in self._groups)])
        return used[used >= 0]

    @property
    def lazy_columns(self) -> Ints:
        """The terms in W, and with them the squares in limits such as P**2 + Q**2 <= S**2."""
        if not self._groups:
            return NO_INTS
        return np.union1d(self.columns, np.setdiff1d(self.problem.squares.w, self.problem.costs[0]))

    def permanent(self, box: Box) -> Derived:
        """|z_j - z_k|^2 >= 0 for each line, which says that a line does not produce power."""
        pairs = [group for group in self._groups if group[0].shape[1] == 2]
        return Derived.stack(
            [self._cuts(c, columns, np.tile([1 + 0j, -1], (len(c), 1))) for c, columns in pairs]
        )

    def separate(self, optimum: Optimum) -> Derived:
        """Return a cut for each negative eigenvalue of a clique's W, scaled to a unit diagonal."""
        point, parts = np.append(np.nan_to_num(optimum.point, posinf=0, neginf=0), 0.0), []
        for cliques, columns in self._groups:
            ee, ff, fe, ef = point[columns].clip(-1e100, 1e100)
            matrix = ee + ff + 1j * (fe - ef)
            diagonal = np.abs(np.diagonal(ee + ff, axis1=1, axis2=2))
            root = np.sqrt(np.maximum(diagonal, 1e-3 * diagonal.max(axis=1, keepdims=True)) + 1e-12)
            values, vectors = np.linalg.eigh(matrix / root[:, :, None] / root[:, None])
            clique, which = np.nonzero(values < -_LEAST_VIOLATION)
            v = vectors[clique, :, which] / root[clique]
            parts.append(self._cuts(cliques[clique], columns[:, clique], v))
        return Derived.stack(parts)

    def _blocks(self, cliques: Ints) -> tuple[Ints, Bools]:
        """The columns [ee or ff or fe or ef, clique, j, k] of W, and which of them W needs."""
        e, f = np.moveaxis(self._numbers[cliques], 2, 0)
        x, y = np.array([e, f, f, e])[..., None], np.array([e, f, e, f])[:, :, None]
        exists = (x >= 0) & (y >= 0)
        exists[2:] &= ~np.eye(cliques.shape[1], dtype=bool)
        return np.where(exists, self._graph.column_of(x, y), -1), exists

    def _cuts(self, cliques: Ints, columns: Ints, v: NDArray[np.complex128]) -> Derived:
        weight = v.conj()[:, :, None] * v[:, None]
        values = np.array([weight.real, weight.real, -weight.imag, weight.imag])
        present = columns >= 0
        cut = np.broadcast_to(np.arange(len(v))[:, None, None], columns.shape)
        size = 2 * np.broadcast_to(np.abs(weight), columns.shape)
        entries = cut[present], columns[present], values[present], size[present]
        return Derived(Rows.summed(*entries, np.zeros(len(v))), self._numbers[cliques[:, :2], 0])
