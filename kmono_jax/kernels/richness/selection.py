"""From the estimates at every order to one estimate, its interval and its lower bound."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.operators import lumped_cell, one_data_set
from kmono_jax.kernels.richness.arithmetic import at_least, head, normal_quantile, quotient, tails
from kmono_jax.kernels.richness.orders import OrderEstimates, unseen_and_error, unseen_weights
from kmono_jax.kernels.status import Status, usable

# The allowance for bias is the next step times 1 / (1 - ratio), so at most four steps.
MAX_STEP_RATIO = 0.75


class Richness(NamedTuple):
    """One estimate of the number of classes. `lower` and `upper` are the ends of its interval.

    Where `status` is not OK the numbers are NaN, but `lower_bound` is D for any valid counts.
    """

    estimate: Float[Array, ""]
    standard_error: Float[Array, ""]
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    lower_bound: Float[Array, ""]
    degree: Int[Array, ""]
    status: Int[Array, ""]


def richness_at(
    counts: ArrayLike,
    table: OrderEstimates,
    degree: ArrayLike,
    *,
    confidence: ArrayLike = 0.95,
    lumped: ArrayLike | None = None,
) -> Richness:
    """The estimate at `degree`, with normal limits that are never below D: the paper's rule.

    Degree 0 is UNDEFINED. A degree that would read the cell `lumped` is lowered until it does not.

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        table: the result of `empirical_richness` or `fitted_richness`.
        degree: the order to report.
        confidence: that of the interval and of the one-sided bound.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> from kmono_jax.kernels import empirical_richness
    >>> counts = jnp.array([142, 81, 49, 7, 3, 1])
    >>> result = jax.jit(richness_at)(counts, empirical_richness(counts, 6), 2)
    >>> [round(float(value)) for value in (result.lower, result.estimate, result.upper)]
    [429, 486, 543]
    """
    counts = one_data_set(counts)
    degree = jnp.minimum(jnp.asarray(degree, jnp.int32), lumped_cell(lumped, len(counts)))
    estimate, error, status = _row(counts, table, degree)
    one_sided, two_sided = normal_quantile(tails(confidence, counts))
    limits = estimate - two_sided * error, estimate + two_sided * error, estimate - one_sided * error
    return _richness(counts, estimate, error, *limits, degree, status)


def parsimonious_degree(
    counts: ArrayLike,
    degree: ArrayLike,
    k_max: int,
    *,
    alpha: ArrayLike = 0.05,
    lumped: ArrayLike | None = None,
) -> Int[Array, ""]:
    """The first k whose step N^(k+1) - N^k is not significantly positive, or grows; and at most `degree`.

    The first is Burnham and Overton's rule, with a one-sided score test at level `alpha`. Under a monotone
    pmf each step is at most the one before, so a step that grows is noise, which later orders would amplify.

    >>> int(jax.jit(parsimonious_degree, static_argnums=2)(jnp.array([142, 81, 49, 7, 3, 1]), 6, 6))
    2
    """
    counts = one_data_set(counts)
    weights = unseen_weights(k_max, counts.dtype)
    step_weights, first = jnp.diff(weights, axis=0), head(counts, k_max)[None]
    steps = jnp.sum(step_weights * first, axis=-1)
    errors = jnp.sqrt(jnp.sum(step_weights**2 * first, axis=-1))
    # The continuity correction keeps three singletons and no doubleton from passing for a trend.
    rising = steps - 1 > normal_quantile(jnp.asarray(alpha, counts.dtype)) * errors
    onward = rising[1:] & (steps[1:] <= steps[:-1])
    stop = jnp.min(jnp.where(onward, k_max, jnp.arange(1, k_max, dtype=jnp.int32)), initial=k_max)
    return jnp.minimum(jnp.minimum(stop, jnp.asarray(degree, jnp.int32)), lumped_cell(lumped, len(counts)))


def parsimonious_richness(
    counts: ArrayLike,
    table: OrderEstimates,
    degree: ArrayLike,
    *,
    alpha: ArrayLike = 0.05,
    confidence: ArrayLike = 0.95,
    lumped: ArrayLike | None = None,
) -> Richness:
    """The estimate at `parsimonious_degree`, with limits that allow for that choice and for its bias.

    The lower limits are the largest N^k - c s^k up to the chosen order, with c large enough for all orders
    at once. The upper limit adds the steps that remain, as a geometric series. Both use the empirical
    frequencies, whichever estimator made `table`.

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        table: the result of `empirical_richness` or `fitted_richness`.
        degree: the highest order that the tests allow.
        alpha: the level at which a step counts as positive.
        confidence: that of the interval and of the one-sided bound.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> from kmono_jax.kernels import empirical_richness
    >>> counts = jnp.array([142, 81, 49, 7, 3, 1])
    >>> result = jax.jit(parsimonious_richness)(counts, empirical_richness(counts, 6), 6)
    >>> [round(float(value)) for value in (result.lower, result.estimate, result.upper)]
    [416, 486, 662]
    """
    counts, k_max = one_data_set(counts), table.estimate.shape[0]
    degree = parsimonious_degree(counts, degree, k_max, alpha=alpha, lumped=lumped)
    estimate, error, status = _row(counts, table, degree)
    chances = tails(confidence, counts)
    bound, lower = jnp.minimum(_lower_limits(counts, degree, k_max, chances), estimate)
    quantile = normal_quantile(chances)[1]
    upper = _upper_limit(counts, degree, k_max, quantile, lumped_cell(lumped, len(counts)))
    upper = jnp.maximum(upper, estimate + quantile * error)
    return _richness(counts, estimate, error, lower, upper, bound, degree, status)


def simultaneous_quantile(tail: Float[Array, "..."], k_max: int) -> Float[Array, "..."]:
    """The c for which any of N^1..N^k_max exceeds its mean by c standard errors with chance `tail` at most.

    It solves Efron's length bound, P(Z > c) + L exp(-c^2 / 2) / (2 pi) = tail. L sums the angles between
    successive estimates where all are unbiased: the pmf is then flat, and sin^2 of angle k is 1 / (2k + 2).

    >>> round(float(simultaneous_quantile(jnp.array(0.05), 6)), 2)
    2.11
    """
    turning = sum(math.asin((2 * k + 2) ** -0.5) for k in range(1, k_max)) / (2 * math.pi)

    def newton(_: Array, c: Array) -> Array:
        bell = jnp.exp(-(c**2) / 2)
        chance = jax.lax.erfc(c / math.sqrt(2)) / 2 + turning * bell
        return c + jnp.log(chance / tail) * chance / (bell * (1 / math.sqrt(2 * math.pi) + turning * c))

    return jax.lax.fori_loop(0, 6, newton, normal_quantile(tail))


def _lower_limits(
    counts: Float[Array, " cells"], degree: Int[Array, ""], k_max: int, chances: Float[Array, " limits"]
) -> Float[Array, " limits"]:
    unseen, error = unseen_and_error(unseen_weights(k_max, counts.dtype), head(counts, k_max)[None])
    limits = unseen[None] - simultaneous_quantile(chances, k_max)[:, None] * error[None]
    reached = jnp.arange(k_max + 1, dtype=jnp.int32)[None] <= degree
    return jnp.sum(counts) + jnp.max(jnp.where(reached, limits, 0), axis=-1)


def _upper_limit(
    counts: Float[Array, " cells"],
    degree: Int[Array, ""],
    k_max: int,
    quantile: Float[Array, ""],
    exact: Int[Array, ""],
) -> Float[Array, ""]:
    """N^k + step_k / (1 - ratio), plus its sampling error. This has no bias for geometric abundances."""
    weights, first = unseen_weights(k_max + 1, counts.dtype), head(counts, k_max + 1)
    observed = jnp.sum(counts)
    # The step into order 0 is D itself, which makes the first ratio S_1 / D.
    earlier, before, here, after = weights[jnp.maximum(degree + jnp.arange(-2, 2, dtype=jnp.int32), 0)]
    previous_step = jnp.where(degree > 1, jnp.sum((before - earlier) * first), observed)
    ratio = jnp.clip(quotient(jnp.sum((here - before) * first), previous_step), 0, MAX_STEP_RATIO)
    next_step = jnp.where(degree < exact, after - here, ratio * (here - before))
    extended = here + next_step / (1 - ratio)
    # An empty cell does not prove that its mean is zero, so it varies like a cell that holds one class.
    unseen, error = unseen_and_error(extended[None], jnp.stack([first, at_least(first, 1)]))
    return observed + unseen[0] + quantile * error[1]


def _row(
    counts: Float[Array, " cells"], table: OrderEstimates, degree: Int[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""], Int[Array, ""]]:
    k_max = table.estimate.shape[0]
    estimate, error, status = (column[jnp.clip(degree - 1, 0, k_max - 1)] for column in table)
    status = jnp.where(degree == 0, Status.UNDEFINED.value, status)
    valid = usable(counts) & (degree >= 0) & (degree <= k_max)
    return estimate, error, jnp.where(valid, status, Status.INVALID_INPUT.value)


def _richness(counts: Array, *fields: Array) -> Richness:
    estimate, error, lower, upper, bound, degree, status = fields
    observed, fine = jnp.sum(counts), status == Status.OK.value
    # Were these stacked, the gradient of the estimate alone would run back through all the limits too.
    estimate, error, lower, upper = (
        jnp.where(fine, number, jnp.nan) for number in (estimate, error, jnp.maximum(lower, observed), upper)
    )
    fallback = jnp.where(usable(counts), observed, jnp.nan)
    bound = jnp.where(fine, jnp.maximum(bound, observed), fallback)
    return Richness(estimate, error, lower, upper, bound, degree, status)
