"""SCIP. Pyomo's scip_direct passes on no cutoff, and a start only for discrete variables.

So SCIP by name reads an .nl file through PySCIPOpt, which also has callbacks. A model that it
cannot read that way, such as one with `tan`, goes through Pyomo's interface.
"""

from __future__ import annotations

import logging
import math
import os
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pyomo.core import Constraint

from ..modeling.data import variables_in
from ..modeling.scope import in_force
from ..status import Status
from .messages import INFINITE, Reply, Request, dual_bound
from .nl_file import along_request, write_nl
from .partner import GlobalPartner
from .time_split import Duration, TimeSplit

logger = logging.getLogger(__name__)

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.INFEASIBLE_OR_UNBOUNDED,
    "userinterrupt": Status.INTERRUPTED,
}


class Scip(GlobalPartner):
    """Given by name, SCIP reads an .nl file through PySCIPOpt, and trades points as it runs.

    A solver object, and a model that SCIP cannot read from such a file, go through Pyomo's
    interface instead.
    """

    rows = "all"
    # Its own OBBT finds such bounds under the cutoff, and having them early slows it more often.
    gains_from_bounds = False
    gap_option = "limits/gap"
    time_split = TimeSplit(Duration(0.5, 0.05), Duration(0.9, 0.04), Duration(math.inf, 0.6))
    takes_slices = True

    def own_options(self, request: Request) -> dict[str, Any]:
        threads = {"lp/threads": request.threads} if request.threads else {}
        # Under scip_direct, a long log fills the pipe that captures it, and SCIP then hangs.
        # On Windows a short one does.
        return threads | ({} if request.tee and os.name != "nt" else {"display/verblevel": 0})

    def prepare(self) -> None:
        if find_spec("pyscipopt"):
            from . import scip_callbacks  # noqa: F401

    def run(self, request: Request) -> Reply:
        loaded = _load(request) if self.is_named and find_spec("pyscipopt") else None
        if loaded is None:
            return super().run(request)
        from .scip_callbacks import attach

        scip, columns = loaded
        named = {variable.name: variable for variable in scip.getVars()}
        twins = along_request(request, columns, [named[f"v{k}"] for k in range(len(columns))])
        scip.setParams({"limits/time": min(request.seconds, INFINITE)} | self.all_options(request))
        if math.isfinite(request.cutoff):
            scip.setObjlimit(request.sense * request.cutoff)
        if request.exchange is not None:
            attach(scip, twins, request.sense, request.exchange)
        scip.optimizeNogil() if hasattr(scip, "optimizeNogil") else scip.optimize()
        status = _STATUSES.get(scip.getStatus(), Status.COMPLETED)
        reply = Reply(status, dual_bound(scip.getDualbound(), request.sense))
        if not scip.getNSols():
            return reply
        best = scip.getBestSol()
        return replace(reply, values=[None if twin is None else best[twin] for twin in twins])


def _load(request: Request) -> tuple[Any, list[Any]] | None:
    """SCIP's model and the variables of its file; None if either side cannot take the model."""
    import pyscipopt

    # The order of scip_direct. It decides which variables presolve keeps, and so the bound.
    rows = in_force(request.model, Constraint)
    order = {id(v): v for row in rows for v in variables_in(row.expr) if not v.fixed}
    scip = pyscipopt.Model()
    scip.hideOutput(not request.tee)
    with tempfile.TemporaryDirectory(prefix="bilinproj-") as folder:
        path = Path(folder, "model.nl")
        try:
            columns = write_nl(request, path, list(order.values()))
            # SCIP would keep a CR as part of the name.
            names = "".join(f"v{k}\n" for k in range(len(columns)))
            path.with_suffix(".col").write_text(names, newline="\n")
            scip.readProblem(str(path))
        # The writer has many kinds of error for what the format lacks.
        except Exception:
            logger.debug("The model cannot be handed to SCIP as a file", exc_info=True)
            return None
    return scip, columns
