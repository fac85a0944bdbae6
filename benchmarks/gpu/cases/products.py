"""A user's matrix product, which a card would round in float32 unless the runtime asks for full precision."""

from typing import Any

import jax
import jax.numpy as jnp

import kmono_jax as km
from benchmarks.gpu.case import Case, Support


def cumulated(counts: jax.Array) -> jax.Array:
    return jnp.tri(8, len(counts), dtype=counts.dtype) @ counts


def model(key: jax.Array, size: int) -> jax.Array:
    return jnp.floor(cumulated(size * jax.random.uniform(key, (16,)))[::-1])


def test(key: jax.Array, counts: jax.Array, k: int) -> jax.Array:
    return jax.nn.sigmoid(cumulated(counts).std())


def products(support: Support, count: int, **dtype: str) -> Any:
    km.resample(support.counts(1), cumulated, resamples=count, **dtype)
    return km.power_study({"own": model}, methods={"own": test}, replicates=count, progress=False, **dtype)


CASES = {"a user's matrix products": Case(products, 2**12, mixed=True)}
