"""Seeded models with products and disjunctions, logic, Piecewise, SOS or complementarity."""

import random

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

REACH = 4


def random_model(seed, bounded=False):
    """Unless `bounded`, some variables have only the bounds that a row implies."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x, m.c = pyo.Var(range(5)), pyo.ConstraintList()
    for x in m.x.values():
        ends = rng.choice([0, 0, -1, -REACH]), rng.randint(1, REACH)
        if rng.random() < 0.75 or bounded:
            x.bounds = ends
        else:
            m.c.add((ends[0], x, ends[1]))

    def linear():
        return sum(rng.choice([-2, -1, 1, 1.5, 3]) * m.x[k] for k in rng.sample(range(5), 2))

    def body():
        return linear() + rng.choice([0, 1, -1]) * m.x[rng.randrange(5)] * m.x[rng.randrange(5)]

    def relation():
        side, expression = rng.randint(-1, 3), body()
        return rng.choice([expression <= side, -expression <= side, expression == side])

    indicators = []

    def add_disjunction(block, name, may_nest):
        disjuncts = Disjunct(range(rng.randint(2, 3)))
        block.add_component(f"{name}_case", disjuncts)
        for disjunct in disjuncts.values():
            disjunct.c = pyo.ConstraintList()
            for _ in range(rng.randint(1, 2)):
                disjunct.c.add(relation())
            if may_nest and rng.random() < 0.2:
                add_disjunction(disjunct, "inner", False)
            if may_nest:
                indicators.append(disjunct)
        is_exclusive = rng.random() < 0.8
        block.add_component(name, Disjunction(expr=list(disjuncts.values()), xor=is_exclusive))

    kinds = rng.sample(["disjunction"] * 2 + ["piecewise", "sos", "complementarity"], 3)
    costs = body() + body() + m.x[0] * m.x[1]
    for k in range(kinds.count("disjunction")):
        add_disjunction(m, f"choice{k}", True)
    costs += sum(rng.uniform(-1, 2) * disjunct.binary_indicator_var for disjunct in indicators)
    if indicators and rng.random() < 0.6:
        m.flag = pyo.BooleanVar(range(2))
        a, b, c = rng.sample([*(d.indicator_var for d in indicators), *m.flag.values()], 3)
        forms = [a.implies(b), a.xor(b) | c, pyo.exactly(2, a, b, c), (a & ~b).equivalent_to(c)]
        m.logic = pyo.LogicalConstraint(range(2), rule=lambda m, k: rng.choice(forms))
    if indicators and rng.random() < 0.15:
        rng.choice(indicators).indicator_var.fix(rng.random() < 0.5)
    if "piecewise" in kinds:
        m.amount, m.fee = pyo.Var(bounds=(-REACH, REACH)), pyo.Var()
        m.c.add(m.amount == m.x[2])
        points, fees = [-REACH, -1, 0.5, 2, REACH], [rng.uniform(-3, 3) for _ in range(5)]
        m.tariff = pyo.Piecewise(m.fee, m.amount, pw_pts=points, f_rule=fees, pw_constr_type="EQ")
        costs += m.fee
    if "sos" in kinds:
        m.member = pyo.Var(range(4), bounds=(0, REACH) if bounded else (0, None))
        m.c.add(sum(m.member.values()) <= REACH)
        for k in range(4):
            m.c.add(m.member[k] >= m.x[k])
        m.sos = pyo.SOSConstraint(var=m.member, sos=rng.choice([1, 2]))
    if "complementarity" in kinds:
        sides = [(m.x[3] >= 0, linear() <= 2), (pyo.inequality(0, m.x[4], 1), linear() - 1)]
        m.condition = Complementarity(expr=complements(*rng.choice(sides)))
    m.c.add(body() <= 3)
    m.obj = pyo.Objective(expr=costs, sense=rng.choice([pyo.minimize, pyo.maximize]))
    return m


def scips_answer(seed):
    """The model after Pyomo's own transformations, solved by SCIP; None if it is infeasible."""
    m = random_model(seed, bounded=True)
    for name in "mpec.simple_disjunction", "gdp.bigm":
        pyo.TransformationFactory(name).apply_to(m)
    options = {"numerics/feastol": 1e-8, "display/verblevel": 0}
    results = pyo.SolverFactory("scip_direct").solve(m, load_solutions=False, options=options)
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return None
    pyo.assert_optimal_termination(results)
    m.solutions.load_from(results)
    return m
