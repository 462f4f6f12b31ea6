"""Polynomial models in the scalar form of GAMS Convert, in which the refineries are published."""

from __future__ import annotations

import ast
import operator
import re
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

_DOMAINS = {"": pyo.Reals, "Positive": pyo.NonNegativeReals, "Binary": pyo.Binary}
_RELATIONS = {"E": operator.eq, "G": operator.ge, "L": operator.le}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_OPERATORS |= {ast.Div: operator.truediv}


def read_scalar_gams(path: Path) -> pyo.ConcreteModel:
    """Start values are left out. Raises a ValueError for a statement of any other kind."""
    m = pyo.ConcreteModel(path.stem)
    m.x, m.c = pyo.Var(pyo.Any, dense=False), pyo.Constraint(pyo.Any)
    text = re.sub(r"(?m)^\*.*$", "", path.read_text(encoding="utf-8-sig"))
    for statement in filter(None, (" ".join(part.split()) for part in text.split(";"))):
        if found := re.fullmatch(r"(|Positive|Binary) ?Variables (.*)", statement):
            for name in re.findall(r"\w+", found[2]):
                m.x[name].domain = _DOMAINS[found[1]]
        elif found := re.fullmatch(r"(\w+)\.\. (.*) =([EGL])= (.*)", statement):
            left, right = (_value(ast.parse(found[k], mode="eval").body, m.x) for k in (2, 4))
            m.c[found[1]] = _RELATIONS[found[3]](left, right)
        elif found := re.fullmatch(r"(\w+)\.(lo|up|fx) = (\S+)", statement):
            variable, value = m.x[found[1]], float(found[3])
            variable.lb = variable.lb if found[2] == "up" else value
            variable.ub = variable.ub if found[2] == "lo" else value
        elif found := re.fullmatch(r"Solve m using \w+ (min|max)imizing (\w+)", statement):
            sense = pyo.minimize if found[1] == "min" else pyo.maximize
            m.obj = pyo.Objective(expr=m.x[found[2]], sense=sense)
        elif not re.match(r"Equations |Model |m\.|\w+\.l =", statement):
            raise ValueError(f"{path}: cannot read '{statement[:60]}'")
    if m.component("obj") is None:
        raise ValueError(f"{path}: there is no Solve statement")
    return m


def _value(node: ast.expr, variables: Any) -> Any:
    if isinstance(node, ast.Constant):
        return node.value
    if isinstance(node, ast.Name) and node.id in variables:
        return variables[node.id]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -_value(node.operand, variables)
    # A long sum is a deep tree, so its spine is walked without recursion.
    spine = []
    while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        spine, node = [node, *spine], node.left
    if not spine:
        raise ValueError(f"cannot read '{ast.unparse(node)[:60]}'")
    total = _value(node, variables)
    for part in spine:
        total = _OPERATORS[type(part.op)](total, _value(part.right, variables))
    return total
