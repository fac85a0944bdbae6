"""Simulated data sets, any statistic of resamples, and the bootstrap."""

from kmono_jax.inference.resampling.simulated import sample_counts
from kmono_jax.inference.resampling.values import resample

__all__ = ["resample", "sample_counts"]
