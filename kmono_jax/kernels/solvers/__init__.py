"""Solvers that more than one kernel uses."""
