"""Which kind of partner a solver is."""

from __future__ import annotations

from typing import Any

from ..modeling.local_solver import find_solver
from .couenne import Couenne
from .cplex import Cplex
from .gurobi import Gurobi
from .plain import LocalPartner, Partner
from .scip import Scip

# By a part of the solver's name.
_KINDS: dict[str, type[Partner]] = {
    "scip": Scip,
    "gurobi": Gurobi,
    "couenne": Couenne,
    "cplex": Cplex,
}
_KINDS |= dict.fromkeys(
    ["ipopt", "pounce", "bonmin", "conopt", "knitro", "minos", "snopt"], LocalPartner
)


def find_partner(solver: Any, options: dict[str, Any]) -> Partner:
    found, is_name = find_solver(solver, "solver"), isinstance(solver, str)
    # An AMPL solver's object is named "asl", and has the real name among its options.
    executable = dict(getattr(found, "options", {})).get("solver")
    name = solver if is_name else str(executable or getattr(found, "name", type(found).__name__))
    kind = next((kind for part, kind in _KINDS.items() if part in name.lower()), Partner)
    return kind(found, name, is_name, options)
