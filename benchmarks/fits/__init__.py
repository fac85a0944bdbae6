"""Measurements of `fit_shape`, `confidence_band` and the deviance test."""
