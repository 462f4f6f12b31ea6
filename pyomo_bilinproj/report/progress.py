"""The log of a run: to `logging` always, and to the streams of `tee` and a file if asked.

A stream that fails, or a log file on a full disk, is dropped with a warning, and the run goes on. A
character that a stream cannot encode is escaped.
"""

from __future__ import annotations

import errno
import logging
import math
import sys
import threading
import time
from contextlib import suppress
from typing import Any, TextIO

from ..status import Status
from .data import gap_text, relative_gap
from .streams import is_terminal, try_write

logger = logging.getLogger("pyomo_bilinproj.progress")

_ROUNDS = f"{'Round':>5} {'LPs':>8} {'Bounds':>7} {'Cuts':>7}"
_TREE = f"{'Nodes':>14} {'Open':>15}"
_SECONDS_BETWEEN_LINES, _LONGEST_SILENCE = 1.0, 3.0
_BAR_WIDTH = 30
# Short phases get no bar, and long ones are not redrawn faster than anyone reads.
_SECONDS_BEFORE_BAR, _SECONDS_BETWEEN_DRAWS = 0.5, 0.2


def streams_of(tee: bool | list[Any]) -> list[Any]:
    """Where the option `tee` sends the log: to streams and Loggers."""
    return tee if isinstance(tee, list) else [sys.stdout] * tee


class Progress:
    """Logs the bound and the incumbent as they change, and keeps their history for the report.

    Objective values come in for minimising, and are shown divided by `weight`. Used as a
    context, it has a thread that adds a row after a few silent seconds, and redraws the bar.
    A stream or file that fails gets no more lines, and the run goes on after a warning.
    """

    def __init__(self, tee: bool | list[Any], logfile: str | None = None) -> None:
        self.started = time.monotonic()
        self.weight = 1.0
        self._file = _open_log(logfile) if logfile else None
        self._streams = [*streams_of(tee), *filter(None, [self._file])]
        self._state = "", 0, 1
        self._header, self._next_line = "", 0.0
        self._last_shown = self._bound, self._incumbent = -math.inf, math.inf
        self._history: list[tuple[float, float | None, float | None]] = []
        self._drawn, self._last_said = 0, 0.0
        self._screen = threading.RLock()
        self._ended = threading.Event()
        self._has_bar = sys.stdout in self._streams and is_terminal(sys.stdout)
        self._drawer = (
            threading.Thread(target=self._keep_drawing, daemon=True) if self._streams else None
        )

    def __enter__(self) -> Progress:
        if self._drawer:
            self._drawer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._drawer:
            self._drawer.join()
        self._clear()
        if self._file:
            # Closing tries once more to write the lines that a full disk has refused.
            with suppress(OSError):
                self._file.close()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def say(self, text: str) -> None:
        # A handler of the user's may raise.
        with suppress(Exception):
            logger.debug("%s", text)
        with self._screen:
            self._clear()
            self._last_said = self.seconds
            for stream in list(self._streams):
                if error := try_write(stream, text):
                    self._streams = [other for other in self._streams if other is not stream]
                    _warn_of_lost_log(getattr(stream, "name", type(stream).__name__), error)

    def round(self, number: int, lps: int, bounds: int, cuts: int, bound: float) -> None:
        self._note(bound, self._incumbent)
        self._line(_ROUNDS, f"{number:5} {lps:8} {bounds:7} {cuts:7}")

    def blocks(self, count: int, passes: int, bound: float) -> None:
        self._note(bound, self._incumbent)
        self._line(self._header or _ROUNDS, f"pass {passes} on {count} blocks")

    def incumbent(self, value: float, finder: str = "") -> None:
        self._note(self._bound, value)
        self._line(self._header or _ROUNDS, f"    * {finder}")

    def tree(self, nodes: int, open_nodes: int, bound: float, is_last: bool) -> None:
        self._note(bound, self._incumbent)
        self.advance(f"node {nodes}", 0, 1)
        if is_last or self.seconds >= self._next_line:
            self._next_line = self.seconds + max(_SECONDS_BETWEEN_LINES, self.seconds / 10)
            self._line(_TREE, f"{nodes:14} {open_nodes:15}")

    def partner(self, name: str, status: Status, bound: float, incumbent: float) -> None:
        """The end of a partner's turn, with the bound and the incumbent that count after it."""
        self.settle(bound, incumbent)
        said = "stops" if status == Status.COMPLETED else f"says {status}"
        self._line(self._header or _ROUNDS, f"{name} {said}")

    def settle(self, bound: float, incumbent: float) -> None:
        """Take both as they are: the bound falls back if a claim was withdrawn."""
        self._bound = min(self._bound, bound)
        self._note(bound, incumbent)

    def end_table(self) -> None:
        """Add a last row, unless the one before shows the final bound and incumbent."""
        if self._header and self._last_shown != (self._bound, self._incumbent):
            self._line(self._header, "    end")

    def history(self, bound: float | None) -> tuple[tuple[float, float | None, float | None], ...]:
        """Ends on the final bound, which is in the model's own sense."""
        return (*self._history, (self.seconds, bound, self._shown(self._incumbent)))

    def _note(self, bound: float, incumbent: float) -> None:
        bound = max(bound, self._bound)
        history = self._history
        if (bound, incumbent) == (self._bound, self._incumbent):
            return
        # Entries come no closer than a fiftieth of their time, so that a long tree leaves few.
        if (
            incumbent == self._incumbent
            and len(history) > 1
            and self.seconds < 1.02 * history[-2][0]
        ):
            history.pop()
        self._bound, self._incumbent = bound, incumbent
        history.append((self.seconds, self._shown(bound), self._shown(incumbent)))

    def _shown(self, value: float) -> float | None:
        return float(value / self.weight) if math.isfinite(value) else None

    def _line(self, header: str, start: str) -> None:
        if header != self._header:
            self._header = header
            self.say(f"{header} {'Objective bound':>17} {'Incumbent':>15} {'Gap':>8} {'Time':>8}")
        self._last_shown = self._bound, self._incumbent
        values = self._shown(self._bound), self._shown(self._incumbent)
        bound, incumbent = ("-" if value is None else f"{value:.8g}" for value in values)
        gap = relative_gap(*values)
        share = "-" if gap is None else gap_text(gap)
        self.say(
            f"{start:{len(header)}} {bound:>17} {incumbent:>15} {share:>8} {self.seconds:7.2f}s"
        )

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
                if self.seconds - self._last_said > _LONGEST_SILENCE:
                    self._line(self._header or _ROUNDS, f"    {phase}")
                if self._has_bar:
                    try_write(sys.stdout, "\r" + line.ljust(self._drawn), end="")
                    self._drawn = max(self._drawn, len(line))

    def _clear(self) -> None:
        if self._drawn:
            try_write(sys.stdout, "\r" + " " * self._drawn + "\r", end="")
            self._drawn = 0


def _open_log(path: str) -> TextIO | None:
    """A wrong path is an error, which comes before any work is done. A full disk is not."""
    try:
        return open(path, "w", encoding="utf-8")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        _warn_of_lost_log(path, error)
        return None


def _warn_of_lost_log(name: object, error: Exception) -> None:
    # The warning may go to the very stream that has failed.
    with suppress(Exception):
        logger.warning("The log cannot be written to %s (%r); going on without it", name, error)
