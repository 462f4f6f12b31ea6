"""Every option of the transformation and of the solver, with its domain and its documentation."""

from __future__ import annotations

import inspect
import logging
import math
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from pyomo.common.config import Bool, ConfigDict, ConfigValue, In
from pyomo.core import ReverseTransformationToken

from .lifted.problem import FEASIBILITY_TOLERANCE
from .modeling.lifting import DEFAULT_SIZE_LIMIT
from .runtime.deadline import Deadline
from .runtime.task import Observer, Task
from .tuning import EFFORTS

Function = TypeVar("Function", bound=Callable[..., Any])
_TASKS_ON_AN_EXECUTOR = 4


class OptionHelp(NamedTuple):
    takes: str
    default: str
    text: str


def _number(
    name: str, accepts: Callable[[float], bool], convert: type = float
) -> Callable[[Any], Any]:
    def domain(value: Any) -> Any:
        try:
            if not isinstance(value, bool) and accepts(float(value)):
                return convert(float(value))
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError(f"expected {name}, but got {value!r}")

    domain.__name__ = name
    return domain


positive_integer = _number(
    "a positive integer", lambda value: value >= 1 and value.is_integer(), int
)
_seconds = _number("a number of seconds", lambda value: value >= 0)
_distance = _number("a finite number from 0 on", lambda value: 0 <= value < math.inf)
_seed = _number("a whole number from 0 to 2**32", lambda x: 0 <= x <= 2**32 and x.is_integer(), int)
_share = _number("a number from 0 to 1", lambda value: 0 <= value <= 1)
_objective_value = _number("a number, 'incumbent' or 'search'", lambda value: not math.isnan(value))


def _node_count(value: Any) -> float:
    return math.inf if value in (math.inf, "inf") else positive_integer(value)


def _solver(value: Any) -> Any:
    if not isinstance(value, str) and not hasattr(value, "solve"):
        raise ValueError(f"expected a Pyomo solver or its name, but got {value!r}")
    return value


def _cutoff(value: Any) -> float | str:
    return (
        value
        if isinstance(value, str) and value in ("incumbent", "search")
        else _objective_value(value)
    )


def _executor(value: Any) -> Executor:
    if not isinstance(value, Executor):
        raise ValueError(
            f"expected a concurrent.futures.Executor, but got {type(value).__name__}; "
            "for Dask, pass client.get_executor()"
        )
    return value


def _callback(value: Any) -> Any:
    if not callable(value):
        raise ValueError(f"expected a function that takes a Plan, but got {value!r}")
    return value


def _tee(value: Any) -> bool | list[Any]:
    given = list(value) if isinstance(value, list | tuple) else [value]
    if all(hasattr(stream, "write") or isinstance(stream, logging.Logger) for stream in given):
        return given
    return bool(Bool(value))


def _token(value: Any) -> ReverseTransformationToken:
    if not isinstance(value, ReverseTransformationToken):
        raise ValueError(f"expected the token that apply_to returned, but got {value!r}")
    return value


class Options:
    """A ConfigDict, with what the help says of each of its entries."""

    def __init__(self, name: str) -> None:
        self.config = ConfigDict(name)
        self.help: dict[str, OptionHelp] = {}

    def declare(
        self, name: str, default: Any, domain: Any, takes: str, text: str, unset: str = ""
    ) -> None:
        """`unset` says what a default of None or infinity stands for."""
        self.config.declare(name, ConfigValue(default=default, domain=domain, description=text))
        self.help[name] = OptionHelp(takes, unset or repr(default), text)

    def documented(self, function: Function) -> Function:
        """List the options in the docstring. Pyomo's own decorator shows no defaults of None."""
        lines = [inspect.cleandoc(function.__doc__ or ""), "", "Keyword Arguments", "-" * 17]
        for name, (takes, default, text) in self.help.items():
            lines += [f"{name}: {takes}, default {default}"]
            lines += textwrap.wrap(text, 76, initial_indent="    ", subsequent_indent="    ")
        function.__doc__ = "\n".join(lines)
        return function

    def parse(self, options: Mapping[str, Any], defaults: ConfigDict | None = None) -> ConfigDict:
        """The options over the defaults. Raises a ValueError that names a wrong one."""
        defaults = self.config if defaults is None else defaults
        config = defaults()
        for name, value in options.items():
            if name not in config:
                hint = ". A partner's options go into solver_options" * ("solver" in config)
                raise ValueError(
                    f"Unknown option '{name}'. The options are: {', '.join(config)}{hint}"
                )
            try:
                # As everywhere in Pyomo, None passes any domain; here it asks for the default.
                config[name] = defaults[name] if value is None else value
            except ValueError as error:
                raise ValueError(f"Bad option '{name}': {error.__context__ or error}") from None
        return config


