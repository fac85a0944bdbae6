"""Splines whose knots lie past the cells, in closed form, so that a knot costs the same however far it is.

The optimal knots have no bound: about one noisy sample in x needs a knot x times as far out as its data.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.solvers.mixtures.arrays import count, epsilon, factors_per_division, places, ratio_to
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.support.xla import total

PROBES = 16
# One search reaches this many times as far as the last knot.
REACH = 8


def furthest_knot(like: Array) -> float:
    """The limit of the search, below which floats still hold whole numbers. In a lumped tail it stands for infinity."""
    return 0.25 / epsilon(like)


def most_tail_knots(k_max: int, slots: int) -> int:
    """Past the data, the k-th difference of the gradient changes sign at most once, so the gradient has at
    most k + 1 zeros. One more knot may be on its way in. Few slots are asked for speed, and get fewer."""
    return min(k_max + 2, slots if slots > 8 else (slots + 1) // 2)


def tail_selector(basis: Basis, knots: Float[Array, "slots lanes"]) -> Float[Array, "tail slots lanes"]:
    """The matrix of zeros and ones that lists the knots past the cells in rising order, after any zeros."""
    far = knots >= basis.cells
    size = most_tail_knots(basis.k_max, len(knots))
    further = total((far[:, None] & (knots[:, None] > knots)).astype(knots.dtype))
    picked = (further == size - 1 - places(size, knots.dtype)[:, None]) & far
    return picked.astype(knots.dtype)


def most_probes(tail_knots: int) -> int:
    return max(PROBES, 3 * tail_knots)


def edge_shares(basis: Basis, order: Array, depth: Array, knot: Array) -> Array:
    """On the cells, a spline that ends past them is a mixture of the splines at the edge, of its order and
    lower. This is the weight of the one whose order is `depth` less."""
    edge = basis.cells - 1
    past = jnp.maximum(knot - edge, 0)

    def fraction(i: int) -> tuple[Array, Array]:
        kept = i <= order - depth
        return jnp.where(kept, (edge + i) * (order - i + 1), (past + order - i) * i), (edge + past + i) * (
            order - i + 1
        )

    return jnp.where((depth >= 0) & (depth < order), ratio_to(order, basis.k_max, fraction), 0)


def overlap(basis: Basis, order: Array, knot: Array, other: Array) -> Array:
    """The product, over the cells past the edge, of a spline of any order and the spline Q_other.

    With the knots a <= b, of orders v and u, and n = a - cells, the sum before scaling is the sum over t of
    C(b - a + u - 1, u - 1 - t) C(v - 1 + t, t) C(n + v, v + t). No term is negative, so nothing cancels.
    """
    a, b = jnp.minimum(knot, other), jnp.maximum(knot, other)
    v = u = basis.k
    if order is not basis.k:
        v, u = jnp.where(knot <= other, order, basis.k), jnp.where(knot <= other, basis.k, order)
    n = a - basis.cells
    top = bottom = jnp.ones_like(a)
    for t in range(basis.k_max - 1, 0, -1):
        bottom = bottom * (t * (v + t)) * (b - a + t)
        top = bottom + top * (n - t + 1) * (jnp.maximum(u - t, 0) * (v - 1 + t))
        if t % factors_per_division(a) == 0:
            top, bottom = top / bottom, jnp.ones_like(a)
    mass = ratio_to(v, basis.k_max, lambda i: (n + i, a + i))
    return jnp.where(n >= 0, basis.values(u, b, a) * (top / bottom) * mass, 0)


def ladder(length: Array, place: Array) -> Array:
    """Whole numbers from 1 to length - 1 as `place` goes from 0 to 1, spaced finely near both ends."""
    rough = jnp.maximum(length - 1, 1).astype(jnp.float32)
    odds = jnp.exp((1 - 2 * place.astype(jnp.float32)) * jnp.log(rough)).astype(length.dtype)
    return jnp.floor(length / (1 + odds) + 0.5)


def probes(basis: Basis, knots: Float[Array, "tail lanes"], hint: Array) -> Float[Array, "probes lanes"]:
    """Knots worth trying: the hint, and a ladder on each stretch between the sorted `knots` and past the last."""
    dtype, size = knots.dtype, most_probes(len(knots))
    stretches = count(knots >= basis.cells).astype(dtype) + 1
    number = places(size, dtype) - 1
    each = jnp.floor((size - 0.5) / stretches)
    from_last = jnp.minimum(jnp.floor((number + 0.5) / each), stretches - 1)
    place = jnp.minimum((number - from_last * each) / (each - 1), 1)
    rank = len(knots) - 1 - places(len(knots), dtype)[:, None]
    start, end = (total(jnp.where(rank == at, knots[:, None], 0)) for at in (from_last, from_last - 1))
    start = jnp.maximum(start, basis.cells - 1)
    end = jnp.where(from_last > 0, end, jnp.minimum(REACH * (start + basis.k), furthest_knot(knots)))
    rungs = start + ladder(end - start, jnp.where(from_last > 0, place, 0.6 * place))
    return jnp.maximum(jnp.where(number < 0, hint, rungs), basis.cells)
