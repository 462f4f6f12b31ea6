"""A solver object goes on after a limit, and a what-if uses only what still holds."""

import copy
import math
import os
import pickle
import random
from collections import Counter

import pyomo.environ as pyo
import pytest

from examples import point_packing, pooling
from pyomo_bilinproj import tuning
from pyomo_bilinproj.solving import memory
from pyomo_bilinproj.tightening.proof import Proof

from ..helpers import cut_corner

EDITS = int(os.environ.get("BILINPROJ_EDITS", "20"))
_EDITS_OF_A_MODEL = 10


def new_solver(**options):
    return pyo.SolverFactory("bilinproj", threads=1, **options)


def random_model(draw):
    """Products under switches, in odd units, with wide bounds and big Ms."""
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(0, 3)
    m.unit = [draw.choice([1, 1, 1e-2, 1e3]) for _ in m.I]
    m.x = pyo.Var(m.I, bounds=lambda m, i: (0, m.unit[i] * draw.choice([3, 5, 1e4])))
    m.z = pyo.Var([0, 1], within=pyo.Binary)
    m.price = pyo.Param(range(8), mutable=True, initialize=lambda m, k: draw.uniform(-2, 1))
    m.side = pyo.Param(range(3), mutable=True, initialize=lambda m, k: draw.uniform(2, 6))
    m.big_m = pyo.Param(mutable=True, initialize=draw.choice([2, 1e5]))
    m.x_of = x = [m.x[i] / m.unit[i] for i in m.I]
    m.burden = pyo.Expression(expr=x[0] * x[1] + x[2])
    m.c = pyo.ConstraintList()
    m.total = pyo.Constraint(expr=sum(x) <= 2 * m.side[0])
    m.c.add(m.burden <= m.side[1])
    m.c.add(x[2] * x[3] + x[0] >= m.side[2] / 3)
    for k in m.z:
        m.c.add(x[k] <= m.big_m * m.z[k])
    terms = [*x, x[0] * x[3], x[1] * x[2], -m.z[0], -m.z[1]]
    m.obj = pyo.Objective(expr=sum(m.price[k] * term for k, term in enumerate(terms)))
    return m


def edit(m, draw):
    """Returns the kind of the edit. The row `total` stays, so the model is bounded."""
    x, i, row = m.x_of, draw.randrange(4), draw.choice(list(m.c.values()))
    z, size = m.z[i % 2], draw.uniform(0.2, 3)
    edits = {
        "price": lambda: m.price.store_values({k: draw.uniform(-2, 1) for k in m.price}),
        "sense": lambda: m.obj.set_sense(-m.obj.sense),
        "objective": lambda: m.obj.set_value(m.obj.expr + draw.uniform(-1, 1) * x[i] * x[i - 1]),
        "side": lambda: m.side[i % 3].set_value(draw.uniform(1, 9)),
        "big M": lambda: m.big_m.set_value(draw.choice([0.5, 3, 1e5])),
        "upper": lambda: m.x[i].setub(m.unit[i] * draw.choice([0.6, 4, 1e4])),
        "lower": lambda: m.x[i].setlb(m.unit[i] * draw.choice([0, 0.5])),
        "fix": lambda: z.unfix() if z.fixed else z.fix(draw.randrange(2)),
        "domain": lambda: setattr(z, "domain", pyo.UnitInterval if z.is_binary() else pyo.Binary),
        "switch": lambda: row.deactivate() if row.active else row.activate(),
        "add": lambda: m.c.add(x[i] * x[i - 1] <= size),
        "rewrite": lambda: row.set_value(x[i] - size * x[i - 2] <= 1),
        "expression": lambda: m.burden.set_value(size * x[0] * x[1] + x[2]),
        "nothing": lambda: None,
    }
    kind = draw.choice([*edits, "price", "side", "nothing"])
    edits[kind]()
    return kind


def contradicts(one, other):
    """Whether the first report's bound or verdict rules out the second's point."""
    if other.incumbent is None:
        return False
    sign, room = 1 if other.sense == "minimize" else -1, 1e-4 * max(1, abs(other.incumbent))
    is_past = one.bound is not None and sign * (one.bound - other.incumbent) > room
    return one.status == "infeasible" or is_past


def run_edits(seed, seen):
    """Returns the edits after which a fresh solve contradicts the solver that was kept."""
    draw, faults = random.Random(seed), []
    m, solver = random_model(draw), new_solver(time_limit=20)
    for number in range(_EDITS_OF_A_MODEL + 1):
        kind = edit(m, draw) if number else None
        limit = draw.choice([{}, {}, {"nodes": 1}, {"nodes": 2}, {"solution_limit": 1}])
        fresh = new_solver(time_limit=20).solve(m.clone()).report
        kept = solver.solve(m, load_solutions=draw.random() < 0.7, **limit).report
        seen[kept.reused] += 1
        is_short = not limit and kept.status != fresh.status
        if contradicts(kept, fresh) or contradicts(fresh, kept) or is_short:
            faults.append((seed, number, kind, kept, fresh))
    return faults


