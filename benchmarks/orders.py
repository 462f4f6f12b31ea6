"""The same model with its variables and rows in another order.

A solver's path depends on that order, so a gain that shows in only one order is luck.
"""

from __future__ import annotations

import random
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct


def permute(model: pyo.ConcreteModel, seed: int) -> None:
    """Shuffle the variables `x` and the rows `c` of a model that was read from a file, in place.

    Names, bounds and values stay as they are. The seed 0 keeps the file's order.
    """
    if seed == 0:
        return
    draw = random.Random(seed)
    variables = draw.sample(list(model.x.items()), len(model.x))
    rows = draw.sample(list(model.c.items()), len(model.c))
    model.del_component("x")
    model.x = pyo.Var([name for name, _ in variables])
    for name, old in variables:
        model.x[name].domain = old.domain
        model.x[name].bounds = old.bounds
        model.x[name].set_value(old.value, skip_validation=True)
    twins = {id(old): model.x[name] for name, old in variables}

    def restated(component: Any) -> Any:
        # A row without variables is valid only as long as its named expression stays.
        return replace_expressions(component.expr, twins, remove_named_expressions=False)

    # Semicontinuous variables have rows inside Disjuncts.
    kinds, blocks = (pyo.Constraint, pyo.Objective), (pyo.Block, Disjunct)
    for component in model.component_data_objects(kinds, descend_into=blocks):
        component.set_value(restated(component))
    relations = {name: row.expr for name, row in rows}
    model.del_component("c")
    model.c = pyo.Constraint(list(relations))
    for name, relation in relations.items():
        model.c[name] = relation
