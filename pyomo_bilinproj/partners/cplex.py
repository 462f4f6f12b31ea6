"""CPLEX. It takes a nonconvex objective if asked for a global optimum, but no nonconvex row."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import Constraint, polynomial_degree

from ..modeling.scope import in_force
from .plain import Partner, Request, Share

_GLOBAL_OPTIMUM = 3


class Cplex(Partner):
    share = Share(head_start=(2, 0.1), patience=(0.5, 0.03), most=(math.inf, 0.3))
    rows = "linear"

    def own_options(self, request: Request) -> dict[str, Any]:
        options: dict[str, Any] = {"mip_tolerances_mipgap": request.rel_gap}
        if all(polynomial_degree(c.body) in (0, 1) for c in in_force(request.model, Constraint)):
            options["optimalitytarget"] = _GLOBAL_OPTIMUM
        if math.isfinite(request.seconds):
            options["timelimit"] = request.seconds
        if request.threads:
            options["threads"] = request.threads
        if request.cutoff is not None:
            options[f"mip_tolerances_{'upper' if request.sense > 0 else 'lower'}cutoff"] = (
                request.cutoff
            )
        return options
