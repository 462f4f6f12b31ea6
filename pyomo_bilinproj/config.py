"""Every option, with its domain and its documentation."""

from __future__ import annotations

import inspect
import math
import textwrap
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from pyomo.common.config import Bool, ConfigDict, ConfigValue, In
from pyomo.core import ReverseTransformationToken

from .modeling.lifting import DEFAULT_SIZE_LIMIT
from .tightening.settings import EFFORTS, Settings

Function = TypeVar("Function", bound=Callable[..., Any])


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


def _token(value: Any) -> ReverseTransformationToken:
    if not isinstance(value, ReverseTransformationToken):
        raise ValueError(f"expected the token that apply_to returned, but got {value!r}")
    return value


CONFIG = ConfigDict("core.bilinear_projection")
HELP: dict[str, OptionHelp] = {}


def _declare(name: str, default: Any, domain: Any, takes: str, text: str, unset: str = "") -> None:
    """`unset` says what a default of None stands for."""
    CONFIG.declare(name, ConfigValue(default=default, domain=domain, description=text))
    HELP[name] = OptionHelp(takes, unset or repr(default), text)


def _declare_choice(name: str, default: str, choices: Sequence[str], text: str) -> None:
    _declare(name, default, In(list(choices)), "{" + ",".join(choices) + "}", text)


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
_declare(
    "rounds", None, positive_integer, "N", "The most rounds of tightening.", "set by the effort"
)
_declare(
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
    "Stop branching once the gap has hardly fallen for this long; also the most for one search.",
)
_declare(
    "iteration_limit",
    None,
    positive_integer,
    "N",
    "Simplex iterations for tightening, after the first LP.",
    "set by the effort",
)
_declare(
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
    "A Pyomo NLP solver for cutoff='search', by name or as an object.",
    "successive LPs",
)
_declare("nodes", 1, _node_count, "N", "Branch for up to this many nodes; inf for no limit.")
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
)
_declare("tee", False, Bool, "bool", "Print a log, with a line for each round.")
_declare("reverse", None, _token, "token", "What an earlier call returned, to undo that call.")


def with_options(function: Function) -> Function:
    """List the options in the docstring. Pyomo's own decorator shows no defaults of None."""
    lines = [inspect.cleandoc(function.__doc__ or ""), "", "Keyword Arguments", "-" * 17]
    for name, (takes, default, text) in HELP.items():
        lines += [f"{name}: {takes}, default {default}"]
        lines += textwrap.wrap(text, 76, initial_indent="    ", subsequent_indent="    ")
    function.__doc__ = "\n".join(lines)
    return function


def parse_options(options: dict[str, Any]) -> ConfigDict:
    config = CONFIG()
    for name, value in options.items():
        if name not in CONFIG:
            raise ValueError(f"Unknown option '{name}'. The options are: {', '.join(CONFIG)}")
        try:
            # As everywhere in Pyomo, None passes any domain; here it asks for the default.
            config[name] = CONFIG[name] if value is None else value
        except ValueError as error:
            raise ValueError(f"Bad option '{name}': {error.__context__ or error}") from None
    if config.local_solver is not None and config.cutoff != "search":
        raise ValueError("local_solver is for the search; pass cutoff='search' too")
    if config.cutoff == "search" and config.mutable_params == "ignore":
        raise ValueError(
            "A point holds only for today's data; drop cutoff='search' or mutable_params='ignore'"
        )
    return config


def settings_of(config: ConfigDict) -> Settings:
    settings = EFFORTS[config.effort]
    return replace(
        settings,
        rounds=config.rounds or settings.rounds,
        all_terms=config.terms == "all",
        projections=config.terms != "none",
    )
