"""The proof of optimality, over every knot from 0 to infinity.

With r = p - f, a mixture p is optimal when <Q_l, r> is at least a level beta at every knot l, with equality
where p has weight. Beta is 0 without the unit sum. Knots on the cells are checked one by one. Those past the
cells are checked a stretch at a time, by a polynomial that bounds the gradient from below.
"""

from math import comb
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from kmono_jax.kernels.least_squares.arrays import dot
from kmono_jax.kernels.least_squares.basis import Basis
from kmono_jax.kernels.least_squares.problem import Columns, Gradient, Problem
from kmono_jax.kernels.least_squares.tail import REACH, edge_shares, ladder, overlap

MOST_STRETCHES = 1000
LENGTHS_TRIED = 12


class Certificate(NamedTuple):
    """`gap` bounds the excess of |p - f|^2. If the proof fails past the cells, `witness` is where."""

    pmf: Float[Array, " cells"]
    gap: Float[Array, ""]
    optimal: Bool[Array, ""]
    witness: Float[Array, ""]


def level_of(problem: Problem, knots: Array, at_knots: Array) -> Float[Array, ""]:
    """Beta, read at the last knot, where rounding is least."""
    return jnp.where(problem.normalize, jnp.sum(jnp.where(knots == jnp.max(knots), at_knots, 0)), 0)


def certify(basis: Basis, problem: Problem, knots: Array, weights: Array, wanted: Array) -> Certificate:
    """Check a mixture, from its weights alone. Where it is not `wanted`, the tail is skipped."""
    columns = Columns(basis, problem, knots)
    pmf = columns.mix(weights)
    gradient = columns.gradient(pmf - problem.target, weights)
    return _judge(basis, problem, pmf, gradient, (knots, weights, columns.at_knots(gradient)), wanted)


def certify_listed(basis: Basis, problem: Problem, weights: Float[Array, " cells"]) -> Certificate:
    """Check a mixture that has one weight for each cell, and no knot past them."""
    pmf = problem.observe(basis.mix(weights, jnp.zeros(basis.k_max, weights.dtype)), jnp.sum(weights))
    residual, level = problem.spread(pmf - problem.target)
    near, edge = basis.correlate(residual)
    none = jnp.zeros(1, weights.dtype)
    gradient, knots = Gradient(near + level, edge, level, none, none), jnp.where(weights > 0, basis.knots, -1)
    return _judge(basis, problem, pmf, gradient, (knots, weights, gradient.near), jnp.asarray(True))


def _judge(
    basis: Basis, problem: Problem, pmf: Array, gradient: Gradient, slots: tuple[Array, ...], wanted: Array
) -> Certificate:
    knots, weights, at_knots = slots
    level = level_of(problem, knots, at_knots)
    slack = jnp.where(weights > 0, at_knots - level, 0)
    shortfall, rounding = level - gradient.near, problem.rounding(basis, basis.knots)
    optimal = wanted & jnp.all(shortfall <= rounding) & jnp.all(abs(slack) <= problem.rounding(basis, knots))
    optimal, witness = _check_tail(basis, gradient, level - rounding[-1], optimal)

    # Every far spline is a mixture of the splines at the edge and of what lies past them.
    tail_shortfall = jnp.where(optimal, rounding[-1], level - gradient.level - jnp.minimum(jnp.min(gradient.edge), 0))
    worst = jnp.maximum(jnp.max(shortfall), tail_shortfall) + rounding[0]
    gap = 2 * (dot(weights, abs(slack)) + _most_mass(basis, problem, pmf) * worst)
    return Certificate(pmf, gap, optimal, witness)


def _most_mass(basis: Basis, problem: Problem, pmf: Array) -> Array:
    """A bound on the total weight of the optimum."""
    if problem.lumped_at is not None:
        free = 1 + basis.cells**0.5 * jnp.linalg.norm(pmf - problem.target)
    else:
        # At its last knot L, mass / (L + 1) <= <Q_L, p> = <Q_L, f> <= k / (L + k).
        free = basis.k
    return jnp.where(problem.normalize, 1, free)


def _check_tail(basis: Basis, gradient: Gradient, floor: Array, wanted: Array) -> tuple[Array, Array]:
    """Whether the gradient stays above `floor` past the cells, and the knot at which the walk ended."""

    def walk(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        knot, _, _, stretches = state
        margins = _lower_orders(basis, gradient, knot) - floor
        proven = jnp.all(margins >= 0)
        onward = ~proven & (margins[0] >= 0) & (stretches < MOST_STRETCHES)
        stride = _safe_length(basis, gradient, knot, margins) + 1
        return jnp.where(onward, knot + stride, knot), proven, onward, stretches + 1

    start = (basis.knots[-1], jnp.zeros_like(wanted), wanted, jnp.int32(0))
    knot, proven, _, _ = jax.lax.while_loop(lambda state: state[2], walk, start)
    return proven, knot


def _lower_orders(basis: Basis, gradient: Gradient, knot: Array) -> Float[Array, " k_max+1"]:
    """The products of the residual with the splines of orders k, k - 1, ..., 1, 0, 0, ... at one knot."""
    orders = jnp.maximum(basis.k - jnp.arange(basis.k_max, dtype=knot.dtype), 0)
    positive = jnp.maximum(orders, 1)
    edge = jnp.pad(gradient.edge, (0, basis.k_max))
    shares = edge_shares(basis, positive, knot)
    on_cells = sum(share * edge[t : t + basis.k_max] for t, share in enumerate(shares))
    past_cells = dot(overlap(basis, positive[:, None], knot, gradient.tail_knots[None, :]), gradient.tail_weights)
    return jnp.pad(jnp.where(orders > 0, on_cells + past_cells, 0), (0, 1)) + gradient.level


def _safe_length(basis: Basis, gradient: Gradient, knot: Array, margins: Array) -> Array:
    """How many knots after this one are sure to keep a margin.

    The residual is not negative there, so leaving it out gives a lower bound: a polynomial of degree k. On
    the next s knots it is an average of the values sum_t C(i, t) margins[t] prod_(u < t) (s + u) / (knot + k - u),
    i = 0..k, which are its coefficients in the discrete Bernstein basis.
    """
    ahead = jnp.where(gradient.tail_knots > knot, gradient.tail_knots, jnp.inf)
    span = jnp.minimum(jnp.min(ahead), REACH * (knot + basis.k)) - knot
    lengths = ladder(span, jnp.linspace(0, 1, LENGTHS_TRIED, dtype=knot.dtype))
    growth = [jnp.ones_like(lengths)]
    for u in range(basis.k_max):
        growth.append(growth[-1] * (lengths + u) / (knot + jnp.maximum(basis.k - u, 1)))
    size = basis.k_max + 1
    pascal = jnp.asarray([[float(comb(i, t)) for t in range(size)] for i in range(size)], knot.dtype)
    pascal = jnp.where(jnp.arange(size, dtype=knot.dtype)[:, None] <= basis.k, pascal, 0)
    controls = dot(pascal, margins[:, None] * jnp.stack(growth))
    return jnp.max(jnp.where(jnp.all(controls >= 0, axis=0), lengths, 0))
