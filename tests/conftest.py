import logging
import signal

import pytest
from hypothesis import settings

from pyomo_bilinproj.nlp import programs
from pyomo_bilinproj.processes import child

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def refused_by_highs():
    """HiGHS refuses data only if we built it wrongly, so any test in which it does so fails."""
    records, handler = [], logging.Handler(logging.ERROR)
    handler.emit = records.append
    logger = logging.getLogger("pyomo_bilinproj.lp.highs")
    logger.addHandler(handler)
    yield records
    logger.removeHandler(handler)
    assert [record.getMessage() for record in records] == []


@pytest.fixture
def without_programs(monkeypatch):
    """Neither POUNCE nor Ipopt is installed."""
    monkeypatch.setattr(programs, "_FINDERS", {})


@pytest.fixture
def ctrl_c():
    """SIGINT raises KeyboardInterrupt, also in a background job, whose shell has it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(params=["fork", "new interpreter"])
def either_start(request, monkeypatch):
    """Child processes start as on Linux, or as everywhere else."""
    if request.param == "fork" and not child.CAN_FORK:
        pytest.skip("needs fork")
    monkeypatch.setattr(child, "CAN_FORK", request.param == "fork")
