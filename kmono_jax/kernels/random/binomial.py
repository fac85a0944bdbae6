"""One binomial draw from one random word, by inversion in a fixed number of steps."""

from itertools import zip_longest
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, UInt

from kmono_jax.kernels.operators import polynomial
from kmono_jax.kernels.random import series
from kmono_jax.kernels.random.keys import uniform_of
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import only_if_needed, repeat_while_needed, stored

SERIES_FROM = 24  # the least mean at which the series is as exact as the word
_PASSES, _STEPS_A_PASS = 8, 8  # a smaller mean gives more than 64 with probability under 2^-37


def binomial(word: UInt[Array, ""], n: Float[Array, ""], p: Float[Array, ""], q: Float[Array, ""]) -> Float[Array, ""]:
    """Successes in n trials. The caller gives q = 1 - p, which it often knows to more digits."""
    rarer = jnp.minimum(p, q)
    small, none = n * rarer < SERIES_FROM, varying(jnp.zeros_like(n), word, p)
    walked = _walk(uniform_of(word, 32, n.dtype), jnp.where(small, n, 0), rarer)
    # Two short chains of arithmetic keep a CPU busier than one long one.
    expanded = only_if_needed(~small, lambda: _expansion(stored(_normal(word, n.dtype)), n, rarer), none)
    draw = jnp.where(small, walked, expanded)
    return jnp.where(p <= q, draw, n - draw)


def _walk(uniform: Array, n: Array, p: Array) -> Array:
    """The number of partial sums of the pmf that a uniform draw passes."""
    odds = p / (1 - p)

    def walk(number: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        (term, rest, earlier, latest), start = state, (number * _STEPS_A_PASS).astype(p.dtype)
        # A CPU does not vectorise a loop that overwrites an input. So each pass counts from zero, in a type of its own.
        earlier, latest = earlier + latest, jnp.zeros_like(latest)
        reciprocals = 1 / (start + jnp.arange(1, _STEPS_A_PASS + 1, dtype=p.dtype))
        for step, reciprocal in enumerate(jnp.unstack(reciprocals)):
            rest -= term
            latest += (rest >= 0).astype(latest.dtype)
            term *= (n - (start + step)) * (odds * reciprocal)
        return term, rest, earlier, latest

    def unfinished(state: tuple[Array, ...]) -> Array:
        term, rest, *_ = state
        return (rest >= term) & (term > 0) & (n > 0)

    none = jnp.zeros_like(n, jnp.int16)
    start: tuple[Array, ...] = (jnp.exp(n * jnp.log1p(-p)), uniform, none, none)
    term, rest, earlier, latest = repeat_while_needed(_PASSES, walk, varying(start, uniform, n, p), unfinished)
    # Rounding can leave the pmf's sum a few units short of 1. That sliver goes to the centre, not the far tail.
    return jnp.where(rest >= term, jnp.floor(n * p), (earlier + latest).astype(n.dtype))


def _normal(word: Array, dtype: Any) -> Array:
    """The standard normal quantile of the word's cell. Both tails keep their digits."""
    upper = word >= jnp.uint32(2**31)
    tail = uniform_of(jnp.where(upper, ~word, word), 32, dtype)
    inside = 4 * tail * (1 - tail)
    # A CPU's logarithm is slow in float64, so one step of Newton's method refines that of float32.
    rough = jnp.log(inside.astype(jnp.float32)).astype(dtype)
    log = rough if dtype == jnp.float32 else rough + (inside * jnp.exp(-rough) - 1)
    low, high = series.ROOTS
    place = (jnp.sqrt(2 - log) - (low + high) / 2) * (2 / (high - low))
    depth = (1 - 2 * tail) * polynomial(series.NORMAL[dtype.name], place)
    return jnp.where(upper, depth, -depth)


def _expansion(z: Array, n: Array, p: Array) -> Array:
    """The binomial quantile that matches the normal one."""
    order, skew, square = series.ORDER[z.dtype.name], 1 - 2 * p, z * z
    powers = [power for power in series.BINOMIAL if power[0] <= order]
    table = [jnp.array(row, z.dtype) for row in zip_longest(*map(series.BINOMIAL.__getitem__, powers), fillvalue=0)]
    # These depend on p alone, so a batch of draws from one pmf shares them.
    factors = list(zip(powers, jnp.unstack(polynomial(table, skew * skew)), strict=True))
    terms = [polynomial([x for power, x in factors if power[0] == j], square) for j in range(1, order + 1)]
    mean = n * p
    variance = jnp.maximum(mean * (1 - p), 1)
    inverse, whole = 1 / variance, jnp.floor(mean)
    odd, even = (polynomial(some, inverse) for some in (terms[::2], terms[1::2]))
    excess = skew * odd + z * jnp.sqrt(variance) * (1 + even * inverse)
    return jnp.clip(whole + jnp.floor((mean - whole + 0.5) + excess), 0, n)
