"""What one solve leaves for the next, after the model has changed."""

from __future__ import annotations

from dataclasses import dataclass

from ..branching.choice import Pseudocosts
from ..tightening.proof import Proof


@dataclass
class Experience:
    """The proof is used only for the very same feasible set. The rest is advice.

    Advice decides what is tried first, so wrong advice costs time and never correctness.
    """

    proof: Proof | None = None
    pseudocosts: Pseudocosts | None = None
    # Whether a small tree closed the gap.
    was_easy: bool = False
