"""Answers to the next question: what a constraint is worth, and why there is no point."""
