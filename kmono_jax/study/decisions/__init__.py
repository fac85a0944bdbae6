"""Tests as a statistic of a study: what the studies of power, degree and richness share."""
