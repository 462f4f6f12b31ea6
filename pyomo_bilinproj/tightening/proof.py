"""What a root proved without a cutoff, which holds under any objective."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..cuts.table import Cuts
from ..lifted.fingerprint import fingerprint
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..numerics import Floats, Ints
from .relaxation import Relaxation


@dataclass(frozen=True)
class Proof:
    """A box, polygons and cuts that hold for every feasible point of one problem.

    The objective only chose which of them were derived. No dual bound is among them.
    """

    feasible_set: bytes
    new_products: Ints
    box: Box
    halfplanes: Floats
    # Without the rows of blocks, which would spoil the first prices under a new objective.
    cuts: Cuts

    @staticmethod
    def of(problem: Problem, relaxation: Relaxation) -> Proof:
        """`relaxation` is that of `problem` with any new products, and has never had a cutoff."""
        return Proof(
            _feasible_set(problem),
            relaxation.problem.new_products,
            relaxation.box.copy(),
            relaxation.polygons.halfplanes.copy(),
            relaxation.passing_cuts,
        )

    def holds_for(self, problem: Problem) -> bool:
        return self.feasible_set == _feasible_set(problem)


def _feasible_set(problem: Problem) -> bytes:
    twin = problem.as_written
    twin = twin and (replace(twin[0], objective=None), twin[1])
    return fingerprint(replace(problem, objective=None, as_written=twin))
