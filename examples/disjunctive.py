"""Choose one of two reactors. The solver takes the Disjunction as it is written."""

import pyomo.environ as pyo

import pyomo_bilinproj  # noqa: F401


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
    model = build_model()
    pyo.assert_optimal_termination(pyo.SolverFactory("bilinproj").solve(model))
    size = "small" if model.reactor.disjuncts[0].indicator_var.value else "large"
    print(f"Best profit: {pyo.value(model.profit):.2f}, with the {size} reactor")
