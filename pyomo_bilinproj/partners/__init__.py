"""The solvers that work with ours: one file for each that is known, and `plain` for the rest."""
