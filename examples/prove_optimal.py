"""A local solve, then its value as the cutoff, and with that a proof of global optimality.

Any local solver will do, such as Ipopt. SciPy's needs no further install.
"""

import pyomo.environ as pyo
from pooling import build_model
from scipy.optimize import minimize

import pyomo_bilinproj


def solve_locally(model, start):
    variables = list(model.component_data_objects(pyo.Var))

    def evaluate(values, expression):
        for variable, value in zip(variables, values):
            variable.set_value(float(value), skip_validation=True)
        return pyo.value(expression)

    # Pyomo keeps `a == b` and `a <= b` as their two sides; SciPy wants b - a.
    constraints = [
        {
            "type": "eq" if c.equality else "ineq",
            "fun": evaluate,
            "args": [c.expr.arg(1) - c.expr.arg(0)],
        }
        for c in model.component_data_objects(pyo.Constraint)
    ]
    bounds = [variable.bounds for variable in variables]
    result = minimize(
        evaluate, start, (-model.profit,), "SLSQP", bounds=bounds, constraints=constraints
    )
    return evaluate(result.x, model.profit)


if __name__ == "__main__":
    model = build_model()
    print(f"Local optimum: {solve_locally(model, start=[200, 0, 200, 0, 200, 0, 3]):.2f}")
    pyo.TransformationFactory("core.bilinear_projection").apply_to(model, cutoff="incumbent")
    report = pyomo_bilinproj.get_report(model)
    print(report)
    print(f"Status: {report.status}")
