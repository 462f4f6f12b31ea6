"""One pass over all blocks, as tasks for the workers."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain

import numpy as np

from .. import tuning
from ..branching.choice import Pseudocosts
from ..lifted.intervals import Box
from ..numerics import Bools, Floats, Ints
from ..runtime.budget import Budget
from ..runtime.collector import Collector
from ..runtime.task import Task
from .copies import Copies
from .forest import ForestJob, ForestResult, grow, grow_remotely


class Passes:
    """Solves the same blocks under changing costs, and keeps the pseudocosts of each shape."""

    def __init__(self, blocks: Copies, is_link: Bools, task: Task) -> None:
        self.blocks, self._is_link = blocks, is_link
        self.serve(task)
        self.shapes = _shapes(blocks)
        firsts = np.unique(self.shapes, return_index=True)[1]
        offsets = np.cumsum(blocks.sizes[0, firsts]) - blocks.sizes[0, firsts]
        shift = offsets[self.shapes] - blocks.starts[0]
        self._place = np.arange(blocks.problem.width) + shift[blocks.block_of]
        self._is_integer = blocks.problem.integer[blocks.columns(firsts)]
        self._pseudocosts = Pseudocosts.of_size(len(self._is_integer))

    def serve(self, task: Task) -> None:
        self._task, self._tasks = task, Collector(task.executor, "A batch of blocks")

    def run(
        self, costs: Floats, nodes: int, tolerance: float, budget: Budget, box: Box | None = None
    ) -> ForestResult:
        """Minimise the costs over each block, within the box if one is given.

        The tasks are the same for any number of workers, and so are their results.
        """
        blocks, task, jobs = self.blocks, self._task, []
        if box is not None:
            blocks = replace(
                blocks, problem=replace(blocks.problem, lower=box.lower, upper=box.upper)
            )
        tasks = -(-int(blocks.sizes[1:].sum()) // tuning.ROWS_OF_A_TASK)
        for chosen in np.array_split(np.arange(len(blocks)), min(tasks, len(blocks))):
            own = blocks.columns(chosen)
            shared = self._is_link[own], self._place[own], self._pseudocosts, self._is_integer
            jobs.append(ForestJob(blocks.take(chosen), costs[own], *shared, nodes, tolerance))
        budgets = [budget.share(1 / len(jobs)) for _ in jobs]
        if self._tasks.executor:
            futures = [self._tasks.submit(grow_remotely, *pair) for pair in zip(jobs, budgets)]
            results = self._tasks.collect(futures, budget.deadline)
        else:
            with ThreadPoolExecutor(task.workers) if task.workers > 1 else nullcontext() as threads:
                results = list((threads.map if threads else map)(grow, jobs, budgets))
        parts = [result or ForestResult.lost(job) for result, job in zip(results, jobs)]
        for part in parts:
            self._pseudocosts += part.pseudocosts
            budget.work.add(part.work)
        bounds = np.hstack([[p.half_bounds, p.bounds] for p in parts])
        points = list(chain.from_iterable(part.points for part in parts))
        return ForestResult(bounds[0], bounds[1], points, self._pseudocosts, budget.work)


def _shapes(blocks: Copies) -> Ints:
    """One number for all blocks with the same integers and the same products, in the same order."""
    problem, known = blocks.problem, dict[bytes, int]()
    first = blocks.starts[0, blocks.block_of[problem.products.w]]
    factors = np.split(problem.products.factors - first[:, None], blocks.starts[2, 1:])
    integers = np.split(problem.integer, blocks.starts[0, 1:])
    keys = (a.tobytes() + b"/" + b.tobytes() for a, b in zip(integers, factors))
    return np.array([known.setdefault(key, len(known)) for key in keys])
