"""POUNCE and Ipopt, run as programs on an .nl file.

Both are the interior point method of Waechter and Biegler (2006), and take the same options. As a
program, a solver can be paused at any moment, and its crash or its hang does not reach the user.

It is paused by a signal while
other work has its turn, except on Windows, and its work is counted by the iterations in its
log. The solve from the user's start has the solver's default options. Both widen each bound by 1e-8
of its size. If the check refuses the result, or if a term such as x/y near 0/0 could profit from
that, it is solved again from there with less widening.
"""

from __future__ import annotations

import math
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path

from pyomo.common import Executable

from .. import tuning
from ..primal.local_solver import Nearness
from ..runtime.program import Program
from .contract import Attempt, Outcome, Unusable
from .nl_model import NlModel

POUNCE, IPOPT = "POUNCE", "Ipopt"
HOW_TO_INSTALL = (
    "an NLP solver often finds one, and is used as soon as it is installed: "
    "run 'pip install pounce-solver', or put Ipopt on the PATH"
)
_ITERATION = re.compile(rb" *\d+r? *-?\d\.\d+e")
# In a .sol file, the codes below this one stand for a local optimum.
_FIRST_FAILURE = 200
# At the time limit, a solver gets these seconds to write its last point.
_GRACE_SECONDS = 0.15
# It is taken to hang if it prints nothing for so many seconds, plus some for each entry.
_HUNG_SECONDS, _HUNG_RATE = 10.0, 1e-4

# Both solvers would otherwise move a start 1% into its bounds, and begin with a large barrier.
_FROM_NEARBY = {"mu_init": 1e-4, "bound_push": 1e-5, "bound_frac": 1e-5}
# They stop at a violation of 1e-4, which our check may refuse. If a solve has such strict settings
# from its start, it fails on hard models.
_TO_POLISH = {
    "mu_init": 1e-6,
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "constr_viol_tol": 1e-7,
}
_OPTIONS: dict[Nearness, dict[str, float]] = {
    Nearness.USERS: {"max_iter": 3000},
    Nearness.FAR: {"max_iter": 300},
    Nearness.NEAR: {"max_iter": 300, **_FROM_NEARBY},
    Nearness.OPTIMAL: {"max_iter": 150, **_TO_POLISH},
}
# After a failure POUNCE begins again in many ways, which only the user's own start is worth.
_RETRIES = (
    *("mu_strategy_fallback", "dual_divergence_retry", "feral_increase_quality_retry"),
    *("infeasibility_mu_strategy_retry", "infeasibility_perturbed_start_retry"),
    "feral_infeasibility_scaling_retry",
)


def _find_pounce() -> str | None:
    """The command that the wheel puts on the PATH starts Python first, which takes far longer."""
    if (package := find_spec("pounce")) is None:
        return None
    folders = [str(Path(folder, "bin")) for folder in package.submodule_search_locations or ()]
    return shutil.which("pounce", path=os.pathsep.join(folders)) or shutil.which("pounce")


# POUNCE comes first, as it is a little faster than Ipopt with MUMPS, and as robust.
_FINDERS = {POUNCE: _find_pounce, IPOPT: lambda: Executable("ipopt").path()}


def installed_programs() -> dict[str, str]:
    """The path of each solver that is installed, by its name."""
    return {name: path for name, find in _FINDERS.items() if (path := find())}


class NlProgram:
    """One of the two programs. `model` gives the file, which they share."""

    def __init__(self, name: str, path: str, model: Callable[[], NlModel]) -> None:
        self.name, self._path, self._model = name, path, model
        # The two rules for the barrier parameter fail on different models.
        self._is_adaptive = True
        # A later release may refuse an option that is not one of Ipopt's.
        self._takes_own_options = name == POUNCE

    def solve(self, attempt: Attempt) -> Outcome | None:
        outcome = self._solve(attempt)
        if attempt.nearness is Nearness.FAR and outcome and not outcome.has_converged:
            self._is_adaptive = not self._is_adaptive
        return outcome

    def _solve(self, attempt: Attempt) -> Outcome | None:
        model = self._model()
        try:
            with tempfile.TemporaryDirectory(prefix="bilinproj-") as name:
                folder = Path(name)
                text = model.text(attempt.start, attempt.lower, attempt.upper)
                (folder / "model.nl").write_bytes(text.encode())
                self._run(folder, model, attempt)
                values, code = model.values((folder / "model.sol").read_text(), attempt.start)
        except (OSError, ValueError) as error:
            if attempt.budget.out_of_time:
                return None
            self._takes_own_options = False
            raise Unusable(f"{self.name} gave no point") from error
        return Outcome(values, code < _FIRST_FAILURE, attempt.widening)

    def _run(self, folder: Path, model: NlModel, attempt: Attempt) -> None:
        """Work is charged for each iteration in the log, so that it is the same in every run."""
        budget, ends_at = attempt.budget, attempt.budget.deadline.at
        to_start, of_an_iteration, of_an_entry = tuning.TICKS_OF_AN_NLP_SOLVER
        options = [f"{key}={value}" for key, value in self._options(attempt).items()]
        command = [self._path, "model.nl", "-AMPL", *options]
        program = Program(command, folder, _environment(model))
        grace = 0.0
        try:
            heard = budget.deadline.clock()
            for line in program.lines():
                heard = budget.deadline.clock() if line else heard
                if budget.deadline.clock() - heard > _HUNG_SECONDS + _HUNG_RATE * model.size:
                    raise TimeoutError
                ticks = (of_an_iteration + of_an_entry * model.size) * bool(_ITERATION.match(line))
                must_wait = budget.deadline.would_pause(ticks) and not attempt.has_own_core
                with program.paused() if must_wait else nullcontext():
                    budget.charge(ticks)
                if budget.out_of_time:
                    break
            # The last point of a long solve lets the next call go on from there.
            if attempt.nearness is Nearness.USERS and time.monotonic() >= ends_at:
                grace = _GRACE_SECONDS
                if self.name == IPOPT:
                    program.interrupt()
        finally:
            program.close(grace)
        budget.charge(to_start + of_an_entry * model.size)

    def _options(self, attempt: Attempt) -> dict[str, float | str]:
        options: dict[str, float | str] = {"bound_relax_factor": attempt.widening}
        options |= _OPTIONS[attempt.nearness]
        if attempt.nearness is Nearness.FAR:
            options["mu_strategy"] = "adaptive" if self._is_adaptive else "monotone"
            # Many choices of the integers admit no point, and this finds that out sooner.
            if (attempt.lower == attempt.upper).any():
                options["expect_infeasible_problem"] = "yes"
        if self._takes_own_options:
            options["solver_selection"] = "nlp"
            options |= dict.fromkeys(_RETRIES * (attempt.nearness is not Nearness.USERS), "no")
        if (seconds := attempt.budget.deadline.seconds_left) < math.inf:
            # Ipopt has no limit on the wall clock before 3.14, but it does answer Ctrl-C.
            options["max_wall_time" if self.name == POUNCE else "max_cpu_time"] = max(seconds, 0.01)
        return options


def _environment(model: NlModel) -> dict[str, str]:
    libraries = [*filter(None, [os.environ.get("AMPLFUNC")]), *model.libraries]
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")
    return os.environ | threads | ({"AMPLFUNC": "\n".join(libraries)} if libraries else {})
