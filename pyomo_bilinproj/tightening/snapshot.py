"""The root's relaxation at one moment, for those who work beside the root."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..lifted.intervals import Box
from ..lifted.polygons import Polygons
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..lp.solver import Basis, LpStatus
from ..numerics import Floats
from .rounds import Root


@dataclass(frozen=True)
class Snapshot:
    """All of it holds for each point that meets `cutoff`, and none of it changes later."""

    # With the row of the cutoff, any new products, and the whole objective.
    problem: Problem
    cutoff: float | None
    program: Program
    box: Box
    polygons: Polygons
    # The cuts that are worth having in any LP of the problem.
    early_rows: Rows
    status: LpStatus
    optimum: Floats | None
    basis: Basis
    # Whether the root's rounds are done.
    is_final: bool

    @staticmethod
    def of(root: Root, is_final: bool) -> Snapshot:
        assert root.whole
        relaxation = root.whole.relaxation
        return Snapshot(
            replace(relaxation.problem, objective=root.problem.objective),
            root.cutoff,
            relaxation.program,
            relaxation.box.copy(),
            Polygons(relaxation.problem.products, relaxation.polygons.halfplanes.copy()),
            relaxation.early_cuts.rows,
            relaxation.status,
            relaxation.point,
            relaxation.solver.basis(),
            is_final,
        )
