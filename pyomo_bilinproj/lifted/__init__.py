"""The problem as arrays: its estimators, intervals, polygons, the LP and the safe bounds."""
