"""Simulation studies, their runner, and study planning."""
