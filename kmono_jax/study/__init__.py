"""Simulation studies.

There is one study: it draws data sets from models, computes a statistic on each, and sums named scores of that
statistic. The studies of power, degree, richness and estimators are presets, which choose the statistic and the scores.
"""
