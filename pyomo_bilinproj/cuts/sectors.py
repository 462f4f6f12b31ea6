"""The sector of a ring in which the two parts of a complex product in polar form lie."""

from __future__ import annotations

import math

import numpy as np

from ..lifted.functions import FUNCTIONS
from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lifted.structure import Structure
from ..numerics import ROUNDING, Floats
from .family import NOTHING, Derived, Family
from .polar_lines import polar_lines


class SectorCuts(Family):
    """Rows cos(p)*C + sin(p)*S >= m*r, for C = r*cos(d) and S = r*sin(d) with r >= 0.

    The left side is r*cos(d - p), so m is the least cos(d - p) over the range of the angle d, and
    the row holds for any direction p. The directions at right angles to the ends of that range give
    the two straight sides of the sector, which are the limits on the angle. The middle of the range
    gives the chord of its inner arc, and the directions opposite to the range touch its outer arc.
    """

    name = "sectors"
    constraint_list = "sector_cuts"
    source = "side of the sector in which {} and {} lie"
    is_costly = is_written_at_any_degree = True
    needs_projectable_terms = False

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        self._lines = polar_lines(problem)

    def separate(self, optimum: Optimum) -> Derived:
        """Return the three straight sides, and the tangent of the outer arc at the optimum."""
        lines, box = self._lines, optimum.box
        if not len(lines):
            return NOTHING
        lower, upper = lines.angle_unit * box.at(lines.angle)
        cosine, sine = (optimum.point[lines.parts] * lines.units).T
        directions = lower + math.pi / 2, upper - math.pi / 2, (lower + upper) / 2
        outward = np.arctan2(-sine, -cosine)
        return Derived.stack([self._rows(p, box) for p in (*directions, outward)])

    def _rows(self, direction: Floats, box: Box) -> Derived:
        lines = self._lines
        lower, upper = lines.angle_unit * box.at(lines.angle) - direction
        # An error in an angle moves its cosine by no more than itself.
        error = ROUNDING * (1 + np.abs(direction))
        least = FUNCTIONS["cos"].image(np.zeros(len(lines)), lower - error, upper + error)[0]
        error = error + ROUNDING * np.nan_to_num(np.abs(lower) + np.abs(upper), posinf=0)
        normal = np.column_stack([np.cos(direction), np.sin(direction)]) * lines.units
        values = np.column_stack([normal, 2 * error - least])
        columns = np.column_stack([lines.parts, lines.radius])
        kept = np.flatnonzero((lines.parts >= 0).all(axis=1) & (box.lower[lines.radius] >= 0))
        rows = Rows.at_least(columns[kept], values[kept], np.zeros(len(kept)))
        return Derived(rows, lines.parts[kept])
