"""Each call of a PiecewiseLinearFunction as a Disjunction, in force only where the call is.

By itself Pyomo's transformation states every call that was ever made, on the function's own block.
That would confine the arguments to the function's domain while their Disjunct is off.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pyomo.core.expr as expr
from pyomo.core import Constraint, TransformationFactory, Var

from ..modeling.evaluation import Evaluator


def is_piecewise_function(block: Any) -> bool:
    return bool(block.ctype.__name__ == "PiecewiseLinearFunction")


def expand_calls(component: Any, new_block: Callable[[], Any]) -> list[Any]:
    """Restate a constraint or an objective, and return the calls that were in it."""
    expander = _Expander(component.model(), new_block)
    expanded = expander.walk_expression(component.expr)
    if expander.calls:
        component.set_value(expanded)
    return expander.calls


class _Expander(expr.ExpressionReplacementVisitor):
    def __init__(self, model: Any, new_block: Callable[[], Any]) -> None:
        super().__init__()
        self._model, self._new_block, self.calls = model, new_block, list[Any]()

    def exitNode(self, node: Any, data: Any) -> Any:
        node = super().exitNode(node, data)
        function = getattr(node, "pw_linear_function", None)
        # A function of another model was not copied, and a new call would change it.
        if function is None or function.model() is not self._model:
            return node
        self.calls.append(node)
        block = self._new_block()
        start = Evaluator({})(node)
        block.result = Var(initialize=start if math.isfinite(start) else None)
        block.call = Constraint(expr=block.result == function(*node.args))
        TransformationFactory("contrib.piecewise.inner_repn_gdp").apply_to(
            block, targets=[block.call], descend_into_expressions=True
        )
        return block.result
