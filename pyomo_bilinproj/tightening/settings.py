"""What each effort means."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

X = lambda k, d: type(d)(os.environ.get(k, d))


@dataclass(frozen=True)
class Settings:
    rounds: int
    # Passes of the separation loop after each change of the relaxation.
    separation_passes: int
    # Whether to add RLT cuts and cuts on squares.
    product_cuts: bool
    # A round that moves the bound by less than this share of all progress so far is the last.
    least_gain: float
    # Passes of a round, with terms='useful', that may leave the bound where it is.
    patience: int
    # LP effort is granted in instalments: one at the start, and one for each pass that gains.
    # An instalment is `least_effort`, or `effort_factor` times the first LP's if that is more.
    least_effort: float
    effort_factor: float
    instalments: int
    probing: bool = False
    all_terms: bool = False


EFFORTS = {
    "fast": Settings(1, 5, False, 0.05, 1, 3e6, 1, 2),
    "default": Settings(X("RO", 4), X("SP", 8), bool(X("PC", 1)), X("LG", 0.05), X("PA", 2), X("LE", 8e6), X("IF", 2.0), X("IN", 6)),
    "aggressive": Settings(30, 30, True, 0.002, 4, 2e8, 20, 30, probing=bool(X("PR", 1))),
}
