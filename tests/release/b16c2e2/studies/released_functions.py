"""A user's functions. The checkpoints beside this file know them by their text, so it must stay as it is."""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

from kmono_jax import kernels

SHARES = [0.48, 0.35, 0.17]


def first_row(key, counts, k):
    weights = kernels.nabla(jnp.eye(len(counts)), k)[:, 0]
    return norm.cdf(weights @ counts / jnp.sqrt(weights**2 @ counts))


def poisson_counts(key, size):
    return jax.random.poisson(key, size * jnp.array(SHARES))


def jackknife(counts):
    return counts.sum() + counts[0]
