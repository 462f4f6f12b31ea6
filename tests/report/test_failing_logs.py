"""A log that cannot be written never costs the answer, and a report is always valid JSON."""

import errno
import io
import json
import logging
import math
import os
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import Report
from pyomo_bilinproj.processes.child import Child
from pyomo_bilinproj.report import progress
from pyomo_bilinproj.report.data import Statistic

from ..helpers import transform


def product():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 1))
    m.limit = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1.5)
    m.area = pyo.Objective(expr=m.x[0] * m.x[1], sense=pyo.maximize)
    return m


def assert_is_solved(**options):
    pyo.SolverFactory("bilinproj").solve(m := product(), threads=1, **options)
    assert m.area() == pytest.approx(9 / 16, rel=1e-3)


def closed():
    (stream := io.TextIOWrapper(io.BytesIO())).close()
    return stream


def broken_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return io.TextIOWrapper(io.FileIO(writing, "w"), write_through=True)


def raising_logger():
    logger, handler = logging.Logger("failing"), logging.Handler()
    handler.emit = lambda record: 1 / 0
    logger.addHandler(handler)
    return logger


@pytest.mark.parametrize("failing", [closed, broken_pipe, raising_logger, io.BytesIO])
def test_a_failing_stream_is_dropped_with_one_warning(failing, caplog):
    assert_is_solved(tee=[failing(), solver_log := io.StringIO()])
    assert caplog.text.count("The log cannot be written") == 1
    report = transform(product(), tee=[failing(), log := io.StringIO()])
    assert str(report) in log.getvalue() and "optimal" in solver_log.getvalue()


@pytest.mark.parametrize("failing", [closed, lambda: None])
def test_a_standard_output_that_is_closed_or_missing(failing, monkeypatch):
    monkeypatch.setattr(sys, "stdout", failing())
    assert_is_solved(tee=True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_child_starts_though_the_standard_output_is_closed(monkeypatch):
    monkeypatch.setattr(sys, "stdout", closed())
    child = Child(lambda channel: channel.send("started"))
    assert child.channel.receive(60) == "started"
    child.close()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_logfile_on_a_full_disk(caplog):
    assert_is_solved(logfile="/dev/full")
    assert "The log cannot be written to /dev/full" in caplog.text


def test_only_a_wrong_path_of_the_logfile_is_an_error(monkeypatch, tmp_path):
    with pytest.raises(FileNotFoundError, match="missing"):
        assert_is_solved(logfile=tmp_path / "missing" / "log")

    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(progress, "open", no_space, raising=False)
    assert_is_solved(logfile=tmp_path / "log")


def test_only_a_character_that_the_encoding_lacks_is_escaped():
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\n")
    progress.Progress([stream]).say("Δp größe")
    assert stream.buffer.getvalue() == "\\u0394p größe\n".encode("cp1252")


@pytest.mark.parametrize("number", [math.nan, math.inf, np.float32("-inf")])
def test_a_report_with_a_number_that_is_not_finite_is_stored_and_opened(number):
    statistics = (Statistic("step", "tree", np.int64(3), 0.5, 1, number),)
    text = Report("optimal", bound=number, incumbent=1.0, statistics=statistics).to_json()
    content = json.loads(text, parse_constant=pytest.fail)
    assert (content["bound"], content["gap"], content["statistics"][0]["gain"]) == (None,) * 3
    (statistic,) = Report.from_json(text).statistics
    assert statistic.calls == 3 and math.isnan(statistic.gain)
