"""Every option, with its domain and its documentation."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, In
from pyomo.core import ReverseTransformationToken

from .tightening.settings import EFFORTS, Settings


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


_count = _number("a positive integer", lambda value: value >= 1 and value.is_integer(), int)
_seconds = _number("a number of seconds", lambda value: value >= 0)
_objective_value = _number("a finite number or 'incumbent'", math.isfinite)


def _cutoff(value: Any) -> float | str:
    return value if isinstance(value, str) and value == "incumbent" else _objective_value(value)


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
DESCRIPTIONS: dict[str, str] = {}


def _declare(name: str, default: Any, domain: Any, description: str) -> None:
    CONFIG.declare(name, ConfigValue(default=default, domain=domain, description=description))
    DESCRIPTIONS[name] = description


_declare(
    "effort",
    "default",
    In(list(EFFORTS)),
    "How much work to spend: 'fast', 'default' or 'aggressive'.",
)
_declare(
    "terms",
    "useful",
    In(["useful", "all"]),
    "'useful' projects the terms that the LP optimum violates. "
    "'all' projects every term and writes every inequality found.",
)
_declare("rounds", None, _count, "The most rounds of tightening. By default the effort decides.")
_declare(
    "time_limit",
    60.0,
    _seconds,
    "Seconds for reading and tightening. What is proved by then is kept.",
)
_declare(
    "iteration_limit",
    None,
    _count,
    "Simplex iterations for tightening, after the first LP. By default the effort decides.",
)
_declare(
    "cutoff",
    None,
    _cutoff,
    "An objective value in the model's own sense: worse points may be cut off. "
    "'incumbent' takes it from the variables' values, which must be feasible.",
)
_declare(
    "mutable_params",
    "use",
    In(["use", "ignore"]),
    "'use' takes the present values of mutable Params and fixed variables. "
    "'ignore' leaves out what depends on them, so that the result holds for any values.",
)
_declare(
    "workers",
    None,
    _count,
    "Threads that solve LPs (1 by default), or tasks at a time on the executor (4 by default).",
)
_declare("executor", None, _executor, "A concurrent.futures.Executor that solves the LPs.")
_declare(
    "max_lifted_size",
    5_000_000,
    _count,
    "Refuse a model that needs more columns and coefficients than this.",
)
_declare("tee", False, Bool, "Print a log, with a line for each round.")
_declare("reverse", None, _token, "The token of an earlier call, to undo that call.")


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
    return config


def settings_of(config: ConfigDict) -> Settings:
    settings = EFFORTS[config.effort]
    return replace(
        settings, rounds=config.rounds or settings.rounds, all_terms=config.terms == "all"
    )
