"""Figures. Each function returns a matplotlib Figure, draws on `ax` if given one, and changes no global setting."""

from kmono_jax.plot.comparisons import level_curves, paired_differences, pvalue_histograms, size_power_curves
from kmono_jax.plot.counts import fit
from kmono_jax.plot.curves import curve
from kmono_jax.plot.estimates import richness
from kmono_jax.plot.shapes import differences, histogram
from kmono_jax.plot.studies import (
    degree_heat_map,
    estimator_risks,
    power_curves,
    power_heat_map,
    richness_errors,
    study,
)

__all__ = [
    "curve",
    "degree_heat_map",
    "differences",
    "estimator_risks",
    "fit",
    "histogram",
    "level_curves",
    "paired_differences",
    "power_curves",
    "power_heat_map",
    "pvalue_histograms",
    "richness",
    "richness_errors",
    "size_power_curves",
    "study",
]
