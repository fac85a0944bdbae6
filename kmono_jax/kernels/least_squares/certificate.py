"""The proof of optimality, over every knot from 0 to infinity.

With r = p - f, a mixture p is optimal when <Q_l, r> is at least a level beta at every knot l, with equality
where p has weight. Beta is 0 without the unit sum. Knots on the cells are checked one by one. Those past the
cells are checked a stretch at a time, by a polynomial that bounds the gradient from below.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.solvers.mixtures.arrays import dot
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.solvers.splines.slopes import Gradient, check_tail
from kmono_jax.kernels.support.xla import largest, total


class Evidence(NamedTuple):
    """A mixture's residual and gradient, beta, and the gradient less beta at the mixture's own knots."""

    residual: Float[Array, "cells lanes"]
    gradient: Gradient
    level: Float[Array, " lanes"]
    knots: Float[Array, "slots lanes"]
    weights: Float[Array, "slots lanes"]
    slack: Float[Array, "slots lanes"]


class Certificate(NamedTuple):
    """`gap` bounds the excess of |p - f|^2. `witness` is the knot past the cells at which the proof failed, or
    from which it must go on if it is `unfinished`."""

    gap: Float[Array, " lanes"]
    optimal: Bool[Array, " lanes"]
    witness: Float[Array, " lanes"]
    unfinished: Bool[Array, " lanes"]


def level_and_slack(problem: Problem, knots: Array, at_knots: Array) -> tuple[Array, Array]:
    """Beta is read at the last knot, where rounding is least. A negative knot is not in the mixture."""
    level = total(jnp.where(problem.normalize & (knots == largest(knots)), at_knots, 0))
    return level, jnp.where(knots >= 0, at_knots - level, 0)


def certify(
    basis: Basis, problem: Problem, evidence: Evidence, wanted: Array, stretches: int = 64, checked: Array | int = 0
) -> Certificate:
    """Check the cells, and that many `stretches` of the knots that lie past both them and the knot `checked`.

    Where a proof is not `wanted`, only the gap holds.
    """
    residual, gradient, level, knots, weights, slack = evidence
    shortfall, rounding = level - gradient.near, problem.rounding(basis, basis.knots)
    optimal = wanted & jnp.all(shortfall <= rounding, 0) & jnp.all(abs(slack) <= problem.rounding(basis, knots), 0)
    start = jnp.maximum(jnp.full_like(level, basis.cells - 1), checked)
    witness, optimal, unfinished = check_tail(basis, gradient, level - rounding[-1], start, optimal, stretches)

    # Every far spline is a mixture of the splines at the edge and of what lies past them.
    at_worst = level - gradient.offset + jnp.maximum(largest(-gradient.edge), 0)
    worst = jnp.maximum(largest(shortfall), jnp.where(optimal, rounding[-1], jnp.maximum(at_worst, 0)))
    gap = 2 * (dot(weights, abs(slack)) + _most_mass(basis, problem, residual) * (worst + rounding[0]))
    return Certificate(gap, optimal, witness, unfinished)


def _most_mass(basis: Basis, problem: Problem, residual: Array) -> Array:
    """A bound on the total weight of the optimum.

    At the last knot L of a fit with a free sum, mass / (L + 1) <= <Q_L, p> = <Q_L, f> <= k / (L + k).
    """
    free = problem.if_lumped(1 + jnp.sqrt(basis.cells * dot(residual, residual)), basis.k)
    return jnp.where(problem.normalize, 1, free)
