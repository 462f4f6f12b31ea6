"""The Pyomo solver: its options, one solve from reading to results, and loading the point."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Objective
from pyomo.opt import OptSolver, SolverFactory

from .. import tuning
from ..analysis import checked_cutoff, cutoff_too_good, read_and_log
from ..config import SOLVER
from ..modeling.expressions import names_of
from ..modeling.feasibility import Checker
from ..modeling.reader import CrossedBounds
from ..modeling.scope import check_target, in_force
from ..partners.partner import Partner
from ..partners.table import find_partner
from ..report import Report
from ..report.builder import build_report
from ..report.progress import Progress
from ..report.text import last_line
from ..status import Status
from . import schedule
from .copies import without_transformations
from .ledger import Ledger
from .results import Results, results_of, with_verdict
from .turns import Turns
from .verdict import decide

logger = logging.getLogger(__name__)

# Pyomo and its frameworks pass these to any solver. They concern files, which this one has none of,
# or a start, which it always uses.
_IGNORED = (
    *("keepfiles", "symbolic_solver_labels", "file_determinism", "report_timing", "warmstart"),
    *("solver_io", "solnfile", "io_options", "suffixes", "executable", "validate", "save_results"),
)
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint")
_MOST_NAMES = 3


@SolverFactory.register(
    "bilinproj", doc="Global optimisation by projections, alone or with a partner"
)
class BilinprojSolver(OptSolver):
    """Search, tightening and branching on HiGHS, alone or taking turns with another solver.

    An option can be set in ``config``, in ``options``, as a keyword of the factory, or in a call of
    ``solve``. Each of these overrides those before it. ``CONFIG`` lists the options.
    """

    CONFIG = SOLVER.config

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type="bilinproj")
        self.config = self.CONFIG()
        # The factory would turn an error into an unavailable solver, so `solve` checks them.
        self.options.update(dict(keywords.pop("options", None) or {}) | keywords)

    def __getstate__(self) -> dict[str, Any]:
        """The domains of the options cannot be pickled, so only their values are."""
        return vars(self) | {"config": self.config.value()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, config=SOLVER.parse(state.get("config", {})))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("pyomo-bilinproj").split(".")[:3])

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, cap: str) -> bool:
        return super().has_capability(cap) or cap in _CAPABILITIES

    @SOLVER.documented
    def solve(self, model: Any, **keywords: Any) -> Results:
        """Solve to global optimality. The best point is loaded, and all else stays as it was.

        ``results.report`` tells of the whole run. Options may also come in ``options``, or as text
        in ``options_string``.
        """
        check_target(model)
        config, partner = self._configured(keywords)
        if len(list(in_force(model, Objective))) > 1:
            raise ValueError(
                f"'{model.name}' has several active objectives; deactivate all but one"
            )
        with ExitStack() as stack:
            log = config.logfile and stack.enter_context(
                open(config.logfile, "w", encoding="utf-8")
            )
            progress = stack.enter_context(Progress(config.tee, log))
            if partner is not None:
                stack.enter_context(closing(partner))
            results = _solve(model, config, partner, progress)
            progress.say(f"{results.report}\n{last_line(results.report)}")
        if results.report.notes:
            logger.warning("bilinproj: %s", results.solver.message)
        if config.load_solutions and len(results.solution):
            _load(model, results)
        return results

    def _configured(self, keywords: dict[str, Any]) -> tuple[ConfigDict, Partner | None]:
        from_text = BilinprojSolver()
        from_text.set_options(keywords.pop("options_string", None) or "")
        options: dict[str, Any] = {}
        for layer in self.options, keywords.pop("options", None) or {}, from_text.options, keywords:
            given = {k: v for k, v in dict(layer).items() if v is not None and k not in _IGNORED}
            # `timelimit` is Pyomo's own name for it.
            options |= {"time_limit": given.pop("timelimit")} if "timelimit" in given else {}
            options |= given
        config = SOLVER.parse(options, self.config)
        if config.mutable_params == "ignore":
            raise ValueError("A point holds only for today's data; drop mutable_params='ignore'")
        if config.solver is None:
            if config.solver_options:
                raise ValueError("solver_options are for a partner; name one with solver=")
            return config, None
        partner = find_partner(config.solver, dict(config.solver_options or {}))
        if "rel_gap" not in options and partner.users_gap is not None:
            config = SOLVER.parse({"rel_gap": min(float(partner.users_gap), 1.0)}, config)
        return config, partner


def _solve(model: Any, config: ConfigDict, partner: Partner | None, progress: Progress) -> Results:
    """Read the model once, give out the turns, and report what the ledger then justifies."""
    model, originals = without_transformations(model)
    ledger, report, reading = Ledger(config.rel_gap), Report(Status.COMPLETED), None
    weight = next((float(objective.sense) for objective in in_force(model, Objective)), 1.0)
    try:
        until = progress.started + max(config.time_limit, tuning.READING_GRACE_SECONDS)
        reading, ledger.stop = read_and_log(model, config, progress, until), Status.TIME_LIMIT
    except CrossedBounds as error:
        ledger.certified_bound, ledger.notes = math.inf, [str(error)]
    except KeyboardInterrupt:
        ledger.stop = Status.INTERRUPTED
    if reading is None:
        checker = Checker(model, alone=True)
    else:
        # 'search' and 'incumbent' ask for what the solver does anyway.
        is_number = isinstance(config.cutoff, float)
        cutoff = checked_cutoff(model, reading, config.cutoff) if is_number else None
        reading = reading.with_scaled_objective()
        progress.weight = weight = reading.weight
        with PauseGC():
            turns = Turns(model, reading, cutoff, config, progress)
        ledger, checker = turns.ledger, turns.checker
        with closing(turns.engine), _keeping_values(checker.variables):
            schedule.solve(turns, partner, config.time_limit, config.patience)
        if turns.has_engine_run:
            with np.errstate(all="ignore"), PauseGC():
                report = build_report(reading, turns.engine.findings(), names_of(reading.columns))
        report = replace(report, cutoff=cutoff)
        if ledger.stop == Status.NEEDS_BOUNDS:
            # The report knows whether any of the unbounded columns is a variable of the user's.
            ledger.stop = report.status
    verdict = decide(ledger)
    report = with_verdict(report, verdict, model, weight, ledger.notes)
    progress.settle(verdict.bound, verdict.value)
    report = replace(
        report,
        notes=(*report.notes, *_explanation(report, model.name)),
        seconds=progress.seconds,
        history=progress.history(report.bound),
    )
    with PauseGC():
        return results_of(report, verdict, model, weight, checker, originals)


def _explanation(report: Report, name: str) -> Iterator[str]:
    """What the user must hear of a solve that did not simply end with its best point."""
    if report.status == Status.CUTOFF:
        assert report.cutoff is not None
        yield f"Model '{name}' {cutoff_too_good(report.cutoff)}"
    elif report.status == Status.INFEASIBLE and not report.certified:
        yield f"Model '{name}' is infeasible, says {report.proved_by}"
    elif report.status == Status.UNBOUNDED:
        yield f"Model '{name}' is unbounded; look for a missing bound or constraint"
    elif report.status == Status.INFEASIBLE_OR_UNBOUNDED:
        yield f"Model '{name}' is infeasible or unbounded, says {report.proved_by}"
    elif report.status == Status.NEEDS_BOUNDS:
        names = ", ".join(missing.variable for missing in report.needs_bounds[:_MOST_NAMES])
        yield f"branching cannot close the gap; give bounds to {names}"
    elif report.status in (Status.STALLED, Status.COMPLETED) and report.left_out:
        part = report.left_out[0]
        yield f"the gap stays open, and the relaxation lacks {part.name} ({part.reason})"
    if report.incumbent is None:
        yield "no point was loaded, so the variables keep their old values"


@contextmanager
def _keeping_values(variables: list[Any]) -> Iterator[None]:
    """A partner's copy shares the variables that belong to another model."""
    values = [variable.value for variable in variables]
    try:
        yield
    finally:
        for variable, value in zip(variables, values):
            if variable.value != value:
                variable.set_value(value, skip_validation=True)


def _load(model: Any, results: Results) -> None:
    """As Pyomo's solvers do, so that `model.solutions` has it too."""
    if hasattr(model, "solutions"):
        model.solutions.load_from(results)
    else:
        for symbol, entry in results.solution(0).variable.items():
            results._smap.bySymbol[symbol].set_value(entry["Value"], skip_validation=True)
    results.solution.clear()
