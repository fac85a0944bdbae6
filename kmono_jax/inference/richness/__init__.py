"""The number of classes in a population, its curve, and the comparison of two samples."""

from kmono_jax.inference.richness.estimation import estimate_richness

__all__ = ["estimate_richness"]
