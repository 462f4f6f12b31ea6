"""The judge of a problem, for the reduced problem that the engine works on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..numerics import Floats
from ..primal.incumbents import Judge
from ..primal.local_solver import LocalSolver, Request, Result
from ..primal.point import Point
from .reduction import LiftedReduction


class ReducedJudge:
    """Stands for a judge, but takes and returns the columns of the reduced problem."""

    def __init__(self, judge: Judge, reduction: LiftedReduction) -> None:
        self._judge, self._reduction = judge, reduction
        self.start = reduction.forward(judge.start)
        own = judge.local_solver
        self.local_solver: LocalSolver | None = own and _ReducedSolver(own, reduction)
        self.is_local_solver_users = judge.is_local_solver_users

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


@dataclass(frozen=True)
class _ReducedSolver:
    solver: LocalSolver
    reduction: LiftedReduction

    @property
    def is_usable(self) -> bool:
        return self.solver.is_usable

    def solve(self, request: Request) -> Result:
        reduction = self.reduction
        start = reduction.back(request.start)
        box = reduction.back_box(request.box)
        result = self.solver.solve(request._replace(start=start, box=box))
        end = reduction.forward(result.end)
        return result._replace(end=end, point=result.point and replace(result.point, columns=end))
