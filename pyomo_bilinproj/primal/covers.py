"""Sets of columns that leave a linear problem once they are fixed.

Such a set is a vertex cover of the graph of the products, as in the Undercover heuristic of
Berthold and Gleixner.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix

from ..lifted.incidence import components
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..numerics import Bools


def cover(problem: Problem, box: Box, terms: Bools, narrow: bool = True) -> Bools:
    """Mark one factor of each of these products, and the argument of each function.

    Where the graph of the products is bipartite, each of its components gives one whole side: that
    with the narrower ranges in the model's units, such as fractions and concentrations, or else
    the other, such as flows. Elsewhere each product gives its narrower or its wider factor.
    """
    (x, y), size = problem.products.factors[terms].T, problem.width
    # In the double cover of a bipartite component, each side's first copies form one component.
    labels = components(np.append(x, y), np.append(y, x) + size, 2 * size)
    side, opposite = labels[:size], labels[size:]
    width = np.log(np.clip((box.upper - box.lower) * problem.unit, 1e-9, 1e12))
    mean = np.bincount(side, width, 2 * size) / np.bincount(side, minlength=2 * size).clip(1)
    is_bipartite = side[x] != opposite[x]
    lead = np.where(is_bipartite, mean[side[y]] - mean[side[x]], width[y] - width[x])
    takes_x = np.where(lead == 0, side[x] <= side[y], lead > 0) == narrow
    marks = np.zeros(size, dtype=bool)
    marks[np.concatenate([np.where(takes_x, x, y), *(c.x for c in problem.curves)])] = True
    return marks


def balances(problem: Problem) -> Rows:
    """Each equality a'x = b times each column y whose products with all of its columns exist.

    Such a row, a'w = b*y, ties the flows to their total where the products themselves are left out.
    """
    rows, products, size = problem.rows, problem.products, problem.width
    rows = rows.take(np.flatnonzero((rows.lower == rows.upper) & (rows.length > 1)))
    keys = np.append(products.x * size + products.y, products.y * size + products.x)
    keys, first = np.unique(keys, return_index=True)
    partners = coo_matrix((np.ones(len(keys)), np.divmod(keys, size)), (size, size))
    pattern = coo_matrix((np.ones(len(rows.value)), (rows.row, rows.column)), (len(rows), size))
    counts = (pattern @ partners).tocoo()
    is_complete = counts.data == rows.length[counts.row]
    rows = rows.take(counts.row[is_complete])
    y = counts.col[is_complete].astype(np.int64)
    w = np.tile(products.w, 2)[first[np.searchsorted(keys, rows.column * size + y[rows.row])]]
    value = np.append(rows.value, -rows.lower)
    zeros = np.zeros(len(rows))
    entries = np.append(rows.row, np.arange(len(rows))), np.append(w, y)
    return replace(Rows.summed(*entries, value, np.abs(value), zeros), upper=zeros)


def first_statements(problem: Problem, backwards: bool = False) -> Bools:
    """Mark one product of each set that rows of two entries hold proportional to each other.

    Some formulations state each flow twice, as a share of its source and as a share of its sink.
    Fixing both shares leaves next to no freedom, so the search first leaves one statement out.
    """
    rows, products = problem.rows, problem.products
    first = rows.start[(rows.length == 2) & (rows.lower == 0) & (rows.upper == 0)]
    labels = components(rows.column[first], rows.column[first + 1], problem.width)[products.w]
    # The products of one statement share their factors, whatever the order of the model's rows.
    statement = components(products.x, products.y, problem.width)[products.x]
    order = np.argsort(statement, kind="stable")[:: -1 if backwards else 1]
    marks = np.zeros(len(products), dtype=bool)
    marks[order[np.unique(labels[order], return_index=True)[1]]] = True
    return marks
