"""Certified bounds, projections and envelope cuts for the bilinear terms of Pyomo models.

Importing this package registers the transformation ``core.bilinear_projection``.
"""

from .geometry.polygon import Polygon
from .modeling.osil import read_osil
from .report import Report, TermReport
from .transformation import get_report

__all__ = ["Polygon", "Report", "TermReport", "get_report", "read_osil"]
