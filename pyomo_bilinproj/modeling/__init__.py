"""From Pyomo to the lifted problem: the only code that walks expressions."""
