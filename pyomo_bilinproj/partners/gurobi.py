"""Gurobi. It is best left alone: it goes first, gets no rows, and keeps its own tree.

It has its callback on quadratic models only. It gets no start, since Gurobi 13 and 14 can call a
poor one optimal.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import Any

from pyomo.core import Constraint, ConstraintList, Objective, polynomial_degree

from ..modeling.data import variables_in
from ..modeling.model_copy import add_to
from ..modeling.scope import in_force, sides_of
from .interfaces import call, call_contrib
from .messages import Exchange, Reply, Request, dual_bound
from .partner import Partner
from .time_split import Duration, TimeSplit
from .watchdog import alarm_after

logger = logging.getLogger(__name__)


class Gurobi(Partner):
    """It gets no start, as Gurobi 13 and 14 can call a poor start of a nonconvex model optimal.

    In a child process its callback takes our points once it has left its root. In turns it stops
    when its bound proves the incumbent optimal, and gets a cutoff unless it can resume its tree.
    """

    rows = None
    gap_option = "MIPGap"
    time_split = TimeSplit(Duration(10, 0.35), Duration(0.3, 0.02), Duration(math.inf, 0.1))
    is_parallel = True
    _interface: Any = None
    _has_run = False

    @property
    def is_global(self) -> bool:
        # These ask for a local optimum, and for functions to be approximated.
        is_local = self.users_option("OptimalityTarget") in (1, "1")
        return not is_local and self.users_option("FuncNonlinear") not in (0, "0")

    @property
    def _can_resume(self) -> bool:
        return hasattr(self._interface, "set_callback")

    def own_options(self, request: Request) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if request.threads:
            options["Threads"] = request.threads
        if math.isfinite(request.cutoff) and not self._can_resume:
            options["Cutoff"] = request.sense * request.cutoff
        if math.isfinite(request.target) and self._interface is not None:
            options["BestBdStop"] = request.sense * request.target
        return options

    def run(self, request: Request) -> Reply:
        if not self._has_run:
            _split_ranges(request.model)
            self._interface = _best_interface(request.model) if self.is_named else None
        is_first = not self._has_run
        self._has_run = True
        if self._interface is not None:
            try:
                if request.exchange is not None and self._can_resume:
                    self._interface.set_callback(_callback(request, request.exchange))
                return call_contrib(self._interface, request, self.all_options(request))
            except Exception:
                if not is_first:
                    raise
                # The interface that the user named may take what this one refuses.
                logger.debug("%s failed", self._interface.name, exc_info=True)
                self._interface = None
        with alarm_after(request.seconds):
            return call(self.solver, self.product, request, self.all_options(request), False)


def _callback(request: Request, exchange: Exchange) -> Callable[[Any, Any, int], None]:
    from gurobipy import GRB

    # The interface knows only the variables that it has met in the model.
    parts = [c.expr for c in in_force(request.model, Constraint)]
    parts += [objective.expr for objective in in_force(request.model, Objective)]
    known = {id(variable) for part in parts for variable in variables_in(part)}
    places = [k for k, variable in enumerate(request.variables) if id(variable) in known]
    variables = [request.variables[k] for k in places]
    codes = GRB.Callback
    at_a_node, at_a_point = codes.MIPNODE, codes.MIPSOL

    def callback(model: Any, solver: Any, where: int) -> None:
        if where == at_a_node and exchange.is_due():
            exchange.tell(dual_bound(solver.cbGet(codes.MIPNODE_OBJBND), request.sense))
            if solver.cbGet(codes.MIPNODE_NODCNT) > 0 and (point := exchange.take()):
                solver.cbSetSolution(variables, [point[0][k] for k in places])
        elif where == at_a_point:
            solver.cbGetSolution(variables)
            exchange.tell(values=[variable.value for variable in request.variables])

    exchange.tell()
    return callback


def _best_interface(model: Any) -> Any:
    """The persistent one can resume, but takes only quadratic models. None with an older Pyomo."""
    try:
        from pyomo.contrib.solver.common.factory import SolverFactory
    except ImportError:
        return None
    parts = [c.body for c in in_force(model, Constraint)]
    parts += [objective.expr for objective in in_force(model, Objective)]
    is_quadratic = all(polynomial_degree(part) in (0, 1, 2) for part in parts)
    interface = SolverFactory("gurobi_persistent" if is_quadratic else "gurobi_direct_minlp")
    return interface if interface is not None and interface.available() else None


def _split_ranges(model: Any) -> None:
    """State each nonlinear constraint with two sides as two, as Gurobi has only linear ranges."""
    halves = []
    for constraint in list(in_force(model, Constraint)):
        parts = sides_of(constraint)
        lower, body, upper = parts[0]
        is_range = lower is not None and upper is not None and not constraint.equality
        if len(parts) > 1 or (is_range and polynomial_degree(body) not in (0, 1)):
            constraint.deactivate()
            halves += [(low, middle, None) for low, middle, _ in parts]
            halves += [(None, body, upper)] * is_range
    if halves:
        rows = add_to(model, "halves_of_ranges", ConstraintList())
        for half in halves:
            rows.add(half)
