"""The LPs of many nodes, solved as one and certified one by one.

The nodes' LPs share no column, so an optimum of their sum is an optimum of each. The safe bound is
evaluated for each node by itself, with its own part of the multipliers.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..lifted.estimators import estimators
from ..lifted.integer_rows import with_least_big_ms
from ..lifted.intervals import Box, narrow_by_rows, through_terms
from ..lifted.rows import Rows
from ..lp.safe_bound import Program, proves_infeasible, refined_minimum
from ..lp.solver import Basis, BasisPart, LpStatus, Solver
from ..numerics import Bools, Floats
from .copies import Copies

_PASSES = 2


@dataclass(frozen=True)
class Outcome:
    """For each node, a certified bound: inf if it is empty, and -inf if its LP failed."""

    bounds: Floats
    is_solved: Bools
    # These run over the columns of all nodes. The pressure is what a unit of a column is worth.
    box: Box
    point: Floats
    pressure: Floats
    # Each node's part of the basis.
    bases: list[BasisPart]


def solve_batch(
    nodes: Copies, box: Box, costs: Floats, bases: list[BasisPart | None], solver: Solver
) -> Outcome:
    """Propagate in each node's box, and minimise its costs over its relaxation.

    An LP of a few dozen rows takes far less time than the Python around it, which the nodes here
    share. A node counts as empty only if its intervals cross or a Farkas ray on its own rows is
    certified. Its rows are then lifted, and the others go on from the same basis.
    """
    problem = nodes.problem
    node_of = nodes.block_of
    count = len(nodes)
    is_empty = _propagate(nodes, box)
    rows = Rows.stack(
        [with_least_big_ms(problem.rows, box, problem.integer), estimators(problem, box)]
    )
    owner = node_of[rows.column[rows.start]]
    order = np.argsort(owner, kind="stable")
    rows = rows.take(order)
    owner = owner[order]
    first = owner.searchsorted(np.arange(count + 1))
    program = Program(rows, box.lower, box.upper)
    is_out = is_empty.copy()
    solver.load(program, Basis.joined(bases, nodes.sizes[0], np.diff(first)))
    leaving = np.flatnonzero(is_empty)
    while True:
        for row in (row for k in leaving for row in range(first[k], first[k + 1])):
            solver.set_sides(row, -np.inf, np.inf)
        columns = np.flatnonzero((costs != 0) & ~is_out[node_of])
        status = solver.minimize(columns, costs[columns], primal=False)
        if status is not LpStatus.INFEASIBLE:
            break
        used, y = solver.ray()
        if not len(leaving := np.unique(owner[used][~is_out[owner[used]]])):
            break
        for k in leaving:
            is_empty[k] = proves_infeasible(program, (used[owner[used] == k], y[owner[used] == k]))
        is_out[leaving] = True
    bounds = np.full(count, -np.inf)
    point = np.zeros(problem.width)
    if status is not LpStatus.OPTIMAL:
        return Outcome(np.where(is_empty, np.inf, bounds), is_out & False, box, point, point, [])
    used, y = solver.multipliers()
    length = np.bincount(node_of[columns], minlength=count)
    zeros = np.zeros(count)
    objectives = Rows(length, columns, costs[columns], np.abs(costs[columns]), zeros, zeros)
    shares = [(used[a:b], y[a:b]) for a, b in pairwise(used.searchsorted(first))]
    bounds[~is_out] = refined_minimum(program, objectives, shares)[~is_out]
    bounds[is_empty] = np.inf
    pressure = rows.pressure(used, y, problem.width)
    parts = solver.basis().split(nodes.sizes[0], np.diff(first))
    return Outcome(bounds, ~is_out, box, solver.point(), pressure, parts)


def _propagate(nodes: Copies, box: Box) -> Bools:
    """Tighten the box in place, and mark the nodes that are empty. Those keep their old box."""
    problem = nodes.problem
    before = box.copy()
    rows = problem.inequalities[0]
    is_empty = np.zeros(len(nodes), dtype=bool)
    for _ in range(_PASSES):
        through_terms(problem, box)
        is_empty[nodes.block_of[rows.column[rows.start[narrow_by_rows(rows, box)]]]] = True
        is_empty[nodes.block_of[box.round(problem.integer)]] = True
        kept = is_empty[nodes.block_of]
        box.lower[kept], box.upper[kept] = before.lower[kept], before.upper[kept]
    return is_empty
