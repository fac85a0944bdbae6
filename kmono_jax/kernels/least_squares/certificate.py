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

from kmono_jax.kernels.least_squares.arrays import dot, ratio_to
from kmono_jax.kernels.least_squares.basis import Basis
from kmono_jax.kernels.least_squares.problem import Gradient, Problem
from kmono_jax.kernels.least_squares.tail import REACH, ladder

MOST_STRETCHES = 1000
LENGTHS_TRIED = 8


class Evidence(NamedTuple):
    """A mixture's residual and gradient, beta, and the gradient less beta at the mixture's own knots."""

    residual: Float[Array, " cells"]
    gradient: Gradient
    level: Float[Array, ""]
    knots: Float[Array, " slots"]
    weights: Float[Array, " slots"]
    slack: Float[Array, " slots"]


class Certificate(NamedTuple):
    """`gap` bounds the excess of |p - f|^2. If the proof fails past the cells, `witness` is where."""

    gap: Float[Array, ""]
    optimal: Bool[Array, ""]
    witness: Float[Array, ""]


def level_and_slack(problem: Problem, knots: Array, at_knots: Array) -> tuple[Array, Array]:
    """Beta is read at the last knot, where rounding is least. A negative knot is not in the mixture."""
    level = jnp.sum(jnp.where(problem.normalize & (knots == jnp.max(knots)), at_knots, 0))
    return level, jnp.where(knots >= 0, at_knots - level, 0)


def certify(basis: Basis, problem: Problem, evidence: Evidence, wanted: Bool[Array, ""]) -> Certificate:
    """Where a proof is not `wanted`, the tail is skipped and only the gap holds."""
    residual, gradient, level, knots, weights, slack = evidence
    shortfall, rounding = level - gradient.near, problem.rounding(basis, basis.knots)
    optimal = wanted & jnp.all(shortfall <= rounding) & jnp.all(abs(slack) <= problem.rounding(basis, knots))
    optimal, witness = _check_tail(basis, gradient, level - rounding[-1], optimal)

    # Every far spline is a mixture of the splines at the edge and of what lies past them.
    at_worst = level - gradient.offset - jnp.minimum(jnp.min(gradient.edge), 0)
    worst = jnp.maximum(jnp.max(shortfall), jnp.where(optimal, rounding[-1], jnp.maximum(at_worst, 0)))
    gap = 2 * (dot(weights, abs(slack)) + _most_mass(basis, problem, residual) * (worst + rounding[0]))
    return Certificate(gap, optimal, witness)


def _most_mass(basis: Basis, problem: Problem, residual: Array) -> Array:
    """A bound on the total weight of the optimum.

    At the last knot L of a fit with a free sum, mass / (L + 1) <= <Q_L, p> = <Q_L, f> <= k / (L + k).
    """
    free = basis.k if problem.lumped_at is None else 1 + basis.cells**0.5 * jnp.linalg.norm(residual)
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
    lowered = jnp.arange(basis.k_max + 1, dtype=knot.dtype)
    return jnp.where(lowered < basis.k, gradient.far(basis, knot, lowered[None, :]), gradient.offset)


def _safe_length(basis: Basis, gradient: Gradient, knot: Array, margins: Array) -> Array:
    """How many knots after this one are sure to keep a margin.

    The residual is not negative there, so leaving it out gives a lower bound: a polynomial of degree k. On
    the next s knots it is an average of its coefficients in the discrete Bernstein basis, which are
    sum_t C(i, t) margins[t] prod_(u < t) (s + u) / (knot + k - u), for i = 0..k.
    """
    ahead = jnp.where(gradient.tail_knots > knot, gradient.tail_knots, jnp.inf)
    span = jnp.minimum(jnp.min(ahead), REACH * (knot + basis.k)) - knot
    lengths = ladder(span, jnp.asarray([i / (LENGTHS_TRIED - 1) for i in range(LENGTHS_TRIED)], knot.dtype))
    size = basis.k_max + 1
    t = jnp.arange(size, dtype=knot.dtype)[:, None]
    growth = ratio_to(
        jnp.minimum(t, basis.k), basis.k_max, lambda u: (lengths[None, :] + u - 1, knot + basis.k - u + 1)
    )
    pascal = jnp.asarray([[float(comb(i, u)) for u in range(size)] for i in range(size)], knot.dtype)
    controls = dot(margins[None, :] * pascal, growth)
    return jnp.max(jnp.where(jnp.all((controls >= 0) | (t > basis.k), axis=0), lengths, 0))
