"""Why a gap is open."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_bilinproj
from examples import point_packing
from pyomo_bilinproj import Report, Status
from pyomo_bilinproj.report.data import gap_text


def explained(m):
    solver = pyo.SolverFactory("bilinproj")
    report = solver.solve(m, nodes=1, effort="fast", threads=1).report
    assert report.status != "optimal"
    return report


def shares(report, kind):
    return {s.component: s.share for s in report.gap_shares if s.kind == kind}


def two_sites(weight):
    """Each site packs points, and the second counts `weight` times."""
    m = pyo.ConcreteModel()
    m.north, m.south = point_packing.build_model(5), point_packing.build_model(5)
    own = list(m.component_data_objects(pyo.Objective))
    for objective in own:
        objective.deactivate()
    m.obj = pyo.Objective(expr=own[0].expr + weight * own[1].expr, sense=pyo.maximize)
    return m


def test_the_shares_follow_the_weights_of_two_equal_parts():
    report = explained(two_sites(9))
    assert shares(report, "constraint") == pytest.approx(
        {"south.apart[*]": 0.9, "north.apart[*]": 0.1}, abs=0.05
    )
    assert sum(shares(report, "variable").values()) == pytest.approx(1)
    assert report.narrowings[0].name.startswith("south.")
    assert Report.from_json(report.to_json()) == report
    assert "south.apart[*] 9" in str(report) and "Not projected" not in str(report)
    assert (
        "Not projected" in report.details() and "south.apart[" in report.gap_shares[0].members[0][0]
    )


def fixed_charges(big_m):
    """Only its M keeps a closed site from making anything, and only the prices from making more."""
    m = pyo.ConcreteModel()
    m.make = pyo.Var(range(3), within=pyo.NonNegativeReals)
    m.open = pyo.Var(range(3), within=pyo.Binary)
    m.switch = pyo.Constraint(range(3), rule=lambda m, k: m.make[k] <= big_m[k] * m.open[k])
    m.total = pyo.Constraint(expr=sum(m.make.values()) >= 20)
    m.obj = pyo.Objective(expr=100 * sum(m.open.values()) + 1e-4 * sum(m.make.values()))
    return m


def test_a_loose_m_is_named_with_the_gain_that_a_new_lp_has():
    m = fixed_charges([20, 20_000, 20])
    report = explained(m)
    first = next(trial for trial in report.narrowings if trial.kind == "big M")
    assert (first.kind, first.name, first.is_loose, first.old) == (
        "big M",
        "switch[1]",
        True,
        (0, 2e4),
    )
    # The LP pays 100 * 20 / M, and the best point 100.
    assert first.gain == pytest.approx(20 / first.new[1], abs=0.01)
    assert "Lower the big M in switch[1]" in str(replace(report, narrowings=(first,)))


def test_a_slip_that_the_constraints_undo_is_named_without_a_gain():
    m = point_packing.build_model(5)
    m.y[3].setub(1000)
    m.inside = pyo.Constraint(expr=m.y[3] + m.x[3] <= 2)
    slip = next(n for n in explained(m).narrowings[:3] if n.name == "y[3]")
    assert (slip.old, slip.is_loose) == ((0, 1000), True) and slip.new[1] <= 2.001


def test_a_loose_bound_that_holds_the_gap_comes_first():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 2))
    m.y = pyo.Var(range(3), bounds=(0, 1))
    m.cost = pyo.Var(range(3), bounds=(0, None))
    m.x[1].setub(2000)
    m.need = pyo.Constraint(range(3), rule=lambda m, k: m.x[k] * m.y[k] >= 1)
    m.pay = pyo.Constraint(
        range(3), rule=lambda m, k: m.cost[k] >= m.x[k] * m.x[(k + 1) % 3] * m.y[k]
    )
    m.obj = pyo.Objective(expr=sum(m.cost[k] + 9 * m.y[k] ** 0.5 for k in m.y))
    assert "x[1]" in [n.name for n in explained(m).narrowings[:3]]


def test_a_disjunction_is_named_and_not_the_rows_that_state_it():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 9))
    m.end = pyo.Var(bounds=(0, 20))
    m.last = pyo.Constraint(range(3), rule=lambda m, k: m.end >= m.x[k] + 2)
    pairs = [(0, 1), (0, 2), (1, 2)]
    m.order = Disjunction(
        pairs, rule=lambda m, i, j: [[m.x[i] + 2 <= m.x[j]], [m.x[j] + 2 <= m.x[i]]]
    )
    m.obj = pyo.Objective(expr=m.end)
    report = explained(m)
    assert list(shares(report, "constraint")) == ["order[*]"]
    members = [name for share in report.gap_shares for name, _ in share.members]
    assert all(m.find_component(name) is not None for name in members)


def test_the_picture_has_the_names_and_the_history():
    pytest.importorskip("matplotlib")
    axes = pyomo_bilinproj.plot_gap(explained(two_sites(2))).axes
    assert len(axes) == 4 and axes[0].get_yticklabels()[0].get_text() == "south.apart[*]"
    assert len(pyomo_bilinproj.plot_gap(Report(Status.OPTIMAL)).axes) == 1


def test_a_solve_without_a_point_leads_to_the_least_relaxation():
    stopped = Report(Status.TIME_LIMIT, "minimize", bound=1.0, call="solver")
    assert "solve again" in str(stopped) and "least_relaxation" in str(stopped)
    assert "least_relaxation" not in str(replace(stopped, incumbent=2.0))


def test_an_indexed_variable_is_narrowed_as_a_whole_where_no_member_gains_much():
    m = pyo.ConcreteModel()
    m.flow, m.level = pyo.Var(range(12), bounds=(0, 1)), pyo.Var(range(12), bounds=(0, 1e4))
    m.share = pyo.Constraint(expr=sum(m.flow.values()) == 6)
    m.mixing = pyo.Constraint(range(12), rule=lambda m, k: m.flow[k] * m.level[k] >= 1)
    m.obj = pyo.Objective(expr=sum(m.level[k] * (1.01 - m.flow[k]) for k in m.flow))
    first, *others = explained(m).narrowings
    assert (first.name, first.old) == ("level[*]", (0, 1e4))
    assert first.gain > 2 * max(other.gain for other in others)


def test_a_huge_gap_is_not_spelt_out():
    report = Report(Status.TIME_LIMIT, "minimize", bound=-1e6, incumbent=1.0, call="solver")
    assert "gap >1000%" in str(report) and gap_text(0.5) == "50.00%"
