"""SolverFactory('bilinproj'): the engine and a partner work in turn, and a ledger decides."""
