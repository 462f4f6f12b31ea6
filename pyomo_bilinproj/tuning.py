"""All tuning of time and work. No number here affects the validity of a result.

Work is counted in ticks: simplex iterations times the entries of the LP. Unlike seconds, ticks are
the same on every run, so budgets in ticks give repeatable results. 1e8 ticks take about a second.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

# What work costs, in ticks.

# An LP takes (iterations + the first) * (matrix entries + the second).
LP_ITERATIONS_OVERHEAD, LP_ENTRIES_OVERHEAD = 8, 1000
# Building and loading an LP takes as long as this many of its iterations.
ITERATIONS_TO_LOAD = 30
# A MILP's cuts and heuristics take as long as the first many iterations, and a node the second.
ITERATIONS_OF_A_MILP_ROOT, ITERATIONS_OF_A_MILP_NODE = 2000, 30
# An LP without a basis that has this many rows gets the options for many iterations.
ROWS_OF_A_LARGE_LP = 3000
# From this many entries and terms on, the search waits for a bound from PDLP.
LARGE_FOR_A_FIRST_LP = 20_000
# That takes at least the first many steps, and more while steps times entries are below the second.
FIRST_ORDER_STEPS, FIRST_ORDER_WORK = 250, 1e8
# A continuous problem with this many products gets McCormick's rows only where they are violated.
PRODUCTS_FOR_LAZY_ROWS = 900
# HiGHS's presolve is used where it leaves about this share of the entries.
SHARE_AFTER_PRESOLVE = 0.15
# What interval propagation costs the search.
TICKS_OF_A_PROPAGATION = 2e5
# What a pass at the root and a node cost outside their LPs, which on a small model is most of it.
TICKS_OF_A_PASS, TICKS_OF_A_NODE = 1e6, 3e5
# The same for the parts of a node's work: its first LP, a pass of cuts, and OBBT.
TICKS_BESIDE_THE_LPS = 3e5, 2.5e5, 6e5
# A user's local solver is charged this for each column, as its own work cannot be counted.
TICKS_OF_A_LOCAL_SOLVE = 3e4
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


class StallLimit(NamedTuple):
    """A search stops after this many tries, or ticks, without a better point."""

    tries: int
    ticks: float


# Where tightening or a tree is to follow; where none is; and before a large problem's first LP.
SHORT_SEARCH = StallLimit(4, 2e7)
SEARCH_AFTER_TIGHTENING = StallLimit(40, 1.5e8)
LONG_SEARCH = StallLimit(12, 3e7)
# With integers the second is this many times as long, since several heuristics share its tries.
FACTOR_WITH_INTEGERS = 2.4
# Those ticks suit a problem with up to so many entries, and grow in proportion on a larger one.
ENTRIES_OF_A_SMALL_SEARCH = 600
# A better point renews the stall limit this often: under a finite dual bound, and without one.
MOST_RENEWALS, RENEWALS_WITHOUT_BOUND = 200, 20
# Without any point, a search goes on for this many times its stall limit.
FACTOR_WITHOUT_POINT = 4
# The root is tightened again under a better incumbent up to this often.
MOST_ROOT_RESTARTS = 6
# The most that a search, a MILP or a rough bound takes of the time left, if more is to follow.
SHARE_FOR_A_STEP = 0.33
# A better point is put to the check only if that should end within these seconds after the limit.
GRACE_FOR_A_CHECK = 0.3
# The search's share of the work: at the most, as without a point; after progress; at the least.
LARGEST_SEARCH_SHARE, SHARE_AFTER_PROGRESS, LEAST_SEARCH_SHARE = 0.55, 0.25, 0.12
# A tree is slow if after these ticks it has closed less than this share of its gap. With integers
# or on a large problem, better points are then the likelier gain: the search gets the most.
SLOW_TREE_TICKS, SLOW_TREE_GAIN = 1e8, 0.25
# The most tries between two jobs of the tree.
MOST_TRIES_BETWEEN_JOBS = 10
# That share halves when the last progress lies this many ticks back.
FADING_TICKS = 3e7
# From this many entries and terms on, a problem is searched at length before its root is solved.
LARGE_FOR_A_SEARCH = 8000
# There, all starts but one in so many are from a window around the incumbent.
TRIES_BETWEEN_RESTARTS = 12
# With more products, the whole relaxation takes longer than several windows, and is left out.
MOST_PRODUCTS_FOR_A_RESTART = 5000
# Such a problem is also searched in stretches of so many products, with all else fixed.
PRODUCTS_OF_A_STRETCH = 1000
# The ticks that successive LPs, the interior point method and restrictions start out behind.
HANDICAPS_IF_SMALL, HANDICAPS_IF_LARGE = (0.0, 1e7, math.inf), (2e9, 1e9, 0.0)
# Restrictions hold the arguments of functions, so with any the interior point method goes first.
HANDICAPS_IF_LARGE_AND_CURVED = 1e8, 0.0, 3e7
# What is left of a method's cost after it made progress.
COST_AFTER_PROGRESS = 0.6
# Without any point, a local solver's failure counts this many times, so the next gets a turn.
WEIGHT_OF_A_FAILURE = 4.0
# The nodes and the relative gap of a MILP within the search.
MILP_OF_A_SEARCH = 100, 1e-3
# Without any point, a MILP that has no solution yet goes on to this multiple of those nodes.
FIRST_MILP_FACTOR = 50
# A window whose solutions lead to no better point is refined and solved up to this often.
ROUNDS_OF_A_WINDOW = 4
# Relax-and-fix is used from the first many integers on, in stretches of the second many. It steps
# back at most the third many times.
INTEGERS_OF_A_HORIZON, INTEGERS_OF_A_STRETCH, MOST_RELEASES = 200, 14, 3
MILP_OF_A_STRETCH = 20, 1e-2
# The most solutions of one MILP from which a local solver starts.
STARTS_OF_A_MILP = 4


# The MILP stage.

# The nodes of its first round, their growth after a round that needed more, and their limit.
FIRST_MILP_NODES, MILP_NODE_GROWTH, MOST_MILP_NODES = 1000, 8, 10**8
# An exact round is given up if after so many nodes its bound is still behind the tree's.
NODES_TO_OVERTAKE = 200
# The most that an exact round takes of the time left, since HiGHS cannot resume.
SHARE_FOR_AN_EXACT_MILP = 0.85
# A round, or the search before the root, has at most this many of the engine's stall times.
STALL_TIMES_FOR_A_LONG_STEP = 4
# From this many entries on, the first round comes before the root is tightened.
LARGE_FOR_A_TREE = 1400
# The tree's ticks before the first round, in which it solves most small models.
TREE_BEFORE_A_MILP = 2e7
# A round gains if it closes this share of the gap. The tree's next turn is then the first multiple
# of the round's ticks. Otherwise it is the second, which doubles until a round gains again.
GAIN_OF_A_MILP, TREE_AFTER_A_GAIN, TREE_AFTER_NO_GAIN = 0.1, 1.5, 6.0
# A turn of the tree that closes this share of the gap is followed by another.
GAIN_OF_A_FAST_TREE = 0.15
# An exact MILP can close the gap by itself, so the tree gets less.
TREE_AFTER_AN_EXACT_MILP = 0.2
# The search's ticks after a round that led to a better point, as a multiple of the round's.
SEARCH_AFTER_A_MILP = 0.7


# Blocks.

# The nodes of one LP have about so many rows and terms.
ROWS_OF_A_BATCH = 1500
# A worker's task has blocks with about so many.
ROWS_OF_A_TASK = 1400
# What each row or term adds to the first pass, and about the ticks that a second has.
TICKS_OF_A_ROW_IN_A_PASS, TICKS_OF_A_SECOND = 6e4, 1e8
# From so many terms on, blocks come before the root's rounds. With fewer they wait for a slow tree.
TERMS_FOR_EARLY_BLOCKS = 100
# The most that the passes take of the time left.
SHARE_FOR_BLOCKS = 0.55


# The tree.

# The ticks of one job of nodes. A remote job must outweigh its transport.
LOCAL_JOB_TICKS, REMOTE_JOB_TICKS = 5e6, 2e7
# OBBT takes no further batch in a job of so many ticks, as the search waits for its end.
LONGEST_JOB_TICKS = 2e8
# A tree that runs to its end within so many nodes is finished before a polygon has repaid its LPs.
NODES_BEFORE_DIAGONALS = 30
# After a solve whose tree took fewer ticks, the next one lets a tree try so long before the rounds.
TICKS_OF_AN_EASY_TREE = 2e8
# The share of the time left that is kept for the hull of the leaves.
SHARE_FOR_THE_HULL = 0.03
# The rate at which the gap falls is measured over the stall time plus this share of the time spent.
STALL_WINDOW_SHARE = 0.3
# At that rate the gap must close within so many windows.
WINDOWS_TO_CLOSE = 5.0
# A tree whose bound cannot rise ends after this many nodes without progress, or as many as before.
STALL_NODES = 200


# The solver and its partners.


class Duration(NamedTuple):
    """So many seconds, or this share of the time limit if that is less."""

    seconds: float
    share: float

    def under(self, time_limit: float) -> float:
        return min(self.seconds, self.share * time_limit) if self.share else 0.0


class TimeSplit(NamedTuple):
    """How a partner in this process and the engine take turns."""

    # The partner goes first for this long.
    head_start: Duration
    # The engine then runs until its gap has hardly fallen for `stall`, but at most for `engine`.
    stall: Duration
    engine: Duration


_NONE = Duration(0, 0)
# If a paused partner shares the one thread: the time that each side first has to itself, and the
# share of the side that trails.
HEAD_START, LEAST_SHARE_OF_A_SIDE = Duration(0.2, 0.05), 0.12
# A partner gives up its tree only for a root that is ahead by this share of its gap, and only if
# the time left is this many times what it has had.
WORTH_A_RESTART, TIME_TO_CATCH_UP = 0.1, 2.0
# That is decided only once it has had these seconds, in which it may finish its own root.
SECONDS_BEFORE_A_RESTART = 0.8
# A search or a tree goes to other processes only after these ticks, which no easy model takes.
TICKS_BEFORE_OTHER_PROCESSES = 4e7
# By default no more threads are used than these, as a tree's one master keeps no more busy.
MOST_DEFAULT_THREADS = 8

SCIP_SPLIT = TimeSplit(Duration(0.5, 0.05), Duration(0.9, 0.04), Duration(math.inf, 0.6))
GUROBI_SPLIT = TimeSplit(Duration(10, 0.35), Duration(0.3, 0.02), Duration(math.inf, 0.1))
CPLEX_SPLIT = TimeSplit(Duration(2, 0.1), Duration(0.5, 0.03), Duration(math.inf, 0.3))
# Our tree is mostly stronger than Couenne's.
COUENNE_SPLIT = TimeSplit(_NONE, Duration(math.inf, 0.2), Duration(math.inf, 0.7))
LOCAL_SOLVER_SPLIT = TimeSplit(_NONE, Duration(math.inf, math.inf), Duration(math.inf, 0.8))
DEFAULT_SPLIT = TimeSplit(_NONE, Duration(2, 0.05), Duration(math.inf, 0.5))
# Without a time limit the partner must still get its turn, so the stall time is at most this.
LONGEST_STALL_SECONDS = 60.0
# With fewer seconds left, no turn is begun. Within the share too, the time limit counts as reached.
SHORTEST_TURN, LAST_SHARE_OF_THE_LIMIT = 0.05, 0.05
# The share of the time of reading that is kept free for the report and the results.
SHARE_OF_READING_TO_FINISH = 0.6
# The shares of the time limit that are kept for further plans, and for explaining an open gap.
SHARE_FOR_PLANS, SHARE_TO_EXPLAIN_A_GAP = 0.3, 0.015
SHARE_FOR_DUALS = 0.05
# Each further plan may take as long as the solve did, or these seconds if that is more.
SECONDS_FOR_A_PLAN = 2.0
# Reading may pass the time limit by this much, so that a tiny limit still checks the user's start.
READING_GRACE_SECONDS = 0.5
# A partner's `optimal` is put to a few tries of the search on a problem up to this size.
SMALL_ENOUGH_TO_REFUTE, TRIES_TO_REFUTE = 300, 2
# If such a model has no finite certified bound, the engine then gets these seconds too.
TREE_TO_REFUTE = 0.15
# A partner may overrun its time by these seconds plus this share before it is stopped.
GRACE_SECONDS, GRACE_SHARE = 1.0, 0.05
