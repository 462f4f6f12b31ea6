"""The Pyomo solver: its options, and leaving the model as it was."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, Objective, Var
from pyomo.core.base.block import BlockData
from pyomo.opt import OptSolver, SolverFactory

from ..config import parse_options, positive_integer
from ..modeling.scope import check_target, in_force, top_of
from ..partners.table import find_partner
from ..transformation import BilinearProjection
from ..writing.record import calls_in
from .results import Results, results_of
from .turns import Turns

logger = logging.getLogger(__name__)

# Pyomo passes these to every solver. No file of ours is of use to keep or to label.
_IGNORED = ("keepfiles", "symbolic_solver_labels", "file_determinism", "report_timing")


@SolverFactory.register(
    "bilinproj", doc="Global optimisation by projections, alone or with a partner"
)
class BilinprojSolver(OptSolver):
    """Search, tightening and branching on HiGHS, taking turns with another solver."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(type="bilinproj", options=arguments.get("options"))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("pyomo-bilinproj").split(".")[:3])

    def warm_start_capable(self) -> bool:
        return True

    def solve(self, model: Any, **arguments: Any) -> Results:
        """Solve to global optimality. The best point is loaded; all else stays as it was.

        Keyword Arguments
        -----------------
        solver: a Pyomo solver or its name, default None
            The partner. None is HiGHS alone.
        solver_options: dict, default {}
            Passed on to the partner.
        time_limit: SECONDS, default none
        rel_gap: GAP, default 0.0001
        threads: N, default the partner's own
            For the partner. Our LPs take `workers`.
        load_solutions: bool, default True

        The transformation's other options are taken too, with no limit on `nodes`.
        ``results.report`` is its report.
        """
        started = time.monotonic()
        check_target(model)
        options = dict(self.options) | dict(arguments.pop("options", None) or {}) | arguments
        options = {
            k: v for k, v in options.items() if v is not None and k not in (*_IGNORED, "warmstart")
        }
        solver, solver_options = options.pop("solver", None), options.pop("solver_options", {})
        load_solutions, threads = (
            options.pop("load_solutions", True),
            _threads(options.pop("threads", None)),
        )
        if solver_options and solver is None:
            raise ValueError("solver_options are for a partner; name one with solver=")
        cutoff, options = _checked(options)
        partner = None if solver is None else find_partner(solver, dict(solver_options))

        with ExitStack() as stack:
            solved, originals = _without_earlier_calls(model)
            stack.enter_context(_on_its_own(solved))
            if cutoff is not None:
                stack.enter_context(_with_cutoff(solved, cutoff))
            turns = Turns(solved, partner, options, threads)
            stack.enter_context(_keeping_values(turns.standing.variables))
            turns.run()
        results = results_of(turns, model, originals, time.monotonic() - started)
        if turns.standing.notes and not turns.standing.is_infeasible:
            logger.warning("bilinproj: %s", results.solver.message)
        if load_solutions and len(results.solution):
            _load(model, results)
        return results


def _threads(value: Any) -> int | None:
    try:
        return None if value is None else positive_integer(value)
    except ValueError as error:
        raise ValueError(f"Bad option 'threads': {error}") from None


def _checked(options: dict[str, Any]) -> tuple[float | None, dict[str, Any]]:
    """A numeric cutoff, and the transformation's options."""
    for name in "reverse", "on_interrupt":
        if name in options:
            raise ValueError(f"The solver takes no '{name}'; drop it")
    options = {"time_limit": options.pop("timelimit", math.inf), "nodes": math.inf} | options
    cutoff = parse_options({"cutoff": options.pop("cutoff", None)}).cutoff
    config = parse_options(options | {"cutoff": "search"})
    checked = {name: config[name] for name in [*options, "rel_gap"]}
    return cutoff if isinstance(cutoff, float) and math.isfinite(cutoff) else None, checked


def _without_earlier_calls(model: Any) -> tuple[Any, dict[int, Any]]:
    """Our call would replace the user's own, so such a model is solved as a clone, without it."""
    top = top_of(model)
    if not calls_in(top):
        return model, {}
    clone = top.clone()
    pairs = zip(
        *(
            block.component_data_objects((Var, Objective), descend_into=True)
            for block in (clone, top)
        )
    )
    originals = {id(twin): original for twin, original in pairs}
    transformation = BilinearProjection()
    transformation.apply_to(clone, reverse=transformation.apply_to(clone, time_limit=0))
    return clone if model is top else clone.find_component(model), originals


@contextmanager
def _on_its_own(block: Any) -> Iterator[None]:
    """To a Pyomo solver a block is the whole problem, so the model around it is switched off."""
    top = top_of(block)
    was_on = top is not block and top.active
    try:
        if was_on:
            BlockData.deactivate(top)
        yield
    finally:
        if was_on:
            BlockData.activate(top)


@contextmanager
def _with_cutoff(model: Any, cutoff: float) -> Iterator[None]:
    objective = next(in_force(model, Objective), None)
    if objective is None:
        raise ValueError(f"A cutoff needs an active objective in '{model.name}'; drop the cutoff")
    row = Constraint(expr=objective.sense * (objective.expr - cutoff) <= 0)
    model.add_component(unique_component_name(model, "cutoff"), row)
    try:
        yield
    finally:
        model.del_component(row)


@contextmanager
def _keeping_values(variables: list[Any]) -> Iterator[None]:
    values = [variable.value for variable in variables]
    try:
        yield
    finally:
        for variable, value in zip(variables, values):
            variable.set_value(value, skip_validation=True)


def _load(model: Any, results: Results) -> None:
    """As Pyomo's solvers do, so that `model.solutions` has it too."""
    if hasattr(model, "solutions"):
        model.solutions.load_from(results)
    else:
        for symbol, entry in results.solution(0).variable.items():
            results._smap.bySymbol[symbol].set_value(entry["Value"], skip_validation=True)
    results.solution.clear()
