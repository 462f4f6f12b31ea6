"""Gurobi. It is best left alone: it goes first, gets no rows, and resumes its own tree."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from pyomo.core import Constraint, Objective, polynomial_degree

from ..modeling.scope import in_force
from .plain import Answer, Partner, Request, Share


class Gurobi(Partner):
    share = Share(head_start=(10, 0.35), patience=(0.3, 0.02), most=(math.inf, 0.1))
    rows = None
    _interface: Any = None
    _has_model = False

    def own_options(self, request: Request) -> dict[str, Any]:
        options: dict[str, Any] = {"MIPGap": request.rel_gap}
        if math.isfinite(request.seconds):
            # gurobi_direct ignores Pyomo's timelimit.
            options["TimeLimit"] = request.seconds
        if request.threads:
            options["Threads"] = request.threads
        if request.cutoff is not None and request.has_news:
            options["Cutoff"] = request.cutoff
        return options

    def solve(self, request: Request) -> Answer:
        if self._interface is None and self.is_ours:
            self._interface = _best_interface(request.model)
        interface = self._interface
        if interface is None:
            return super().solve(request)
        # A start makes Gurobi begin anew, so it gets one only if that is news to it.
        if request.cutoff is not None and request.has_news and interface.is_persistent():
            if not self._has_model:
                interface.set_instance(request.model)
            for variable in request.variables:
                # A variable that has no effect is not in Gurobi's model.
                with suppress(KeyError):
                    interface.set_var_attr(variable, "Start", variable.value)
        self._has_model = True
        return self.solve_contrib(interface, request)


def _best_interface(model: Any) -> Any:
    """The persistent one can resume, but takes only quadratic models. None with an older Pyomo."""
    try:
        from pyomo.contrib.solver.common.factory import SolverFactory
    except ImportError:
        return None
    parts = [c.body for c in in_force(model, Constraint)] + [
        o.expr for o in in_force(model, Objective)
    ]
    is_quadratic = all(polynomial_degree(part) in (0, 1, 2) for part in parts)
    interface = SolverFactory("gurobi_persistent" if is_quadratic else "gurobi_direct_minlp")
    return interface if interface is not None and interface.available() else None
