"""Local solvers that work on the model as its user wrote it, and not on the lifted problem."""
