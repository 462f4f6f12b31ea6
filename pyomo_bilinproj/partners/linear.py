"""HiGHS, CBC and GLPK, which are global only on linear models, and HiGHS on convex QPs."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, polynomial_degree
from pyomo.repn import generate_standard_repn
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..modeling.scope import in_force
from ..modeling.time_limits import shortest_limit
from ..status import Status
from .messages import Reply, Request
from .partner import GlobalPartner

# The eigenvalues of a larger block would take seconds.
_LARGEST_BLOCK = 2000


class LinearPartner(GlobalPartner):
    """Some interfaces pass on a nonlinear model unchecked, on which its word does not count."""

    calls_its_relaxation_unbounded = errs_on_big_m = True

    def run(self, request: Request) -> Reply:
        doubt, start = self._doubt(request.model), time.monotonic()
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
        return None if is_linear else self._doubt_of_nonlinear(objective)

    def _doubt_of_nonlinear(self, objective: Any) -> str | None:
        return "the objective is not linear"


class Highs(LinearPartner):
    """It tests only the diagonal of a Hessian, and then calls a stationary point optimal."""

    def _doubt_of_nonlinear(self, objective: Any) -> str | None:
        is_convex = is_convex_quadratic(int(objective.sense) * objective.expr)
        return None if is_convex else "the objective is not known to be convex"


def _is_linear(expression: Any) -> bool:
    return polynomial_degree(expression) in (0, 1)


def is_convex_quadratic(expression: Any) -> bool:
    """Whether the expression is a quadratic whose Hessian H is positive semidefinite.

    H is so if each row with an entry has a positive diagonal, and each connected block of
    D^-1/2 H D^-1/2 is, where D is that diagonal. This scaling makes the test the same in any
    units. A block is so if its diagonal dominates, or if no eigenvalue is below zero by more than
    the rounding error of the largest.
    """
    form = generate_standard_repn(expression, quadratic=True)
    if form.nonlinear_expr is not None:
        return False
    places: dict[int, int] = {}
    terms = [
        (places.setdefault(id(x), len(places)), places.setdefault(id(y), len(places)), coef)
        for (x, y), coef in zip(form.quadratic_vars, form.quadratic_coefs)
        if coef
    ]
    if not terms:
        return True
    rows, columns, coefs = map(np.array, zip(*terms))
    half = coo_array((coefs.astype(float), (rows, columns)), shape=(len(places),) * 2).tocsr()
    hessian = half + half.T
    if not (hessian.diagonal() > 0).all():
        return False
    scale = hessian.diagonal() ** -0.5
    hessian = hessian.multiply(scale[:, None]).multiply(scale).tocsr()
    labels = connected_components(hessian, directed=False)[1]
    for label in np.unique(labels[abs(hessian).sum(axis=1) > 2]):
        block = np.flatnonzero(labels == label)
        if len(block) > _LARGEST_BLOCK:
            return False
        eigenvalues = np.linalg.eigvalsh(hessian[block][:, block].toarray())
        if eigenvalues[0] < -len(block) * np.finfo(float).eps * eigenvalues[-1]:
            return False
    return True
