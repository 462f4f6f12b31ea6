"""What each effort means."""

from __future__ import annotations

from dataclasses import dataclass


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
    # 1e8 is about a second.
    least_effort: float
    effort_factor: float
    instalments: int
    all_terms: bool = False


EFFORTS = {
    "fast": Settings(
        rounds=1,
        separation_passes=5,
        product_cuts=False,
        least_gain=0.2,
        patience=1,
        least_effort=3e6,
        effort_factor=1,
        instalments=2,
    ),
    "default": Settings(
        rounds=2,
        separation_passes=6,
        product_cuts=True,
        least_gain=0.1,
        patience=2,
        least_effort=6e6,
        effort_factor=2,
        instalments=4,
    ),
    "aggressive": Settings(
        rounds=30,
        separation_passes=30,
        product_cuts=True,
        least_gain=0.002,
        patience=4,
        least_effort=2e8,
        effort_factor=20,
        instalments=30,
    ),
}
