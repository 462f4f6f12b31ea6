"""Semicontinuous variables, indicators and complementarity, as Pyomo's own components.

The bounds of a semicontinuous variable are widened to hold 0, and it needs no Disjunction if they
already do. An indicator's variable becomes binary, as in CPLEX and Gurobi.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements


def add_semicontinuous(model: Any, variables: Sequence[Any]) -> None:
    """Let each of these members of `model.x` be 0 or within the bounds that it has now.

    Its bounds become the hull of both. If that leaves a gap, `semicontinuous[name]` chooses
    between the Disjuncts `zero[name]` and `nonzero[name]`.
    """
    beyond_the_gap = {}
    for variable in variables:
        lower = -math.inf if variable.lb is None else variable.lb
        upper = math.inf if variable.ub is None else variable.ub
        if lower > upper:
            variable.bounds = 0, 0
        elif lower > 0:
            variable.setlb(0)
            beyond_the_gap[variable.index()] = variable >= lower
        elif upper < 0:
            variable.setub(0)
            beyond_the_gap[variable.index()] = variable <= upper
    if not beyond_the_gap:
        return
    names = list(beyond_the_gap)
    model.zero, model.nonzero = Disjunct(names), Disjunct(names)
    model.semicontinuous = Disjunction(names)
    for name, relation in beyond_the_gap.items():
        model.zero[name].bound = pyo.Constraint(expr=model.x[name] == 0)
        model.nonzero[name].bound = pyo.Constraint(expr=relation)
        model.semicontinuous[name] = [model.zero[name], model.nonzero[name]]


def add_indicators(
    model: Any, variables: Sequence[Any], conditions: Mapping[Any, tuple[int, int]]
) -> dict[Any, Any]:
    """Give each binary the Disjunction `indicator[name]` of `when[name, 0]` and `when[name, 1]`.

    `conditions` has the position of the binary and its value, by the key of each row. The result
    has the empty Constraint `c` of the Disjunct in which that row belongs.
    """
    if not conditions:
        return {}
    keys = defaultdict(list)
    for key, (position, value) in conditions.items():
        keys[variables[position].index(), value].append(key)
    names = list(dict.fromkeys(name for name, _ in keys))
    model.when = Disjunct(names, [0, 1])
    model.indicator = Disjunction(names)
    for (name, value), disjunct in model.when.items():
        disjunct.switch = pyo.Constraint(expr=model.x[name] == value)
        disjunct.c = pyo.Constraint(keys[name, value])
    for name in names:
        model.indicator[name] = [model.when[name, 0], model.when[name, 1]]
    return {key: model.when[case].c for case, rows in keys.items() for key in rows}


def add_complementarity(model: Any, conditions: Mapping[Any, tuple[Any, Any]]) -> None:
    """Add `complementarity[key]` for each pair of a variable and a row's body.

    The body is at least 0 where the variable is at its lower bound, at most 0 where it is at its
    upper bound, and 0 in between.
    """
    pairs = {}
    for key, (x, body) in conditions.items():
        if isinstance(body, int | float):
            body = pyo.Expression(expr=body)
            body.construct()
        if x.lb is None and x.ub is None:
            model.c[key] = body == 0
        elif x.lb is None:
            pairs[key] = complements(x <= x.ub, body <= 0)
        elif x.ub is None:
            pairs[key] = complements(x >= x.lb, body >= 0)
        elif x.lb < x.ub:
            pairs[key] = complements(pyo.inequality(x.lb, x, x.ub), body)
    if pairs:
        model.complementarity = Complementarity(list(pairs))
        for key, pair in pairs.items():
            model.complementarity[key].set_value(pair)
