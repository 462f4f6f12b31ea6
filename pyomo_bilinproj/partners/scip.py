"""SCIP. Pyomo's scip_direct passes on no cutoff, and a start only for discrete variables."""

from __future__ import annotations

import logging
import math
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, SOSConstraint

from .. import tuning
from ..modeling.data import variables_in
from ..modeling.scope import in_force
from ..status import Status
from .messages import INFINITE, Reply, Request, dual_bound
from .nl_file import along_request, write_nl
from .partner import GlobalPartner
from .watchdog import Child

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
    """Given by name, SCIP reads an .nl file through PySCIPOpt, in a child process that can resume.

    A solver object, and a model that SCIP cannot read from such a file, go through Pyomo's
    interface instead.
    """

    rows = "all"
    # Its own OBBT finds such bounds under the cutoff, and having them early slows it more often.
    gains_from_bounds = False
    gap_option = "limits/gap"
    _child: Child | None = None
    _takes_the_file = True

    @property
    def can_resume(self) -> bool:
        return self._child is not None

    def time_split(self, has_integers: bool) -> tuning.TimeSplit:
        return tuning.SCIP_SPLIT_WITH_INTEGERS if has_integers else tuning.SCIP_SPLIT

    def own_options(self, request: Request) -> dict[str, Any]:
        threads = {"lp/threads": request.threads} if request.threads else {}
        # Under scip_direct, a long log fills the pipe that captures it, and SCIP then hangs.
        return threads | ({} if request.tee else {"display/verblevel": 0})

    def run(self, request: Request) -> Reply:
        has_sos = next(in_force(request.model, SOSConstraint), None) is not None
        if self.is_named and self._takes_the_file and not has_sos and find_spec("pyscipopt"):
            if (reply := self._run_on_file(request)) is not None:
                return reply
            self._takes_the_file = False
        return super().run(request)

    def close(self) -> None:
        if self._child is not None:
            self._child.close()
        self._child = None

    def _run_on_file(self, request: Request) -> Reply | None:
        """None if the model cannot be written as an .nl file, or SCIP cannot read that."""
        if request.is_restart:
            self.close()
        try:
            with ExitStack() as stack:
                if self._child is None:
                    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="bilinproj-"))
                    self._child = self._start(request, Path(folder, "model.nl"))
                if self._child is None:
                    return None
                (reply, nodes), is_interrupted = self._child.ask(request.seconds, request.seconds)
        except BaseException:
            self.close()
            raise
        if nodes <= 1:
            # What the time limit cuts short at the root, such as OBBT, is never taken up again.
            self.close()
        if reply is None:
            return None
        status = Status.INTERRUPTED if is_interrupted else reply.status
        values = along_request(request, self._columns, reply.values)
        return replace(reply, status=status, values=values)

    def _start(self, request: Request, path: Path) -> Child | None:
        # The order of scip_direct. It decides which variables presolve keeps, and so the bound.
        rows = in_force(request.model, Constraint)
        order = {id(v): v for row in rows for v in variables_in(row.expr) if not v.fixed}
        try:
            self._columns = write_nl(request, path, list(order.values()))
        # The writer has many kinds of error for what the format lacks.
        except Exception:
            logger.debug("The model cannot be written for SCIP", exc_info=True)
            return None
        names = [f"v{k}" for k in range(len(self._columns))]
        path.with_suffix(".col").write_text("".join(f"{name}\n" for name in names))
        return Child(_Run(path, names, self.all_options(request), request).go_on)


class _Run:
    """One run of SCIP, in as many stretches as are asked for."""

    def __init__(
        self, path: Path, names: list[str], parameters: dict[str, Any], request: Request
    ) -> None:
        # Here, so that no child has to import it again.
        import pyscipopt

        self._new_model = pyscipopt.Model
        self._path, self._names, self._parameters, self._request = path, names, parameters, request

    @cached_property
    def _scip(self) -> Any:
        scip, request = self._new_model(), self._request
        scip.hideOutput(not request.tee)
        try:
            scip.readProblem(str(self._path))
        except OSError:
            return None
        scip.setParams(self._parameters)
        if math.isfinite(request.cutoff):
            scip.setObjlimit(request.sense * request.cutoff)
        return scip

    def go_on(self, seconds: float) -> tuple[Reply | None, int]:
        """The reply, or None if SCIP cannot read the file; and the nodes so far."""
        scip = self._scip
        if scip is None:
            return None, 0
        limit = min(scip.getSolvingTime() + seconds, self._parameters.get("limits/time", INFINITE))
        scip.setParam("limits/time", limit)
        scip.optimize()
        values = []
        if scip.getNSols():
            best, named = scip.getBestSol(), {v.name: v for v in scip.getVars()}
            values = [best[named[name]] for name in self._names]
        status = _STATUSES.get(scip.getStatus(), Status.COMPLETED)
        bound = dual_bound(scip.getDualbound(), self._request.sense)
        return Reply(status, bound, values), scip.getNNodes()
