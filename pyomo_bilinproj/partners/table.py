"""Which kind of partner a solver is."""

from __future__ import annotations

from typing import Any

from ..modeling.solvers import find_solver, name_of, product_of
from .couenne import Couenne
from .cplex import Cplex
from .gurobi import Gurobi
from .linear import Highs, LinearPartner
from .local import ContinuousPartner, LocalPartner
from .partner import Baron, Maingo, Partner
from .scip import Scip

# GAMS and Xpress are missing on purpose: they are global or local by options that we do not read.
_KINDS: dict[str | None, type[Partner]] = {
    "scip": Scip,
    "gurobi": Gurobi,
    "couenne": Couenne,
    "cplex": Cplex,
    "baron": Baron,
    "maingo": Maingo,
    "highs": Highs,
    **dict.fromkeys(["cbc", "glpk"], LinearPartner),
    **dict.fromkeys(["bonmin", "knitro"], LocalPartner),
    **dict.fromkeys(["ipopt", "cyipopt", "pounce", "conopt", "minos", "snopt"], ContinuousPartner),
}


def find_partner(solver: Any, options: dict[str, Any]) -> Partner:
    """The partner for a solver's name or object. Raises a ValueError if it cannot run."""
    found, name = find_solver(solver, "solver"), name_of(solver)
    return _KINDS.get(product_of(name), Partner)(found, name, isinstance(solver, str), options)
