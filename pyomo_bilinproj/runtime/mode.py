"""The switches of a run, which follow from its options."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Mode:
    """Each part of the engine asks for the switch that it needs, and not for the options."""

    # Whether a tree follows the root.
    branches: bool
    # Whether the number of nodes is limited. Each node must then be as strong as it can be, since
    # no further nodes can make up for it, and blocks get the ticks of the effort.
    counts_nodes: bool
    # Whether HiGHS gets whole MILPs and QPs. It cannot keep to a limit on our nodes or iterations.
    uses_milp: bool
    # Whether passes over blocks may run. Only time or the effort's ticks can limit them.
    uses_blocks: bool
    # Whether a young tree may be given up for a root under a better cutoff.
    restarts_the_tree: bool

    @staticmethod
    def of(nodes: float, counts_iterations: bool, is_for_writing: bool) -> Mode:
        counts_nodes = nodes < math.inf
        return Mode(
            branches=nodes > 1,
            counts_nodes=counts_nodes,
            uses_milp=not (counts_nodes or counts_iterations or is_for_writing),
            uses_blocks=not (counts_iterations or 1 < nodes < math.inf),
            restarts_the_tree=not (counts_nodes or is_for_writing),
        )
