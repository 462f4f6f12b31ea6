"""Find the pairs of columns that a model treats as complex numbers, from its algebra alone."""

from __future__ import annotations

import numpy as np

from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lifted.structure import Structure
from ..numerics import Bools, Floats, Ints, sum_by
from .product_graph import NO_PAIRS, Edge, ProductGraph

# Two columns occur alike if their signatures agree to this share.
_ALIKE = 1e-9
# The orientation is found in plain Python, so larger models are left out.
_MOST_SQUARES = 20_000


def real_terms(problem: Problem, structure: Structure) -> Bools:
    """The nonconvex products that are not part of a product of two complex numbers."""
    numbers, lines = complex_numbers(problem, ProductGraph(problem, structure))
    is_complex = np.isin(problem.products.factors, numbers[np.array(lines, dtype=np.int64)])
    return ~structure.only_convex & ~is_complex.all(axis=1)


def complex_numbers(problem: Problem, graph: ProductGraph) -> tuple[Ints, list[Edge]]:
    """The columns [number, real or imaginary part], and the pairs of numbers that are multiplied.

    The squares of the two parts occur in the same rows with the same coefficients. Two numbers are
    oriented alike if the same holds for e_j*e_k and f_j*f_k. A number whose imaginary part is fixed
    at zero has only one column, and -1 for the other.
    """
    squares = problem.squares
    if not 2 < len(squares.x) <= _MOST_SQUARES:
        return NO_PAIRS, []
    signature = np.append(_signatures(problem), np.nan)

    def are_alike(a: Ints, b: Ints) -> Bools:
        return np.abs(signature[a] - signature[b]) < _ALIKE * np.abs(signature[a])

    order = np.argsort(signature[squares.w])
    x, w = squares.x[order], squares.w[order]
    same = np.concatenate([[False], are_alike(w[:-1], w[1:]), [False]])
    first = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    single = np.flatnonzero(~same[:-1] & ~same[1:])
    numbers = np.vstack(
        [
            np.column_stack([x[first], x[first + 1]]),
            np.column_stack([x[single], np.full(len(single), -1)]),
        ]
    )
    number_of = np.full(problem.width + 1, -1)
    number_of[numbers] = np.arange(len(numbers))[:, None]
    is_own = ~problem.is_new[graph.w]
    ends = np.column_stack([number_of[graph.x[is_own]], number_of[graph.y[is_own]]])
    ends = ends[(ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1]) & (ends[:, 0] < len(first))]
    ends = np.unique(ends, axis=0)
    (a, b), (c, d) = numbers[ends[:, 0]].T, numbers[ends[:, 1]].T
    ac, bd, ad, bc = (graph.column_of(*pair) for pair in ((a, c), (b, d), (a, d), (b, c)))
    is_straight, is_crossed = are_alike(ac, bd), are_alike(ad, bc)
    is_complete = np.min([ac, bd, ad, bc], axis=0, initial=0) >= 0
    is_line = np.where(d < 0, (ac >= 0) & (bc >= 0), is_complete & (is_straight != is_crossed))
    if not (is_line & (d >= 0)).any():
        return NO_PAIRS, []
    is_flipped = _flips(ends[is_line & (d >= 0)], is_crossed[is_line & (d >= 0)], len(numbers))
    numbers[is_flipped] = numbers[is_flipped, ::-1]
    return numbers, [(j, k) for j, k in ends[is_line].tolist()]


def _signatures(problem: Problem) -> Floats:
    """For each column a random combination of its coefficients; equal columns get equal ones."""
    rows = Rows.stack([problem.rows, *filter(None, [problem.objective])])
    weight = np.random.default_rng(0).uniform(1, 2, len(rows)) / rows.largest(np.abs(rows.value))
    return sum_by(rows.column, np.nan_to_num(weight[rows.row] * rows.value), problem.width)


def _flips(edges: Ints, is_crossed: Bools, count: int) -> Bools:
    """Which numbers swap their parts, so that the lines of a spanning forest are all straight."""
    neighbours: dict[int, list[tuple[int, bool]]] = {}
    for (j, k), crossed in zip(edges.tolist(), is_crossed.tolist()):
        neighbours.setdefault(j, []).append((k, crossed))
        neighbours.setdefault(k, []).append((j, crossed))
    flips: dict[int, bool] = {}
    for root in neighbours:
        stack = [] if root in flips else [(root, False)]
        while stack:
            number, flip = stack.pop()
            if number not in flips:
                flips[number] = flip
                stack += [(other, flip != crossed) for other, crossed in neighbours[number]]
    return np.array([flips.get(number, False) for number in range(count)])
