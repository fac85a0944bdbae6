"""The check of a settled search: it is done, or goes back to work."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from kmono_jax.kernels.least_squares.certificate import Evidence, certify
from kmono_jax.kernels.least_squares.finish.search import Appraisal, Search, Solution, Walk
from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.solvers.mixtures import active_set
from kmono_jax.kernels.solvers.mixtures.active_set import Face
from kmono_jax.kernels.solvers.splines.basis import Basis

STRETCHES_PER_REVIEW = 5
MOST_STRETCHES = 2000


def review(basis: Basis, search: Search, appraisal: Appraisal) -> tuple[Search, Solution, Bool[Array, " lanes"]]:
    """The search to go on with, its fit so far, and whether that fit is final.

    Only a lane with a fresh appraisal is judged, and one of these holds for it:
    - Some knots are dust. It goes back to work, to drive them out.
    - The proof succeeds, and it is done.
    - The proof pauses, so as not to hold up the other lanes. It stays settled.
    - The proof fails. It goes back to work from the knot at fault, or gives up if it has no steps or slots left.

    Every turn uses up steps or stretches, and both are limited, so every search ends.
    """
    problem, face, walk = search.problem, search.face, search.walk
    push = _push_on_dust(basis, problem, face)
    dusty = appraisal.fresh & jnp.any(push > 0, 0) & ~search.out_of_steps

    evidence = Evidence(search.residual, appraisal.gradient, appraisal.level, face.labels, face.weights, face.slope)
    already_checked = jnp.where(walk.paused, walk.reached, 0)
    proof = certify(basis, problem, evidence, appraisal.fresh & ~dusty, STRETCHES_PER_REVIEW, already_checked)

    paused = proof.unfinished & (walk.stretches < MOST_STRETCHES)
    stuck = search.out_of_steps | proof.unfinished | (~dusty & ~search.has_room(basis))
    done = proof.optimal | (appraisal.fresh & ~paused & stuck)

    search = search._replace(
        face=face._replace(slope=jnp.where(dusty, push, face.slope)),
        # A lane that is done keeps its place, so that the next review repeats its verdict.
        walk=Walk(
            reached=jnp.where(appraisal.fresh & ~done, proof.witness, walk.reached),
            paused=jnp.where(done, walk.paused, paused),
            stretches=jnp.where(paused, walk.stretches + STRETCHES_PER_REVIEW, walk.stretches),
        ),
        polish=jnp.where(dusty, 0, search.polish),
        settled=jnp.where(appraisal.fresh, done | paused, search.settled),
    )
    solution = Solution(
        pmf=search.residual + problem.target,
        knots=jnp.where(face.weights > 0, face.labels, 0),
        weights=face.weights,
        gap=proof.gap,
        optimal=proof.optimal,
        steps=search.steps,
    )
    return search, solution, done


def _push_on_dust(basis: Basis, problem: Problem, face: Face) -> Float[Array, "slots lanes"]:
    """A slope that drives out the dust: each knot whose loss would move the fit by no more than rounding.

    At order 2 the gradient is often zero at every knot past the last true one, so more rounding gathers there. Float64
    has the digits to sweep that out too, where the slope that is left would not bring the knot back.
    """
    stiffness = active_set.stiffness(face, problem.normalize)
    rounding = problem.rounding(basis, face.labels)
    effect_on_fit = face.weights * jnp.sqrt(stiffness * problem.height(basis, face.labels))
    slope_without = face.weights * stiffness

    dust = effect_on_fit < rounding / 8
    if effect_on_fit.dtype == jnp.float64:
        dust |= (basis.k == 2) & (effect_on_fit < 3 * rounding) & (slope_without < rounding / 8)
    return jnp.where(face.factored & dust, 2 * slope_without, 0)
