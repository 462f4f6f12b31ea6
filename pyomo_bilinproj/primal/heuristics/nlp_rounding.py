"""Round a local optimum with fractional integers by a MILP on its tangents."""

from ...numerics import Floats
from ..sub_milps import follow_tangents
from .heuristic import Heuristic


class NlpRounding(Heuristic):
    """Each new incumbent takes the place of that optimum once."""

    name = "NLP rounding"
    _last: Floats | None = None

    @property
    def share(self) -> float:
        return self.share_for_a_first_point

    def run(self, given: Floats | None) -> None:
        space, local = self.space, self.space.local
        if space.best and self._last is not space.centre:
            self._last = space.best.columns
            follow_tangents(space, self._last, space.box)
        elif (start := space.starts.optimum(space.starts.costs(space.noise))) is not None:
            end, _ = local.successive_lps.solve(start, space.box, *local.random_step())
            follow_tangents(space, end, space.box)
