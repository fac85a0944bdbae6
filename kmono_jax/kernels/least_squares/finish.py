"""The exact finish: add the knot that lowers the loss fastest, solve on the active knots, and repeat."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.least_squares import active_set
from kmono_jax.kernels.least_squares.active_set import Face
from kmono_jax.kernels.least_squares.arrays import at_largest, choose, count, dot, epsilon, indices
from kmono_jax.kernels.least_squares.basis import Basis
from kmono_jax.kernels.least_squares.certificate import certify, level_of
from kmono_jax.kernels.least_squares.problem import Columns, Gradient, Problem
from kmono_jax.kernels.least_squares.tail import most_tail_knots, probes

STEPS_PER_SLOT = 100


class Search(NamedTuple):
    """The solver's state for one data set.

    `residual` is updated, never recomputed, between checks. It is then the exact residual of data that
    differ by rounding, so the gradient is accurate relative to the residual, however small that is.
    `polish` is the number of steps left for gains too small for the certificate to see.
    """

    problem: Problem
    face: Face
    residual: Float[Array, " cells"]
    entering: Float[Array, ""]
    shortfall: Float[Array, ""]
    hint: Float[Array, ""]
    polish: Int[Array, ""]
    steps: Int[Array, ""]
    settled: Bool[Array, ""]


class Outcome(NamedTuple):
    pmf: Float[Array, " cells"]
    knots: Float[Array, " slots"]
    weights: Float[Array, " slots"]
    gap: Float[Array, ""]
    optimal: Bool[Array, ""]
    steps: Int[Array, ""]


def begin(problem: Problem, knots: Array, weights: Array, mixture: Array) -> Search:
    """Start from a feasible mixture."""
    zero = jnp.zeros_like(weights[0])
    face, polish = active_set.face_of(knots, weights), jnp.int32(8 * len(knots) + 32)
    return Search(problem, face, mixture - problem.target, zero, zero, zero, polish, jnp.int32(0), zero > 0)


def step(basis: Basis, search: Search) -> Search:
    """Bring in the chosen knot, if any, solve on the active knots, and choose the next."""
    problem = search.problem
    face = active_set.admit(search.face, search.entering, -search.shortfall, search.shortfall > 0)
    columns = Columns(basis, problem, face.labels)
    face = active_set.factor_next(face, columns.gram_times, columns.noise)
    face, moved = active_set.descend(face, problem.normalize, ~jnp.any(face.waiting) & ~search.settled)
    search = search._replace(face=face, residual=search.residual + columns.mix(moved))
    return _choose_next(basis, columns, search)


def review(basis: Basis, search: Search) -> tuple[Search, Outcome, Bool[Array, ""]]:
    """Check a settled search. It is done, or goes on without its dust, or from where the proof failed."""
    problem, face = search.problem, search.face
    push = _push_on_dust(basis, problem, face)
    spent = search.steps >= STEPS_PER_SLOT * len(push)
    dusty = search.settled & jnp.any(push > 0) & ~spent
    proof = certify(basis, problem, face.labels, face.weights, (search.settled & ~dusty) | spent)
    failed = search.settled & ~dusty & ~proof.optimal
    done = proof.optimal | spent | (failed & jnp.all(face.occupied))
    search = search._replace(
        face=face._replace(slope=jnp.where(dusty, push, face.slope)),
        residual=jnp.where(failed, proof.pmf - problem.target, search.residual),
        hint=jnp.where(failed, proof.witness, search.hint),
        polish=jnp.where(dusty, 0, search.polish),
        steps=search.steps + search.settled.astype(jnp.int32),
        settled=done,
    )
    knots = jnp.where(face.weights > 0, face.labels, 0)
    return search, Outcome(proof.pmf, knots, face.weights, proof.gap, proof.optimal, search.steps), done


def _choose_next(basis: Basis, columns: Columns, search: Search) -> Search:
    problem, face = search.problem, search.face
    gradient = columns.gradient(search.residual, face.weights)
    at_knots = columns.at_knots(gradient)
    level = level_of(problem, face.labels, at_knots)
    slope = jnp.where(face.occupied, at_knots - level, 0)
    size = jnp.sqrt(dot(search.residual, search.residual) + columns.tail_energy(face.weights))
    precision = jnp.where((search.polish > 0) & (size > 16 * epsilon(size)), 4 * epsilon(size) * size, jnp.inf)

    def merit(knots: Array, shortfall: Array) -> Array:
        norm = jnp.sqrt(problem.height(basis, knots))
        least = jnp.minimum(problem.rounding(basis, knots) / 2, precision * norm)
        return jnp.where(shortfall > least, shortfall / norm, 0)

    far = jnp.append(probes(basis, columns.tail_knots), jnp.maximum(search.hint, basis.cells))
    near_merit, near_knot = at_largest(merit(basis.knots, level - gradient.near), basis.knots)
    far_merit, far_knot = at_largest(merit(far, level - gradient.far(basis, far)), far)
    best, knot = jnp.maximum(near_merit, far_merit), jnp.where(far_merit > near_merit, far_knot, near_knot)
    shortfall = best * jnp.sqrt(problem.height(basis, knot))

    unsolved, loading = jnp.max(merit(face.labels, abs(slope))), jnp.any(face.waiting)
    room = ~jnp.all(face.occupied) & (count(face.labels >= basis.cells) < most_tail_knots(basis.k_max))
    enters = (best > 2 * unsolved) & room & ~loading & ~jnp.any(face.labels == knot) & ~search.settled
    refines = ~enters & ~loading & (unsolved > 0)
    cost = jnp.where(refines, 4, (shortfall <= problem.rounding(basis, knot) / 2).astype(jnp.int32))
    return search._replace(
        face=face._replace(slope=slope),
        entering=knot,
        shortfall=jnp.where(enters, shortfall, 0),
        polish=search.polish - jnp.where(search.settled, 0, cost),
        steps=search.steps + (~search.settled).astype(jnp.int32),
        settled=search.settled | ~(enters | refines | loading),
    )


def _push_on_dust(basis: Basis, problem: Problem, face: Face) -> Float[Array, " slots"]:
    """A slope that drives out each knot whose loss would move the fit by no more than rounding."""
    stiffness = active_set.stiffness(face, problem.normalize)
    effect = face.weights * jnp.sqrt(stiffness * problem.height(basis, face.labels))
    dust = face.factored & (effect < problem.rounding(basis, face.labels) / 8)
    return jnp.where(dust, 2 * face.weights * stiffness, 0)