def test_no_edit_gives_a_result_that_a_fresh_solve_contradicts():
    seen = Counter()
    assert [f for seed in range(EDITS // _EDITS_OF_A_MODEL) for f in run_edits(seed, seen)] == []
    assert seen["proofs"] and seen["hints"], seen


def relaxed_after(solver, **options):
    m = cut_corner()
    m.x.setub(3)
    m.y.setub(3)
    first = solver.solve(m, **options).report
    m.c.set_value(m.x + m.y <= 5)
    return first, solver.solve(m).report


def test_a_looser_constraint_voids_the_proof(monkeypatch):
    assert relaxed_after(new_solver())[1].incumbent == pytest.approx(6.25, rel=1e-4)
    monkeypatch.setattr(Proof, "holds_for", lambda *_: True)
    assert relaxed_after(new_solver())[1].incumbent < 6


def test_a_changed_model_starts_afresh_with_a_note(monkeypatch):
    first, second = relaxed_after(new_solver(), solution_limit=1)
    assert (first.status, second.reused) == ("solution_limit", "hints")
    assert second.notes == ("the solve starts afresh, as the model has changed",)
    assert second.incumbent == pytest.approx(6.25, rel=1e-4)
    monkeypatch.setattr(memory, "fingerprint", lambda *_: b"")
    assert relaxed_after(new_solver(), solution_limit=1)[1].incumbent < 6


def test_new_prices_keep_the_proof_but_not_the_bound():
    m, solver = pooling.build_model(), new_solver()
    assert solver.solve(m).report.reused is None
    m.profit.expr = m.profit.expr + 4 * m.pooled["Y"]
    report, fresh = solver.solve(m).report, new_solver().solve(m.clone()).report
    assert (report.reused, report.status) == ("proofs", "optimal")
    assert report.incumbent == pytest.approx(fresh.incumbent, rel=1e-4) and report.incumbent > 601


def test_the_tree_goes_on_after_each_node_limit():
    m, solver = point_packing.build_model(6), new_solver()
    reports = [solver.solve(m, nodes=4).report for _ in range(3)]
    assert [(r.status, r.nodes) for r in reports] == [("node_limit", n) for n in (4, 8, 12)]
    assert [r.reused for r in reports] == [None, "tree", "tree"]
    assert reports[0].bound >= reports[1].bound >= reports[2].bound >= 13 / 36
    assert reports[2].bound < reports[0].bound
    assert solver.solve(m, time_limit=0.001).report.bound == reports[2].bound


def test_leaves_within_a_wide_gap_are_opened_for_a_narrow_one():
    m, solver = point_packing.build_model(5), new_solver(effort="fast")
    first, second = (solver.solve(m, rel_gap=0.1, nodes=4).report for _ in range(2))
    last = solver.solve(m, rel_gap=0.001, nodes=500).report
    assert (first.status, second.status, last.reused) == ("node_limit", "node_limit", "tree")
    assert last.status == "optimal" and last.bound == pytest.approx(0.5, rel=2e-3)


def test_going_on_after_ctrl_c_with_other_threads():
    def press(plan):
        raise KeyboardInterrupt

    m, solver = pooling.build_model(), new_solver()
    assert solver.solve(m, callback=press).report.status == "interrupted"
    report = solver.solve(m, threads=2).report
    assert (report.reused, report.status, round(m.profit())) == ("tree", "optimal", 600)


@pytest.mark.parametrize("option", [{"effort": "fast"}, {"seed": 1}, {"cutoff": 100}])
def test_an_option_that_is_built_into_the_tree_starts_afresh(option):
    m, solver = pooling.build_model(), new_solver()
    solver.solve(m, solution_limit=1)
    report = solver.solve(m, **option).report
    assert report.reused != "tree" and f"the option {next(iter(option))} " in report.notes[0]


def test_a_point_that_a_part_left_out_now_refuses_is_not_kept():
    m, solver, limit = cut_corner(), new_solver(), [math.inf]
    m.f = pyo.ExternalFunction(lambda x: x - min(limit[0], 2))
    m.hidden = pyo.Constraint(expr=m.f(m.x) <= 0)
    assert solver.solve(m, solution_limit=1).report.status == "solution_limit"
    limit[0] = -1.0
    assert solver.solve(m, nodes=3).report.incumbent is None


def test_nothing_is_kept_for_another_model_for_a_copy_or_on_request():
    m, solver = pooling.build_model(), new_solver()
    solver.solve(m, solution_limit=1)
    for twin in pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver):
        assert twin.solve(m).report.reused is None
    assert solver.solve(m, reuse=False).report.reused is None
    assert solver.solve(m).report.reused is None
    assert solver.solve(m.clone()).report.reused is None


def test_a_search_that_found_nothing_goes_on_in_the_next_call_and_keeps_the_bound(
    monkeypatch, without_programs
):
    m, solver = point_packing.build_model(5), new_solver(effort="fast")
    with monkeypatch.context() as patch:
        patch.setattr(memory.ModelJudge, "accept", lambda *_: None)
        first = solver.solve(m, nodes=12, time_limit=100).report
    second = solver.solve(m, solution_limit=1).report
    assert (first.incumbent, second.reused) == (None, "tree") and second.incumbent is not None
    assert second.bound <= first.bound < first.bound_initial


def test_a_what_if_that_is_no_longer_easy_gets_its_rounds(monkeypatch):
    m, solver = point_packing.build_model(3), new_solver()
    solver.solve(m)
    m.spread.expr = 2 * m.spread.expr
    easy = solver.solve(m).report
    monkeypatch.setattr(tuning, "TICKS_OF_AN_EASY_TREE", 0)
    monkeypatch.setattr(tuning, "LOCAL_JOB_TICKS", 1)
    hard = solver.solve(m).report
    assert (easy.rounds, easy.status, hard.status) == (0, "optimal", "optimal") and hard.rounds
