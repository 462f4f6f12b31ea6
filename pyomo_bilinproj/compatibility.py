"""Pickles name each class by its module, so modules that have moved keep their old names too."""

import sys

from .writing import record

sys.modules["pyomo_bilinproj.modeling.undo"] = record
