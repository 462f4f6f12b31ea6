"""The solvers that work with the engine: `partner` calls any, and each known one has a file."""
