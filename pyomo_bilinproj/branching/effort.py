"""How much work a node gets. A poor choice costs time, never correctness.

OBBT and cuts cost far more than branching does. The first nodes always get them, as all others lie
below those. After that each kind of work gets time in proportion to its gain: if OBBT has closed
30% of all that the tree has closed so far, it gets 30% of the work.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .. import tuning
from ..numerics import Floats

# OBBT gets at least this share of the ticks, so that its record stays up to date.
_LEAST_SHARE = 0.1


class Effort(IntEnum):
    """The work at a node: its first LP, a pass of cuts, and rounds of OBBT."""

    BRANCHING, CUTS, OBBT = range(3)


@dataclass
class EffortRecord:
    """For each kind of work, its ticks and the sum of the shares of nodes' gaps that it closed."""

    ticks: Floats
    gains: Floats

    @staticmethod
    def empty() -> EffortRecord:
        return EffortRecord(np.zeros(len(Effort)), np.zeros(len(Effort)))

    def __add__(self, other: EffortRecord) -> EffortRecord:
        return EffortRecord(self.ticks + other.ticks, self.gains + other.gains)

    @property
    def is_obbt_due(self) -> bool:
        """Whether OBBT's share of the ticks is within its share of the gains.

        The rarer OBBT is, the more it finds each time. So it settles at the frequency at which it
        gains as much for a tick as the other work does.
        """
        share = max(self.gains[Effort.OBBT] / (self.gains.sum() or 1.0), _LEAST_SHARE)
        return bool(
            self.ticks[Effort.OBBT] <= share * self.ticks.sum() + tuning.TICKS_AHEAD_FOR_OBBT
        )

    def record(self, effort: Effort, ticks: float, share: float) -> None:
        self.ticks[effort] += ticks
        self.gains[effort] += share
