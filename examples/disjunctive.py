"""Choose one of two reactors. Reformulate the disjunction first, then transform.

Constraints inside Disjuncts are not global, so the transformation leaves them out. After
gdp.bigm or gdp.hull they are ordinary constraints, and it uses them.
"""

import pyomo.environ as pyo

import pyomo_bilinproj


def build_model():
    m = pyo.ConcreteModel("reactor choice")
    m.feed = pyo.Var(bounds=(0, 10))
    m.conversion = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Var(bounds=(0, 10))

    @m.Disjunction()
    def reactor(m):
        small = [m.conversion <= 0.9 - 0.15 * m.feed, m.cost >= 2]
        large = [m.conversion <= 1.0 - 0.10 * m.feed, m.cost >= 5]
        return [small, large]

    m.profit = pyo.Objective(expr=6 * m.feed * m.conversion - m.cost, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    import optional

    solver = optional.solver("scip_direct")
    model = build_model()
    pyo.TransformationFactory("gdp.hull").apply_to(model)
    pyo.TransformationFactory("core.bilinear_projection").apply_to(model)
    print(pyomo_bilinproj.get_report(model))
    pyo.assert_optimal_termination(solver.solve(model))
    print(f"Best profit: {pyo.value(model.profit):.2f}")
