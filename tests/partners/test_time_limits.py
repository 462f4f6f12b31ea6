"""Each solver is told its time in its own way, and no option of the user's prolongs it."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver import PyomoCyIpoptSolver
from pyomo.opt import OptSolver, SolverResults

from pyomo_bilinproj.partners.table import find_partner

from ..helpers import cut_corner, transform
from .helpers import Recorder, ask, installed, knapsack, market_split


def arguments_for(name, version=None, options=None, kept=None, seconds=2.5):
    solver = Recorder(name, version)
    solver.options.update(kept or {})
    ask(solver, cut_corner(), seconds, options)
    assert solver.options == (kept or {})
    return solver.calls[0]


@pytest.mark.parametrize(
    ("name", "version", "expected"),
    [
        ("baron", None, {"MaxTime": 2.5, "EpsR": 1e-4}),
        ("xpress_direct", (47, 1), {"timelimit": 2.5}),
        ("xpress_direct", (39, 1), {"maxtime": -3}),
        ("ipopt", (3, 14, 0), {"max_wall_time": 2.5}),
        ("ipopt", (3, 13, 4), {"max_cpu_time": 2.5}),
        ("ipopt", None, {"max_cpu_time": 2.5}),
        ("pounce", (0, 13), {"max_wall_time": 2.5}),
        ("bonmin", None, {"bonmin.time_limit": 2.5}),
        ("knitroampl", (14, 2), {"maxtime": 2.5}),
        ("knitroampl", (13, 0), {"maxtime_real": 2.5}),
        ("mosek_direct", None, {"dparam.optimizer_max_time": 2.5}),
        ("glpk", None, {"tmlim": 2}),
    ],
)
def test_the_solvers_own_option(name, version, expected):
    arguments = arguments_for(name, version)
    assert arguments["options"] == expected
    assert repr(arguments["timelimit"]) == ("2" if name == "glpk" else "2.5")
    unlimited = arguments_for(name, version, seconds=math.inf)
    assert "timelimit" not in unlimited and set(unlimited.get("options", ())) <= {"EpsR"}


@pytest.mark.parametrize("where", ["options", "kept"])
@pytest.mark.parametrize(
    ("name", "users", "expected"),
    [
        ("baron", {"maxtime": 1e6}, {"maxtime": 2.5, "EpsR": 1e-4}),
        ("baron", {"MaxTime": -1}, {"MaxTime": 2.5, "EpsR": 1e-4}),
        ("baron", {"MaxTime": "1"}, {"MaxTime": "1", "EpsR": 1e-4}),
        ("xpress", {"maxtime": 100}, {"maxtime": -3, "timelimit": 2.5}),
        ("xpress", {"maxtime": 0}, {"maxtime": -3, "timelimit": 2.5}),
        ("cbc", {"seconds": 100}, {"seconds": 2.5}),
        ("glpk", {"tmlim": 100}, {"tmlim": 2}),
    ],
)
def test_a_limit_of_the_users_can_only_shorten_it(name, users, expected, where):
    assert arguments_for(name, **{where: users})["options"] == expected


def test_gams_takes_lines_and_no_options():
    kept = {"solver": "baron", "add_options": ["GAMS_MODEL.ResLim = 1e6;", "option reslim=1;"]}
    lines = ["option reslim=2.50;", "GAMS_MODEL.ResLim = 2.50;", "option reslim=1.00;"]
    assert arguments_for("GAMSShell", options={"optcr": 0, "mtype": "nlp"}, kept=kept) == {
        "tee": False,
        "load_solutions": False,
        "mtype": "nlp",
        "add_options": [*lines, "option optcr=0;"],
    }


def test_pyomos_writer_takes_what_gams_is_given(tmp_path):
    arguments = arguments_for("gams", options={"solver": "conopt"})
    del arguments["tee"], arguments["load_solutions"]
    cut_corner().write(str(tmp_path / "m.gms"), io_options=arguments)
    text = (tmp_path / "m.gms").read_text()
    assert text.index("=conopt;") < text.index("option reslim=2.50;") < text.index("SOLVE GAMS")


def test_cyipopt_is_stopped_by_a_callback(monkeypatch):
    now, answers = [0.0], []

    def solve(self, model, **arguments):
        callback = self.config(arguments, preserve_implicit=True).intermediate_callback
        for now[0] in 2.4, 2.6:
            answers.append(callback(*range(12)))
        results = SolverResults()
        results.solver.termination_condition = pyo.TerminationCondition.userInterrupt
        return results

    monkeypatch.setattr(PyomoCyIpoptSolver, "available", lambda *_, **__: True)
    monkeypatch.setattr(PyomoCyIpoptSolver, "solve", solve)
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    assert ask(pyo.SolverFactory("cyipopt"), cut_corner(), 2.5).status == "completed"
    assert answers == [True, False]


@pytest.mark.parametrize(("version", "option"), [((3, 14), "wall"), ((3, 13), "cpu")])
def test_a_local_solver_object_gets_the_time_left(version, option):
    calls = []

    class Ipopt(OptSolver):
        def version(self):
            return version

        def solve(self, model, **arguments):
            calls.append(arguments)

    transform(cut_corner(), cutoff="search", local_solver=Ipopt(type="ipopt"), time_limit=50)
    assert calls
    for arguments in calls:
        assert arguments["options"] == {f"max_{option}_time": arguments["timelimit"]}
        assert 0 < arguments["timelimit"] < 50


@pytest.mark.parametrize("name", ["glpk", "cbc", "xpress_direct", "appsi_highs", "couenne"])
def test_a_real_solver_stops_by_itself(name):
    assert ask(installed(name), knapsack(), 20.5).values == pytest.approx([1, 3], abs=1e-5)
    assert ask(name, market_split(), 0.5).status == "completed"


def test_solvers_behind_gams_are_not_called_as_if_they_stood_alone():
    solver = Recorder("GAMSShell")
    solver.options["solver"] = "cplex"
    partner = find_partner(solver, {})
    assert (partner.product, partner.is_global) == ("gams", False)
