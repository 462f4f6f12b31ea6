"""A Pyomo NLP solver of the user's choice as the search's local solver."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Var
from pyomo.core.expr import replace_expressions
from pyomo.opt import OptSolver

from .. import tuning
from ..modeling.quiet import quietly
from ..modeling.scope import in_force, sides_of
from ..modeling.solvers import borrowed, find_solver, is_appsi, is_contrib, name_of, product_of
from ..modeling.time_limits import solve_within, with_limit
from .contract import Attempt, Outcome, Unusable

logger = logging.getLogger(__name__)

# Ipopt and its kin stop at a violation of 1e-4 and relax bounds, which our check would refuse.
_IPOPT_OPTIONS = {"constr_viol_tol": 1e-8, "bound_relax_factor": 0.0, "max_iter": 500}
_LIKE_IPOPT = ("ipopt", "cyipopt", "pounce")


class PyomoSolver:
    """Solves a copy, so that the user's model is never touched."""

    def __init__(self, solver: Any, model: Any, variables: Sequence[Any]) -> None:
        self.name = name_of(solver)
        self._solver = find_solver(solver, "local_solver")
        self._product = product_of(self.name)
        is_tuned = isinstance(solver, str) and self._product in _LIKE_IPOPT
        self._options = _IPOPT_OPTIONS if is_tuned else {}
        self._copy = copy = ConcreteModel()
        copy.x = Var(range(len(variables)))
        twins = {id(variable): copy.x[k] for k, variable in enumerate(variables)}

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

    def solve(self, attempt: Attempt) -> Outcome:
        twins = list(self._copy.x.values())
        for twin, value, lower, upper in zip(twins, *(x.tolist() for x in attempt[:3])):
            twin.bounds = lower, upper
            twin.set_value(value, skip_validation=True)
        try:
            with quietly():
                self._solve(attempt.budget.deadline.seconds_left)
        # Each interface has its own errors for a solve that fails, as many from a poor start do.
        except Exception as error:
            logger.debug("The local solver failed: %r", error)
            raise Unusable(f"failed ({type(error).__name__})") from error
        finally:
            # Its own work cannot be counted.
            to_start, _, of_an_entry = tuning.TICKS_OF_AN_NLP_SOLVER
            attempt.budget.charge(5 * to_start + 300 * of_an_entry * len(twins))
        return Outcome(np.array([twin.value for twin in twins], dtype=float), has_converged=False)

    def _solve(self, seconds: float) -> None:
        found, product = self._solver, self._product
        is_interface = isinstance(found, OptSolver) or is_contrib(found) or is_appsi(found)
        if not (is_interface or product in ("gams", "cyipopt")):
            # Nothing is known of the arguments that this object takes.
            found.solve(self._copy)
            return
        options = with_limit(found, product, self._options, seconds)
        with borrowed(found) as solver:
            solve_within(solver, product, self._copy, options, seconds)
