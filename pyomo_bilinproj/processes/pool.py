"""An executor of child processes that start only when there is work for them.

If a worker dies, only the task that it was running is lost, and a new worker takes its place. If
all workers and two more die with no task finished in between, the solve goes on without workers.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from .channel import CLOSED, Channel
from .child import Child

# The pool gives up when all its workers and this many more have died with no answer in between.
_SPARE_WORKERS = 2


class ChildPool(Executor):
    """Each running task has a thread here, which waits for its child. `shutdown` kills them.

    A worker that dies costs the task that it was running, and is replaced when another task needs
    it. The lost task is not tried again, since it may be what killed the worker. If workers keep
    dying, `submit` raises BrokenExecutor, so that the caller does the work itself.
    """

    def __init__(self, size: int) -> None:
        self._threads = ThreadPoolExecutor(size, "bilinproj-pool")
        self._size = size
        self._children: list[Child] = []
        self._idle: list[Child] = []
        self._has_started = self._is_shut_down = False
        self._deaths_in_a_row = 0
        self._lock = threading.Lock()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        with self._lock:
            self._check_usable()
            # The first workers start here and at once, while no thread of the pool can hold a lock.
            while not self._has_started and len(self._children) < self._size:
                self._idle.append(self._start(may_fork=True))
            self._has_started = True
        return self._threads.submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._is_shut_down = True
            for child in self._children:
                child.close()
        self._threads.shutdown(wait)

    def _run(self, task: Callable[[], Any]) -> Any:
        child = self._take_worker()
        has_died = False
        try:
            child.channel.send(task)
            answer = child.channel.receive(None)
            has_died = answer == CLOSED
        finally:
            with self._lock:
                if has_died:
                    self._remove(child)
                else:
                    self._deaths_in_a_row = 0
                    self._idle.append(child)
        if has_died:
            raise RuntimeError("a worker process died")
        result, error = answer
        if error:
            raise RuntimeError(error)
        return result

    def _take_worker(self) -> Child:
        """Return an idle worker that is alive, or else a new one."""
        with self._lock:
            while self._idle and not self._is_shut_down:
                child = self._idle.pop(0)
                if child.channel.receive() != CLOSED:
                    return child
                self._remove(child)
            self._check_usable()
            # Other threads are at work by now, and a fork would inherit the locks that they hold.
            return self._start(may_fork=False)

    def _start(self, may_fork: bool) -> Child:
        try:
            self._children.append(Child(_work, may_fork))
        except OSError:
            self._deaths_in_a_row += 1
            raise
        return self._children[-1]

    def _remove(self, child: Child) -> None:
        child.close()
        self._children.remove(child)
        self._deaths_in_a_row += 1

    def _check_usable(self) -> None:
        if self._is_shut_down:
            raise RuntimeError("the pool of worker processes was shut down")
        if self._deaths_in_a_row >= self._size + _SPARE_WORKERS:
            raise BrokenExecutor(f"{self._deaths_in_a_row} worker processes died in a row")


def _work(channel: Channel) -> None:
    while (task := channel.receive(None)) != CLOSED:
        try:
            channel.send((task(), None))
        except Exception as error:
            channel.send((None, repr(error)))
