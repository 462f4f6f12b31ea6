"""Which kind of partner a solver is."""

from __future__ import annotations

import re
from typing import Any

from ..modeling.local_solver import find_solver
from .couenne import Couenne
from .cplex import Cplex
from .gurobi import Gurobi
from .partner import GlobalPartner, LocalPartner, Partner
from .scip import Scip

# By the start of a word in the solver's name, such as cplex_direct, cplexdirect or appsi_cplex.
_KINDS: dict[str, type[Partner]] = {
    "scipy": Partner,
    "scip": Scip,
    "gurobi": Gurobi,
    "couenne": Couenne,
    "cplex": Cplex,
}
# The last three take only linear or convex models.
_KINDS |= dict.fromkeys(["baron", "maingo", "highs", "cbc", "glpk"], GlobalPartner)
_KINDS |= dict.fromkeys(
    ["ipopt", "cyipopt", "pounce", "bonmin", "conopt", "knitro", "minos", "snopt"],
    LocalPartner,
)


def find_partner(solver: Any, options: dict[str, Any]) -> Partner:
    """The partner for a solver's name or object. Raises a ValueError if it cannot run."""
    found, is_named = find_solver(solver, "solver"), isinstance(solver, str)
    # An AMPL solver's object is named "asl", and has the real name among its options.
    executable = dict(getattr(found, "options", {})).get("solver")
    name = solver if is_named else str(executable or getattr(found, "name", type(found).__name__))
    if name == "LegacySolver":
        # All of the appsi interfaces have this name, and derive from the class of their solver.
        name = type(found).__bases__[-1].__name__
    words = re.findall("[a-z]+", re.split(r"[/\\]", name)[-1].lower())
    kinds = (kind for start, kind in _KINDS.items() if any(w.startswith(start) for w in words))
    kind = next(kinds, Partner)
    return kind(found, name, is_named, options)
