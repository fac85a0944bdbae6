"""The power of P1 and P2 under the Gaussian limit of the rows."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.methods.gaussian import GaussianTest
from kmono_jax.kernels.methods.gaussian.union import union_probability
from kmono_jax.kernels.methods.hypothesis import Hypothesis
from kmono_jax.kernels.random.keys import as_wide_key
from kmono_jax.kernels.status import Status, status_unless


class Power(NamedTuple):
    """The chance of a rejection, and its Monte Carlo error. Both are NaN unless `status` is OK."""

    value: Float[Array, ""]
    error: Float[Array, ""]
    status: Int[Array, ""]


def limiting_power(
    key: Array,
    pmf: Float[Array, " cells"],
    size: ArrayLike,
    hypothesis: Hypothesis,
    critical_value: ArrayLike,
    method: GaussianTest,
) -> Power:
    """P(some row's score is at most `critical_value`), where row j is N(sqrt(size) nabla^k p[j], sigma[j]^2).

    The critical value that a test tends to is that of `method.test` on the pmf itself.

    Args:
        key: a JAX key.
        pmf: the true pmf.
        size: the number of observations.
        hypothesis: the order, the window and the level.
        critical_value: the test rejects at statistics up to this.
        method: `P1()` or `P2()`.

    >>> import jax
    >>> arguments = jax.random.key(0), jnp.array([0.4, 0.6]), 100, Hypothesis.of(1, 1), -1.645, GaussianTest(True)
    >>> round(float(jax.jit(limiting_power)(*arguments).value), 2)
    0.65
    """
    rows = hypothesis.contrasts(pmf)
    size, critical_value = (jnp.asarray(value).astype(pmf.dtype) for value in (size, critical_value))
    limits = rows.limits(critical_value, method.standardize) - jnp.sqrt(size) * rows.values * rows.inverse_sigma
    value, error = union_probability(as_wide_key(key), rows, limits, jnp.asarray(method.draws, pmf.dtype))
    certain = jnp.any(rows.tested & ~rows.random & (rows.values < 0))
    sound = rows.valid & (size > 0) & ~jnp.isnan(critical_value)
    numbers = (jnp.where(sound, jnp.where(certain, sure, found), jnp.nan) for sure, found in ((1, value), (0, error)))
    return Power._make([*numbers, status_unless(sound, Status.INVALID_INPUT)])
