"""A partner that runs in a child process, and what crosses to and from it on the way."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ..formats.output import briefly
from ..processes import child as processes
from ..processes.channel import CLOSED, Channel
from ..status import Status
from .messages import Reply, Request
from .partner import Partner
from .watchdog import PartnerFailure

CRASHED = "crashed"
# A solver's callbacks look for news this often.
_SECONDS_BETWEEN_LOOKS = 0.02


class Session:
    """One run of a partner. Its replies, and the points for it, are in the model's units.

    `brief` makes the request. It is told whether it may change the model itself, as it may in a
    forked child, which saves the clone.
    """

    def __init__(self, partner: Partner, brief: Callable[[bool], Request]) -> None:
        if processes.CAN_FORK:
            self.child = processes.Child(lambda channel: _serve(partner, brief, channel))
        else:
            self.child = processes.Child(partial(_run, partner, brief(False)))
        # Whether it has said anything yet, and whether that was its last word.
        self.is_reporting = self.has_ended = False
        # If it failed, the rest of a sentence that starts with its name.
        self.failure: str | None = None

    def news(self, seconds: float = 0.0) -> Reply | None:
        """What it has said since the last call, as one reply. Waits so long for a first word."""
        reply = None
        while not self.has_ended and (message := self.child.channel.receive(seconds)) is not None:
            seconds = 0.0
            (is_last, word) = (True, CRASHED) if message == CLOSED else message
            self.has_ended = is_last
            self.is_reporting = self.is_reporting or not is_last
            if isinstance(word, str):
                self.failure = word
            else:
                reply = replace(word, values=word.values or (reply.values if reply else ()))
        return reply

    def offer(self, values: Sequence[float], value: float) -> None:
        """Hand it a point, and the point's objective value in its model."""
        self.child.channel.send((values, value))

    def close(self) -> None:
        self.has_ended = True
        self.child.close()


class _Exchange:
    """The child's end, for a solver's callbacks."""

    def __init__(self, channel: Channel, request: Request) -> None:
        self._channel, self._request = channel, request
        self._bound, self._next_look, self._has_told = -math.inf, 0.0, False

    def is_due(self) -> bool:
        now = time.monotonic()
        if now < self._next_look:
            return False
        self._next_look = now + _SECONDS_BETWEEN_LOOKS
        return True

    def tell(self, bound: float = -math.inf, values: Sequence[float | None] = ()) -> None:
        if values or bound > self._bound or not self._has_told:
            self._bound = max(self._bound, bound)
            self._has_told = True
            reply = Reply(Status.COMPLETED, self._bound, self._request.unscaled(values))
            self._channel.send((False, reply))

    def take(self) -> tuple[list[float], float] | None:
        latest = None
        while (message := self._channel.receive()) not in (None, CLOSED):
            latest = self._request.scaled(message[0]), message[1]
        return latest


def _run(partner: Partner, request: Request, channel: Channel) -> None:
    _serve(partner, lambda in_place: request, channel)


def _serve(partner: Partner, brief: Callable[[bool], Request], channel: Channel) -> None:
    try:
        request = brief(True)
        reply = partner.solve(replace(request, exchange=_Exchange(channel, request)))
        channel.send((True, replace(reply, values=request.unscaled(reply.values))))
    # Each interface has its own errors.
    except Exception as error:
        channel.send((True, what_happened(error)))


def what_happened(error: Exception) -> str:
    """The rest of a sentence that starts with the partner's name."""
    is_told = isinstance(error, PartnerFailure)
    return str(error) if is_told else f"failed ({type(error).__name__}: {briefly(error)})"
