"""The worker that reduces the problem before all others begin."""

from __future__ import annotations

from dataclasses import replace

from ...reductions.presolve import presolve, summary
from ...runtime.scheduler import Bid
from ..form import Form
from ..worker import JobWorker


class PresolveWorker(JobWorker):
    """Its one job restates the problem, after which the engine makes the other workers."""

    name = "presolve"

    def bid(self) -> Bid | None:
        return Bid()

    def job(self) -> None:
        facts, form, is_for_writing = self.facts, self.facts.form, self.facts.task.is_for_writing
        presolved = presolve(form.given, self.turn, keeps_every_point=is_for_writing)
        if presolved.links:
            facts.task.observer.say(summary(form.given, presolved))
            form = Form.of(form.given, is_for_writing, presolved)
        facts.restate(replace(form, awaits_presolve=False))
