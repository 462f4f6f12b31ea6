"""A Pyomo NLP solver as the search's local solver."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Var
from pyomo.core.expr import replace_expressions
from pyomo.opt import OptSolver

from ..lifted.intervals import Box
from ..numerics import Floats
from ..runtime.deadline import Deadline
from .points import ModelJudge
from .quiet import quietly
from .scope import in_force, sides_of
from .solvers import borrowed, find_solver, is_appsi, is_contrib, name_of, product_of
from .time_limits import solve_within, with_limit

logger = logging.getLogger(__name__)

# Ipopt and its kin stop at a violation of 1e-4 and relax bounds, which our check would refuse.
_IPOPT_OPTIONS = {"constr_viol_tol": 1e-8, "bound_relax_factor": 0.0, "max_iter": 500}
_LIKE_IPOPT = ("ipopt", "cyipopt", "pounce")


class LocalSolver:
    """Solves a copy, so that the user's model is never touched, and the relaxed rows stay out."""

    def __init__(self, solver: Any, model: Any, judge: ModelJudge, deadline: Deadline) -> None:
        self._solver, self._judge, self._deadline = (
            find_solver(solver, "local_solver"),
            judge,
            deadline,
        )
        self._product = product_of(name_of(solver))
        is_tuned = isinstance(solver, str) and self._product in _LIKE_IPOPT
        self._options = _IPOPT_OPTIONS if is_tuned else {}
        self._copy = copy = ConcreteModel()
        copy.x = Var(list(judge.variables))
        twins = {id(variable): copy.x[k] for k, variable in judge.variables.items()}
        # What the lifted problem lacks is held at the value with which each point is checked.
        twins = judge.values(np.zeros(len(judge.start))) | twins

        def copied(expression: Any) -> Any:
            return replace_expressions(expression, twins)

        copy.rows = ConstraintList()
        for constraint in in_force(model, Constraint):
            for lower, body, upper in sides_of(constraint):
                if hasattr(body := copied(body), "is_fixed") and not body.is_fixed():
                    copy.rows.add(body == upper if constraint.equality else (lower, body, upper))
        objectives = [(copied(o.expr), o.sense) for o in in_force(model, Objective)]
        expression, sense = objectives[0] if objectives else (0, 1)
        copy.objective = Objective(expr=expression, sense=sense)

    def __call__(self, start: Floats, box: Box) -> Floats | None:
        """Integers are fixed at the start's values."""
        start = np.clip(start, box.lower, box.upper)
        for k, variable in self._judge.variables.items():
            twin = self._copy.x[k]
            twin.bounds = float(box.lower[k]), float(box.upper[k])
            twin.set_value(
                round(start[k]) if variable.is_integer() else float(start[k]), skip_validation=True
            )
            twin.fixed = variable.is_integer()
        if all(twin.fixed for twin in self._copy.x.values()):
            return start
        try:
            with quietly():
                self._solve()
        # Each interface has its own errors for a solve that fails, as many from a poor start do.
        except Exception as error:
            logger.debug("The local solver failed: %r", error)
            self._judge.last_fault = f"the local solver failed ({type(error).__name__})"
            return None
        return self._judge.lifted(
            {id(v): self._copy.x[k].value for k, v in self._judge.variables.items()}
        )

    def _solve(self) -> None:
        found, product, seconds = self._solver, self._product, self._deadline.seconds_left
        is_interface = isinstance(found, OptSolver) or is_contrib(found) or is_appsi(found)
        if not (is_interface or product in ("gams", "cyipopt")):
            # Nothing is known of the arguments that this object takes.
            found.solve(self._copy)
            return
        options = with_limit(found, product, self._options, seconds)
        with borrowed(found) as solver:
            solve_within(solver, product, self._copy, options, seconds)
