"""Solvers that are known to be local. They prove nothing, and added rows would hinder them."""

from __future__ import annotations

import math
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from pyomo.core import Constraint, Reals, value

from ..modeling.points import TOLERANCE
from ..modeling.scope import in_force, sides_of
from ..status import Status
from .messages import Reply, Request
from .partner import Partner
from .time_split import Duration, TimeSplit


class LocalPartner(Partner):
    """A local solver that branches on integers by itself, as Bonmin and Knitro do."""

    rows = None
    time_split = TimeSplit(stall=Duration(math.inf, math.inf), engine=Duration(math.inf, 0.8))

    def run(self, request: Request) -> Reply:
        reply = super().run(request)
        if reply.status == Status.OPTIMAL:
            return replace(reply, status=Status.LOCALLY_OPTIMAL)
        return reply


class ContinuousPartner(LocalPartner):
    """A local solver that knows no integrality, as Ipopt does, and so gets the integers fixed.

    They are fixed at the incumbent's values. Without one it first solves the relaxation, whose
    point is rounded.
    """

    def run(self, request: Request) -> Reply:
        integers = [v for v in request.variables if v.is_integer() and not v.fixed]
        if not integers:
            return super().run(request)
        # A later turn uses the same model, and a variable may belong to another one.
        with ExitStack() as undo:
            for variable in integers:
                _relax(variable, undo)
            if math.isinf(request.cutoff):
                until = time.monotonic() + request.seconds
                relaxed = super().run(request)
                request = replace(request, seconds=max(until - time.monotonic(), 0.0))
                if relaxed.status != Status.LOCALLY_OPTIMAL:
                    return relaxed
            for variable in integers:
                undo.callback(variable.unfix)
                variable.fix(_nearest_whole(variable), skip_validation=True)
            if all(variable.fixed for variable in request.variables):
                return Reply(Status.COMPLETED, values=[v.value for v in request.variables])
            # Some interfaces refuse a row without a variable.
            for row in [row for row in in_force(request.model, Constraint) if row.expr.is_fixed()]:
                if not _holds(row):
                    return Reply(Status.INFEASIBLE)
                undo.callback(row.activate)
                row.deactivate()
            return super().run(request)


def _relax(variable: Any, undo: ExitStack) -> None:
    """Some interfaces refuse an integer. A domain such as Binary holds bounds too."""
    bounds = variable.bounds
    undo.callback(setattr, variable, "domain", variable.domain)
    variable.domain = Reals
    undo.callback(setattr, variable, "bounds", (variable.lower, variable.upper))
    variable.bounds = bounds


def _nearest_whole(variable: Any) -> int:
    lower, upper = variable.bounds
    whole = round(variable.value or 0)
    whole = whole if lower is None else max(whole, math.ceil(lower - TOLERANCE))
    return whole if upper is None else min(whole, math.floor(upper + TOLERANCE))


def _holds(row: Any) -> bool:
    pairs = (pair for low, body, high in sides_of(row) for pair in ((low, body), (body, high)))
    return all(a is None or b is None or value(a) <= value(b) + TOLERANCE for a, b in pairs)
