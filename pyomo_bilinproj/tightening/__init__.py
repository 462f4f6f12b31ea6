"""The paper's Algorithm 1 (`obbt`, `corner_filter`, `diagonals`), and the rounds around it."""
