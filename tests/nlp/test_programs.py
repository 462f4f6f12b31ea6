"""POUNCE and Ipopt as programs: the file, the process, and what happens when one fails."""

import io
import math
import os
import sys
import time

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.nlp import programs
from pyomo_bilinproj.nlp.contract import Attempt, Unusable
from pyomo_bilinproj.nlp.nl_model import NlModel
from pyomo_bilinproj.primal.local_solver import Nearness
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.turn import Slice, Turn

from ..helpers import cut_corner, transform

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a script and signals")
ITERATION = "   7  1.0000000e+00 0.00e+00"


@pytest.fixture(params=[programs.POUNCE, programs.IPOPT])
def installed(request):
    path = programs.installed_programs().get(request.param)
    return (request.param, path) if path else pytest.skip(f"{request.param} is not installed")


@pytest.fixture
def script(tmp_path):
    def make(body):
        path = tmp_path / "solver"
        path.write_text(f"#!{sys.executable}\nimport os, sys, time\n{body}\n")
        path.chmod(0o755)
        return str(path)

    return make


def attempt(start, lower, upper, deadline=None):
    arrays = (np.array(x, dtype=float) for x in (start, lower, upper))
    return Attempt(*arrays, Nearness.FAR, Budget(deadline or Deadline()))


def program_for(m, name, path):
    variables = list(m.component_data_objects(pyo.Var))
    return programs.NlProgram(name, path, lambda: NlModel(m, variables))


@pytest.mark.parametrize("factor", [None, 1e3, -0.5])
def test_start_bounds_and_result_are_in_the_users_units(installed, factor):
    """x**4 - 8*x**2 has its minima at -2 and 2, and the start decides."""
    m = pyo.ConcreteModel()
    m.unused = pyo.Var()
    m.x = pyo.Var(within=pyo.Integers)
    m.obj = pyo.Objective(expr=m.x**4 - 8 * m.x**2)
    if factor:
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.x] = factor
    solver = program_for(m, *installed)
    for start, lower, upper, end in (
        (2.2, -math.inf, 9, 2),
        (-2.2, -9, math.inf, -2),
        (1, 1, 1.5, 1.5),
    ):
        outcome = solver.solve(attempt([7, start], [0, lower], [9, upper]))
        assert outcome.has_converged and outcome.values == pytest.approx([7, end], abs=1e-3)


def test_rows_whose_variables_are_all_fixed_do_not_count_against_the_freedom(installed):
    m = cut_corner()
    m.on = pyo.Var(within=pyo.Binary)
    m.same = pyo.Constraint(range(1, 5), rule=lambda m, k: k * m.on**k == k)
    text = NlModel(m, [m.x, m.y, m.on]).text(np.ones(3), np.array([0.0, 0, 1]), np.ones(3))
    assert text.split("\nr\n")[1].split("\nb\n")[0].splitlines().count("3") == 4
    outcome = program_for(m, *installed).solve(attempt([0.5, 0.5, 1], [0, 0, 1], [1, 1, 1]))
    assert outcome.values == pytest.approx([0.75, 0.75, 1], abs=1e-5)


@pytest.mark.parametrize(
    "text", ["", "failed\n\nOptions\n3\n1\n1\n0\n1\n0\n2\n0\nobjno 0 500\n", "\nOptions\n3\n1\n1"]
)
def test_a_solution_file_without_a_point_is_refused(text):
    m = cut_corner()
    with pytest.raises(ValueError, match="no point"):
        NlModel(m, [m.x, m.y]).values(text, np.zeros(2))


@posix_only
def test_a_program_stands_still_while_its_job_is_paused_and_dies_with_it(script, tmp_path):
    count, pid = tmp_path / "count", tmp_path / "pid"
    loop = (
        f"print({ITERATION!r}, flush=True); open({str(count)!r}, 'a').write('.'); time.sleep(0.005)"
    )
    path = script(f"open({str(pid)!r}, 'w').write(str(os.getpid()))\nwhile True: {loop}")
    turn, ends = Turn(Deadline()), []
    solver = program_for(cut_corner(), programs.IPOPT, path)
    turn.run(lambda: ends.append(solver.solve(attempt([0, 0], [0, 0], [1, 1], turn))), Slice(3e5))
    time.sleep(0.05)
    before = count.read_text()
    time.sleep(0.2)
    assert turn.is_paused and count.read_text() == before
    turn.run(bool, Slice(3e6))
    assert len(count.read_text()) > len(before)
    turn.end_job()
    assert ends == [None]
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid.read_text()), 0)


@posix_only
@pytest.mark.parametrize(
    "body", ["os.abort()", "time.sleep(600)", "open('model.sol', 'w').write('?')"]
)
def test_a_program_that_crashes_or_hangs_or_writes_nonsense_is_unusable(script, monkeypatch, body):
    monkeypatch.setattr(programs, "_HUNG_SECONDS", 0.5)
    with pytest.raises(Unusable, match="Ipopt gave no point"):
        program_for(cut_corner(), programs.IPOPT, script(body)).solve(
            attempt([0, 0], [0, 0], [1, 1])
        )


@posix_only
def test_the_second_program_serves_if_the_first_fails_and_the_log_names_both(
    installed, script, monkeypatch
):
    finders = {"Broken": lambda: script("sys.exit(1)"), installed[0]: lambda: installed[1]}
    monkeypatch.setattr(programs, "_FINDERS", finders)
    m, log = pyo.ConcreteModel(), io.StringIO()
    m.x = pyo.Var(bounds=(0.5, 4), initialize=1)
    # The base may be negative, so the relaxation leaves this power out.
    m.root = pyo.Constraint(expr=(m.x - 0.6) ** m.x == 5)
    monkeypatch.setattr("pyomo_bilinproj.nlp.callbacks.CallbackSlp.solve", lambda *_: None)
    report = transform(m, cutoff="search", tee=log)
    assert pyo.value(m.root.body) == pytest.approx(5)
    assert "with Broken" in log.getvalue() and f"with {installed[0]}" in log.getvalue()
    assert any(row.name == installed[0] and row.found for row in report.statistics)
