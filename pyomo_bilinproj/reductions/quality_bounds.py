"""Bound the qualities that are free only where nothing flows. This keeps an optimum."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..lifted.intervals import Box, propagate
from ..lifted.problem import Problem
from ..runtime.deadline import Deadline
from .inexact import Inexact
from .reduction import LiftedReduction

# This covers the rounding of the few sums, products and quotients of positive numbers in a bound.
_MARGIN = 1 + 1e-9
# The search for the flows that vanish with one flow stops at so many, which keeps its cost linear.
_MOST_FLOWS = 200


def quality_bounds(problem: Problem, deadline: Deadline) -> LiftedReduction | None:
    """A quality is a factor q >= 0 that occurs only in products, and that lacks an upper bound.

    Suppose a row says that its load F*q is at most a sum of other flows and loads, and further rows
    say that those flows are at most multiples of F. Then F*q <= u*F for some u, so q <= u wherever
    F is positive. If F = 0 forces all other flows of q to zero, q has no effect there and may be
    lowered to u. A new bound makes the loads of q known in turn, which passes it down the network.

    Only rows are used whose side is zero or tighter and whose columns are not negative.
    """
    products = problem.products
    box = Box(problem.lower, problem.upper)
    is_quality = np.zeros(problem.width, dtype=bool)
    is_quality[products.factors] = True
    is_quality &= np.isinf(problem.upper) & (problem.lower >= 0) & ~problem.integer
    used = problem.rows.column, problem.costs[0], products.w, *(c.x for c in problem.curves)
    quotients = products.factors[products.is_quotient].ravel()
    is_quality[np.concatenate([*used, quotients, *(c.w for c in problem.curves)])] = False
    if not is_quality.any():
        return None
    propagate(problem, box, deadline)
    network = _Network(problem, box)
    upper = problem.upper.copy()
    waiting = np.flatnonzero(is_quality & np.isinf(box.upper)).tolist()
    while True:
        for q in (q for q in waiting if not deadline.passed):
            upper[q] = network.upper[q] = max(network.bound(q), problem.lower[q])
        if (left := [q for q in waiting if upper[q] == math.inf]) == waiting:
            break
        waiting = left
    is_new = (upper < problem.upper).any()
    return LiftedReduction.of_rows(replace(problem, upper=upper)) if is_new else None


class _Network:
    """The rows of the form `sum of outputs <= sum of inputs`, with positive coefficients."""

    def __init__(self, problem: Problem, box: Box) -> None:
        products = problem.products
        rows = problem.inequalities[0]
        value, error = Inexact.of_entries(rows)
        is_unfit = (box.lower[rows.column] < 0) | (np.abs(value) <= error)
        is_balance = (rows.lower >= 0) & (rows.total(is_unfit.astype(float)) == 0)
        self.upper = box.upper.tolist()
        self._is_flow = (box.lower >= 0).tolist()
        # For each row, its inputs with their largest coefficients and its outputs with their least.
        self._inputs, self._outputs = (defaultdict[int, dict[int, float]](dict) for _ in range(2))
        self._as_input, self._as_output = (defaultdict[int, list[int]](list) for _ in range(2))
        kept = np.flatnonzero(is_balance[rows.row])
        for row, k, a in zip(*(x[kept].tolist() for x in (rows.row, rows.column, value + error))):
            (self._inputs if a > 0 else self._outputs)[row][k] = abs(a)
            (self._as_input if a > 0 else self._as_output)[k].append(row)
        # For each load its factors, and for each factor its loads with the other factor.
        self._factors: dict[int, tuple[int, int]] = {}
        self._loads = defaultdict[int, list[tuple[int, int]]](list)
        plain = ~products.is_quotient
        for x, y, w in zip(*(k[plain].tolist() for k in (products.x, products.y, products.w))):
            self._factors[w] = x, y
            self._loads[x].append((w, y))
            self._loads[y].append((w, x))
        self._known: dict[int, dict[int, float]] = {}

    def bound(self, q: int) -> float:
        """The least u that one load and one row give; inf if none does."""
        best = math.inf
        for load, flow in self._loads[q]:
            if self._is_flow[flow] and self._as_output[load]:
                multiples = self._multiples_of(flow)
                if all(other in multiples and self._is_flow[other] for _, other in self._loads[q]):
                    for row in self._as_output[load]:
                        best = min(best, self._ratio(row, flow) / self._outputs[row][load])
        return _MARGIN * best

    def _ratio(self, row: int, flow: int) -> float:
        """A number u for which the row's inputs add up to at most u times the flow."""
        multiples = self._multiples_of(flow)
        weights = defaultdict[int, float](float)
        for k, a in self._inputs[row].items():
            pairs = [(k, 1.0)]
            if k in self._factors:
                x, y = self._factors[k]
                pairs += [(x, self.upper[y]), (y, self.upper[x])] * min(
                    self._is_flow[x], self._is_flow[y]
                )
            pairs = [(x, u) for x, u in pairs if x in multiples and u < math.inf]
            if not pairs:
                return math.inf
            x, u = min(pairs, key=lambda pair: multiples[pair[0]] * pair[1])
            weights[x] += a * u
        best = sum(weight * multiples[x] for x, weight in weights.items())
        # Flows that share the flow's own balance give their largest ratio, not the sum of all.
        for own in self._as_input[flow]:
            if len(self._inputs[own]) == 1:
                shares = self._outputs[own]
                size = self._inputs[own][flow]
                most = max((w / shares[x] for x, w in weights.items() if x in shares), default=0.0)
                rest = sum(w * multiples[x] for x, w in weights.items() if x not in shares)
                best = min(best, size * most + rest)
        return best

    def _multiples_of(self, flow: int) -> dict[int, float]:
        """For each column x that vanishes with the flow F, a number K with x <= K*F."""
        if flow not in self._known:
            found = {flow: 1.0}
            queue = [flow]
            for column in queue:
                for row in self._as_input[column] if len(found) < _MOST_FLOWS else ():
                    if all(k in found for k in self._inputs[row]):
                        total = _MARGIN * sum(a * found[k] for k, a in self._inputs[row].items())
                        new = {
                            k: total / a for k, a in self._outputs[row].items() if k not in found
                        }
                        found |= new
                        queue += new
            self._known[flow] = found
        return self._known[flow]
