"""Certified bounds, projections and envelope cuts for the bilinear terms of Pyomo models.

Importing this package registers the transformation ``core.bilinear_projection`` and the solver
``bilinproj``.
"""

from contextlib import suppress as _suppress

from . import compatibility  # noqa: F401
from .formats.models import read_model
from .formats.osil import read_osil
from .geometry.polygon import Polygon
from .linear_model import relax
from .report import Report, TermReport
from .report.plot import plot_gap, plot_report, plot_term
from .solving import solver as _solver  # noqa: F401
from .solving.plan import Plan
from .status import Status
from .studies.curve import Sweep
from .studies.least_relaxation import LeastRelaxation, least_relaxation
from .studies.sweep import sweep
from .transformation import get_report

# Older releases of Pyomo have another form of that interface, or none.
with _suppress(ImportError):
    from .solving import new_interface as _new_interface  # noqa: F401

__all__ = [
    "LeastRelaxation",
    "Plan",
    "Polygon",
    "Report",
    "Status",
    "Sweep",
    "TermReport",
    "get_report",
    "least_relaxation",
    "plot_gap",
    "plot_report",
    "plot_term",
    "read_model",
    "read_osil",
    "relax",
    "sweep",
]
