"""The exact finish: add the knot that lowers the loss fastest, solve on the active knots, and repeat."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.least_squares import active_set
from kmono_jax.kernels.least_squares.active_set import Face
from kmono_jax.kernels.least_squares.arrays import at_largest, count, dot, epsilon
from kmono_jax.kernels.least_squares.basis import Basis
from kmono_jax.kernels.least_squares.certificate import Evidence, certify, level_and_slack
from kmono_jax.kernels.least_squares.columns import Columns
from kmono_jax.kernels.least_squares.problem import Gradient, Problem
from kmono_jax.kernels.least_squares.tail import most_tail_knots, probes

STEPS_PER_SLOT = 50


class Search(NamedTuple):
    """The solver's state for one data set.

    Steps update `residual` and do not recompute it. It is then the exact residual of data that differ by
    rounding, so the gradient is accurate relative to the residual, however small that is. Once nothing is
    left to do, the search is `settled`, and its next step gathers fresh evidence from the weights alone.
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


class Reading(NamedTuple):
    """What a step leaves for the review. It can prove something only if it is `fresh`."""

    gradient: Gradient
    level: Float[Array, ""]
    fresh: Bool[Array, ""]


def begin(problem: Problem, knots: Array, weights: Array) -> Search:
    """Start from a feasible mixture. The first step computes its residual."""
    zero = jnp.zeros_like(weights[0])
    face, polish = active_set.face_of(knots, weights), jnp.int32(8 * len(knots) + 32)
    return Search(problem, face, problem.target, zero, zero, zero, polish, jnp.int32(0), zero > 0)


def step(basis: Basis, search: Search) -> tuple[Search, Reading]:
    """Bring in the chosen knot, if any, solve on the active knots, and choose the next."""
    problem, fresh = search.problem, search.settled | (search.steps == 0)
    face = active_set.admit(search.face, search.entering, -search.shortfall, search.shortfall > 0)
    columns = Columns(basis, problem, face.labels)
    face = active_set.factor_next(face, columns.gram_times, columns.noise)
    face, moved = active_set.descend(face, problem.normalize, ~jnp.any(face.waiting) & ~fresh)
    change = columns.mix(jnp.where(fresh, face.weights, moved))
    residual = jnp.where(fresh, -problem.target, search.residual) + change
    gradient, at_knots = columns.gradient(residual, face.weights)
    level, slope = level_and_slack(problem, face.labels, at_knots)
    reading = Reading(gradient, level, search.settled)
    search = search._replace(face=face._replace(slope=slope), residual=residual)
    return _choose_next(basis, search, reading, columns.tail_energy(face.weights)), reading


def review(basis: Basis, search: Search, reading: Reading) -> tuple[Search, Outcome, Bool[Array, ""]]:
    """Check a settled search. It is done, or goes on without its dust, or from where the proof failed."""
    problem, face = search.problem, search.face
    push, spent = _push_on_dust(basis, problem, face), _spent(search)
    dusty = reading.fresh & jnp.any(push > 0) & ~spent
    evidence = Evidence(search.residual, reading.gradient, reading.level, face.labels, face.weights, face.slope)
    proof = certify(basis, problem, evidence, reading.fresh & ~dusty)
    done = proof.optimal | (reading.fresh & (spent | (~dusty & ~_has_room(basis, face))))
    search = search._replace(
        face=face._replace(slope=jnp.where(dusty, push, face.slope)),
        hint=jnp.where(reading.fresh, proof.witness, search.hint),
        polish=jnp.where(dusty, 0, search.polish),
        settled=jnp.where(reading.fresh, done, search.settled),
    )
    knots, pmf = jnp.where(face.weights > 0, face.labels, 0), search.residual + problem.target
    return search, Outcome(pmf, knots, face.weights, proof.gap, proof.optimal, search.steps), done


def _has_room(basis: Basis, face: Face) -> Bool[Array, ""]:
    in_tail = count(face.labels >= basis.cells)
    return ~jnp.all(face.occupied) & (in_tail < most_tail_knots(basis.k_max, len(face.labels)))


def _spent(search: Search) -> Bool[Array, ""]:
    return search.steps >= STEPS_PER_SLOT * len(search.face.labels)


def _choose_next(basis: Basis, search: Search, reading: Reading, tail_energy: Array) -> Search:
    problem, face, (gradient, level, _) = search.problem, search.face, reading
    size = jnp.sqrt(dot(search.residual, search.residual) + tail_energy)
    polishing = (search.polish > 0) & (size > 16 * epsilon(size))
    precision = jnp.where(polishing, 4 * epsilon(size) * size, jnp.inf)

    def merit(knots: Array, shortfall: Array) -> Array:
        """The shortfall per unit of norm, or zero where it is not worth a step."""
        rate = shortfall / jnp.sqrt(problem.height(basis, knots))
        return jnp.where((rate > precision) | (shortfall > problem.rounding(basis, knots) / 2), rate, 0)

    far = probes(basis, gradient.tail_knots, search.hint)
    near_merit, near_knot = at_largest(merit(basis.knots, level - gradient.near), basis.knots)
    far_merit, far_knot = at_largest(merit(far, level - gradient.far(basis, far[None, :])), far)
    best, knot = jnp.maximum(near_merit, far_merit), jnp.where(far_merit > near_merit, far_knot, near_knot)
    shortfall = best * jnp.sqrt(problem.height(basis, knot))

    unsolved, loading = jnp.max(merit(face.labels, abs(face.slope))), jnp.any(face.waiting)
    working = ~search.settled & ~_spent(search)
    enters = working & (best > 2 * unsolved) & _has_room(basis, face) & ~loading & ~jnp.any(face.labels == knot)
    refines = working & ~enters & ~loading & (unsolved > 0)
    unseen = enters & (shortfall <= problem.rounding(basis, knot) / 2)
    return search._replace(
        entering=knot,
        shortfall=jnp.where(enters, shortfall, 0),
        polish=search.polish - 4 * refines.astype(jnp.int32) - unseen.astype(jnp.int32),
        steps=search.steps + (~search.settled).astype(jnp.int32),
        settled=~(enters | refines | (loading & working)),
    )


def _push_on_dust(basis: Basis, problem: Problem, face: Face) -> Float[Array, " slots"]:
    """A slope that drives out each knot whose loss would move the fit by no more than rounding."""
    stiffness = active_set.stiffness(face, problem.normalize)
    effect = face.weights * jnp.sqrt(stiffness * problem.height(basis, face.labels))
    dust = face.factored & (effect < problem.rounding(basis, face.labels) / 8)
    return jnp.where(dust, 2 * face.weights * stiffness, 0)
