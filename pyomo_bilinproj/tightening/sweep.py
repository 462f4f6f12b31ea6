"""Solve many LPs on one unchanged relaxation, skipping those that a witness has settled."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics import Bools, Floats, Ints
from .corner_filter import Witnesses
from .dispatch import Dispatcher
from .probes import ProbeBounds, Probes
from .relaxation import Relaxation

# The number of LPs in a batch. Workers share their witnesses only between batches, and choose the
# order of the LPs within one.
_BATCH = 200
# Fewer LPs than this do not pay for a second warm start.
_SMALLEST_SHARE = 4

# A callback for the progress bar, which takes (phase, done, total).
Advance = Callable[[str, int, int], None]
# A callback that marks, for indices of probes, those whose target a witness has reached.
Filter = Callable[[Ints], Bools]


class Sweep:
    """A series of OBBT and diagonal LPs over the same feasible set.

    The LP stays as it was when the sweep began, although the relaxation's box shrinks meanwhile.
    Lemma 1 of the paper needs OBBT and the diagonal LPs to share one feasible set, and an unchanged
    LP also keeps its warm start.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        witnesses: Witnesses,
        dispatcher: Dispatcher,
        advance: Advance,
        keeps_proofs: bool = False,
    ) -> None:
        self.relaxation, self.witnesses, self.dispatcher = relaxation, witnesses, dispatcher
        self._advance, self.keeps_proofs = advance, keeps_proofs
        # With `keeps_proofs`, the rows and multipliers of each LP of OBBT that proved a bound.
        self.proofs: list[tuple[Ints, Floats]] = []
        if relaxation.point is not None:
            witnesses.record(relaxation.point[None, relaxation.problem.arguments])
        dispatcher.share(relaxation.program, relaxation.solver.basis())

    def solve(self, probes: Probes, reached: Filter, phase: str) -> ProbeBounds:
        """Solve the probes in batches until all are settled or the budget is spent.

        Before each batch, the probes that `reached` marks are dropped. `phase` labels the progress
        bar. The LP solutions are recorded in the witnesses and are not returned.
        """
        dispatcher, budget = self.dispatcher, self.relaxation.budget
        normal = probes.direction.copy()
        side = np.full(len(probes), np.inf)
        solved, filtered = np.zeros((2, len(probes)), dtype=bool)
        waiting = np.arange(len(probes))
        while len(waiting):
            filtered[waiting] = reached(waiting)
            waiting = waiting[~filtered[waiting]]
            if not len(waiting) or budget.spent:
                break
            self._advance(phase, len(probes) - len(waiting), len(probes))
            # Each remote task starts cold, so there are as few as possible.
            size = len(waiting) if dispatcher.executor else _BATCH * dispatcher.workers
            wave, waiting = waiting[:size], waiting[size:]
            shares = np.array_split(wave, min(dispatcher.workers, -(-len(wave) // _SMALLEST_SHARE)))
            watched = self.relaxation.problem.arguments
            for share, answers in zip(
                shares, dispatcher.run([probes.take(s) for s in shares], watched, budget)
            ):
                if answers is not None:
                    normal[share], side[share] = answers.normal, answers.side
                    solved[share], filtered[share] = answers.solved, answers.reached
                    self.witnesses.record(answers.points)
                    self.proofs += answers.proofs
        return ProbeBounds(normal, side, solved, filtered, np.zeros((0, 0)))
