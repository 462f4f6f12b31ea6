"""Relaxations that keep the integers, for the MILP solver of HiGHS. No bound here is certified."""
