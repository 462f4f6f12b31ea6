"""Run another program as part of a job, so that it is paused whenever the job is."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# The wait for new output grows from the first to the second, so that a short run is not delayed.
_SHORTEST_WAIT, _LONGEST_WAIT = 5e-4, 0.01
_CAN_SIGNAL = os.name == "posix"


class Program:
    """A running program whose output goes to a file in its working folder.

    It has a process group of its own. It therefore gets no Ctrl-C from the terminal, and the system
    ends it if this process dies while it is paused. Windows cannot pause it, so there it runs on.
    """

    def __init__(
        self, command: Sequence[str], folder: Path, environment: Mapping[str, str]
    ) -> None:
        self._log = folder / "output.log"
        with self._log.open("wb") as output:
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                **_own_group(),
            )

    def lines(self) -> Iterator[bytes]:
        """Each line of its output until it has ended, and an empty one after each wait in vain."""
        wait = _SHORTEST_WAIT
        rest = b""
        with self._log.open("rb") as output:
            while True:
                has_ended = self._process.poll() is not None
                *lines, rest = (rest + output.read()).split(b"\n")
                yield from lines
                if has_ended:
                    return
                time.sleep(wait)
                wait = min(1.2 * wait, _LONGEST_WAIT)
                yield b""

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Take the processor from it while this lasts."""
        self._send("SIGSTOP")
        try:
            yield
        finally:
            self._send("SIGCONT")

    def interrupt(self) -> None:
        """Send it a Ctrl-C."""
        self._send("SIGINT")

    def close(self, grace: float = 0.0) -> None:
        """Kill it unless it ends by itself within these seconds."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace)
        self._process.kill()
        self._process.wait()

    def _send(self, name: str) -> None:
        if _CAN_SIGNAL:
            self._process.send_signal(getattr(signal, name))


def _own_group() -> dict[str, Any]:
    if not _CAN_SIGNAL:
        return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}
    return {"process_group": 0} if sys.version_info >= (3, 11) else {"preexec_fn": os.setpgrp}
