"""The lifted problem, its estimators, the LP solver and the safe bounds."""
