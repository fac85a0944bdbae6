"""What the next step of the finish does: bring in a knot, refine the weights, or settle."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from kmono_jax.kernels.least_squares.finish.search import Appraisal, Candidate, Search
from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.operators import shift
from kmono_jax.kernels.solvers.mixtures.arrays import best_of, better, dot, epsilon
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.solvers.splines.slopes import Gradient
from kmono_jax.kernels.solvers.splines.tail import furthest_knot, probes
from kmono_jax.kernels.support.xla import largest, unfused

# A step that only refines the weights uses up this much of the allowance for polishing; one that adds a knot uses 1.
COST_OF_REFINING = 4
# A lumped fit tries the knot at infinity once it has a knot this many times as far out as its cells.
ESCAPING = 64

Merit = Callable[[Array, Array], Array]


def plan_next_step(
    basis: Basis, search: Search, appraisal: Appraisal, tail_energy: Float[Array, " lanes"], busy: Bool[Array, " lanes"]
) -> Search:
    """The search, with its next candidate, or settled. A `busy` lane has not finished solving on its knots."""
    problem, face = search.problem, search.face
    merit = _merit_rule(basis, search, tail_energy)
    knot, best_merit = _best_knot(basis, search, appraisal, merit)
    shortfall = best_merit * jnp.sqrt(problem.height(basis, knot))
    # The slopes at the knots in use should be zero. While they rival the new knot's, it may be only their echo.
    unsolved = largest(unfused(merit(face.labels, abs(face.slope))))

    working = ~search.settled & ~search.out_of_steps
    ready = working & ~busy
    is_new = ~jnp.any(face.labels == knot, 0)
    enters = ready & is_new & (best_merit > 2 * unsolved) & search.has_room(basis)
    refines = ready & ~enters & (unsolved > 0)

    enters_to_polish = enters & (shortfall <= problem.rounding(basis, knot) / 2)
    polish_used = COST_OF_REFINING * refines.astype(jnp.int32) + enters_to_polish.astype(jnp.int32)
    return search._replace(
        candidate=Candidate(knot, jnp.where(enters, shortfall, 0)),
        polish=search.polish - polish_used,
        steps=search.steps + (~search.settled).astype(jnp.int32),
        settled=~(enters | refines | (working & busy)),
    )


def _merit_rule(basis: Basis, search: Search, tail_energy: Float[Array, " lanes"]) -> Merit:
    """The merit of knots, given their shortfalls: the shortfall per unit of norm, or 0 if it is not worth a step.

    A step is worth taking if the certificate could see the shortfall. While the allowance for polishing lasts,
    it is enough that the shortfall stands out from the rounding of the residual.
    """
    problem = search.problem
    distance = jnp.sqrt(dot(search.residual, search.residual) + tail_energy)
    polishing = (search.polish > 0) & (distance > 16 * epsilon(distance))
    least_rate = jnp.where(polishing, 4 * epsilon(distance) * distance, jnp.inf)

    def merit(knots: Array, shortfall: Array) -> Array:
        rate = shortfall / jnp.sqrt(problem.height(basis, knots))
        visible = shortfall > problem.rounding(basis, knots) / 2
        return jnp.where(visible | (rate > least_rate), rate, 0)

    return merit


def _best_knot(basis: Basis, search: Search, appraisal: Appraisal, merit: Merit) -> tuple[Array, Array]:
    """The most promising knot, among all those on the cells and a few probes past them, and its merit."""
    problem, gradient = search.problem, appraisal.gradient

    def best_among(knots: Array, slopes: Array) -> tuple[Array, ...]:
        merits = unfused(merit(knots, appraisal.level - slopes))
        if not basis.short:
            return best_of(merits, merits, knots)
        novelty = problem.if_lumped(1, _novelty(basis, search.face.labels, knots))
        return best_of(unfused(merits / novelty), merits, knots)

    on_cells = best_among(basis.knots, gradient.near)
    past_cells = best_among(*_far_candidates(basis, problem, gradient, search.walk.reached))
    _, best_merit, knot = better(on_cells, past_cells)
    return knot, best_merit


def _far_candidates(basis: Basis, problem: Problem, gradient: Gradient, hint: Array) -> tuple[Array, Array]:
    """Knots past the cells, and their slopes. A lumped fit that is heading for infinity is offered that knot too."""
    in_use = gradient.tail_knots
    if problem.lumped_at is None:
        knots = probes(basis, in_use, hint)
        return knots, gradient.far(basis, knots)

    finite = jnp.where(problem.escaped(in_use[-1]), shift(in_use, -1), in_use)
    knots = probes(basis, finite, hint)
    escaping = problem.if_lumped(in_use[-1] > ESCAPING * basis.cells, jnp.zeros_like(problem.normalize))
    knots = jnp.vstack([knots, jnp.where(escaping, furthest_knot(knots), knots[-1])])
    return knots, jnp.where(problem.escaped(knots), gradient.offset, gradient.far(basis, knots))


def _novelty(basis: Basis, labels: Float[Array, "slots lanes"], knots: Array) -> Array:
    """Roughly how much of each spline lies outside the span of the active ones. The less, the further it can move.

    The product is exact for the exponentials that splines resemble, unless lumped. It only ranks knots, to save steps.
    """
    offset = (basis.k + 1) / 2
    active = jnp.where(labels >= 0, labels + offset, 0)[:, None].astype(jnp.float32)
    new = (knots + offset).astype(jnp.float32)
    outside = abs(jnp.prod(unfused((new - active) / (new + active)), 0))
    return jnp.where(outside > 0, outside + 0.01, 1).astype(knots.dtype)
