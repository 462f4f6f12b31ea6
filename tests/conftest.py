import signal

import pytest
from hypothesis import settings

from pyomo_bilinproj.processes import child

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
