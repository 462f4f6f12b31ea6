"""A plant's least fresh water: the transformation narrows SCIP's gap, and the solver closes it.

Each unit picks up three contaminants (g/h) and limits their concentrations (ppm) at its inlet and
outlet. Water that leaves one unit may feed any other. The data are made up.
"""

import math
import sys
import time
from itertools import permutations

import pyomo.environ as pyo

import pyomo_bilinproj  # noqa: F401

# For oil, salt and solids: the loads, the most at the inlet, and the most at the outlet.
UNITS = {
    "stripper": ((700, 18000, 1500), (0, 0, 0), (15, 400, 35)),
    "desalter": ((3400, 41000, 4600), (20, 300, 45), (120, 1250, 180)),
    "scrubber": ((5600, 1400, 52000), (120, 20, 200), (220, 45, 950)),
    "washer": ((1600, 4800, 1600), (10, 60, 20), (60, 180, 80)),
    "cooler": ((8000, 6000, 4800), (50, 400, 60), (150, 800, 120)),
}
CONTAMINANTS = range(3)
MOST_FLOW = 1000


def build_model():
    m = pyo.ConcreteModel("plant water")
    m.fresh = pyo.Var(list(UNITS), bounds=(0, MOST_FLOW))
    m.flow = pyo.Var(list(UNITS), bounds=(0, MOST_FLOW))
    m.reuse = pyo.Var(list(permutations(UNITS, 2)), bounds=(0, MOST_FLOW))
    m.outlet = pyo.Var(list(UNITS), CONTAMINANTS, bounds=lambda _, u, c: (0, UNITS[u][2][c]))
    m.balances = pyo.ConstraintList()
    for unit, (loads, most_in, _) in UNITS.items():
        others = [other for other in UNITS if other != unit]
        m.balances.add(m.flow[unit] == m.fresh[unit] + sum(m.reuse[o, unit] for o in others))
        m.balances.add(m.flow[unit] >= sum(m.reuse[unit, o] for o in others))
        for c in CONTAMINANTS:
            carried_in = sum(m.reuse[o, unit] * m.outlet[o, c] for o in others)
            m.balances.add(m.flow[unit] * m.outlet[unit, c] == carried_in + loads[c])
            m.balances.add(carried_in <= most_in[c] * m.flow[unit])
    m.fresh_water = pyo.Objective(expr=sum(m.fresh.values()))
    return m


def show(label, solver, *, transform=False, **options):
    m = build_model()
    started = time.perf_counter()
    if transform:
        pyo.TransformationFactory("core.bilinear_projection").apply_to(m)
    results = solver.solve(m, load_solutions=False, **options)
    lower, upper = results.problem.lower_bound, results.problem.upper_bound
    is_proved = pyo.check_optimal_termination(results)
    print(
        f"{label}: after {time.perf_counter() - started:.1f} s, the least flow of fresh water is "
        f"known to be {lower or 0:.2f} to {upper or math.inf:.2f} t/h. "
        + ("The optimum is proved." if is_proved else "The gap is still open."),
        flush=True,
    )


if __name__ == "__main__":
    import optional

    scip = optional.solver("scip_direct")
    limit = float(sys.argv[1]) if sys.argv[1:] else 5
    settings = {"timelimit": limit, "options": {"limits/gap": 1e-4, "display/verblevel": 0}}
    print(f"SCIP gets {limit:g} s for each of its two runs. A gap of 0.01% counts as closed.")
    show("SCIP alone", scip, **settings)
    show("The transformation, then SCIP", scip, transform=True, **settings)
    show("The solver 'bilinproj'", pyo.SolverFactory("bilinproj"), time_limit=120)
