"""The form of the problem that the engine works on, and the way back to the given one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from ..lifted.problem import Problem
from ..lifted.scaling import scaled
from ..reductions.findings import back_findings
from ..reductions.reduction import Chain
from ..reductions.scaling import Scaling
from ..tightening.findings import Findings


@dataclass(frozen=True)
class Form:
    """The given problem after presolve and scaling, with its sides widened for rounding."""

    given: Problem
    # The reductions of presolve alone, and followed by scaling.
    presolved: Chain
    reduction: Chain
    problem: Problem
    awaits_presolve: bool = False
    # Whether the problem has needed room for a tolerance. Those of HiGHS are not ours, so its word
    # on a MILP then says nothing.
    lives_on_tolerances: bool = False
    # Whether not even the widened constraints have a point that beats the incumbent.
    is_exhausted: bool = False

    @staticmethod
    def of(
        given: Problem,
        is_for_writing: bool,
        presolved: Chain | None = None,
        awaits_presolve: bool = False,
    ) -> Form:
        presolved = presolved or Chain.of(given, [])
        reduction = Chain.of(given, [presolved, Scaling.of(presolved.reduced)])
        problem = widened(presolved.reduced, lambda p: p.with_slack(is_for_writing), is_for_writing)
        return Form(given, presolved, reduction, problem, awaits_presolve)

    @cached_property
    def for_the_search(self) -> Problem:
        """The scaled problem with its sides as they were computed, which suits a local solver."""
        return scaled(self.presolved.reduced.nominal())

    def back(self, findings: Findings) -> Findings:
        """What findings for this form say of the given problem."""
        has_presolve = self.presolved.links
        return back_findings(findings, self.presolved, self.given) if has_presolve else findings


def widened(problem: Problem, widen: Callable[[Problem], Problem], is_for_writing: bool) -> Problem:
    """The scaled problem, widened in the model's units if a solver is to work in those."""
    return scaled(widen(problem)) if is_for_writing else widen(scaled(problem))
