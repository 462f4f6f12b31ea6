"""CPLEX. It takes a nonconvex objective if asked for a global optimum, but no nonconvex row."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import Constraint, Objective, polynomial_degree

from ..modeling.scope import in_force
from .messages import Request
from .partner import Partner
from .time_split import Duration, TimeSplit

# Values of the parameter `optimalitytarget`.
_FIRST_ORDER, _GLOBAL_OPTIMUM = 2, 3


class Cplex(Partner):
    rows = "linear"
    calls_its_relaxation_unbounded = True
    gap_option = "mip_tolerances_mipgap"
    time_split = TimeSplit(Duration(2, 0.1), Duration(0.5, 0.03), Duration(math.inf, 0.3))
    is_parallel = True

    @property
    def is_global(self) -> bool:
        return self.users_option("optimalitytarget") not in (_FIRST_ORDER, str(_FIRST_ORDER))

    def own_options(self, request: Request) -> dict[str, Any]:
        options: dict[str, Any] = {}
        rows, objectives = in_force(request.model, Constraint), in_force(request.model, Objective)
        # On any model but a QP it warns of this option, or refuses it.
        is_quadratic = any(polynomial_degree(o.expr) not in (0, 1) for o in objectives)
        if is_quadratic and all(polynomial_degree(row.body) in (0, 1) for row in rows):
            options["optimalitytarget"] = _GLOBAL_OPTIMUM
        if request.threads:
            options["threads"] = request.threads
        if math.isfinite(request.cutoff):
            side = "upper" if request.sense > 0 else "lower"
            options[f"mip_tolerances_{side}cutoff"] = request.sense * request.cutoff
        return options