TRANSFORMATION, SOLVER = Options("core.bilinear_projection"), Options("bilinproj")
CONFIG, HELP = TRANSFORMATION.config, TRANSFORMATION.help


def _declare(name: str, *entry: Any) -> None:
    """An option that means the same to the transformation and to the solver."""
    TRANSFORMATION.declare(name, *entry)
    SOLVER.declare(name, *entry)


def _declare_choice(
    name: str, default: str, choices: Sequence[str], text: str, declare: Any = _declare
) -> None:
    declare(name, default, In(list(choices)), "{" + ",".join(choices) + "}", text)


SOLVER.declare(
    "solver", None, _solver, "SOLVER", "The partner: a Pyomo solver or its name.", "none"
)
SOLVER.declare("solver_options", None, dict, "dict", "Options for the partner.", "none")
SOLVER.declare("time_limit", math.inf, _seconds, "SECONDS", "The time for the whole call.", "none")
SOLVER.declare(
    "cutoff", None, _cutoff, "NUMBER", "Only points at least this good count as feasible.", "none"
)
SOLVER.declare("nodes", math.inf, _node_count, "N", "The most nodes of our own tree.", "no limit")
SOLVER.declare(
    "threads",
    None,
    positive_integer,
    "N",
    "The threads for the partner and the engine together.",
    "the machine's cores, within a container's CPU quota",
)
SOLVER.declare(
    "certified_only", False, Bool, "bool", "Count no bound of a partner or of HiGHS's MILP solver."
)
SOLVER.declare(
    "feasibility_tolerance",
    FEASIBILITY_TOLERANCE,
    _number("a number from 1e-6 to 0.01", lambda value: FEASIBILITY_TOLERANCE <= value <= 0.01),
    "TOLERANCE",
    "By how much a point may miss a constraint, times its scale. More implies certified_only.",
)
SOLVER.declare(
    "abs_gap", 0.0, _distance, "GAP", "The solve also ends at this distance from point to bound."
)
SOLVER.declare("seed", 0, _seed, "N", "The seed of the search's random choices.")
SOLVER.declare(
    "solution_limit", None, positive_integer, "N", "Stop after finding so many incumbents.", "none"
)
SOLVER.declare(
    "callback",
    None,
    _callback,
    "function",
    "Gets each new incumbent as a Plan, and stops the solve by returning True.",
    "none",
)
SOLVER.declare(
    "plans", 1, positive_integer, "N", "Look for so many plans that differ in integers or flows."
)
SOLVER.declare(
    "plans_gap",
    None,
    _distance,
    "GAP",
    "Further plans may be worse than the best by at most this share of its objective value.",
    "no limit",
)
SOLVER.declare(
    "reuse", True, Bool, "bool", "Use what still holds of this object's last solve of the model."
)
SOLVER.declare("load_solutions", True, Bool, "bool", "Put the best point into the variables.")
SOLVER.declare("logfile", None, os.fspath, "FILE", "Write the log to this file.", "none")

