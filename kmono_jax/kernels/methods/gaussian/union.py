"""The probability that some row of the Gaussian limit falls to its limit, by importance sampling."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.monte_carlo import Estimate, count_true
from kmono_jax.kernels.random.keys import substream, uniform_of
from kmono_jax.kernels.random.normal import depth_of, normal_cdf, normal_of
from kmono_jax.kernels.support.indexing import indices
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import stored

POINTS = 32  # in a lattice; with their mirror images they make twice as many draws
FORCING_BELOW = 1.4  # the sum of the rows' probabilities from which unforced draws have the smaller variance

# Korobov's lattice: coordinate j of point i is i 5^j / 32, modulo 1. The powers repeat after 8.
_LATTICE = [[i * 5**j % POINTS / POINTS for i in range(POINTS)] for j in range(8)]


def draws_to_match(plain_draws: int, total: Array, p: Array) -> Array:
    """The draws of `union_probability` whose error, if the answer is p, is at most that of `plain_draws`.

    A forced draw has a variance of at most p (total - p), where `total` sums the rows' probabilities.
    """
    return plain_draws * (jnp.where(total < FORCING_BELOW, total, 1) - p) / (1 - p)


def union_probability(
    key: Array, rows: Contrasts, limits: Float[Array, " rows"], draws: Array, *, lattices: int = 1
) -> Estimate:
    """The probability that some row falls to its limit, from at least `draws` draws, `lattices` at a time.

    This is the ALOE sampler of Owen, Maximov and Chertkov (2019): force one row down, chosen in proportion to its
    probability, and weigh the draw by one over the number of rows that fell. The draws are the points of randomly
    shifted lattices, and their mirror images. Each has the right law, and the lattices are independent, so their
    spread gives the error. The estimate is NaN where no draws are asked for.
    """
    rows, limits = jax.lax.stop_gradient((rows, limits))  # a count has no slope, so the rest would mislead
    root = rows.root()
    singles, (tested, normals) = stored(normal_cdf(limits)), root.shape
    total = jnp.sum(singles)
    forcing = total < FORCING_BELOW
    passed, logs, single_limits = (
        x.astype(jnp.float32) for x in (jnp.cumsum(singles)[: tested - 1] / total, jnp.log(singles), limits[:tested])
    )
    cell, sign = indices(tested)[None, :, None], jnp.array([1, -1], jnp.float32)[:, None, None]

    def add_round(number: Array, sums: Array) -> Array:
        points = _lattice_points(key, number * lattices + indices(lattices), 2 + normals)
        pick, depth = points[0], points[1]
        free = root.rows(normal_of(points[2:]))
        chosen = count_true(passed[:, None] <= pick[None], 0).astype(jnp.int32)
        level = jnp.where(forcing, _quantile(stored(logs[chosen]) + jnp.log(depth)), 0)
        own = jnp.where(forcing, jnp.take_along_axis(free, chosen[None], axis=0, mode="promise_in_bounds"), 0)
        move = stored(level[None, None] - sign * stored(own)[None])
        values = sign * free[None] + root.correlations(chosen)[None] * move
        count = count_true((values <= single_limits[None, :, None]) | (forcing & (cell == chosen[None, None])), 1)
        weights = jnp.where(forcing, 1 / count, jnp.minimum(count, 1)).reshape(2, lattices, POINTS)
        means = jnp.mean(weights, axis=(0, 2)).astype(limits.dtype)
        return sums + jnp.stack([means, means**2])

    rounds = jnp.ceil(draws / (2 * POINTS * lattices)).astype(jnp.int32)
    start = varying(jnp.zeros((2, lattices), limits.dtype), key, rows, limits, draws)
    made = (rounds * lattices).astype(limits.dtype)
    mean, square = jax.lax.fori_loop(jnp.int32(0), rounds, add_round, start).sum(axis=1) / made
    # The second term stands for one unlike draw, so that a run of equal weights does not claim exactness.
    variance = jnp.maximum(square - mean**2, 0) / jnp.maximum(made - 1, 1) + 0.5 / (2 * POINTS * made) ** 2
    scale = jnp.where(forcing, total, 1)
    return Estimate(jnp.minimum(scale * mean, 1), scale * jnp.sqrt(variance))


def lattices_at_once(cells: int) -> int:
    """For one test alone. Short supports need several to fill a CPU's vectors; long ones must spare the memory."""
    return 4 if cells <= 64 else 1


def _lattice_points(key: Array, numbers: Array, dimensions: int) -> Float[Array, "dimensions points"]:
    """The lattices of these numbers, side by side."""
    words = jax.vmap(lambda number: jax.random.bits(substream(key, number), (dimensions,), jnp.uint32))(numbers)
    # With 22 bits the sum is exact, and never a whole number.
    shifts = stored(uniform_of(words >> 10, 22, jnp.float32)).T[:, :, None]
    points = shifts + jnp.resize(jnp.array(_LATTICE, jnp.float32), (dimensions, 1, POINTS))
    return stored(points - jnp.floor(points)).reshape(dimensions, -1)


def _quantile(log_probability: Array) -> Array:
    low = log_probability < -math.log(2)
    depth = depth_of(jnp.where(low, log_probability, jnp.log(jnp.maximum(1 - jnp.exp(log_probability), 2.0**-24))))
    return jnp.where(low, -depth, depth)
