"""What a run proved, gathered from its parts."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..cuts.table import Cuts
from ..lifted.intervals import Box
from ..lifted.parts import Part
from ..lifted.polygons import Polygons, is_bounded
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import Floats, Ints
from ..runtime.budget import Work
from ..status import Status
from ..tuning import Settings
from .tightener import Tightener


@dataclass(frozen=True)
class FinalLp:
    """A part's last LP, and what its bound rests on. Indexed and scaled like the part."""

    part: Part
    structure: Structure
    box: Box
    polygons: Polygons
    rows: Rows
    multipliers: tuple[Ints, Floats]
    cuts: Cuts
    bound_initial: float
    bound: float


@dataclass
class Findings:
    """What holds for every feasible point that meets the cutoff, and the work that it took.

    Arrays are indexed like the whole problem with its `new_products`, and are in the model's own
    units. Objective bounds are for minimising, -inf if none.
    """

    box: Box
    halfplanes: Floats
    occurrences: Ints
    # For each product, why it was not projected, or ''.
    skipped: list[str]
    # The two factors of each column that was added after the model's own.
    new_products: Ints
    status: Status = Status.COMPLETED
    # The objective bound of the first LP, after the first OBBT, and in the end.
    bounds: tuple[float, float, float] = (-np.inf, -np.inf, -np.inf)
    # What the rows of blocks prove without any other cut.
    bound_of_blocks: float = -np.inf
    rounds: int = 0
    nodes: int = 1
    corners_wanted: int = 0
    corners_filtered: int = 0
    work: Work = field(default_factory=Work)
    final_lps: list[FinalLp] = field(default_factory=list)
    # The columns whose missing bounds ended the tree.
    columns_to_bound: Ints = field(default_factory=lambda: NO_INTS)
    # The factors that presolve removed, whose bounds no final LP speaks of.
    presolved_factors: Ints = field(default_factory=lambda: NO_INTS)

    @property
    def lp_rows(self) -> Rows:
        """The last LPs of all parts."""
        return Rows.stack([p.part.rows_in_whole(p.rows) for p in self.final_lps])

    @staticmethod
    def of_box(problem: Problem, box: Box) -> Findings:
        """Findings that consist of a box alone, which is in the units of the problem."""
        count = len(problem.products)
        return Findings(
            Box(box.lower * problem.unit, box.upper * problem.unit),
            np.zeros((count, 4, 3)),
            np.ones(count, dtype=np.int64),
            ["limit"] * count,
            problem.new_products,
        )

    def without_new_products(self, problem: Problem) -> Findings:
        """What was found for the model's own columns and terms, which are those of `problem`."""
        width = problem.width
        count = len(problem.products)
        return replace(
            self,
            box=Box(self.box.lower[:width], self.box.upper[:width]),
            halfplanes=self.halfplanes[:count],
            occurrences=self.occurrences[:count],
            skipped=self.skipped[:count],
            new_products=self.new_products[:0],
            columns_to_bound=self.columns_to_bound[self.columns_to_bound < width],
        )

    def take_over(self, part: Part, tightener: Tightener, settings: Settings) -> None:
        """Enter what the tightener proved for its part."""
        relaxation, columns = tightener.relaxation, part.columns
        relaxation.polygons.drop_redundant(relaxation.box)
        unit = part.problem.unit
        self.box.intersect(columns, relaxation.box.lower * unit, relaxation.box.upper * unit)
        self.halfplanes[part.products] = relaxation.polygons.halfplanes
        self.halfplanes[part.products, :, :2] /= unit[part.problem.products.factors][:, None]
        self.occurrences[part.products] = tightener.structure.occurrences
        for term, reason in zip(part.products.tolist(), _reasons(tightener, settings)):
            self.skipped[term] = reason
        self.corners_wanted += tightener.corners.wanted
        self.corners_filtered += tightener.corners.filtered
        self.final_lps.append(
            FinalLp(
                part,
                tightener.structure,
                relaxation.box,
                relaxation.polygons,
                relaxation.program.rows,
                relaxation.multipliers,
                relaxation.cuts_to_write(),
                tightener.bound_initial,
                relaxation.bound,
            )
        )


def _reasons(tightener: Tightener, settings: Settings) -> list[str]:
    structure, relaxation = tightener.structure, tightener.relaxation
    wanted = np.ones(len(tightener.examined), dtype=bool)
    if relaxation.point is not None and not settings.all_terms:
        wanted = (relaxation.optimum.product_errors != 0) & ~tightener.hopeless
    # While the optimum still moves, any term may be the next that it asks for.
    is_cut_short = relaxation.budget.spent or tightener.is_paying
    cases = {
        "binary": structure.has_binary,
        "convex": structure.only_convex,
        "unbounded": ~is_bounded(tightener.problem.products, relaxation.box),
        "off": np.full(len(wanted), not settings.projections),
        "": tightener.examined,
        "limit": tightener.unfinished | (is_cut_short and bool(wanted.any())),
        "stalled": wanted,
    }
    return np.select(list(cases.values()), list(cases), "not needed").tolist()