_declare_choice("effort", "default", list(EFFORTS), "How much work to spend.")
_declare_choice(
    "terms",
    "useful",
    ["useful", "all", "none"],
    "'useful' projects the terms that the LP optimum violates. "
    "'all' projects every term and writes every inequality found. 'none' projects nothing.",
)
_declare_choice(
    "rows",
    "all",
    ["all", "linear"],
    "'linear' adds no nonlinear row, for solvers that take a nonconvex objective only.",
)
_declare("presolve", True, Bool, "bool", "Remove fixed and defined variables before all else.")
_declare(
    "rounds", None, positive_integer, "N", "The most rounds of tightening.", "set by the effort"
)
TRANSFORMATION.declare(
    "time_limit",
    60.0,
    _seconds,
    "SECONDS",
    "The time for reading and tightening. What is proved by then is kept.",
)
_declare(
    "patience",
    math.inf,
    _seconds,
    "SECONDS",
    "Stop branching once the gap has hardly fallen for this long; so does the search.",
)
_declare(
    "iteration_limit",
    None,
    positive_integer,
    "N",
    "Simplex iterations for tightening, after the first LP.",
    "set by the effort",
)
TRANSFORMATION.declare(
    "cutoff",
    None,
    _cutoff,
    "{NUMBER,incumbent,search}",
    "An objective value in the model's own sense: worse points may be cut off. "
    "'incumbent' takes it from the variables' values, which must be feasible. "
    "'search' looks for a good point, and leaves it in the variables.",
)
_declare(
    "local_solver",
    None,
    _solver,
    "SOLVER",
    "The one NLP solver that the search is to use, by name or as an object.",
    "ours, with POUNCE or Ipopt if installed",
)
TRANSFORMATION.declare(
    "nodes", 1, _node_count, "N", "Branch for up to this many nodes; inf for no limit."
)
_declare("rel_gap", 1e-4, _share, "GAP", "The relative gap at which the bound meets the cutoff.")
_declare_choice(
    "mutable_params",
    "use",
    ["use", "ignore"],
    "'use' takes the present values of mutable Params and fixed variables. "
    "'ignore' leaves out what depends on them, so that the result holds for any values.",
)
_declare(
    "workers",
    None,
    positive_integer,
    "N",
    "Threads that solve LPs, or tasks at a time on the executor.",
    "1, or 4 with an executor",
)
_declare("executor", None, _executor, "concurrent.futures.Executor", "Where to solve the LPs.")
_declare(
    "max_lifted_size",
    DEFAULT_SIZE_LIMIT,
    positive_integer,
    "N",
    "Refuse a model that needs more columns and coefficients than this.",
)
_declare_choice(
    "on_interrupt",
    "raise",
    ["raise", "stop"],
    "What Ctrl-C does: 'raise' leaves the model as it was, 'stop' acts like the time limit.",
    TRANSFORMATION.declare,
)
_declare("tee", False, _tee, "bool", "Print a log, or write it to this stream or Logger.")
_declare("statistics", False, Bool, "bool", "End the log with what each part cost and gained.")
TRANSFORMATION.declare(
    "reverse", None, _token, "token", "What an earlier call returned, to undo that call."
)


def parse_options(options: dict[str, Any]) -> ConfigDict:
    """The transformation's options. Raises a ValueError for a wrong one, or for a conflict."""
    config = TRANSFORMATION.parse(options)
    if config.local_solver is not None and config.cutoff != "search":
        raise ValueError("local_solver is for the search; pass cutoff='search' too")
    if config.cutoff == "search" and config.mutable_params == "ignore":
        raise ValueError(
            "A feasible point depends on the Params' values; "
            "drop cutoff='search' or mutable_params='ignore'"
        )
    return config


def task_of(config: ConfigDict, deadline: Deadline, observer: Observer) -> Task:
    """What the options of the transformation or of the solver ask of the engine."""
    effort = EFFORTS[config.effort]
    settings = replace(
        effort,
        rounds=config.rounds or effort.rounds,
        all_terms=config.terms == "all",
        projections=config.terms != "none",
    )
    return Task(
        settings,
        deadline,
        observer,
        config.iteration_limit,
        config.workers or (_TASKS_ON_AN_EXECUTOR if config.executor else 1),
        config.executor,
        config.nodes,
        config.rel_gap,
        config.patience,
        # With terms='all' each term is wanted as the user wrote it.
        has_presolve=config.presolve and config.terms != "all",
    )
