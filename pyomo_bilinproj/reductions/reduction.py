"""The contract of a reduction, and the chain that makes one of several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..numerics import Floats, Ints

Model = TypeVar("Model", covariant=True)
Values = TypeVar("Values")


class Reduction(Protocol[Model, Values]):
    """Applied to a problem, a reduction gives an equivalent one and the way back from its points.

    Equivalent means that each feasible point has an image that is feasible with the same objective
    value, so that a dual bound carries over. The way back from a feasible point ends on one that
    is feasible up to rounding, which the judge then checks.
    """

    @property
    def reduced(self) -> Model: ...

    def back(self, point: Values) -> Values: ...


@dataclass(frozen=True)
class LiftedReduction:
    """A `Reduction` of a lifted problem. This one keeps the columns, and some of the rows."""

    reduced: Problem
    # For each row and each column of `reduced`, its index before; -1 for a new one.
    rows: Ints
    columns: Ints

    @staticmethod
    def of_rows(reduced: Problem, rows: Ints | None = None) -> LiftedReduction:
        rows = np.arange(len(reduced.rows)) if rows is None else rows
        return LiftedReduction(reduced, rows, np.arange(reduced.width))

    def forward(self, point: Floats) -> Floats:
        """The image of a point. A new column is always a product of old ones."""
        image = point[self.columns]
        products = self.reduced.products
        squares = self.reduced.squares
        for x, y, w in (products.x, products.y, products.w), (squares.x, squares.x, squares.w):
            image[w] = np.where(self.columns[w] < 0, image[x] * image[y], image[w])
        return image

    def back(self, point: Floats) -> Floats:
        return point

    def back_box(self, box: Box) -> Box:
        """A box around all points whose images lie in this one."""
        return box


@dataclass(frozen=True)
class Chain(LiftedReduction):
    """Several reductions, each applied to the result of the one before."""

    links: Sequence[LiftedReduction] = ()

    @staticmethod
    def of(problem: Problem, links: Sequence[LiftedReduction]) -> Chain:
        rows, columns = np.arange(len(problem.rows)), np.arange(problem.width)
        for link in links:
            rows, columns = np.append(rows, -1)[link.rows], np.append(columns, -1)[link.columns]
        return Chain(links[-1].reduced if links else problem, rows, columns, links)

    def forward(self, point: Floats) -> Floats:
        for link in self.links:
            point = link.forward(point)
        return point

    def back(self, point: Floats) -> Floats:
        for link in reversed(self.links):
            point = link.back(point)
        return point

    def back_box(self, box: Box) -> Box:
        for link in reversed(self.links):
            box = link.back_box(box)
        return box
