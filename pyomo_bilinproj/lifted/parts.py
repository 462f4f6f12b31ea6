"""Split a problem into parts that share no row and no term."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..numerics import Ints
from .problem import Problem, Products
from .rows import Rows

# Below this many columns the Python around an LP costs more than the LP, so parts are bundled.
_SMALLEST_PART = 500


@dataclass(frozen=True)
class Part:
    """An independent subproblem.

    `columns`, `rows` and `products` give the index in the whole problem of each of its own.
    """

    problem: Problem
    columns: Ints
    rows: Ints
    products: Ints

    def rows_in_whole(self, rows: Rows) -> Rows:
        """Restate rows of the part in the whole problem's columns, and in the model's units."""
        rows = rows.in_units(1 / self.problem.unit)
        return replace(rows, column=self.columns[rows.column])


def split(problem: Problem, whole: bool = False) -> Iterator[Part]:
    """Yield the independent parts of a problem, with small ones bundled.

    The objectives of the parts add up to the problem's objective without its constant term, so
    their dual bounds add up too. With `whole`, there is a single part that numbers everything as
    the problem does.
    """
    rows, products, objective = problem.rows, problem.products, problem.objective
    label = np.zeros(problem.width, dtype=np.int64) if whole else _labels(problem)
    count = label.max(initial=0) + 1

    def grouped(labels: Ints) -> list[Ints]:
        sizes = np.bincount(labels, minlength=count)
        return np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])

    # A row without entries goes to the first part.
    row_label = np.zeros(len(rows), dtype=np.int64)
    row_label[rows.row] = label[rows.column]
    curve_groups = [grouped(label[curves.w]) for curves in problem.curves]
    cost_groups = grouped(label[objective.column]) if objective else []
    local = np.full(problem.width + 1, -1)
    groups = zip(grouped(label), grouped(row_label), grouped(label[products.w]))
    for k, (columns, own_rows, terms) in enumerate(groups):
        local[columns] = np.arange(len(columns))
        part_rows = rows.take(own_rows)
        curves = [whole.take(group[k]) for whole, group in zip(problem.curves, curve_groups)]
        cost = None
        if objective:
            kept, zero = cost_groups[k], np.zeros(1)
            entries = local[objective.column[kept]], objective.value[kept], objective.size[kept]
            cost = Rows(np.array([len(kept)]), *entries, zero, zero)
        x, y, w = (local[column[terms]] for column in (products.x, products.y, products.w))
        part = Problem(
            problem.lower[columns],
            problem.upper[columns],
            problem.integer[columns],
            replace(part_rows, column=local[part_rows.column]),
            problem.is_constraint[own_rows],
            local[problem.expands[own_rows]],
            Products(x, y, w, products.is_quotient[terms]),
            tuple(replace(c, x=local[c.x], w=local[c.w]) for c in curves if len(c.x)),
            cost,
            scale=problem.unit[columns],
            new_columns=int(problem.is_new[columns].sum()),
        )
        yield Part(part, columns, own_rows, terms)


def _labels(problem: Problem) -> Ints:
    """Give each column the number of its part, which is a bundle of connected components."""
    if problem.width < 2 * _SMALLEST_PART:
        return np.zeros(problem.width, dtype=np.int64)
    rows, products = problem.rows, problem.products
    links = [(rows.column, rows.column[rows.start[rows.row]])]
    links += [(products.x, products.w), (products.y, products.w)]
    links += [(curves.x, curves.w) for curves in problem.curves]
    heads, tails = map(np.concatenate, zip(*links))
    graph = coo_matrix((np.ones(len(heads)), (heads, tails)), shape=(problem.width,) * 2)
    component = connected_components(graph, directed=False)[1]
    bundle, filled = [0], 0
    for size in np.bincount(component).tolist():
        filled = filled + size if filled + size < _SMALLEST_PART else 0
        bundle.append(bundle[-1] + (filled == 0))
    return np.array(bundle)[component]
