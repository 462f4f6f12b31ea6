"""A local solve from each new incumbent, so that the last one is a local optimum."""

from ...gaps import is_progress
from ...numerics import Floats
from ..local_solver import Nearness
from .heuristic import Heuristic


class Polishing(Heuristic):
    """Successive LPs stop early where curvature decides, and a partner's point may be anywhere."""

    name, needs_the_root = "polishing", False
    _polished = float("inf")

    @property
    def share(self) -> float:
        is_new = is_progress(self.space.value, self._polished)
        return is_new * self.space.commons.methods.share_with_curvature

    def run(self, given: Floats | None) -> None:
        space, best = self.space, self.space.best
        assert best
        space.solve_locally(best.columns, Nearness.NEAR, space.commons.methods.with_curvature)
        is_ours = space.best is not None and space.best.heuristic == self.name
        self._polished = space.value if is_ours else best.value
