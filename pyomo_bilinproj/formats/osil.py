"""Build a Pyomo model from an OSiL file.

It takes both matrix orders, `mult` and `incr` runs, and continuous, binary, integer, semicontinuous
(`D`) and semi-integer (`J`) variables. The operators are `plus`, `minus`, `times`, `divide`, `sum`,
`product`, `negate`, `power`, `signpower`, `square`, `sqrt`, `exp`, `ln`, `log10`, `abs`, `min`,
`max`, `PI`, `E`, and the trigonometric and hyperbolic functions and their inverses.

Anything else is refused by name, such as `erf`, `gammaFn`, `valueType="ub"`, string variables,
special ordered sets or several objectives. So are XML entities, counts above 20 million, and more
than 1 GiB of XML.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

import pyomo.environ as pyo

from ..modeling.lifting import DEFAULT_SIZE_LIMIT
from .disjunctions import add_semicontinuous
from .draft import add_constraint
from .errors import FormatError, check_size, naming
from .nonsmooth import HUGE, NODES_FOR_A_COEFFICIENT, extreme, repeats, signpower
from .osil_xml import children, integer, number, parse, runs, vector

_DOMAINS = {"C": pyo.Reals, "B": pyo.Binary, "I": pyo.Integers, "D": pyo.Reals, "J": pyo.Integers}
_SEMICONTINUOUS = ("D", "J")
_SENSES = {"min": pyo.minimize, "max": pyo.maximize}
_SECTIONS = (
    "variables",
    "objectives",
    "constraints",
    "linearConstraintCoefficients",
    "quadraticCoefficients",
    "nonlinearExpressions",
)
# Any other attribute or value would change what a leaf means.
_LEAF_ATTRIBUTES = {"number": ("value", "id"), "variable": ("idx", "coef")}
_HARMLESS = {("type", "real"), ("valueType", "value")}
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Operator -> (number of operands, or None for any number; how to build it).
_OPERATORS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    "PI": (0, lambda: math.pi),
    "E": (0, lambda: math.e),
    "negate": (1, lambda a: -a),
    "abs": (1, abs),
    "square": (1, lambda a: a**2),
    "sqrt": (1, pyo.sqrt),
    "squareRoot": (1, pyo.sqrt),
    "exp": (1, pyo.exp),
    "ln": (1, pyo.log),
    "log10": (1, pyo.log10),
    **{name: (1, getattr(pyo, name)) for name in _TRIGONOMETRIC},
    **{f"arc{name}": (1, getattr(pyo, f"a{name}")) for name in _TRIGONOMETRIC},
    "plus": (2, lambda a, b: a + b),
    "minus": (2, lambda a, b: a - b),
    "times": (2, lambda a, b: a * b),
    "divide": (2, lambda a, b: a / b),
    "power": (2, lambda a, b: a**b),
    "signpower": (2, signpower),
    "sum": (None, lambda *terms: sum(terms, 0.0)),
    "product": (None, lambda *factors: math.prod(factors, start=1.0)),
    "min": (None, partial(extreme, -1.0)),
    "max": (None, partial(extreme, 1.0)),
}


def read_osil(
    path: str | os.PathLike[str], max_lifted_size: int = DEFAULT_SIZE_LIMIT
) -> pyo.ConcreteModel:
    """Read an OSiL file, plain or compressed.

    The model has variables ``x``, constraints ``c`` and, if the file has one, the objective
    ``obj``. Semicontinuous variables get the Disjunction ``semicontinuous``. All are indexed by
    the file's names, or by position where names are missing or repeated. A malformed file or an
    unsupported feature raises a ValueError that names it, and so does a file too large for the
    transformation's option `max_lifted_size`.
    """
    with naming(path):
        return _build(parse(path, max_lifted_size), max_lifted_size)


def _build(root: Element, size_limit: int) -> pyo.ConcreteModel:
    data = root.find("instanceData")
    if data is None:
        raise FormatError("no <instanceData>, so this is not an OSiL file")
    tags = [section.tag for section in children(data, _SECTIONS)]
    if len(set(tags)) < len(tags):
        raise FormatError(f"<{max(tags, key=tags.count)}> appears more than once")

    check_size(_size(data), size_limit)

    def listed(section: str, tag: str, declared: str) -> list[Element]:
        parent = data.find(section)
        found = [] if parent is None else runs(parent, tag, declared)
        return [element for element, mult in found for _ in range(mult)]

    model = pyo.ConcreteModel(name=(root.findtext("instanceHeader/name") or "unknown").strip())
    variables = _add_variables(model, listed("variables", "var", "numberOfVariables"))
    constraints = listed("constraints", "con", "numberOfConstraints")
    objectives = listed("objectives", "obj", "numberOfObjectives")
    if len(objectives) > 1:
        raise FormatError("several objectives are not supported")

    # The objective's summands come last, where OSiL's row index -1 finds them.
    summands: list[list[Any]] = [[number(e, "constant", 0)] for e in constraints + objectives]
    rows = range(-len(objectives), len(constraints))
    for objective in objectives:
        for coef, _ in runs(objective, "coef", "numberOfObjCoef"):
            summands[-1].append(number(coef, None) * _variable(coef, "idx", variables))
    for matrix in data.findall("linearConstraintCoefficients"):
        for row, column, value in _entries(matrix, len(constraints), len(variables)):
            summands[row].append(value * variables[column])
    for term in listed("quadraticCoefficients", "qTerm", "numberOfQuadraticTerms"):
        children(term, ())
        x, y = _variable(term, "idxOne", variables), _variable(term, "idxTwo", variables)
        row = integer(number(term, "idx"), rows, "idx of <qTerm>")
        summands[row].append(number(term, "coef", 1) * x * y)
    nodes = 0
    for tree in listed("nonlinearExpressions", "nl", "numberOfNonlinearExpressions"):
        row = integer(number(tree, "idx"), rows, "idx of <nl>")
        expression, size = _expression(tree, variables)
        summands[row].append(expression)
        nodes += size
        check_size(
            nodes // NODES_FOR_A_COEFFICIENT,
            size_limit,
            " once min, max and signpower repeat their operands",
        )

    _add_constraints(model, constraints, [sum(terms) for terms in summands])
    for objective in objectives:
        sense = objective.get("maxOrMin", "min").strip()
        if sense not in _SENSES:
            raise FormatError(f"maxOrMin must be 'min' or 'max': {sense!r}")
        weight = number(objective, "weight", 1)
        model.obj = pyo.Objective(expr=weight * sum(summands[-1]), sense=_SENSES[sense])
    return model


def _size(data: Element) -> float:
    """The length of the longest list, with its runs written out."""
    lists = {
        "variables": "var",
        "constraints": "con",
        "objectives": "obj",
    }
    lists |= {f"*/{part}": "el" for part in ("value", "rowIdx", "colIdx")}
    lists |= {"quadraticCoefficients": "qTerm", "nonlinearExpressions": "nl"}
    return max(
        sum(mult for parent in data.findall(path) for _, mult in runs(parent, tag))
        for path, tag in lists.items()
    )


def _keys(elements: Sequence[Element]) -> Sequence[str | int]:
    names = [element.get("name", "") for element in elements]
    return names if all(names) and len(set(names)) == len(names) else range(len(names))


def _bounds(element: Element, default_lower: float) -> tuple[float | None, float | None]:
    lower, upper = number(element, "lb", default_lower), number(element, "ub", math.inf)
    if lower == math.inf or upper == -math.inf:
        raise FormatError(f"<{element.tag}> {element.get('name', '')} has lb=INF or ub=-INF")
    return (None if lower == -math.inf else lower), (None if upper == math.inf else upper)


def _add_variables(model: pyo.ConcreteModel, elements: Sequence[Element]) -> list[Any]:
    model.x = pyo.Var(_keys(elements))
    variables = list(model.x.values())
    semicontinuous = []
    for variable, element in zip(variables, elements):
        kind = element.get("type", "C").strip()
        if kind not in _DOMAINS:
            raise FormatError(f"type {kind!r} of variable {variable.index()} is not supported")
        variable.domain = _DOMAINS[kind]
        variable.bounds = _bounds(element, 0)
        if kind in _SEMICONTINUOUS:
            semicontinuous.append(variable)
        if "init" in element.attrib:
            variable.set_value(number(element, "init"), skip_validation=True)
    add_semicontinuous(model, semicontinuous)
    return variables


def _add_constraints(
    model: pyo.ConcreteModel, elements: Sequence[Element], bodies: Sequence[Any]
) -> None:
    keys = _keys(elements)
    model.c = pyo.Constraint(keys)
    for key, element, body in zip(keys, elements, bodies):
        add_constraint(model.c, key, body, *_bounds(element, -math.inf))


def _variable(element: Element, attribute: str, variables: Sequence[Any]) -> Any:
    what = f"{attribute} of <{element.tag}>"
    return variables[integer(number(element, attribute), range(len(variables)), what)]


def _entries(matrix: Element, rows: int, columns: int) -> list[tuple[int, int, float]]:
    parts = {part.tag: part for part in children(matrix, ("start", "rowIdx", "colIdx", "value"))}
    if not parts and number(matrix, "numberOfValues", 0) == 0:
        return []
    by_row = "colIdx" in parts
    index_tag, major, minor = ("colIdx", rows, columns) if by_row else ("rowIdx", columns, rows)
    if len(matrix) != 3 or set(parts) != {"start", index_tag, "value"}:
        raise FormatError("the matrix needs one each of <start>, <value>, and <rowIdx> or <colIdx>")
    starts = vector(parts["start"], major + 1)
    count = int(starts[-1])
    if starts[0] != 0 or any(a > b or b != int(b) for a, b in pairwise(starts)):
        raise FormatError("<start> must hold integers that rise from 0")
    if number(matrix, "numberOfValues", count) != count:
        raise FormatError(f"numberOfValues is {matrix.get('numberOfValues')}, <start> says {count}")
    what = f"an entry of <{index_tag}>"
    indices = [integer(index, range(minor), what) for index in vector(parts[index_tag], count)]
    values = vector(parts["value"], count)
    return [
        (line, indices[k], values[k]) if by_row else (indices[k], line, values[k])
        for line, (begin, end) in enumerate(pairwise(starts))
        for k in range(int(begin), int(end))
    ]


def _expression(tree: Element, variables: Sequence[Any]) -> tuple[Any, int]:
    """The expression, and the number of its nodes with repeats counted."""
    if len(tree) != 1:
        raise FormatError(f"<nl> needs one expression, and has {len(tree)}")
    # Breadth-first order, read backwards, meets operands first without recursion.
    nodes = [tree[0]]
    for node in nodes:
        if node.tag not in _OPERATORS and node.tag not in ("number", "variable"):
            raise FormatError(f"the operator <{node.tag}> is not supported")
        for name, value in node.items():
            if (
                name not in _LEAF_ATTRIBUTES.get(node.tag, [name])
                and (name, value) not in _HARMLESS
            ):
                raise FormatError(f'{name}="{value}" in <{node.tag}> is not supported')
        if node.tag in ("min", "max"):
            _flatten(node)
            _check_precision(node)
        nodes.extend(node)
    built: dict[Element, Any] = {}
    size: dict[Element, int] = {}
    for node in reversed(nodes):
        operands = [built.pop(operand) for operand in node]
        built[node] = _operation(node, operands, variables)
        size[node] = 1 + repeats(node.tag, operands) * sum(size.pop(operand) for operand in node)
    return built[tree[0]], size[tree[0]]


def _check_precision(node: Element) -> None:
    inner = (leaf for operand in node if operand.tag != "number" for leaf in operand.iter())
    if any(abs(number(leaf, name, 0)) >= HUGE for leaf in inner for name in ("value", "coef")):
        raise FormatError(
            f"a number beyond {HUGE:g} within an operand of <{node.tag}> is not supported"
        )


def _flatten(node: Element) -> None:
    """max(a, max(b, c)) is max(a, b, c), which can be folded evenly."""
    operands = []
    stack = list(reversed(node))
    while stack:
        operand = stack.pop()
        if operand.tag == node.tag and len(operand):
            stack.extend(reversed(operand))
        else:
            operands.append(operand)
    node[:] = operands


def _operation(node: Element, operands: list[Any], variables: Sequence[Any]) -> Any:
    arity = _OPERATORS[node.tag][0] if node.tag in _OPERATORS else 0
    if arity not in (None, len(operands)):
        raise FormatError(f"<{node.tag}> takes {arity} operands, and has {len(operands)}")
    if node.tag == "number":
        return number(node, "value", 0.0)
    if node.tag == "variable":
        return number(node, "coef", 1) * _variable(node, "idx", variables)
    try:
        result = _OPERATORS[node.tag][1](*operands)
    except FormatError:
        raise
    except (ArithmeticError, ValueError, TypeError) as error:
        raise FormatError(f"<{node.tag}> cannot be evaluated: {error}") from None
    if isinstance(result, complex):
        raise FormatError(f"<{node.tag}> has a complex value")
    return result
