"""The Pyomo solver: its options, its log, and loading the point."""

from __future__ import annotations

import logging
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.core import Objective
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import OptSolver, SolverFactory

from ..config import SOLVER
from ..explanation.duals import wanted_suffixes
from ..modeling.scope import check_target, in_force
from ..partners.partner import Partner
from ..partners.table import find_partner
from ..report.progress import Progress
from ..report.text import last_line, statistics_table
from ..runtime.interrupts import Interrupts
from .memory import Memory
from .results import Results
from .run import Run

logger = logging.getLogger(__name__)

# Pyomo and its frameworks pass these to any solver. They concern files, which this one has none of,
# or a start, which it always uses.
_IGNORED = (
    *("keepfiles", "symbolic_solver_labels", "file_determinism", "report_timing", "warmstart"),
    *("solver_io", "solnfile", "io_options", "suffixes", "executable", "validate", "save_results"),
)
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2")
DOC = "Global optimisation by projections, alone or with a partner"


@SolverFactory.register("bilinproj", doc=DOC)
class BilinprojSolver(OptSolver):
    """Search, tightening and branching on HiGHS, alone or together with another solver.

    An option can be set in ``config``, in ``options``, as a keyword of the factory, or in a call of
    ``solve``. Each of these overrides those before it. ``CONFIG`` lists the options.
    """

    CONFIG = SOLVER.config

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type="bilinproj")
        self.config = self.CONFIG()
        # At most one. A solve takes it out, so two threads never share it.
        self._memories: list[Memory] = []
        # The factory would turn an error into an unavailable solver, so `solve` checks them.
        self.options.update(dict(keywords.pop("options", None) or {}) | keywords)

    def __getstate__(self) -> dict[str, Any]:
        """Neither a tree nor the domains of the options can be pickled, only their values."""
        return vars(self) | {"config": self.config.value(), "_memories": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _memories=[], config=SOLVER.parse(state.get("config", {})))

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
        return self._solve(model, keywords, warns=True)

    def solve_quietly(self, model: Any, **keywords: Any) -> Results:
        """Solve without loading the point, and leave it to the caller to tell of the ending."""
        return self._solve(model, keywords | {"load_solutions": False}, warns=False)

    def _solve(self, model: Any, keywords: dict[str, Any], warns: bool) -> Results:
        check_target(model)
        config, partner = self._configured(keywords)
        if len(list(in_force(model, Objective))) > 1:
            raise ValueError(
                f"'{model.name}' has several active objectives; deactivate all but one"
            )
        with Interrupts() as interrupts:
            with Progress(config.tee, config.logfile) as progress:
                memory = self._recall(model) if config.reuse else Memory(model)
                run = Run(model, config, progress, memory, interrupts)
                results = run.solve(partner)
                self._memories = [memory] if config.reuse else []
                if config.statistics:
                    progress.say(statistics_table(results.report))
                progress.say(f"{results.report}\n{last_line(results.report)}")
            if run.has_warnings and warns:
                logger.warning("bilinproj: %s", results.solver.message)
            if config.load_solutions and len(results.solution):
                _load(model, results)
            elif config.load_solutions:
                # Prices from an earlier solve would pass for those of today's data.
                for name in wanted_suffixes(model):
                    model.component(name).clear_all_values()
            return results

    def _recall(self, model: Any) -> Memory:
        with suppress(IndexError):
            if (memory := self._memories.pop()).is_of(model):
                return memory
        return Memory(model)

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
            raise ValueError(
                "A feasible point depends on the Params' values; drop mutable_params='ignore'"
            )
        if config.solver is None:
            if config.solver_options:
                raise ValueError("solver_options are for a partner; name one with solver=")
            return config, None
        partner = find_partner(config.solver, dict(config.solver_options or {}))
        if "rel_gap" not in options and partner.users_gap is not None:
            config = SOLVER.parse({"rel_gap": min(float(partner.users_gap), 1.0)}, config)
        return config, partner


def _load(model: Any, results: Results) -> None:
    """As Pyomo's solvers do, so that `model.solutions` has it too."""
    if hasattr(model, "solutions"):
        model.solutions.load_from(results)
    else:
        solution = results.solution(0)
        suffixes = dict(active_import_suffix_generator(model))
        for suffix in suffixes.values():
            suffix.clear_all_values()
        for symbol, entry in [*solution.variable.items(), *solution.constraint.items()]:
            component = results._smap.bySymbol[symbol]
            for key, number in entry.items():
                if key == "Value":
                    component.set_value(number, skip_validation=True)
                elif key.lower() in suffixes:
                    suffixes[key.lower()][component] = number
    results.solution.clear()
