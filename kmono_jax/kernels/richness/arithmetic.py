"""Small operations that the estimators share, each with a finite gradient wherever it has a value."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from kmono_jax.kernels.support.xla import stored


@runtime_checkable
class _HasEstimate(Protocol):
    @property
    def estimate(self) -> Array: ...


_Result = TypeVar("_Result", bound=_HasEstimate)


def head(values: Float[Array, "... cells"], width: int) -> Float[Array, "... width"]:
    """Exactly `width` cells: cut, or padded with zeros."""
    missing = width - values.shape[-1]
    if missing <= 0:
        return values[..., :width]
    return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)])


def quotient(top: Float[Array, " *#shape"], bottom: Float[Array, " *#shape"]) -> Float[Array, " *shape"]:
    """top / bottom, and 0 where bottom is not positive. Masking the result alone would leave a NaN gradient."""
    # The division comes last, here and in `root`: XLA would copy a final mask, and all behind it, into every use.
    return jnp.where(bottom > 0, top, 0) / jnp.where(bottom > 0, bottom, 1)


def root(variance: Float[Array, " *shape"]) -> Float[Array, " *shape"]:
    """The square root, and 0 with gradient 0 where the variance is not positive."""
    return jnp.sqrt(jnp.where(variance > 0, variance, 1)) / jnp.where(variance > 0, jnp.ones_like(variance), jnp.inf)


def at_least(values: Float[Array, " *shape"], floor: ArrayLike) -> Float[Array, " *shape"]:
    """The larger of the two. Counts tie often, and at a tie `jnp.maximum` would halve the gradient of `values`."""
    return jnp.where(values >= floor, values, floor)


def tails(confidence: ArrayLike, like: Array) -> Float[Array, " 2"]:
    """The chance of missing on one side: for the one-sided bound, then for the interval."""
    return (1 - jnp.asarray(confidence, like.dtype)) * jnp.array([1, 0.5], like.dtype)


def normal_quantile(tail: Float[Array, " *shape"]) -> Float[Array, " *shape"]:
    # One primitive, where ndtri takes a hundred to trace. XLA expands it into 200, and would copy those into each use.
    return stored(math.sqrt(2) * jax.lax.erf_inv(1 - 2 * tail))


def per_occasion(occasions: ArrayLike | None, like: Array) -> Float[Array, ""]:
    """1 / T. Abundances are the limit of many occasions, so None gives 0, and so does infinity."""
    return jnp.zeros((), like.dtype) if occasions is None else 1 / jnp.asarray(occasions).astype(like.dtype)


def with_standard_error(
    estimator: Callable[[Array], _Result], counts: Float[Array, " cells"]
) -> tuple[_Result, Float[Array, ""]]:
    """The result of any estimator, and the standard error of its `estimate` N by the delta method.

    The N classes fall independently into the cells, or go unseen. With g the gradient of N, the variance is therefore
    sum_j g_j^2 S_j - (sum_j g_j S_j)^2 / N. It describes the estimate's noise, and not its bias.

    >>> from kmono_jax.kernels import chao1
    >>> round(float(with_standard_error(chao1, jnp.array([142.0, 81, 60]))[1]))
    27
    """

    def estimate_and_result(counts: Array) -> tuple[Array, _Result]:
        result = estimator(counts)
        return result.estimate, result

    gradient, result = jax.grad(estimate_and_result, has_aux=True)(counts)
    error = root(variance_over_units(counts, gradient, result.estimate))
    return result, jnp.where(jnp.isnan(result.estimate), jnp.nan, error)


def variance_over_units(
    counts: Float[Array, " cells"], values: Float[Array, " cells"], units: Float[Array, ""]
) -> Float[Array, ""]:
    """The variance of a sum over independent `units`. counts[j] of them add values[j], and any others add 0."""
    mean = quotient(jnp.sum(counts * values), units)
    return jnp.sum(counts * (values - mean) ** 2) + (units - jnp.sum(counts)) * mean**2


def variance_over_sites(
    found_on: Float[Array, " cells"], counts: Float[Array, " cells"], steps: Float[Array, " cells"], sites: Array
) -> Float[Array, ""]:
    """The variance of a sum over the classes of presence data. `steps` are what one would lose with a site fewer.

    The counts do not say which classes shared a site, so this allows for what is usual in real site tables: that a
    site's number of classes of any one rarity varies by as much as its mean, and in part together with the others.
    """
    detections = found_on * counts
    if_independent = jnp.sum(detections * at_least(1 - (found_on - 1) / sites, 0) * steps**2)
    return if_independent + (jnp.sum((detections * steps) ** 2) + jnp.sum(detections * steps) ** 2 / 2) / sites
