"""Couenne. It reads options only from its working directory, so it runs in one of its own."""

from __future__ import annotations

import math
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from pyomo.opt import ReaderFactory, ResultsFormat

from .nl_file import along_request, write_nl
from .plain import Answer, Partner, Request, Share, finite
from .watchdog import PartnerFailure, with_grace


class Couenne(Partner):
    """Our tree is mostly the stronger one, so it gets most of the time."""

    share = Share(head_start=(0, 0), patience=(math.inf, 0.2), most=(math.inf, 0.7))
    rows = "all"

    def own_options(self, request: Request) -> dict[str, Any]:
        options = {
            "allowable_fraction_gap": request.rel_gap,
            "time_limit": min(request.seconds, 1e9),
        }
        if request.cutoff is not None:
            # Couenne always minimises.
            options["art_cutoff"] = request.sense * request.cutoff
        return options

    def solve(self, request: Request) -> Answer:
        given = {key: value for key, value in self.solver.options.items() if key != "solver"}
        options = self.own_options(request) | given | self.options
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
        claim = self.claim_of(results.solver.termination_condition)
        bounds = re.findall(r"Lower bound:\s+(-?\d[\d.]*(?:e[+-]\d+)?)", log)
        # It prints six digits, and so may round a bound up.
        bound = (
            finite(float(bounds[-1]) - 1e-5 * abs(float(bounds[-1])))
            if bounds and claim == "none"
            else None
        )
        return Answer(
            claim,
            None if bound is None else request.sense * bound,
            along_request(request, columns, values),
        )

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
