"""HiGHS is made to lie, stall and be interrupted. No lie may reach the model."""

import itertools
from types import SimpleNamespace

import highspy
import numpy as np
import pytest

from ..helpers import XF, assert_survives, loose_model, snapshot, transform
from ..random_models import quadratic_model

Status = highspy.HighsModelStatus


def distorted(points=lambda v, rng: v, duals=lambda v, rng: v):
    class Liar(highspy.Highs):
        rng = np.random.default_rng(0)

        def getSolution(self):
            true = super().getSolution()
            return SimpleNamespace(
                col_value=list(points(np.array(true.col_value), self.rng)),
                row_dual=list(duals(np.array(true.row_dual), self.rng)),
            )

    return Liar


def misreporting(status, every):
    class Liar(highspy.Highs):
        calls = itertools.count(1)

        def getModelStatus(self):
            return super().getModelStatus() if next(self.calls) % every else status

        def getDualRay(self):
            return (
                highspy.HighsStatus.kOk,
                True,
                np.random.default_rng(0).normal(size=self.getNumRow()),
            )

    return Liar


class StopsEarly(highspy.Highs):
    """Calls whatever it has after one pivot optimal."""

    def run(self):
        self.setOptionValue("simplex_iteration_limit", 1)
        return super().run()

    def getModelStatus(self):
        return Status.kOptimal


FAULTS = {
    "wrong optimum": StopsEarly,
    "wrong point": distorted(points=lambda v, rng: 0.5 * v + 0.1 * rng.normal(size=len(v))),
    "huge point": distorted(points=lambda v, rng: 1e200 * v),
    "slightly wrong duals": distorted(duals=lambda v, rng: v * rng.uniform(0.98, 1.02, len(v))),
    "garbage duals": distorted(
        duals=lambda v, rng: rng.normal(size=len(v)) * 10.0 ** rng.integers(-3, 300)
    ),
    "NaN": distorted(lambda v, rng: v * np.nan, lambda v, rng: v * np.nan),
    "no duals": distorted(duals=lambda v, rng: []),
    "always infeasible": misreporting(Status.kInfeasible, 1),
    "sometimes infeasible": misreporting(Status.kInfeasible, 3),
    "sometimes unbounded": misreporting(Status.kUnbounded, 3),
    "time-out": misreporting(Status.kTimeLimit, 2),
    "error": misreporting(Status.kSolveError, 1),
}


@pytest.mark.parametrize("options", [{"terms": "all"}, {"effort": "aggressive", "rounds": 2}])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_lp_gives_no_wrong_cut(fault, options, monkeypatch):
    monkeypatch.setattr(highspy, "Highs", FAULTS[fault])
    for seed in range(4):
        model, points = quadratic_model(seed)
        report = transform(model, **options)
        assert report.lp_solves
        for point in points:
            assert_survives(model, point)
            assert report.bound is None or model.obj.sense * (model.obj() - report.bound) >= 0


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("after", [0, 3])
def test_an_interrupt_leaves_the_model_and_its_earlier_result(error, after, workers, monkeypatch):
    model = loose_model()
    token = XF.apply_to(model)
    before, calls = snapshot(model), itertools.count()

    class Interrupted(highspy.Highs):
        def run(self):
            if next(calls) >= after:
                raise error
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Interrupted)
    with pytest.raises(error):
        XF.apply_to(model, terms="all", workers=workers)
    assert snapshot(model) == before
    XF.apply_to(model, reverse=token)
    assert snapshot(model) == snapshot(loose_model())
