"""Fix-and-optimize: a huge continuous problem is searched one stretch at a time."""

from collections.abc import Iterator
from functools import cached_property

from ... import tuning
from ...numerics import Bools, Floats
from ..horizon import stretches
from ..local import RESTRICTIONS
from ..neighbourhoods import fixed_at
from .heuristic import Heuristic


class FixAndOptimize(Heuristic):
    """An LP over a whole long horizon fails if any period does, so all else stays fixed."""

    name = "fix-and-optimize"

    @property
    def suits_continuous(self) -> bool:
        is_huge = len(self.space.problem.products) > tuning.MOST_PRODUCTS_FOR_A_RESTART
        return is_huge and self.space.judge.local_solver is None

    @cached_property
    def _stretches(self) -> Iterator[Bools]:
        return stretches(self.space.problem)

    def run(self, given: list[Floats]) -> None:
        space, local = self.space, self.space.local
        if space.best is None:
            return
        box = fixed_at(space.box, space.best.columns, ~next(self._stretches))
        costs = space.dense_costs(0.1 * space.noise)
        if (start := local.restrictions.relaxed_optimum(box, costs)) is not None:
            space.offer(local.solve(RESTRICTIONS, start, box, False, space.value, space.bound)[1])
