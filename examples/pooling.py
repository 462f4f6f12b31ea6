"""Haverly's pooling problem, transformed and then solved with SCIP.

Crudes A and B mix in a pool. The pool and crude C are blended into two products, each with a
limit on its sulphur. The pool's sulphur share times its outflows makes the model nonconvex.
"""

import pyomo.environ as pyo

import pyomo_bilinproj

PRODUCTS = ["X", "Y"]
SULPHUR = {"A": 3, "B": 1, "C": 2}
COST = {"A": 6, "B": 16, "C": 10}
PRICE = {"X": 9, "Y": 15}
DEMAND = {"X": 600, "Y": 200}
MOST_SULPHUR = {"X": 2.5, "Y": 1.5}


def build_model():
    m = pyo.ConcreteModel("pooling")
    m.feed = pyo.Var(["A", "B"], bounds=(0, None))
    m.pooled = pyo.Var(PRODUCTS, bounds=(0, None))
    m.direct = pyo.Var(PRODUCTS, bounds=(0, None))
    m.sulphur = pyo.Var(bounds=(1, 3))

    m.pool_mass = pyo.Constraint(expr=sum(m.feed.values()) == sum(m.pooled.values()))
    m.pool_sulphur = pyo.Constraint(
        expr=sum(SULPHUR[i] * m.feed[i] for i in m.feed)
        == sum(m.sulphur * m.pooled[p] for p in PRODUCTS)
    )

    @m.Constraint(PRODUCTS)
    def demand(m, p):
        return m.pooled[p] + m.direct[p] <= DEMAND[p]

    @m.Constraint(PRODUCTS)
    def quality(m, p):
        sulphur = m.sulphur * m.pooled[p] + SULPHUR["C"] * m.direct[p]
        return sulphur <= MOST_SULPHUR[p] * (m.pooled[p] + m.direct[p])

    sales = sum(PRICE[p] * (m.pooled[p] + m.direct[p]) for p in PRODUCTS)
    costs = sum(COST[i] * m.feed[i] for i in m.feed) + COST["C"] * sum(m.direct.values())
    m.profit = pyo.Objective(expr=sales - costs, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    import optional

    solver = optional.solver("scip_direct")
    model = build_model()
    pyo.TransformationFactory("core.bilinear_projection").apply_to(model)
    print(pyomo_bilinproj.get_report(model))
    pyo.assert_optimal_termination(solver.solve(model))
    print(f"Best profit: {pyo.value(model.profit):.2f}")
