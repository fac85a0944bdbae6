"""The degree of monotonicity: the last order before the first that a test rejects."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.methods import MethodName
from kmono_jax.kernels.methods.hypothesis import Method, Outcome
from kmono_jax.kernels.methods.single import as_sample, shape_test
from kmono_jax.kernels.methods.stages import Verdict, verdict
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.shapes.k_monotone import KMonotone


class Degree(NamedTuple):
    """`status` is that of the test at which the search stopped; unless it is OK, `degree` is only a lower bound."""

    degree: Int[Array, ""]
    pvalues: Float[Array, " k_max"]
    at_limit: Bool[Array, ""]
    status: Int[Array, ""]


def degree_of(verdicts: Any) -> tuple[Any, Any]:
    """From the verdicts on orders 1..k_max: the degree, and whether a failed test ended the search.

    It takes NumPy arrays too, and then compiles nothing.

    Args:
        verdicts: one for each order, on the last axis.

    >>> int(degree_of(jnp.array([Verdict.ACCEPT, Verdict.REJECT, Verdict.ACCEPT]))[0])
    1
    """
    so_far = (verdicts == Verdict.ACCEPT.value).cumprod(axis=-1, dtype="int32")
    degree = so_far.sum(axis=-1, dtype="int32")
    before_rejection = (verdicts != Verdict.REJECT.value).cumprod(axis=-1, dtype="int32").sum(axis=-1, dtype="int32")
    return degree, degree < before_rejection


def estimate_degree(
    key: Array,
    counts: ArrayLike | AbstractSample,
    k_max: int = 6,
    *,
    method: MethodName | Method = "p1",
    alpha: ArrayLike = 0.05,
    window: ArrayLike | None = None,
    lumped: ArrayLike | None = None,
    truncated: ArrayLike = False,
) -> Degree:
    """Test the orders 1..k_max.

    Args:
        key: a JAX key, for a method that simulates.
        counts: one data set, as multinomial counts or as a sample such as `Clustered`.
        k_max: the highest order, which is static.
        method: a method's name, or its object.
        alpha: the level of each test.
        window: test only the rows j below this.
        lumped: the index of the cell that means "this value or more", or True for the last.
        truncated: whether nothing is known past the cells given. A sample knows this, and `lumped`, itself.

    >>> up_to_three = jax.jit(lambda key, counts: estimate_degree(key, counts, 3).degree)
    >>> int(up_to_three(jax.random.key(0), jnp.array([176, 202, 78, 35, 8, 1])))
    1
    """
    sample = as_sample(counts, lumped, truncated)

    def test(k: Array) -> Outcome:
        return shape_test(key, sample, KMonotone(k, window, k_max), method=method, alpha=alpha)

    outcomes = jax.vmap(test)(jnp.arange(1, k_max + 1))
    degree, failed = degree_of(verdict(outcomes.reject, ~outcomes.reject, outcomes.status == 0))
    status = jnp.where(failed, outcomes.status[jnp.minimum(degree, k_max - 1)], 0)
    return Degree(degree, outcomes.pvalue, degree == k_max, status)
