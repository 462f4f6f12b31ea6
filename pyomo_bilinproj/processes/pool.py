"""An executor of child processes that start only when there is work for them."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from .channel import CLOSED, Channel
from .child import Child


class ChildPool(Executor):
    """Each running task has a thread here, which waits for its child. `shutdown` kills them."""

    def __init__(self, size: int) -> None:
        self._threads, self._size = ThreadPoolExecutor(size, "bilinproj-pool"), size
        self._children: list[Child] = []
        self._idle: SimpleQueue[Child] = SimpleQueue()
        self._lock = threading.Lock()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # All start here and at once, while no thread of the pool can hold a lock.
        with self._lock:
            while len(self._children) < self._size:
                self._children.append(Child(_work))
                self._idle.put(self._children[-1])
        return self._threads.submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            for child in self._children:
                child.close()
        self._threads.shutdown(wait)

    def _run(self, task: Callable[[], Any]) -> Any:
        try:
            child = self._idle.get_nowait()
        except Empty:
            raise RuntimeError("no worker process is left") from None
        child.channel.send(task)
        answer = child.channel.receive(None)
        if answer == CLOSED:
            raise RuntimeError("a worker process died")
        self._idle.put(child)
        result, error = answer
        if error:
            raise RuntimeError(error)
        return result


def _work(channel: Channel) -> None:
    while (task := channel.receive(None)) != CLOSED:
        try:
            channel.send((task(), None))
        except Exception as error:
            channel.send((None, repr(error)))
