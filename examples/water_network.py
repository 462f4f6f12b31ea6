"""Reuse water between three processes, starting from bounds that are far too loose.

Each process picks up a load of contaminant (kg/h) and limits the concentration (ppm) at its
inlet and outlet. No global solver is used: HiGHS gets a bound from the exported relaxation.
"""

from itertools import permutations

import pyomo.environ as pyo

import pyomo_bilinproj

UNITS = ["wash", "rinse", "scrub"]
LOAD = {"wash": 2, "rinse": 5, "scrub": 30}
MOST_IN = {"wash": 0, "rinse": 50, "scrub": 50}
MOST_OUT = {"wash": 100, "rinse": 100, "scrub": 800}
FRESH_SUPPLY = 150
LOOSE = (0, 1e6)


def build_model():
    m = pyo.ConcreteModel("water network")
    m.fresh = pyo.Var(UNITS, bounds=LOOSE)
    m.reuse = pyo.Var(list(permutations(UNITS, 2)), bounds=LOOSE)
    m.flow = pyo.Var(UNITS, bounds=(0, 100))
    m.outlet = pyo.Var(UNITS, bounds=LOOSE)
    m.balances = pyo.ConstraintList()
    for unit in UNITS:
        others = [other for other in UNITS if other != unit]
        carried_in = sum(m.reuse[other, unit] * m.outlet[other] for other in others)
        m.balances.add(m.flow[unit] == m.fresh[unit] + sum(m.reuse[o, unit] for o in others))
        m.balances.add(m.flow[unit] >= sum(m.reuse[unit, o] for o in others))
        m.balances.add(m.flow[unit] * m.outlet[unit] == carried_in + 1000 * LOAD[unit])
        m.balances.add(carried_in <= MOST_IN[unit] * m.flow[unit])
        m.balances.add(m.outlet[unit] <= MOST_OUT[unit])
    m.supply = pyo.Constraint(expr=sum(m.fresh.values()) <= FRESH_SUPPLY)
    m.fresh_water = pyo.Objective(expr=sum(m.fresh.values()))
    return m


if __name__ == "__main__":
    model = build_model()
    pyo.TransformationFactory("core.bilinear_projection").apply_to(model, tee=True)
    for change in pyomo_bilinproj.get_report(model).bounds_changed:
        print("{:22} [{:.5g}, {:.5g}]".format(change.variable, *change.new))
    relaxation = pyomo_bilinproj.relax(model)
    pyo.SolverFactory("appsi_highs").solve(relaxation)
    print(f"Fresh water is at least {pyo.value(relaxation.objective):.1f} t/h")
