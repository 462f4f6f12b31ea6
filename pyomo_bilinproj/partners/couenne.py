"""Couenne. It reads options only from its working directory, so it runs in one of its own."""

from __future__ import annotations

import math
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from pyomo.opt import ReaderFactory, ResultsFormat

from .. import tuning
from ..status import Status
from .interfaces import status_of
from .messages import Reply, Request, dual_bound
from .nl_file import along_request, write_nl
from .partner import GlobalPartner
from .watchdog import PartnerFailure, with_grace


class Couenne(GlobalPartner):
    """Couenne always minimises, so its cutoff and its bound need no turning."""

    rows = "all"
    calls_its_optimum_infeasible = True
    gap_option = "allowable_fraction_gap"
    time_split = tuning.COUENNE_SPLIT

    def own_options(self, request: Request) -> dict[str, Any]:
        cutoff = {"art_cutoff": request.cutoff} if math.isfinite(request.cutoff) else {}
        given = {key: value for key, value in self.solver.options.items() if key != "solver"}
        return {"time_limit": min(request.seconds, 1e9)} | cutoff | given

    def run(self, request: Request) -> Reply:
        options = self.all_options(request)
        with tempfile.TemporaryDirectory(prefix="bilinproj-") as name:
            folder = Path(name)
            # Without a .col file, on which it would abort.
            columns = write_nl(request, folder / "model.nl")
            (folder / "couenne.opt").write_text("".join(f"{k} {v}\n" for k, v in options.items()))
            log = self._run(folder, request)
            if not (folder / "model.sol").exists():
                raise PartnerFailure("crashed")
            results = ReaderFactory(ResultsFormat.sol)(str(folder / "model.sol"))
        entries = results.solution(0).variable if len(results.solution) else {}
        values = [entries[f"v{k}"]["Value"] for k in range(len(entries))]
        status, bound = status_of(results.solver.termination_condition), -math.inf
        printed = re.findall(r"Lower bound:\s+(-?\d[\d.]*(?:e[+-]\d+)?)", log)
        if printed and status == Status.COMPLETED:
            # It prints six digits, and so may round a bound up.
            bound = dual_bound(float(printed[-1]) - 1e-5 * abs(float(printed[-1])), 1)
        return Reply(status, bound, along_request(request, columns, values))

    def _run(self, folder: Path, request: Request) -> str:
        command = [self.solver.executable(), "model.nl", "-AMPL"]
        timeout = with_grace(request.seconds) if math.isfinite(request.seconds) else None
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            raise PartnerFailure("overran its time, and was stopped") from None
        if request.tee:
            print(done.stdout, end="")
        return done.stdout
