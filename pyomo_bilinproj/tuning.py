"""All tuning of time and work. No number here affects the validity of a result.

Work is counted in ticks: simplex iterations times the entries of the LP. Unlike seconds, ticks are
the same on every run, so budgets in ticks give repeatable results. 1e8 ticks take about a second.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

# The scheduler. `runtime/scheduler.py` has its rules.

# The seconds of one step, and about the ticks that a second has.
SLICE, TICKS_OF_A_SECOND = 0.2, 1e8
# Costs are counted in ticks during this share of the time limit, and then in seconds.
SHARE_COUNTED_IN_TICKS = 0.1
# The weight of a worker that gains nothing, where one that is about to close the gap has 1 more.
FLOOR = 0.15
# The floors of some workers, as multiples of that. The search gets the first on a small continuous
# problem, the second on any other, where points are harder to find, and the third without a point.
# Once it has stalled, the second falls towards the first.
SHARES_OF_THE_SEARCH = 0.4, 1.5, 5.0
# This is for work that can settle the model but shows little progress before: a MILP that is the
# model itself, its second try, a partner without callbacks, and blocks that have gained.
SHARE_TO_SETTLE = 4.0
# Among the heuristics, this is for the local solve from the user's start.
SHARE_OF_THE_USERS_START = 20.0
# Among the local solvers, this is for one in another process, whose solves take longer than ours.
SHARE_OF_AN_NLP_SOLVER = 0.4
# From a far start, a local solver that converges is credited with this share of the gap.
WORTH_OF_A_LOCAL_OPTIMUM = 0.03
# After n calls in a row that found nothing, a heuristic's floor is divided by 1 + n, up to this.
MOST_FAILURES_THAT_COUNT = 4
# The advances of the opening, in seconds: for all up to the first LP, and for the first tries.
FIRST, SOON = 1.0, 0.2
# The first MILP waits until it is owed these seconds, by when the tree has solved an easy model.
DELAY_OF_A_MILP = 0.1
# The most that PDLP, which cannot be paused, takes of the time left.
SHARE_FOR_PDLP = 0.2


# What work costs, in ticks.

# An LP takes (iterations + the first) * (matrix entries + the second).
LP_ITERATIONS_OVERHEAD, LP_ENTRIES_OVERHEAD = 8, 1000
# Building and loading an LP takes as long as this many of its iterations.
ITERATIONS_TO_LOAD = 30
# A MILP's cuts and heuristics take as long as the first many iterations, and a node the second.
ITERATIONS_OF_A_MILP_ROOT, ITERATIONS_OF_A_MILP_NODE = 2000, 30
# An LP without a basis that has this many rows gets the options for many iterations.
ROWS_OF_A_LARGE_LP = 3000
# From this many entries and terms on, PDLP gives a rough bound before the first LP.
LARGE_FOR_A_FIRST_LP = 20_000
# That takes at least the first many steps, and more while steps times entries are below the second.
FIRST_ORDER_STEPS, FIRST_ORDER_WORK = 250, 1e8
# A continuous problem with this many products gets McCormick's rows only where they are violated.
PRODUCTS_FOR_LAZY_ROWS = 900
# HiGHS's presolve is used where it leaves about this share of the entries.
SHARE_AFTER_PRESOLVE = 0.15
# What a step costs beside its work, and what interval propagation costs the search.
TICKS_OF_A_STEP = 2e5
# What a pass at the root costs outside its LPs, which on a small model is most of it.
TICKS_OF_A_PASS = 1e6
# The same for the parts of a node's work: its first LP, a pass of cuts, and OBBT.
TICKS_BESIDE_THE_LPS = 3e5, 2.5e5, 6e5
# POUNCE or Ipopt: to start it, for an iteration, and for each entry of the model in an iteration.
TICKS_OF_AN_NLP_SOLVER = 1e6, 5e4, 90.0
# What Pyomo's writer of .nl files takes at most for an entry, in seconds.
SECONDS_TO_WRITE_AN_ENTRY = 1e-5
# A step of the interior point method: once, for each entry, and for each multiplication.
TICKS_OF_A_NEWTON_STEP = 8e4, 10.0, 0.1
# Ordering its matrix takes as long as this many steps without their multiplications.
NEWTON_STEPS_TO_ORDER = 5


def milp_ticks(iterations: int, entries: int, is_thorough: bool) -> float:
    """The ticks of a MILP. Its presolve and cuts make an iteration depend less on the entries."""
    weight = math.sqrt(2 * LP_ENTRIES_OVERHEAD * entries) + LP_ENTRIES_OVERHEAD
    return (ITERATIONS_OF_A_MILP_ROOT + 2 * iterations) * weight * (2 if is_thorough else 1)


# Presolve runs if this share of the columns, and so many, are fixed or tied by an equality of two.
SHARE_WORTH_A_PRESOLVE, DEFINITIONS_WORTH_A_PRESOLVE = 0.1, 50


# The root.


@dataclass(frozen=True)
class Settings:
    """How much tightening the root gets. The option `effort` chooses one of `EFFORTS`."""

    rounds: int
    # Passes of the separation loop after each change of the relaxation.
    separation_passes: int
    # Whether to use the families of cuts that call themselves costly.
    costly_cuts: bool
    # A round that moves the bound by less than this share of all progress so far is the last.
    least_gain: float
    # With terms='useful', a round ends after this many passes that leave the bound where it is.
    stall_passes: int
    # Ticks come in grants: one at the start, and one for each pass that moves the bound. A grant
    # is `first_lp_multiple` times the first LP's ticks, between `least_ticks` and `most_ticks`.
    least_ticks: float
    most_ticks: float
    first_lp_multiple: float
    most_grants: int
    # Further grants for one retry at a bound that is flat or has stalled.
    retry_grants: int
    # The ticks for passes over blocks, if no tree follows.
    block_ticks: float
    all_terms: bool = False
    projections: bool = True


EFFORTS = {
    "fast": Settings(
        rounds=1,
        separation_passes=5,
        costly_cuts=False,
        least_gain=0.2,
        stall_passes=1,
        least_ticks=3e6,
        most_ticks=3e7,
        first_lp_multiple=1,
        most_grants=2,
        retry_grants=0,
        block_ticks=0,
    ),
    "default": Settings(
        rounds=6,
        separation_passes=6,
        costly_cuts=True,
        least_gain=0.05,
        stall_passes=2,
        least_ticks=6e6,
        most_ticks=1e8,
        first_lp_multiple=2,
        most_grants=12,
        retry_grants=4,
        block_ticks=6e9,
    ),
    "aggressive": Settings(
        rounds=30,
        separation_passes=30,
        costly_cuts=True,
        least_gain=0.002,
        stall_passes=4,
        least_ticks=2e8,
        most_ticks=1e11,
        first_lp_multiple=20,
        most_grants=30,
        retry_grants=4,
        block_ticks=1e12,
    ),
}
# One LP after new cuts may take this many times the first LP or a grant, even past the budget.
OVERDRAFT = 2
# The time to gather the findings of one column, which the root leaves free before its deadline.
SECONDS_TO_COLLECT = 1e-5
# Before a tree, a trial of new products may take this long, since a better root saves far more.
TRIAL_BEFORE_A_TREE = 1.5e8
# The root begins again up to this often under a better cutoff. Before a tree, that cutoff must have
# closed this share of the root's gap, and the tree less. A partner begins again for such a lead.
MOST_ROOT_RESTARTS, WORTH_A_RESTART = 6, 0.15
# The share of the time that is kept for a second run, if the first may not be written.
SHARE_OF_THE_SECOND_RUN = 0.25


# Disjunctions and conflicts.

# The LPs that bound the variables of Disjuncts take at most these ticks, in each of two rounds.
TICKS_TO_BOUND_CASES = 3e7
# All such tightening takes at most the first share of the time limit, and at most these seconds.
SHARE_TO_BOUND_CASES, SECONDS_TO_BOUND_CASES = 0.15, 20.0
# A conflict is shrunk for twice as long as its proof took, but between these seconds.
SECONDS_FOR_A_CONFLICT = 3.0, 30.0
NODES_FOR_A_CONFLICT = 2000
# Duals and conflicts get at least this long, even after the time limit.
SECONDS_TO_EXPLAIN = 0.5


# The search.

# It has stalled after so many tries or ticks without a better point, or twice as many if there are
# integers. A large problem gets the third many ticks for each of its entries.
SEARCH_TRIES, SEARCH_TICKS, SEARCH_TICKS_OF_AN_ENTRY = 40, 1.5e8, 5e4
# A small problem is left to the quick local solvers for the first many ticks (a tenth of them
# without a point), or for the second many tries. An easy model is solved by then.
TICKS_BEFORE_AN_NLP_SOLVER, TRIES_BEFORE_AN_NLP_SOLVER = 5e7, 30
# Without any point it goes on for the first many times as long. The opening has the second share.
FACTOR_WITHOUT_A_POINT, SHARE_FOR_AN_OPENING = 4, 0.1
# From this many entries and terms on, a problem gets the heuristics for large problems.
LARGE_FOR_A_SEARCH = 8000
# With more products, the whole relaxation takes longer than several windows, and is left out.
MOST_PRODUCTS_FOR_A_RESTART = 5000
# Such a problem is also searched in stretches of so many products, with all else fixed.
PRODUCTS_OF_A_STRETCH = 1000


# Blocks.

# The nodes of one LP have about so many rows and terms.
ROWS_OF_A_BATCH = 1500
# A worker's task has blocks with about so many.
ROWS_OF_A_TASK = 1400
# What each row or term adds to the first pass.
TICKS_OF_A_ROW_IN_A_PASS = 6e4
# From so many terms on, blocks come before the root's rounds. With fewer they wait for a slow tree.
TERMS_FOR_EARLY_BLOCKS = 100
# The most that the passes take of the time left.
SHARE_FOR_BLOCKS = 0.55


# The tree.

# The ticks of one job of nodes. A remote job must outweigh its transport, and has a whole slice.
LOCAL_JOB_TICKS = 5e6
# OBBT at nodes gets these ticks in advance. A narrower box at the top serves all nodes below, which
# the gain of one node does not show.
TICKS_AHEAD_FOR_OBBT = 5e7
# A tree that runs to its end within so many nodes is finished before a polygon has repaid its LPs.
NODES_BEFORE_DIAGONALS = 30
# A tree that takes more ticks is worth a pass over blocks, and the rounds that a what-if postponed.
TICKS_OF_AN_EASY_TREE = 2e8
# The share of the time left that is kept for the hull of the leaves.
SHARE_FOR_THE_HULL = 0.03
# The rate at which the gap falls is measured over the stall time plus this share of the time spent.
STALL_WINDOW_SHARE = 0.3
# At that rate the gap must close within so many windows.
WINDOWS_TO_CLOSE = 5.0


# The solver.

# The seconds that the engine has to itself before a partner that shares its core begins.
HEAD_START = 0.2
# A partner that stops within this share of the time limit has stopped at the limit.
LAST_SHARE_OF_THE_LIMIT = 0.05
# A partner's `optimal` of a suspect model counts after so many tries of the search.
TRIES_TO_REFUTE = 2
# A search or a tree goes to other processes only after these ticks, which no easy model takes.
TICKS_BEFORE_OTHER_PROCESSES = 4e7
# The share of the time of reading that is kept free for the report and the results.
SHARE_OF_READING_TO_FINISH = 0.6
# The shares of the time limit that are kept for further plans, to explain a gap, and for duals.
SHARE_FOR_PLANS, SHARE_TO_EXPLAIN_A_GAP, SHARE_FOR_DUALS = 0.3, 0.015, 0.05
# Each further plan may take as long as the solve did, or these seconds if that is more.
SECONDS_FOR_A_PLAN = 2.0
