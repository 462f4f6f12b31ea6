"""Call a Pyomo solver under a limit on wall time, which each takes in its own way.

Pyomo's `timelimit` is not enough. Its oldest interfaces to libraries ignore it, most of those to
programs only kill the process a second later, and the newer ones give Ipopt CPU time.

    Gurobi, CPLEX       TimeLimit, timelimit
    BARON, MOSEK        MaxTime, dparam.optimizer_max_time
    Xpress              timelimit; before version 9, a negative maxtime
    GAMS                "option reslim" among add_options
    Ipopt, POUNCE       max_wall_time; before Ipopt 3.14, max_cpu_time and a kill a second later
    cyipopt             max_cpu_time, and a callback that stops it unless the user has set one
    Knitro, Bonmin      maxtime, or before 14.2 maxtime_real; bonmin.time_limit
    GLPK                tmlim, in whole seconds
    MAiNGO              maxTime, maxwTime of at least 10 s, and limits for its local solves
    Couenne             time_limit, which is CPU time, and then Ctrl-C, except on Windows
    any other           Pyomo's timelimit

The tests call BARON, GAMS, MOSEK, Knitro and Bonmin only as stand-ins.
"""

from __future__ import annotations

import math
import re
import time
from contextlib import suppress
from typing import Any

from pyomo.contrib.appsi.base import LegacySolverInterface
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from .solvers import appsi_options, is_appsi, options_of, plain, without

_OPTIONS = {
    "baron": "MaxTime",
    "bonmin": "bonmin.time_limit",
    "cplex": "timelimit",
    "cyipopt": "max_cpu_time",
    "gurobi": "TimeLimit",
    "mosek": "dparam.optimizer_max_time",
    "pounce": "max_wall_time",
}
# The plain names of the options by which a user may limit a solver's time.
_LIMITS = {
    *map(plain, _OPTIONS.values()),
    *("limitstime", "maxtimereal", "maxtimecpu", "maxwtime", "reslim", "sec", "seconds", "tmlim"),
}
# Ipopt and GAMS refuse a limit of zero, and several solvers keep theirs in an int.
_SHORTEST, _LONGEST = 0.01, 1e9
# What Pyomo's oldest interface to GAMS takes as a keyword. Any other name is an option of GAMS.
_GAMS_KEYWORDS = (
    *("solver", "mtype", "io_options", "symbolic_solver_labels"),
    *("keepfiles", "tmpdir", "logfile", "report_timing"),
)


def with_limit(
    solver: Any, product: str | None, options: dict[str, Any], seconds: float
) -> dict[str, Any]:
    """The options with the solver's own for its time.

    A limit of the user's, among them or in the solver object, may shorten the time but not
    prolong it.
    """
    if math.isinf(seconds):
        return options
    seconds = min(max(seconds, _SHORTEST), _LONGEST)
    kept = {name: value for name, value in options_of(solver).items() if plain(name) in _LIMITS}
    options = kept | options
    own = _own_options(solver, product, seconds)
    longest = {plain(name): value for name, value in own.items()}
    for name in [name for name in options if plain(name) in _LIMITS]:
        with suppress(TypeError, ValueError):
            value = float(options[name])
            if product == "xpress" and plain(name) == "maxtime":
                # Zero is no limit, and a positive one holds only once there is a point.
                options[name] = -math.ceil(min(abs(value) or seconds, seconds))
            elif not 0 <= value <= seconds:
                options[name] = longest.get(plain(name), seconds)
    return without(own, options) | options


def shortest_limit(options: dict[str, Any], seconds: float) -> float:
    """The time at which a solver with these options may give up."""
    for name, value in options.items():
        with suppress(TypeError, ValueError):
            if plain(name) in _LIMITS and float(value) >= 0:
                seconds = min(seconds, float(value))
    return seconds


