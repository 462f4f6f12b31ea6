"""Tangents and breakpoints that cut the solutions of a MILP relaxation off where they are wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.estimators import separating_lines
from ..lifted.intervals import Box
from ..lifted.polygons import Polygons
from ..lifted.problem import Problem
from ..lifted.rows import NO_ROWS, Rows
from ..lp.safe_bound import Program
from ..numerics import Floats, Ints, sum_by
from .encoding import Encoding

# A term is violated from this share of max(1, |w|) on, which is above the MILP's tolerance.
_VIOLATED = 1e-5
# A round splits at most so many columns, each with at least this share of the largest violation.
_MOST_SPLITS, _WORTH_A_SPLIT = 8, 0.05
# A breakpoint keeps this share of its piece from either end, so that every piece shrinks.
_LEAST_PIECE = 0.15


class Refinement:
    """What was added to a relaxation so far. It holds in the first program's box and within it.

    A violated function gets a tangent if one removes half of its error. For the other violated
    terms, the columns that carry the most violation get a breakpoint at their value, where the
    estimators of both new pieces are exact.
    """

    def __init__(self) -> None:
        self._breakpoints: dict[int, list[float]] = {}
        self._tangents = NO_ROWS

    def encode(
        self, problem: Problem, program: Program, polygons: Polygons | None = None
    ) -> Encoding:
        program = replace(program, rows=Rows.stack([program.rows, self._tangents]))
        return Encoding(problem, program, self._breakpoints, polygons)

    def cut_off(self, problem: Problem, encoding: Encoding, x: Floats) -> bool:
        """Add tangents and breakpoints against the solution x. Returns whether there were any."""
        program, products = encoding.program, problem.products
        box = Box(program.lower[: problem.width], program.upper[: problem.width])
        size = np.clip(box.upper - box.lower, 1e-9, np.maximum(1, 1e3 * np.abs(x)))
        is_open = ~encoding.is_exact & ~problem.is_new

        def errors(w: Ints, values: Floats) -> Floats:
            error = np.nan_to_num(np.abs(values - x[w]), posinf=0.0) * is_open[w]
            return np.where(error > _VIOLATED * np.maximum(1, np.abs(x[w])), error / size[w], 0.0)

        of_products = errors(products.w, x[products.x] * x[products.y])
        of_products *= encoding.is_moderate[products.factors].all(axis=1)
        of_curves = np.zeros(problem.width)
        count = len(self._tangents)
        for curves in problem.curves:
            values = curves.function.value(x[curves.x], curves.parameter)
            error = errors(curves.w, values)
            lines = separating_lines(curves, box, x, np.where(x[curves.w] < values, 1.0, -1.0))
            is_cut = lines.lower - lines.activity(x) > 0.5 * np.abs(values - x[curves.w])
            new = lines.take(np.flatnonzero(is_cut & (error > 0)))
            self._tangents = Rows.stack([self._tangents, new])
            of_curves += sum_by(curves.x, error * ~is_cut, problem.width)

        has_split = False
        least = _WORTH_A_SPLIT * max(of_products.max(initial=0), of_curves.max())
        for _ in range(_MOST_SPLITS):
            scores = sum_by(products.factors.ravel(), np.repeat(of_products, 2), problem.width)
            scores = (scores + of_curves) * encoding.is_moderate
            column = int(scores.argmax())
            if scores[column] <= least:
                break
            self._add_breakpoint(column, x[column], box)
            of_products[(products.factors == column).any(axis=1)] = of_curves[column] = 0.0
            has_split = True
        return has_split or len(self._tangents) > count

    def _add_breakpoint(self, column: int, value: float, box: Box) -> None:
        points = self._breakpoints.setdefault(column, [])
        left = max([box.lower[column], *(p for p in points if p <= value)])
        right = min([box.upper[column], *(p for p in points if p > value)])
        margin = _LEAST_PIECE * (right - left)
        if margin > 0:
            points.append(float(np.clip(value, left + margin, right - margin)))
