"""From findings to Pyomo: what is worth writing, its rounding, the block, and undo."""
