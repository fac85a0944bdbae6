"""Simulated data sets, resamples and the bootstrap."""

from typing import Any

import jax.numpy as jnp

import kmono_jax as km
from benchmarks.gpu.case import Case, Support


def simulated(support: Support, count: int, **dtype: str) -> Any:
    return km.sample_counts(support.pmf, support.size, replicates=count, **dtype)


def resampled(support: Support, count: int, **dtype: str) -> Any:
    return km.resample(support.counts(64), jnp.max, resamples=max(count // 64, 1024), **dtype)


def bootstrapped(support: Support, count: int, **dtype: str) -> Any:
    """`count` is the number of resamples in all."""
    return km.bootstrap(support.counts(max(count // 1024, 1)), jnp.max, resamples=1024, **dtype)


def bootstrapped_by_clusters(support: Support, count: int, **dtype: str) -> Any:
    totals = support.counts(64 * max(count // 1024, 1)).reshape(-1, 64, len(support.pmf))
    return km.bootstrap(km.Histogram.from_clusters(totals), jnp.max, resamples=1024, **dtype)


CASES = {
    "sample_counts": Case(simulated, 2**18),
    "resample": Case(resampled, 2**17),
    "intervals by resampling": Case(bootstrapped, 2**17, mixed=True),
    "cluster resampling": Case(bootstrapped_by_clusters, 2**17, mixed=True),
}
