"""Questions that take more than one plain solve: what to relax, and what a limit costs."""
