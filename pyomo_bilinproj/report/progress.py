"""The log of a run: to `logging` always, and to the screen with tee=True."""

from __future__ import annotations

import logging
import math
import sys
import threading
import time

logger = logging.getLogger("pyomo_bilinproj.progress")

_HEADER = f"{'Round':>5} {'LPs':>8} {'Bounds':>7} {'Cuts':>7} {'Objective bound':>17} {'Time':>8}"
_BAR_WIDTH = 30
# Short phases get no bar, and long ones are not redrawn faster than anyone reads.
_SECONDS_BEFORE_BAR, _SECONDS_BETWEEN_DRAWS = 0.5, 0.2


class Progress:
    """A context. On a terminal a thread redraws the bar, so that it moves during a long LP too."""

    def __init__(self, tee: bool) -> None:
        self.started = time.monotonic()
        self.sense = 1
        self._tee = tee
        self._state = "", 0, 1
        self._drawn = 0
        self._screen, self._ended = threading.Lock(), threading.Event()
        has_bar = tee and sys.stdout.isatty()
        self._drawer = threading.Thread(target=self._keep_drawing, daemon=True) if has_bar else None

    def __enter__(self) -> Progress:
        if self._drawer:
            self._drawer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._drawer:
            self._drawer.join()
        self._clear()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def say(self, text: str) -> None:
        logger.debug("%s", text)
        if self._tee:
            with self._screen:
                self._clear()
                print(text, flush=True)

    def round(self, number: int, lps: int, bounds: int, cuts: int, bound: float) -> None:
        if number == 0:
            self.say(_HEADER)
        shown = f"{self.sense * bound:.8g}" if math.isfinite(bound) else "-"
        self.say(f"{number:5} {lps:8} {bounds:7} {cuts:7} {shown:>17} {self.seconds:7.2f}s")

    def advance(self, phase: str, done: int, total: int) -> None:
        self._state = phase, done, total

    def _keep_drawing(self) -> None:
        pause = _SECONDS_BEFORE_BAR
        while not self._ended.wait(pause):
            pause, (phase, done, total) = _SECONDS_BETWEEN_DRAWS, self._state
            bar = "#" * (_BAR_WIDTH * done // total)
            count = f"{done}/{total} " * (total > 1)
            line = f"{phase:>9} [{bar:<{_BAR_WIDTH}}] {count}{self.seconds:.1f}s"
            with self._screen:
                print("\r" + line.ljust(self._drawn), end="", flush=True)
                self._drawn = max(self._drawn, len(line))

    def _clear(self) -> None:
        if self._drawn:
            print("\r" + " " * self._drawn + "\r", end="", flush=True)
            self._drawn = 0
