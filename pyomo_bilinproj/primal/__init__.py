"""Feasible points: where to start, successive LPs from there, and when to stop."""
