"""SolverFactory('bilinproj'): the transformation and a partner, taking turns."""
