"""Coramin's half of the comparison. It runs in Coramin's environment, on a pickled description."""

import pickle
import sys
import time

import coramin
import pyomo.environ as pyo
from pyomo.contrib import appsi


def build(description):
    """Pickles of Pyomo models do not cross Pyomo versions, so the model comes as plain data."""
    variables, rows, (cost, sense) = description
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(variables)))
    for x, (bounds, is_integer) in zip(m.x.values(), variables):
        x.domain, x.bounds = pyo.Integers if is_integer else pyo.Reals, bounds

    def polynomial(terms):
        return sum(coef * pyo.prod(m.x[k] for k in factors) for coef, factors in terms)

    m.c = pyo.ConstraintList()
    for lower, terms, upper in rows:
        m.c.add(polynomial(terms) == lower if lower == upper else (lower, polynomial(terms), upper))
    m.obj = pyo.Objective(expr=polynomial(cost), sense=sense)
    return m


def relax_and_tighten(model):
    relaxation = coramin.relaxations.relax(model, use_fbbt=True, fbbt_options={"max_iter": 10})
    for variable in relaxation.component_data_objects(pyo.Var):
        if variable.is_integer():
            bounds, variable.domain = variable.bounds, pyo.Reals
            variable.bounds = bounds
    terms = coramin.relaxations.relaxation_data_objects(relaxation, descend_into=True, active=True)
    factors = {id(v): v for term in terms for v in term.get_rhs_vars()}
    coramin.domain_reduction.perform_obbt(
        relaxation, appsi.solvers.Highs(), varlist=list(factors.values()), with_progress_bar=False
    )


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        wanted = build(pickle.load(file))
    # Lazy imports are paid for here, as they are on our side.
    relax_and_tighten(
        build(([((0, 1), False)] * 2, [(None, [(1, (0, 1))], 0.5)], ([(1, (0,))], 1)))
    )
    started = time.perf_counter()
    relax_and_tighten(wanted)
    print(time.perf_counter() - started)
