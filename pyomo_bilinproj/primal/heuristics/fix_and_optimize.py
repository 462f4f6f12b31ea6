"""Fix-and-optimize: a huge continuous problem is searched one stretch at a time."""

from collections.abc import Iterator
from functools import cached_property

from ... import tuning
from ...numerics import Bools, Floats
from ..horizon import stretches
from ..methods import Method
from ..neighbourhoods import fixed_at
from .heuristic import Heuristic


class FixAndOptimize(Heuristic):
    """An LP over a whole long horizon fails if any period does, so all else stays fixed."""

    name, needs_the_root = "fix-and-optimize", False

    @property
    def share(self) -> float:
        space = self.space
        is_huge = len(space.problem.products) > tuning.MOST_PRODUCTS_FOR_A_RESTART
        is_ours = not space.judge.is_local_solver_users
        return float(is_huge and is_ours and space.best is not None and not self.has_integers)

    @cached_property
    def _stretches(self) -> Iterator[Bools]:
        return stretches(self.space.problem)

    def run(self, given: Floats | None) -> None:
        space, local = self.space, self.space.local
        assert space.best
        box = fixed_at(space.box, space.best.columns, ~next(self._stretches))
        costs = space.dense_costs(0.1 * space.noise)
        if (start := local.restrictions.relaxed_optimum(box, costs)) is not None:
            space.solve_locally(start, method=Method.RESTRICTIONS, box=box)
