"""Run measurements in processes of their own, and keep the results so that a run can resume."""

from __future__ import annotations

import json
import multiprocessing
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

Record = dict[str, Any]


@dataclass(frozen=True)
class Job:
    key: Record
    measure: Callable[[], Record]
    kill_after: float


def run_jobs(jobs: Iterable[Job], store: Path, processes: int) -> list[Record]:
    """One record a job: its key and what it measured, or `error`. Stored jobs are not rerun."""
    store.parent.mkdir(parents=True, exist_ok=True)
    store.touch()
    stored = {_name(key): result for key, result in map(json.loads, store.read_text().splitlines())}
    jobs = list(jobs)
    waiting = [job for job in reversed(jobs) if _name(job.key) not in stored]
    running: dict[Any, tuple[Job, Any, float]] = {}
    context = multiprocessing.get_context("fork")
    while waiting or running:
        while waiting and len(running) < processes:
            job = waiting.pop()
            receiver, sender = context.Pipe(duplex=False)
            process = context.Process(target=_measure, args=(job, sender))
            process.start()
            sender.close()
            running[receiver] = job, process, time.monotonic() + job.kill_after
        ready = wait(list(running), timeout=1)
        for receiver, (job, process, deadline) in list(running.items()):
            if receiver not in ready and time.monotonic() < deadline:
                continue
            try:
                result = receiver.recv() if receiver in ready else {"error": "did not stop"}
            except EOFError:
                result = {"error": "the process died"}
            process.kill()
            process.join()
            del running[receiver]
            stored[_name(job.key)] = result
            with store.open("a") as file:
                print(json.dumps([job.key, result]), file=file)
    return [job.key | stored[_name(job.key)] for job in jobs]


def _name(key: Record) -> str:
    return json.dumps(key, sort_keys=True)


def _measure(job: Job, sender: Connection) -> None:
    # Solvers print from C, past sys.stdout.
    for descriptor in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    try:
        sender.send(job.measure())
    except Exception as error:
        sender.send({"error": repr(error)[:200]})
