"""What a run proved, gathered from its parts."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..numerics import Bools, Floats, Ints
from ..relaxation.budget import Work
from ..relaxation.intervals import Box
from ..relaxation.parts import Part
from ..relaxation.problem import Problem
from ..relaxation.rows import Rows
from .cuts import Cuts, Kind
from .projections import is_bounded
from .search import Search
from .selection import worth_writing


@dataclass
class Findings:
    """Indexed like the whole problem. Objective bounds are for minimising, -inf if none."""

    box: Box
    # Columns whose new bounds a solver should get.
    bound_matters: Bools
    halfplanes: Floats
    occurrences: Ints
    # For each product, why it was not projected, or ''.
    skipped: list[str]
    # Whether everything found goes to the model, or only what holds up the objective bound.
    write_all: bool
    status: str = "completed"
    bounds: tuple[float, float, float] = (-np.inf, -np.inf, -np.inf)
    rounds: int = 0
    corners_wanted: int = 0
    corners_filtered: int = 0
    work: Work = field(default_factory=Work)
    cuts: list[Cuts] = field(default_factory=list)
    # The final LP of each part.
    lp_rows: list[Rows] = field(default_factory=list)

    @staticmethod
    def nothing(problem: Problem, all_terms: bool) -> Findings:
        count = len(problem.products)
        return Findings(
            Box(problem.lower, problem.upper),
            np.zeros(problem.width, dtype=bool),
            np.zeros((count, 4, 3)),
            np.ones(count, dtype=np.int64),
            ["limit"] * count,
            write_all=all_terms or not problem.objective,
        )

    def take_over(self, part: Part, search: Search, all_terms: bool, has_cutoff: bool) -> None:
        relaxation, columns = search.relaxation, part.columns
        relaxation.projections.drop_redundant(relaxation.box)
        self.box.intersect(columns, relaxation.box.lower, relaxation.box.upper)
        self.halfplanes[part.products] = relaxation.projections.halfplanes
        self.occurrences[part.products] = search.structure.occurrences
        for term, reason in zip(part.products.tolist(), _reasons(search, all_terms)):
            self.skipped[term] = reason
        self.corners_wanted += search.corners.wanted
        self.corners_filtered += search.corners.filtered
        self.work.add(relaxation.budget.work)
        rows = relaxation.program.rows
        self.lp_rows.append(replace(rows, column=columns[rows.column]))

        self.bound_matters[columns], cuts = worth_writing(search, self.write_all, has_cutoff)
        origin = columns[np.where((cuts.kind == Kind.RLT)[:, None] & [True, False], 0, cuts.origin)]
        origin[cuts.kind == Kind.RLT, 0] = part.rows[cuts.origin[cuts.kind == Kind.RLT, 0]]
        self.cuts.append(
            Cuts(replace(cuts.rows, column=columns[cuts.rows.column]), cuts.kind, origin)
        )


def _reasons(search: Search, all_terms: bool) -> list[str]:
    structure, relaxation = search.structure, search.relaxation
    stopped = relaxation.budget.spent and (all_terms or search.bound_obbt is None)
    cases = {
        "binary": structure.has_binary,
        "convex": structure.only_convex,
        "unbounded": ~is_bounded(search.problem.products, relaxation.box),
        "": search.examined,
        "limit": search.unfinished | stopped,
    }
    return np.select(list(cases.values()), list(cases), "not needed").tolist()
