"""Why a tree that has ended by itself could not close the gap."""

from __future__ import annotations

import numpy as np

from ..engine.loop import Engine
from ..lifted.intervals import Box
from ..modeling.domains import is_defined
from ..modeling.expressions import names_of
from ..modeling.reader import Reading


@np.errstate(all="ignore")
def obstacle_of(reading: Reading, engine: Engine, last_fault: str | None) -> str | None:
    """The reason as a clause, or None if the tree could go on.

    `last_fault` is why the judge refused the last point that it refused.
    """
    tree, problem, reduction = engine.tree.tree, reading.problem, engine.facts.form.reduction
    if tree is None or not tree.is_stuck:
        return None
    box = reduction.back_box(Box(*tree.root.box.at(np.arange(reduction.reduced.width))))
    quotients = problem.products.own[problem.products.is_quotient]
    terms = np.concatenate([quotients, *(curves.w for curves in problem.curves)])
    if len(undefined := terms[~is_defined(problem, box)[terms]]):
        name = names_of(reading.columns)[int(undefined[0])]
        return f"{name} has no value at some points; keep its argument away from them"
    if last_fault:
        return f"the relaxation's optimum is not feasible for the model, where {last_fault}"
    return "the rest of it is smaller than the LPs can resolve; raise rel_gap, or scale the model"