def _own_options(solver: Any, product: str | None, seconds: float) -> dict[str, Any]:
    if product == "ipopt":
        return {"max_wall_time" if _version(solver) >= (3, 14) else "max_cpu_time": seconds}
    if product == "knitro":
        return {"maxtime" if _version(solver) >= (14, 2) else "maxtime_real": seconds}
    if product == "xpress":
        # Pyomo gives the version of its optimizer, which in Xpress 8 runs from 30 to 40.
        is_old = (30,) <= _version(solver) < (41,)
        return {"maxtime": -math.ceil(seconds)} if is_old else {"timelimit": seconds}
    if product == "glpk":
        return {"tmlim": max(int(seconds), 1)}
    if product == "maingo":
        # It takes no wall time below 10 s, and looks at no clock in its first three local solves.
        local = min(max(seconds / 4, 0.1), 100)
        limits = {"UBP_maxTimePreprocessing": local, "UBP_maxTimeBab": min(local, 10)}
        return limits | {"maxwTime": max(seconds, 10)}
    return {_OPTIONS[product]: seconds} if product in _OPTIONS else {}


def _version(solver: Any) -> tuple[int, ...]:
    """Empty if it is unknown."""
    try:
        return tuple(solver.version() or ())
    # Each interface has its own errors.
    except Exception:
        return ()


def solve_within(
    solver: Any,
    product: str | None,
    model: Any,
    options: dict[str, Any],
    seconds: float,
    **keywords: Any,
) -> Any:
    """Solve with a borrowed solver, and return the results that its interface gives.

    `options` come from `with_limit`. `keywords` are `tee`, `load_solutions` and those that only
    this interface takes. The results of any appsi object are appsi's own.
    """
    limit = min(max(seconds, _SHORTEST), _LONGEST) if math.isfinite(seconds) else None
    if is_appsi(solver):
        return _solve_appsi(solver, model, options, limit, **keywords)
    if product == "cyipopt":
        if limit and solver.config.intermediate_callback is None:
            # Pyomo does not know the status that max_wall_time gives, and fails on it.
            until = time.monotonic() + limit
            keywords["intermediate_callback"] = lambda *_: time.monotonic() < until
        return solver.solve(model, options=options_of(solver) | options, **keywords)
    if product == "gams" and not hasattr(solver, "config"):
        return solver.solve(model, **_gams_keywords(solver, options, limit) | keywords)
    is_legacy = hasattr(solver, "options")
    if options:
        keywords["options" if is_legacy else "solver_options"] = options
    if limit:
        # Pyomo repeats it as GLPK's option, which must be a whole number.
        whole = max(int(shortest_limit(options, limit)), 1)
        keywords["timelimit" if is_legacy else "time_limit"] = whole if product == "glpk" else limit
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    return solver.solve(model, **keywords)


def _solve_appsi(
    solver: Any,
    model: Any,
    options: dict[str, Any],
    limit: float | None,
    tee: bool = False,
    load_solutions: bool = True,
    warmstart: bool = False,
) -> Any:
    config = solver.config
    config.stream_solver, config.load_solution = tee, load_solutions
    config.time_limit = limit
    if "warmstart" in config:
        config.warmstart = warmstart
    appsi_options(solver).update(options)
    # The object of Pyomo's own factory wraps appsi's, and would replace these settings.
    inner: Any = solver
    if isinstance(solver, LegacySolverInterface):
        inner = super(LegacySolverInterface, solver)
    return inner.solve(model)


def _gams_keywords(solver: Any, options: dict[str, Any], limit: float | None) -> dict[str, Any]:
    """This interface refuses `options` and `timelimit`, and takes lines of GAMS instead."""
    keywords = {name: value for name, value in options.items() if name in _GAMS_KEYWORDS}
    given = options_of(solver) | options
    lines = list(given.get("add_options") or given.get("io_options", {}).get("add_options") or ())
    others = without(options, (*_GAMS_KEYWORDS, "add_options"))
    lines += [f"option {name}={value};" for name, value in others.items()]
    if limit:

        def capped(found: re.Match[str]) -> str:
            return f"{found[1]}{min(float(found[2]), limit):.2f}"

        pattern = r"(?i)(\breslim\s*=\s*)(\d[\d.]*(?:e[+-]?\d+)?|inf)"
        lines = [re.sub(pattern, capped, line) for line in ["option reslim=inf;", *lines]]
    return keywords | {"add_options": lines}
