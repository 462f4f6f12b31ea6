"""Successive LPs for a model with parts that can only be evaluated, such as a Python callback.

In the lifted problem such a part is a free column, which no local solver could move along. Here it
becomes a term w = f(x) like a product or a logarithm, whose slopes are central differences.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.scaling import scaled
from ..modeling.data import variables_in
from ..modeling.evaluation import Evaluator
from ..modeling.lifting import Column
from ..modeling.points import lifted_point
from ..modeling.reader import Reading, read
from ..numerics import Floats
from ..primal.local_solver import Nearness
from ..primal.successive_lps import CAREFUL_STEP, SuccessiveLps
from ..primal.terms import Terms
from .contract import Attempt, Outcome

# A difference is taken over this share of the argument, or of its unit if that is larger.
_STEP = 1e-6
# The radius and the penalty for a start that may be far from feasible.
_BOLD_STEP = 0.3, 10.0


class CallbackSlp:
    """It reads the model anew, so that a variable inside such a part has a column too."""

    name = "successive LPs with callbacks"

    def __init__(self, model: Any, variables: Sequence[Any]) -> None:
        self._model, self._variables = model, variables

    @cached_property
    def _reading(self) -> Reading:
        # The model has passed the user's limit on its size already.
        return read(self._model, True, 2**62, math.inf, also=self._variables)

    def solve(self, attempt: Attempt) -> Outcome:
        columns = self._reading.columns
        problem = scaled(self._reading.problem)
        place = {id(c.source): k for k, c in enumerate(columns) if c.kind == "variable"}
        own = np.array([place[id(variable)] for variable in self._variables], dtype=np.int64)
        unit = problem.unit
        box = Box(problem.lower, problem.upper).copy()
        box.lower[own], box.upper[own] = attempt.lower / unit[own], attempt.upper / unit[own]
        start = lifted_point(columns, dict(zip(map(id, self._variables), attempt.start)))
        start = np.nan_to_num(start, posinf=0.0, neginf=0.0) / unit
        solver = SuccessiveLps(
            problem, attempt.budget, _TermsWithCallbacks(problem, columns, place)
        )
        is_near = attempt.nearness in (Nearness.NEAR, Nearness.OPTIMAL)
        end, is_optimal = solver.solve(start, box, *(CAREFUL_STEP if is_near else _BOLD_STEP))
        return Outcome((end * unit)[own], is_optimal)


class _TermsWithCallbacks(Terms):
    """The problem's terms, followed by one for each opaque column."""

    def __init__(self, problem: Problem, columns: list[Column], place: dict[int, int]) -> None:
        super().__init__(problem)
        self._problem = problem
        # For each opaque column: its expression, and by id the columns of its variables.
        self._parts = {
            k: (c.source, {id(v): place[id(v)] for v in variables_in(c.source) if id(v) in place})
            for k, c in enumerate(columns)
            if c.kind == "opaque"
        }
        self._entries = [(w, x) for w, (_, own) in self._parts.items() for x in own.values()]
        number = {w: len(self) + k for k, w in enumerate(self._parts)}
        terms = np.array([number[w] for w, _ in self._entries], dtype=np.int64)
        arguments = np.array([x for _, x in self._entries], dtype=np.int64)
        self.term, self.column = np.append(self.term, terms), np.append(self.column, arguments)
        self.w = np.append(self.w, np.array(list(self._parts), dtype=np.int64))
        self.arguments = np.union1d(self.arguments, arguments)

    def values(self, point: Floats) -> Floats:
        return np.append(super().values(point), [self._value(w, point) for w in self._parts])

    def slopes(self, point: Floats) -> Floats:
        return np.append(super().slopes(point), [self._slope(*e, point) for e in self._entries])

    def _value(self, w: int, point: Floats, moved: int = -1, to: float = 0.0) -> float:
        """The value of column `w`, with the column `moved` at `to`."""
        (expression, own) = self._parts[w]
        unit = self._problem.unit
        values = {key: float((to if k == moved else point[k]) * unit[k]) for key, k in own.items()}
        return Evaluator(values)(expression) / unit[w]

    def _slope(self, w: int, x: int, point: Floats) -> float:
        """The callback is never asked for a value outside the bounds."""
        step = _STEP * max(abs(point[x]), 1.0)
        left = max(point[x] - step, self._problem.lower[x])
        right = min(point[x] + step, self._problem.upper[x])
        rise = self._value(w, point, x, right) - self._value(w, point, x, left)
        return rise / (right - left) if right > left else 0.0
