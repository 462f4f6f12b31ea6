"""Parts of a problem as problems of their own: any chosen one, or all independent ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..numerics import Ints
from .incidence import Incidence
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


def subproblem(
    problem: Problem,
    columns: Ints,
    chosen: Sequence[Ints],
    renumber: Callable[[Ints], Ints],
    offsets: Sequence[Ints] | None = None,
) -> Problem:
    """The problem of these columns and of the chosen relations, without an objective.

    `chosen` has the indices of the rows, of the products, and of the curves of each function.
    `renumber` gives the place in `columns` of each column of those relations.

    Where a column is taken several times, `offsets` tells its copies apart. It is shaped like
    `chosen`, and a relation's offset is added to its columns before they are renumbered. Every
    function then keeps its place among the curves, even if none of its terms is chosen.
    """

    def new(kind: int, old: Ints, relations: Ints | slice = slice(None)) -> Ints:
        return renumber(old if offsets is None else old + offsets[kind][relations])

    rows = problem.rows.take(chosen[0])
    products = problem.products
    terms = chosen[1]
    x, y, w = (new(1, ends[terms]) for ends in (products.x, products.y, products.w))
    curves = [
        replace(whole.take(own), x=new(kind, whole.x[own]), w=new(kind, whole.w[own]))
        for kind, (whole, own) in enumerate(zip(problem.curves, chosen[2:]), start=2)
        if len(own) or offsets is not None
    ]
    return Problem(
        problem.lower[columns],
        problem.upper[columns],
        problem.integer[columns],
        replace(rows, column=new(0, rows.column, rows.row)),
        problem.is_constraint[chosen[0]],
        np.full(len(rows), -1),
        Products(x, y, w, products.is_quotient[terms]),
        tuple(curves),
        None,
    )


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
    cost_groups = grouped(label[objective.column]) if objective else []
    local = np.full(problem.width + 1, -1)
    labels = [label, row_label, label[products.w], *(label[c.w] for c in problem.curves)]
    for k, (columns, *chosen) in enumerate(zip(*map(grouped, labels))):
        local[columns] = np.arange(len(columns))
        cost = None
        if objective:
            kept = cost_groups[k]
            zero = np.zeros(1)
            entries = local[objective.column[kept]], objective.value[kept], objective.size[kept]
            cost = Rows(np.array([len(kept)]), *entries, zero, zero)
        part = replace(
            subproblem(problem, columns, chosen, local.take),
            expands=local[problem.expands[chosen[0]]],
            objective=cost,
            scale=problem.unit[columns],
            new_columns=int(problem.is_new[columns].sum()),
        )
        yield Part(part, columns, chosen[0], chosen[1])


def _labels(problem: Problem) -> Ints:
    """Give each column the number of its part, which is a bundle of connected components."""
    if problem.width < 2 * _SMALLEST_PART:
        return np.zeros(problem.width, dtype=np.int64)
    component = Incidence(problem).components()[: problem.width]
    bundle = [0]
    filled = 0
    for size in np.bincount(component).tolist():
        filled = filled + size if filled + size < _SMALLEST_PART else 0
        bundle.append(bundle[-1] + (filled == 0))
    return np.array(bundle)[component]
