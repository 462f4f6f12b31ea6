"""HiGHS, CBC and GLPK, which are global only on linear models."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

from pyomo.core import Constraint, Objective, Var, polynomial_degree

from ..lp.highs import doubt_of_milp_bounds
from ..modeling.scope import in_force
from ..modeling.time_limits import shortest_limit
from ..status import Status
from .messages import Reply, Request
from .partner import GlobalPartner


class LinearPartner(GlobalPartner):
    """Some interfaces pass on a nonlinear model unchecked, on which its word does not count."""

    calls_its_relaxation_unbounded = errs_on_big_m = True

    def run(self, request: Request) -> Reply:
        doubt = self._doubt(request.model)
        start = time.monotonic()
        reply = replace(super().run(request), doubt=doubt)
        is_late = time.monotonic() - start >= shortest_limit(
            self.all_options(request), request.seconds
        )
        if is_late and reply.status == Status.INFEASIBLE:
            # Of GLPK, Pyomo says this also if the limit ends phase 1 of the simplex method.
            return replace(reply, status=Status.COMPLETED)
        return reply

    def _doubt(self, model: Any) -> str | None:
        if not all(_is_linear(row.body) for row in in_force(model, Constraint)):
            return "a constraint is not linear"
        objective = next(in_force(model, Objective), None)
        is_linear = objective is None or _is_linear(objective.expr)
        return None if is_linear else "the objective is not linear"


class Highs(LinearPartner):
    """On a MILP it is held to the same rules as the HiGHS inside the engine."""

    def run(self, request: Request) -> Reply:
        reply = super().run(request)
        if all(v.is_continuous() or v.fixed for v in request.model.component_data_objects(Var)):
            return reply
        # One run of HiGHS does not prove a MILP infeasible. The engine does so by two.
        status = Status.COMPLETED if reply.status == Status.INFEASIBLE else reply.status
        bound = reply.dual_bound if status == reply.status else -math.inf
        doubt = reply.doubt or doubt_of_milp_bounds()
        return replace(reply, status=status, dual_bound=bound, doubt=doubt)


def _is_linear(expression: Any) -> bool:
    return polynomial_degree(expression) in (0, 1)
