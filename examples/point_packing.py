"""Spread points in the unit square as far apart as possible, with Gurobi.

Ordering the points by x breaks symmetry, and makes each (x[i], x[j]) region a triangle.
"""

from itertools import combinations

import pyomo.environ as pyo

import pyomo_bilinproj


def build_model(points=5):
    m = pyo.ConcreteModel("point packing")
    m.x = pyo.Var(range(points), bounds=(0, 1))
    m.y = pyo.Var(range(points), bounds=(0, 1))
    m.squared_distance = pyo.Var(bounds=(0, 2))

    @m.Constraint(list(combinations(range(points), 2)))
    def apart(m, i, j):
        return (m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= m.squared_distance

    m.order = pyo.Constraint(range(points - 1), rule=lambda m, i: m.x[i] <= m.x[i + 1])
    m.spread = pyo.Objective(expr=m.squared_distance, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    import optional

    solver = optional.solver("gurobi_direct")
    model = build_model()
    pyo.TransformationFactory("core.bilinear_projection").apply_to(model)
    print(pyomo_bilinproj.get_report(model))
    pyo.assert_optimal_termination(solver.solve(model))
    print(f"Least distance: {pyo.value(model.spread) ** 0.5:.3f}")
