"""Pyomo's solver objects: which solver one stands for, its options, and how to borrow it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.contrib.appsi.base import Solver as AppsiSolver
from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from .quiet import quietly

# Each is known by the start of a word in its name, such as cplex_direct, cplexdirect or
# appsi_cplex. The first that fits counts: gams:baron is called as GAMS is, and SciPy is not SCIP.
_PRODUCTS = (
    *("gams", "scipy", "scip", "gurobi", "couenne", "cplex", "baron", "maingo", "xpress", "mosek"),
    *("highs", "cbc", "glpk", "cyipopt", "pounce", "ipopt"),
    *("bonmin", "knitro", "conopt", "minos", "snopt"),
)


def find_solver(solver: Any, role: str) -> Any:
    """The solver object for a name or an object. Raises a ValueError if it cannot run."""
    with quietly():
        found = SolverFactory(solver) if isinstance(solver, str) else solver
        try:
            is_available = bool(found.available(exception_flag=False))
        except TypeError:
            is_available = bool(found.available())
    if not is_available:
        raise ValueError(f"The {role} {solver!r} is not available; install it, or name another")
    return found


def name_of(solver: Any) -> str:
    """The name of a solver that is given by name or as an object."""
    if isinstance(solver, str):
        return solver
    name = str(getattr(solver, "name", type(solver).__name__))
    if name == "LegacySolver":
        # All of the appsi interfaces have this name, and derive from the class of their solver.
        return type(solver).__bases__[-1].__name__
    if name == "PyomoCyIpoptSolver":
        return "cyipopt"
    # An AMPL solver's object is named "asl", and has the real name among its options.
    return str(options_of(solver).get("solver") or name) if name == "asl" else name


def product_of(name: str) -> str | None:
    """The solver behind a name or a path, whatever the interface; None if it is unknown."""
    words = re.findall("[a-z]+", re.split(r"[/\\]", name)[-1].lower())
    return next((p for p in _PRODUCTS if any(word.startswith(p) for word in words)), None)


def is_appsi(solver: Any) -> bool:
    return isinstance(solver, AppsiSolver)


def is_contrib(solver: Any) -> bool:
    """Whether it is an interface of pyomo.contrib.solver, as it is or wrapped."""
    return has_config(solver) and "solver_options" in solver.config


def has_config(solver: Any) -> bool:
    return isinstance(getattr(solver, "config", None), ConfigDict)


def options_of(solver: Any) -> dict[str, Any]:
    """The options that the object passes on to its solver."""
    if is_appsi(solver):
        return dict(appsi_options(solver))
    config = solver.config if has_config(solver) else {}
    kept = (config[name] for name in ("solver_options", "options") if name in config)
    return dict(getattr(solver, "options", next(kept, {})))


def appsi_options(solver: Any) -> dict[str, Any]:
    """The object's own dictionary, which each interface names after its solver."""
    names = (f"{product}_options" for product in _PRODUCTS)
    return next((getattr(solver, name) for name in names if hasattr(solver, name)), {})


def plain(name: str) -> str:
    """An option's name without case and punctuation, in which interfaces differ."""
    return "".join(filter(str.isalnum, str(name).lower()))


def without(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """The options apart from those with these names, in any spelling."""
    unwanted = set(map(plain, names))
    return {name: value for name, value in options.items() if plain(name) not in unwanted}


@contextmanager
def borrowed(solver: Any) -> Iterator[Any]:
    """A solver with the object's settings, whose use leaves no trace in the object.

    A persistent solver keeps the user's model and every parameter that it is given, so a new one
    stands in for it. The newer interfaces keep a call's arguments in their config.
    """
    if isinstance(solver, PersistentSolver):
        # A licence's parameters count only in an environment of Gurobi's that starts with them.
        # Pyomo has no public way to ask whether the object has one.
        environment = {"manage_env": True} if getattr(solver, "_manage_env", False) else {}
        with type(solver)(**environment) as twin:
            twin.options.update(options_of(solver))
            yield twin
    elif is_appsi(solver) or getattr(solver, "is_persistent", bool)():
        twin = type(solver)()
        if has_config(solver):
            _set_config(twin.config, solver.config.value())
        if is_appsi(solver):
            appsi_options(twin).update(options_of(solver))
        elif hasattr(solver, "options"):
            twin.options.update(options_of(solver))
        yield twin
    elif is_contrib(solver):
        settings = solver.config.value()
        try:
            yield solver
        finally:
            _set_config(solver.config, settings)
    else:
        yield solver


def _set_config(config: ConfigDict, settings: dict[str, Any]) -> None:
    config.reset()
    config.set_value({name: value for name, value in settings.items() if name in config})
