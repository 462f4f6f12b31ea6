"""An event handler that tells of SCIP's points, and a heuristic that gives it ours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_RESULT, Eventhdlr, Heur

from .messages import Exchange, dual_bound

# The variable for a nonlinear objective gets this much room, as a share of its value.
_ROOM = 1e-9


def attach(scip: Any, twins: Sequence[Any], sense: int, exchange: Exchange) -> None:
    """`twins` holds SCIP's variable for each of the request's, or None."""
    own = {twin.name for twin in twins if twin is not None}
    # SCIP's reader adds variables: one for a nonlinear objective, and a fixed one for a constant.
    added = [variable for variable in scip.getVars() if variable.name not in own]
    fixed = [(v, v.getLbOriginal()) for v in added if v.getLbOriginal() == v.getUbOriginal()]
    costs = [0.0 if twin is None else twin.getObj() for twin in twins]
    offset = scip.getObjoffset() + sum(variable.getObj() * x for variable, x in fixed)

    class Points(Eventhdlr):
        def eventinit(self) -> None:
            scip.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND, self)

        def eventexec(self, event: Any) -> None:
            best = scip.getBestSol()
            exchange.tell(values=[t if t is None else scip.getSolVal(best, t) for t in twins])

    class Ours(Heur):
        def heurexec(self, timing: int, is_node_infeasible: bool) -> dict[str, Any]:
            if not exchange.is_due():
                return {"result": SCIP_RESULT.DIDNOTRUN}
            exchange.tell(dual_bound(scip.getDualbound(), sense))
            # A cutoff cuts its root short, which can leave the whole tree's bound far behind.
            if scip.getDepth() < 1 or (point := exchange.take()) is None:
                return {"result": SCIP_RESULT.DIDNOTRUN}
            (values, value) = point
            solution = scip.createOrigSol(self)
            for twin, x in [*zip(twins, values), *fixed]:
                if twin is not None:
                    scip.setSolVal(solution, twin, x)
            rest = sense * value - offset - sum(cost * x for cost, x in zip(costs, values))
            for variable in (variable for variable in added if variable.name == "nlobjvar"):
                scip.setSolVal(solution, variable, rest + sense * _ROOM * abs(rest))
            is_taken = scip.trySol(solution, printreason=False)
            return {"result": SCIP_RESULT.FOUNDSOL if is_taken else SCIP_RESULT.DIDNOTFIND}

    scip.includeEventhdlr(Points(), "bilinproj", "tells bilinproj of new incumbents")
    timing = SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP
    scip.includeHeur(Ours(), "bilinproj", "takes bilinproj's points", "B", timingmask=timing)
    exchange.tell()
