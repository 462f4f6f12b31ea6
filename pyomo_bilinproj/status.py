"""How a run ended."""

from __future__ import annotations

from enum import Enum


class Status(str, Enum):
    """The end of a run of the transformation or of the solver.

    Each member is a string, and equals its own name in lower case: ``Status.OPTIMAL == "optimal"``.
    """

    #: The bound meets the incumbent, or the transformation's cutoff, within the gap.
    OPTIMAL = "optimal"
    #: All the work that was asked for is done, and a gap may remain.
    COMPLETED = "completed"
    #: The transformation found no product, and changed nothing.
    NO_BILINEAR_TERMS = "no_bilinear_terms"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    NODE_LIMIT = "node_limit"
    #: The gap had stopped falling: for `patience` seconds, or for a reason that branching keeps.
    STALLED = "stalled"
    #: Branching cannot close the gap until the variables in `report.needs_bounds` are bounded.
    NEEDS_BOUNDS = "needs_bounds"
    INTERRUPTED = "interrupted"
    #: There are feasible points with arbitrarily good objective values.
    UNBOUNDED = "unbounded"

    # Only the solver ends in the following. For the first two the transformation raises an error.

    INFEASIBLE = "infeasible"
    #: No feasible point is as good as the user's cutoff.
    CUTOFF = "cutoff"
    #: The partner says that there is no finite optimum, and no feasible point is known.
    INFEASIBLE_OR_UNBOUNDED = "infeasible_or_unbounded"
    #: A local partner converged to the incumbent. Better points may exist.
    LOCALLY_OPTIMAL = "locally_optimal"
    #: As many incumbents were found as `solution_limit` asks for.
    SOLUTION_LIMIT = "solution_limit"
    #: The partner failed, and no feasible point was found without it.
    ERROR = "error"

    def __str__(self) -> str:
        return self.value

    def __repr__(self) -> str:
        return repr(self.value)


# After these, more work would tell nothing new.
SETTLED = (
    Status.OPTIMAL,
    Status.INFEASIBLE,
    Status.CUTOFF,
    Status.UNBOUNDED,
    Status.INFEASIBLE_OR_UNBOUNDED,
)
