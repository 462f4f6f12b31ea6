"""Scaling by powers of two as a reduction. `lifted.scaling` chooses the units."""

from __future__ import annotations

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.scaling import scaled
from ..numerics import Floats
from .reduction import LiftedReduction


class Scaling(LiftedReduction):
    @staticmethod
    def of(problem: Problem) -> Scaling:
        return Scaling(**vars(LiftedReduction.of_rows(scaled(problem))))

    def forward(self, point: Floats) -> Floats:
        return point / self.reduced.unit

    def back(self, point: Floats) -> Floats:
        return point * self.reduced.unit

    def back_box(self, box: Box) -> Box:
        return Box(self.back(box.lower), self.back(box.upper))
