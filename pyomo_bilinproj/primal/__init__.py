"""Feasible points: where to start, local solvers from there, and when to stop."""
