"""Relaxations that keep the integers, for HiGHS's MILP solver. No bound here is certified."""
