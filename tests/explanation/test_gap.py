"""Why a gap is open."""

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
    assert "south.apart[*] 9" in str(report) and "Skipped" not in str(report)
    assert "Skipped" in report.details() and "south.apart[" in report.gap_shares[0].members[0][0]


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
    first = report.narrowings[0]
    assert (first.kind, first.name, first.is_loose, first.old) == (
        "big M",
        "switch[1]",
        True,
        (0, 2e4),
    )
    # The LP pays 100 * 20 / M, and the best point 100.
    assert first.gain == pytest.approx(20 / first.new[1], abs=0.01)
    assert "lower the M in switch[1]" in str(report)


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


@pytest.mark.parametrize(
    ("history", "advice"),
    [
        ([(1, 0, 9), (9, 1, 5)], "the point still improves"),
        ([(1, 0, 5), (9, 1, 5)], "the bound is likely the weak side"),
        ([(1, 0, None)], "there is no point yet"),
    ],
)
def test_the_weak_side(history, advice):
    ends = {"bound": history[-1][1], "incumbent": history[-1][2], "history": tuple(history)}
    assert advice in str(Report(Status.TIME_LIMIT, "minimize", seconds=10, call="solver", **ends))


def test_a_huge_gap_is_not_spelt_out():
    report = Report(Status.TIME_LIMIT, "minimize", bound=-1e6, incumbent=1.0, call="solver")
    assert "gap >1000%" in str(report) and gap_text(0.5) == "50.00%"
