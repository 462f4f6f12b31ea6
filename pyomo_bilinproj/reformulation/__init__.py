"""Disjunctions, logic, SOS and complementarity as plain constraints, on a private copy."""
