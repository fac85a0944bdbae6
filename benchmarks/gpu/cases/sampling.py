"""Simulated data sets and resamples."""

from typing import Any

import jax.numpy as jnp

import kmono_jax as km
from benchmarks.gpu.case import Case, Support


def simulated(support: Support, count: int, **dtype: str) -> Any:
    return km.sample_counts(support.pmf, support.size, replicates=count, **dtype)


def resampled(support: Support, count: int, **dtype: str) -> Any:
    return km.resample(support.counts(64), jnp.max, resamples=max(count // 64, 1024), **dtype)


CASES = {"sample_counts": Case(simulated, 2**18), "resample": Case(resampled, 2**17)}
