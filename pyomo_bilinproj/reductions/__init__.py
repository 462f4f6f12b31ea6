"""Equivalent problems that are easier to solve, each with a way back: scaling and presolve."""
