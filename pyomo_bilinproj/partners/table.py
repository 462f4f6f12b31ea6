"""Which kind of partner a solver is.

A solver is known to be global only on some kinds of model:

- SCIP, Gurobi and CPLEX are global on what they accept, unless an option asks for a local optimum.
- BARON is global unless it reports missing bounds.
- MAiNGO is global only as far as its bound goes, since Pyomo calls each of its points optimal.
- Couenne is global without a big M, and CBC and GLPK on a linear model without one.
- HiGHS is global on such a linear model too, but with integers only from 1.16.1 on, and never for
  "infeasible".
- Xpress, any solver behind GAMS, and all others never are, so only their points count.

A big M is a coefficient of an integer that is more than 1e5 times another in its constraint.
"""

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
    found = find_solver(solver, "solver")
    name = name_of(solver)
    return _KINDS.get(product_of(name), Partner)(found, name, isinstance(solver, str), options)
