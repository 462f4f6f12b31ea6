"""The tree: its nodes, the work at each, the choice of a branch, and the hull of the leaves."""
