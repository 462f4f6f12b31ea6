"""The least relaxation of chosen limits that gives an infeasible model a point.

Each limit gets a slack variable on a copy of the model, and the solver minimises their weighted sum
in place of the objective. This is Chinneck's elastic program. As the solve is global, its dual
bound says how much relaxation is needed at least.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Block, ConstraintList, NonNegativeReals, Objective, Var, quicksum

from ..modeling.evaluation import Evaluator
from ..modeling.model_copy import ModelCopy, add_to
from ..modeling.points import TOLERANCE
from ..modeling.scope import check_target, in_force, sides_of
from ..report import Report
from ..solving.copies import copy_without_transformations
from ..solving.plan import Plan
from ..solving.solver import BilinprojSolver
from ..status import Status
from .limits import Limit, limits_of
from .options import refuse_options

_AMOUNTS_IN_TEXT = 10


@dataclass(frozen=True)
class Amount:
    """How far a plan passes one limit."""

    #: The name of the constraint or of the variable.
    name: str
    #: 'lower' or 'upper'.
    side: str
    #: The constraint's side or the variable's bound, as it is in the model.
    limit: float
    #: How far that must move outward, in its own units.
    amount: float
    #: What a unit of this amount adds to the total.
    weight: float

    @property
    def needed(self) -> float:
        """The limit that the plan would meet."""
        return self.limit + (self.amount if self.side == "upper" else -self.amount)

    def __str__(self) -> str:
        verb = "raise the upper" if self.side == "upper" else "reduce the lower"
        change = f"by {self.amount:.6g}, from {self.limit:.6g} to {self.needed:.6g}"
        return f"{self.name}: {verb} limit {change}"


@dataclass(frozen=True, repr=False)
class LeastRelaxation:
    """What `least_relaxation` found. Printing it gives the answer in words."""

    #: The limits that `plan` passes, with the largest share of the total first.
    amounts: tuple[Amount, ...]
    #: The weighted sum of the amounts, or None if no plan was found.
    total: float | None
    #: No plan has a smaller total. It is infinite if the other constraints have no point.
    bound: float
    #: A point that meets everything else. Its `objective` is the model's own.
    plan: Plan | None
    #: The report of the solve, whose objective is the total.
    report: Report

    @property
    def can_be_met(self) -> bool | None:
        """True if the plan meets all limits, False if no plan can, and None if that is open."""
        if self.plan is not None and not self.amounts:
            return True
        return False if self.bound > 0 else None

    def __repr__(self) -> str:
        return f"<LeastRelaxation: total {self.total}, bound {self.bound}>"

    def __str__(self) -> str:
        lines = [f"  {amount}" for amount in self.amounts[:_AMOUNTS_IN_TEXT]]
        if (rest := len(self.amounts) - len(lines)) > 0:
            lines.append(f"  and {rest} more, which are in the attribute `amounts`")
        return "\n".join([*self._verdict(), *lines])

    def _verdict(self) -> list[str]:
        if self.can_be_met:
            return ["The limits can be met as they are, so nothing needs to be relaxed."]
        if self.bound == math.inf:
            conflict = self.report.conflict
            lines = ["Relaxing these limits does not help, as the other constraints conflict."]
            return lines + [f"The conflict is among {conflict}."] * (conflict is not None)
        word = "" if self.report.certified else f", on the word of {self.report.proved_by}"
        lines = [
            f"The limits cannot be met: they must give way by {self.bound:.6g} in total{word}."
            if self.bound > 0
            else "No plan was found that meets the limits, but it is not proved that none exists."
        ]
        if self.total is None:
            return [*lines, "No plan was found even with them relaxed. Allow more time."]
        if self.report.status == Status.OPTIMAL:
            return [*lines, "This is the smallest change that makes the model feasible:"]
        return [*lines, f"The smallest change that was found has a total of {self.total:.6g}:"]


def least_relaxation(
    model: Any, limits: Any, *, relative: bool = False, time_limit: float = 60.0, **options: Any
) -> LeastRelaxation:
    """Find by how little the given limits must give way for the model to have a feasible point.

    The model is not changed. Call `result.plan.load()` to put the plan into its variables.

    Parameters
    ----------
    limits:
        The constraints and variables that may give way, as a list of components or of names. In a
        name, `*` stands for any text, as in `'day[*].demand'`. Both sides of each are relaxed,
        except for a variable's bound of zero. For one side, write `(m.stock, 'upper')` or
        `'stock:upper'`. To give weights, pass a dict of names or a ComponentMap of components.
    relative:
        Count each amount as a share of its limit. An amount beyond a limit of zero counts as it is.
    time_limit:
        The seconds for the solve.
    options:
        Further options of `SolverFactory('bilinproj')`, such as `threads` and `tee`.
    """
    check_target(model)
    refuse_options(options, "least_relaxation")
    copy = copy_without_transformations(model)
    originals = copy.originals()
    chosen = limits_of(model, limits, relative, copy.twin)
    objectives = list(in_force(copy.model, Objective))
    elastic = _make_elastic(copy, chosen)
    for objective in objectives:
        objective.deactivate()
    results = BilinprojSolver().solve_quietly(copy.model, time_limit=time_limit, **options)
    report = results.report
    bound = math.inf if report.status == Status.INFEASIBLE else max(report.bound or 0.0, 0.0)
    if not results.plans:
        return LeastRelaxation((), None, _if_clear(bound, chosen), None, report)
    found = results.plans[0]
    at = Evaluator({id(variable): x for variable, x in found.values.items()})
    every = (_amount(limit, at(body), at(slack)) for limit, (body, slack) in zip(chosen, elastic))
    amounts = [a for a in every if a.amount > TOLERANCE * max(1.0, abs(a.limit))]
    amounts.sort(key=lambda a: -a.weight * a.amount)
    total = sum(a.weight * a.amount for a in amounts) + 0.0
    values = ComponentMap(
        (originals[id(v)], x) for v, x in found.values.items() if id(v) in originals
    )
    cost = at(objectives[0].expr) if len(objectives) == 1 else math.nan
    plan = Plan(cost if math.isfinite(cost) else None, None, found.seconds, values)
    return LeastRelaxation(
        tuple(amounts), total, min(_if_clear(bound, chosen), total), plan, report
    )


def _if_clear(bound: float, limits: list[Limit]) -> float:
    """The bound, or zero if limits that are each met within the tolerance could add up to it."""
    hidden = sum(TOLERANCE * limit.weight * max(1.0, abs(limit.value)) for limit in limits)
    return bound if bound > hidden else 0.0


def _excess(limit: Limit, level: float) -> float:
    return level - limit.value if limit.side == "upper" else limit.value - level


def _amount(limit: Limit, level: float, slack: float) -> Amount:
    """A slack may be larger than needed, and a limit in a Disjunct that is off needs none."""
    amount = min(slack, _excess(limit, level))
    return Amount(limit.component.name, limit.side, limit.value, amount, limit.weight)


def _make_elastic(copy: ModelCopy, limits: list[Limit]) -> list[tuple[Any, Any]]:
    """Give each limit of the copy a slack, and minimise their sum. Returns each body and slack."""
    block = add_to(copy.model, "least_relaxation", Block())
    block.slack = Var(range(len(limits)), domain=NonNegativeReals)
    block.bounds = ConstraintList()
    bodies = [t if t.ctype is Var else sides_of(t)[0][1] for t in (x.component for x in limits)]
    present = Evaluator({})
    for slack, limit, body in zip(block.slack.values(), limits, bodies):
        twin = limit.component
        is_upper = limit.side == "upper"
        if twin.ctype is Var:
            (twin.setub if is_upper else twin.setlb)(None)
            block.bounds.add(
                twin - slack <= limit.value if is_upper else twin + slack >= limit.value
            )
        else:
            lower, own, upper = sides_of(twin)[0]
            own = own - slack if is_upper else own + slack
            twin.set_value(own == upper if twin.equality else (lower, own, upper))
        # The user's values are then a feasible start, if they pass only these limits.
        if math.isfinite(excess := _excess(limit, present(body))):
            slack.value = max(excess, 0.0)
    block.total = Objective(
        expr=quicksum(x.weight * s for x, s in zip(limits, block.slack.values()))
    )
    return list(zip(bodies, block.slack.values()))
