"""Not an example: ends one with a single line if a package that it needs is missing."""

import sys
from importlib.util import find_spec

import pyomo.environ as pyo


def require(module, package):
    if find_spec(module) is None:
        sys.exit(f'This example needs {module}: pip install "{package}"')


def solver(name):
    require(*{"scip_direct": ["pyscipopt"] * 2, "gurobi_direct": ["gurobipy"] * 2}[name])
    if name not in pyo.SolverFactory:
        sys.exit(f"This example needs a Pyomo with {name}: pip install --upgrade pyomo")
    return pyo.SolverFactory(name)
