"""The tests of one data set."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.methods import MethodName, as_method
from kmono_jax.kernels.methods.hypothesis import Method, Outcome, ShapeHypothesis
from kmono_jax.kernels.samples import AbstractSample, Multinomial
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone


def shape_test(
    key: Array,
    counts: ArrayLike | AbstractSample,
    shape: Shape | int,
    *,
    method: MethodName | Method = "cone",
    alpha: ArrayLike = 0.05,
    lumped: ArrayLike | None = None,
    truncated: ArrayLike = False,
) -> Outcome:
    """Test that the counts come from a pmf of a shape.

    Args:
        key: a JAX key, for a method that simulates.
        counts: one data set, as multinomial counts or as a sample such as `Clustered`.
        shape: any of `kmono_jax.shapes`, or a static order k for `KMonotone(k)`.
        method: a method's name, or its object.
        alpha: the level, between 0 and 0.5.
        lumped: the index of the cell that means "this value or more", or True for the last.
        truncated: whether nothing is known past the cells given. A sample knows this, and `lumped`, itself.

    >>> import jax
    >>> from kmono_jax.kernels.shapes import Increasing
    >>> bool(jax.jit(shape_test)(jax.random.key(0), jnp.array([20, 50, 90, 0]), Increasing()).reject)
    True
    """
    sample = as_sample(counts, lumped, truncated)
    shape = shape if isinstance(shape, Shape) else KMonotone(shape)
    return as_method(method).test(key, sample, ShapeHypothesis(shape, jnp.asarray(alpha, sample.counts.dtype)))


def monotonicity_test(
    key: Array,
    counts: ArrayLike | AbstractSample,
    k: int,
    *,
    method: MethodName | Method = "p1",
    alpha: ArrayLike = 0.05,
    window: ArrayLike | None = None,
    lumped: ArrayLike | None = None,
    truncated: ArrayLike = False,
) -> Outcome:
    """Test that the counts come from a k-monotone pmf.

    Args:
        key: a JAX key, for a method that simulates.
        counts: one data set, as multinomial counts or as a sample such as `Clustered`.
        k: the order, which is static.
        method: a method's name, or its object.
        alpha: the level, between 0 and 0.5.
        window: test only the rows j below this.
        lumped: the index of the cell that means "this value or more", or True for the last.
        truncated: whether nothing is known past the cells given. A sample knows this, and `lumped`, itself.

    >>> import jax
    >>> not_convex = jax.jit(lambda key, counts: monotonicity_test(key, counts, 2).reject)
    >>> bool(not_convex(jax.random.key(0), jnp.array([176, 202, 78, 35, 8, 1])))
    True
    """
    shape = KMonotone(k, window)
    return shape_test(key, counts, shape, method=method, alpha=alpha, lumped=lumped, truncated=truncated)


def as_sample(counts: ArrayLike | AbstractSample, lumped: ArrayLike | None, truncated: ArrayLike) -> AbstractSample:
    if not isinstance(counts, AbstractSample):
        return Multinomial.of(counts, lumped=lumped, truncated=truncated)
    if lumped is not None or truncated is not False:
        raise ValueError("A sample knows whether it is lumped or truncated; give those options where it is built.")
    return counts
