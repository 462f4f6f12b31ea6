"""The table of all heuristics. Of two that are equally due, the earlier runs."""

from .diving import Diving
from .feasibility_pump import FeasibilityPump
from .fix_and_optimize import FixAndOptimize
from .heuristic import Heuristic
from .idle_plan import IdlePlan
from .local_opening import LocalOpening
from .milp_relaxation import MilpRelaxation, MilpSolutions
from .multistart import Multistart
from .nlp_rounding import NlpRounding
from .penalty_slp import PenaltySlp
from .polishing import Polishing
from .relax_and_fix import RelaxAndFix
from .sampling import Sampling
from .sub_nlp import SubNlp
from .trivial import Trivial
from .trust_region_lns import TrustRegionLns
from .undercover_lns import UndercoverLns

HEURISTICS: tuple[type[Heuristic], ...] = (
    Trivial,
    LocalOpening,
    SubNlp,
    MilpSolutions,
    IdlePlan,
    PenaltySlp,
    Multistart,
    Sampling,
    FixAndOptimize,
    UndercoverLns,
    Polishing,
    FeasibilityPump,
    RelaxAndFix,
    Diving,
    NlpRounding,
    MilpRelaxation,
    TrustRegionLns,
)
