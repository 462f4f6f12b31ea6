"""What a solver object keeps of its last solve, and how much of it the next one may use.

A partner and HiGHS's MILP solver keep their bounds, but not their trees. A heuristic, a round at
the root or a pass over blocks that the limit cut short is begun again, but the local solve from the
user's start goes on from its last point. No basis is kept for a changed model, and neither the
prices nor the rows of blocks: the first LP is a tiny part of a solve, and its multipliers are
better first prices than the old ones.
"""

from __future__ import annotations

import math
import weakref
from dataclasses import dataclass, replace
from typing import Any

from pyomo.common.config import ConfigDict

from ..engine.experience import Experience
from ..engine.facts import Facts
from ..engine.ledger import Claim, Ledger
from ..engine.loop import Engine
from ..engine.verdict import Verdict
from ..lifted.fingerprint import fingerprint
from ..lifted.problem import Problem
from ..modeling.points import ModelJudge
from ..modeling.reader import Reading
from ..primal.point import EARLIER_SOLVE, SEARCH, Point
from ..runtime.task import Task
from ..status import SETTLED, Status

# After these, more time or other limits can take the same engine further.
_UNFINISHED = (
    *(Status.TIME_LIMIT, Status.NODE_LIMIT, Status.ITERATION_LIMIT),
    *(Status.SOLUTION_LIMIT, Status.INTERRUPTED, Status.STALLED),
)
# The options that are built into an engine.
_BUILT_IN = (
    *("cutoff", "feasibility_tolerance", "effort", "terms", "presolve", "rounds"),
    *("iteration_limit", "workers", "executor", "seed"),
)
# The incumbents of so many earlier solves are tried again.
_MOST_POINTS = 5


@dataclass(frozen=True)
class _Unfinished:
    engine: Engine
    problem: bytes
    options: dict[str, Any]
    claims: list[Claim]


class Memory:
    """The earlier solves of one model.

    Nothing here trusts that the model is as it was. It is read anew for each solve, a proof is used
    only if the arrays that it speaks of are the same to the last bit, and each point is checked.
    """

    def __init__(self, model: Any) -> None:
        self._model = weakref.ref(model)
        self._experience = Experience()
        self._points = list[tuple[float, ...]]()
        self._unfinished: _Unfinished | None = None
        # Of the present solve: whether it goes on with the last one, and else why not.
        self.is_continued, self.remark = False, ""
        self.has_solved = False

    def is_of(self, model: Any) -> bool:
        return self._model() is model

    def engine_for(
        self, problem: Problem, task: Task, judge: ModelJudge, config: ConfigDict
    ) -> Engine:
        """The last solve's engine if that can go on, or else a new one with its experience."""
        last = self._unfinished
        self._unfinished = None
        self._problem = fingerprint(problem) if config.reuse else b""
        self._options = {k: config[k] for k in _BUILT_IN}
        self.is_continued, self.remark = False, ""
        if last is not None:
            old = last.engine.facts.incumbent
            best = old and _checked(old.values, judge, old.source, old.heuristic)
            is_same = old is None or (best is not None and best.value <= old.value)
            if changed := [name for name in _BUILT_IN if last.options[name] != config[name]]:
                self.remark = f"the solve starts afresh, as the option {changed[0]} has changed"
            elif last.problem != self._problem or not is_same:
                self.remark = "the solve starts afresh, as the model has changed"
            else:
                self.is_continued = True
                last.engine.facts.resume(task, judge, best, last.claims)
                return last.engine
        return Engine(problem, task, judge, self._experience)

    def reused(self, engine: Engine) -> str | None:
        """For the report, what the present solve took from the last one."""
        if self.is_continued or engine.root.has_reused_proof:
            return "tree" if self.is_continued else "proofs"
        return "hints" if self.has_solved else None

    def offer_points(self, facts: Facts, judge: ModelJudge) -> None:
        """Hand over the earlier incumbents that are still feasible."""
        for values in () if self.is_continued else self._points:
            point = _checked(values, judge, SEARCH, EARLIER_SOLVE)
            if point and point.value < facts.value:
                facts.adopt(point)
            if facts.deadline.passed:
                break

    def keep(self, engine: Engine, reading: Reading, ledger: Ledger, verdict: Verdict) -> None:
        """Take what the solve has left, once its engine is closed."""
        self.has_solved = True
        if best := verdict.incumbent:
            self._points = list(dict.fromkeys([best.values, *self._points]))[:_MOST_POINTS]
        if verdict.status in _UNFINISHED:
            # A partner also sees what the problem lacks, and that may change unnoticed.
            is_whole = not reading.left_out and all(c.kind != "opaque" for c in reading.columns)
            claims = [
                claim
                for claim in ledger.claims
                if is_whole and not verdict.objections and claim.status not in SETTLED
                if claim.is_global and claim.dual_bound > -math.inf
            ]
            self._unfinished = _Unfinished(engine, self._problem, self._options, claims)


def _checked(
    values: tuple[float, ...], judge: ModelJudge, source: str, heuristic: str | None
) -> Point | None:
    """The values are taken by their place. If variables have moved, that is merely a poor guess."""
    fault = judge.last_fault
    inside = judge.moved_inside(values)
    point = judge.accept_values(inside, source) if len(values) == len(judge.all_variables) else None
    judge.last_fault = fault
    return point and replace(point, heuristic=heuristic)
