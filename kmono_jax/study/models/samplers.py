"""Models whose counts are not multinomial from one pmf. A study runs them as it runs a user's own functions."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.inference.validation import check_between, check_flag
from kmono_jax.kernels.random.sampling import multinomial
from kmono_jax.runtime.padding import pad_cells
from kmono_jax.study.models.named import Pmf, as_pmf

# A try is accepted with probability over 0.95, so eight all fail for under 4e-11 of the draws, and four for under 7e-6.
_TRIES = 8
_TRIES_IN_A_CLUSTER = 4


@dataclass(frozen=True, eq=False)
class Sampler:
    """A JAX function `(key, size)` that draws one data set, with the pmf that its data are about."""

    draw: Callable[[Array, int], Array]
    pmf: Pmf

    def __call__(self, key: Array, size: int) -> Array:
        return self.draw(key, size)


def overdispersed(pmf: Any, correlation: float) -> Sampler:
    """Dirichlet-multinomial counts: each data set has a pmf of its own, whose mean is `pmf`.

    Args:
        pmf: probabilities, or a `model`'s name.
        correlation: that of any two observations. Every variance is 1 + (size - 1) correlation times the
            multinomial's.

    >>> int(overdispersed("poisson:h=2", 0.001)(jax.random.key(0), 500).sum())
    500
    """
    mean = as_pmf(pmf)
    shapes = mean * (1 / check_between(correlation, "correlation", 0, 1) - 1)

    # A checkpoint knows this function by its name and by the values that it reads, so they must stay as they are.
    def dirichlet_multinomial(key: Array, size: int) -> Array:
        pmf_key, counts_key = jax.random.split(key)
        return multinomial(counts_key, size, jax.nn.softmax(_log_gammas(pmf_key, jnp.asarray(shapes)))).counts

    return Sampler(dirichlet_multinomial, mean)


def contaminated(pmf: Any, contaminant: Any, share: float, *, fixed: bool = False) -> Sampler:
    """Counts in which some observations come from another pmf.

    Args:
        pmf: the probabilities of the other observations, or a `model`'s name.
        contaminant: those of the strays, likewise.
        share: the chance that an observation is a stray.
        fixed: every data set has the same number of strays, the nearest to that share.

    >>> contaminated([1.0], [0, 0, 1.0], 0.02, fixed=True)(jax.random.key(0), 500).tolist()
    [490.0, 0.0, 10.0]
    """
    pmfs = as_pmf(pmf), as_pmf(contaminant, "contaminant")
    clean, foreign = (pad_cells(one, max(map(len, pmfs))) for one in pmfs)
    share, fixed = check_between(share, "share", 0, 1), check_flag(fixed, "fixed")

    def contaminated_multinomial(key: Array, size: int) -> Array:  # known to checkpoints, as above
        if not fixed:
            return multinomial(key, size, (1 - share) * clean + share * foreign).counts
        strays = round(share * size)
        sizes, both = jnp.array([size - strays, strays]), jnp.array([clean, foreign])
        return jax.vmap(multinomial)(jax.random.split(key), sizes, both).counts.sum(axis=0)

    return Sampler(contaminated_multinomial, clean)


def clustered(
    pmf: Any,
    *,
    cluster_size: float = 20,
    correlation: float = 0.1,
    size_spread: float = 0.5,
    weight_spread: float = 0.0,
) -> Sampler:
    """A model whose samples are clusters, such as households or papers. It draws totals, indexed [cluster, cell].

    A study's `size` is the mean number of observations, so a sample has size / cluster_size clusters, rounded.

    Args:
        pmf: the probabilities of one observation, or a `model`'s name.
        cluster_size: the mean number of observations in a cluster. With 1, observations differ only in weight.
        correlation: that of two observations in one cluster. Each cluster's pmf is Dirichlet, with mean `pmf`.
        size_spread: a cluster has one observation, and a lognormal number more, whose logarithm has this standard
            deviation. With 0 the clusters are equal.
        weight_spread: each cluster has a lognormal weight of mean 1, whose logarithm has this standard deviation.

    >>> totals = clustered([0.5, 0.3, 0.2], cluster_size=4, size_spread=0)(jax.random.key(0), 100)
    >>> totals.shape, int(totals.sum())
    ((25, 3), 100)
    """
    mean = as_pmf(pmf)
    cluster_size = _check_from(cluster_size, "cluster_size", 1, 1e9)
    correlation = _check_from(correlation, "correlation", 0, 1)
    size_spread = _check_from(size_spread, "size_spread", 0, 5)
    weight_spread = _check_from(weight_spread, "weight_spread", 0, 5)

    def one_cluster(key: Array) -> Array:
        size_key, rounding_key, pmf_key, counts_key, weight_key = jax.random.split(key, 5)
        # Rounding at random keeps the mean.
        size = 1 + jnp.floor((cluster_size - 1) * _lognormal(size_key, size_spread) + jax.random.uniform(rounding_key))
        if correlation > 0:
            shapes = jnp.asarray(mean * (1 / correlation - 1))
            shares = jax.nn.softmax(_log_gammas(pmf_key, shapes, _TRIES_IN_A_CLUSTER))
        else:
            shares = jnp.asarray(mean)
        return _lognormal(weight_key, weight_spread) * multinomial(counts_key, size, shares).counts

    def cluster_totals(key: Array, size: int) -> Array:
        clusters = round(size / cluster_size)
        if clusters < 2:
            raise ValueError(f"size counts observations, and {size} make under 2 clusters of {cluster_size:g}")
        return jax.vmap(one_cluster)(jax.random.split(key, clusters))

    return Sampler(cluster_totals, mean)


SAMPLERS: dict[str, Callable[..., Sampler]] = {
    "overdispersed": overdispersed,
    "contaminated": contaminated,
    "clustered": clustered,
}


def _check_from(value: Any, name: str, least: float, limit: float) -> float:
    """`value` as a float, from `least` up to but not including `limit`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= float(value) < limit:
        raise ValueError(f"{name} must be at least {least:g} and under {limit:g}; got {value!r}.")
    return float(value)


def _lognormal(key: Array, spread: float) -> Array:
    """A draw whose mean is 1."""
    return jnp.exp(spread * jax.random.normal(key) - spread**2 / 2)


def _log_gammas(key: Array, shapes: Array, tries: int = _TRIES) -> Array:
    """The logarithms of gamma draws, since that of a rare cell underflows. A shape of 0 gives minus infinity.

    This is Marsaglia and Tsang's method at shape + 1, with all its tries made at once: `jax.random.loggamma` loops
    over every draw of a batch, and takes many times as long as the rest of a replicate.
    """
    normal_key, uniform_key = jax.random.split(key)
    normals = jax.random.normal(normal_key, (tries, len(shapes)), shapes.dtype)
    logs = jnp.log1p(-jax.random.uniform(uniform_key, (tries + 1, len(shapes)), shapes.dtype))
    scale = shapes[None] + 2 / 3
    step = normals / jnp.sqrt(9 * scale)
    accepted = logs[1:] < normals**2 / 2 + 3 * scale * (jnp.log1p(step) - step - step**2 - step**3 / 3)
    first = jnp.take_along_axis(jnp.where(accepted, step, 0), jnp.argmax(accepted, axis=0)[None], axis=0)[0]
    return jnp.where(shapes > 0, jnp.log(scale[0]) + 3 * jnp.log1p(first) + logs[0] / shapes, -jnp.inf)
