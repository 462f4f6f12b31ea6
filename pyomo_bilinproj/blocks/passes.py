"""One pass over all blocks, as tasks for the workers."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain

import numpy as np

from .. import tuning
from ..branching.choice import Pseudocosts
from ..lifted.intervals import Box
from ..numerics import Bools, Floats, Ints
from ..runtime.budget import Budget
from ..runtime.pool import Pool
from .copies import Copies
from .forest import ForestJob, ForestResult, grow


class Passes:
    """Solves the same blocks under changing costs, and keeps the pseudocosts of each shape."""

    def __init__(self, blocks: Copies, is_link: Bools) -> None:
        self.blocks, self._is_link = blocks, is_link
        self.shapes = _shapes(blocks)
        firsts = np.unique(self.shapes, return_index=True)[1]
        offsets = np.cumsum(blocks.sizes[0, firsts]) - blocks.sizes[0, firsts]
        shift = offsets[self.shapes] - blocks.starts[0]
        self._place = np.arange(blocks.problem.width) + shift[blocks.block_of]
        self._is_integer = blocks.problem.integer[blocks.columns(firsts)]
        self._pseudocosts = Pseudocosts.of_size(len(self._is_integer))

    def run(
        self,
        costs: Floats,
        nodes: int,
        tolerance: float,
        budget: Budget,
        pool: Pool,
        box: Box | None = None,
    ) -> ForestResult:
        """Minimise the costs over each block, within the box if one is given.

        The tasks are the same for any number of workers, and so are their results.
        """
        blocks = self.blocks
        jobs = []
        if box is not None:
            blocks = replace(
                blocks, problem=replace(blocks.problem, lower=box.lower, upper=box.upper)
            )
        tasks = -(-int(blocks.sizes[1:].sum()) // tuning.ROWS_OF_A_TASK)
        for chosen in np.array_split(np.arange(len(blocks)), min(tasks, len(blocks))):
            own = blocks.columns(chosen)
            shared = self._is_link[own], self._place[own], self._pseudocosts, self._is_integer
            jobs.append(ForestJob(blocks.take(chosen), costs[own], *shared, nodes, tolerance))
        results = pool.map(grow, jobs, budget, "A batch of blocks")
        parts = [result or ForestResult.lost(job) for result, job in zip(results, jobs)]
        for part in parts:
            self._pseudocosts += part.pseudocosts
        bounds = np.hstack([[p.half_bounds, p.bounds] for p in parts])
        points = list(chain.from_iterable(part.points for part in parts))
        return ForestResult(bounds[0], bounds[1], points, self._pseudocosts)


def _shapes(blocks: Copies) -> Ints:
    """One number for all blocks with the same integers and the same products, in the same order."""
    problem = blocks.problem
    known = dict[bytes, int]()
    first = blocks.starts[0, blocks.block_of[problem.products.w]]
    factors = np.split(problem.products.factors - first[:, None], blocks.starts[2, 1:])
    integers = np.split(problem.integer, blocks.starts[0, 1:])
    keys = (a.tobytes() + b"/" + b.tobytes() for a, b in zip(integers, factors))
    return np.array([known.setdefault(key, len(known)) for key in keys])
