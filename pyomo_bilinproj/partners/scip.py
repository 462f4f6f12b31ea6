"""SCIP. Pyomo's scip_direct passes on no cutoff, and a start only for discrete variables."""

from __future__ import annotations

import math
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .nl_file import along_request, write_nl
from .plain import INFINITE, Answer, Claim, Partner, Request, Share, finite
from .watchdog import in_child

_CLAIMS: dict[str, Claim] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "userinterrupt": "interrupted",
}


class Scip(Partner):
    """So, unless the user gave a solver object, PySCIPOpt reads an .nl file, in a child process."""

    share = Share(head_start=(0.4, 0.05), patience=(0.6, 0.03), most=(math.inf, 0.6))
    rows = "all"

    def own_options(self, request: Request) -> dict[str, Any]:
        threads = {"lp/threads": request.threads} if request.threads else {}
        # Under scip_direct, a long log fills the pipe that captures it, and SCIP then hangs.
        quiet = {} if request.tee else {"display/verblevel": 0}
        return {"limits/gap": request.rel_gap} | threads | quiet

    def solve(self, request: Request) -> Answer:
        if not self.is_ours or find_spec("pyscipopt") is None:
            return super().solve(request)
        import pyscipopt

        with tempfile.TemporaryDirectory(prefix="bilinproj-") as folder:
            path = Path(folder, "model.nl")
            columns = write_nl(request, path)
            path.with_suffix(".col").write_text("".join(f"v{k}\n" for k in range(len(columns))))
            answer, is_interrupted = in_child(
                lambda: self._run(pyscipopt.Model(), path, request, columns), request.seconds
            )
        return replace(answer, claim="interrupted") if is_interrupted else answer

    def _run(self, scip: Any, path: Path, request: Request, columns: list[Any]) -> Answer:
        scip.hideOutput(not request.tee)
        scip.readProblem(str(path))
        limit = {"limits/time": min(request.seconds, INFINITE)}
        scip.setParams(self.own_options(request) | limit | self.options)
        if request.cutoff is not None:
            scip.setObjlimit(request.cutoff)
        scip.optimize()
        values = []
        if scip.getNSols():
            best, named = scip.getBestSol(), {v.name: v for v in scip.getVars()}
            values = [best[named[f"v{k}"]] for k in range(len(columns))]
        claim = _CLAIMS.get(scip.getStatus(), "none")
        return Answer(claim, finite(scip.getDualbound()), along_request(request, columns, values))
