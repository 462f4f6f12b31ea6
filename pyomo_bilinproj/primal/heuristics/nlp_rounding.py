"""Round a local optimum with fractional integers by MILPs on its tangents, as DICOPT does."""

from ...lifted.rows import NO_ROWS, Rows
from ...numerics import Floats
from ..sub_milps import follow_tangents, no_good
from .heuristic import Heuristic


class NlpRounding(Heuristic):
    """Each new incumbent takes the place of that optimum once."""

    name = "NLP rounding"
    _incumbent: Floats | None = None
    _relaxed: Floats | None = None

    @property
    def share(self) -> float:
        return 4 * self.share_for_a_first_point

    def run(self, given: Floats | None) -> None:
        space, local, relaxed = self.space, self.space.local, self.space.commons.relaxed
        if relaxed is not None and relaxed is not self._relaxed:
            self._relaxed = relaxed
            self._alternate(relaxed)
        elif space.best and self._incumbent is not space.centre:
            self._incumbent = space.best.columns
            follow_tangents(space, self._incumbent, space.box)
        elif (start := space.starts.optimum(space.starts.costs(space.noise))) is not None:
            end, _ = local.successive_lps.solve(start, space.box, *local.random_step())
            follow_tangents(space, end, space.box)

    def _alternate(self, point: Floats) -> None:
        """Linearise at the end of each local solve, and forbid the integers that it had."""
        space, tried = self.space, NO_ROWS
        for _ in range(space.starts_left):
            if (end := follow_tangents(space, point, space.box, tried)) is point:
                return
            point = end
            tried = Rows.stack([tried, no_good(end, space.problem.integer, space.box)])
