"""The judge of a problem, for the reduced problem that the engine works on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..lifted.intervals import Box
from ..numerics import Floats
from ..primal.incumbents import Judge, Point
from .reduction import LiftedReduction


class ReducedJudge:
    """Stands for a judge, but takes and returns the columns of the reduced problem."""

    def __init__(self, judge: Judge, reduction: LiftedReduction) -> None:
        self._judge, self._reduction = judge, reduction
        self.start = reduction.forward(judge.start)
        self.local_solver: Callable[[Floats, Box], Floats | None] | None = None
        if judge.local_solver is not None:
            self.local_solver = self._solve_locally

    def forward(self, point: Point) -> Point:
        return replace(point, columns=self._reduction.forward(point.columns))

    def back(self, point: Point) -> Point:
        return replace(point, columns=self._reduction.back(point.columns))

    def accept(self, columns: Floats) -> Point | None:
        point = self._judge.accept(self._reduction.back(columns))
        return point and self.forward(point)

    def completed(self, columns: Floats) -> Floats:
        return self._reduction.forward(self._judge.completed(self._reduction.back(columns)))

    def is_ray(self, point: Point, direction: Floats) -> bool:
        step = self._reduction.back(direction) - self._reduction.back(0 * direction)
        return self._judge.is_ray(self.back(point), step)

    def _solve_locally(self, start: Floats, box: Box) -> Floats | None:
        assert self._judge.local_solver
        reduction = self._reduction
        found = self._judge.local_solver(reduction.back(start), reduction.back_box(box))
        return None if found is None else reduction.forward(found)
