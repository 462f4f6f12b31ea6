"""The log of a run: to `logging` always, and to the screen with tee=True."""

from __future__ import annotations

import logging
import math
import sys
import time

logger = logging.getLogger("pyomo_bilinproj.progress")

_HEADER = f"{'Round':>5} {'LPs':>8} {'Bounds':>7} {'Cuts':>7} {'Objective bound':>17} {'Time':>8}"
_BAR_WIDTH = 30
# Short phases get no bar, and long ones are not redrawn faster than anyone reads.
_SECONDS_BEFORE_BAR, _SECONDS_BETWEEN_DRAWS = 0.5, 0.1


class Progress:
    def __init__(self, tee: bool) -> None:
        self.started = time.monotonic()
        self.sense = 1
        self._tee = tee
        self._has_bar = tee and sys.stdout.isatty()
        self._next_draw = self.started + _SECONDS_BEFORE_BAR
        self._drawn = 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def say(self, text: str) -> None:
        logger.debug("%s", text)
        if self._tee:
            self.clear()
            print(text, flush=True)

    def round(self, number: int, lps: int, bounds: int, cuts: int, bound: float) -> None:
        if number == 0:
            self.say(_HEADER)
        shown = f"{self.sense * bound:.8g}" if math.isfinite(bound) else "-"
        self.say(f"{number:5} {lps:8} {bounds:7} {cuts:7} {shown:>17} {self.seconds:7.2f}s")

    def advance(self, phase: str, done: int, total: int) -> None:
        if self._has_bar and time.monotonic() >= self._next_draw:
            self._next_draw = time.monotonic() + _SECONDS_BETWEEN_DRAWS
            bar = "#" * (_BAR_WIDTH * done // total)
            line = f"{phase:>9} [{bar:<{_BAR_WIDTH}}] {done}/{total}".ljust(self._drawn)
            print(f"\r{line}", end="", flush=True)
            self._drawn = len(line)

    def clear(self) -> None:
        if self._drawn:
            print("\r" + " " * self._drawn + "\r", end="", flush=True)
            self._drawn = 0
