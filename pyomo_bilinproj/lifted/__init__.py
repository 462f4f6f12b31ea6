"""The problem as arrays, with its scaling, estimators, intervals and polygons."""
