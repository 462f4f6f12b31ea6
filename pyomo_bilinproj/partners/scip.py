"""SCIP. Pyomo's scip_direct passes on no cutoff, and a start only for discrete variables."""

from __future__ import annotations

import math
import tempfile
from contextlib import ExitStack
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pyomo.core import Constraint

from ..modeling.data import variables_in
from ..modeling.scope import in_force
from .nl_file import along_request, write_nl
from .plain import INFINITE, Answer, Claim, Partner, Request, Share, finite
from .watchdog import Child

_CLAIMS: dict[str, Claim] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "userinterrupt": "interrupted",
}


class Scip(Partner):
    """So, unless the user gave a solver object, PySCIPOpt reads an .nl file, in a child process."""

    share = Share(head_start=(0.3, 0.05), patience=(0.9, 0.04), most=(math.inf, 0.6))
    share_with_integers = Share(head_start=(1, 0.1), patience=(0.5, 0.03), most=(math.inf, 0.6))
    rows = "all"
    # Its own OBBT finds such bounds under the cutoff, and having them early slows it more often.
    gains_from_bounds = False
    _child: Child | None = None
    _cutoff: float | None = None

    @property
    def can_resume(self) -> bool:
        return self._child is not None

    def own_options(self, request: Request) -> dict[str, Any]:
        threads = {"lp/threads": request.threads} if request.threads else {}
        # Under scip_direct, a long log fills the pipe that captures it, and SCIP then hangs.
        quiet = {} if request.tee else {"display/verblevel": 0}
        return {"limits/gap": request.rel_gap} | threads | quiet

    def solve(self, request: Request) -> Answer:
        if not self.is_ours or find_spec("pyscipopt") is None:
            return super().solve(request)
        # A better cutoff is worth a new root.
        if request.is_transformed or (request.has_news and request.cutoff != self._cutoff):
            self.close()
        try:
            with ExitStack() as stack:
                if self._child is None:
                    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="bilinproj-"))
                    self._child = self._start(request, Path(folder, "model.nl"))
                (answer, nodes), is_interrupted = self._child.ask(request.seconds, request.seconds)
        except BaseException:
            self.close()
            raise
        if nodes <= 1:
            # What the time limit cuts short at the root, such as OBBT, is never taken up again.
            self.close()
        claim: Claim = "interrupted" if is_interrupted else answer.claim
        return Answer(claim, answer.bound, along_request(request, self._columns, answer.values))

    def close(self) -> None:
        if self._child is not None:
            self._child.close()
        self._child = None

    def _start(self, request: Request, path: Path) -> Child:
        # The order of scip_direct. It decides which variables presolve keeps, and so the bound.
        rows = in_force(request.model, Constraint)
        order = {id(v): v for row in rows for v in variables_in(row.expr) if not v.fixed}
        self._columns, self._cutoff = write_nl(request, path, list(order.values())), request.cutoff
        names = [f"v{k}" for k in range(len(self._columns))]
        path.with_suffix(".col").write_text("".join(f"{name}\n" for name in names))
        return Child(_Run(path, names, self.own_options(request) | self.options, request).go_on)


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
        scip = self._new_model()
        scip.hideOutput(not self._request.tee)
        scip.readProblem(str(self._path))
        scip.setParams(self._parameters)
        if self._request.cutoff is not None:
            scip.setObjlimit(self._request.cutoff)
        return scip

    def go_on(self, seconds: float) -> tuple[Answer, int]:
        """Also returns the nodes so far."""
        scip = self._scip
        limit = min(scip.getSolvingTime() + seconds, self._parameters.get("limits/time", INFINITE))
        scip.setParam("limits/time", limit)
        scip.optimize()
        values = []
        if scip.getNSols():
            best, named = scip.getBestSol(), {v.name: v for v in scip.getVars()}
            values = [best[named[name]] for name in self._names]
        claim = _CLAIMS.get(scip.getStatus(), "none")
        return Answer(claim, finite(scip.getDualbound()), values), scip.getNNodes()
