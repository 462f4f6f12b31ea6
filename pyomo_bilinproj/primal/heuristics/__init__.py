"""One file for each way to find feasible points, and their table."""
