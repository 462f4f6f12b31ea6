"""The judge of a problem, for the scaled problem that the engine works on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..lifted.intervals import Box
from ..numerics import Floats
from .incumbents import Judge, Point


class ScaledJudge:
    """Stands for a judge, but takes and returns columns that are divided by `unit`."""

    def __init__(self, judge: Judge, unit: Floats) -> None:
        self._judge, self._unit = judge, unit
        self.start = judge.start / unit
        self.local_solver: Callable[[Floats, Box], Floats | None] | None = None
        if judge.local_solver is not None:
            self.local_solver = self._solve_locally

    def scaled(self, point: Point) -> Point:
        return replace(point, columns=point.columns / self._unit)

    def unscaled(self, point: Point) -> Point:
        return replace(point, columns=point.columns * self._unit)

    def accept(self, columns: Floats) -> Point | None:
        point = self._judge.accept(columns * self._unit)
        return point and self.scaled(point)

    def completed(self, columns: Floats) -> Floats:
        return self._judge.completed(columns * self._unit) / self._unit

    def is_ray(self, point: Point, direction: Floats) -> bool:
        return self._judge.is_ray(self.unscaled(point), direction * self._unit)

    def _solve_locally(self, start: Floats, box: Box) -> Floats | None:
        assert self._judge.local_solver
        unit = self._unit
        found = self._judge.local_solver(start * unit, Box(box.lower * unit, box.upper * unit))
        return None if found is None else found / unit
