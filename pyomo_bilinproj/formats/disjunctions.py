"""Semicontinuous variables and indicator constraints, as Pyomo's Disjunctions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction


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
    model.when, model.indicator = Disjunct(names, [0, 1]), Disjunction(names)
    for (name, value), disjunct in model.when.items():
        disjunct.switch = pyo.Constraint(expr=model.x[name] == value)
        disjunct.c = pyo.Constraint(keys[name, value])
    for name in names:
        model.indicator[name] = [model.when[name, 0], model.when[name, 1]]
    return {key: model.when[case].c for case, rows in keys.items() for key in rows}
