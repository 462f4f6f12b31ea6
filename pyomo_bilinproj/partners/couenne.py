"""Couenne. It reads options only from its working directory, so it runs in one of its own."""

from __future__ import annotations

import math
import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo.opt import ReaderFactory, ResultsFormat

from ..report.streams import try_write
from ..status import Status
from .interfaces import status_of
from .messages import Reply, Request, dual_bound
from .nl_file import along_request, write_nl
from .partner import GlobalPartner
from .time_split import Duration, TimeSplit
from .watchdog import PartnerFailure, with_grace


class Couenne(GlobalPartner):
    """Couenne always minimises, so its cutoff and its bound need no turning."""

    rows = "all"
    calls_its_optimum_infeasible = calls_its_relaxation_unbounded = True
    # Its tree is CBC's.
    errs_on_big_m = True
    gap_option = "allowable_fraction_gap"
    # Our tree is mostly stronger than Couenne's.
    time_split = TimeSplit(stall=Duration(math.inf, 0.2), engine=Duration(math.inf, 0.7))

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
            log, is_interrupted = self._run(folder, request)
            if not (folder / "model.sol").exists():
                reason = re.search(r"Error: (.* not implemented)", log)
                raise PartnerFailure(f"failed ({reason[1]})" if reason else "crashed")
            results = ReaderFactory(ResultsFormat.sol)(str(folder / "model.sol"))
        entries = results.solution(0).variable if len(results.solution) else {}
        values = [entries[f"v{k}"]["Value"] for k in range(len(entries))]
        status = status_of(results.solver.termination_condition)
        bound = -math.inf
        printed = re.findall(r"Lower bound:\s+(-?\d[\d.]*(?:e[+-]\d+)?)", log)
        if printed and status == Status.COMPLETED:
            # It prints six digits, and so may round a bound up.
            bound = dual_bound(float(printed[-1]) - 1e-5 * abs(float(printed[-1])), 1)
        status = Status.COMPLETED if is_interrupted else status
        return Reply(status, bound, along_request(request, columns, values))

    def _run(self, folder: Path, request: Request) -> tuple[str, bool]:
        """Returns its log, and whether it was interrupted.

        Its own limit is of CPU time, and at least a second. Ctrl-C makes it stop and report.
        """
        command = [self.solver.executable(), "model.nl", "-AMPL"]
        seconds = request.seconds
        grace = with_grace(seconds) - seconds
        path = folder / "model.log"
        with (
            path.open("wb") as log,
            subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
        ):
            try:
                is_late = not _ends_within(process, seconds + grace / 4)
                if is_interrupted := is_late and os.name == "posix":
                    process.send_signal(signal.SIGINT)
                if is_late and not _ends_within(process, grace * 3 / 4):
                    raise PartnerFailure("overran its time, and was stopped")
            finally:
                process.kill()
        text = path.read_text(errors="replace")
        if request.tee:
            try_write(sys.stdout, text, end="")
        if is_interrupted and process.returncode:
            # Outside its tree the signal kills it, perhaps halfway through its file.
            raise PartnerFailure("overran its time, and was stopped")
        return text, is_interrupted


def _ends_within(process: subprocess.Popen[bytes], seconds: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds if math.isfinite(seconds) else None)
    return process.returncode is not None
