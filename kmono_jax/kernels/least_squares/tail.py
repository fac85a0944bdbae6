"""Splines whose knots lie past the cells, in closed form, so that a knot costs the same however far it is.

The optimal knots have no bound: about one noisy sample in x needs a knot x times as far out as its data.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.least_squares.arrays import count, epsilon, indices, product_to
from kmono_jax.kernels.least_squares.basis import Basis

PROBES = 24
# One search reaches this many times as far as the last knot.
REACH = 8


def most_tail_knots(k_max: int) -> int:
    """Past the data, the k-th difference of the gradient changes sign at most once, so the gradient has at
    most k + 1 zeros. One more knot may be on its way in."""
    return k_max + 2


def edge_shares(basis: Basis, k: Array, knots: Array) -> list[Array]:
    """On the cells, a spline that ends past them is a mixture of those at the edge. These are its weights."""
    edge = basis.cells - 1
    past = jnp.maximum(knots - edge, 0)
    shares = [jnp.where(knots >= edge, product_to(k, basis.k_max, lambda i: (edge + i) / (edge + past + i)), 0)]
    for t in range(1, basis.k_max):
        lower = jnp.maximum(k - t, 0)
        shares.append(shares[-1] * (past + t - 1) * ((lower + 1) / (t * (edge + lower + 1))))
    return shares


def overlap(basis: Basis, order: Array, knot: Array, other: Array) -> Array:
    """The product, over the cells past the edge, of a spline of any order and the spline Q_other.

    With the knots a <= b, of orders v and u, and n = a - cells, the sum before scaling is the sum over t of
    C(b - a + u - 1, u - 1 - t) C(v - 1 + t, t) C(n + v, v + t). No term is negative, so nothing cancels.
    """
    knot, other = jnp.broadcast_arrays(jnp.maximum(knot, 0), jnp.maximum(other, 0))
    a, b = jnp.minimum(knot, other), jnp.maximum(knot, other)
    v, u = (
        (order, order)
        if order is basis.k
        else (jnp.where(knot <= other, *pair) for pair in ((order, basis.k), (basis.k, order)))
    )
    n = jnp.maximum(a - basis.cells, -1)
    term = total = u * (n + 1) / ((b + u) * (a + 1))
    for t in range(1, basis.k_max):
        mass = jnp.where(v > t, (n + t + 1) / (a + t + 1), 1)
        term = term * (n - t + 1) * ((u - t) * (v - 1 + t) / (t * (v + t))) / (b + t) * mass
        total = total * jnp.where(u > t, (b - a + t) / (b + t), 1) * mass + term
    return total


def ladder(length: Array, place: Array) -> Array:
    """Whole numbers from 1 to length - 1 as `place` goes from 0 to 1, spaced finely near both ends."""
    odds = jnp.exp((1 - 2 * place) * jnp.log(jnp.maximum(length - 1, 1)))
    return jnp.round(length / (1 + odds))


def probes(basis: Basis, knots: Float[Array, " tail"]) -> Float[Array, " probes"]:
    """Knots worth trying, spread over the stretches between the sorted `knots`, and past the last."""
    dtype, size = knots.dtype, max(PROBES, 2 * len(knots) + 2)
    posts = jnp.pad(jnp.maximum(knots, basis.cells - 1), (1, 0), constant_values=basis.cells - 1)
    posts = jnp.append(posts, jnp.minimum(REACH * (posts[-1] + basis.k), 0.25 / epsilon(knots)))
    stretches = count(knots >= basis.cells).astype(dtype) + 1
    each = jnp.floor(size / stretches)
    number = indices(size).astype(dtype)
    stretch = jnp.minimum(jnp.floor((number + 0.5) / each), stretches - 1)
    place = jnp.minimum((number - stretch * each) / (each - 1), 1)
    first = (len(posts) - 1 - stretches + stretch).astype(jnp.int32)
    start, length = posts[first], jnp.diff(posts)[first]
    return start + ladder(length, jnp.where(stretch == stretches - 1, 0.6 * place, place))
