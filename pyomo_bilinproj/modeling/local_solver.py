"""A Pyomo NLP solver as the search's local solver."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Var
from pyomo.core.expr import replace_expressions
from pyomo.opt import SolverFactory

from ..lifted.deadline import Deadline
from ..lifted.intervals import Box
from ..numerics import Floats
from .points import ModelJudge
from .quiet import quietly
from .scope import in_force, sides_of

logger = logging.getLogger(__name__)

# Ipopt and its kin stop at a violation of 1e-4 and relax bounds, which our check would refuse.
_IPOPT_OPTIONS = {"constr_viol_tol": 1e-8, "bound_relax_factor": 0.0, "max_iter": 500}
_LIKE_IPOPT = ("ipopt", "pounce")


def find_solver(solver: Any, role: str) -> Any:
    """The solver object for a name or an object. Raises a ValueError if it cannot run."""
    with quietly():
        found = SolverFactory(solver) if isinstance(solver, str) else solver
        try:
            is_available = bool(found.available(exception_flag=False))
        except TypeError:
            is_available = bool(found.available())
    if not is_available:
        raise ValueError(f"The {role} {solver!r} is not available; install it, or name another")
    return found


class LocalSolver:
    """Solves a copy, so that the user's model is never touched, and the relaxed rows stay out."""

    def __init__(self, solver: Any, model: Any, judge: ModelJudge, deadline: Deadline) -> None:
        self._solver, self._judge, self._deadline = (
            find_solver(solver, "local_solver"),
            judge,
            deadline,
        )
        self._is_tuned = isinstance(solver, str) and any(name in solver for name in _LIKE_IPOPT)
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
        options = {}
        if self._is_tuned:
            options["options"] = _IPOPT_OPTIONS | {
                "max_cpu_time": max(min(self._deadline.seconds_left, 1e6), 0.01)
            }
        try:
            with quietly():
                self._solver.solve(self._copy, **options)
        # Each interface has its own errors for a solve that fails, as many from a poor start do.
        except Exception as error:
            logger.debug("The local solver failed: %r", error)
            self._judge.last_fault = f"the local solver failed ({type(error).__name__})"
            return None
        return self._judge.lifted(
            {id(v): self._copy.x[k].value for k, v in self._judge.variables.items()}
        )
