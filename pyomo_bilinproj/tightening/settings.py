"""What each effort means."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    rounds: int
    # Passes of the separation loop after each change of the relaxation.
    separation_passes: int
    # Whether to use the families of cuts that call themselves costly.
    costly_cuts: bool
    # A round that moves the bound by less than this share of all progress so far is the last.
    least_gain: float
    # Passes of a round, with terms='useful', that may leave the bound where it is.
    patience: int
    # Ticks are granted in instalments: one at the start, and one for each pass that gains.
    # An instalment is `least_ticks`, or `first_lp_multiple` times the first LP's if that is more,
    # up to `most_ticks`. 1e8 is about a second.
    least_ticks: float
    most_ticks: float
    first_lp_multiple: float
    instalments: int
    # Further instalments for one try at a bound that is flat or has stalled.
    second_wind: int
    all_terms: bool = False
    projections: bool = True


EFFORTS = {
    "fast": Settings(
        rounds=1,
        separation_passes=5,
        costly_cuts=False,
        least_gain=0.2,
        patience=1,
        least_ticks=3e6,
        first_lp_multiple=1,
        instalments=2,
        most_ticks=3e7,
        second_wind=0,
    ),
    "default": Settings(
        rounds=2,
        separation_passes=6,
        costly_cuts=True,
        least_gain=0.1,
        patience=2,
        least_ticks=6e6,
        first_lp_multiple=2,
        instalments=4,
        most_ticks=1e8,
        second_wind=4,
    ),
    "aggressive": Settings(
        rounds=30,
        separation_passes=30,
        costly_cuts=True,
        least_gain=0.002,
        patience=4,
        least_ticks=2e8,
        first_lp_multiple=20,
        instalments=30,
        most_ticks=1e11,
        second_wind=4,
    ),
}
