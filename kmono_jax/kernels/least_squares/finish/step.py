"""One step of the exact finish."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.least_squares.certificate import level_and_slack
from kmono_jax.kernels.least_squares.columns import Columns
from kmono_jax.kernels.least_squares.finish.choice import plan_next_step
from kmono_jax.kernels.least_squares.finish.search import Appraisal, Search
from kmono_jax.kernels.solvers.mixtures import active_set
from kmono_jax.kernels.solvers.mixtures.arrays import epsilon
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.support.xla import unfused


def step(basis: Basis, search: Search) -> tuple[Search, Appraisal]:
    """Bring in the chosen knot, if any, solve on the active knots, and choose the next."""
    problem, candidate = search.problem, search.candidate
    face = active_set.admit(search.face, candidate.knot, -candidate.shortfall, candidate.shortfall > 0)
    columns = Columns(basis, problem, face.labels)
    face = active_set.factor_next(face, columns.gram_times, columns.noise)

    # The weights stay put until every knot is factored, and while the residual is computed anew.
    factoring = jnp.any(face.waiting, 0)
    from_scratch = search.settled | (search.steps == 0)
    may_move = ~factoring & ~from_scratch
    face, change, still_moving = active_set.descend(face, problem.normalize, may_move, _leeway_of_sum(search))

    before = jnp.where(from_scratch, -problem.target, search.residual)
    added = columns.mix(jnp.where(from_scratch, face.weights, change))
    residual = unfused(before + added)

    gradient, at_knots = columns.gradient(residual, face.weights)
    level, slope = level_and_slack(problem, face.labels, at_knots)
    # A descent that was cut short goes on with the slope that it left.
    face = face._replace(slope=jnp.where(still_moving, face.slope, slope))

    appraisal = Appraisal(gradient, level, fresh=search.settled)
    search = search._replace(face=face, residual=residual)
    busy = factoring | still_moving
    return plan_next_step(basis, search, appraisal, columns.tail_energy(face.weights), busy), appraisal


def _leeway_of_sum(search: Search) -> Float[Array, " lanes"]:
    """How far from 1 the weights may sum. Making up for its rounding would give each polish a new error to chase."""
    weights = search.face.weights
    return 2 * epsilon(weights) * (search.polish > 0).astype(weights.dtype)
