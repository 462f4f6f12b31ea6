"""Semidefinite cuts on complex numbers, such as the voltages of AC power flow.

These are the second-order cone relaxation of Jabr and the sparse semidefinite relaxation of optimal
power flow, as linear cuts. Where they apply, McCormick's inequalities of the same products are
nearly all slack, and are added only when violated. Before a tree, the family proposes the products
that a chordal extension of the network adds. In polar form it uses only the cliques that the
network has.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import Floats, Ints
from .complex_numbers import complex_numbers
from .family import Derived, Family
from .polar_lines import PolarLines, directed_lines, polar_lines
from .product_graph import ProductGraph, by_size, covering_cliques, eliminated, pairs_of

# A cut on k complex numbers has 2*k*k entries.
_LARGEST_CLIQUE = 6
# Against a unit diagonal. Power flow multiplies a violation by admittances in the hundreds.
_LEAST_VIOLATION = 1e-7


class _Cliques(NamedTuple):
    """Cliques of complex numbers, all of one size, with the columns of their matrices W."""

    # [clique, member]: a column that names the number in the report.
    names: Ints
    # [ee or ff or fe or ef, clique, j, k], with W = ee + ff + i*(fe - ef), and -1 for a zero.
    columns: Ints
    # The factor with which each column enters W.
    units: Floats

    def take(self, chosen: Ints) -> _Cliques:
        return _Cliques(self.names[chosen], self.columns[:, chosen], self.units[:, chosen])


class ConeCuts(Family):
    """Cuts |sum(conj(v_k) * z_k)|^2 >= 0, where each z_k = e_k + i*f_k is a pair of columns.

    With W_jk = z_j * conj(z_k) = (e_j*e_k + f_j*f_k) + i*(f_j*e_k - e_j*f_k), the left side is
    v*Wv, which is linear in the lifted products and needs no e_k*f_k. It is a sum of two squares,
    so the row is valid for any v and any pairing of the columns. An eigenvector with a negative
    eigenvalue gives a violated one. For two numbers these cuts describe the second-order cone
    |W_jk|^2 <= W_jj * W_kk of a power line; over the cliques of a chordal extension they describe
    the whole semidefinite relaxation.

    In polar form W_jk is v_j*v_k * (cos(d) + i*sin(d)), with d the difference of the two angles.
    If a binary multiplies all terms of a line, the cuts also hold for those products.
    """

    name = "cones"
    constraint_list = "cone_cuts"
    source = "a complex sum with {} and {} has a modulus that is not negative"
    is_costly = is_written_at_any_degree = True
    # The bound stays flat until the cuts have used up the freedom of the new products.
    trial_passes, is_tried_only_before_a_tree = 20, True
    least_violation = _LEAST_VIOLATION / 2

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        self._graph = ProductGraph(problem, structure)
        self._numbers, lines = complex_numbers(problem, self._graph)
        larger = [c for c in eliminated(lines, _LARGEST_CLIQUE)[0] if len(c) > 2]
        groups = [self._rectangular(cliques) for cliques in by_size([*map(list, lines), *larger])]
        groups += self._polar(polar_lines(problem))
        groups += [self._switched(group) for group in groups if group.names.shape[1] == 2]
        self._groups = [group for group in groups if len(group.names)]

    @staticmethod
    def new_products(problem: Problem, structure: Structure) -> Ints:
        """The products of the pairs of numbers that a chordal extension joins."""
        graph = ProductGraph(problem, structure)
        numbers, lines = complex_numbers(problem, graph)
        fill = eliminated(lines, _LARGEST_CLIQUE)[1]
        pairs = pairs_of((x, y) for j, k in fill for x in numbers[j] for y in numbers[k])
        pairs = np.vstack([pairs, np.unique(polar_lines(problem).ends).repeat(2).reshape(-1, 2)])
        return pairs[(pairs[:, 0] >= 0) & (graph.column_of(*pairs.T) < 0)]

    @property
    def columns(self) -> Ints:
        used = np.concatenate([NO_INTS, *(group.columns.ravel() for group in self._groups)])
        return used[used >= 0]

    @property
    def lazy_columns(self) -> Ints:
        """The terms in W, and with them the squares in limits such as P**2 + Q**2 <= S**2."""
        if not self._groups:
            return NO_INTS
        problem = self.problem
        limits = np.setdiff1d(problem.squares.w, problem.costs[0])
        # In polar form, the factors of those terms are terms too.
        factors = problem.products.factors[np.isin(problem.products.w, self.columns)]
        return np.union1d(self.columns, np.append(limits, factors))

    def permanent(self, box: Box) -> Derived:
        """|z_j - z_k|^2 >= 0 for each line, which says that a line does not produce power."""
        pairs = [group for group in self._groups if group.names.shape[1] == 2]
        return Derived.stack([_cuts(g, np.tile([1 + 0j, -1], (len(g.names), 1))) for g in pairs])

    def separate(self, optimum: Optimum) -> Derived:
        """Return a cut for each negative eigenvalue of a clique's W, scaled to a unit diagonal."""
        point = np.append(np.nan_to_num(optimum.point, posinf=0, neginf=0), 0.0)
        parts = []
        for group in self._groups:
            ee, ff, fe, ef = (point[group.columns] * group.units).clip(-1e100, 1e100)
            matrix = ee + ff + 1j * (fe - ef)
            diagonal = np.abs(np.diagonal(ee + ff, axis1=1, axis2=2))
            root = np.sqrt(np.maximum(diagonal, 1e-3 * diagonal.max(axis=1, keepdims=True)) + 1e-12)
            values, vectors = np.linalg.eigh(matrix / root[:, :, None] / root[:, None])
            clique, which = np.nonzero(values < -_LEAST_VIOLATION)
            v = vectors[clique, :, which] / root[clique]
            parts.append(_cuts(group.take(clique), v))
        return Derived.stack(parts)

    def _rectangular(self, cliques: Ints) -> _Cliques:
        """Those of the cliques of numbers for which all products exist."""
        e, f = np.moveaxis(self._numbers[cliques], 2, 0)
        x, y = np.array([e, f, f, e])[..., None], np.array([e, f, e, f])[:, :, None]
        exists = (x >= 0) & (y >= 0)
        exists[2:] &= ~np.eye(cliques.shape[1], dtype=bool)
        columns = np.where(exists, self._graph.column_of(x, y), -1)
        is_complete = ~(exists & (columns < 0)).any(axis=(0, 2, 3))
        return _Cliques(e, columns, np.ones(columns.shape)).take(np.flatnonzero(is_complete))

    def _polar(self, lines: PolarLines) -> list[_Cliques]:
        """Each line by itself, which may lack its sine or its cosine, and the larger cliques."""
        if not len(lines):
            return []
        alone = np.full((len(lines), 2, 2), -1)
        alone[:, 0, 1] = np.arange(len(lines))
        groups = [self._of_lines(lines, lines.ends, alone)]
        directed = directed_lines(self.problem, lines)
        directed = {ends: k for ends, k in directed.items() if (lines.parts[k] >= 0).all()}
        larger = (c for c in covering_cliques(list(directed), _LARGEST_CLIQUE) if len(c) > 2)
        for cliques in by_size(larger):
            between = [[[directed.get((j, k), -1) for k in c] for j in c] for c in cliques.tolist()]
            groups.append(self._of_lines(lines, cliques, np.array(between)))
        return groups

    def _of_lines(self, lines: PolarLines, voltages: Ints, between: Ints) -> _Cliques:
        """`between[clique, j, k]` is the line whose angle is that of j less that of k, or -1."""
        backward = between.transpose(0, 2, 1)
        diagonal = np.arange(voltages.shape[1])
        # If there is a line in each direction, the one from the first voltage is used.
        is_forward = (between >= 0) & ((backward < 0) | (diagonal[:, None] < diagonal))
        forward = np.where(is_forward, between, -1)
        backward = forward.transpose(0, 2, 1)
        line = np.array(
            [np.maximum(forward, backward), np.full_like(forward, -1), forward, backward]
        )
        part = np.array([0, 0, 1, 1])[:, None, None, None]
        columns = np.where(line >= 0, lines.parts[line, part], -1)
        units = np.where(line >= 0, lines.units[line, part], 1.0)
        columns[0][:, diagonal, diagonal] = squares = self._graph.column_of(voltages, voltages)
        return _Cliques(voltages, columns, units).take(np.flatnonzero((squares >= 0).all(axis=1)))

    def _switched(self, group: _Cliques) -> _Cliques:
        """The lines whose terms are all multiplied by one integer that is not negative."""
        problem, graph = self.problem, self._graph
        switch = np.full(problem.width + 1, -1)
        is_switch = problem.integer[graph.y] & (problem.lower[graph.y] >= 0)
        switch[graph.x[is_switch]] = graph.y[is_switch]
        # The products of the two voltages belong to this line alone, where their squares do not.
        binary = switch[group.columns[:, :, 0, 1]].max(axis=0)[:, None, None]
        columns = graph.column_of(group.columns, binary)
        is_complete = ((columns >= 0) | (group.columns < 0)).all(axis=(0, 2, 3))
        return group._replace(columns=columns).take(np.flatnonzero(is_complete))


def _cuts(group: _Cliques, v: NDArray[np.complex128]) -> Derived:
    weight = v.conj()[:, :, None] * v[:, None]
    columns = group.columns
    values = np.array([weight.real, weight.real, -weight.imag, weight.imag]) * group.units
    present = columns >= 0
    cut = np.broadcast_to(np.arange(len(v))[:, None, None], columns.shape)
    size = 2 * np.abs(weight) * group.units
    entries = cut[present], columns[present], values[present], size[present]
    return Derived(Rows.summed(*entries, np.zeros(len(v))), group.names[:, :2])
