"""A call of a PiecewiseLinearFunction as linear rows, in force only where the call is.

By itself Pyomo's transformation states every call that was ever made, on the function's own block.
That would confine the arguments to the function's domain while their Disjunct is off.
"""

from __future__ import annotations

from typing import Any

from pyomo.core import Binary, ConstraintList, VarList, quicksum


def is_piecewise_function(block: Any) -> bool:
    return bool(block.ctype.__name__ == "PiecewiseLinearFunction")


def state_call(function: Any, arguments: list[Any], result: Any, block: Any) -> None:
    """Add rows to the block which say that `result` is the function's value at the arguments.

    One binary chooses each simplex, and is the sum of the weights of its vertices. Arguments and
    result are the weighted sums of the vertices and of the values there. This is the disaggregated
    convex combination, whose LP relaxation is the convex hull of the function's graph.
    """
    block.piece, block.weight = VarList(domain=Binary), VarList(bounds=(0, 1))
    block.rows = ConstraintList()
    weighted = list[tuple[Any, Any, Any]]()
    # Pyomo has no public way to ask for the pieces.
    for simplex, linear in zip(function._simplices, function._linear_functions):
        vertices = [tuple(map(float, function._points[k])) for k in simplex]
        own = [(block.weight.add(), vertex, linear(*vertex)) for vertex in vertices]
        block.rows.add(quicksum(weight for weight, _, _ in own) == block.piece.add())
        weighted += own
    block.rows.add(quicksum(block.piece.values()) == 1)
    for k, argument in enumerate(arguments):
        block.rows.add(quicksum(vertex[k] * weight for weight, vertex, _ in weighted) == argument)
        # Intervals would not find the domain from the weights.
        ends = [vertex[k] for _, vertex, _ in weighted]
        block.rows.add((min(ends), argument, max(ends)))
    block.rows.add(quicksum(height * weight for weight, _, height in weighted) == result)
    if all(isinstance(height, int | float) for _, _, height in weighted):
        heights = [float(height) for _, _, height in weighted]
        result.bounds = min(heights), max(heights)
