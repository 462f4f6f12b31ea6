"""Time and work: deadlines, budgets, a run's task, its thread, and its tasks on an executor."""
