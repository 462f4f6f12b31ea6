"""Certified bounds, projections and envelope cuts for the bilinear terms of Pyomo models.

Importing this package registers the transformation ``core.bilinear_projection``.
"""

from .export import relax
from .geometry.polygon import Polygon
from .modeling.osil import read_osil
from .plot import plot_report, plot_term
from .report import Report, TermReport
from .transformation import get_report

__all__ = [
    "Polygon",
    "Report",
    "TermReport",
    "get_report",
    "plot_report",
    "plot_term",
    "read_osil",
    "relax",
]
